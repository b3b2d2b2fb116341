"""The part of a task that gives each episode its network."""

from collections.abc import Sequence

import numpy as np

from nafd_env.networks.scenario import Scenario
from nafd_env.networks.sources import SamplerSource, Source
from nafd_env.networks.stack import NetworkStack
from nafd_env.tasks.observation import check_shown, extra_keys
from nafd_optim import Network
from nafd_optim.fading.channels import Fading

Generators = Sequence[np.random.Generator]
Given = Network | Sequence[Network | None] | None
"""What to start on: one network for all rows, or one for each. None draws a new one."""


class NetworkSupply:
    """Draws networks of one `shape` from a scenario, a survey, a list or a sampler. Tasks may share one."""

    def __init__(self, source: Source) -> None:
        self.source, self.shape = source, source.shape
        self.constants, per_user = source.kinds()
        self.faded = bool(self.constants["faded"].any())
        self.extras = extra_keys(self.constants, per_user)
        """What an observation of these networks shows beyond the paper's model."""

    def draw(self, generators: Generators, given: Given = None, threads: int = 1) -> NetworkStack:
        """A network per generator, or the given ones."""
        if given is None and isinstance(self.source, Scenario):
            return self.source._draw(generators, threads)
        if given is None:
            stack = self.source._draw(generators)
            if not isinstance(self.source, SamplerSource):  # the others' kinds are all known from the start
                return stack
        else:
            listed = given if isinstance(given, Sequence) else [given] * len(generators)
            chosen = [one or self.source._draw([rng]).network(0) for one, rng in zip(listed, generators, strict=True)]
            stack = NetworkStack.of(chosen, self.shape)
        check_shown(stack.constants, stack.per_user, self.extras)
        return stack.with_fading([Fading() for _ in generators]) if self.faded and stack.fading is None else stack
