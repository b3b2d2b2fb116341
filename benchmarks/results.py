"""The tables and plots of docs/results.md: python benchmarks/results.py [STAGE ...], from the project's folder.

It works under runs/ and results/, resumes, and writes its tables into the docs. `assign` and `tasks` also time
decisions, so they need an idle machine.
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from cases import ASSIGN, CASES, SEARCH, equal_time, folder_of, rows, rows_of, seconds_of
from common import publish
from threadpoolctl import threadpool_limits

from nafd_env.registry import find_environment
from nafd_eval.reporting import plots
from nafd_eval.reporting.summary import AgentSummary
from nafd_eval.reporting.table_text import duration, number, with_interval
from nafd_optim.objectives import get_objective
from nafd_train import ppo

Row = dict[str, Any]
SEEDS = [f"runs/seed{seed}" for seed in range(3)]
TRAINING = {
    **{folder: f"--seed {seed}" for seed, folder in enumerate(SEEDS)},
    "runs/mlp": "--policy mlp",
    "runs/max-min": "--objective max-min",
    "runs/flip": "--env flip",
    "runs/dense": "--scenario dense",
}
_UNDER_MOBILITY = f"hold strongest {SEARCH}@budget=8 sca-fast re-solve ppo-mobility hysteresis"
# Flags, the unit of the score, and the learned agents. Without --agents, the environment's line-up runs.
ENVIRONMENTS = {
    "Flip": ("--env flip --agents hd sca-fast local-search runs/flip", 1.0, ("runs/flip",)),
    "Sleep": ("--env sleep", 1e6, ("ppo-sleep",)),
    "Mobility": (f"--env mobility --agents {_UNDER_MOBILITY}", 1.0, ("ppo-mobility",)),
    "Traffic": ("--env traffic", 1.0, ("ppo-traffic",)),
}
OPENING = {
    "Assign, SE": "paper",
    "Assign, EE": "EE",
    "Assign, `munich`": "munich",
    "Assign, crowded `munich`": "munich, crowded",
}
_TIMED_EPISODES = 10
RISING = "relaxation=published,starts=1,penalty=0.01,penalty_growth=1.1,max_iterations=60"
RELAXATIONS = {
    "as printed": "sca-published",
    "printed relaxation, centre start, rising λ": f"sca@{RISING}",
    "tight relaxation, the paper's random start and λ": "sca-published@relaxation=tight",
    "tight relaxation, centre start, rising λ": "sca@starts=1",
    "the same with three starts": "sca@starts=3",
    "`random`": "random",
    "`local-search`": SEARCH,
}


def train() -> None:
    for folder, flags in TRAINING.items():
        if not Path(folder, "results.json").exists():
            ppo.main([*flags.split(), "--threads", "1", "--test-networks", "0", "--out", folder])


def _share(row: Row) -> str:
    return f"{row['share']:.2%}"


def _difference(row: Row, unit: float = 1.0) -> str:
    return with_interval(row["difference"], row["difference_interval"], unit, "+.3f")


def assign() -> None:
    columns = ("hd", "strongest", "sca-fast", "ppo@version=1", "ppo@budget=1", "ppo", "ppo-search")
    names = ["case", *(f"`{name}`" for name in columns)]
    shares = [[*names[:-1], "search, as long", names[-1], "search, as long", "bit/s/Hz of search"]]
    times = [["case", "`sca-fast`", "`ppo`", "its solves", "`ppo-search`", "budgets of search", f"`{SEARCH}`"]]
    paired = [["case", "`ppo` − `sca-fast`", "`ppo-search` − `sca-fast`", "`ppo-search` − search, as long", "− `hd`"]]
    for name, case in ASSIGN.items():
        found, (short, long) = rows(name), equal_time(name).values()
        label = name + f" (n = {case.count})" * (case.count != 200)
        listed = (*columns[:-1], short, columns[-1], long)
        shares.append([label, *(_share(found[agent]) for agent in listed), f"{found[SEARCH]['mean']:.2f}"])
        fast, one, guided, whole = (duration(seconds_of(name)[a]) for a in ("sca-fast", "ppo", "ppo-search", SEARCH))
        budgets = ", ".join(agent.partition("=")[2] for agent in (short, long))
        times.append([label, fast, one, f"{found['ppo']['solver_calls']:.2f}", guided, budgets, whole])
        pairs = (("ppo", "sca-fast"), ("ppo-search", "sca-fast"), ("ppo-search", long), ("ppo-search", "hd"))
        paired.append([label, *(_difference(rows(name, against)[agent]) for agent, against in pairs)])
    for name, cells in {"shares": shares, "times": times, "paired": paired}.items():
        publish("results", name, cells)
    for name in ("paper", "EE", "max-min", "dense"):
        _whole_table(name)
    _quality_plot("paper")


def _quality_plot(name: str) -> None:
    shown = {agent: row for agent, row in rows(name).items() if agent not in ("ppo@budget=1", "greedy-sca", "sca")}
    summaries = [AgentSummary(**row | {"seconds": seconds_of(name)[agent]}) for agent, row in shown.items()]
    plots.quality_against_time(summaries, f"{name}, SE").savefig("docs/images/quality-time.png", dpi=110)


def _whole_table(name: str) -> None:
    goal = get_objective(CASES[name].objective)
    cells = [["agent", "n", f"{goal.unit_name} [95% CI]", "of search", "minus `sca-fast`", "feasible", "time"]]
    for row in sorted(rows(name).values(), key=lambda row: row["share"]):
        score = with_interval(row["mean"], row["interval"], goal.unit, ".2f")
        against = "" if row["agent"] == "sca-fast" else _difference(rows(name, "sca-fast")[row["agent"]], goal.unit)
        rest = _share(row), against, f"{row['feasible']:.1%}", duration(seconds_of(name)[row["agent"]])
        cells.append([f"`{row['agent']}`", str(row["n"]), score, *rest])
    publish("results", name, cells)


def _opening_row(
    task: str, folder: Path, flags: str, unit: float, learned: tuple[str, ...], found: dict[str, Row]
) -> list[str]:
    """The best of each kind, among the agents that ran on every network."""
    whole = [row for row in found.values() if row["n"] == max(one["n"] for one in found.values())]
    rule = max((row for row in whole if not row["agent"].startswith(("ppo", "runs/"))), key=lambda row: row["mean"])
    policy = max((found[name] for name in learned), key=lambda row: row["mean"])
    flags = f"{flags.partition('--agents')[0].strip()} --agents {rule['agent']} {policy['agent']}".strip()
    paired = rows_of(folder, flags, rule["agent"])[policy["agent"]]
    both = [f"`{row['agent']}`: {row['mean'] / unit:.2f}, {duration(row['seconds'])}" for row in (rule, policy)]
    return [task, *both, _difference(paired, unit), f"`nafd-compare {flags}`"]


def tasks() -> None:
    cells = [["task", "best unlearned: score, time", "learned", "learned − unlearned [95% CI]", "command"]]
    for task, name in OPENING.items():
        case = CASES[name]
        unit = get_objective(case.objective).unit
        found = {agent: row | {"seconds": seconds_of(name)[agent]} for agent, row in rows(name).items()}
        cells.append(_opening_row(task, folder_of(name), case.flags, unit, case.learned, found))
    for task, (flags, unit, learned) in ENVIRONMENTS.items():
        found = rows_of(folder_of(task), flags, learned[0])
        with TemporaryDirectory() as scratch:
            # Timed apart, on fewer episodes: the comparison may have shared the machine.
            count = _TIMED_EPISODES if find_environment(task.lower()).task.scored_by_return else 50
            timed = rows_of(Path(scratch), f"--networks {count} {flags}", learned[0])
        found = {agent: row | {"seconds": timed[agent]["seconds"]} for agent, row in found.items()}
        cells.append(_opening_row(task, folder_of(task), flags, unit, learned, found))
        if task != "Flip":
            _environment_table(task, found, unit, learned[0])
    publish("results", "tasks", cells)


def _environment_table(task: str, found: dict[str, Row], unit: float, learned: str) -> None:
    figures = [key for key in found[learned]["figures"] if any(row["figures"][key] for row in found.values())]
    cells = [["agent", "score [95% CI]", f"minus `{learned}`", *figures, "time", "solves"]]
    for row in sorted(found.values(), key=lambda row: row["mean"]):
        score = with_interval(row["mean"], row["interval"], unit, ".1f")
        against = (
            ""
            if row["agent"] == learned
            else with_interval(row["difference"], row["difference_interval"], unit, "+.1f")
        )
        own = (f"{row['figures'][key]:.1f}" for key in figures)
        cells.append(
            [f"`{row['agent']}`", score, against, *own, duration(row["seconds"]), f"{row['solver_calls']:.0f}"]
        )
    publish("results", task, cells)


def relaxations() -> None:
    folder = Path("results/relaxations")
    rows_of(folder, f"--networks 6 --agents {' '.join(RELAXATIONS.values())}", SEARCH)
    records = pd.read_json(folder / "records.jsonl", lines=True)
    means = records.groupby("agent")[["relaxed_objective", "score", "binary_gap", "solver_calls"]].mean()
    cells = [["variant", "relaxed SE", "rounded SE", "binary gap", "subproblems"]]
    for label, name in RELAXATIONS.items():
        styled = zip(means.loc[name], (".2f", ".2f", ".0e", ".0f"), strict=True)
        cells.append([label, *(number(None if pd.isna(value) else value, style) for value, style in styled)])
    publish("algorithms", "relaxations", cells)


def learning_curves() -> None:
    found = rows_of(Path("results/learners"), f"--agents {' '.join(SEEDS)} runs/mlp {SEARCH}", SEARCH)
    cells = [["run", "bit/s/Hz", "of search", "SD over seeds"]]
    for label, row in zip(("default, 3 seeds", "`--policy mlp`"), found.values(), strict=False):
        cells.append([label, f"{row['mean']:.2f}", _share(row), number(row["run_spread"], ".3f")])
    publish("results", "learners", cells)
    figure, axes = plots.new_plot(
        "actions sampled (thousands)", "% of local-search, 100 validation networks", "Training on paper"
    )
    handles, labels = [], []
    for index, folder in enumerate([*SEEDS, "runs/mlp"]):
        history = json.loads(Path(folder, "results.json").read_text())["validation"]
        points = [entry["step"] / 1000 for entry in history], [100 * entry["share_of_search"] for entry in history]
        target = axes
        if folder == "runs/mlp":
            target = axes.inset_axes((0.55, 0.12, 0.42, 0.42), title="mlp")
            target.tick_params(labelsize=7)
        handles += target.plot(*points, ms=3, **plots.style(index))
        labels.append("mlp" if folder == "runs/mlp" else f"graph, seed {index}")
    plots.add_legend(figure, handles, labels)
    figure.savefig("docs/images/learning-curves.png", dpi=110)


if __name__ == "__main__":
    stages = {stage.__name__: stage for stage in (train, assign, tasks, relaxations, learning_curves)}
    with threadpool_limits(1):
        for chosen in sys.argv[1:] or stages:
            stages[chosen]()
