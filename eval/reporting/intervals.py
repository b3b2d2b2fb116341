"""95% intervals of a mean that hold from three networks up. docs/evaluation.md gives the method and its coverage."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from nafd_env import Task
from nafd_env.networks.settings import Distribution
from nafd_env.networks.sources import source_arguments
from nafd_env.networks.streams import generator
from nafd_env.tasks.base import ALL
from nafd_eval.running.experiment import Experiment
from nafd_optim.objectives import get_objective

Interval = tuple[float, float]
CONFIDENCE = 0.95
_PILOT_NETWORKS, _PILOT_GAINS = 400, 6e6
_PILOT_MARGIN = 1.5
_LEAST_KEPT = 1 / 40
"""Where floors are hardly ever missed, a few networks can still all tie and hide a rare gain."""


class Risk(NamedTuple):
    """How far an experiment's scores can jump, as they do where a floor is missed."""

    miss_rate: float = 0.0
    """A generous figure for how often an agent that uses the solver misses the floors."""
    typical_score: float = 0.0


class Stake(NamedTuple):
    """What a mean would lose or gain if networks unlike any in the sample met the other fate."""

    down: float = 0.0
    up: float = 0.0

    @classmethod
    def of(cls, scores: np.ndarray, risk: Risk, solves: bool = True) -> "Stake":
        """`solves` is false for an agent that leaves the floors to chance."""
        met = scores > 0
        # The largest share of networks that a sample of this size misses one time in twenty.
        unseen = 1 - (1 - CONFIDENCE) ** (1 / len(scores))
        if not risk.miss_rate:
            return cls()
        if solves:
            unseen = min(unseen, max(risk.miss_rate, _LEAST_KEPT * unseen))
        size = unseen * (scores[met].mean() if met.any() else risk.typical_score)
        return cls(size * met.mean(), size * (1 - met.mean()))

    def minus(self, other: "Stake") -> "Stake":
        return Stake(self.down + other.up, self.up + other.down)


def mean_interval(values: np.ndarray, stake: Stake = Stake(), least: float = -math.inf) -> Interval | None:  # noqa: B008
    """Student's t, lengthened on the side of the sample's skew (Johnson, 1978), and by `stake` in quadrature."""
    count = len(values)
    if count < 2:
        return None
    mean, spread = values.mean(), values.std(ddof=1)
    t = special.stdtrit(count - 1, (1 + CONFIDENCE) / 2)
    half = t * spread / math.sqrt(count)
    lean = ((values - mean) ** 3).mean() / spread**2 * (2 * t**2 + 1) / (6 * count) if spread > 0 else 0.0
    below, above = math.hypot(half + max(-lean, 0), stake.down), math.hypot(half + max(lean, 0), stake.up)
    return float(max(mean - below, least)), float(mean + above)


def risk_of(experiment: Experiment) -> Risk:
    """From random modes on validation networks, or on a file's own. Returns make no jumps to zero."""
    if experiment.env is not None:
        return Risk()
    networks = tuple(experiment.networks.values())[:_PILOT_NETWORKS]
    return _pilot(experiment.objective, experiment.scenario, networks)


@lru_cache(maxsize=64)
def _pilot(objective: str, scenario: Distribution | None, networks: tuple[Any, ...]) -> Risk:
    shape = (scenario or networks[0]).shape
    count = int(np.clip(_PILOT_GAINS / sum(shape) ** 2, 1, _PILOT_NETWORKS))
    source = source_arguments(scenario, networks)
    task = Task(count, **source, objective=objective, infeasible_cost=0.0, shortfall_cost=0.0)
    rng = generator("validation", 0, 0)
    task.reset(ALL, [rng] * count)
    outcomes, values = task.try_modes(task.index, rng.integers(2, size=(count, shape[0]), dtype=np.int8))
    misses = outcomes.shortfall.any(axis=1).sum()
    return Risk(_PILOT_MARGIN * (misses + 0.5) / count, values.mean() * get_objective(objective).unit)
