"""A relaxation without the leak: a fraction of a mode earns only that fraction of the signal power.

DL user k receives Σ_m √(a load) dl_signal, and UL user l has SINR ς Σ_m b ul_signal / D[m]. At binary
modes both are the model's. LSFD weights take their closed form, √b / D, at each iteration.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from nafd_optim.conic.clarabel import divide
from nafd_optim.conic.relaxed import Relaxation, below_geometric_mean, columns


class TightRelaxation(Relaxation):
    accuracy = 1e-7

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        (aps, num_dl), num_ul = self.load.shape, len(self.ue_load)
        users = num_dl + num_ul
        self._load, amplitude = cp.Variable((aps, num_dl)), cp.Variable((aps, users))
        self._signal = cp.Parameter((aps, users))
        self._interference, self._noise = cp.Parameter((users, aps + num_ul)), cp.Parameter(users)
        mode = cp.hstack([columns(self._a, num_dl), columns(1 - self._a, num_ul)])
        power = cp.hstack([self._load, columns(self._ue_load, aps).T])
        self._compiled = self._problem(
            [
                below_geometric_mean(amplitude, mode, power),
                self._ap_load == cp.sum(self._load, axis=1),
                self._ap_load <= self._a,
                self.bound.x == cp.sum(cp.multiply(self._signal, amplitude), axis=0),
                self.bound.y == self._interference @ cp.hstack([self._ap_load, self._ue_load]) + self._noise,
            ]
        )

    def _alpha(self) -> np.ndarray:
        return np.sqrt(1 - self.a) / self.links.heard_by_aps(self.load.sum(axis=1), self.ue_load)

    def fractions(self) -> tuple[np.ndarray, np.ndarray]:
        links = self.links
        dl = (links.dl_signal * np.sqrt(self.a[:, None] * self.load)).sum(axis=0)
        ul = (self._alpha() * np.sqrt(1 - self.a)) @ links.ul_signal
        heard = links.heard_by_dl_users(self.load.sum(axis=1), self.ue_load)
        return np.concatenate([dl, np.sqrt(self.ue_load) * ul]), np.concatenate([heard, ul])

    def _convexify(self, x: np.ndarray, y: np.ndarray) -> cp.Problem:
        links, alpha = self.links, self._alpha()
        weight = links.ul_signal.T * alpha**2
        hears = np.block([[links.ap_to_dl, links.ul_to_dl], [weight @ links.ap_to_ap, weight @ links.ul_to_ap]])
        self._signal.value = divide(np.hstack([links.dl_signal, alpha[:, None] * links.ul_signal]), x)
        self._interference.value = divide(hears, y[:, None])
        self._noise.value = divide(np.concatenate([np.ones(self.load.shape[1]), weight.sum(axis=1)]), y)
        return self._compiled

    def _read(self) -> None:
        self.load = np.maximum(self._load.value, 0)
