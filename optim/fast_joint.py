"""Algorithms 1 and 2 on the native kernel, from as many starts as the floors call for. See docs/algorithms.md."""

import math
from collections.abc import Iterator

import numpy as np

from nafd_optim.fixed_modes import evaluate, solve
from nafd_optim.joint_settings import JointTrace
from nafd_optim.kernels.joint import Schedule
from nafd_optim.network import Network, strongest_modes
from nafd_optim.objectives import Objective, get_objective
from nafd_optim.params import SystemParams
from nafd_optim.per_user import may_share_pilots
from nafd_optim.relaxation import BRIEF, SCHEDULE, Relaxed, relaxed_modes
from nafd_optim.solution import Solution

MOST_STARTS = 10
_USUAL_STARTS, _STARTS_AT_A_FLOOR = 2, 5
_AT_FLOOR = 1e-3


def solve_fast(
    network: Network,
    objective: str,
    solver: str = "native",
    starts: int | None = None,
    schedule: Schedule = SCHEDULE,
    near_strongest: bool = False,
) -> tuple[Solution, list[Relaxed]]:
    """The best rounded modes, solved again, and what each start gave.

    With `starts` None, two starts are enough unless a user ends at its floor, and all are tried while one is missed.
    The first start is at a = 1/2, unless it is `near_strongest`.
    """
    if not (network.num_dl and network.num_ul):
        return solve(network, np.full(network.num_aps, network.num_dl > 0), objective, solver), []
    goal, solutions, ends = get_objective(objective), {}, []
    for end in _relaxations(network, goal, schedule, near_strongest):
        ends.append(end)
        if (key := (end.modes > 0.5).tobytes()) not in solutions:
            solutions[key] = solve(network, end.modes > 0.5, objective, solver)
        best = max(solutions.values(), key=goal.merit)
        if len(ends) >= (starts or _starts_needed(network, best)):
            break
    return best, ends


def _starts_needed(network: Network, best: Solution) -> int:
    if not best.feasible:
        return MOST_STARTS
    floors = network.min_se
    at_floor = (np.concatenate([best.se_dl, best.se_ul]) < floors + _AT_FLOOR) & (floors > 0)
    return _STARTS_AT_A_FLOOR if at_floor.any() else _USUAL_STARTS


def _relaxations(network: Network, goal: Objective, schedule: Schedule, near_strongest: bool) -> Iterator[Relaxed]:
    """Halved modes often miss floors that binary ones meet. The penalty then gives up a user, and fairness does not."""
    fair, least = get_objective("fair"), get_objective("max-min")
    centre = np.full(network.num_aps, 0.5)
    if not near_strongest:
        yield relaxed_modes(network, goal, centre, schedule)
    strongest = strongest_modes(network.served_gains, network.shape)[0]
    if near_strongest:
        yield relaxed_modes(network, goal, _softened(strongest, 0.2), schedule)
    yield relaxed_modes(network, goal, _softened(strongest, 0.05), _brief(schedule))
    yield relaxed_modes(network, goal, _softened(strongest, 0.05), schedule)
    yield relaxed_modes(network, fair, centre if goal is not fair else _softened(strongest, 0.2), schedule)
    yield Relaxed(strongest.astype(float), np.zeros((0, sum(network.shape[1:]) + 2)), schedule)
    yield (evened := relaxed_modes(network, least, _softened(strongest, 0.2), schedule))
    yield relaxed_modes(network, goal, _softened(evened.modes, 0.03), schedule)
    yield relaxed_modes(network, fair, _softened(strongest, 0.05), schedule)
    for lean in (0.15, 0.85):
        yield relaxed_modes(network, fair, np.full(network.num_aps, lean), schedule)


def _brief(schedule: Schedule) -> Schedule:
    """Shorter and steeper than `schedule`, as `BRIEF` is than the usual one."""
    steepness = math.log(schedule.growth) / math.log(SCHEDULE.growth)
    return schedule._replace(
        steps=min(schedule.steps, BRIEF.steps),
        step_size=BRIEF.step_size * (schedule.step_size / SCHEDULE.step_size),
        growth=BRIEF.growth**steepness,
    )


def _softened(modes: np.ndarray, doubt: float) -> np.ndarray:
    return np.where(modes > 0.5, 1 - doubt, doubt)


def trace_of(network: Network, objective: str, end: Relaxed) -> JointTrace:
    """In the terms of `sca`'s. The rounded modes are solved again for their score."""
    goal, c, (a, steps, schedule) = get_objective(objective), network.constants[0], end
    se, watts = c["prelog"] * np.log2(1 + steps[:, :-2]), steps[:, -2]
    values = np.array([goal.of_rates(row, network.weights) for row in se])
    return JointTrace(
        relaxed_objective=(
            values * c["ee_scale"] * c["prelog"] / 1e6 / watts if goal.goal.per_watt else values
        ).tolist(),
        binary_gap=(4 * steps[:, -1] / se.shape[1]).tolist(),
        penalty=(schedule.step_size * schedule.growth ** np.arange(len(steps))).tolist(),
        relaxed_modes=a,
        score=solve(network, a > 0.5, objective).score(objective),
    )


def tiny_like(network: Network) -> Network:
    """Two APs and four users that need the same kernels."""
    sharing, gains = may_share_pilots(network.per_user, network.constants), np.full((2, 2), 1e-9)
    params = SystemParams(processing="mmse" if network.params.processing == "mmse" else "mr", mmse_draws=100)
    clusters = None if network.fading is None else np.ones((2, 4))
    return Network(gains, gains, gains, gains, params, pilots=[0, 0, 0, 0] if sharing else None, clusters=clusters)


def load_kernels(like: Network, relaxation: bool) -> None:
    """Compile or load what such a network needs, so that no decision is timed with it."""
    tiny = tiny_like(like)
    solved = solve(tiny, [0, 1])
    evaluate(tiny, solved.modes, solved.theta, solved.varsigma, solved.alpha)
    tiny.links()
    if relaxation:
        solve_fast(tiny, "se", starts=1)
