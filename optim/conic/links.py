"""A network's links in the scaled variables of docs/solver.md, derived apart from `nafd_optim.links` on purpose."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class Links:
    """Powers over noise at full transmit power, for every AP whatever its mode."""

    dl_signal: np.ndarray  # (M, Kd): √(N ρd γ)
    ul_signal: np.ndarray  # (M, Ku): N ρu γ
    ap_to_dl: np.ndarray  # (Kd, M)
    ul_to_dl: np.ndarray  # (Kd, Ku)
    ap_to_ap: np.ndarray  # (M, M)
    ul_to_ap: np.ndarray  # (M, Ku)
    floor: np.ndarray  # (Kd + Ku,): the SE floors, in nats
    c: Any  # the `CONSTANTS` record

    @classmethod
    def of(cls, gains: np.ndarray, c: Any, aps: int, num_dl: int) -> Self:
        first_ul = aps + num_dl
        beta = gains[:aps, aps:]
        gamma = c["rho_pilot"] * beta**2 / (c["rho_pilot"] * beta + 1)
        ap_to_ap = c["cross"] * gains[:aps, :aps]
        np.fill_diagonal(ap_to_ap, c["self_interference"])
        floor = np.where(np.arange(beta.shape[1]) < num_dl, c["min_se_dl"], c["min_se_ul"])
        return cls(
            dl_signal=np.sqrt(c["tx_antennas"] * c["rho_d"] * gamma[:, :num_dl]),
            ul_signal=c["rx_antennas"] * c["rho_u"] * gamma[:, num_dl:],
            ap_to_dl=c["rho_d"] * beta[:, :num_dl].T,
            ul_to_dl=c["cross"] * c["rho_u"] * gains[aps:first_ul, first_ul:],
            ap_to_ap=c["rho_d"] * ap_to_ap,
            ul_to_ap=c["rho_u"] * beta[:, num_dl:],
            floor=floor * np.log(2) / c["prelog"],
            c=c,
        )

    def heard_by_dl_users(self, ap_load: Any, ue_load: Any) -> Any:
        """The paper's Ω."""
        return self.ap_to_dl @ ap_load + self.ul_to_dl @ ue_load + 1

    def heard_by_aps(self, ap_load: Any, ue_load: Any) -> Any:
        """D."""
        return self.ap_to_ap @ ap_load + self.ul_to_ap @ ue_load + 1

    def fixed_watts(self, senders: Any, listeners: Any, sleepers: float = 0) -> Any:
        """The paper's P̃ at zero transmit power, from the numbers of APs in each mode."""
        c = self.c
        users = self.dl_signal.shape[1] * c["ue_circuit_dl_w"] + self.ul_signal.shape[1] * c["ue_circuit_ul_w"]
        sending = senders * (c["circuit_dl_w"] + c["backhaul_dl_w"])
        listening = listeners * (c["circuit_ul_w"] + c["backhaul_ul_w"] + c["sis_w"])
        return users + sending + listening + sleepers * c["sleep_w"]
