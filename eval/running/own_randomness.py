"""Seeding the random generators of a user's agent, so that its scores do not depend on the number of workers."""

import random
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from typing import Any

import numpy as np

from nafd_env.networks.streams import generator
from nafd_eval.running.packing import objects_in

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


class OwnRandomness:
    """The global generators of Python, NumPy and PyTorch, and those that `root` holds or that its code names.

    `module` counts as the user's code even where pip installed it.
    """

    def __init__(self, root: object, module: str | None) -> None:
        is_ours = type(root).__module__.startswith(("nafd_agents.rules.", "nafd_agents.policy."))
        held: list[Any] = [] if is_ours else [item for item in objects_in(root, module) if type(item) in _GENERATORS]
        self._held = [(item, int(deepcopy(item).random() * 2**53)) for item in held]

    @contextmanager
    def seeded(self, seed: int, index: int) -> Iterator[None]:
        """Give episode `index` draws of its own, and afterwards leave every generator as it was."""
        key = int(generator("agent", seed, index).integers(2**32))
        with ExitStack() as restore:
            restore.callback(random.setstate, random.getstate())
            restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
            random.seed(key)
            np.random.seed(key)  # noqa: NPY002
            if torch := sys.modules.get("torch"):
                restore.callback(torch.set_rng_state, torch.get_rng_state())
                if torch.accelerator.is_available():
                    torch.manual_seed(key)
                else:  # the same draws, without the milliseconds that seeding absent devices takes
                    torch.default_generator.manual_seed(key)
            for item, own_seed in self._held:
                if isinstance(item, np.random.Generator):
                    restore.callback(setattr, item.bit_generator, "state", item.bit_generator.state)
                    item.bit_generator.state = type(item.bit_generator)([own_seed, key]).state
                else:
                    restore.callback(item.__setstate__, item.__getstate__())
                    item.seed(zlib.crc32(f"{own_seed} {key}".encode()))
            yield
