"""A frame's slots, each a one-slot problem in a workspace of its own, and the steps that treat them one by one.

All slots list the same users. One more workspace holds what belongs to the users' mean rates: their weights and
floors, the SINR that would give each mean rate, and its multiplier.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from nafd_optim.kernels import contamination, extension, fading
from nafd_optim.kernels.extension import Extension
from nafd_optim.kernels.formulas import BOTH, DL, NO_PREFERENCES, SLEEP, UL, receives, transmits
from nafd_optim.kernels.jit import LEAN_OPTIONS, apart, inner
from nafd_optim.kernels.linalg import dot, fill
from nafd_optim.kernels.problem import Sizes, build_problem, choose_users
from nafd_optim.kernels.reduced import limit_power, minorise, receive
from nafd_optim.kernels.sca import advance, copy_amplitudes
from nafd_optim.kernels.utilities import SUM, Goal
from nafd_optim.kernels.workspace import Memory, Room, Workspace, allocate, workspace_in
from nafd_optim.links import Links, links_in


class Slots(NamedTuple):
    links: Links
    room: Room
    sizes: np.ndarray  # [slot]: the fields of `Sizes`
    share: np.ndarray  # [slot]: of the time, above 0
    idle_watts: np.ndarray  # [slot]
    either: np.ndarray  # [AP]: BOTH if it sends in one slot and listens in another
    wanted: np.ndarray  # [user]: the dual's y. A user's price, the utility's slope in its mean rate, is y ν̄
    spare: np.ndarray  # [5, user]: room to work in
    no_preferences: np.ndarray


SlotMemory = tuple[Memory, tuple[np.ndarray, ...]]


def allocate_slots(shares: np.ndarray, aps: int, num_dl: int, num_ul: int) -> SlotMemory:
    """The arrays that `slots_in` divides up."""
    count, users = len(shares), num_dl + num_ul
    by_slot = np.empty((count, 4), np.int64), np.array(shares, float), np.empty(count)
    others = np.empty(aps, np.int8), np.zeros(users), np.empty((5, users)), NO_PREFERENCES
    return allocate(aps, num_dl, num_ul, count + 1), by_slot + others


@inner
def slots_in(memory: SlotMemory) -> Slots:
    (links, room), others = memory
    return Slots(links_in(links), Room(*room), *others)


def shared_in(shared: Any, slot: int) -> Any:
    """One slot's part of an `Extension` whose arrays have the slot as a further first axis."""
    return None if shared is None else _OF_SLOT[type(shared)](shared, slot)


_OF_SLOT = {contamination.Shared: contamination.of_slot, fading.Faded: fading.of_slot}


@overload(shared_in, jit_options=LEAN_OPTIONS)
def _choose_shared_in(shared, slot):  # type: ignore[no-untyped-def]
    """By the type, so that None stays a constant and the code for the extensions is dropped."""
    return (lambda shared, slot: None) if isinstance(shared, types.NoneType) else _OF_SLOT[shared.instance_class]


@inner
def work_in(slots: Slots, slot: int) -> Workspace:
    return workspace_in(slots.links, slots.room, slot)


@inner
def work_of_means(slots: Slots) -> Workspace:
    return workspace_in(slots.links, slots.room, len(slots.share))


@inner
def sizes_in(slots: Slots, slot: int) -> Sizes:
    return Sizes(slots.sizes[slot, 0], slots.sizes[slot, 1], slots.sizes[slot, 2], slots.sizes[slot, 3])


@inner
def user_count(slots: Slots) -> int:
    return slots.sizes[0, 2] + slots.sizes[0, 3]


@apart
def build_slots(
    gains: np.ndarray, c: Any, own: np.ndarray, modes: np.ndarray, num_dl: int, goal: Goal, kept: float, slots: Slots
) -> None:
    """`modes` is [slot, AP], and `kept` the share of the time that no guard takes."""
    count, aps = modes.shape
    for m in range(aps):
        sends = listens = False
        for slot in range(count):
            sends |= transmits(modes[slot, m])
            listens |= receives(modes[slot, m])
        slots.either[m] = (BOTH if listens else DL) if sends else (UL if listens else SLEEP)
    for slot in range(count):
        problem, reached = work_in(slots, slot).problem, goal.utility != SUM
        dl, ul, _ = choose_users(own, slots.no_preferences, 0, slots.links, slots.either, num_dl, reached, problem)
        n = build_problem(gains, c, own, slots.links, modes[slot], num_dl, dl, ul, problem)
        for field in range(4):
            slots.sizes[slot, field] = n[field]
    first, means = work_in(slots, 0).problem, work_of_means(slots).problem
    for j in range(user_count(slots)):
        means.weight[j], means.floor_rate[j] = first.weight[j], min(first.floor_rate[j] / kept, 100.0)
        means.floor_level[j] = math.exp(means.floor_rate[j])


@apart
def prepare_shared(slots: Slots, c: Any, shared: Extension) -> None:
    if shared is not None:
        for slot in range(len(slots.share)):
            problem, n = work_in(slots, slot).problem, sizes_in(slots, slot)
            extension.prepare(problem, n, slots.links, (c.rho_d, c.rho_u), shared_in(shared, slot))


@apart
def measure(slots: Slots, limit: bool, shared: Extension) -> float:
    """Each slot's SINRs at its trial point, and those of the mean rates. Return the mean power drawn."""
    users, sinr, watts = user_count(slots), work_of_means(slots).reception.sinr, 0.0
    fill(sinr, 0.0, users)
    for slot in range(len(slots.share)):
        work, n, share = work_in(slots, slot), sizes_in(slots, slot), slots.share[slot]
        if limit:
            limit_power(work.trial, n, work.dual.scale)
        receive(work.problem, n, work.trial, work.reception, shared_in(shared, slot))
        for j in range(users):
            sinr[j] += share * math.log1p(work.reception.sinr[j])
        watts += share * (slots.idle_watts[slot] + dot(work.problem.watts, work.trial.power, n.senders + n.ul))
    for j in range(users):
        sinr[j] = math.expm1(sinr[j])
    return watts


@apart
def minorise_slots(slots: Slots, shared: Extension) -> None:
    for slot in range(len(slots.share)):
        work = work_in(slots, slot)
        minorise(work.problem, sizes_in(slots, slot), work.trial, work.reception, work.bound, shared_in(shared, slot))


@apart
def advance_slots(slots: Slots, momentum: float) -> None:
    for slot in range(len(slots.share)):
        work = work_in(slots, slot)
        advance(work.best, work.trial, sizes_in(slots, slot), momentum)


@apart
def begin_at_trial(slots: Slots) -> None:
    for slot in range(len(slots.share)):
        work, n = work_in(slots, slot), sizes_in(slots, slot)
        limit_power(work.trial, n, work.dual.scale)
        copy_amplitudes(work.trial, work.best, n)


@apart
def return_to_best(slots: Slots) -> None:
    for slot in range(len(slots.share)):
        work = work_in(slots, slot)
        copy_amplitudes(work.best, work.trial, sizes_in(slots, slot))
