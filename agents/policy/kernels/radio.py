"""The sketch of the radio that `policy/radio.py` defines, and the step that `policy/unrolled.py` takes on it.

Receivers are the DL users, then the APs. Senders are the APs, then the UL users.
"""

import math
from typing import NamedTuple

import numpy as np

from nafd_agents.policy.features import NEPERS_PER_UNIT
from nafd_agents.policy.kernels.dense import clip, tanh
from nafd_agents.policy.kernels.packing import Seen
from nafd_optim.kernels.jit import apart, inner
from nafd_optim.kernels.linalg import add_rows, dot, fill

TINY = 1e-12


class Links(NamedTuple):
    aps: int
    num_dl: int
    num_ul: int
    gain: np.ndarray  # [user, AP], through the beam
    useful: np.ndarray  # [user, AP]
    coupling: np.ndarray  # [receiver, sender]
    floor: np.ndarray  # [user]
    needed: np.ndarray  # [user]: the log of the SINR at its floor
    weight: np.ndarray  # [user]


class Sketch(NamedTuple):
    """One slot's state, and what its latest step measured. Each vector has room for every node."""

    power: np.ndarray  # [user]: a DL user's beam, or a UL user's share of full power
    cost: np.ndarray  # [AP]
    odds: np.ndarray  # [AP]
    pressure: np.ndarray  # [user]
    downlink: np.ndarray  # [AP]
    sent: np.ndarray  # [sender]
    brake: np.ndarray  # [AP]
    heard: np.ndarray  # [receiver]
    reach: np.ndarray  # [user]
    sinr: np.ndarray  # [user]
    heard_price: np.ndarray  # [receiver]
    sent_price: np.ndarray  # [sender]
    up: np.ndarray  # [AP]
    down: np.ndarray  # [AP]
    lean: np.ndarray  # [AP]
    growth: np.ndarray  # [user]
    lack: np.ndarray  # [user]
    spare: np.ndarray


@inner
def sketch_in(v: np.ndarray) -> Sketch:
    return Sketch(
        v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], v[8],
        v[9], v[10], v[11], v[12], v[13], v[14], v[15], v[16], v[17],
    )  # fmt: skip


@inner
def _snr(level: float) -> float:
    return math.exp(np.float32(NEPERS_PER_UNIT) * level)


@apart
def fill_links(seen: Seen, row: int, links: Links, spare: np.ndarray) -> None:
    """`spare` has three rows to work in."""
    aps, num_dl, num_ul, users = links.aps, links.num_dl, links.num_ul, links.num_dl + links.num_ul
    for m in range(aps):
        for i in range(aps):
            links.coupling[num_dl + m, i] = _snr(seen.gain_ap[row, m * aps + i])
        _fill_beams(seen, row, m, links, spare)
    weights = 0.0
    for j in range(users):
        if j < num_dl:
            for q in range(num_ul):
                links.coupling[j, aps + q] = _snr(seen.gain_du[row, j * num_ul + q])
        floor = seen.user_min_se[row, j] if len(seen.user_min_se) else seen.min_se[row, 0 if j < num_dl else 1]
        links.floor[j] = floor * (0.6931 / seen.system[row, 1])
        links.needed[j] = math.log(math.expm1(clip(links.floor[j], 0.0, 20.0)) + 1e-9)
        links.weight[j] = seen.weights[row, j] if len(seen.weights) else 1.0
        weights += links.weight[j]
    for j in range(users):
        links.weight[j] /= weights / users
        scale, most = 1 / 3 if j < num_dl else 1.0, 0.0
        for m in range(aps):
            most = max(most, scale * links.gain[j, m])
        has_floor = 0.97 * tanh(10 * links.floor[j])
        for m in range(aps):
            links.useful[j, m] = has_floor * scale * links.gain[j, m] / (scale * links.gain[j, m] + 0.02 * most + 1)


@inner
def _fill_beams(seen: Seen, row: int, m: int, links: Links, spare: np.ndarray) -> None:
    """One AP's gain and leak to each user."""
    num_dl, num_ul, users = links.num_dl, links.num_ul, links.num_dl + links.num_ul
    level, pilot, antennas = spare[0], spare[1], 2.0 ** seen.system[row, 0]
    dl_pilot, ul_pilot = 10.0 ** seen.system[row, 2], 10.0 ** seen.system[row, 3]
    for j in range(users):
        level[j] = _snr(seen.gain_dl[row, m * num_dl + j] if j < num_dl else seen.gain_ul[row, m * num_ul + j - num_dl])
        pilot[j] = level[j] * (dl_pilot if j < num_dl else ul_pilot)
    zf_share = seen.zf_share[row, 0] if len(seen.zf_share) else 0.0
    for way in range(2):
        first, last = (0, num_dl) if way == 0 else (num_dl, users)
        count, weakest = _nulled(level[first:last], zf_share, antennas, spare[2])
        for j in range(first, last):
            rest = 1.0
            for i in range(users if len(seen.pilots) else 0):
                rest += 0.0 if i == j else pilot[i] * max(1 - abs(seen.pilots[row, i] - seen.pilots[row, j]), 0.0)
            gain = (antennas - count) * level[j] * pilot[j] / (pilot[j] + rest)
            leak = level[j] * (rest / (pilot[j] + rest) if level[j] >= weakest else 1.0)
            if len(seen.beam_gain):
                gain, leak = _snr(seen.beam_gain[row, m * users + j]), _snr(seen.beam_leak[row, m * users + j])
            links.gain[j, m] = gain
            if way == 0:
                links.coupling[j, m] = leak
            else:
                links.coupling[num_dl + m, links.aps + j - num_dl] = leak


