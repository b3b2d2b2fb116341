"""`train`: fit a policy with PPO, choose it on validation networks, and test it."""

import os
from dataclasses import dataclass
from pathlib import Path

from nafd_agents.policy.storage import RESULTS_FILE, seed_folders
from nafd_agents.registry import AgentLike
from nafd_env.commands.atomic import Json
from nafd_env.commands.cli import quietly
from nafd_env.commands.locking import sole_writer
from nafd_env.files.text import read_json
from nafd_env.ignored import warn
from nafd_env.problem import EnvLike, ScenarioLike
from nafd_env.tasks.options import Keywords
from nafd_eval.running.options import RunnerOptions
from nafd_optim.checks import check_integer
from nafd_optim.threads import available_cores
from nafd_train.bookkeeping.opening import open_ppo_run
from nafd_train.bookkeeping.run import Run
from nafd_train.seeds import group
from nafd_train.seeds.workers import Trainer, complete_runs

Folder = str | os.PathLike[str]


@dataclass(frozen=True)
class TrainedRun:
    """A finished run. It stands for its folder, so `compare_agents`, `make_agent` and `make_policy` take it.

    Attributes:
        folder: where the policy and its configuration are stored.
        validation: a dict for each validation during training, with its `step`, `score` and `share_of_search`.
        test: a dict for each row of the closing table, with its `scenario`, `agent`, `n`, `score` and `feasible`.
        runs: after training with `seeds`, the `TrainedRun` of each. `compare_agents` then pools them. `validation` is
            empty, and the rows of `test` also have `low`, `high` and `run_spread`.
    """

    folder: Path
    validation: list[Json]
    test: list[Json]
    runs: tuple["TrainedRun", ...] = ()

    def __fspath__(self) -> str:
        return str(self.folder)


class Stopped(KeyboardInterrupt):
    """Training was interrupted, and has saved a checkpoint."""

    def __init__(self, run: Run) -> None:
        super().__init__(f"stopped and saved; continue with train(resume={str(run.folder)!r})")
        self.run = run


def train(
    env: EnvLike | None = None,
    scenario: ScenarioLike | None = None,
    *,
    out: Folder | None = None,
    resume: Folder | bool = False,
    init: Folder | None = None,
    teacher: AgentLike | None = None,
    seeds: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    **options: object,
) -> TrainedRun:
    """Train a policy with PPO, keep the one that is best on validation networks, and test it beside the baselines.

    The keywords are the flags of `nafd-train`, and give the same weights.

    Args:
        env: an environment's id or short name, a subclass of `Task`, or an environment that is already made.
            One that is made also lends its scenario and its options. None: NAFD-Assign-v0.
        scenario: a name, "mixed", a file, a `Scenario`, a list of networks, or a function from a NumPy generator
            to a `Network`. None: the environment's.
        out: the run's folder, which must be new. None: one under runs/.
        resume: the folder of a run to continue with its saved options, or True for `out`. An object that the
            run began with must be given again.
        init: a run or a shipped policy, such as "ppo", to start from.
        teacher: the agent that `imitation_episodes` copies. None: the environment's.
        seeds: train this many runs, from the seed `seed` upwards, each in a subfolder of `out` and on one core.
            The closing table pools them. None: one run.
        workers: with `seeds`, how many runs train at once. None: one per core.
        scheduler: with `seeds`, the address of a Dask scheduler, to use in place of local processes.
        quiet: print no notes, progress or closing table.
        options: PPO's settings, such as `timesteps`, `seed` and `learning_rate`; `objective`; overrides of the
            scenario, such as `num_aps=30`; and the environment's options. `nafd-train --help` lists them all.
            Those that are left out follow the environment's recipe.

    Returns:
        The `TrainedRun`.

    Raises:
        ValueError: for an unknown or impossible option, or an `out` that is in use. Nothing is written then.
        KeyboardInterrupt: after Ctrl-C, once a checkpoint is saved.
    """
    if not isinstance(resume, bool) and out is not None and Path(out) != Path(resume):
        raise ValueError(f"a run is resumed in its own folder, {resume}, but out is {out}")
    out = out if isinstance(resume, bool) else resume
    given = {"env": env, "scenario": scenario, "out": out and Path(out), "init": init and os.fspath(init)}
    keywords = {key: value for key, value in (given | {"teacher": teacher} | options).items() if value is not None}
    with quietly(quiet):
        if seeds is not None or (resume and out and seed_folders(Path(out))):
            return _train_seeds(keywords, bool(resume), seeds, workers, scheduler)
        if workers is not None or scheduler is not None:
            raise ValueError("--workers and --scheduler share out the runs of --seeds; for one run, give --seeds 1")
        run, settings = open_ppo_run(keywords, bool(resume))
        with sole_writer(run.folder):
            run.begin("ppo", "nafd-train", keywords)
            # Imported late: PyTorch takes seconds to load, and --help or a typo should not wait for it.
            from nafd_train.learning.reinforcement import learn

            if not learn(run, settings):
                raise Stopped(run)
            return TrainedRun(run.folder, run.history, run.finish())


def _train_seeds(
    keywords: Keywords, resume: bool, count: int | None, workers: int | None, scheduler: str | None
) -> TrainedRun:
    RunnerOptions(workers=workers, scheduler=scheduler)  # checks them
    if count is not None:
        check_integer("--seeds", count, 1, 1000)
    if resume and (stored := len(seed_folders(keywords.get("out", Path())))) != (count or stored):
        raise ValueError(f"--resume cannot change --seeds from {stored or 'none'} to {count}; choose another --out")
    if "threads" in keywords:
        warn("--threads has no effect on the runs of --seeds, which take one core each; use --workers")
    first, timesteps = group.open_group(keywords, resume)
    with sole_writer(first.folder):
        if not resume:
            group.begin_group(first, keywords, count or 1)
        folders, shared = seed_folders(first.folder), {k: v for k, v in keywords.items() if k not in ("out", "seed")}
        try:
            if waiting := group.unfinished(folders, timesteps):
                complete_runs(waiting, Trainer(train, shared), timesteps, workers or available_cores(), scheduler)
        except KeyboardInterrupt:
            raise Stopped(first) from None
        runs = tuple(TrainedRun(one, read_json(one / RESULTS_FILE)["validation"], []) for one in folders)
        return TrainedRun(first.folder, [], group.close_group(first, folders), runs)
