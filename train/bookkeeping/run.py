"""A training run's folder: configuration, best policy, validation history and closing table."""

import shlex
import time
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from nafd_agents import Agent, make_agent
from nafd_agents.policy.agent import PolicyAgent
from nafd_agents.policy.catalogue import FAMILIES
from nafd_agents.policy.layers import Architecture, graph_kind
from nafd_agents.policy.storage import (
    CONFIG_FILE,
    FORMAT,
    VERSION,
    WEIGHTS_FILE,
    Policy,
    load_policy,
    save_tensors,
    seen_marks,
)
from nafd_agents.registry import open_policy
from nafd_env import Task
from nafd_env.commands.atomic import write_json
from nafd_env.commands.cli import console
from nafd_env.commands.flags import given
from nafd_env.commands.locking import is_unused
from nafd_env.commands.provenance import software_versions
from nafd_env.files.containers.by_suffix import is_network_file
from nafd_env.tasks.base import ALL
from nafd_env.tasks.observation import extra_keys
from nafd_optim.threads import available_cores, iteration_work
from nafd_train.bookkeeping.data import training_data
from nafd_train.bookkeeping.options import CommonOptions
from nafd_train.bookkeeping.scoring import Scorer, Scores, shares_of, test_table

RESULTS_FILE, CHECKPOINT_FILE = "results.json", "checkpoint.safetensors"

_SEARCH, _FAST = "local-search", "sca-fast"
_COSTLY_WORK = 2e6
COSTLY_RECIPE: dict[str, Any] = {
    "teacher": _FAST,
    "imitation_episodes": 1024,
    "timesteps": 4096,
    "n_envs": 8,
    "learning_rate": 3e-4,
    "ent_coef": 0.0,
    "evaluations": 4,
    "validation_networks": 30,
    "test_networks": 100,
}


