"""The link model: from large-scale gains to the coefficients that the kernels and the rules read.

Channel estimation, precoding and combining live here alone. With P[m] = Σ_k load[m,k] θ[m,k]²,

    DL SINR[k] = ρd (Σ_m √(gain[m,k] load[m,k]) θ[m,k])² / (ρd Σ_m leak[m,k] P[m] + user-to-user + 1)
    UL SINR[l] = ρu ς[l] (Σ_m α[m,l] gain[m,l])² / Σ_m α[m,l]² gain[m,l] D[m]
    D[m]       = ρu Σ_l leak[m,l] ς[l] + AP-to-AP + 1

`conic/links.py` derives its own from the gains, so that the reference stays an independent check.
`gains` is a matrix over all nodes, ordered APs, DL users, UL users. `c` is a `CONSTANTS` record.
"""

from typing import Any, NamedTuple

import numpy as np

from nafd_optim.kernels.jit import entry, strict


class Links(NamedTuple):
    """Each is [AP, user], with DL users first, and holds whatever the AP's mode."""

    variance: np.ndarray  # γ, of the channel estimate
    gain: np.ndarray  # coherent: power received through the beam, per unit sent
    leak: np.ndarray  # non-coherent: power received as interference, per unit sent
    load: np.ndarray  # the AP's share of full power, per θ²


@strict
def fill_links(gains: np.ndarray, c: Any, num_dl: int, links: Links) -> None:
    """MMSE estimates from orthogonal pilots, γ = τt ρt β² / (τt ρt β + 1), and maximum-ratio processing."""
    aps, users = links.gain.shape
    rho_pilot, sending, receiving = c.rho_pilot, c.tx_antennas, c.rx_antennas
    for m in range(aps):
        for j in range(users):
            beta = gains[m, aps + j]
            pilot_snr = rho_pilot * beta
            variance = beta * (pilot_snr / (pilot_snr + 1))
            links.variance[m, j] = variance
            links.gain[m, j] = (sending if j < num_dl else receiving) * variance
            links.leak[m, j] = beta
            links.load[m, j] = sending * variance


@strict
def ap_to_ap_gain(gains: np.ndarray, c: Any, receiver: int, transmitter: int) -> float:
    return c.self_interference if receiver == transmitter else c.cross * gains[receiver, transmitter]


@strict
def user_to_user_gain(gains: np.ndarray, c: Any, receiver: int, transmitter: int) -> float:
    """The arguments count nodes, as `gains` does."""
    return c.cross * gains[receiver, transmitter]


@entry
def allocate_links(aps: int, users: int) -> Links:
    room = np.empty((4, aps, users))
    return Links(room[0], room[1], room[2], room[3])


@entry
def links_of(gains: np.ndarray, constants: np.ndarray, aps: int, num_dl: int) -> Links:
    """Of the first network in `gains` and `constants`."""
    links = allocate_links(aps, gains.shape[1] - aps)
    fill_links(gains[0], constants[0], num_dl, links)
    return links
