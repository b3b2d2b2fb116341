"""The UMi street canyon model of 3GPP TR 38.901 (tables 7.4.1-1, 7.4.2-1 and 7.5-6).

As in TR 38.858, links between two APs or two users follow it too, with each end at its own height.
"""

import math

import numpy as np
import scipy

LOS_SHADOWING_DB, NLOS_SHADOWING_DB = 4.0, 7.82
HALVING_M = tuple(math.log(2) * metres for metres in (10.0, 13.0, 50.0))
"""Of the correlation of LOS shadowing, NLOS shadowing and the LOS state. The standard's distances are to 1/e."""
LOS_STATE = 2
LOWER_END_M = (1.1, 22.5)
_ENVIRONMENT_HEIGHT_M = 1.0
_LIGHT_M_PER_NS = 0.3


def los_probability(ground_m: np.ndarray) -> np.ndarray:
    near = 18 / np.maximum(ground_m, 18)
    return near + np.exp(-ground_m / 36) * (1 - near)


def in_sight(ground_m: np.ndarray, normal: np.ndarray) -> np.ndarray:
    return scipy.special.ndtr(normal) <= los_probability(ground_m)


def path_loss_db(
    direct_m: np.ndarray, high_m: np.ndarray, low_m: np.ndarray, carrier_ghz: float
) -> tuple[np.ndarray, np.ndarray]:
    """With and without line of sight."""
    breakpoint_m = (
        4 * (high_m - _ENVIRONMENT_HEIGHT_M) * (low_m - _ENVIRONMENT_HEIGHT_M) * carrier_ghz / _LIGHT_M_PER_NS
    )
    distance, frequency = np.log10(direct_m), math.log10(carrier_ghz)
    # The two slopes meet at the breakpoint, so the steeper is the greater beyond it.
    far = 40 * distance - 9.5 * np.log10(breakpoint_m**2 + (high_m - low_m) ** 2)
    los = 32.4 + 20 * frequency + np.maximum(21 * distance, far)
    return los, np.maximum(los, 22.4 + 35.3 * distance + 21.3 * frequency - 0.3 * (low_m - 1.5))


def gain_db(direct_m: np.ndarray, heights: np.ndarray, fields: list[np.ndarray], carrier_ghz: float) -> np.ndarray:
    """(rows, nodes, nodes). `fields` holds a standard normal per link for each of `HALVING_M`."""
    high, low = (pick(heights[:, :, None], heights[:, None, :]) for pick in (np.maximum, np.minimum))
    los, nlos = path_loss_db(direct_m, high, low, carrier_ghz)
    seen = in_sight(np.sqrt(np.maximum(direct_m**2 - (high - low) ** 2, 0)), fields[LOS_STATE])
    return np.where(seen, LOS_SHADOWING_DB * fields[0] - los, NLOS_SHADOWING_DB * fields[1] - nlos)
