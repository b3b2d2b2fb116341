"""Which APs are worth their power, by a queueing model. Arrays have a row per episode of NAFD-Traffic-v0."""

import math

import numpy as np

from nafd_env.tasks.traffic import TrafficTask
from nafd_optim.kernels.jit import entry, inner

_KNEE = 0.8


def sinr_shares(task: TrafficTask, backoff: float) -> np.ndarray:
    """[episode, AP, user]: about what an AP adds to the SINR of a user that it serves alone.

    Power has a price, so APs are taken to send at `backoff` of their most. A user's costs less, and falls less.
    """
    shares = []
    for row in range(task.size):
        network = task.stack.network(row)
        links, c = network.links(), network.constants[0]
        power = np.repeat([c["rho_d"] * backoff, c["rho_u"] * backoff**0.25], task.shape[1:])
        shares.append(power * links.gain / (power * links.leak + 1))
    return np.array(shares)


@inner
def _files_waiting(sinr: float, speed: float, rate: float, urgency: float) -> float:
    """ρ / (1 − ρ), continued by its tangent, for the files to come; and `urgency` per step of service."""
    steps = 1 / (speed * math.log2(1 + max(sinr, 0.0) + 1e-3))
    busy = min(rate * steps, _KNEE)
    return busy / (1 - busy) + (rate * steps - busy) / (1 - _KNEE) ** 2 + urgency * steps


@inner
def _of_ap(values: np.ndarray, ap: int) -> float:
    return values[ap] if ap >= 0 else 0.0


@entry
def improve_sets(
    chosen: np.ndarray,
    shares: np.ndarray,
    speed: np.ndarray,
    rate: np.ndarray,
    urgency: np.ndarray,
    rent: np.ndarray,
    swaps: bool,
    sinr: np.ndarray,
) -> None:
    """Add, drop or swap the AP that gains most, until none gains. `rent` is [episode, AP], in files waiting.

    `sinr` is room for a number per user.
    """
    _, aps, users = shares.shape
    for row in range(len(chosen)):
        while True:
            for j in range(users):
                sinr[j] = 0.0
                for m in range(aps):
                    if chosen[row, m]:
                        sinr[j] += shares[row, m, j]
            best, best_in, best_out = 0.0, -1, -1
            # -1 stands for no AP, so the first pair is the set as it is.
            for added in range(-1, aps):
                for dropped in range(-1, aps if swaps or added < 0 else 0):
                    if (added >= 0 and chosen[row, added]) or (dropped >= 0 and not chosen[row, dropped]):
                        continue
                    cost = _of_ap(rent[row], added) - _of_ap(rent[row], dropped)
                    for j in range(users):
                        change = shares[row, added, j] if added >= 0 else 0.0
                        change -= shares[row, dropped, j] if dropped >= 0 else 0.0
                        cost += _files_waiting(sinr[j] + change, speed[row], rate[row, j], urgency[row, j])
                    if added < 0 and dropped < 0:
                        best = cost - 1e-9 * (1 + cost)
                    elif cost < best:
                        best, best_in, best_out = cost, added, dropped
            if best_in < 0 and best_out < 0:
                break
            if best_in >= 0:
                chosen[row, best_in] = True
            if best_out >= 0:
                chosen[row, best_out] = False
