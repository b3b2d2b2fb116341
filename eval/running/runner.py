"""Running whatever a set of stores still lacks."""

import math
import queue
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from nafd_env.commands.cli import console, progress_bar
from nafd_eval.running.child import Result
from nafd_eval.running.entrants import Entrant
from nafd_eval.running.jobs import Job, Record
from nafd_eval.running.options import OWN_TIME_LIMIT, RunnerOptions
from nafd_eval.running.store import REPLACED_FILE, Store
from nafd_eval.running.workers import open_workers

_JOB_SECONDS = 0.5
_MOST_PER_JOB = 100
_MOST_LOSSES = 3


@dataclass
class Series:
    """One agent on the first `count` networks of a store's experiment."""

    store: Store
    entrant: Entrant
    count: int

    def indices(self) -> list[int]:
        return self.store.experiment.indices(self.count)

    def records(self) -> list[Record]:
        """As stored, with any version. A failure is infeasible, and has the lowest score that there can be."""
        found = (self.store.records.get((self.entrant.name, index)) for index in self.indices())
        stored: list[Record] = [record | {"version": self.entrant.version} for record in found if record]
        lowest = self.store.experiment.failure_score
        return [r | {"score": lowest(r["network"]), "feasible": False} if "error" in r else r for r in stored]


class _Backlog:
    """The networks that a series still lacks."""

    def __init__(self, series: Series, options: RunnerOptions) -> None:
        self.series = series
        stored = {index: series.store.records.get((series.entrant.name, index)) for index in series.indices()}
        self.waiting = [i for i, record in stored.items() if not record or (options.retry_failed and "error" in record)]
        limit = options.time_limit or (OWN_TIME_LIMIT if series.entrant.own else math.inf)
        self.time_limit = None if math.isinf(limit) else limit
        self._total, self._size, self._hangs = len(self.waiting), 1, False
        self._losses: Counter[int] = Counter()

    def urgency(self) -> tuple[bool, bool, float]:
        """All stay equally far along, so that the time left follows from the rate so far. One that hangs goes last."""
        return bool(self.waiting), not self._hangs, len(self.waiting) / self._total

    def next_job(self) -> Job:
        batch, self.waiting = self.waiting[: self._size], self.waiting[self._size :]
        experiment = self.series.store.experiment
        networks = {index: experiment.networks[index] for index in batch if experiment.networks}
        return Job(replace(experiment, networks=networks, env=None), self.series.entrant, batch, self.time_limit)

    def finish(self, job: Job, result: Result | None) -> int:
        """Store what came back, take back the rest, and return how many were stored."""
        if result is None:
            first = job.indices[0]
            self._losses[first] += len(job.indices) == 1
            error = f"its worker was lost {_MOST_LOSSES} times"
            result = Result([job.failure(first, error)] if self._losses[first] >= _MOST_LOSSES else [], {})
        self.series.store.add(self.series.entrant, result.records, result.files)
        self.waiting[:0] = job.indices[len(result.records) :]
        self._hangs |= result.timed_out
        # Quick decisions travel together, and slow ones are stored singly.
        slowest = max((record.get("seconds", _JOB_SECONDS) for record in result.records), default=_JOB_SECONDS)
        steps = job.experiment.env_options.get("horizon", 1)
        self._size = min(max(int(_JOB_SECONDS / (steps * slowest + 1e-6)), 1), _MOST_PER_JOB)
        return len(result.records)


def complete(series: Sequence[Series], options: RunnerOptions) -> None:
    """Run and store every missing decision."""
    for one in series:
        name, identity = one.entrant.name, one.entrant.identity
        if outdated := one.entrant.corrected and one.store.config["agents"].get(name, identity) != identity:
            console(stderr=True).print(
                f"{one.store.folder}: this release solves {name} better, so it is run again; "
                f"the earlier results are kept in {REPLACED_FILE}"
            )
        one.store.admit(one.entrant, options.redo_changed or outdated)
    backlogs = [backlog for one in series if (backlog := _Backlog(one, options)).waiting]
    if not backlogs:
        return
    total = sum(len(one.indices()) for one in series)
    isolate = any(backlog.time_limit or backlog.series.entrant.own for backlog in backlogs)
    pending: dict[int, tuple[Any, _Backlog, Job]] = {}
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    with (
        open_workers(options.workers, options.scheduler, isolate) as pool,
        progress_bar("decisions", total, total - sum(len(backlog.waiting) for backlog in backlogs)) as update,
    ):
        while pending or any(backlog.waiting for backlog in backlogs):
            for _ in range(pool.capacity() - len(pending)):
                if (backlog := max(backlogs, key=_Backlog.urgency)).waiting:
                    future = pool.submit(job := backlog.next_job())
                    pending[id(future)] = future, backlog, job
                    future.add_done_callback(done.put)
            future, backlog, job = pending.pop(id(done.get()))
            update(advance=backlog.finish(job, pool.result(future)))
    # A file may have been edited while the agents ran.
    for one in series:
        one.store.admit(one.entrant, redo=False)
