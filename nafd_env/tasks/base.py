"""The core that every environment shares: a batch of episodes, with the solver in each step."""

import copy
import itertools
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from nafd_env.ignored import Reasons, because, warn_ignored
from nafd_env.networks.settings import Distribution
from nafd_env.networks.sources import SOURCE_KEYS, Sampler, SamplerSource, Source, make_source
from nafd_env.networks.stack import ALL, NetworkStack, Rows
from nafd_env.networks.survey import buildings_of
from nafd_env.tasks import sight
from nafd_env.tasks.declarations import Declarations
from nafd_env.tasks.memory import check_memory
from nafd_env.tasks.observation import Observation
from nafd_env.tasks.observer import Observer
from nafd_env.tasks.options import added_option, option, options_of
from nafd_env.tasks.power_control import PowerControl, Powers
from nafd_env.tasks.supply import Generators, Given, NetworkSupply
from nafd_optim import Network, Solution
from nafd_optim.batch import new_outcomes, solution_at
from nafd_optim.checks import check_choice, check_number
from nafd_optim.fast_joint import solve_fast
from nafd_optim.fixed_modes import checked_modes
from nafd_optim.kernels import formulas
from nafd_optim.kernels.formulas import NO_PREFERENCES, Outcomes
from nafd_optim.kernels.jit import entry
from nafd_optim.network import strongest_modes, within_clusters
from nafd_optim.per_user import floors_of, weights_of

Info = dict[str, np.ndarray]
_RESETS = itertools.count()


class UnknownKeyword(TypeError, ValueError):
    """Libraries that probe for arguments expect Python's own TypeError. Any other bad argument is a ValueError."""


class Transition(NamedTuple):
    """What `Task.step` returns, with an entry per episode that took the step. A plain tuple of the four serves too.

    Attributes:
        reward: the step's rewards.
        terminated: which episodes have come to their end.
        truncated: which episodes were cut off at their horizon.
        info: an array for each key, as `Task.info` gives them.
    """

    reward: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray
    info: Info


