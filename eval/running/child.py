"""A process that runs jobs, so that an agent that hangs or crashes takes nothing else with it.

`Child` is the parent's side, and `serve` the child's. They exchange pickles over pipes that only they hold.
"""

import contextlib
import faulthandler
import io
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from subprocess import PIPE
from typing import IO, cast

from nafd_eval.running.jobs import Job, Record, Worker

_ONE_THREAD = {f"{library}_THREADS": "1" for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")}
_START = "import sys; sys.path[:] = sys.argv[1:]; from nafd_eval.running.child import serve; serve()"
_GRACE_SECONDS = 5


class Child:
    """Starts on first use, and again after it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = False

    def run(self, job: Job) -> list[Record]:
        """Of the job's first networks. After a timeout or a crash, the rest are left to another job."""
        records: list[Record] = []
        # A first death may have come from outside, as when memory ran short.
        for _ in range(2):
            status = self._attempt(job, records)
            if records:
                return records
        return [job.failure(job.indices[0], f"the agent's process died twice, with status {status}")]

    def _attempt(self, job: Job, records: list[Record]) -> int | None:
        """Fill `records`. The exit status, if the child died."""
        if self._stopped:
            raise InterruptedError
        command, settings = [sys.executable, "-c", _START, *map(str, sys.path)], os.environ | _ONE_THREAD
        # In a session of its own, so that Ctrl-C reaches the parent alone.
        if self._process is None:
            self._process = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, env=settings, start_new_session=True)
        requests, replies = cast(IO[bytes], self._process.stdin), cast(io.BufferedReader, self._process.stdout)
        try:
            _send(requests, job)
            for index in job.indices:
                if replies.peek(1).startswith(b"T"):  # no pickle begins so, but the watchdog's "Timeout" does
                    error = f"TimeoutError: no decision within the --time-limit of {job.time_limit:g} s"
                    records.append(job.failure(index, error) | {"seconds": job.time_limit})
                    return self._end()
                if isinstance(reply := pickle.load(replies), str):
                    raise ValueError(f"a worker cannot load {job.key}: {reply}")
                records.append(reply)
        except (EOFError, OSError, pickle.UnpicklingError):
            return self._end()
        return None

    def close(self, kill: bool = False) -> None:
        """Unless killed, the child exits as a program does, and so flushes the user's open files."""
        self._stopped = True
        if kill and (process := self._process):
            process.kill()
        else:
            self._end()

    def _end(self) -> int:
        process, self._process = self._process, None
        if process is None:
            return 0
        with contextlib.suppress(OSError), process:
            pass
        return process.wait()


def _send(pipe: IO[bytes], message: Job | Record | str) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def serve() -> None:
    jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # The pipes are kept from the agent's own input() and print().
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_receive, args=(requests, jobs), daemon=True).start()
    players: dict[bytes, Worker] = {}
    with contextlib.suppress(BrokenPipeError):
        while job := jobs.get():
            _serve_job(job, players, replies)


def _receive(requests: IO[bytes], jobs: "queue.SimpleQueue[Job | None]") -> None:
    """When the parent is done or dead, so is the child, even in the middle of a decision."""
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            jobs.put(pickle.load(requests))
    jobs.put(None)
    time.sleep(_GRACE_SECONDS)
    os._exit(1)


def _serve_job(job: Job, players: dict[bytes, Worker], replies: IO[bytes]) -> None:
    def start_clock() -> None:
        if job.time_limit:
            # Its watchdog needs no interpreter lock, so it also ends a loop in compiled code.
            faulthandler.dump_traceback_later(job.time_limit, exit=True, file=replies)

    try:
        if (packed := cast(bytes, job.player)) not in players:
            players[packed] = pickle.loads(packed)
        players[packed].load()
    except Exception as error:
        _send(replies, f"{type(error).__name__}: {error}")
        return
    for record in players[packed].run(job, start_clock):
        faulthandler.cancel_dump_traceback_later()
        _send(replies, record)
