"""What can be known of an environment before one is made."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

from gymnasium import spaces

from nafd_env.ignored import FULL_DUPLEX_KEYS, Reasons, because
from nafd_env.tasks.legacy import ReleasedDefaults
from nafd_optim.objectives import get_objective

T = TypeVar("T")


class Declarations(ReleasedDefaults):
    """The class attributes and class methods that a `Task` may override. `Task` describes the attributes."""

    choices: ClassVar[int] = 2
    default_scenario: ClassVar[str] = "paper"
    default_objective: ClassVar[str] = "se"
    starts_solved: ClassVar[bool] = False
    fixed_length: ClassVar[bool] = True
    scored_by_return: ClassVar[bool] = True
    score_name: ClassVar[str] = "return"
    reported: ClassVar[tuple[str, ...]] = ()
    has_floors: ClassVar[bool] = True
    problem_options: ClassVar[tuple[str, ...]] = ("gain_error_db",)
    """Not public. Those of its options that also matter to an agent which decides from the network alone."""

    @classmethod
    def check_arguments(cls, arguments: dict[str, Any]) -> None:
        """Not public. Refuse arguments that every environment takes, but that have no meaning in this one."""

    @classmethod
    def idle_parameters(cls) -> Reasons:
        """Not public. The system parameters that no action of this environment can use, each with the reason."""
        unused = because("it is for full duplex, which is the agent fd", *FULL_DUPLEX_KEYS)
        unused |= because("it is for frames and half duplex", "guard_share")
        return unused | because("no AP sleeps here", "sleep_power_w", when=cls.choices == 2)

    @classmethod
    def measure(cls, objective: str) -> tuple[str, float]:
        """Not public. What tables call the score, and what they divide it by."""
        goal = get_objective(objective)
        return (cls.score_name, 1.0) if cls.scored_by_return else (f"score ({goal.unit_name})", goal.unit)

    @classmethod
    def actions_for(cls, aps: int) -> spaces.Space[Any]:
        """Not public. The action space for this number of APs."""
        return spaces.MultiBinary(aps) if cls.choices == 2 else spaces.MultiDiscrete([cls.choices] * aps)

    @classmethod
    def columns(cls, episodes: Sequence[dict[str, Any]]) -> dict[str, float]:
        """Not public. Further columns of a comparison's table, from one agent's `episode_figures`."""
        return {}


def entry_for(task: type, table: Mapping[type, T]) -> T:
    """The dataclass that `table` has for the task or its nearest base, with the fields that subclasses declare."""
    depth, nearest = next((depth, kind) for depth, kind in enumerate(task.__mro__) if kind in table)
    entry: Any = table[nearest]
    declared = {name: value for kind in reversed(task.__mro__[:depth]) for name, value in vars(kind).items()}
    return replace(entry, **{name: declared[name] for name in vars(entry) if name in declared})
