"""The local scattering model of the cell-free book, for a linear array with antennas half a wavelength apart.

The array lies along the y axis. Azimuths count from the x axis, and all angles are in radians.
"""

from functools import lru_cache

import numpy as np
import scipy


def response(antennas: int, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """To a plane wave, as (..., N)."""
    return np.exp(-1j * np.pi * np.arange(antennas) * (np.sin(azimuth) * np.cos(elevation))[..., None])


def correlation(antennas: int, azimuth: np.ndarray, elevation: np.ndarray, spreads: tuple[float, float]) -> np.ndarray:
    """Entry [a, b] is E exp(jπ (b − a) sin(azimuth + δ) cos(elevation + ε)), for Gaussian δ and ε of these deviations.

    As sin x cos y = (sin(x + y) + sin(x − y)) / 2, the Jacobi-Anger expansion turns this into a double sum of Bessel
    functions, in which the mean over δ and ε is exact.
    """
    orders, bessel, damping = _series(antennas, *spreads)
    rising, falling = (np.exp(1j * np.outer(azimuth + sign * elevation, orders)) for sign in (1, -1))
    by_lag = np.ones((azimuth.size, antennas), complex)
    for lag in range(1, antennas):
        by_lag[:, lag] = ((rising * bessel[lag]) @ damping * falling) @ bessel[lag]
    lags = np.arange(antennas) - np.arange(antennas)[:, None]
    matrices = by_lag[:, np.abs(lags)]
    return np.where(lags < 0, matrices.conj(), matrices).reshape(*azimuth.shape, antennas, antennas)


@lru_cache(maxsize=8)
def _series(antennas: int, of_azimuth: float, of_elevation: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    reach = np.pi * (antennas - 1) / 2
    highest = int(reach + 11 * reach ** (1 / 3) + 3)  # beyond which each term is below 1e-15
    orders = np.arange(-highest, highest + 1)
    exponent = (of_azimuth * (orders[:, None] + orders)) ** 2 + (of_elevation * (orders[:, None] - orders)) ** 2
    return orders, scipy.special.jv(orders, np.pi / 2 * np.arange(antennas)[:, None]), np.exp(-exponent / 2 + 0j)
