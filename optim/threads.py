"""Running kernels on threads. Python cannot interrupt one, so a long one is watched from outside."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

import numpy as np

from nafd_optim.kernels.dual import PROGRESS, STOP

T = TypeVar("T")
on_progress: ContextVar[Callable[[int], None] | None] = ContextVar("on_progress", default=None)
"""Called a few times a second during a long solve, with its iterations so far."""
UNWATCHED = np.zeros(0, np.int64)
LONG_WORK = 3e6
"""Some tens of milliseconds, against which handing over to a thread costs nothing."""
_POLL_SECONDS = 0.2
_LEAST_PART_ROWS = 8


def available_cores() -> int:
    """Cores that this process may use, which under SLURM or taskset is fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool per process: threads do not survive a fork."""
    return ThreadPoolExecutor(available_cores(), thread_name_prefix="nafd")


def on_threads(job: Callable[[int], T], threads: int) -> list[T]:
    """`job(thread)` for each thread, the first in the caller's."""
    others = [_pool(os.getpid()).submit(job, thread) for thread in range(1, threads)]
    return [job(0), *(other.result() for other in others)]


def in_parts(job: Callable[[slice], None], rows: int, threads: int) -> None:
    """`job` on slices that cover the rows, one for each thread. A few rows are not worth a thread."""
    threads = min(threads, rows // _LEAST_PART_ROWS)
    if threads < 2:
        job(slice(None))
    else:
        on_threads(lambda thread: job(slice(rows * thread // threads, rows * (thread + 1) // threads)), threads)


def iteration_work(aps: int, users: int) -> int:
    """Multiplications, roughly."""
    return aps * users * (users + aps // 10)


def run_kernels(kernel: Callable[[np.ndarray], None], threads: int, work: float) -> None:
    """Call `kernel(watch)` on each thread. `work` is the sum of `iteration_work`."""
    if work < LONG_WORK:
        on_threads(lambda _: kernel(UNWATCHED), threads)
        return
    watch, report = np.zeros(2, np.int64), on_progress.get()
    others = [_pool(os.getpid()).submit(kernel, watch) for _ in range(threads)]
    try:
        while wait(others, _POLL_SECONDS).not_done:
            if report is not None:
                report(int(watch[PROGRESS]))
    finally:
        watch[STOP] = 1
        # They write to the caller's arrays until they stop.
        wait(others)
    for other in others:
        other.result()
