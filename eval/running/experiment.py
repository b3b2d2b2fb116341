"""What every agent of a comparison meets."""

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nafd_env import Task
from nafd_env.commands.provenance import fingerprint
from nafd_env.networks.settings import Distribution, describe_params, settings_of
from nafd_env.networks.sources import source_arguments
from nafd_env.networks.streams import generator
from nafd_env.registry import DEFAULT_ENV, Environment, find_environment
from nafd_env.tasks.base import ALL
from nafd_optim import Network
from nafd_optim.per_user import given_columns


@dataclass(frozen=True)
class Experiment:
    """The networks to decide on. Network i depends only on `seed` and i."""

    objective: str
    scenario: Distribution | None = None
    networks: dict[int, Network] = field(default_factory=dict)
    """In place of a scenario: a file's networks, by their place in it."""
    seed: int = 0
    stream: str = "test"
    env: Environment | None = None
    """If given, each index is an episode of it, scored by its return."""
    env_options: dict[str, Any] = field(default_factory=dict)

    def measure(self) -> tuple[str, float]:
        """What tables call the score, and what they divide it by."""
        return (self.env or find_environment(DEFAULT_ENV)).task.measure(self.objective)

    def indices(self, count: int) -> list[int]:
        return list(range(count)) if self.scenario else list(self.networks)[:count]

    def network(self, index: int) -> Network:
        if self.scenario is None:
            return self.networks[index]
        return self.scenario.sample(generator(self.stream, self.seed, index))

    def task(self, env: Environment, options: dict[str, Any], index: int | None = None) -> Task:
        """A batch of one, which draws from all the experiment's networks, or is made for network `index`."""
        networks = self.networks.values() if index is None or self.scenario else [self.networks[index]]
        return env.task(**source_arguments(self.scenario, networks), objective=self.objective, **options)

    def start(self, index: int) -> tuple[np.random.Generator, Network | None]:
        """What episode `index` is reset with."""
        return generator(self.stream, self.seed, index), self.networks.get(index)

    def begun(self, env: Environment, options: dict[str, Any], index: int | None = None) -> Task:
        """A task at the start of episode `index`, or of the first."""
        index = self.indices(1)[0] if index is None else index
        task, (rng, network) = self.task(env, options, index), self.start(index)
        task.reset(ALL, [rng], network)
        return task

    def failure_score(self, index: int) -> float | None:
        """No result on this network could be lower. None if the environment does not say how low that is."""
        return 0.0 if self.env is None else self.begun(self.env, self.env_options, index).worst_return()

    def describe(self) -> dict[str, Any]:
        """Everything that the scores depend on."""
        # Default folders are named by a checksum of this, so its keys and their order stay.
        common: dict[str, Any] = {
            "objective": self.objective,
            "seed": self.seed,
            "stream": self.stream,
            "mobility": None,
        }
        common |= {self.env.name: self.env_options} if self.env else {}
        if self.scenario is not None:
            return common | settings_of(self.scenario)
        listed = (f"({i}, {fingerprint(n)!r}, {describe_params(n.params)})" for i, n in self.networks.items())
        digest = zlib.crc32(f"[{', '.join(listed)}]".encode())
        for network in self.networks.values():
            digest = zlib.crc32(network.node_gains.data, digest)
            for name, values in given_columns(network.per_user).items():
                digest = zlib.crc32(name.encode() + values.tobytes(), digest)
        return common | {"networks": f"{len(self.networks)} from a file, checksum {digest:08x}"}
