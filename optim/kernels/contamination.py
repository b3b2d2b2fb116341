"""What shared pilots add to each step of the solver. See docs/solver.md#shared-pilots.

In the DL, user j hears A² = (Σ_t s[j,t] p[i,t])² of each other user i on its pilot. With p₀ the current point,
A² ≤ (Σ_t s[j,t] p₀[i,t]) Σ_t s[j,t] p[i,t]² / p₀[i,t], which is tight there and separates over the APs.
"""

import math
from typing import NamedTuple

import numpy as np

from nafd_optim.kernels.jit import apart, inner
from nafd_optim.kernels.linalg import add_scaled, dot, factorise, fill, set_scaled, solve_factorised
from nafd_optim.kernels.own_costs import TINY, set_amplitudes, set_reference
from nafd_optim.kernels.problem import Dual, Minorant, Point, Problem, Reception, Sizes
from nafd_optim.links import Links


class Shared(NamedTuple):
    first: np.ndarray  # [user]: those of its direction and pilot are first to last
    last: np.ndarray
    ul_root: np.ndarray  # [l, listener]: √(ρu gain)
    combiner: np.ndarray  # [l, listener]: the best LSFD weights, times √gain
    coupling: np.ndarray  # [j, i]: r² Σ s p₀ in the DL; in the UL, what j's combiner passes of i
    inverse: np.ndarray  # [k, sender]: 1 / p₀
    softness: np.ndarray  # [k, sender]: σ, one over an amplitude's whole cost
    slope: np.ndarray  # [k, sender]: half the slope of each z in one user's amplitudes
    pull: np.ndarray  # [k, sender]: ν S
    gram: np.ndarray  # [l, l]
    column: np.ndarray  # [l]


def allocate_shared(aps: int, num_dl: int, num_ul: int) -> Shared:
    users = num_dl + num_ul
    bounds, ul, dl = np.empty((2, users), np.int64), np.empty((2, num_ul, aps)), np.empty((4, num_dl, aps))
    square, gram = np.empty((users, users)), np.empty((num_ul, num_ul))
    return Shared(bounds[0], bounds[1], ul[0], ul[1], square, dl[0], dl[1], dl[2], dl[3], gram, np.empty(num_ul))


@apart
def find_pilot_groups(problem: Problem, n: Sizes, links: Links, first: np.ndarray, last: np.ndarray) -> None:
    for j in range(n.dl + n.ul):
        joins = j > (0 if j < n.dl else n.dl) and links.pilot[problem.user[j]] == links.pilot[problem.user[j - 1]]
        first[j] = first[j - 1] if joins else j
        for i in range(first[j], j + 1):
            last[i] = j + 1


@apart
def prepare(problem: Problem, n: Sizes, links: Links, rho: tuple[float, float], shared: Shared) -> None:
    find_pilot_groups(problem, n, links, shared.first, shared.last)
    for q in range(n.ul):
        for r in range(n.listeners):
            shared.ul_root[q, r] = math.sqrt(problem.ul_signal[q, r])


@inner
def heard_by(k: int, problem: Problem, n: Sizes, point: Point, shared: Shared) -> float:
    heard = 0.0
    for i in range(shared.first[k], shared.last[k]):
        if i != k:
            heard += dot(problem.dl_signal[k], point.dl[i], n.senders) ** 2
    return heard


@inner
def _weighted_dot(left: np.ndarray, weight: np.ndarray, right: np.ndarray, count: int) -> float:
    total = 0.0
    for t in range(count):
        total += left[t] * weight[t] * right[t]
    return total


@apart
def combine(n: Sizes, point: Point, reception: Reception, shared: Shared) -> None:
    """The best combiners, D⁻¹ V (I + Vᵀ D⁻¹ V)⁻¹ by Woodbury, where V's columns are a pilot's users' u √(ρu gain)."""
    root, weight, gram, column = shared.ul_root, reception.weight, shared.gram, shared.column
    for q in range(n.ul):
        first, count = shared.first[n.dl + q] - n.dl, shared.last[n.dl + q] - shared.first[n.dl + q]
        if q == first:
            for i in range(count):
                for j in range(i + 1):
                    overlap = _weighted_dot(root[first + i], weight, root[first + j], n.listeners)
                    gram[i, j] = (i == j) + point.ul[first + i] * point.ul[first + j] * overlap
            factorise(gram, count)
        fill(column, 0.0, count)
        column[q - first] = 1.0
        solve_factorised(gram, column, count)
        combiner = shared.combiner[q]
        fill(combiner, 0.0, n.listeners)
        for i in range(count):
            power = point.ul[first + i] / max(point.ul[q], TINY) if first + i != q else 1.0
            add_scaled(combiner, column[i] * power, root[first + i], n.listeners)
        heard = _weighted_dot(combiner, weight, combiner, n.listeners)
        for r in range(n.listeners):
            combiner[r] *= weight[r]
        passed = shared.coupling[n.dl + q, n.dl + first :]
        for i in range(count):
            passed[i] = dot(combiner, root[first + i], n.listeners)
            heard += (point.ul[first + i] * passed[i]) ** 2 if first + i != q else 0.0
        # Scaled so that x = u y, as without shared pilots.
        scale = passed[q - first] / heard if heard > 0 else 0.0
        reception.ul_gain[q] = scale * passed[q - first]
        for i in range(count):
            passed[i] *= scale
        for r in range(n.listeners):
            combiner[r] *= scale


