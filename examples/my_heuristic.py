"""Your own rule, for: nafd-compare --agents strongest ppo my_heuristic:total_gain"""

import numpy as np

from nafd_optim import Network


def total_gain(network: Network) -> np.ndarray:
    """DL (1) where an AP's DL amplitudes add up to more than its UL amplitudes, else UL (0)."""
    return np.sqrt(network.beta_dl).sum(axis=1) > np.sqrt(network.beta_ul).sum(axis=1)
