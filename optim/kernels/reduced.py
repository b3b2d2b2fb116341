"""The fixed-mode problem in scaled amplitudes, and its minorant. docs/solver.md derives both.

Transmitters are the DL APs, then the UL users. Users are those of positive weight, DL first. Arrays are
allocated once for the largest case; `Sizes` says how much of them is in use.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nafd_optim.kernels.formulas import SLEEP, receives, transmits
from nafd_optim.kernels.jit import inner
from nafd_optim.kernels.linalg import add_scaled, dot, fill, set_scaled
from nafd_optim.links import Links, ap_to_ap_gain, user_to_user_gain

FLOOR_PENALTY = 1e3
"""φ: the weight of a user's shortfall against its rate."""
FLOOR_MARGIN = 1e-5
"""In bit/s/Hz. Aiming this far above a floor lets feasibility be judged without any tolerance."""
LEAST_WEIGHT = 1e-9
"""Of the largest. Smaller ones would change no digit of the objective, and would stall the dual."""


class Sizes(NamedTuple):
    senders: int  # DL APs
    listeners: int  # UL APs
    dl: int
    ul: int


class Problem(NamedTuple):
    user: np.ndarray  # each user's index in the network
    weight: np.ndarray  # [user]: w
    sender_ap: np.ndarray  # AP index of each sender
    listener_ap: np.ndarray
    dl_signal: np.ndarray  # [k, sender]: √(ρd gain)
    ul_signal: np.ndarray  # [l, listener]: ρu gain
    dl_hears: np.ndarray  # [k, transmitter]: received power over noise at full power
    ap_hears: np.ndarray  # [listener, transmitter]: likewise
    watts: np.ndarray  # [transmitter]: drawn at full power
    floor_rate: np.ndarray  # [user]: log(1 + z0), or -inf without a floor
    floor_sinr: np.ndarray  # [user]: z0, or -1 without a floor


class Point(NamedTuple):
    dl: np.ndarray  # [k, sender]: p = √load θ
    ul: np.ndarray  # [l]: u = √ς
    power: np.ndarray  # [transmitter]: Σ_k p², or u²


class Reception(NamedTuple):
    """A point's SINRs, each written x²/y."""

    weight: np.ndarray  # [listener]: 1/D, the best LSFD weight
    ratio: np.ndarray  # [user]: r = x/y
    sinr: np.ndarray  # [user]
    ul_gain: np.ndarray  # [l]: SINR per unit of ς


class Minorant(NamedTuple):
    """SINR[j] ≥ z[j] = 2 Σ_t S[j,t] amplitude[j,t] − Σ_t W[j,t] P[t] − n[j]."""

    dl_signal: np.ndarray  # S, [k, sender]
    ul_signal: np.ndarray  # S, [l]
    interference: np.ndarray  # W, [user, transmitter]
    noise: np.ndarray  # n, [user]


@inner
def choose_users(preferences: np.ndarray, row: int, num_dl: int, problem: Problem) -> tuple[int, int, float]:
    """List the users of positive weight, with the largest weight 1. Return the DL and UL counts, and the price.

    `preferences` has a row per case: each user's weight, then the price per watt. With no rows, weights are 1.
    """
    users, given = len(problem.user), len(preferences) > 0
    dl = count = 0
    largest = 0.0
    for j in range(users):
        weight = preferences[row, j] if given else 1.0
        if weight > 0:
            problem.user[count], problem.weight[count] = j, weight
            largest = max(largest, weight)
            dl += j < num_dl
            count += 1
    for j in range(count):
        problem.weight[j] = max(problem.weight[j] / largest, LEAST_WEIGHT)
    return dl, count - dl, preferences[row, users] / largest if given and count else 0.0


