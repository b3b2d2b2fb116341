"""One convex subproblem, solved exactly by Newton's method on its dual.

    maximise Σ_j U(z[j]) − price Σ_t watts[t] P[t]   over P[t] ≤ 1,
    U(z) = w log(1 + z) − φ max(0, log(1 + z0) − log(1 + z)).

The dual has one multiplier ν[j] > 0 per user. It is convex and C¹.
"""

import math
from typing import NamedTuple

import numpy as np

from nafd_optim.kernels.jit import inner
from nafd_optim.kernels.linalg import add_scaled, dot, factorise, fill, set_scaled, solve_factorised
from nafd_optim.kernels.reduced import FLOOR_PENALTY, Minorant, Point, Problem, Sizes

GAP_TOLERANCE = 1e-8
"""The duality gap at which a subproblem counts as solved, in nats."""
MAX_EVALUATIONS = 400
_TINY = 1e-150


class Dual(NamedTuple):
    multiplier: np.ndarray  # ν, [user]
    origin: np.ndarray  # ν at the start of the step being tried
    step: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray  # of each user's conjugate of U
    hessian: np.ndarray
    cost: np.ndarray  # d, [transmitter]
    pull: np.ndarray  # ‖v‖², [transmitter]
    scale: np.ndarray  # 1 / max(d, ‖v‖), [transmitter]
    share: np.ndarray  # a = S p, [k, sender]
    left: np.ndarray  # a row's factors in the Hessian, [transmitter]
    right: np.ndarray


@inner
def _best_amplitudes(problem: Problem, n: Sizes, bound: Minorant, price: float, dual: Dual, point: Point) -> None:
    """Each transmitter's best reply to ν: v / max(d, ‖v‖), with v = ν S and d = Σ_j ν W + price watts."""
    transmitters = n.senders + n.ul
    set_scaled(dual.cost, price, problem.watts, transmitters)
    for j in range(n.dl + n.ul):
        add_scaled(dual.cost, dual.multiplier[j], bound.interference[j], transmitters)
    fill(dual.pull, 0.0, n.senders)
    for k in range(n.dl):
        multiplier = dual.multiplier[k]
        for t in range(n.senders):
            dual.pull[t] += (multiplier * bound.dl_signal[k, t]) ** 2
    for q in range(n.ul):
        dual.pull[n.senders + q] = (dual.multiplier[n.dl + q] * bound.ul_signal[q]) ** 2
    for t in range(transmitters):
        scale = 1 / max(dual.cost[t], math.sqrt(dual.pull[t]), _TINY)
        dual.scale[t] = scale
        point.power[t] = dual.pull[t] * scale * scale
    for k in range(n.dl):
        multiplier = dual.multiplier[k]
        for t in range(n.senders):
            point.dl[k, t] = multiplier * bound.dl_signal[k, t] * dual.scale[t]
    for q in range(n.ul):
        point.ul[q] = dual.multiplier[n.dl + q] * bound.ul_signal[q] * dual.scale[n.senders + q]


@inner
def _gradient(problem: Problem, n: Sizes, bound: Minorant, dual: Dual, point: Point) -> float:
    """Set the gradient z(amplitudes) − z(ν), and return an upper estimate of the duality gap."""
    gap = 0.0
    for j in range(n.dl + n.ul):
        if j < n.dl:
            signal = dot(bound.dl_signal[j], point.dl[j], n.senders)
        else:
            signal = bound.ul_signal[j - n.dl] * point.ul[j - n.dl]
        delivered = 2 * signal - dot(bound.interference[j], point.power, n.senders + n.ul) - bound.noise[j]
        inverse = 1 / dual.multiplier[j]
        floor = 1 + problem.floor_sinr[j]
        weight = problem.weight[j]
        wanted = min(max(weight * inverse, floor), (weight + FLOOR_PENALTY) * inverse)
        dual.curvature[j] = 0.0 if wanted == floor else wanted * inverse
        dual.gradient[j] = 1 + delivered - wanted
        error = abs(dual.gradient[j]) / wanted
        # U is smooth away from the floor, so there the loss is of second order.
        at_kink = (1 + delivered - floor) * (wanted - floor) <= 0
        gap += (1 + FLOOR_PENALTY) * error if at_kink else dual.multiplier[j] * wanted * error**2
    return gap


