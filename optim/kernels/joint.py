"""Algorithms 1 and 2 on the native kernel. See docs/algorithms.md#sca-fast.

At fixed fractions a, the tight relaxation is the fixed-mode problem in which every AP both sends and listens, with
its DL signal scaled by √a and its UL signal by 1 − a. Each step solves one subproblem, then moves a.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nafd_optim.kernels import extension
from nafd_optim.kernels.allocation import START_AP_LOAD, START_UE_LOAD, start_equal
from nafd_optim.kernels.dual import PROGRESS, STOP, solve_subproblem
from nafd_optim.kernels.extension import Extension
from nafd_optim.kernels.jit import apart, entry
from nafd_optim.kernels.linalg import dot, set_scaled
from nafd_optim.kernels.problem import Dual, Minorant, Point, Problem, Sizes, build_problem, choose_users, fixed_watts
from nafd_optim.kernels.reduced import limit_power, minorise, receive
from nafd_optim.kernels.sca import advance, copy_amplitudes
from nafd_optim.kernels.utilities import SUM, Goal, restart_multipliers, worth
from nafd_optim.kernels.workspace import Memory, Room, first_workspace, workspace_in
from nafd_optim.links import fill_links

_MOST_ODDS = 1e6
BINARY = 1e-3
RELAXED_ACCURACY = 1e-6


class Schedule(NamedTuple):
    steps: int
    step_size: float  # λ at the first step
    growth: float  # λ's factor per step
    clip: float  # the most that a ratio of slopes counts for
    momentum: float


@apart
def copy_signals(source: Problem, target: Problem, n: Sizes) -> None:
    for k in range(n.dl):
        set_scaled(target.dl_signal[k], 1.0, source.dl_signal[k], n.senders)
    for q in range(n.ul):
        set_scaled(target.ul_signal[q], 1.0, source.ul_signal[q], n.listeners)


@apart
def scale_signals(whole: Problem, a: np.ndarray, n: Sizes, root: np.ndarray, problem: Problem) -> None:
    """`whole` has the signals of APs that serve both directions in full."""
    for m in range(len(a)):
        root[m] = math.sqrt(a[m])
    for k in range(n.dl):
        for m in range(len(a)):
            problem.dl_signal[k, m] = whole.dl_signal[k, m] * root[m]
    for q in range(n.ul):
        for m in range(len(a)):
            problem.ul_signal[q, m] = whole.ul_signal[q, m] * (1 - a[m])


@apart
def move_modes(
    a: np.ndarray,
    n: Sizes,
    bound: Minorant,
    weight: np.ndarray,
    dual: Dual,
    point: Point,
    lean: float,
    step_size: float,
    clip: float,
) -> float:
    """Multiply each AP's odds of DL by a power of the ratio of the Lagrangian's slopes in a and in 1 − a.

    `lean` is what a DL AP's fixed power costs over a UL AP's. Return how far the least decided AP is from binary.
    """
    undecided = 0.0
    for m in range(len(a)):
        up = 0.0
        for q in range(n.ul):
            up += dual.multiplier[n.dl + q] * bound.ul_share[q, m]
        up = up / (weight[m] * (1 - a[m])) + max(lean, 0.0) + 1e-300
        down = dual.cost[m] * point.power[m] / a[m] + max(-lean, 0.0) + 1e-300
        odds = a[m] / (1 - a[m]) * math.exp(step_size * math.log(min(max(down / up, 1 / clip), clip)))
        odds = min(max(odds, 1 / _MOST_ODDS), _MOST_ODDS)
        a[m] = odds / (1 + odds)
        undecided = max(undecided, min(a[m], 1 - a[m]))
    return undecided


@entry
def relax(
    gains: np.ndarray,
    constants: np.ndarray,
    per_user: np.ndarray,
    num_dl: int,
    aim: tuple[Any, ...],
    plan: tuple[Any, ...],
    a: np.ndarray,
    trace: np.ndarray,
    modes: np.ndarray,
    no_preferences: np.ndarray,
    watch: np.ndarray,
    memory: Memory,
    shared: Extension,
) -> int:
    """Move `a` from its start towards binary modes, on the first network. Return the steps taken.

    Each step's row of `trace` gets each user's SINR, then the power drawn, then the mean of a (1 − a).
    `modes` is BOTH for every AP, and `memory` has two slots.
    """
    goal, schedule, c, own, aps = Goal(*aim), Schedule(*plan), constants[0], per_user[0], len(a)
    num_ul = len(own) - num_dl
    links, problem, reception, bound, dual, best, point = first_workspace(memory)
    fill_links(gains[0], c, own, no_preferences, 0, num_dl, links)
    if shared is not None:
        extension.turn_to(0, c.tx_antennas, links, shared)
    dl, ul, _ = choose_users(own, no_preferences, 0, links, modes, num_dl, goal.utility != SUM, problem)
    n = build_problem(gains[0], c, own, links, modes, num_dl, dl, ul, problem)
    whole = workspace_in(links, Room(*memory[1]), 1).problem
    copy_signals(problem, whole, n)
    start_equal(n, START_AP_LOAD, START_UE_LOAD, point)
    copy_amplitudes(point, best, n)
    solved = False
    for step in range(schedule.steps):
        scale_signals(whole, a, n, dual.scale, problem)
        if shared is not None:
            extension.prepare(problem, n, links, (c.rho_d, c.rho_u), shared)
        limit_power(point, n, dual.scale)
        receive(problem, n, point, reception, shared)
        utility, penalty, size = worth(problem, dl + ul, goal, reception.sinr)
        senders = spread = 0.0
        for m in range(aps):
            senders += a[m]
            spread += a[m] * (1 - a[m]) / aps
        watts = fixed_watts(c, modes, senders, aps - senders, num_dl, num_ul) + dot(
            problem.watts, point.power, aps + ul
        )
        for j in range(dl + ul):
            trace[step, problem.user[j]] = reception.sinr[j]
        trace[step, len(own)], trace[step, len(own) + 1] = watts, spread
        price = max(utility - penalty, 0.0) / watts if goal.per_watt and watts > 0 else 0.0
        minorise(problem, n, point, reception, bound, shared)
        restart_multipliers(problem, dl + ul, goal, reception.sinr, not solved, dual)
        solved = solve_subproblem(
            problem, n, bound, goal, price, size, RELAXED_ACCURACY, solved, dual, point, shared, watch
        )
        if len(watch):
            watch[PROGRESS] += 1
            if watch[STOP]:
                return step + 1
        if not solved:
            copy_amplitudes(best, point, n)
            continue
        lean = price * (c.circuit_dl_w + c.backhaul_dl_w - c.circuit_ul_w - c.backhaul_ul_w)
        step_size = min(schedule.step_size * math.exp(step * math.log(schedule.growth)), 100.0)
        if shared is not None:
            extension.count_leaks(n, reception, bound, dual, point, shared)
        if move_modes(a, n, bound, reception.weight, dual, point, lean, step_size, schedule.clip) < BINARY:
            return step + 1
        advance(best, point, n, schedule.momentum)
    return schedule.steps