@inner
def build_problem(
    gains: np.ndarray, c: Any, links: Links, modes: np.ndarray, num_dl: int, num_ul: int, problem: Problem
) -> Sizes:
    """For the users that `choose_users` listed."""
    aps, user = len(modes), problem.user
    senders = listeners = 0
    for m in range(aps):
        problem.sender_ap[senders] = m
        problem.listener_ap[listeners] = m
        senders += transmits(modes[m])
        listeners += receives(modes[m])
    for k in range(num_dl):
        for t in range(senders):
            problem.dl_signal[k, t] = math.sqrt(c.rho_d * links.gain[problem.sender_ap[t], user[k]])
            problem.dl_hears[k, t] = c.rho_d * links.leak[problem.sender_ap[t], user[k]]
        for q in range(num_ul):
            problem.dl_hears[k, senders + q] = c.rho_u * user_to_user_gain(
                gains, c, aps + user[k], aps + user[num_dl + q]
            )
    for r in range(listeners):
        m = problem.listener_ap[r]
        for t in range(senders):
            problem.ap_hears[r, t] = c.rho_d * ap_to_ap_gain(gains, c, m, problem.sender_ap[t])
        for q in range(num_ul):
            problem.ul_signal[q, r] = c.rho_u * links.gain[m, user[num_dl + q]]
            problem.ap_hears[r, senders + q] = c.rho_u * links.leak[m, user[num_dl + q]]
    for t in range(senders + num_ul):
        problem.watts[t] = c.ap_transmit_w if t < senders else c.ue_transmit_w
    for j in range(num_dl + num_ul):
        floor = c.min_se_dl if j < num_dl else c.min_se_ul
        # The cap is far beyond any SINR, and keeps an absurd floor from overflowing.
        rate = min((floor + FLOOR_MARGIN) * math.log(2.0) / c.prelog, 100.0)
        problem.floor_rate[j] = rate if floor > 0 else -math.inf
        problem.floor_sinr[j] = math.expm1(problem.floor_rate[j])
    return Sizes(senders, listeners, num_dl, num_ul)


@inner
def fixed_watts(c: Any, modes: np.ndarray, n: Sizes, num_dl: int, num_ul: int) -> float:
    """The part of the paper's P̃ that power control cannot change. Users of weight 0 draw theirs too."""
    watts = n.senders * (c.circuit_dl_w + c.backhaul_dl_w)
    watts += n.listeners * (c.circuit_ul_w + c.backhaul_ul_w + c.sis_w)
    watts += num_dl * c.ue_circuit_dl_w + num_ul * c.ue_circuit_ul_w
    for m in range(len(modes)):
        watts += c.sleep_w if modes[m] == SLEEP else 0.0
    return watts


@inner
def limit_power(point: Point, n: Sizes, scale: np.ndarray) -> None:
    """Scale down each transmitter that is above full power, and record the powers."""
    fill(point.power, 0.0, n.senders)
    for k in range(n.dl):
        for t in range(n.senders):
            point.power[t] += point.dl[k, t] ** 2
    for t in range(n.senders):
        scale[t] = 1 / math.sqrt(max(point.power[t], 1.0))
        point.power[t] = min(point.power[t], 1.0)
    for k in range(n.dl):
        for t in range(n.senders):
            point.dl[k, t] *= scale[t]
    for q in range(n.ul):
        point.ul[q] = min(point.ul[q], 1.0)
        point.power[n.senders + q] = point.ul[q] ** 2


@inner
def receive(problem: Problem, n: Sizes, point: Point, reception: Reception) -> None:
    """The SINRs at `point`, under the best LSFD weights."""
    transmitters = n.senders + n.ul
    for k in range(n.dl):
        signal = dot(problem.dl_signal[k], point.dl[k], n.senders)
        reception.ratio[k] = signal / (dot(problem.dl_hears[k], point.power, transmitters) + 1)
        reception.sinr[k] = signal * reception.ratio[k]
    for r in range(n.listeners):
        reception.weight[r] = 1 / (dot(problem.ap_hears[r], point.power, transmitters) + 1)
    for q in range(n.ul):
        reception.ul_gain[q] = dot(problem.ul_signal[q], reception.weight, n.listeners)
        reception.ratio[n.dl + q] = point.ul[q]
        reception.sinr[n.dl + q] = point.ul[q] ** 2 * reception.ul_gain[q]


@inner
def minorise(problem: Problem, n: Sizes, reception: Reception, bound: Minorant) -> None:
    """x²/y ≥ 2 r x − r² y, tight where `reception` was measured."""
    transmitters = n.senders + n.ul
    for k in range(n.dl):
        ratio = reception.ratio[k]
        set_scaled(bound.dl_signal[k], ratio, problem.dl_signal[k], n.senders)
        set_scaled(bound.interference[k], ratio**2, problem.dl_hears[k], transmitters)
        bound.noise[k] = ratio**2
    for q in range(n.ul):
        j = n.dl + q
        bound.ul_signal[q] = reception.ratio[j] * reception.ul_gain[q]
        fill(bound.interference[j], 0.0, transmitters)
        noise = 0.0
        for r in range(n.listeners):
            share = problem.ul_signal[q, r] * (reception.ratio[j] * reception.weight[r]) ** 2
            add_scaled(bound.interference[j], share, problem.ap_hears[r], transmitters)
            noise += share
        bound.noise[j] = noise
