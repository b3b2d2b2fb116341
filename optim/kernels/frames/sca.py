"""Successive convex approximation for a frame's fixed modes and shares. It follows `kernels/sca.py` step by step."""

import math
from typing import Any

import numpy as np

from nafd_optim.kernels import extension
from nafd_optim.kernels.allocation import START_AP_LOAD, START_UE_LOAD, start_equal, start_warm, write_allocation
from nafd_optim.kernels.dual import PROGRESS, STOP
from nafd_optim.kernels.extension import Extension
from nafd_optim.kernels.formulas import BROKE_DOWN, CONVERGED, ITERATION_LIMIT, ITERATIONS, SHORTFALL, STATUS, Outcomes
from nafd_optim.kernels.frames.dual import restart, solve_subproblem
from nafd_optim.kernels.frames.formulas import evaluate_frame, kept_share
from nafd_optim.kernels.frames.slots import (
    SlotMemory,
    Slots,
    advance_slots,
    begin_at_trial,
    build_slots,
    measure,
    minorise_slots,
    prepare_shared,
    return_to_best,
    shared_in,
    sizes_in,
    slots_in,
    user_count,
    work_in,
    work_of_means,
)
from nafd_optim.kernels.jit import apart, entry, inner
from nafd_optim.kernels.linalg import dot, fill, set_scaled
from nafd_optim.kernels.problem import FLOOR_MARGIN, fixed_watts
from nafd_optim.kernels.rows import take_next
from nafd_optim.kernels.sca import CALM_ITERATIONS, INEXACT, Settings
from nafd_optim.kernels.utilities import FLOOR_PENALTY, Goal, worth
from nafd_optim.links import fill_links

STAGGER = 0.3
"""Slots with equal modes would stay equal, so in each repeat some users start at this share of their amplitude."""


@apart
def holds_back(repeat: int, user: int) -> bool:
    """Whether a user starts weaker in a slot whose modes `repeat` earlier slots have."""
    return repeat > 0 and (user + 1) % (repeat + 1) == 0


@apart
def _start(slots: Slots, out: Outcomes, first: int, warm: bool, ap_load: float, ue_load: float) -> None:
    for slot in range(len(slots.share)):
        work, n, at = work_in(slots, slot), sizes_in(slots, slot), first + slot
        if warm:
            start_warm(work.problem, n, slots.links.load, out.theta[at], out.varsigma[at], work.trial)
        else:
            start_equal(n, ap_load, ue_load, work.trial)
            repeat = 0
            for earlier in range(first, at):
                same = True
                for m in range(out.modes.shape[1]):
                    same &= out.modes[earlier, m] == out.modes[at, m]
                repeat += same
            for j in range(n.dl + n.ul):
                factor = STAGGER if holds_back(repeat, work.problem.user[j]) else 1.0
                if j < n.dl:
                    set_scaled(work.trial.dl[j], factor, work.trial.dl[j], n.senders)
                else:
                    work.trial.ul[j - n.dl] *= factor
        if n.listeners == 0:
            fill(work.trial.ul, 0.0, n.ul)
    begin_at_trial(slots)


@inner
def _iterate(
    slots: Slots, goal: Goal, settings: Settings, shared: Extension, watch: np.ndarray
) -> tuple[int, int, float]:
    """Improve the slots' trial points into their best. Return the iterations taken, a status and the last price."""
    means, users = work_of_means(slots), user_count(slots)
    level, size, price, momentum = -math.inf, 1.0, 0.0, 0.0
    streak = calm = 0
    solved = True
    for iteration in range(settings.max_iterations + 1):
        value, watts, new_size = -math.inf, 1.0, size
        if solved:
            watts = measure(slots, False, shared)
            utility, penalty, new_size = worth(means.problem, users, goal, means.reception.sinr)
            value = utility - penalty
        gain = value - price * watts - level
        if gain >= 0:
            if goal.per_watt:
                price = max(value, 0.0) / watts if watts > 0 else 0.0
            level, size = value - price * watts, new_size
            calm = calm + 1 if gain <= settings.tolerance * size else 0
            momentum = streak / (streak + 2)
            streak += 1
            advance_slots(slots, momentum)
            if calm == CALM_ITERATIONS:
                return iteration, CONVERGED, price
        elif momentum > 0:
            momentum, streak = 0.0, 1
            return_to_best(slots)
        else:
            return iteration, CONVERGED if solved and gain < 0 else BROKE_DOWN, price
        if iteration == settings.max_iterations or (len(watch) and watch[STOP]):
            break
        if len(watch):
            watch[PROGRESS] += 1
        measure(slots, True, shared)
        minorise_slots(slots, shared)
        restart(slots, goal, iteration == 0 or not solved)
        solved = solve_subproblem(slots, goal, price, size, INEXACT * settings.tolerance, shared, watch)
    return settings.max_iterations, ITERATION_LIMIT, price


