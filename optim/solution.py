"""What the solver and the formulas return."""

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from nafd_optim.objectives import get_objective


class SolverError(RuntimeError):
    """The solver broke down numerically, so it is not known whether every user can reach its minimum rate.

    A problem that is only infeasible does not raise this error. It gives a `Solution` with `feasible=False`.
    """


class Power(NamedTuple):
    """The power that the whole network draws, item by item. Every item is in W.

    Attributes:
        ap_transmit: The power that the amplifiers of the access points (APs) draw.
        ue_transmit: The power that the amplifiers of the uplink users draw.
        ap_circuit: The circuit power of the APs.
        ue_circuit: The circuit power of the users.
        backhaul_fixed: The part of the backhaul power that does not depend on the traffic.
        backhaul_traffic: The backhaul power for traffic, when each AP carries the traffic of its own direction.
        sis: The power for self-interference suppression. It is 0 except in full duplex.
        sleep: The power that the sleeping APs draw.
        total: The sum of all the items above.
        backhaul_traffic_full: The paper's upper bound on `backhaul_traffic`, in which every awake AP carries all the
            traffic.
        total_full_backhaul: The total with `backhaul_traffic_full` in place of `backhaul_traffic`.
    """

    ap_transmit: float
    ue_transmit: float
    ap_circuit: float
    ue_circuit: float
    backhaul_fixed: float
    backhaul_traffic: float
    sis: float
    sleep: float
    total: float
    backhaul_traffic_full: float
    total_full_backhaul: float


@dataclass(frozen=True, eq=False)
class Solution:
    """The modes and powers of one network, with the rates and the power consumption that they give.

    `solve` and `evaluate` return it. There are `M` access points (APs), `Kd` downlink (DL) users and `Ku` uplink (UL)
    users. SE is spectral efficiency, and EE is energy efficiency. A user's floor is its minimum SE.

    Attributes:
        modes: The `Mode` of each AP, as integers, shape `(M,)`.
        theta: The paper's DL power-control coefficients θ, shape `(M, Kd)`.
        varsigma: The power of each UL user as a share of its maximum, from 0 to 1, shape `(Ku,)`.
        alpha: The large-scale fading decoding (LSFD) weights, shape `(M, Ku)`. They can be complex, but only when users
            share pilots in a network with correlation, lines of sight, clusters or MMSE processing.
        ap_load: The power that each AP radiates as a share of its maximum, from 0 to 1, shape `(M,)`.
        se_dl: The SE of each DL user in bit/s/Hz, shape `(Kd,)`.
        se_ul: The SE of each UL user in bit/s/Hz, shape `(Ku,)`.
        shortfall_dl: How far each DL user is below its floor in bit/s/Hz, shape `(Kd,)`. It is 0 if the floor is met.
        shortfall_ul: How far each UL user is below its floor in bit/s/Hz, shape `(Ku,)`. It is 0 if the floor is met.
        sum_se: The sum of all users' SEs, in bit/s/Hz. It is never weighted.
        ee: The EE in bit/J, when each AP's backhaul carries the traffic of its own direction. It is never weighted.
        ee_full_backhaul: The EE in bit/J, when every awake AP's backhaul carries all the traffic. This lower bound on
            `ee` is what the objective `"ee"` maximises, as in the paper.
        power: The power that is drawn, in W. `power.total` is the sum, and its other fields are the items.
        feasible: Whether every user meets its floor.
        iterations: The number of iterations that the solver took.
        converged: False if the solver stopped before it met its tolerance.
        weighted_se: The sum of each user's weight times its SE, in bit/s/Hz. Without weights, it equals `sum_se`.
        weighted_ee: The EE of that weighted sum, in bit/J. Without weights, it equals `ee`.
        least_se: The smallest ratio of a user's SE to its weight, in bit/s/Hz. Users of weight 0 are left out.
        geometric_se: The weighted geometric mean of the users' SEs, in bit/s/Hz.
    """

    modes: np.ndarray
    theta: np.ndarray
    varsigma: np.ndarray
    alpha: np.ndarray
    ap_load: np.ndarray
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
    weighted_se: float = math.nan
    weighted_ee: float = math.nan
    least_se: float = math.nan
    geometric_se: float = math.nan

    def __post_init__(self) -> None:
        if math.isnan(self.weighted_se):  # built by hand, without the fields that weights bring
            se = np.concatenate([self.se_dl, self.se_ul])
            unweighted = (self.sum_se, self.ee, float(se.min()), float(np.prod(se ** (1 / len(se)))))
            for field, value in zip(fields(self)[-4:], unweighted, strict=True):
                object.__setattr__(self, field.name, value)

    def score(self, objective: str = "se") -> float:
        """Give the figure to report: the objective's value if every user meets its floor, and otherwise 0.

        Args:
            objective: `"se"` gives `weighted_se`, `"ee"` gives `weighted_ee`, `"max-min"` gives `least_se`, and
                `"fair"` gives `geometric_se`.

        Returns:
            The score, in bit/J for `"ee"` and otherwise in bit/s/Hz.

        Raises:
            ValueError: If the objective is unknown.
        """
        return get_objective(objective).score(self)

    def to_dict(self) -> dict[str, Any]:
        """Convert the solution to plain Python values, which `json.dumps` can write.

        Returns:
            A dict with an entry for each field, in which arrays are lists. A complex `alpha` is split into its real
                part, `alpha`, and its imaginary part, `alpha_imag`.
        """
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values["power"] = self.power._asdict()
        if np.iscomplexobj(self.alpha):
            values |= {"alpha": self.alpha.real, "alpha_imag": self.alpha.imag}
        return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in values.items()}