class Run:
    """Checks the options on construction; nothing is written before `begin`."""

    def __init__(self, options: CommonOptions, saved: dict[str, Any] | None = None) -> None:
        """`saved` is the configuration of the run being resumed."""
        self.options = options
        self.threads = options.threads or min(available_cores(), 8)
        self.initial = None
        if options.init is not None and not (saved and options.out and (options.out / CHECKPOINT_FILE).exists()):
            # Runs from before there were versions name none, and began with the first.
            version = saved.get("init_version", 1) if saved and options.init in FAMILIES else None
            self.initial = open_policy(options.init, options.goal, version)
        earlier = saved or (self.initial.config if self.initial else None)
        # A resumed run must split its file as it did before, not around its own training networks.
        self._inherited = saved["inherited_networks"] if saved else sorted(seen_marks(earlier)) if earlier else []
        overrides = given(options.overrides, options.reading)
        options.kind.task.check_arguments(overrides)
        if saved and "marks" not in saved and is_network_file(options.scenario):
            overrides["shadowing_by"] = "place"  # as release 0.1.0 read the file
        self.data = training_data(options.scenario, overrides, self._inherited, options.kind.task)
        if saved and (saved["seen_networks"], saved["scenarios"]) != (self.data.seen, self.data.describe()):
            raise ValueError(f"{options.scenario} has changed since this run began, so it cannot be resumed")
        options.kind.check_options(options.environment)
        self.task = options.kind.task
        self.env_options: dict[str, Any] = options.environment | {
            "objective": options.goal,
            "solver": options.solver,
            "threads": self.threads,
        }
        task = self.task(**self.env_options, **self.data.draw(np.random.default_rng(0)))
        self.env_options = self.task.practice | self.env_options
        task.reset(ALL, [np.random.default_rng(0)])
        self._first_task = task
        checked = [scenario.sample(np.random.default_rng(0)) for scenario in self.data.checks.values()]
        self._extras = {*task.extras, *(key for one in checked for key in extra_keys(one.constants, one.per_user))}
        self.costly = "pilots" in task.extras and iteration_work(task.shape[0], sum(task.shape[1:])) > _COSTLY_WORK
        """Whether a solve takes so long that the usual recipe, and search as its yardstick, would take hours."""
        self.baselines = tuple(_FAST if self.costly and name == _SEARCH else name for name in self.task.baselines)
        self.training_horizon = self.env_options.get("horizon", task.horizon)
        self.horizon, self.one_step = task.horizon, task.one_decision
        if not (self.data.fixed or self.one_step or self.task.mixed_sizes):
            raise ValueError(
                f"--scenario {options.scenario} needs one-step episodes, but {options.env} here has longer ones"
            )
        shape = task.shape if self.data.fixed else None
        graph = graph_kind({*task.observation_space(), *self._extras})
        self.architecture = (
            Architecture(**earlier["architecture"]) if earlier else _architecture(options, task, shape, graph)
        )
        if self.architecture.shape not in (None, shape):
            raise ValueError(f"the --init policy is an mlp for size {self.architecture.shape}, not {shape}")
        if self.architecture.kind != "mlp" and (self.architecture.kind == "queues") != (graph == "queues"):
            if earlier:
                raise ValueError(f"the --init policy reads the observations of {earlier['env']}, not of {options.env}")
            raise ValueError(f"--policy {options.policy} does not read the queues of {options.env}; use graph")
        self.folder = options.out or Path(
            "runs",
            f"{Path(options.scenario).stem}-{options.goal}-{datetime.now():%Y%m%d-%H%M%S}-seed{options.seed}",
        )
        self.config: dict[str, Any] = saved or {}
        self.history: list[dict[str, Any]] = []
        self.earlier_seconds = 0.0
        self._started = time.perf_counter()
        self._validation: tuple[Scorer, Scores] | None = None

    def teacher(self) -> Agent:
        name = self.options.teacher or self.task.teacher or self.task.baselines[-1]
        return make_agent(name, self.options.goal, solver=self.options.solver)

    def check_imitable(self) -> None:
        self.teacher().check_task(self._first_task)
        if not self.task.fixed_length:
            raise ValueError(
                f"imitation needs a mode per AP and episodes of fixed length, which {self.options.env} lacks"
            )

    def begin(self, method: str, command: str, arguments: Sequence[str]) -> None:
        """Write the configuration."""
        if self.config:
            write_json(self.folder / CONFIG_FILE, self.config | {"options": self.options.to_json()})
            return
        if not is_unused(self.folder):
            raise ValueError(f"{self.folder} is already in use; choose another --out, or continue it with --resume")
        before = self.initial.config if self.initial else None
        self.config = {
            "format": FORMAT,
            "version": VERSION,
            "method": method,
            "command": f"{command} {shlex.join(_without_out(arguments))}".strip(),
            "env": self.options.env,
            "objective": self.options.goal,
            "horizon": self.horizon,
            "architecture": asdict(self.architecture),
            "options": self.options.to_json(),
            "scenarios": self.data.describe(),
            "earlier_commands": [*before["earlier_commands"], before["command"]] if before else [],
            "init_version": self.initial and self.initial.version,
            "software": software_versions(),
            "inherited_networks": self._inherited,
            "seen_networks": self.data.seen,
            "marks": self.data.marks,
            "extras": sorted({*(before.get("extras", ()) if before else ()), *self._extras}),
        }
        write_json(self.folder / CONFIG_FILE, self.config)

    @property
    def seconds(self) -> float:
        return self.earlier_seconds + time.perf_counter() - self._started

    def validate(self, weights: dict[str, np.ndarray], step: int) -> dict[str, Any]:
        """Score the weights on validation networks, and save them if they are the best so far."""
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise ValueError("training diverged: the weights are no longer finite; lower --learning-rate")
        if self._validation is None:
            scorer = Scorer(self.options, self.data, "validation", self.options.validation_networks)
            self._validation = scorer, scorer.score(self.baselines[-1])
        scorer, search = self._validation
        scores = scorer.score(PolicyAgent(Policy(self.config, self.architecture, weights)))
        shares = shares_of(scores, search)
        score, feasible = np.concatenate(list(scores.values())).mean(axis=0).tolist()
        entry: dict[str, Any] = {
            "step": step,
            "seconds": round(self.seconds, 1),
            "score": score,
            "feasible": feasible,
            "share_of_search": float(np.mean(list(shares.values()))),
            "shares": shares,
        }
        if all(entry["share_of_search"] >= earlier["share_of_search"] for earlier in self.history):
            save_tensors(self.folder / WEIGHTS_FILE, weights, entry)
        self.history.append(entry)
        return entry

    def finish(self) -> None:
        """Test the saved policy, which was chosen on validation networks alone."""
        results = {
            "format": "nafd-training-results",
            "version": 1,
            "training_seconds": round(self.seconds, 1),
        }
        console().print(f"Trained in {self.seconds:.0f} s. The policy is in {self.folder}")
        policy = PolicyAgent(load_policy(self.folder))
        test = test_table(policy, self.options, self.data, self.baselines) if self.options.test_networks else []
        write_json(self.folder / RESULTS_FILE, results | {"validation": self.history, "test": test})


def _architecture(options: CommonOptions, task: Task, shape: tuple[int, int, int] | None, graph: str) -> Architecture:
    if options.policy == "mlp":
        width = 256 if options.width is None else options.width
        return Architecture("mlp", width, options.rounds, shape, spaces.flatdim(task.observation_space()))
    kind = graph if options.policy == "graph" else options.policy
    return Architecture(kind, 32 if options.width is None else options.width, options.rounds)


def _without_out(arguments: Sequence[str]) -> list[str]:
    """A run may be moved or shared, so where it was written is no part of its record."""
    pairs = zip(["", *arguments], arguments, strict=False)
    return [word for before, word in pairs if before != "--out" and word.partition("=")[0] != "--out"]
