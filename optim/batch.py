"""Many solves in one call, spread over threads. The environments and search are built on this."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from nafd_optim.kernels import formulas
from nafd_optim.kernels.formulas import Outcomes
from nafd_optim.kernels.sca import solve_rows
from nafd_optim.objectives import Objective
from nafd_optim.solution import Power, Solution, SolverError

TOLERANCE = 1e-5
MAX_ITERATIONS = 1000


def available_cores() -> int:
    """Cores that this process may use, which under SLURM or taskset is fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool per process: threads do not survive a fork."""
    return ThreadPoolExecutor(available_cores(), thread_name_prefix="nafd")


def new_outcomes(modes: np.ndarray, num_dl: int, num_ul: int) -> Outcomes:
    """Zeroed rows for `modes`, a contiguous (rows, M) int8 array that is adopted, not copied."""
    rows, aps = modes.shape
    return Outcomes(
        modes,
        np.zeros((rows, aps, num_dl)),
        np.zeros((rows, num_ul)),
        np.zeros((rows, aps, num_ul)),
        np.zeros((rows, aps)),
        np.zeros((rows, num_dl + num_ul)),
        np.zeros((rows, num_dl + num_ul)),
        np.zeros((rows, formulas.TOTALS_WIDTH)),
    )


def solve_batch(
    gains: np.ndarray,
    constants: np.ndarray,
    network_of: np.ndarray,
    out: Outcomes,
    objective: Objective,
    *,
    preferences: np.ndarray = formulas.NO_PREFERENCES,
    warm: bool = False,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    threads: int = 1,
) -> None:
    """Solve each row of `out` in place, on network `network_of[row]`. The arguments are trusted."""
    settings = (warm, tolerance, max_iterations)
    arguments = (gains, constants, network_of, tuple(out), preferences, tuple(objective.goal), settings)
    threads = min(threads, len(network_of))
    if threads <= 1:
        solve_rows(*arguments, 0, 1)
    else:
        others = [_pool(os.getpid()).submit(solve_rows, *arguments, first, threads) for first in range(1, threads)]
        solve_rows(*arguments, 0, threads)
        for other in others:
            other.result()
    refuse_unproven_infeasibility(out, "native")


def refuse_unproven_infeasibility(out: Outcomes, solver: str) -> None:
    """A breakdown short of the floors says nothing about whether they can be met."""
    if formulas.BROKE_DOWN not in out.totals[:, formulas.STATUS].tolist():
        return
    unknown = (out.totals[:, formulas.STATUS] == formulas.BROKE_DOWN) & (out.totals[:, formulas.SHORTFALL] != 0)
    if unknown.any():
        raise SolverError(
            f"the {solver} solver broke down before meeting the SE floors, for modes "
            f"{out.modes[unknown][0].tolist()}; try the other solver"
        )


def solution_at(out: Outcomes, row: int) -> Solution:
    """One row, as views of `out`."""
    num_dl = out.theta.shape[2]
    totals = out.totals[row].tolist()
    return Solution(
        modes=out.modes[row],
        theta=out.theta[row],
        varsigma=out.varsigma[row],
        alpha=out.alpha[row],
        ap_load=out.ap_load[row],
        se_dl=out.se[row, :num_dl],
        se_ul=out.se[row, num_dl:],
        shortfall_dl=out.shortfall[row, :num_dl],
        shortfall_ul=out.shortfall[row, num_dl:],
        sum_se=totals[formulas.SUM_SE],
        ee=totals[formulas.EE],
        ee_full_backhaul=totals[formulas.EE_FULL_BACKHAUL],
        power=Power._make(totals[formulas.POWER :]),
        feasible=totals[formulas.SHORTFALL] == 0,
        iterations=int(totals[formulas.ITERATIONS]),
        converged=totals[formulas.STATUS] == formulas.CONVERGED,
    )
