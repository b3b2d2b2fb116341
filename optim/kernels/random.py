"""Random numbers for kernels, which need a count of draws that is not known in advance."""

import numpy as np

from nafd_optim.kernels.jit import inner


@inner
def uniform(seed: np.uint64, index: int) -> float:
    """Number `index` of a SplitMix64 stream."""
    bits = seed + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
