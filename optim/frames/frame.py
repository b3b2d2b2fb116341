"""What `solve_frame` returns."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from nafd_optim.objectives import get_objective
from nafd_optim.solution import Power, Solution


@dataclass(frozen=True, eq=False)
class Frame:
    """Time slots that repeat, each with its own modes and powers, and what they give on average.

    `solve_frame` returns it. Every rate and power below is a mean over the frame. Each user's minimum spectral
    efficiency (SE), which is called its floor, applies to that mean. There are `M` access points (APs), `Kd` downlink
    (DL) users and `Ku` uplink (UL) users.

    Attributes:
        slots: A `Solution` for each slot, as `evaluate` gives it. A slot alone does not have to meet any floor.
        shares: Each slot's share of the time, shape `(slots,)`. The shares sum to 1.
        modes: The `Mode` of each AP in each slot, as integers, shape `(slots, M)`.
        se_dl: The SE of each DL user in bit/s/Hz, shape `(Kd,)`. Any guard time is already taken off.
        se_ul: The SE of each UL user in bit/s/Hz, shape `(Ku,)`. Any guard time is already taken off.
        shortfall_dl: How far each DL user is below its floor in bit/s/Hz, shape `(Kd,)`. It is 0 if the floor is met.
        shortfall_ul: How far each UL user is below its floor in bit/s/Hz, shape `(Ku,)`. It is 0 if the floor is met.
        sum_se: The sum of all users' SEs, in bit/s/Hz.
        ee: The energy efficiency in bit/J, from the mean rate and the mean power.
        ee_full_backhaul: The energy efficiency in bit/J, when every awake AP's backhaul carries all the traffic.
        power: The mean power that is drawn, in W. `power.total` is the sum, and its other fields are the items.
        feasible: Whether every user meets its floor.
        iterations: The number of iterations that the solver took.
        converged: False if the solver stopped before it met its tolerance.
        weighted_se: The sum of each user's weight times its SE, in bit/s/Hz.
        weighted_ee: The energy efficiency of that weighted sum, in bit/J.
        least_se: The smallest ratio of a user's SE to its weight, in bit/s/Hz. Users of weight 0 are left out.
        geometric_se: The weighted geometric mean of the users' SEs, in bit/s/Hz.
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
        """Give the figure to report: the objective's value if every user meets its floor, and otherwise 0.

        Args:
            objective: `"se"`, `"ee"`, `"max-min"` or `"fair"`, as in `Solution.score`.

        Returns:
            The score, in bit/J for `"ee"` and otherwise in bit/s/Hz.

        Raises:
            ValueError: If the objective is unknown.
        """
        return get_objective(objective).score(self)

    def to_dict(self) -> dict[str, Any]:
        """Convert the frame to plain Python values, which `json.dumps` can write.

        Returns:
            A dict with an entry for each field. Arrays are lists, and `slots` is a list of each slot's own dict.
        """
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
