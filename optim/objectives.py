"""What power control can maximise. Everything that differs between objectives is in their definitions here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from nafd_optim.checks import check_choice
from nafd_optim.kernels import formulas
from nafd_optim.kernels.sca import Goal

if TYPE_CHECKING:
    from nafd_optim.solution import Solution


@dataclass(frozen=True)
class ConicForm:
    """The objective as the Clarabel back end and Algorithms 1 and 2 read it."""

    utility: Callable[[Any, Any, Any], Any]
    """Of (NumPy or CVXPY, the users' rates, their weights). Concave and increasing."""
    per_watt: bool
    """Whether it is divided by the power drawn."""
    mode_penalty: float
    """The paper's λ, in `Objective.unit_name`."""


@dataclass(frozen=True)
class Objective:
    name: str
    quantity: str
    """As an axis names it."""
    unit_name: str
    unit: float
    """Scores are divided by this in rewards and printed tables."""
    value: Callable[["Solution"], float]
    """Of a solution, whether or not it meets the floors."""
    column: int
    """Where the kernels' `totals` hold that value."""
    goal: Goal
    """The native kernel's setting."""
    conic: ConicForm

    def score(self, solution: "Solution") -> float:
        """The value if every floor is met, else 0."""
        return self.value(solution) if solution.feasible else 0.0

    def merit(self, solution: "Solution") -> float:
        """Orders solutions: feasible ones by score, and below them the others by total shortfall."""
        if solution.feasible:
            return self.value(solution)
        return -float(solution.shortfall_dl.sum() + solution.shortfall_ul.sum())


def _weighted_sum(xp: Any, rates: Any, weights: Any) -> Any:
    return weights @ rates


_DEFINITIONS = (
    Objective(
        name="se",
        quantity="sum SE",
        unit_name="bit/s/Hz",
        unit=1.0,
        value=lambda solution: solution.sum_se,
        column=formulas.SUM_SE,
        goal=Goal(per_watt=False),
        conic=ConicForm(_weighted_sum, per_watt=False, mode_penalty=1.0),
    ),
    Objective(
        name="ee",
        quantity="EE",
        unit_name="Mbit/J",
        unit=1e6,
        value=lambda solution: solution.ee,
        column=formulas.EE,
        goal=Goal(per_watt=True),
        conic=ConicForm(_weighted_sum, per_watt=True, mode_penalty=10.0),
    ),
)
OBJECTIVES = {objective.name: objective for objective in _DEFINITIONS}
if TYPE_CHECKING:
    ObjectiveName = str
else:
    ObjectiveName = Literal[tuple(OBJECTIVES)]


def get_objective(name: str) -> Objective:
    """Objects that may be pickled keep the name, and look the definition up."""
    if not (isinstance(name, str) and name in OBJECTIVES):
        check_choice("objective", name, OBJECTIVES)
    return OBJECTIVES[name]
