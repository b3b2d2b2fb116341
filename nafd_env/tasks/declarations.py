"""What training, imitation and comparison know of an environment before they make one."""

from collections.abc import Sequence
from typing import Any, ClassVar

from gymnasium import spaces

from nafd_optim.objectives import get_objective


class Declarations:
    """Each `Task` overrides those that differ."""

    choices: ClassVar[int] = 2
    """How many modes an AP may take: 2 for UL and DL, 3 with sleep."""
    default_scenario: ClassVar[str] = "paper"
    default_objective: ClassVar[str] = "se"
    starts_solved: ClassVar[bool] = False
    """Whether an episode starts under an assignment, rather than with none."""
    fixed_length: ClassVar[bool] = True
    """Whether every episode lasts `horizon` steps."""
    scored_by_return: ClassVar[bool] = True
    """If not, the score is the objective's, of the last assignment, and agents decide from the network alone."""
    score_name: ClassVar[str] = "return"
    """What tables call the return."""
    reported: ClassVar[tuple[str, ...]] = ()
    """Further keys of `info`, whose means per step a comparison stores."""
    baselines: ClassVar[tuple[str, ...]] = ("random", "strongest", "local-search")
    """Agents that training reports. A policy is measured against the last."""
    line_up: ClassVar[tuple[str, ...] | None] = None
    """The agents that nafd-compare runs by default. None: `baselines`."""
    against: ClassVar[str] = "strongest"
    """The agent of a comparison's paired differences, if it is listed."""
    teacher: ClassVar[str | None] = None
    """The agent that imitation copies. None: the last baseline."""
    networks_per_episode: ClassVar[int] = 1
    """How many of training's validation and test networks one episode counts as."""
    has_floors: ClassVar[bool] = True
    """Whether the users' SE floors apply, and so whether feasibility is worth reporting."""
    mixed_sizes: ClassVar[tuple[dict[str, Any], ...]] = ()
    """If given, `--scenario mixed` draws one of these overrides of `default_scenario` for each batch of episodes."""
    recipe: ClassVar[dict[str, Any]] = {}
    """nafd-train's defaults for this environment, where they differ."""
    practice: ClassVar[dict[str, Any]] = {}
    """Default options of the episodes that a policy trains on, but is not scored on."""

    @classmethod
    def check_arguments(cls, arguments: dict[str, Any]) -> None:
        """Refuse any of a caller's arguments that every environment takes, but that has no meaning in this one."""

    @classmethod
    def measure(cls, objective: str) -> tuple[str, float]:
        """What tables call the score, and what they divide it by."""
        goal = get_objective(objective)
        return (cls.score_name, 1.0) if cls.scored_by_return else (f"score ({goal.unit_name})", goal.unit)

    @classmethod
    def actions_for(cls, aps: int) -> spaces.Space[Any]:
        return spaces.MultiBinary(aps) if cls.choices == 2 else spaces.MultiDiscrete([cls.choices] * aps)

    @classmethod
    def columns(cls, episodes: Sequence[dict[str, Any]]) -> dict[str, float]:
        """Further columns of a comparison's table, by heading, from an agent's `episode_figures`."""
        return {}