@apart
def _value_of_time(slots: Slots, value: float, price: float, watts: float, worths: np.ndarray) -> None:
    """Write the penalised objective, and then its slope in each share: that slot's Lagrangian, at the last prices."""
    mean, wanted, scale = work_of_means(slots).dual, slots.wanted, 1 / watts if price > 0 else 1.0
    worths[0] = scale * value
    for slot in range(len(slots.share)):
        work, n = work_in(slots, slot), sizes_in(slots, slot)
        slope = -price * (slots.idle_watts[slot] + dot(work.problem.watts, work.trial.power, n.senders + n.ul))
        for j in range(n.dl + n.ul):
            slope += wanted[j] * mean.multiplier[j] * math.log1p(work.reception.sinr[j])
        worths[1 + slot] = scale * slope


@apart
def _solve_frame(
    gains: np.ndarray,
    c: Any,
    own: np.ndarray,
    out: Outcomes,
    means: Outcomes,
    row: int,
    goal: Goal,
    settings: Settings,
    slots: Slots,
    worths: np.ndarray,
    shared: Extension,
    watch: np.ndarray,
) -> None:
    """If the first start ends short of a floor, start again from full power and keep the better end."""
    count, num_dl, num_ul = len(slots.share), out.theta.shape[2], out.varsigma.shape[1]
    first, of_means, kept = row * count, work_of_means(slots), -math.inf
    modes = out.modes[first : first + count]
    build_slots(gains, c, own, modes, num_dl, goal, kept_share(c, modes, slots.share), slots)
    prepare_shared(slots, c, shared)
    for slot in range(count):
        n = sizes_in(slots, slot)
        slots.idle_watts[slot] = fixed_watts(c, modes[slot], n.senders, n.listeners, num_dl, num_ul)
    _start(slots, out, first, settings.warm, START_AP_LOAD, START_UE_LOAD)
    means.totals[row, ITERATIONS] = 0
    for attempt in range(2):
        iterations, status, price = _iterate(slots, goal, settings, shared, watch)
        means.totals[row, ITERATIONS] += iterations
        return_to_best(slots)
        watts = measure(slots, True, shared)
        utility, penalty, _ = worth(of_means.problem, user_count(slots), goal, of_means.reception.sinr)
        if attempt == 0 or utility - penalty > kept or penalty < FLOOR_PENALTY * FLOOR_MARGIN / 2:
            kept = utility - penalty
            for slot in range(count):
                work, n, of_slot = work_in(slots, slot), sizes_in(slots, slot), shared_in(shared, slot)
                write_allocation(
                    work.problem, n, slots.links.load, work.trial, work.reception.weight, out, first + slot, of_slot
                )
            moments = extension.moments_in(shared)
            evaluate_frame(gains, c, own, slots.links, slots.no_preferences, slots.share, out, means, row, moments)
            means.totals[row, STATUS] = status
            if len(worths):
                _value_of_time(slots, kept, price, watts, worths[row])
        if means.totals[row, SHORTFALL] == 0 or status == ITERATION_LIMIT:
            break
        _start(slots, out, first, False, 1.0, 1.0)


@entry
def solve_frames(
    gains: np.ndarray,
    constants: np.ndarray,
    per_user: np.ndarray,
    network_of: np.ndarray,
    slot_arrays: tuple[np.ndarray, ...],
    frame_arrays: tuple[np.ndarray, ...],
    aim: tuple[Any, ...],
    options: tuple[bool, float, int],
    worths: np.ndarray,
    watch: np.ndarray,
    taken: np.ndarray,
    memory: SlotMemory,
    shared: Extension,
) -> None:
    """As `solve_rows`, with a frame for a row. `worths` is empty, or gets a row of `_value_of_time` for each."""
    out, means, goal, settings = Outcomes(*slot_arrays), Outcomes(*frame_arrays), Goal(*aim), Settings(*options)
    num_dl, slots, linked = out.theta.shape[2], slots_in(memory), -1
    while True:
        row = take_next(taken)
        if row >= len(means.se) or (len(watch) and watch[STOP]):
            return
        at = network_of[row]
        if at != linked:
            linked = at
            fill_links(gains[at], constants[at], per_user[at], slots.no_preferences, 0, num_dl, slots.links)
            if shared is not None:
                extension.turn_to(at, constants[at].tx_antennas, slots.links, shared)
        _solve_frame(
            gains[at], constants[at], per_user[at], out, means, row, goal, settings, slots, worths, shared, watch
        )
