"""What `solve_frame` returns."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from nafd_optim.objectives import get_objective
from nafd_optim.solution import Power, Solution


@dataclass(frozen=True, eq=False)
class Frame:
    """Slots that repeat, and what they give on average.

    Every rate and power below is a mean over the frame, and the SE floors hold on those means. A field that
    `Solution` also has means the same here.

    Attributes:
        slots: a `Solution` for each slot, as `evaluate` gives it. A slot alone need not meet any floor.
        shares: (slots,), each slot's share of the time. They sum to 1.
        modes: (slots, M), values of `Mode`.
        se_dl, se_ul: each user's SE in bit/s/Hz, less any guard time.
        shortfall_dl, shortfall_ul: how far each user is below its floor; 0 if it is met.
        sum_se: in bit/s/Hz.
        ee, ee_full_backhaul: the mean rate over the mean power, in bit/J.
        power: the mean power drawn, in W, item by item.
        feasible: whether every user meets its floor.
        iterations, converged: of the solver.
        weighted_se, weighted_ee, least_se, geometric_se: the values of the four objectives.
    """

    slots: tuple[Solution, ...]
    shares: np.ndarray
    modes: np.ndarray
    se_dl: np.ndarray
    se_ul: np.ndarray
    shortfall_dl: np.ndarray
    shortfall_ul: np.ndarray
    sum_se: float
    ee: float
    ee_full_backhaul: float
    power: Power
    feasible: bool
    iterations: int
    converged: bool
    weighted_se: float
    weighted_ee: float
    least_se: float
    geometric_se: float

    def score(self, objective: str = "se") -> float:
        """The objective's value, such as the sum SE or the EE, if every floor is met, else 0."""
        return get_objective(objective).score(self)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain Python values, ready for JSON."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values |= {"power": self.power._asdict(), "slots": [slot.to_dict() for slot in self.slots]}
        return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in values.items()}


Decision = Solution | Frame
"""What an agent returns."""


def padded_slots(frame: Frame, count: int) -> tuple[list[Solution], np.ndarray]:
    """`count` slots and their shares. A shorter frame repeats its last slot, with a share of 0."""
    if (spare := count - len(frame.slots)) < 0:
        raise ValueError(f"the frame has {len(frame.slots)} slots, but there is room for {count}")
    return [*frame.slots, *frame.slots[-1:] * spare], np.pad(frame.shares, (0, spare))
