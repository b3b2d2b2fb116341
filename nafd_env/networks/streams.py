"""Disjoint random streams, so that no network used to train or tune is ever tested on."""

import numpy as np

# Stored results depend on these numbers: add to them, never change them.
_STREAMS = {"train": 1, "validation": 2, "test": 3, "agent": 4}


def generator(stream: str, seed: int, index: int) -> np.random.Generator:
    """Depends on its arguments alone, and differs from any `reset(seed=...)` of an environment."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAMS[stream], index)))
