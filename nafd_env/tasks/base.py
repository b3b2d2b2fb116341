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
    """What `Task.step` returns. Each array has one entry for each episode that took the step.

    Your own `step` may also return a plain tuple of the same four items.

    Attributes:
        reward: The reward of each episode for this step.
        terminated: True where the episode has come to its natural end.
        truncated: True where the episode was cut off because it reached its horizon.
        info: A dict with an array for each key, as `Task.info` gives it.
    """

    reward: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray
    info: Info


class Task(Declarations):
    """The rules of an environment. To make your own environment, subclass this and call `register`.

    In the base class, each action sets the mode of every access point (AP), and a solver then sets the powers. Most
    subclasses override only `rewards`, and declare their own options with `option`.

    A task runs `size` episodes side by side, so every array has one row per episode. The argument `rows` selects some
    of the episodes, as a slice or an index array. The other arguments then have one entry per selected episode. Draw
    random numbers only from `generators`, so that the single and the vector environment give the same episodes. There
    are `M` APs, `Kd` downlink (DL) users and `Ku` uplink (UL) users. SE is spectral efficiency.

    A subclass may also declare how it is trained and compared, with these class attributes:

    - `baselines`: the names of the agents that training reports. A policy is measured against the last one.
    - `line_up`: the agents that a comparison runs by default.
    - `against`: the agent that a comparison's paired differences refer to.
    - `teacher`: the agent that imitation copies.
    - `recipe`: a dict of defaults for training, such as `{"gamma": 0.96}`.

    Args:
        size: The number of episodes that run side by side.
        threads: The number of threads that share the work on a batch of episodes.
        scenario: Where the networks come from: a name such as `"small"`, a `Scenario`, a .toml file, or a file of your
            own networks or measurements. If it is not set, it is the environment's default scenario.
        networks: Your own networks, in place of a scenario. It is a list of networks of one size, from which each
            episode draws one, or a function from a NumPy generator to a `Network`.
        objective: What the solver maximises: `"se"` (the sum spectral efficiency), `"ee"` (the energy efficiency),
            `"max-min"` (the smallest spectral efficiency) or `"fair"` (their geometric mean). If it is not set, it is
            the environment's default objective.
        solver: The solver that sets the powers: `"native"` (fast) or `"clarabel"` (the slower reference).
        reward_fn: Your own reward, as a function of `(solution, network)` that returns a number.
        reference: `"strongest"` or `"sca-fast"`. That agent's reward on the same network is subtracted from each
            reward, so that rewards vary less from network to network.
        observer: The class that builds and holds the observations. You rarely need to change it.
        **overrides: The environment's own options, and any field of `Scenario` or `SystemParams`.

    Attributes:
        choices: A class attribute. The number of modes that an AP may take: 2 for UL and DL, or 3 to add sleep.
        default_scenario: A class attribute. The name of the scenario that is used if the user gives none.
        default_objective: A class attribute. The objective that is used if the user gives none.
        starts_solved: A class attribute. Whether an episode starts with the modes of the agent `strongest` already
            solved. Otherwise it starts with no modes.
        fixed_length: A class attribute. Whether every episode lasts `horizon` steps. Set it to false if your `step` can
            end an episode early.
        scored_by_return: A class attribute. Whether a comparison scores an episode by the sum of its rewards. Otherwise
            the score is the objective of the last action, and agents decide from the network alone.
        score_name: A class attribute. The heading of the score in tables, with its unit.
        reported: A class attribute. Further keys of `info`, whose means per step a comparison stores.
        has_floors: A class attribute. Whether the users have a minimum SE (a floor), so that feasibility is reported.
        horizon: An option. The number of steps in an episode. Assign a number in your subclass to change its default.
        infeasible_cost: An option. The share of the objective that the reward loses if a user is below its floor.
        shortfall_cost: An option. The reward that is lost per bit/s/Hz by which the users miss their floors.
        gain_error_db: An option. The standard deviation of the error in each gain that agents see, in dB.
        size: The number of episodes.
        shape: The numbers of APs, DL users and UL users, as `(M, Kd, Ku)`.
        index: The episodes' numbers, from 0 to `size - 1`. `index[rows]` turns a slice into an index array.
        steps: The number of steps that each episode has taken, shape `(size,)`.
        stack: The episodes' networks, after the first reset. `stack.network(row)` gives one as a `Network`.
        objective: The name of the objective that the solver maximises.

    Raises:
        ValueError: If an argument is unknown or has a value that is not allowed. The error for an unknown keyword is
            also a `TypeError`.

    Warns:
        IgnoredOption: If an argument can have no effect.

    Examples:
        >>> import nafd_env
        >>> class LeastUser(nafd_env.Task):
        ...     bonus: float = nafd_env.option(4.0, "The extra reward per bit/s/Hz of the weakest user.")
        ...
        ...     def rewards(self, outcomes, rows):
        ...         return super().rewards(outcomes, rows) + self.bonus * outcomes.se.min(axis=1)
        >>> LeastUser(scenario="small", bonus=2.0).shape
        (10, 2, 2)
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
        """Not public. A number that no other reset has."""
        self.own_powers: Sequence[Powers | None] | None = None
        """Not public. An agent's powers by episode. The next step uses them in place of the solver's."""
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
        """Not public. Where the networks come from: a scenario, a survey, a list or a function."""
        return self.supply.source

    @property
    def solver(self) -> str:
        """The name of the solver that sets the powers: `"native"` or `"clarabel"`."""
        return self.power_control.backend

    @property
    def slot_count(self) -> int:
        """Not public. The number of time slots that one action sets. It is 1, except in NAFD-Frame-v0."""
        return 1

    @classmethod
    def steps_by_assigning(cls) -> bool:
        """Not public. Whether a step only solves its action, so that `try_modes` predicts the step's result."""
        return cls.step is Task.step and not cls.starts_solved

    @classmethod
    def shares_observation(cls) -> bool:
        """Not public. Whether the observation shows nothing but a network and a solution."""
        return cls.observation_space is Task.observation_space

    @property
    def one_decision(self) -> bool:
        """Not public. Whether an episode is one step that only solves its action."""
        return self.horizon == 1 and self.steps_by_assigning()

    def settings(self) -> dict[str, Any]:
        """Get the values of the environment's own options.

        Returns:
            A dict from the name of each option to its value.
        """
        return {name: getattr(self, name) for name in options_of(type(self))}

    def describe(self) -> dict[str, Any]:
        """Not public. The values of the options, in the form in which they are stored with results."""
        declared = options_of(type(self))
        return {k: v for k, v in self.settings().items() if declared[k].always_listed or not declared[k].is_default(v)}

    def revision(self) -> int:
        """Not public. A number that rises when a correction changes the results, so that old ones are not reused."""
        constants, per_user = self.source.kinds()
        return int(constants["zf_share"].any() and not weights_of(per_user).all())

    def arguments(self) -> dict[str, Any]:
        """Not public. The keywords that make the same problem again."""
        parts = {"networks": self.supply, "solver": self.solver, "observer": type(self.observer)}
        rewards = {"objective": self.objective, "reward_fn": self.reward_fn, "reference": self.reference}
        return parts | rewards | self.settings()

    def batch(self, size: int) -> Self:
        """Not public. A new task for the same problem, with another number of episodes."""
        return type(self)(size, self.threads, **self.arguments())

    def observation_space(self) -> spaces.Dict:
        """Describe the observation of one episode. Override this if your `observe` adds or removes a key.

        Returns:
            A `Dict` space with a flat float32 `Box` for each key that `observe` gives.
        """
        return self.observer.space()

    def action_space(self) -> spaces.Space[Any]:
        """Describe the action of one episode.

        Returns:
            The space. In the base class it is `MultiBinary(M)`, or `MultiDiscrete([3] * M)` if `choices` is 3.
        """
        return self.actions_for(self.shape[0])

    def checked_actions(self, actions: Any, batch: tuple[int, ...]) -> np.ndarray:
        """Not public. Check the actions before any state changes. `batch` is `()` for a single environment."""
        return checked_modes("action", actions, (*batch, self.shape[0]), self.choices)

    def reset(self, rows: Rows, generators: Generators, network: Given = None) -> None:
        """Start new episodes. If you override this, call the base method first, and then set your own state.

        Args:
            rows: The episodes to start. The first reset covers all of them.
            generators: A NumPy generator for each of these episodes.
            network: The network to start on, or a list with a network or `None` for each of these episodes. `None`
                draws a new network.

        Raises:
            ValueError: If a given network does not fit the environment's observation, for example in its size.
        """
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
        """Take one step in some of the episodes. If you override this, build it from `apply` and `count_step`.

        Args:
            rows: The episodes that take the step.
            actions: One action for each of these episodes. The actions have already been checked.
            generators: A NumPy generator for each of these episodes.

        Returns:
            The rewards, which episodes have terminated, which were truncated, and the info.
        """
        reward = self.apply(rows, actions)
        finished = self.count_step(rows)
        return Transition(reward, finished, np.zeros(len(finished), bool), self.info(rows))

    def take_step(self, rows: Rows, actions: np.ndarray, generators: Generators) -> Transition:
        """Not public. Call `step`, and convert whatever a subclass returns to a `Transition` of arrays."""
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
        """Draw again any future events that your `reset` drew in advance. The base method does nothing.

        It is called when running episodes get new generators, for example in a copy that is used for planning.

        Args:
            rows: The episodes that have new generators.
            generators: The new NumPy generator of each of these episodes.
        """

    def see(self, network: Network, rng: np.random.Generator) -> Network:
        """Give the network as agents may see it. Override this to hide or blur a part of the network.

        The observation shows the network that you return, and every agent decides from it. Each step is still solved
        and scored on the true network.

        Args:
            network: The network of one episode.
            rng: A NumPy generator for any random errors.

        Returns:
            A network of the same size. The base method returns `network` itself.
        """
        return network

    def as_seen(self, estimate: bool = False) -> Self:
        """Not public. A view of the task with the networks that agents may see. Read it, but do not step it.

        With `estimate`, the gains are the best guess of the true ones, given how large `gain_error_db` is.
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
        """Not public. The keys that an overridden `observe` hides or changes, but that `as_seen` leaves unchanged."""
        if type(self).observe is Task.observe:
            return []
        return sight.not_read_back(self.shape, self.observe(ALL), self.observer.read(ALL))

    def rewards(self, outcomes: Outcomes, rows: np.ndarray) -> np.ndarray:
        """Compute the reward of each solved choice of modes.

        The reward is the objective, in bit/s/Hz, or in Mbit/J for energy efficiency. If any user is below its minimum
        spectral efficiency, it is `(1 - infeasible_cost) * objective - shortfall_cost * shortfall`. Here `shortfall` is
        the sum of what the users lack, in bit/s/Hz. A `reward_fn` replaces this formula.

        Args:
            outcomes: The solver's results, with one row per case. `modes` and `ap_load` have the shape `(cases, M)`.
                `se` and `shortfall` are in bit/s/Hz, have the shape `(cases, Kd + Ku)`, and list DL users first.
                `varsigma` has the shape `(cases, Ku)`. `ap_load` and `varsigma` are shares of the maximum power.
            rows: The episode of each case, shape `(cases,)`. An episode may occur more than once.

        Returns:
            The rewards, shape `(cases,)`.

        Note:
            An override must not change any state, because agents also call it for modes that they only try.
        """
        if self.reward_fn is not None:
            return np.array([self._own_reward(outcomes, case, row) for case, row in enumerate(rows)])
        goal, rewards = self.power_control.objective, np.empty(len(outcomes.totals))
        costs = float(self.infeasible_cost), float(self.shortfall_cost)
        _penalise(outcomes.totals, goal.column, float(goal.unit), costs, rewards)
        return rewards

    def worst_return(self) -> float | None:
        """Give a lower bound on the sum of an episode's rewards, on the present networks.

        A comparison gives this score to an episode in which the agent fails. Override it if you override `rewards` or
        `step`. Without a bound, an agent that fails has no mean score.

        Returns:
            The bound, or `None` if none is known.
        """
        if type(self).rewards is not Task.rewards or type(self).step is not Task.step:
            return None
        return self._worst_return(0.0)

    def _worst_return(self, cost_per_step: float) -> float | None:
        if self.reward_fn is not None or self.reference is not None or self.infeasible_cost > 1:
            return None
        floors = floors_of(self.stack.per_user, self.stack.constants, self.shape[1]).sum(axis=1)
        return -self.horizon * (self.shortfall_cost * float(floors.max()) + cost_per_step)

    def step_figures(self, info: Info) -> dict[str, Any]:
        """Not public. Collect what `episode_figures` needs to know about the step that was just taken."""
        return info

    def draw(self, row: int) -> Any:
        """Not public. A Matplotlib figure with a map of one episode, for `render`."""
        from nafd_env.tasks import rendering

        return rendering.draw(self.solved_network(row), self.solution(row), buildings_of(self.source))

    def episode_figures(self, infos: Sequence[Info]) -> dict[str, Any]:
        """Not public. Summarise one episode from its rows of `step_figures`. A comparison stores the summary."""
        keys = ("feasible", "sum_se", "ee", *self.reported)
        user_se = np.concatenate([info[key][0] for info in infos for key in ("se_dl", "se_ul")])
        return {"user_se": user_se.tolist()} | {key: float(np.mean([info[key] for info in infos])) for key in keys}

    def observe(self, rows: Rows = ALL) -> Observation:
        """Give the observations of some episodes.

        Each entry of an observation is a flat float32 array. A matrix is stored row by row. A gain is shown as the
        signal-to-noise ratio at the transmitter's full power, in dB, divided by 30 and clipped to between -2 and 4.

        - `gain_dl`: The gains between APs and DL users, `(M, Kd)`.
        - `gain_ul`: The gains between APs and UL users, `(M, Ku)`.
        - `gain_ap`: The gains between APs, `(M, M)`.
        - `gain_du`: The gains from UL users to DL users, `(Kd, Ku)`.
        - `min_se`: The minimum SE of DL users and of UL users, in bit/s/Hz.
        - `system`: Four numbers. The first is log2 of the antennas per AP. The second is the share of the symbols that
          carry data. The others are `log10(pilot_length * pilot_power_w / P)`, where `P` is first the maximum power of
          an AP and then that of a user.
        - `modes`: The latest mode of each AP: -1 for UL, 1 for DL, and 0 for sleep or before the first action.
        - `ap_load`: The latest power of each AP, as a share of its maximum.
        - `ue_load`: The latest power of each UL user, as a share of its maximum.
        - `se`: The latest SE of each user in bit/s/Hz, with DL users first.
        - `progress`: The number of steps taken, divided by `horizon`.

        These entries are present only if the networks use them:

        - `zf_share`: The parameter of zero-forcing. It is 0 under maximum-ratio processing.
        - `pilots`: For each user, the index of the first user that has the same pilot.
        - `weights`: Each user's weight, divided by the largest weight.
        - `user_min_se`: Each user's own minimum SE, in bit/s/Hz.
        - `beam_gain`: The gain of each user's signal through its own filter at each AP, `(M, Kd + Ku)`.
        - `beam_leak`: The mean gain of the interference between each user and each AP's filters, `(M, Kd + Ku)`.
        - `clusters`: 1 where an AP may serve a user, `(M, Kd + Ku)`.

        Args:
            rows: The episodes. The default is all of them.

        Returns:
            A dict of new arrays, each with one row per selected episode.
        """
        return self.observer.read(rows)

    def solution(self, row: int) -> Any:
        """Get the latest solution of one episode.

        Args:
            row: The episode's number.

        Returns:
            A copy of the `Solution`, or of the `Frame` in NAFD-Frame-v0. It is `None` if nothing has been solved yet.
        """
        if not self.solved[row]:
            return None
        return self._result(self._last, row, row)

    def _result(self, out: Outcomes, case: int, row: int) -> Any:
        """A copy of one case of `out`, which belongs to the episode `row`."""
        return solution_at(Outcomes(*(array[case : case + 1].copy() for array in out)), 0)

    def solved_network(self, row: int) -> Network:
        """Not public. The network of an episode's latest solution. Users may have moved since then."""
        return self.stack.network(row)

    def try_modes(self, network_of: np.ndarray, modes: np.ndarray) -> tuple[Outcomes, np.ndarray]:
        """Find out what some choices of modes would give, without changing any episode.

        Args:
            network_of: The episode whose network each case uses, shape `(cases,)`. An episode may occur more than once.
            modes: The mode of each AP in each case, as an `int8` array of shape `(cases, M)`.

        Returns:
            The solver's outcomes, which `rewards` describes, and the reward of each case.
        """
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
        """Solve the given modes, and make the result the latest solution of these episodes. Call it from your `step`.

        Args:
            rows: The episodes.
            modes: The mode of each AP in each of these episodes, shape `(episodes, M)`.

        Returns:
            The reward of each episode. If there is a `reference` agent, its reward is already subtracted.
        """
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
        """Count one more step in some episodes. Call it once from your `step`.

        Args:
            rows: The episodes.

        Returns:
            For each of these episodes, whether it has reached `horizon`.
        """
        self.steps[rows] += 1
        progress = self.steps[rows] / self.horizon
        self.observer.show_progress(rows, progress)
        return progress >= 1

    def info(self, rows: Rows) -> Info:
        """Give the info of a step or of a reset. Its figures are 0 while nothing has been solved.

        - `score`: The objective if every user meets its minimum SE, and otherwise 0. Report this figure. It is in
          bit/s/Hz, or in bit/J for energy efficiency.
        - `feasible`: Whether every user meets its minimum SE.
        - `shortfall`: The sum of what the users lack of their minimum SE, in bit/s/Hz.
        - `sum_se`: The sum of all users' SEs, in bit/s/Hz.
        - `se_dl`: The SE of each DL user, in bit/s/Hz.
        - `se_ul`: The SE of each UL user, in bit/s/Hz.
        - `ee`: The energy efficiency, in bit/J.
        - `ee_full_backhaul`: The paper's lower bound on `ee`, in which every awake AP carries all traffic, in bit/J.
        - `power_w`: The total power, in W.
        - `reference`: The amount that is subtracted from the reward.
        - `iterations`: The number of iterations that the solver took.
        - `converged`: Whether the solver met its tolerance.
        - `stepped`: False in the info of a reset, and true after a step.

        Args:
            rows: The episodes.

        Returns:
            A dict of arrays, each with one row per selected episode.
        """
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