class Task(Declarations):
    """An environment's rules, written for `size` episodes side by side. See docs/environments/own.md.

    As it stands, each step sets every AP's mode. `rows` is a slice or an index array, and other arguments match it.

    The rest of the work is done by three parts. Each is made from the arguments, unless it is given as one:
    `supply` draws the networks (`networks=`), `power_control` solves (`solver=`), and `observer` holds what agents
    see (`observer=`, a class).
    """

    horizon: int = option(1, "The number of steps in an episode.", low=1)
    infeasible_cost: float = option(
        0.5, "The share of the objective that the reward loses if any user is below its minimum spectral efficiency."
    )
    shortfall_cost: float = option(
        5.0, "The reward that is lost per bit/s/Hz by which the users miss their minimum spectral efficiency."
    )
    gain_error_db: float = added_option(
        0.0, "The standard deviation of the error in each gain that agents see, in dB.", high=60
    )

    def __init__(
        self,
        size: int = 1,
        threads: int = 1,
        *,
        scenario: str | os.PathLike[str] | Distribution | None = None,
        networks: Sequence[Network] | Sampler | NetworkSupply | None = None,
        objective: str | None = None,
        solver: str | PowerControl = "native",
        reward_fn: Callable[[Solution, Network], float] | None = None,
        reference: str | None = None,
        observer: type[Observer] = Observer,
        **overrides: Any,
    ) -> None:
        if not isinstance(solver, PowerControl):
            solver = PowerControl(self.default_objective if objective is None else objective, solver, threads)
        elif objective not in (None, solver.objective.name):
            raise ValueError(f"objective is {objective!r}, but the given solver maximises {solver.objective.name!r}")
        self.power_control, self.objective = solver, solver.objective.name
        self.check_arguments({"objective": self.objective, "reward_fn": reward_fn, "reference": reference} | overrides)
        given = [*overrides, *([] if reference is None else ["reference"])]
        for name, declared in options_of(type(self)).items():
            setattr(self, name, declared.checked(name, overrides.pop(name, declared.default)))
            if name in given and declared.is_default(getattr(self, name)):
                given.remove(name)
        if reference is not None:
            check_choice("reference", reference, _REFERENCES)
        if not (reward_fn is None or callable(reward_fn)):
            raise ValueError(f"reward_fn must be a function of (solution, network), got {reward_fn!r}")
        _check_keywords(type(self), overrides)
        if not isinstance(networks, NetworkSupply):
            usual = self.default_scenario if networks is None else "paper"
            networks = NetworkSupply(make_source(usual if scenario is None else scenario, networks, overrides))
        elif scenario is not None or overrides:
            raise ValueError(f"{', '.join(overrides) or 'scenario'} cannot change a given supply of networks")
        self.supply, self.shape = networks, networks.shape
        check_memory(size, self.shape, self.supply.constants)
        self.observer = observer(size, self.shape, self.supply.extras)
        self.size, self.threads, self.observer.threads = size, threads, threads
        self.reward_fn, self.reference = reward_fn, reference
        self.index = np.arange(size)
        self.steps = np.zeros(size, np.int64)
        self.solved = np.zeros(size, bool)
        self._reference_reward = np.zeros(size)
        self._last = new_outcomes(np.zeros((size, self.shape[0]), np.int8), *self.shape[1:], self.supply.faded)
        self.stack: NetworkStack
        self.latest_reset = -1
        """A number that no other reset has."""
        self.own_powers: Sequence[Powers | None] | None = None
        """An agent's, by episode. The next step uses them in place of the solver's, and clears this."""
        hides = self.gain_error_db or type(self).see is not Task.see
        self._sight = sight.Sight(size, self.shape, self.gain_error_db) if hides else None
        warn_ignored(given, self._idle_options())

    def _idle_options(self) -> Reasons:
        costs, own_rewards = ("infeasible_cost", "shortfall_cost"), type(self).rewards is not Task.rewards
        has_floors = floors_of(*self.source.kinds()[::-1], self.shape[1]).any() or isinstance(
            self.source, SamplerSource
        )
        return (
            self.idle_parameters()
            | because("no user has an SE floor", *costs, when=not (has_floors or own_rewards))
            | because("reward_fn replaces the reward", *costs, when=self.reward_fn and not own_rewards)
        )

    @property
    def source(self) -> Source:
        return self.supply.source

    @property
    def solver(self) -> str:
        return self.power_control.backend

    @property
    def slot_count(self) -> int:
        """How many slots an action sets."""
        return 1

    @classmethod
    def steps_by_assigning(cls) -> bool:
        """Whether a step does nothing but solve its action, so that `try_modes` foretells it."""
        return cls.step is Task.step and not cls.starts_solved

    @classmethod
    def shares_observation(cls) -> bool:
        """Whether a network and a solution are all that its observation shows."""
        return cls.observation_space is Task.observation_space

    @property
    def one_decision(self) -> bool:
        return self.horizon == 1 and self.steps_by_assigning()

    def settings(self) -> dict[str, Any]:
        """The options in force."""
        return {name: getattr(self, name) for name in options_of(type(self))}

    def describe(self) -> dict[str, Any]:
        """The options in force, as stored results hold them."""
        declared = options_of(type(self))
        return {k: v for k, v in self.settings().items() if declared[k].always_listed or not declared[k].is_default(v)}

    def revision(self) -> int:
        """Raised where a correction has changed the results, so that stored ones are not mixed with new ones."""
        constants, per_user = self.source.kinds()
        return int(constants["zf_share"].any() and not weights_of(per_user).all())

    def arguments(self) -> dict[str, Any]:
        """Keywords that make the same problem again."""
        parts = {"networks": self.supply, "solver": self.solver, "observer": type(self.observer)}
        rewards = {"objective": self.objective, "reward_fn": self.reward_fn, "reference": self.reference}
        return parts | rewards | self.settings()

    def batch(self, size: int) -> Self:
        """The same problem, for another number of episodes."""
        return type(self)(size, self.threads, **self.arguments())

    def observation_space(self) -> spaces.Dict:
        return self.observer.space()

    def action_space(self) -> spaces.Space[Any]:
        return self.actions_for(self.shape[0])

    def checked_actions(self, actions: Any, batch: tuple[int, ...]) -> np.ndarray:
        """Validate before any state changes. `batch` is () for a single environment."""
        return checked_modes("action", actions, (*batch, self.shape[0]), self.choices)

    def reset(self, rows: Rows, generators: Generators, network: Given = None) -> None:
        """Start new episodes, on `network` if given. The first reset must cover `ALL` rows."""
        if self._sight:
            self._sight.begin(rows, generators)
        self._set_networks(rows, self._first_networks(rows, generators, network))
        self.latest_reset = next(_RESETS)
        self.steps[rows] = 0
        self.solved[rows] = False
        self._last.totals[rows] = self._last.se[rows] = 0
        self.observer.forget_actions(rows)
        if self.starts_solved:
            self._start(rows, generators)

    def step(self, rows: Rows, actions: np.ndarray, generators: Generators) -> Transition:
        """Apply checked actions."""
        reward = self.apply(rows, actions)
        finished = self.count_step(rows)
        return Transition(reward, finished, np.zeros(len(finished), bool), self.info(rows))

    def take_step(self, rows: Rows, actions: np.ndarray, generators: Generators) -> Transition:
        """`step`, with whatever a subclass returns brought to a `Transition` of arrays."""
        result = self.step(rows, actions, generators)
        if _is_ours(type(self).step):
            return result
        if not (isinstance(result, tuple | list) and len(result) == 4):
            raise ValueError(f"{type(self).__name__}.step must return (reward, terminated, truncated, info)")
        reward, terminated, truncated = (
            np.full(len(actions), *pair) for pair in zip(result, (float, bool, bool), strict=False)
        )
        return Transition(reward, terminated, truncated, {key: np.asarray(value) for key, value in result[3].items()})

    def reseed(self, rows: Rows, generators: Generators) -> None:
        """Draw again any future that was drawn at the reset, because these episodes have been given new generators."""

    def see(self, network: Network, rng: np.random.Generator) -> Network:
        """The network as agents see it. Observations show this one, and every agent decides from it."""
        return network

    def as_seen(self, estimate: bool = False) -> Self:
        """The task with the networks that agents may see in place of the true ones. It is for reading, and for trying.

        Args:
            estimate: take the best guess of the true gains, given how large `gain_error_db` is.
        """
        stack = self._sight.stack if self._sight else self.stack
        if type(self).observe is not Task.observe:
            stack = sight.read_back(stack, self.observe(ALL), self.observer.read(ALL))
        if stack is self.stack:
            return self
        view = copy.copy(self)
        view.stack = sight.estimated(stack, self.gain_error_db) if estimate and self.gain_error_db else stack
        return view

    def unhonoured_keys(self) -> list[str]:
        """Those that an overridden `observe` hides or changes, but that `as_seen` still shows as they are."""
        if type(self).observe is Task.observe:
            return []
        return sight.not_read_back(self.shape, self.observe(ALL), self.observer.read(ALL))

    def rewards(self, outcomes: Outcomes, rows: np.ndarray) -> np.ndarray:
        """A reward per solved assignment; `rows` gives the episode of each. It must change no state."""
        if self.reward_fn is not None:
            return np.array([self._own_reward(outcomes, case, row) for case, row in enumerate(rows)])
        goal, rewards = self.power_control.objective, np.empty(len(outcomes.totals))
        costs = float(self.infeasible_cost), float(self.shortfall_cost)
        _penalise(outcomes.totals, goal.column, float(goal.unit), costs, rewards)
        return rewards

    def worst_return(self) -> float | None:
        """What no episode on the present networks can fall below, and so what a failure scores. None if unknown."""
        if type(self).rewards is not Task.rewards or type(self).step is not Task.step:
            return None
        return self._worst_return(0.0)

    def _worst_return(self, cost_per_step: float) -> float | None:
        if self.reward_fn is not None or self.reference is not None or self.infeasible_cost > 1:
            return None
        floors = floors_of(self.stack.per_user, self.stack.constants, self.shape[1]).sum(axis=1)
        return -self.horizon * (self.shortfall_cost * float(floors.max()) + cost_per_step)

    def step_figures(self, info: Info) -> dict[str, Any]:
        """What `episode_figures` needs of the step just taken. Each value has an item per episode."""
        return info

    def draw(self, row: int) -> Any:
        """A Matplotlib figure of the episode."""
        from nafd_env.tasks import rendering

        return rendering.draw(self.solved_network(row), self.solution(row), buildings_of(self.source))

    def episode_figures(self, infos: Sequence[Info]) -> dict[str, Any]:
        """What a comparison stores of an episode beside its return, from its own row of each `step_figures`."""
        keys = ("feasible", "sum_se", "ee", *self.reported)
        user_se = np.concatenate([info[key][0] for info in infos for key in ("se_dl", "se_ul")])
        return {"user_se": user_se.tolist()} | {key: float(np.mean([info[key] for info in infos])) for key in keys}

    def observe(self, rows: Rows = ALL) -> Observation:
        return self.observer.read(rows)

    def solution(self, row: int) -> Any:
        """A copy of the row's latest `Solution`, or `Frame`. None before the first."""
        if not self.solved[row]:
            return None
        return self._result(self._last, row, row)

    def _result(self, out: Outcomes, case: int, row: int) -> Any:
        """A copy of one case of `out`, which belongs to the episode `row`."""
        return solution_at(Outcomes(*(array[case : case + 1].copy() for array in out)), 0)

    def solved_network(self, row: int) -> Network:
        """The network that `solution` belongs to."""
        return self.stack.network(row)

    def try_modes(self, network_of: np.ndarray, modes: np.ndarray) -> tuple[Outcomes, np.ndarray]:
        """Solve each assignment on the network of its episode, and value it. No state changes."""
        out = self.power_control.solve(self.stack, network_of, modes)
        return out, self.rewards(out, network_of)

    def _start(self, rows: Rows, generators: Generators) -> None:
        self.apply(rows, self._strongest(rows))

    def _own_reward(self, out: Outcomes, case: int, row: int) -> float:
        assert self.reward_fn is not None
        reward = self.reward_fn(self._result(out, case, row), self.stack.network(row))
        check_number("the result of reward_fn", reward, -np.inf)
        return float(reward)

    def _first_networks(self, rows: Rows, generators: Generators, network: Given) -> NetworkStack:
        return self.supply.draw(generators, network, self.threads)

    def _set_networks(self, rows: Rows, stack: NetworkStack) -> None:
        if rows is ALL:
            self.stack = stack
        else:
            self.stack[rows] = stack
        if self._sight:
            stack = self._sight.look_at(rows, stack, None if type(self).see is Task.see else self.see)
        self.observer.show_networks(rows, stack)
        if self.reference is not None:
            self._reference_reward[rows] = self.try_modes(self.index[rows], _REFERENCES[self.reference](self, rows))[1]

    def _strongest(self, rows: Rows) -> np.ndarray:
        seen = (self._sight or self).stack
        return strongest_modes(within_clusters(seen.gains, seen.fading)[rows], self.shape)

    def _relaxed(self, rows: Rows) -> np.ndarray:
        seen = (self._sight or self).stack
        return np.array([solve_fast(seen.network(row), self.objective)[0].modes for row in self.index[rows]])

    def apply(self, rows: Rows, modes: np.ndarray) -> np.ndarray:
        """Solve, remember and show the assignments. Return their rewards, less any reference."""
        index = self.index[rows]
        out = self._carry_out(index, np.array(modes, np.int8, order="C"))
        reward = self.rewards(out, index)
        self._keep(rows, out)
        return reward - self._reference_reward[rows]

    def _carry_out(self, rows: np.ndarray, modes: np.ndarray, preferences: np.ndarray = NO_PREFERENCES) -> Outcomes:
        own, self.own_powers = self.own_powers, None
        if own is None:
            return self.power_control.solve(self.stack, rows, modes, preferences)
        return self.power_control.impose(self.stack, rows, modes, own, preferences)

    def _keep(self, rows: Rows, out: Outcomes) -> None:
        # A subclass's `rewards` may have kept `out`, and a reset writes to `_last`.
        if rows is ALL and _is_ours(type(self).rewards):
            self._last = out
        else:
            for kept, new in zip(self._last, out, strict=True):
                kept[rows] = new
        self.solved[rows] = True
        self._show(rows, out)

    def _show(self, rows: Rows, out: Outcomes) -> None:
        self.observer.show_outcomes(rows, out)

    def count_step(self, rows: Rows) -> np.ndarray:
        """Return which episodes have reached the horizon."""
        self.steps[rows] += 1
        progress = self.steps[rows] / self.horizon
        self.observer.show_progress(rows, progress)
        return progress >= 1

    def info(self, rows: Rows) -> Info:
        """Of the latest assignments, and zero before the first. A reset reports this too."""
        totals, se = self._last.totals[rows].T.copy(), self._last.se[rows].copy()
        feasible = (totals[formulas.SHORTFALL] == 0) & self.solved[rows]
        return {
            "score": totals[self.power_control.objective.column] * feasible,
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
            "converged": (totals[formulas.STATUS] == formulas.CONVERGED) & self.solved[rows],
            "stepped": self.steps[rows] > 0,
        }


_REFERENCES = {"strongest": Task._strongest, "sca-fast": Task._relaxed}


@entry
def _penalise(totals: np.ndarray, column: int, unit: float, costs: tuple[float, float], rewards: np.ndarray) -> None:
    infeasible_cost, shortfall_cost = costs
    for row in range(len(totals)):
        shortfall = totals[row, formulas.SHORTFALL]
        kept = 1 - infeasible_cost if shortfall > 0 else 1.0
        rewards[row] = totals[row, column] * (kept / unit) - shortfall_cost * shortfall


def _is_ours(method: object) -> bool:
    return str(getattr(method, "__module__", "")).startswith("nafd_env.")


def _check_keywords(task: type[Task], overrides: dict[str, Any]) -> None:
    for key in overrides:
        try:
            check_choice("parameter", key, (*options_of(task), *SOURCE_KEYS))
        except ValueError as error:
            raise UnknownKeyword(f"got an unexpected keyword argument {key!r}: {error}") from None
