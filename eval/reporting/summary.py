"""From records to statistics. Networks are the sampling unit, and a failure has the lowest score that there can be."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nafd_env import Task
from nafd_eval.reporting.intervals import Interval, Risk, Stake, mean_interval
from nafd_eval.running.jobs import Record

_TIE = 1e-4
"""Relative. Scores this close are within the solver's tolerance."""


@dataclass(frozen=True)
class AgentSummary:
    agent: str
    n: int
    """Networks, failed ones included."""
    failed: int
    mean: float | None = None
    interval: Interval | None = None
    """95%. None for a single network."""
    feasible: float | None = None
    user_se_p5: float | None = None
    gap_to_best: float | None = None
    """Mean relative loss against the best agent on each network."""
    paired_n: int = 0
    share: float | None = None
    """Mean score over that of the chosen agent, on the networks that both have."""
    difference: float | None = None
    difference_interval: Interval | None = None
    wins: float | None = None
    losses: float | None = None
    seconds: float | None = None
    solver_calls: float | None = None
    runs: int = 1
    run_spread: float | None = None
    """Standard deviation of the pooled runs' mean scores."""
    figures: dict[str, float] = field(default_factory=dict)
    """The environment's own, by heading. None are given for an agent that failed, since they would flatter it."""
    version: int | None = None
    """Of a shipped policy."""


def score_table(records: Sequence[Record], pools: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """A row per network and a column per pool: the mean over its runs, or NaN if any is missing."""
    scores = pd.DataFrame(records, columns=["agent", "network", "score"]).astype({"score": float})
    by_run = scores.pivot(index="network", columns="agent", values="score")
    return pd.DataFrame({label: by_run[list(runs)].mean(axis=1, skipna=False) for label, runs in pools.items()})


def summarise(
    records: Sequence[Record], pools: Mapping[str, Sequence[str]], against: str, risk: Risk, task: type[Task] = Task
) -> list[AgentSummary]:
    """`pools` maps each row's label to its agents: one, or several training seeds of a policy."""
    table = score_table(records, pools)
    rows = {label: [record for record in records if record["agent"] in runs] for label, runs in pools.items()}
    # Where a failure has no known score, leaving it out could raise the mean, so there is none.
    table[[label for label in pools if any(record["score"] is None for record in rows[label])]] = np.nan

    def stake(label: str, scores: pd.Series) -> Stake:
        return Stake.of(scores.to_numpy(), risk, any(record.get("solver_calls") for record in rows[label]))

    summaries = []
    for label, runs in pools.items():
        scores, own = table[label].dropna(), rows[label]
        figures: dict[str, Any] = _own_figures(own, task) | {"runs": len(runs)}
        if len(scores):
            best = table.loc[scores.index].max(axis=1)
            least = 0.0 if risk.miss_rate else -math.inf
            figures["mean"] = float(scores.mean())
            figures["interval"] = mean_interval(scores.to_numpy(), stake(label, scores), least)
            figures["gap_to_best"] = float(((best - scores) / best.abs()).where(best != 0, 0).mean())
            run_means = pd.DataFrame(own).groupby("agent")["score"].mean()
            figures["run_spread"] = float(run_means.std()) if len(runs) > 1 else None
        ours, theirs = scores.align(table[against].dropna(), join="inner")
        if len(ours):
            at_stake = Stake() if label == against else stake(label, ours).minus(stake(against, theirs))
            figures |= _paired_figures(ours, theirs, at_stake)
        summaries.append(AgentSummary(label, len({record["network"] for record in own}), **figures))
    return summaries


def _own_figures(records: Sequence[Record], task: type[Task]) -> dict[str, Any]:
    decided = [record for record in records if "error" not in record]
    figures: dict[str, Any] = {"failed": len(records) - len(decided), "version": records[0].get("version")}
    if not figures["failed"]:
        figures["figures"] = task.columns(records)
    if task.has_floors:
        figures["feasible"] = float(np.mean([record["feasible"] for record in records]))
    if decided and task.has_floors:
        unserved = np.zeros(figures["failed"] * max(len(record["user_se"]) for record in decided))
        user_se = np.concatenate([unserved, *(record["user_se"] for record in decided)])
        figures["user_se_p5"] = float(np.percentile(user_se, 5))
    if decided:
        # A timeout has the limit as its time. Other failures have none, so that giving up is not quick.
        figures["seconds"] = float(np.mean([record["seconds"] for record in records if "seconds" in record]))
        figures["solver_calls"] = float(np.mean([record["solver_calls"] for record in decided]))
    return figures


def _paired_figures(scores: pd.Series, other: pd.Series, stake: Stake) -> dict[str, Any]:
    difference, margin = scores - other, _TIE * other.abs()
    return {
        "paired_n": len(scores),
        "share": float(scores.mean() / other.mean()) if other.mean() > 0 else None,
        "difference": float(difference.mean()),
        "difference_interval": mean_interval(difference.to_numpy(), stake),
        "wins": float((difference > margin).mean()),
        "losses": float((difference < -margin).mean()),
    }
