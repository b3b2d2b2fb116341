"""Running begun runs to their ends, each in a process of its own on one core."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from nafd_agents.policy.storage import load_tensors
from nafd_env.commands.cli import progress_bar
from nafd_env.tasks.options import Keywords
from nafd_eval.running.jobs import Job, Record
from nafd_eval.running.packing import pack
from nafd_eval.running.runner import MOST_LOSSES
from nafd_eval.running.workers import open_workers
from nafd_train.bookkeeping.run import CHECKPOINT_FILE
from nafd_train.seeds.mirror import Mirror

_POLL_SECONDS = 0.3


@dataclass
class Trainer:
    """Continues the run in the folder that a job's key names."""

    train: Callable[..., object]
    keywords: Keywords

    def load(self) -> None:
        """Unpickling it was all."""

    def run(self, job: Job, before_decision: Callable[[], None] = lambda: None) -> Iterator[Record]:
        try:
            self.train(**self.keywords | {"threads": 1, "test_networks": 0}, resume=job.key, quiet=True)
        except (Exception, SystemExit) as error:
            yield job.failure(job.indices[0], str(error) if isinstance(error, ValueError | OSError) else repr(error))
        else:
            yield {}


def complete_runs(folders: list[Path], trainer: Trainer, timesteps: int, workers: int, scheduler: str | None) -> None:
    """A run whose process or worker is lost goes on from its last checkpoint."""
    try:
        packed = pack(trainer, with_modules=True)
    except Exception as error:
        raise ValueError(f"your objects cannot be copied to a worker ({error}); train one seed at a time") from error
    losses, total = Counter[Path](), timesteps * len(folders)
    with open_workers(workers, scheduler) as pool, progress_bar(f"PPO, {len(folders)} runs", total) as update:
        mirrors = {folder: Mirror(folder) for folder in folders if scheduler}
        jobs = {folder: Job(str(folder), packed, [0], {}, None) for folder in folders}
        running = {folder: pool.submit(job, mirrors.get(folder)) for folder, job in jobs.items()}
        while running:
            time.sleep(_POLL_SECONDS)
            for folder, future in list(running.items()):
                ended = future.done()
                records = pool.result(future) if ended else []
                if mirror := mirrors.get(folder):
                    mirror.refresh()
                if records is None and (losses.update([folder]) or losses[folder] < MOST_LOSSES):
                    running[folder] = pool.submit(jobs[folder], mirror)
                elif records is None or (records and "error" in records[0]):
                    cause = records[0]["error"] if records else f"its worker was lost {MOST_LOSSES} times"
                    raise ValueError(f"{folder} stopped: {cause}. Continue with --resume {folder.parent}")
                elif ended:
                    del running[folder]
            update(completed=sum(min(_steps_done(folder), timesteps) for folder in folders))
        for mirror in mirrors.values():
            mirror.close()


def _steps_done(folder: Path) -> int:
    with suppress(FileNotFoundError):
        return load_tensors(folder / CHECKPOINT_FILE)[1]["timesteps"]
    return 0
