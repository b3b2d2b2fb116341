"""The relaxation of `kernels/joint.py` for all slots of a frame together, with the floors on the mean rates."""

import math
from typing import Any

import numpy as np

from nafd_optim.kernels import extension
from nafd_optim.kernels.allocation import START_AP_LOAD, START_UE_LOAD, start_equal
from nafd_optim.kernels.dual import PROGRESS, STOP
from nafd_optim.kernels.extension import Extension
from nafd_optim.kernels.frames.dual import restart, solve_subproblem
from nafd_optim.kernels.frames.slots import (
    SlotMemory,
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
from nafd_optim.kernels.jit import entry
from nafd_optim.kernels.joint import BINARY, RELAXED_ACCURACY, Schedule, copy_signals, move_modes, scale_signals
from nafd_optim.kernels.linalg import set_scaled
from nafd_optim.kernels.problem import fixed_watts
from nafd_optim.kernels.utilities import Goal, worth
from nafd_optim.links import fill_links


@entry
def relax_frame(
    gains: np.ndarray,
    constants: np.ndarray,
    per_user: np.ndarray,
    num_dl: int,
    aim: tuple[Any, ...],
    plan: tuple[Any, ...],
    a: np.ndarray,
    boost: np.ndarray,
    modes: np.ndarray,
    watch: np.ndarray,
    memory: SlotMemory,
    shared: Extension,
) -> int:
    """Move `a`, [slot, AP], towards binary modes of equal slots, on the first network. Return the steps taken.

    `boost`, [slot, user], multiplies the amplitudes at the start. `modes` is BOTH for every slot and AP.
    """
    goal, schedule, c, own, slots = Goal(*aim), Schedule(*plan), constants[0], per_user[0], slots_in(memory)
    fill_links(gains[0], c, own, slots.no_preferences, 0, num_dl, slots.links)
    if shared is not None:
        extension.turn_to(0, c.tx_antennas, slots.links, shared)
    build_slots(gains[0], c, own, modes, num_dl, goal, 1 - c.guard, slots)
    (count, aps), means, n = a.shape, work_of_means(slots), sizes_in(slots, 0)
    whole = means.problem
    copy_signals(work_in(slots, 0).problem, whole, n)
    for slot in range(count):
        work = work_in(slots, slot)
        start_equal(n, START_AP_LOAD, START_UE_LOAD, work.trial)
        for k in range(n.dl):
            set_scaled(work.trial.dl[k], boost[slot, work.problem.user[k]], work.trial.dl[k], aps)
        for q in range(n.ul):
            work.trial.ul[q] *= boost[slot, work.problem.user[n.dl + q]]
    begin_at_trial(slots)
    solved = False
    for step in range(schedule.steps):
        for slot in range(count):
            work, senders = work_in(slots, slot), 0.0
            scale_signals(whole, a[slot], n, work.dual.scale, work.problem)
            for m in range(aps):
                senders += a[slot, m]
            slots.idle_watts[slot] = fixed_watts(c, modes[slot], senders, aps - senders, num_dl, len(own) - num_dl)
        prepare_shared(slots, c, shared)
        watts = measure(slots, True, shared)
        utility, penalty, size = worth(whole, user_count(slots), goal, means.reception.sinr)
        price = max(utility - penalty, 0.0) / watts if goal.per_watt and watts > 0 else 0.0
        minorise_slots(slots, shared)
        restart(slots, goal, not solved)
        solved = solve_subproblem(slots, goal, price, size, RELAXED_ACCURACY, shared, watch)
        if len(watch):
            watch[PROGRESS] += 1
            if watch[STOP]:
                return step + 1
        if not solved:
            return_to_best(slots)
            continue
        lean = price * (c.circuit_dl_w + c.backhaul_dl_w - c.circuit_ul_w - c.backhaul_ul_w)
        step_size, undecided = min(schedule.step_size * math.exp(step * math.log(schedule.growth)), 100.0), 0.0
        for slot in range(count):
            _, _, reception, bound, dual, _, trial = work_in(slots, slot)
            if shared is not None:
                extension.count_leaks(n, reception, bound, dual, trial, shared_in(shared, slot))
            left = move_modes(a[slot], n, bound, reception.weight, dual, trial, lean, step_size, schedule.clip)
            undecided = max(undecided, left)
        if undecided < BINARY:
            return step + 1
        advance_slots(slots, schedule.momentum)
    return schedule.steps
