"""Running whatever a set of stores still lacks."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from nafd_env.commands.cli import progress_bar
from nafd_eval.running.jobs import Entrant, Job, Record
from nafd_eval.running.store import Store
from nafd_eval.running.workers import open_workers

_JOB_SECONDS = 0.5
_MOST_PER_JOB = 100


@dataclass
class Series:
    """One agent on the first `count` networks of a store's experiment."""

    store: Store
    entrant: Entrant
    count: int
    _seconds_each: float | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.store.admit(self.entrant)

    def records(self) -> list[Record]:
        keys = ((self.entrant.name, index) for index in self.store.experiment.indices(self.count))
        return [self.store.records[key] for key in keys if key in self.store.records]

    def missing(self, retry_failed: bool) -> list[int]:
        done = {record["network"] for record in self.records() if not (retry_failed and "error" in record)}
        return [index for index in self.store.experiment.indices(self.count) if index not in done]

    def jobs(self, indices: list[int]) -> Iterator[Job]:
        """Sized by the times seen so far: quick decisions travel together, slow ones are stored singly."""
        while indices:
            size = 1 if self._seconds_each is None else int(_JOB_SECONDS / self._seconds_each)
            size = min(max(size, 1), _MOST_PER_JOB)
            batch, indices = indices[:size], indices[size:]
            experiment = self.store.experiment
            if experiment.networks:
                experiment = replace(experiment, networks={index: experiment.networks[index] for index in batch})
            yield Job(experiment, self.entrant, batch)

    def add(self, records: list[Record]) -> None:
        self.store.add(records)
        steps = self.store.experiment.env_options.get("horizon", 1)
        self._seconds_each = steps * max(record.get("seconds", _JOB_SECONDS) for record in records) + 1e-6


def complete(
    series: Sequence[Series],
    workers: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
) -> None:
    """Run and store every missing decision."""
    missing = [one.missing(retry_failed) for one in series]
    if not any(missing):
        return
    total = sum(len(one.store.experiment.indices(one.count)) for one in series)
    queue = _interleaved(series, missing)
    pending: dict[Any, Series] = {}
    with (
        open_workers(workers, scheduler) as pool,
        progress_bar("decisions", total, total - sum(map(len, missing))) as update,
    ):
        while True:
            for one, job in itertools.islice(queue, max(pool.capacity() - len(pending), 0)):
                pending[pool.submit(job)] = one
            if not pending:
                return
            for future in pool.first_done(list(pending)):
                records = future.result()
                pending.pop(future).add(records)
                update(advance=len(records))


def _interleaved(series: Sequence[Series], missing: list[list[int]]) -> Iterator[tuple[Series, Job]]:
    """Keeps all series equally far along, so that the time left can be read from the rate so far."""
    jobs = [one.jobs(indices) for one, indices in zip(series, missing, strict=True)]
    sent = {number: 0 for number, indices in enumerate(missing) if indices}
    while sent:
        number = min(sent, key=lambda n: sent[n] / len(missing[n]))
        job = next(jobs[number])
        sent[number] += len(job.indices)
        if sent[number] == len(missing[number]):
            del sent[number]
        yield series[number], job
