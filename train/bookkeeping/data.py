"""The networks that a run trains, validates and tests on, kept apart."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nafd_env import Task, get_scenario
from nafd_env.commands.cli import open_aloud
from nafd_env.commands.provenance import fingerprint
from nafd_env.files.load import Loaded, recognised
from nafd_env.networks.settings import Distribution, settings_of
from nafd_env.networks.streams import generator
from nafd_optim import Network
from nafd_train.bookkeeping.mixtures import MIXTURES, Mixture

MIXED = "mixed"
LEAST_FILE_NETWORKS = 10


@dataclass
class Data:
    draw: Callable[[np.random.Generator], dict[str, Any]]
    """Environment arguments for a batch of training networks."""
    fixed: bool
    """Whether `draw` always gives the same."""
    checks: dict[str, Distribution] = field(default_factory=dict)
    """The scenarios to validate and test on."""
    held_out: dict[str, list[Network]] = field(default_factory=dict)
    """For a file: its validation and test networks."""
    seen: list[str] = field(default_factory=list)
    """For a file: fingerprints of the networks that shape the policy."""
    marks: dict[str, list[str]] = field(default_factory=dict)
    """For a file: every mark of its training and validation networks."""

    def networks(self, stream: str, count: int) -> dict[str, list[Network]]:
        """Validation or test networks, by scenario. They do not depend on the run's seed."""
        if self.held_out:
            return {"file": self.held_out[stream][:count]}
        return {
            name: [scenario.sample(generator(stream, 0, index)) for index in range(count)]
            for name, scenario in self.checks.items()
        }

    def describe(self) -> dict[str, Any]:
        return {name: settings_of(scenario) for name, scenario in self.checks.items()}


def training_data(scenario: str, overrides: dict[str, Any], seen_before: list[str], task: type[Task]) -> Data:
    """`seen_before` holds the marks of networks that the initial policy has seen."""
    if scenario == MIXED and task.mixed_sizes:
        sizes = [get_scenario(task.default_scenario, **size | overrides) for size in task.mixed_sizes]
        named = {f"{size.num_aps} APs": size for size in sizes}
        return Data(lambda rng: {"scenario": sizes[rng.integers(len(sizes))]}, False, named, seen=seen_before)
    if scenario in MIXTURES:
        return _mixture(MIXTURES[scenario], overrides, seen_before)
    chosen = open_aloud(scenario, overrides)
    if isinstance(chosen, Loaded):
        return _split_file(scenario, overrides, chosen, seen_before)
    return Data(lambda rng: {"scenario": chosen}, True, {scenario: chosen}, seen=seen_before)


def _mixture(mixture: Mixture, overrides: dict[str, Any], seen_before: list[str]) -> Data:
    checks = {name: get_scenario(**settings | overrides) for name, settings in mixture.checks.items()}
    # `min_se` yields to the two floors that every draw sets, so it is spelt out.
    floors = dict.fromkeys(("min_se_dl", "min_se_ul"), overrides["min_se"]) if "min_se" in overrides else {}
    least_antennas = 2 if overrides.get("processing") == "zf" else 1

    def draw(rng: np.random.Generator) -> dict[str, Any]:
        settings = mixture.draw(rng)
        settings["antennas"] = max(settings["antennas"], least_antennas)
        return {"scenario": get_scenario(**settings | floors | overrides)}

    return Data(draw, False, checks, seen=seen_before)


def _split_file(path: str, overrides: dict[str, Any], loaded: Loaded, seen_before: list[str]) -> Data:
    """Of every ten distinct networks, seven train, one validates and two test."""
    distinct = {fingerprint(network): index for index, network in enumerate(loaded.networks)}
    if len(distinct) < LEAST_FILE_NETWORKS:
        raise ValueError(
            f"{path} holds {len(distinct)} distinct networks, but keeping training, validation and test "
            f"apart needs at least {LEAST_FILE_NETWORKS}; to solve a few networks, use nafd-solve"
        )
    parts: dict[str, list[int]] = {"train": [], "validation": [], "test": []}
    known = recognised(path, overrides, loaded, set(seen_before))
    for place, index in enumerate(distinct.values()):
        trains = place % 10 < 7 or index in known
        parts["train" if trains else "validation" if place % 10 == 7 else "test"].append(index)
    if not parts["test"]:
        raise ValueError(f"the --init policy has seen the networks of {path} that would be held out for testing")
    parts["validation"] = parts["validation"] or [parts["train"].pop()]
    shaping = parts["train"] + parts["validation"]
    networks = {part: [loaded.networks[index] for index in indices] for part, indices in parts.items()}
    training = networks.pop("train")
    return Data(
        lambda rng: {"networks": training},
        True,
        held_out=networks,
        seen=sorted({*seen_before, *(fingerprint(loaded.networks[index]) for index in shaping)}),
        marks={
            part: sorted({mark for i in parts[part] for mark in loaded.marks(i)}) for part in ("train", "validation")
        },
    )
