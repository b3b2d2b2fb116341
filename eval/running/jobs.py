"""Units of work: some networks of one experiment, decided by one agent."""

import pickle
import random
import sys
import time
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nafd_agents import Agent
from nafd_agents.base import OutsideTraining
from nafd_agents.episodes import play_episode
from nafd_env.networks.streams import generator
from nafd_eval.running import own_code
from nafd_eval.running.entrants import Entrant
from nafd_eval.running.experiment import Experiment

Record = dict[str, Any]


@dataclass(frozen=True)
class Job:
    experiment: Experiment
    """Without its environment, which is packed with the entrant."""
    entrant: Entrant
    indices: Sequence[int]
    time_limit: float | None = None

    def failure(self, index: int, error: str) -> Record:
        return {"agent": self.entrant.name, "network": index, "error": error}


class Player:
    """An entrant, unpacked once in each process that runs it."""

    def __init__(self, entrant: Entrant) -> None:
        own_code.watch(*(module.partition(".")[0] for module in entrant.inputs.modules))
        self._env, agent = pickle.loads(entrant.packed)
        self._agent: Agent = agent if isinstance(agent, Agent) else agent()
        self._own, self._ready = entrant.own, False
        held = own_code.reachable(vars(self._agent)) if entrant.own else ()
        kinds = np.random.Generator | np.random.RandomState | random.Random
        self._generators = [(item, _first_draw(item)) for item in held if isinstance(item, kinds)]

    def run(self, job: Job, before_decision: Callable[[], None] = lambda: None) -> Iterator[Record]:
        """A record per network. A failure is recorded, not raised."""
        experiment = replace(job.experiment, env=self._env)
        if not self._ready:
            self._ready = True
            self._agent.warm_up(experiment.network(job.indices[0]))
        for index in job.indices:
            self._reseed(experiment.seed, index)
            try:
                with warnings.catch_warnings(action="ignore", category=OutsideTraining):
                    result = _decide(experiment, self._agent, index, before_decision)
            except (Exception, SystemExit) as error:
                yield job.failure(index, f"{type(error).__name__}: {error}")
            else:
                yield {"agent": job.entrant.name, "network": index, **result}

    def _reseed(self, seed: int, index: int) -> None:
        """Workers would otherwise start from equal copies of a user's generators, and repeat each other's draws."""
        self._agent.reseed(seed, index)
        if not self._own:
            return
        key = int(generator("agent", seed, index).integers(2**32))
        random.seed(key)
        np.random.seed(key)  # noqa: NPY002
        if "torch" in sys.modules:
            sys.modules["torch"].manual_seed(key)
        for item, own_seed in self._generators:
            if isinstance(item, np.random.Generator):
                item.bit_generator.state = type(item.bit_generator)([own_seed, key]).state
            else:
                item.seed(zlib.crc32(f"{own_seed} {key}".encode()))


def _first_draw(generator: Any) -> int:
    return int(generator.random() * 2**53)


def _decide(experiment: Experiment, agent: Agent, index: int, before_decision: Callable[[], None]) -> Record:
    if experiment.env is not None:
        task = experiment.task(experiment.env, experiment.env_options, index)
        episode = play_episode(agent, task, *experiment.start(index), before_decision)
        if not np.isfinite(episode["return"]):
            raise ValueError(f"the return is {episode['return']}")
        return {"score": episode.pop("return"), **episode, **agent.details()}
    network = experiment.network(index)
    before_decision()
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
