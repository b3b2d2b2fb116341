"""Disjoint random streams, so that no network used to train or tune is ever tested on."""

import numpy as np

# Stored results depend on these numbers: add to them, never change them.
_STREAMS = {"train": 1, "validation": 2, "test": 3, "agent": 4, "suite": 5}


class _Stream(np.random.SeedSequence):
    """Marks our own streams: a user's spawned generator may have the same key."""


def generator(stream: str, seed: int, index: int) -> np.random.Generator:
    """Depends on its arguments alone, and differs from any `reset(seed=...)` of an environment."""
    return np.random.default_rng(_Stream(seed, spawn_key=(_STREAMS[stream], index)))


def held_out_stream(rng: np.random.Generator) -> str | None:
    """`validation` or `test`, if `rng` belongs to one of them."""
    seeds = rng.bit_generator.seed_seq
    number = seeds.spawn_key[0] if isinstance(seeds, _Stream) else None
    return next((name for name in ("validation", "test") if _STREAMS[name] == number), None)


def check_generator(rng: object) -> None:
    if not isinstance(rng, np.random.Generator):
        raise TypeError(f"sample needs a generator such as numpy.random.default_rng(0), got {rng!r}")
