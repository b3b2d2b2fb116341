"""Successive convex approximation for fixed modes: start, iterate with momentum, write the allocation."""

import math
from typing import Any, NamedTuple

import numpy as np

from nafd_optim.kernels.dual import Dual, solve_subproblem
from nafd_optim.kernels.formulas import (
    BROKE_DOWN,
    CONVERGED,
    ITERATION_LIMIT,
    ITERATIONS,
    SHORTFALL,
    STATUS,
    Outcomes,
    evaluate_row,
)
from nafd_optim.kernels.jit import entry, inner
from nafd_optim.kernels.linalg import dot, fill, set_scaled
from nafd_optim.kernels.reduced import (
    FLOOR_MARGIN,
    FLOOR_PENALTY,
    Minorant,
    Point,
    Problem,
    Reception,
    Sizes,
    build_problem,
    choose_users,
    fixed_watts,
    limit_power,
    minorise,
    receive,
)
from nafd_optim.links import Links, allocate_links, fill_links

# Shares of full power. From here SCA ends at a poor local optimum less often than from full power.
START_AP_LOAD = 0.003
START_UE_LOAD = 0.03
CALM_ITERATIONS = 3
# A user whose signal is exactly zero has a flat minorant, and could never be switched on again.
LEAST_START_AMPLITUDE = 1e-3
LEAST_PRICED_SCALE = 1e-3
_LEAST_AMPLITUDE = 1e-40


class Goal(NamedTuple):
    """What the kernel maximises. Each objective gives its own."""

    per_watt: bool  # the sum rate over the power drawn, rather than the sum rate


class Settings(NamedTuple):
    warm: bool  # start from the allocation that each row already holds
    tolerance: float
    max_iterations: int


class Workspace(NamedTuple):
    links: Links
    problem: Problem
    reception: Reception
    bound: Minorant
    dual: Dual
    best: Point
    trial: Point


@entry
def allocate(aps: int, num_dl: int, num_ul: int) -> Workspace:
    """Room for any assignment of one network size."""
    users, width = num_dl + num_ul, aps + num_ul
    index = np.empty((2, aps + 1), np.int64)
    dl = np.empty((6, num_dl, width))
    by_user = np.empty((15, users))
    wide = np.empty((9, width))
    ul_signal, ap_hears = np.empty((num_ul, aps)), np.empty((aps, width))
    return Workspace(
        allocate_links(aps, users),
        Problem(
            np.empty(users, np.int64), by_user[14],
            index[0], index[1], dl[0], ul_signal, dl[1], ap_hears, wide[0], by_user[0], by_user[1],
        ),
        Reception(wide[1], by_user[2], by_user[3], by_user[4]),
        Minorant(dl[2], by_user[5], np.empty((users, width)), by_user[6]),
        Dual(
            by_user[7], by_user[8], by_user[9], by_user[10], by_user[11], np.empty((users, users)),
            wide[2], wide[3], wide[4], dl[3], wide[5], wide[6],
        ),
        Point(dl[4], by_user[12], wide[7]),
        Point(dl[5], by_user[13], wide[8]),
    )  # fmt: skip


@inner
def _start_equal(n: Sizes, ap_load: float, ue_load: float, point: Point) -> None:
    for k in range(n.dl):
        fill(point.dl[k], math.sqrt(ap_load / n.dl), n.senders)
    fill(point.ul, math.sqrt(ue_load), n.ul)


@inner
def _start_warm(work: Workspace, n: Sizes, out: Outcomes, row: int) -> None:
    point, user = work.trial, work.problem.user
    for k in range(n.dl):
        for t in range(n.senders):
            m = work.problem.sender_ap[t]
            amplitude = out.theta[row, m, user[k]] * math.sqrt(work.links.load[m, user[k]])
            point.dl[k, t] = max(amplitude, LEAST_START_AMPLITUDE)
    for q in range(n.ul):
        point.ul[q] = max(math.sqrt(out.varsigma[row, user[n.dl + q] - out.theta.shape[2]]), LEAST_START_AMPLITUDE)


