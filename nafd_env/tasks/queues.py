"""Each user's queue of files, in continuous time within a step. Time is counted in steps."""

import math
from typing import NamedTuple

import numpy as np

from nafd_optim.kernels.jit import entry, inner
from nafd_optim.kernels.random import uniform


class Queues(NamedTuple):
    """Each is [episode, user], except where said."""

    files: np.ndarray  # waiting or in service
    first: np.ndarray  # the oldest file's place in `arrived_at`
    remaining: np.ndarray  # share of the oldest file still to send
    arrived_at: np.ndarray  # [episode, user, capacity], a ring
    rate: np.ndarray  # files per step
    next_arrival: np.ndarray
    seed: np.ndarray  # of the user's own stream, so that arrivals never depend on the service
    draws: np.ndarray
    # Of the last step:
    waiting: np.ndarray  # mean number of files in the system
    sent: np.ndarray  # in files
    arrivals: np.ndarray  # dropped ones included
    drops: np.ndarray
    finished: np.ndarray
    delays: np.ndarray  # [episode, user, capacity]: of the files finished


def empty_queues(episodes: int, users: int, capacity: int) -> Queues:
    shapes = {"arrived_at": (episodes, users, capacity), "delays": (episodes, users, capacity)}
    kinds = dict.fromkeys(("files", "first", "draws", "arrivals", "drops", "finished"), np.int64) | {"seed": np.uint64}
    return Queues(*(np.zeros(shapes.get(name, (episodes, users)), kinds.get(name, float)) for name in Queues._fields))


@inner
def _serve(q: Queues, row: int, user: int, now: float, speed: float) -> None:
    """First in, first out, at `speed` files per step, until the step or the queue ends."""
    clock = waiting = sent = 0.0
    finished = 0
    while q.files[row, user] > 0 and q.remaining[row, user] <= speed * (1 - clock) * (1 + 1e-12):
        taken = min(q.remaining[row, user] / speed, 1 - clock)
        clock += taken
        waiting += taken * q.files[row, user]
        sent += q.remaining[row, user]
        q.delays[row, user, finished] = now + clock - q.arrived_at[row, user, q.first[row, user]]
        finished += 1
        q.files[row, user] -= 1
        q.first[row, user] = (q.first[row, user] + 1) % q.arrived_at.shape[2]
        q.remaining[row, user] = 1.0
    if q.files[row, user] > 0:
        q.remaining[row, user] -= speed * (1 - clock)
        sent += speed * (1 - clock)
        waiting += (1 - clock) * q.files[row, user]
    q.waiting[row, user], q.sent[row, user], q.finished[row, user] = waiting, sent, finished


@inner
def _admit(q: Queues, row: int, user: int, end: float) -> None:
    """Poisson arrivals. A file waits from its arrival, and can be served from the next step."""
    capacity = q.arrived_at.shape[2]
    q.arrivals[row, user] = q.drops[row, user] = 0
    while q.next_arrival[row, user] < end:
        q.arrivals[row, user] += 1
        if q.files[row, user] < capacity:
            q.arrived_at[row, user, (q.first[row, user] + q.files[row, user]) % capacity] = q.next_arrival[row, user]
            q.files[row, user] += 1
            q.waiting[row, user] += end - q.next_arrival[row, user]
        else:
            q.drops[row, user] += 1
        q.draws[row, user] += 1
        q.next_arrival[row, user] -= math.log1p(-uniform(q.seed[row, user], q.draws[row, user])) / q.rate[row, user]


@entry
def advance(arrays: tuple[np.ndarray, ...], rows: np.ndarray, now: np.ndarray, speed: np.ndarray) -> None:
    """One step of the episodes `rows`. `now` and `speed` have a row for each of those."""
    q = Queues(*arrays)
    for i in range(len(rows)):
        for user in range(speed.shape[1]):
            _serve(q, rows[i], user, now[i], speed[i, user])
            _admit(q, rows[i], user, now[i] + 1.0)
