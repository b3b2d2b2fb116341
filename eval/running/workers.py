"""Where jobs run: in this process, on local cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from nafd_eval.running.jobs import Job, Record, run_job
from nafd_optim.batch import available_cores


class Workers(NamedTuple):
    submit: Callable[[Job], Any]
    """Returns a future."""
    first_done: Callable[[list[Any]], set[Any]]
    capacity: Callable[[], int]
    """How many jobs to keep in flight."""


@contextmanager
def open_workers(count: int | None, scheduler: str | None) -> Iterator[Workers]:
    count = count or available_cores()
    with _dask(scheduler) if scheduler else _serial() if count == 1 else _processes(count) as workers:
        yield workers


def _run_on_one_thread(job: Job) -> list[Record]:
    with threadpool_limits(1):
        return run_job(job)


@contextmanager
def _serial() -> Iterator[Workers]:
    def submit(job: Job) -> futures.Future[list[Record]]:
        future: futures.Future[list[Record]] = futures.Future()
        future.set_result(_run_on_one_thread(job))
        return future

    yield Workers(submit, set, lambda: 1)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch(parent: Any) -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, args=[multiprocessing.parent_process()], daemon=True).start()


@contextmanager
def _processes(count: int) -> Iterator[Workers]:
    others = set(multiprocessing.active_children())
    pool = futures.ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield Workers(
            lambda job: pool.submit(_run_on_one_thread, job),
            lambda pending: futures.wait(pending, return_when=futures.FIRST_COMPLETED).done,
            lambda: 2 * count,
        )
    except BaseException as error:
        for child in set(multiprocessing.active_children()) - others:
            child.kill()
        if isinstance(error, futures.BrokenExecutor):
            raise OSError("a worker process died; finished results are stored, so run the command again") from None
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _dask(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise ValueError("--scheduler needs Dask: install nafd-env with its extra, [dask]") from None
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client, client.as_current():
        yield Workers(
            lambda job: client.submit(_run_on_one_thread, job, pure=False),
            lambda pending: distributed.wait(pending, return_when="FIRST_COMPLETED").done,
            # A backlog even without workers, so that an adaptive cluster starts some.
            lambda: max(2 * sum(client.nthreads().values()), 16),
        )
