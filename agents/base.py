"""What every agent is: a network in, a solved assignment out."""

import importlib
import inspect
import warnings
from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import ClassVar, Literal, TypedDict

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from nafd_env.commands.atomic import Json
from nafd_env.ignored import warn
from nafd_env.networks.streams import generator
from nafd_env.problem import running_task
from nafd_env.tasks.base import Task
from nafd_env.tasks.observation import observe_network
from nafd_env.tasks.power_control import Powers
from nafd_optim import Frame, Mode, Network, Solution, solve, solve_frame
from nafd_optim.checks import check_choice, check_integer
from nafd_optim.fast_joint import load_kernels
from nafd_optim.fixed_modes import SOLVERS
from nafd_optim.frames.batch import frame_of
from nafd_optim.frames.frame import Decision
from nafd_optim.frames.starts import load_frame_kernels
from nafd_optim.objectives import get_objective

Slots = int | Literal["any"]


class Unsupported(ValueError):
    """An agent does not apply to this model or objective. A default line-up goes on without it."""


class OutsideTraining(UserWarning):
    """A policy meets a model that it has not learned. The commands say so once, in their own words."""


class Common(TypedDict, total=False):
    """The keywords that every agent takes."""

    objective: str
    seed: int
    solver: str


class Agent(ABC):
    """Chooses the APs' modes. Of its methods, `act` and `action` are public.

    Attributes:
        objective: what it maximises.
        solver_calls: how many problems the latest decision solved.
        version: of a shipped policy's weights, and None for any other agent.
        slots: 1 if `act` returns a `Solution`. If it returns a `Frame`, its number of slots, or "any".
    """

    version: int | None = None
    slots: Slots = 1
    relaxes = False
    """Whether it runs the native relaxation, which is compiled apart."""
    revision = 0
    """Raised when a correction changes the agent's results, so that stored ones are not mixed with new ones."""
    batches = False
    """Whether it chooses for many episodes at once, and as it would for each alone."""
    estimates_gains = True
    """Whether it is given the best guess of blurred gains. A policy, or a user's code, gets them as they are seen."""
    sets_powers = False
    """Whether its latest decision has powers of its own, and not the solver's."""
    also_reads: tuple[str, ...] = ()
    """What it uses and most agents do not: the seed, and the parameters of sleep and of full duplex."""
    aliases: ClassVar[dict[str, str]] = {}
    """Other names that its options answer to."""

    def __init__(self, *, objective: str = "se", seed: int = 0, solver: str = "native") -> None:
        check_choice("solver", solver, SOLVERS)
        check_integer("seed", seed, 0)
        self.objective = get_objective(objective).name
        self.solver_calls = 0
        self.chosen_powers: list[Powers | None] = []
        """After `choose`, for each episode."""
        self._prepared_for = -1
        self._solver, self._seed = solver, seed
        self._stream = seed, 0

    def reseed(self, seed: int, index: int) -> None:
        """Make the next decision's random choices depend on these two numbers and its own seed alone."""
        self._stream = seed + (int(self._seed) << 64), index
        vars(self).pop("_rng", None)

    @cached_property
    def _rng(self) -> np.random.Generator:
        """Made on first use, since most agents draw nothing."""
        return generator("agent", *self._stream)

    def check_fits(self, network: Network) -> None:  # noqa: B027
        """Raise ValueError if the agent cannot decide for networks like this one."""

    def check_task(self, task: Task) -> None:
        """Raise ValueError if the agent cannot play this environment, which has been reset."""
        self.check_fits(task.stack.network(0))
        if self.slots != 1 and task.scored_by_return and task.slot_count == 1:
            raise ValueError("this agent chooses a frame of several slots, but a step here is one slot")

    def caveat(self, network: Network) -> str | None:
        """Why its decision for this network may be poor, though it can make one."""
        return None

    def prepare(self, task: Task) -> None:  # noqa: B027
        """Tune for this environment and its networks, on validation episodes, if the agent has anything to tune."""

    @classmethod
    def option_names(cls) -> list[str]:
        parameters = inspect.signature(cls).parameters.values()
        return [parameter.name for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY]

    def warm_up(self, like: Network) -> None:
        """Load what the first decision for such a network would, so that it is not timed."""
        load_kernels(like, self.relaxes)
        observe_network(like)
        if self.slots != 1:
            load_frame_kernels(like, self.relaxes)
        if self._solver == "clarabel":
            importlib.import_module("nafd_optim.conic.power_control")

    def act(self, network: Network, previous: Solution | None = None) -> Decision:
        """Decide for `network`: a `Solution`, or a `Frame` from an agent for frames.

        `previous` is the solution in force, which agents for mobility use.
        """
        if not isinstance(network, Network):
            raise TypeError(f"act needs a Network, such as env.unwrapped.network; got {type(network).__name__}")
        if previous is not None and previous.modes.shape[-1] != network.num_aps:
            raise ValueError(f"previous has {previous.modes.shape[-1]} APs, but the network has {network.num_aps}")
        self.check_fits(network)
        if caveat := self.caveat(network):
            warnings.warn(caveat, OutsideTraining, stacklevel=2)
        self.solver_calls = 0
        return self._decide(network, previous)

    def action(self, env: gymnasium.Env | gymnasium.vector.VectorEnv) -> np.ndarray:
        """The agent's next action in one of our environments, for your own loop: `env.step(agent.action(env))`.

        The agent decides from what the environment lets agents see. A rule with settings first tunes itself.

        Args:
            env: a single or a native vector environment, which has been reset.

        Raises:
            ValueError: if the agent cannot play this environment.
        """
        task = running_task(env)
        if task.latest_reset != self._prepared_for:
            self._prepared_for = task.latest_reset
            self.check_task(task)
            self.prepare(task)
        actions = self.choose(task)
        if any(self.chosen_powers):
            warn("the agent's own powers have no effect: an action holds modes alone; use compare_agents")
        return actions if isinstance(env, gymnasium.vector.VectorEnv) else actions[0]

    def task_caveats(self, task: Task) -> list[str]:
        """Why it may do poorly in this environment, which has been reset."""
        return [caveat] if (caveat := self.caveat(task.stack.network(0))) else []

    def reads_observations_of(self, task: Task) -> bool:
        """Whether all that it knows of this task comes through `observe`."""
        return False

    def carry_out(self, decision: Decision, seen: Network, truth: Network) -> Decision:
        """What a decision for the network as it was seen gives on the true one. The solver knows the true gains."""
        if isinstance(decision, Frame):
            slots = [Powers.of(slot, seen).on(truth, slot.modes) for slot in decision.slots]
            planned = frame_of(truth, slots, decision.shares)
            if self.sets_powers:
                return planned
            # Slots with the same modes differ only in their powers, so the plan's are one of the starts.
            solved = partial(solve_frame, truth, decision.modes, self.objective, decision.shares, self._solver)
            return max(solved(), solved(warm_start=planned), key=get_objective(self.objective).merit)
        if self.sets_powers:
            return Powers.of(decision, seen).on(truth, decision.modes)
        return solve(truth, decision.modes, self.objective, self._solver)

    def plays(self, task: Task) -> bool:
        """Whether the agent acts on this environment's own state, and leaves the solve to its step."""
        return False

    def choose(self, task: Task) -> np.ndarray:
        """The next action in each of the task's episodes."""
        modes, calls, seen, self.chosen_powers = [], 0, task.as_seen(self.estimates_gains), []
        for row in range(task.size):
            network, one_slot = seen.stack.network(row), task.slot_count == 1
            decision = self.act(network, task.solution(row) if one_slot else None)
            modes.append(_as_action(decision, task.slot_count))
            first = decision.slots[0] if isinstance(decision, Frame) else decision
            self.chosen_powers.append(Powers.of(first, network) if self.sets_powers else None)
            calls += self.solver_calls
        self.solver_calls = calls
        if (highest := np.max(modes)) >= task.choices:
            allowed = " or ".join(Mode(mode).name for mode in range(task.choices))
            raise ValueError(
                f"in this environment every AP must be {allowed}, but the agent chose {Mode(highest).name}"
            )
        return np.array(modes)

    def training_record(self) -> Json | None:
        """The configuration of the run that trained the agent, if it is one of ours."""
        return None

    def details(self) -> Json:
        """What else a comparison should store of the latest decision."""
        return {}

    @abstractmethod
    def _decide(self, network: Network, previous: Solution | None) -> Decision: ...

    def _refuse_beyond_the_paper(self, network: Network, instead: str, handled: tuple[str, ...] = ()) -> None:
        beyond = [name for name in network.extensions() if name not in handled]
        if not get_objective(self.objective).in_paper:
            beyond.append(f"objective {self.objective}")
        if beyond:
            raise Unsupported(f"this is the paper's algorithm, which has no {' and no '.join(beyond)}; use {instead}")

    def _solve(self, network: Network, modes: ArrayLike | str, warm_start: Solution | None = None) -> Solution:
        self.solver_calls += 1
        return solve(network, modes, self.objective, self._solver, warm_start=warm_start)

    def _solve_frame(self, network: Network, modes: ArrayLike, warm_start: Frame | None = None) -> Frame:
        self.solver_calls += 1
        return solve_frame(network, modes, self.objective, None, self._solver, warm_start=warm_start)


def _as_action(decision: Decision, slots: int) -> np.ndarray:
    """One slot's modes hold in every slot."""
    if not isinstance(decision, Frame):
        return np.tile(decision.modes, slots)
    if len(decision.shares) != slots or not np.allclose(decision.shares, 1 / slots):
        raise ValueError(
            f"an action here is {slots} equal slot{'s' * (slots > 1)}, but the agent chose the shares "
            f"{decision.shares.round(3).tolist()}; score it with compare_agents"
        )
    return decision.modes.ravel()
