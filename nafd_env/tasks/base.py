"""The core that every environment shares: a batch of episodes, with the solver in each step."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces

from nafd_env.observation import Observation, observe_networks, observe_nothing_yet, observe_outcomes
from nafd_env.scenario import Scenario
from nafd_env.sources import Sampler, make_source
from nafd_env.stack import NetworkStack, Rows, strongest_modes
from nafd_optim import Network, Solution
from nafd_optim.batch import new_outcomes, solution_at
from nafd_optim.checks import check_choice, check_integer, check_number
from nafd_optim.fixed_modes import SOLVERS, checked_modes, solve_with
from nafd_optim.kernels import formulas
from nafd_optim.kernels.formulas import Outcomes
from nafd_optim.params import OBJECTIVES

Generators = Sequence[np.random.Generator]
Info = dict[str, np.ndarray]
ALL = slice(None)
REWARD_UNIT = {"se": 1.0, "ee": 1e6}
UNIT_NAME = {"se": "bit/s/Hz", "ee": "Mbit/J"}
"""Of rewards and printed tables."""


class Transition(NamedTuple):
    reward: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray
    info: Info


class Task(ABC):
    """`size` episodes side by side. `rows` is `ALL` or an index array, and other arguments match it."""

    choices: ClassVar[int] = 2
    """How many modes an AP may take."""

    def __init__(
        self,
        size: int = 1,
        threads: int = 1,
        *,
        scenario: str | os.PathLike[str] | Scenario = "paper",
        networks: Sequence[Network] | Sampler | None = None,
        objective: str = "se",
        solver: str = "native",
        horizon: int = 1,
        infeasible_cost: float = 0.5,
        shortfall_cost: float = 5.0,
        reward_fn: Callable[[Solution, Network], float] | None = None,
        reference: str | None = None,
        **overrides: Any,
    ) -> None:
        check_choice("objective", objective, OBJECTIVES)
        check_choice("solver", solver, SOLVERS)
        check_integer("horizon", horizon, 1)
        check_number("infeasible_cost", infeasible_cost)
        check_number("shortfall_cost", shortfall_cost)
        if reference is not None:
            check_choice("reference", reference, ["strongest"])
        if not (reward_fn is None or callable(reward_fn)):
            raise ValueError(f"reward_fn must be a function of (solution, network), got {reward_fn!r}")
        self.source = make_source(scenario, networks, overrides)
        self.shape = self.source.shape
        self.size, self.threads = size, threads
        self.objective, self.solver, self.horizon = objective, solver, horizon
        self.infeasible_cost, self.shortfall_cost = infeasible_cost, shortfall_cost
        self.reward_fn, self.reference = reward_fn, reference
        self.index = np.arange(size)
        self.steps = np.zeros(size, np.int64)
        self.solved = np.zeros(size, bool)
        self._reference_reward = np.zeros(size)
        self._last = new_outcomes(np.zeros((size, self.shape[0]), np.int8), *self.shape[1:])
        self._observation = observe_nothing_yet(size, self.shape)
        self._blank = observe_nothing_yet(1, self.shape)
        self.stack: NetworkStack

    def action_space(self) -> spaces.Space[Any]:
        aps = self.shape[0]
        return spaces.MultiBinary(aps) if self.choices == 2 else spaces.MultiDiscrete([self.choices] * aps)

    def checked_actions(self, actions: Any, batch: tuple[int, ...]) -> np.ndarray:
        """Validate before any state changes. `batch` is () for a single environment."""
        return checked_modes("action", actions, (*batch, self.shape[0]), self.choices)

    def reset(self, rows: Rows, generators: Generators, network: Network | None = None) -> None:
        """Start new episodes, on `network` if given. The first reset must cover `ALL` rows."""
        self._set_networks(rows, self._first_networks(rows, generators, network))
        self.steps[rows] = 0
        self.solved[rows] = False
        for key, blank in self._blank.items():
            self._observation[key][rows] = blank

    @abstractmethod
    def step(self, rows: Rows, actions: np.ndarray, generators: Generators) -> Transition:
        """Apply checked actions."""

    def observe(self, rows: Rows = ALL) -> Observation:
        return {key: value[rows].copy() for key, value in sorted(self._observation.items())}

    def solution(self, row: int) -> Solution | None:
        """A copy of the row's latest solution."""
        if not self.solved[row]:
            return None
        return solution_at(Outcomes(*(array[row : row + 1].copy() for array in self._last)), 0)

    def solved_network(self, row: int) -> Network:
        """The network that `solution` belongs to."""
        return self.stack.network(row)

    def try_modes(self, network_of: np.ndarray, modes: np.ndarray) -> tuple[Outcomes, np.ndarray]:
        """Solve each assignment on the network of its episode, and value it. No state changes."""
        out = new_outcomes(modes, *self.shape[1:])
        solve_with(
            self.solver,
            self.stack.gains,
            self.stack.constants,
            network_of,
            out,
            self.objective,
            threads=self.threads,
        )
        if self.reward_fn is not None:
            return out, np.array([self._own_reward(out, i, row) for i, row in enumerate(network_of)])
        shortfall = out.totals[:, formulas.SHORTFALL]
        kept = 1 - self.infeasible_cost * (shortfall > 0)
        return out, self._objective(out) * (kept / REWARD_UNIT[self.objective]) - self.shortfall_cost * shortfall

    def _own_reward(self, out: Outcomes, case: int, row: int) -> float:
        assert self.reward_fn is not None
        reward = self.reward_fn(solution_at(out, case), self.stack.network(row))
        check_number("the result of reward_fn", reward, -np.inf)
        return float(reward)

    def _objective(self, out: Outcomes) -> np.ndarray:
        return out.totals[:, formulas.SUM_SE if self.objective == "se" else formulas.EE]

    def _first_networks(self, rows: Rows, generators: Generators, network: Network | None) -> NetworkStack:
        if network is None:
            return self.source._draw(generators)
        return NetworkStack.of([network] * len(generators), self.shape)

    def _set_networks(self, rows: Rows, stack: NetworkStack) -> None:
        seen = observe_networks(stack.gains, stack.constants, self.shape)
        if rows is ALL:
            self.stack = stack
            self._observation |= seen
        else:
            self.stack[rows] = stack
            self._show(rows, seen)
        if self.reference is not None:
            self._reference_reward[rows] = self.try_modes(self.index[rows], self._strongest(rows))[1]

    def _strongest(self, rows: Rows) -> np.ndarray:
        return strongest_modes(self.stack.gains[rows], self.shape)

    def _apply(self, rows: Rows, modes: np.ndarray) -> np.ndarray:
        """Solve, remember and show the assignments. Return their rewards, less any reference."""
        out, reward = self.try_modes(self.index[rows], modes)
        for kept, new in zip(self._last, out, strict=True):
            kept[rows] = new
        self.solved[rows] = True
        self._show(rows, observe_outcomes(out.modes, out.ap_load, out.varsigma, out.se))
        return reward - self._reference_reward[rows]

    def _show(self, rows: Rows, entries: Observation) -> None:
        for key, value in entries.items():
            self._observation[key][rows] = value

    def _count_step(self, rows: Rows) -> np.ndarray:
        """Return which episodes have reached the horizon."""
        self.steps[rows] += 1
        progress = self.steps[rows] / self.horizon
        self._observation["progress"][rows, 0] = np.minimum(progress, 1)
        return progress >= 1

    def _info(self, rows: Rows) -> Info:
        totals, se = self._last.totals[rows].T.copy(), self._last.se[rows].copy()
        feasible = totals[formulas.SHORTFALL] == 0
        return {
            "score": self._objective(self._last)[rows] * feasible,
            "feasible": feasible,
            "sum_se": totals[formulas.SUM_SE],
            "ee": totals[formulas.EE],
            "ee_full_backhaul": totals[formulas.EE_FULL_BACKHAUL],
            "se_dl": se[:, : self.shape[1]],
            "se_ul": se[:, self.shape[1] :],
            "shortfall": totals[formulas.SHORTFALL],
            "power_w": totals[formulas.TOTAL_POWER],
            "reference": self._reference_reward[rows].copy(),
            "iterations": totals[formulas.ITERATIONS].astype(np.int64),
            "converged": totals[formulas.STATUS] == formulas.CONVERGED,
        }
