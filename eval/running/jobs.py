"""Units of work: some networks of one experiment, decided by one agent. Workers need no shared disk."""

import inspect
import sys
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np

from nafd_agents import Agent, make_agent
from nafd_agents.base import FunctionAgent
from nafd_agents.episodes import play_episode
from nafd_agents.policy.agent import PolicyAgent
from nafd_agents.policy.storage import checksum
from nafd_env import Scenario, get_scenario
from nafd_env.commands.provenance import fingerprint
from nafd_env.networks.catalogue import settings_of
from nafd_env.networks.streams import generator
from nafd_env.registry import DEFAULT_ENV, Environment, find_environment
from nafd_optim import Network

Record = dict[str, Any]
_warmed_up: set[type] = set()


@dataclass(frozen=True)
class Experiment:
    """The networks to decide on. Network i depends only on `seed` and i."""

    objective: str
    scenario: Scenario | None = None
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
        digest = zlib.crc32(repr([(i, fingerprint(n), n.params) for i, n in self.networks.items()]).encode())
        for network in self.networks.values():
            digest = zlib.crc32(network.node_gains.data, digest)
        return common | {"networks": f"{len(self.networks)} from a file, checksum {digest:08x}"}


@dataclass(frozen=True)
class Entrant:
    """An agent, packed with its weights or its code."""

    name: str
    packed: bytes
    """A pickle, sent only from this process to its own workers."""
    identity: str
    """Changes when the weights or the user's code do."""

    @classmethod
    def of(cls, name: str, agent: Agent) -> "Entrant":
        digest = 0
        if isinstance(agent, PolicyAgent):
            digest = checksum(agent.policy.weights)
        elif isinstance(agent, FunctionAgent):
            module = sys.modules[getattr(agent.function, "func", agent.function).__module__]
            if not module.__name__.startswith("nafd_"):
                cloudpickle.register_pickle_by_value(module)
            try:
                digest = zlib.crc32(inspect.getsource(module).encode())
            except (OSError, TypeError):
                digest = zlib.crc32(module.__name__.encode())
        return cls(name, cloudpickle.dumps(agent), f"{digest:08x}")


@dataclass(frozen=True)
class Job:
    experiment: Experiment
    entrant: Entrant
    indices: Sequence[int]


def run_job(job: Job) -> list[Record]:
    """A record per network. A failure is recorded, not raised."""
    agent = cloudpickle.loads(job.entrant.packed)
    _warm_up(agent)
    records = []
    for index in job.indices:
        agent.reseed(job.experiment.seed, index)
        try:
            result = _decide(job.experiment, agent, index)
        except Exception as error:
            result = {"error": f"{type(error).__name__}: {error}"}
        records.append({"agent": job.entrant.name, "network": index, **result})
    return records


def _warm_up(agent: Agent) -> None:
    """Keep the loading of kernels and libraries out of the first decision's time."""
    if type(agent) not in _warmed_up:
        _warmed_up.add(type(agent))
        network = get_scenario("small", num_aps=2).sample(np.random.default_rng(0))
        for name in ("strongest", "greedy"):
            make_agent(name).act(network)
        agent.load_libraries()


def _decide(experiment: Experiment, agent: Agent, index: int) -> Record:
    if experiment.env is not None:
        own = None if experiment.scenario else experiment.networks[index]
        source: dict[str, Any] = {"networks": [own]} if own else {"scenario": experiment.scenario}
        task = experiment.env.task(**source, objective=experiment.objective, **experiment.env_options)
        episode = play_episode(agent, task, generator(experiment.stream, experiment.seed, index), own)
        return {"score": episode.pop("return"), **episode}
    network = experiment.network(index)
    started = time.perf_counter()
    solution = agent.act(network)
    seconds = time.perf_counter() - started
    power = solution.power
    return agent.details() | {
        "score": solution.score(experiment.objective),
        "feasible": solution.feasible,
        "sum_se": solution.sum_se,
        "ee": solution.ee,
        "ee_full_backhaul": solution.ee_full_backhaul,
        "backhaul_share": power.backhaul_traffic / (power.total or 1),
        "full_backhaul_share": power.backhaul_traffic_full / (power.total_full_backhaul or 1),
        "user_se": [*solution.se_dl.tolist(), *solution.se_ul.tolist()],
        "modes": "".join("UDSB"[mode] for mode in solution.modes),
        "converged": solution.converged,
        "seconds": seconds,
        "solver_calls": agent.solver_calls,
    }
