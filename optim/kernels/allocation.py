"""Between the solver's scaled amplitudes and the model's θ, ς and α: where a solve starts, and what it writes."""

import math

import numpy as np

from nafd_optim.kernels import extension
from nafd_optim.kernels.extension import Extension
from nafd_optim.kernels.formulas import Outcomes
from nafd_optim.kernels.jit import apart
from nafd_optim.kernels.linalg import fill
from nafd_optim.kernels.problem import LEAST_GAIN, Point, Problem, Sizes

# Shares of full power. From here SCA ends at a poor local optimum less often than from full power.
START_AP_LOAD = 0.003
START_UE_LOAD = 0.03
# A user whose signal is exactly zero has a flat minorant, and could never be switched on again.
LEAST_START_AMPLITUDE = 1e-3


@apart
def start_equal(n: Sizes, ap_load: float, ue_load: float, point: Point) -> None:
    for k in range(n.dl):
        fill(point.dl[k], math.sqrt(ap_load / n.dl), n.senders)
    fill(point.ul, math.sqrt(ue_load), n.ul)


@apart
def start_warm(
    problem: Problem, n: Sizes, load: np.ndarray, theta: np.ndarray, varsigma: np.ndarray, point: Point
) -> None:
    user = problem.user
    for k in range(n.dl):
        for t in range(n.senders):
            m = problem.sender_ap[t]
            point.dl[k, t] = max(theta[m, user[k]] * math.sqrt(load[m, user[k]]), LEAST_START_AMPLITUDE)
    for q in range(n.ul):
        point.ul[q] = max(math.sqrt(varsigma[user[n.dl + q] - theta.shape[1]]), LEAST_START_AMPLITUDE)


@apart
def write_allocation(
    problem: Problem,
    n: Sizes,
    load: np.ndarray,
    best: Point,
    weight: np.ndarray,
    out: Outcomes,
    row: int,
    shared: Extension,
) -> None:
    """Unscale `best`, whose powers and reception must be up to date."""
    num_dl, num_ul, user = out.theta.shape[2], out.varsigma.shape[1], problem.user
    for m in range(out.modes.shape[1]):
        fill(out.theta[row, m], 0.0, num_dl)
        fill(out.alpha[row, m], 0.0, num_ul)
    for k in range(n.dl):
        for t in range(n.senders):
            m = problem.sender_ap[t]
            if problem.dl_signal[k, t] > LEAST_GAIN:
                out.theta[row, m, user[k]] = best.dl[k, t] / math.sqrt(load[m, user[k]])
    largest = 0.0
    for r in range(n.listeners):
        largest = max(largest, weight[r])
    for r in range(n.listeners):
        fill(out.alpha[row, problem.listener_ap[r]], min(weight[r] / largest, 1.0), num_ul)
    fill(out.varsigma[row], 0.0, num_ul)
    for q in range(n.ul):
        out.varsigma[row, user[n.dl + q] - num_dl] = best.power[n.senders + q]
        if shared is not None:
            extension.write_weights(problem, n, q, out.alpha[row], user[n.dl + q] - num_dl, shared)
