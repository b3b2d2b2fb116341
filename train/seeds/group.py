"""A folder with a run for each seed: beginning it, opening it again, and its closing table."""

import warnings
from pathlib import Path

import pandas as pd

from nafd_agents.policy import storage
from nafd_env.commands.atomic import Json, write_json
from nafd_env.commands.cli import console, quietly
from nafd_env.commands.locking import is_unused
from nafd_env.files.text import read_json
from nafd_env.ignored import IgnoredOption
from nafd_env.tasks.options import Keywords
from nafd_train.bookkeeping.opening import open_ppo_run
from nafd_train.bookkeeping.run import Run

_COLUMNS = {"n": "n", "mean": "score", "low": "low", "high": "high", "run_spread": "run_spread"}


def open_group(keywords: Keywords, resume: bool) -> tuple[Run, int]:
    """The first seed's run, with the group's folder for its own, and its timesteps. Nothing is written."""
    if not resume:
        run, options = open_ppo_run(keywords, False)
        return run, options.timesteps
    folder = keywords["out"]
    first, stored = storage.seed_folders(folder)[0], read_json(folder / storage.SEEDS_FILE)
    run, options = open_ppo_run({"test_networks": stored["test_networks"]} | keywords | {"out": first}, True)
    run.folder = folder
    return run, options.timesteps


def begin_group(first: Run, keywords: Keywords, count: int) -> None:
    """Write each seed's configuration, so that from here on every run is resumed."""
    if not is_unused(first.folder):
        raise ValueError(f"{first.folder} is already in use; choose another --out, or continue it with --resume")
    seeds = list(range(first.options.seed, first.options.seed + count))
    with quietly(), warnings.catch_warnings(action="ignore", category=IgnoredOption):  # the first has said it all
        own = [keywords | {"seed": seed, "out": first.folder / f"seed{seed}"} for seed in seeds]
        for run, given in [(open_ppo_run(given, False)[0], given) for given in own]:
            run.begin("ppo", "nafd-train", given)
    listed = {"seeds": seeds, "test_networks": first.options.test_networks}
    write_json(first.folder / storage.SEEDS_FILE, {"format": storage.SEEDS_FORMAT, "version": 1} | listed)


def unfinished(folders: list[Path], timesteps: int) -> list[Path]:
    def steps(folder: Path) -> int:
        path = folder / storage.RESULTS_FILE
        return max(entry["step"] for entry in read_json(path)["validation"]) if path.is_file() else 0

    return [folder for folder in folders if steps(folder) < timesteps]


def close_group(first: Run, folders: list[Path]) -> list[Json]:
    """Test the policies, pooled, beside the baselines. Return the rows of the table."""
    console().print(f"The {len(folders)} policies are in {first.folder}")
    rows: list[Json] = []
    unit = first.task.measure(first.objective)[1]
    for scenario, results in first.test_together(folders).items():
        console().print(f"\n{scenario}: {results}")
        for agent, row in results.table.iterrows():
            figures = {name: row[column] / (1 if column == "n" else unit) for column, name in _COLUMNS.items()}
            figures |= {"n": int(row["n"]), "feasible": row["feasible"], "share_of_search": row["share"]}
            known = {name: None if pd.isna(value) else value for name, value in figures.items()}
            rows.append({"scenario": scenario, "agent": agent} | known)
    write_json(first.folder / storage.RESULTS_FILE, {"format": "nafd-training-results", "version": 1, "test": rows})
    return rows