@inner
def _copy_amplitudes(source: Point, target: Point, n: Sizes) -> None:
    for k in range(n.dl):
        set_scaled(target.dl[k], 1.0, source.dl[k], n.senders)
    set_scaled(target.ul, 1.0, source.ul, n.ul)


@inner
def _advance(best: np.ndarray, trial: np.ndarray, momentum: float, count: int) -> None:
    """Keep `trial` as `best`, then grow it by a Padé form of (trial / old best) ** momentum."""
    for i in range(count):
        new, old = max(trial[i], _LEAST_AMPLITUDE), best[i]
        best[i] = new
        trial[i] = new * ((1 + momentum) * new + (1 - momentum) * old) / ((1 - momentum) * new + (1 + momentum) * old)


@inner
def _utility(problem: Problem, n: Sizes, reception: Reception) -> tuple[float, float]:
    """The weighted sum rate in nats, and the penalty on its shortfalls."""
    total = shortfall = 0.0
    for j in range(n.dl + n.ul):
        rate = math.log1p(reception.sinr[j])
        total += problem.weight[j] * rate
        shortfall += max(problem.floor_rate[j] - rate, 0.0)
    return total, FLOOR_PENALTY * shortfall


@inner
def _iterate(
    work: Workspace, n: Sizes, idle_watts: float, price: float, goal: Goal, settings: Settings
) -> tuple[int, int]:
    """Improve `work.trial` into `work.best`. Return the iterations taken and a status.

    A step is kept only if the true objective does not fall. Per watt, `price` is Dinkelbach's ratio;
    it stays 0 until the penalised rate is positive, so that meeting the floors comes first.
    """
    _, problem, reception, bound, dual, best, trial = work
    level = -math.inf
    # At a price, the best may be to send nothing, and relative gains would never get small.
    least_scale = LEAST_PRICED_SCALE if price > 0 else 0.0
    streak = calm = 0
    momentum = 0.0
    solved = True
    for iteration in range(settings.max_iterations + 1):
        rate, penalty, watts = 0.0, math.inf, 1.0
        if solved:
            receive(problem, n, trial, reception)
            rate, penalty = _utility(problem, n, reception)
            watts = idle_watts + dot(problem.watts, trial.power, n.senders + n.ul)
        gain = rate - penalty - price * watts - level
        if gain >= 0:
            if goal.per_watt:
                price = max(rate - penalty, 0.0) / watts if watts > 0 else 0.0
            level = rate - penalty - price * watts
            calm = calm + 1 if gain <= settings.tolerance * max(rate + penalty, least_scale) else 0
            momentum = streak / (streak + 2)
            streak += 1
            for k in range(n.dl):
                _advance(best.dl[k], trial.dl[k], momentum, n.senders)
            _advance(best.ul, trial.ul, momentum, n.ul)
            if calm == CALM_ITERATIONS:
                return iteration, CONVERGED
        elif momentum > 0:
            momentum, streak = 0.0, 1
            _copy_amplitudes(best, trial, n)
        else:
            # An exact step from the best point gained nothing, unless it was not exact.
            return iteration, CONVERGED if solved and gain < 0 else BROKE_DOWN
        if iteration == settings.max_iterations:
            break
        limit_power(trial, n, dual.scale)
        receive(problem, n, trial, reception)
        minorise(problem, n, reception, bound)
        for j in range(n.dl + n.ul):
            if iteration == 0 or not solved or dual.multiplier[j] * (1 + problem.floor_sinr[j]) < problem.weight[j]:
                dual.multiplier[j] = problem.weight[j] / (1 + reception.sinr[j])
        solved = solve_subproblem(problem, n, bound, price, dual, trial)
    return settings.max_iterations, ITERATION_LIMIT


