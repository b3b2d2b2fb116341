"""What the unrolled network reads: its inputs, each step's signs, and the edges. `policy/unrolled.py` explains them."""

import math

import numpy as np

from nafd_agents.policy.kernels.dense import clip, tanh
from nafd_agents.policy.kernels.packing import Seen
from nafd_agents.policy.kernels.radio import Links, Sketch
from nafd_optim.kernels.jit import apart
from nafd_optim.kernels.linalg import dot


@apart
def fill_inputs(seen: Seen, row: int, modes: np.ndarray, links: Links, ap: np.ndarray, user: np.ndarray) -> None:
    """The inputs of the network, and then those of the last solve."""
    antennas, solved = (seen.system[row, 0] - 2) / 2, 0.0
    zf = 1.0 if len(seen.zf_share) and seen.zf_share[row, 0] > 0 else 0.0
    for m in range(len(ap)):
        solved = max(solved, abs(modes[m]))
    for m in range(len(ap)):
        total = 0.0
        for j in range(len(user)):
            total += links.gain[j, m]
        ap[m, 0], ap[m, 1], ap[m, 2] = math.log1p(total) / 4 - 1, antennas, zf
        ap[m, 3], ap[m, 4], ap[m, 5] = modes[m], math.sqrt(seen.ap_load[row, m]), solved
    for j in range(len(user)):
        own, is_dl, floor, total = user[j], j < links.num_dl, links.floor[j], 0.0
        for m in range(len(ap)):
            total += links.gain[j, m]
        missed = solved * max(floor - seen.se[row, j] * (0.6931 / seen.system[row, 1]), 0.0)
        own[0], own[1], own[2] = 1.0 if is_dl else -1.0, math.log1p(4 * floor), clip(links.weight[j], 0.0, 4.0) - 1
        own[3], own[4], own[5] = math.log1p(total) / 4 - 1, antennas, zf
        own[6], own[7] = math.log1p(seen.se[row, j]), 0.0 if is_dl else math.sqrt(seen.ue_load[row, j - links.num_dl])
        own[8] = 3 * math.sqrt(missed / (floor + 1e-6))


@apart
def fill_signs(links: Links, s: Sketch, ap: np.ndarray, user: np.ndarray) -> None:
    """The first ten of each node. `fill_cover` gives the rest."""
    aps, num_dl = links.aps, links.num_dl
    for m in range(aps):
        own, down, up = ap[m], s.down[m] + 1e-3, s.up[m] + 1e-3
        own[0], own[1], own[2] = 2 * s.downlink[m] - 1, math.log(down) / 2 + 1, math.log(up) / 2 + 1
        own[3], own[4] = 2 * math.sqrt(math.sqrt(down)) - 1, 2 * math.sqrt(math.sqrt(up)) - 1
        own[5], own[6], own[7] = tanh(2 * s.lean[m]), s.lean[m] / 3, math.log(s.heard[num_dl + m]) / 4 - 1
        own[8], own[9] = math.log(s.sent[m] + 1e-7) / 4 + 1, math.log(1 + s.sent_price[m]) / 4 - 0.5
    for j in range(len(user)):
        own, rate, sender = user[j], math.log1p(s.sinr[j]), aps + j - num_dl
        own[0], own[1], own[2], own[3] = math.log(rate + 0.02), rate / 2 - 0.5, tanh(s.lack[j] / 2), tanh(2 * s.lack[j])
        own[4], own[5], own[6] = s.pressure[j] / 2, tanh(2 * s.pressure[j]), tanh(4 * s.growth[j])
        if j < num_dl:
            own[7], own[8], own[9] = math.log(s.heard[j]) / 4 - 1, math.log(s.power[j]) / 2 + 1, 1 / s.heard[j]
        else:
            own[7] = math.log1p(s.sent_price[sender]) / 4 - 0.5
            own[8], own[9] = math.log(s.sent[sender] + 1e-7) / 4 + 1, s.sent[sender]


@apart
def count_misses(links: Links, s: Sketch, unserved: np.ndarray) -> None:
    """Multiply each user's chance of having no AP by that in this slot."""
    for j in range(len(links.gain)):
        for m in range(links.aps):
            unserved[j] *= 1 - links.useful[j, m] * (s.downlink[m] if j < links.num_dl else 1 - s.downlink[m])


@apart
def fill_cover(links: Links, s: Sketch, unserved: np.ndarray, ap: np.ndarray, user: np.ndarray) -> None:
    for m in range(links.aps):
        ap[m, 10] = ap[m, 11] = ap[m, 12] = ap[m, 13] = 0.0
    for j in range(len(user)):
        way, served = 0 if j < links.num_dl else 1, 0.0
        for m in range(links.aps):
            serves = links.useful[j, m] * (s.downlink[m] if way == 0 else 1 - s.downlink[m])
            need = links.useful[j, m] * unserved[j] / (1 - serves)
            ap[m, 10 + way] = max(ap[m, 10 + way], 2 * need)
            ap[m, 12 + way] += need
            served += serves
        user[j, 10], user[j, 11] = 3 * unserved[j], math.log(served + 0.1)
    for m in range(links.aps):
        ap[m, 12], ap[m, 13] = math.sqrt(ap[m, 12]), math.sqrt(ap[m, 13])


@apart
def fill_edges(links: Links, s: Sketch, signal: np.ndarray, heard: np.ndarray, harm: np.ndarray) -> None:
    """[user, AP], [receiver, sender] and [sender, receiver]."""
    aps, num_dl, (receivers, senders) = links.aps, links.num_dl, links.coupling.shape
    for j in range(len(signal)):
        held_back = s.brake if j < num_dl else s.heard[num_dl:]
        for m in range(aps):
            signal[j, m] = links.gain[j, m] / (links.gain[j, m] + held_back[m] * s.reach[j])
    for t in range(senders):
        s.spare[t] = s.sent[t] * (0.1 + 0.9 * s.downlink[t] if t < aps else 1.0)
    for r in range(receivers):
        scale = 1 / (dot(links.coupling[r], s.spare, senders) + 1)
        for t in range(senders):
            heard[r, t] = links.coupling[r, t] * s.spare[t] * scale
    for t in range(senders):
        scale = 1 / s.sent_price[t]
        for r in range(receivers):
            harm[t, r] = links.coupling[r, t] * s.heard_price[r] * scale