@apart
def minorise(problem: Problem, n: Sizes, point: Point, reception: Reception, bound: Minorant, shared: Shared) -> None:
    for i in range(n.dl):
        reference = shared.inverse[i]
        set_reference(point.dl[i], reference, n.senders)
        for j in range(shared.first[i], shared.last[i]):
            shared.coupling[j, i] = (j != i) * reception.ratio[j] ** 2 * dot(problem.dl_signal[j], reference, n.senders)
        for t in range(n.senders):
            reference[t] = 1 / reference[t]
    for j in range(n.dl, n.dl + n.ul):
        for i in range(shared.first[j], shared.last[j]):
            bound.interference[j, n.senders + i - n.dl] += (j != i) * (reception.ratio[j] * shared.coupling[j, i]) ** 2


@apart
def best_amplitudes(problem: Problem, n: Sizes, bound: Minorant, dual: Dual, point: Point, shared: Shared) -> None:
    """The APs' replies. An amplitude's own cost is the price of its contamination."""
    for i in range(n.dl):
        own_cost = shared.slope[i]
        fill(own_cost, 0.0, n.senders)
        for j in range(shared.first[i], shared.last[i]):
            add_scaled(own_cost, dual.multiplier[j] * shared.coupling[j, i], problem.dl_signal[j], n.senders)
        for t in range(n.senders):
            own_cost[t] *= shared.inverse[i, t]
        set_scaled(shared.pull[i], dual.multiplier[i], bound.dl_signal[i], n.senders)
    set_amplitudes(n, shared.pull, shared.slope, shared.softness, dual, point)


@apart
def subtract(problem: Problem, n: Sizes, dual: Dual, point: Point, shared: Shared) -> None:
    """Take the bound on each DL user's contamination from `dual.gradient`."""
    for i in range(n.dl):
        bent = shared.slope[i]
        for t in range(n.senders):
            bent[t] = point.dl[i, t] ** 2 * shared.inverse[i, t]
        for j in range(shared.first[i], shared.last[i]):
            dual.gradient[j] -= shared.coupling[j, i] * dot(problem.dl_signal[j], bent, n.senders)


@apart
def curvature(problem: Problem, n: Sizes, bound: Minorant, dual: Dual, point: Point, shared: Shared) -> None:
    """With f = S − p E the slopes in user i's amplitudes: add Σ 2σ f fᵀ to the Hessian, and set a = Σ σ p f / scale."""
    for j in range(n.dl):
        fill(dual.share[j], 0.0, n.senders)
    for i in range(n.dl):
        softness, amplitude = shared.softness[i], point.dl[i]
        for j in range(shared.first[i], shared.last[i]):
            slope, own, coupling = shared.slope[j], 1.0 * (i == j), shared.coupling[j, i]
            for t in range(n.senders):
                slope[t] = own * bound.dl_signal[i, t] - coupling * problem.dl_signal[j, t] * (
                    amplitude[t] * shared.inverse[i, t]
                )
            for t in range(n.senders):
                dual.share[j, t] += softness[t] * amplitude[t] * slope[t]
            for k in range(shared.first[i], j + 1):
                dual.hessian[j, k] += 2 * _weighted_dot(slope, softness, shared.slope[k], n.senders)
    for j in range(n.dl):
        for t in range(n.senders):
            dual.share[j, t] /= dual.scale[t]


@apart
def write_weights(problem: Problem, n: Sizes, q: int, alpha: np.ndarray, column: int, shared: Shared) -> None:
    """One UL user's column of α, if it shares its pilot."""
    if shared.last[n.dl + q] == shared.first[n.dl + q] + 1:
        return
    largest = 1e-300
    for r in range(n.listeners):
        largest = max(largest, abs(shared.combiner[q, r] / shared.ul_root[q, r]))
    for r in range(n.listeners):
        weight = shared.combiner[q, r] / shared.ul_root[q, r] / largest
        alpha[problem.listener_ap[r], column] = min(max(weight, -1.0), 1.0)


def of_slot(shared, slot):  # type: ignore[no-untyped-def]
    first, last, ul_root, combiner, coupling, inverse, softness, slope, pull, gram, column = shared
    return Shared(
        first[slot], last[slot], ul_root[slot], combiner[slot], coupling[slot],
        inverse[slot], softness[slot], slope[slot], pull[slot], gram[slot], column[slot],
    )  # fmt: skip