@apart
def _nulled(level: np.ndarray, share: float, antennas: float, waiting: np.ndarray) -> tuple[int, float]:
    """How many users an AP nulls, and the level of the weakest of them."""
    total, taken, weakest, count = 0.0, 0.0, 1e30, 0
    for j in range(len(level)):
        waiting[j] = level[j]
        total += level[j]
    while share > 0 and count < len(level) and count + 1 < antennas - 0.5:
        strongest = 0
        for j in range(len(level)):
            strongest = j if waiting[j] > waiting[strongest] else strongest
        taken += level[strongest]
        if count > 0 and taken > 1.0001 * share * total:
            break
        waiting[strongest], weakest, count = -1.0, level[strongest], count + 1
    return count, weakest


@apart
def _listen(links: Links, s: Sketch) -> None:
    """What each receiver hears of the powers in `s.spare`."""
    for r in range(len(links.coupling)):
        s.heard[r] = 1 + dot(links.coupling[r], s.spare, links.aps + links.num_ul)


@apart
def _price_senders(links: Links, s: Sketch) -> None:
    receivers, senders = links.coupling.shape
    fill(s.sent_price, TINY, senders)
    add_rows(s.sent_price, s.heard_price, links.coupling, receivers, senders)


@apart
def begin(links: Links, s: Sketch, odds: float) -> None:
    aps, num_dl, num_ul = links.aps, links.num_dl, links.num_ul
    fill(s.spare, 0.1, aps + num_ul)
    fill(s.spare, 0.003, aps)
    _listen(links, s)
    for r in range(num_dl + aps):
        s.heard_price[r] = 0.5 / s.heard[r] * (1.0 if r < num_dl else num_ul / aps)
    _price_senders(links, s)
    for j in range(num_dl + num_ul):
        s.power[j] = math.sqrt(s.heard_price[j] / 2) if j < num_dl else min(0.5 / s.sent_price[aps + j - num_dl], 1.0)
        s.pressure[j] = 0.0
    for m in range(aps):
        s.cost[m], s.odds[m] = s.sent_price[m], odds


@apart
def receive(links: Links, s: Sketch) -> None:
    aps, num_dl, users = links.aps, links.num_dl, links.num_dl + links.num_ul
    fill(s.brake, TINY * TINY, aps)
    for k in range(num_dl):
        s.spare[k] = s.power[k] ** 2
    add_rows(s.brake, s.spare, links.gain, num_dl, aps)
    for m in range(aps):
        wanted = math.sqrt(s.brake[m])
        s.downlink[m], s.brake[m] = 1 / (1 + math.exp(-s.odds[m])), max(s.cost[m], wanted)
        s.sent[m] = (wanted / s.brake[m]) ** 2
        s.spare[m] = s.downlink[m] * s.sent[m]
    for q in range(links.num_ul):
        s.sent[aps + q] = s.spare[aps + q] = s.power[num_dl + q]
    _listen(links, s)
    for j in range(users):
        if j == 0 or j == num_dl:
            for m in range(aps):
                s.spare[m] = s.downlink[m] / s.brake[m] if j < num_dl else (1 - s.downlink[m]) / s.heard[num_dl + m]
        reach = dot(s.spare, links.gain[j], aps)
        s.reach[j] = reach + TINY
        s.sinr[j] = ((s.power[j] * reach) ** 2 / s.heard[j] if j < num_dl else s.power[j] * reach) + TINY


@apart
def improve(links: Links, s: Sketch, sizes: np.ndarray) -> None:
    """Press for the users whose `lack` is above 0, and move the powers and the odds. `sizes` are logarithms."""
    aps, num_dl, users, slope = links.aps, links.num_dl, links.num_dl + links.num_ul, s.growth
    for j in range(users):
        s.pressure[j] = clip(s.pressure[j] + 0.25 * math.exp(sizes[0]) * tanh(s.lack[j]), 0.0, 6.0)
        slope[j] = (links.weight[j] + math.expm1(s.pressure[j])) / (1 + s.sinr[j])
        s.spare[j] = slope[j] * s.power[j]
    fill(s.up, 0.0, aps)
    add_rows(s.up, s.spare[num_dl:], links.gain[num_dl:], links.num_ul, aps)
    for k in range(num_dl):
        s.heard_price[k] = slope[k] * s.sinr[k] / s.heard[k]
    for m in range(aps):
        s.up[m] /= s.heard[num_dl + m]
        s.heard_price[num_dl + m] = s.up[m] * (1 - s.downlink[m]) / s.heard[num_dl + m]
    _price_senders(links, s)
    for j in range(users):
        factor = slope[j] * s.reach[j] / (s.heard[j] if j < num_dl else s.sent_price[aps + j - num_dl])
        s.growth[j] = 1.5 * tanh(math.log(factor + TINY) / 1.5)
        grow(s, j, num_dl, math.exp(sizes[1]) * s.growth[j])
    pull, kept = 0.5 * math.exp(sizes[2]), math.exp(sizes[3])
    for m in range(aps):
        s.down[m] = s.sent[m] * (2 * s.brake[m] - s.cost[m])
        ratio = (s.down[m] + 1e-5) / (s.up[m] + 1e-5)
        s.cost[m], s.lean[m] = s.sent_price[m], math.log(ratio)
        s.odds[m] = clip(kept * s.odds[m] + pull * (ratio - 1) / (ratio + 1), -9.0, 9.0)


@inner
def grow(s: Sketch, user: int, num_dl: int, growth: float) -> None:
    is_dl = user < num_dl
    s.power[user] = clip(s.power[user] * math.exp(growth if is_dl else 2 * growth), 1e-9, 1e4 if is_dl else 1.0)
