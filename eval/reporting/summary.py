"""From records to statistics. Networks are the sampling unit, and a failed decision is left out, not zero."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from nafd_eval.running.jobs import Record

Interval = tuple[float, float]
_TIE = 1e-4
"""Relative. Scores this close are within the solver's tolerance."""


@dataclass(frozen=True)
class AgentSummary:
    agent: str
    n: int
    failed: int
    mean: float | None = None
    interval: Interval | None = None
    """95%, by bootstrap. None for a single network."""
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


def bootstrap_interval(values: np.ndarray) -> Interval | None:
    """The 95% percentile interval of the mean."""
    if len(values) < 2:
        return None
    result = stats.bootstrap((values,), np.mean, method="percentile", batch=500, rng=np.random.default_rng(0))
    return float(result.confidence_interval.low), float(result.confidence_interval.high)


def score_table(records: Sequence[Record], pools: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """A row per network and a column per pool: the mean over its runs, or NaN if any is missing."""
    scores = pd.DataFrame(records, columns=["agent", "network", "score"]).astype({"score": float})
    by_run = scores.pivot(index="network", columns="agent", values="score")
    return pd.DataFrame({label: by_run[list(runs)].mean(axis=1, skipna=False) for label, runs in pools.items()})


def summarise(records: Sequence[Record], pools: Mapping[str, Sequence[str]], against: str) -> list[AgentSummary]:
    """`pools` maps each row's label to its agents: one, or several training seeds of a policy."""
    table = score_table(records, pools)
    summaries = []
    for label, runs in pools.items():
        scores = table[label].dropna()
        own = [record for record in records if record["agent"] in runs]
        figures: dict[str, Any] = {"failed": sum("error" in record for record in own), "runs": len(runs)}
        if len(scores):
            figures |= _own_figures(scores, pd.DataFrame([r for r in own if r["network"] in scores.index]))
            best = table.loc[scores.index].max(axis=1)
            figures["gap_to_best"] = float(((best - scores) / best.abs()).where(best != 0, 0).mean())
            figures |= _paired_figures(scores, table[against].dropna())
        summaries.append(AgentSummary(label, len(scores), **figures))
    return summaries


def _own_figures(scores: pd.Series, rows: pd.DataFrame) -> dict[str, Any]:
    run_means = rows.groupby("agent")["score"].mean()
    return {
        "mean": float(scores.mean()),
        "interval": bootstrap_interval(scores.to_numpy()),
        "feasible": float(rows["feasible"].mean()),
        "user_se_p5": float(np.percentile(np.concatenate(rows["user_se"].tolist()), 5)),
        "seconds": float(rows["seconds"].mean()),
        "solver_calls": float(rows["solver_calls"].mean()),
        "run_spread": float(run_means.std()) if len(run_means) > 1 else None,
    }


def _paired_figures(scores: pd.Series, other: pd.Series) -> dict[str, Any]:
    scores, other = scores.align(other, join="inner")
    if not len(scores):
        return {}
    difference, margin = scores - other, _TIE * other.abs()
    return {
        "paired_n": len(scores),
        "share": float(scores.mean() / other.mean()) if other.mean() > 0 else None,
        "difference": float(difference.mean()),
        "difference_interval": bootstrap_interval(difference.to_numpy()),
        "wins": float((difference > margin).mean()),
        "losses": float((difference < -margin).mean()),
    }