@inner
def _hessian(n: Sizes, bound: Minorant, dual: Dual, point: Point) -> None:
    """The lower triangle of Σ_t H[t], plus damping. With a = S p and s = 2 / max(d, ‖v‖),

    H[t] = s (diag S² + P W Wᵀ − a Wᵀ − W aᵀ) below full power, and s (diag S² − a aᵀ) at it.
    """
    transmitters = n.senders + n.ul
    below = dual.cost  # reused: s for a transmitter below full power, else 0
    for t in range(transmitters):
        below[t] = 2 * dual.scale[t] if dual.cost[t] ** 2 > dual.pull[t] else 0.0
    for k in range(n.dl):
        for t in range(n.senders):
            dual.share[k, t] = bound.dl_signal[k, t] * point.dl[k, t]
    for j in range(n.dl + n.ul):
        weights = bound.interference[j]
        for t in range(transmitters):
            dual.left[t] = below[t] * point.power[t] * weights[t]
        diagonal = dual.curvature[j] + abs(dual.gradient[j]) / (2 * dual.multiplier[j])
        if j < n.dl:
            for t in range(n.senders):
                dual.left[t] -= below[t] * dual.share[j, t]
                dual.right[t] = below[t] * weights[t] + (2 * dual.scale[t] - below[t]) * dual.share[j, t]
                diagonal += 2 * dual.scale[t] * bound.dl_signal[j, t] ** 2
            for k in range(j, n.dl):
                dual.hessian[k, j] = -dot(dual.share[k], dual.right, n.senders)
        else:
            own = n.senders + j - n.dl
            dual.left[own] -= below[own] * bound.ul_signal[j - n.dl] * point.ul[j - n.dl]
            diagonal += below[own] * bound.ul_signal[j - n.dl] ** 2
        for q in range(max(j - n.dl, 0), n.ul):
            own = n.senders + q
            dual.hessian[n.dl + q, j] = -below[own] * weights[own] * bound.ul_signal[q] * point.ul[q]
        for i in range(j, n.dl + n.ul):
            dual.hessian[i, j] += dot(bound.interference[i], dual.left, transmitters)
        dual.hessian[j, j] += diagonal


@inner
def _newton_step(dual: Dual, users: int) -> tuple[float, float]:
    """Set the step from the factorised Hessian. Return its slope, and a length that keeps ν positive."""
    set_scaled(dual.step, -1.0, dual.gradient, users)
    solve_factorised(dual.hessian, dual.step, users)
    shrink = 0.8
    for j in range(users):
        dual.origin[j] = dual.multiplier[j]
        shrink = max(shrink, -dual.step[j] / dual.multiplier[j])
    return dot(dual.step, dual.gradient, users), 0.8 / shrink


@inner
def _first_corner(problem: Problem, dual: Dual, users: int) -> float:
    """The step length at which a multiplier first leaves the flat stretch where z(ν) = z0.

    The Hessian cannot see the curvature that begins there, so an overshoot retreats to just past it.
    """
    length = math.inf
    for j in range(users):
        scaled = dual.origin[j] * (1 + problem.floor_sinr[j])
        weight = problem.weight[j]
        if weight <= scaled <= weight + FLOOR_PENALTY and dual.step[j] != 0:
            corner = (weight + FLOOR_PENALTY) * (1 + 1e-12) if dual.step[j] > 0 else weight * (1 - 1e-12)
            length = min(length, dual.origin[j] * (corner / scaled - 1) / dual.step[j])
    return length


@inner
def solve_subproblem(problem: Problem, n: Sizes, bound: Minorant, price: float, dual: Dual, point: Point) -> bool:
    """Write the maximiser to `point`, starting from `dual.multiplier`. False if Newton's method stalls.

    The line search reads slopes rather than values, which need no logarithms and keep their
    precision near the optimum.
    """
    users = n.dl + n.ul
    slope = length = 0.0
    for evaluation in range(MAX_EVALUATIONS):
        _best_amplitudes(problem, n, bound, price, dual, point)
        if _gradient(problem, n, bound, dual, point) < GAP_TOLERANCE:
            return True
        end_slope = dot(dual.step, dual.gradient, users) if evaluation else 0.0
        if end_slope > -0.3 * slope:
            corner = _first_corner(problem, dual, users)
            length = corner if corner < length else length * max(slope / (slope - end_slope), 0.2)
        else:
            _hessian(n, bound, dual, point)
            factorise(dual.hessian, users)
            slope, length = _newton_step(dual, users)
        for j in range(users):
            dual.multiplier[j] = dual.origin[j] + length * dual.step[j]
    return False
