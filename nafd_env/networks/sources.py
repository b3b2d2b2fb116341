"""Where an environment gets its networks: a scenario, a list, or the user's own sampler."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nafd_env.files.containers import SUFFIXES
from nafd_env.files.load import FILE_KEYS, load_networks
from nafd_env.networks.catalogue import PARAMS_KEYS, SCENARIO_KEYS, get_scenario, override_params
from nafd_env.networks.scenario import Scenario
from nafd_env.networks.stack import NetworkStack
from nafd_optim import Network

Sampler = Callable[[np.random.Generator], Network]
SOURCE_KEYS = (*SCENARIO_KEYS, *PARAMS_KEYS, "min_se", *FILE_KEYS)


class ListSource:
    """Draws uniformly, with replacement."""

    def __init__(self, networks: Sequence[Network], overrides: dict[str, Any]) -> None:
        self._stack = NetworkStack.of(networks)
        if overrides:
            self._stack = NetworkStack.of([n.with_params(override_params(n.params, overrides)) for n in networks])
        self.shape = self._stack.shape

    def _draw(self, generators: Sequence[np.random.Generator]) -> NetworkStack:
        return self._stack[np.array([rng.integers(len(self._stack)) for rng in generators])]


class SamplerSource:
    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self.shape = NetworkStack.of([sampler(np.random.default_rng(0))]).shape

    def _draw(self, generators: Sequence[np.random.Generator]) -> NetworkStack:
        return NetworkStack.of([self._sampler(rng) for rng in generators], self.shape)


Source = Scenario | ListSource | SamplerSource


def is_network_file(name: object) -> bool:
    return isinstance(name, str | os.PathLike) and Path(name).suffix.lower() in SUFFIXES


def make_source(
    scenario: str | os.PathLike[str] | Scenario,
    networks: Sequence[Network] | Sampler | None,
    overrides: dict[str, Any],
) -> Source:
    if networks is None and is_network_file(scenario):
        networks, overrides = load_networks(str(scenario), **overrides), {}
    elif networks is not None and scenario != "paper":
        raise ValueError(f"give either scenario={scenario!r} or networks, not both")
    if networks is None:
        return get_scenario(scenario, **overrides)
    if callable(networks):
        if overrides:
            raise ValueError(f"{', '.join(overrides)} cannot be overridden: your sampler sets the parameters")
        return SamplerSource(networks)
    return ListSource([networks] if isinstance(networks, Network) else list(networks), overrides)
