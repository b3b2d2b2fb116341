"""A differentiable sketch of the radio model, in which each AP is DL with some probability.

Its step is the solver's own at fixed prices (docs/solver.md), so all powers follow from a few numbers per user.
Vectors are rows, (batch, 1, n). Stored policies depend on every line.
"""

from collections.abc import Mapping
from typing import NamedTuple

import torch

from nafd_agents.policy.features import NEPERS_PER_UNIT, Array

TINY = 1e-12


class Links(NamedTuple):
    """Powers received over the noise, at full power. Receivers are DL users, then APs; senders APs, then UL users."""

    dl_gain: Array  # (batch, M, Kd), through the beam
    ul_gain: Array  # (batch, M, Ku)
    coupling: Array  # (batch, receivers, senders), as interference
    floor: Array  # (batch, 1, K): the log(1 + SINR) that each user needs
    weight: Array  # (batch, 1, K), with a mean of 1


class Powers(NamedTuple):
    beam: Array  # by DL user: AP m sends it the amplitude beam × √gain / brake[m]
    ul: Array  # by UL user, of full power
    cost: Array  # by AP: the harm of its sending, per unit of power


class Reception(NamedTuple):
    sent: Array  # by sender, and for an AP if it is DL
    brake: Array  # by AP: its cost, or more where full power binds
    heard: Array  # by receiver: interference and noise
    reach: Array  # by user: a DL user's amplitude per unit of beam, or a UL user's SINR per unit of power
    sinr: Array


class Prices(NamedTuple):
    heard: Array  # by receiver: the harm of a unit of interference
    sent: Array  # by sender: the harm of a unit of power
    up: Array  # by AP: its worth in UL mode


def links_of(observation: Mapping[str, Array]) -> Links:
    """`nafd_optim.links`, from what the observation shows. Coherent pilot contamination is left out."""
    system, se = observation["system"], observation["se"]
    (batch, aps), num_ul = observation["modes"].shape, observation["ue_load"].shape[1]
    num_dl = se.shape[1] - num_ul

    def snr(key: str, rows: int, columns: int) -> Array:
        return torch.exp(NEPERS_PER_UNIT * observation[key].reshape(batch, rows, columns))

    dl, ul = snr("gain_dl", aps, num_dl), snr("gain_ul", aps, num_ul)
    pilot = torch.concatenate([dl * 10 ** system[:, 2, None, None], ul * 10 ** system[:, 3, None, None]], dim=2)
    rest = torch.ones_like(pilot)
    if "pilots" in observation:
        shares = 1 - abs(observation["pilots"][:, :, None] - observation["pilots"][:, None]).clip(0, 1)
        rest = rest + pilot @ (shares - torch.eye(se.shape[1], dtype=se.dtype, device=se.device))
    quality, error = pilot / (pilot + rest), rest / (pilot + rest)
    antennas, gains, leaks = 2 ** system[:, 0, None, None], [], []
    for level, users in ((dl, slice(num_dl)), (ul, slice(num_dl, None))):
        beams, leak = antennas, level
        if "zf_share" in observation and level.shape[2]:
            nulled, count = _nulled(level, observation["zf_share"][:, :, None], antennas)
            beams, leak = antennas - count, level * torch.where(nulled, error[..., users], 1)
        gain = beams * level * quality[..., users]
        if "beam_gain" in observation:
            gain, leak = (snr(key, aps, se.shape[1])[..., users] for key in ("beam_gain", "beam_leak"))
        gains.append(gain)
        leaks.append(leak)
    at_users = torch.concatenate([leaks[0].swapaxes(1, 2), snr("gain_du", num_dl, num_ul)], dim=2)
    at_aps = torch.concatenate([snr("gain_ap", aps, aps), leaks[1]], dim=2)

    by_direction = [observation["min_se"][:, way, None] + 0 * level[:, 0] for way, level in enumerate((dl, ul))]
    floor = observation["user_min_se"] if "user_min_se" in observation else torch.concatenate(by_direction, dim=1)
    weight = observation["weights"] if "weights" in observation else torch.ones_like(se)
    return Links(
        dl_gain=gains[0],
        ul_gain=gains[1],
        coupling=torch.concatenate([at_users, at_aps], dim=1),
        floor=(floor * (0.6931 / system[:, 1:2]))[:, None],
        weight=(weight / weight.mean(dim=1, keepdim=True))[:, None],
    )


def _nulled(level: Array, share: Array, antennas: Array) -> tuple[Array, Array]:
    """Which users each AP nulls, and how many."""
    ranked = level.sort(descending=True).values
    rank = torch.ones_like(ranked).cumsum(-1)
    within = (rank == 1) | (ranked.cumsum(-1) <= 1.0001 * share * level.sum(dim=2, keepdim=True))
    taken = within & (rank < antennas - 0.5) & (share > 0)
    weakest = torch.amin(torch.where(taken, ranked, 1e30), dim=2, keepdim=True)
    return level >= weakest, torch.amax(rank * taken, dim=2, keepdim=True)


def first_powers(links: Links) -> Powers:
    """As if every SINR were about 1, at low power."""
    (_, aps, num_dl), num_ul = links.dl_gain.shape, links.ul_gain.shape[2]
    low = 0.1 * torch.ones_like(links.coupling[:, :1])
    low[..., :aps] = 0.003
    price = 0.5 / (1 + low @ links.coupling.swapaxes(1, 2))
    price[..., num_dl:] *= num_ul / aps
    cost = price @ links.coupling + TINY
    return Powers(torch.sqrt(price[..., :num_dl] / 2), (0.5 / cost[..., aps:]).clip(0, 1), cost[..., :aps])


def receive(links: Links, powers: Powers, downlink: Array) -> Reception:
    """`downlink` is each AP's chance of DL mode."""
    num_dl = powers.beam.shape[2]
    wanted = torch.sqrt((powers.beam * powers.beam) @ links.dl_gain.swapaxes(1, 2) + TINY * TINY)
    brake = torch.maximum(powers.cost, wanted)
    load = (wanted / brake) ** 2
    heard = 1 + torch.concatenate([downlink * load, powers.ul], dim=2) @ links.coupling.swapaxes(1, 2)
    dl_reach = (downlink / brake) @ links.dl_gain
    ul_reach = ((1 - downlink) / heard[..., num_dl:]) @ links.ul_gain
    sinr = [(powers.beam * dl_reach) ** 2 / heard[..., :num_dl], powers.ul * ul_reach]
    return Reception(
        torch.concatenate([load, powers.ul], dim=2),
        brake,
        heard,
        torch.concatenate([dl_reach, ul_reach], dim=2) + TINY,
        torch.concatenate(sinr, dim=2) + TINY,
    )


def improve(links: Links, powers: Powers, now: Reception, downlink: Array, urgency: Array) -> tuple[Array, Prices]:
    """The factor by which each user's amplitude should grow, for the sum of `urgency` × rate, and the prices."""
    aps, num_dl = downlink.shape[2], powers.beam.shape[2]
    slope = urgency / (1 + now.sinr)
    worth = slope * now.sinr
    at_aps = now.heard[..., num_dl:]
    up = (slope[..., num_dl:] * powers.ul) @ links.ul_gain.swapaxes(1, 2) / at_aps
    price = torch.concatenate([worth[..., :num_dl], up * (1 - downlink)], dim=2) / now.heard
    cost = price @ links.coupling + TINY
    growth = slope * now.reach / torch.concatenate([now.heard[..., :num_dl], cost[..., aps:]], dim=2)
    return growth, Prices(price, cost, up)