@inner
def _write_allocation(work: Workspace, n: Sizes, out: Outcomes, row: int) -> None:
    """Unscale `work.best`, whose powers and reception must be up to date."""
    problem, best, weight = work.problem, work.best, work.reception.weight
    num_dl, num_ul, user = out.theta.shape[2], out.varsigma.shape[1], problem.user
    for m in range(out.modes.shape[1]):
        fill(out.theta[row, m], 0.0, num_dl)
        fill(out.alpha[row, m], 0.0, num_ul)
    for k in range(n.dl):
        for t in range(n.senders):
            m = problem.sender_ap[t]
            if problem.dl_signal[k, t] > 1e-100:
                out.theta[row, m, user[k]] = best.dl[k, t] / math.sqrt(work.links.load[m, user[k]])
    largest = 0.0
    for r in range(n.listeners):
        largest = max(largest, weight[r])
    for r in range(n.listeners):
        fill(out.alpha[row, problem.listener_ap[r]], min(weight[r] / largest, 1.0), num_ul)
    fill(out.varsigma[row], 0.0, num_ul)
    for q in range(n.ul):
        out.varsigma[row, user[n.dl + q] - num_dl] = best.power[n.senders + q]


@inner
def _solve_row(
    gains: np.ndarray,
    c: Any,
    preferences: np.ndarray,
    out: Outcomes,
    row: int,
    goal: Goal,
    settings: Settings,
    work: Workspace,
) -> None:
    """If the first start ends short of a floor, start again from full power and keep the better end."""
    dl, ul, price = choose_users(preferences, row, out.theta.shape[2], work.problem)
    price *= math.log(2.0) / c.prelog
    n = build_problem(gains, c, work.links, out.modes[row], dl, ul, work.problem)
    idle_watts = fixed_watts(c, out.modes[row], n, out.theta.shape[2], out.varsigma.shape[1]) if goal.per_watt else 0.0
    if settings.warm:
        _start_warm(work, n, out, row)
    else:
        _start_equal(n, START_AP_LOAD, START_UE_LOAD, work.trial)
    kept = -math.inf
    out.totals[row, ITERATIONS] = 0
    for attempt in range(2):
        limit_power(work.trial, n, work.dual.scale)
        _copy_amplitudes(work.trial, work.best, n)
        iterations, status = _iterate(work, n, idle_watts, price, goal, settings)
        out.totals[row, ITERATIONS] += iterations
        limit_power(work.best, n, work.dual.scale)
        receive(work.problem, n, work.best, work.reception)
        rate, penalty = _utility(work.problem, n, work.reception)
        if attempt == 0 or rate - penalty > kept or penalty < FLOOR_PENALTY * FLOOR_MARGIN / 2:
            kept = rate - penalty
            _write_allocation(work, n, out, row)
            evaluate_row(gains, c, work.links, preferences, out, row)
            out.totals[row, STATUS] = status
        if out.totals[row, SHORTFALL] == 0 or status == ITERATION_LIMIT:
            return
        _start_equal(n, 1.0, 1.0, work.trial)


@entry
def solve_rows(
    gains: np.ndarray,
    constants: np.ndarray,
    network_of: np.ndarray,
    arrays: tuple[np.ndarray, ...],
    preferences: np.ndarray,
    aim: tuple[Any, ...],
    options: tuple[bool, float, int],
    first: int,
    stride: int,
) -> None:
    """Solve rows first, first + stride, ... of `arrays`, each on network `network_of[row]`.

    `arrays`, `aim` and `options` are the fields of `Outcomes`, `Goal` and `Settings`: plain tuples dispatch faster.
    """
    out, goal, settings = Outcomes(*arrays), Goal(*aim), Settings(*options)
    rows, aps, num_dl = out.theta.shape
    work = allocate(aps, num_dl, out.varsigma.shape[1])
    for row in range(first, rows, stride):
        index = network_of[row]
        if row == first or index != network_of[row - stride]:
            fill_links(gains[index], constants[index], num_dl, work.links)
        _solve_row(gains[index], constants[index], preferences, out, row, goal, settings, work)
