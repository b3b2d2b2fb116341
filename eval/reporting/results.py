"""What a comparison returns, and opening a stored one."""

from __future__ import annotations

import os
import textwrap
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from nafd_env.commands import table_formats
from nafd_env.commands.cli import console
from nafd_env.commands.tables import Cells, print_table
from nafd_env.files.text import read_json
from nafd_eval.reporting import table_text
from nafd_eval.reporting.suite_notes import suite_notes
from nafd_eval.reporting.summary import AgentSummary, Difference, score_table, small_sample_note, summarise
from nafd_eval.running.jobs import MARKS, Record
from nafd_eval.running.restoring import stored_experiment
from nafd_eval.running.store import Store, read_config
from nafd_optim import Network
from nafd_optim.checks import check_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY_FILE = "summary.json"
_INTERVALS = {"interval": "", "feasible_interval": "feasible_", "difference_interval": "difference_"}


class Results:
    """The scores and statistics of a comparison. Printing it, or showing it in a notebook, gives its table.

    `compare_agents` and `load_results` make it. Scores are in bit/s/Hz, in bit/J, or the returns of episodes.

    Attributes:
        against: the label that the table's paired differences refer to.
        folder: where the results are stored, or None.
    """

    def __init__(self, store: Store, records: list[Record], pools: dict[str, list[str]], against: str) -> None:
        self.against, self.folder, self._experiment = against, store.folder, store.experiment
        self._rows = {label: [one for one in records if one["agent"] in keys] for label, keys in pools.items()}
        self._measure, self._unit = self._experiment.env.task.measure(self._experiment.objective)
        parts = store.config["title"], self._experiment.objective.upper(), f"{self._experiment.stream} networks"
        self._title = ", ".join(filter(None, parts))

    @cached_property
    def records(self) -> pd.DataFrame:
        """A row per agent and network: `agent`, `network`, `score`, `feasible`, `seconds`, `error` and more.

        `agent` is the label, and `run` tells the pooled seeds of one label apart.
        """
        rows = [one | {"agent": label, "run": one["agent"]} for label, own in self._rows.items() for one in own]
        return pd.DataFrame([row | {"error": row.get("error")} | {k: row.get(k, False) for k in MARKS} for row in rows])

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per label: `n`, `mean`, `low`, `high`, `feasible`, `difference`, `p_value` and more.

        docs/evaluation.md explains each column.
        """
        rows = [asdict(summary) for summary in self._summaries]
        for row in rows:
            for key, prefix in _INTERVALS.items():
                row[f"{prefix}low"], row[f"{prefix}high"] = row.pop(key) or (None, None)
            row |= {"win_share": row.pop("wins"), "loss_share": row.pop("losses")} | row.pop("figures")
        table = pd.DataFrame(rows).set_index("agent").apply(pd.to_numeric)
        first = ["n", "mean", "low", "high", "feasible", "difference", "difference_low", "difference_high", "p_value"]
        on_suites_alone = [] if self._experiment.suite else ["gap_to_best_known"]
        return table[[*first, *table.columns.drop([*first, *on_suites_alone])]]

    @cached_property
    def networks(self) -> list[Network]:
        """The test networks, in the order of their numbers in `records`. For an episode, its first network.

        Raises:
            ValueError: if they came from a file or from your own code, and the folder has no copy of them.
        """
        indices, experiment = sorted(self.records["network"].unique().tolist()), self._experiment
        if not (experiment.scenario or experiment.networks.keys() >= set(indices)):
            raise ValueError(f"{self.folder} has no copy of its networks; run the comparison again to add one")
        return [experiment.network(index) for index in indices]

    @cached_property
    def notes(self) -> list[str]:
        """The table's footnotes."""
        notes = [None if self._experiment.env.task.scored_by_return else small_sample_note(self._rows, self.against)]
        if informed := [label for label, own in self._rows.items() if any(one.get("sees_truth") for one in own)]:
            notes.append(f"Not all agents know the same: {', '.join(informed)} can see the truth, which observe hides.")
        if self._experiment.suite:
            notes += suite_notes(self._experiment.suite, self._rows)
        return [text for text in notes if text]

    @property
    def failures(self) -> list[str]:
        """For each agent that failed, what went wrong on one of its networks."""
        latest, texts = {one["agent"]: one for own in self._rows.values() for one in own if "error" in one}, []
        for key, record in latest.items():
            fate = "so it has no mean" if record["score"] is None else f"which scores {record['score'] / self._unit:g}"
            texts.append(f"{key} failed on network {record['network']}, {fate}: {record['error']}")
        return texts

    def difference(self, first: str, second: str) -> Difference:
        """The paired difference of two labels: `first` minus `second`.

        Raises:
            ValueError: for an unknown label, or if no network has a score of both.
        """
        for label in (first, second):
            check_choice("label", label, self._rows)
        if (difference := Difference.between(self._rows, first, second)) is None:
            raise ValueError(f"no network has a score of both {first} and {second}")
        return difference

    def to_latex(self) -> str:
        """The table with its footnotes, as a LaTeX `tabular`."""
        return table_formats.latex_table(self._cells, self.notes)

    def to_markdown(self) -> str:
        """The table with its footnotes, in Markdown."""
        return table_formats.markdown_table(self._cells, self.notes)

    def plot_scores(self) -> Figure:
        """A Matplotlib figure of each agent's cumulative distribution of scores."""
        from nafd_eval.reporting import plots

        return plots.score_cdf(score_table(self._rows) / self._unit, self._measure, self._title)

    def plot_time(self) -> Figure:
        """A Matplotlib figure of each agent's gap to the best score, against its time per decision."""
        from nafd_eval.reporting import plots

        return plots.quality_against_time(self._summaries, self._title)

    @cached_property
    def _summaries(self) -> list[AgentSummary]:
        suite = self._experiment.suite
        return summarise(self._rows, self.against, self._experiment.env.task, suite.best_known if suite else None)

    @property
    def _cells(self) -> Cells:
        return table_text.summary_cells(self._summaries, self.against, self._measure, self._unit)

    def __repr__(self) -> str:
        out = console()
        with out.capture() as printed:
            print_table(out, self._cells, self._title)
        return printed.get() + "\n".join(textwrap.fill(text, min(out.width, 120)) for text in self.notes)

    def _repr_html_(self) -> str:
        return table_formats.html_table(self._cells, self._title, [*self.notes, *self.failures])


def load_results(folder: str | os.PathLike[str], against: str | None = None) -> Results:
    """Open the folder of a comparison, even an unfinished one. No agent runs, and nothing is imported or written.

    Args:
        folder: the `out` of `compare_agents` or `nafd-compare`.
        against: the label of the paired differences. None: as in the stored table.

    Returns:
        The `Results` of every agent and network that the folder holds.

    Raises:
        ValueError: if the folder is damaged, holds no results, or has no such label.
        FileNotFoundError: if it is not the folder of a comparison.
    """
    config = read_config(folder := Path(folder))
    store = Store(folder, stored_experiment(folder, config), config=config)
    indices = sorted({index for _, index in store.records})
    records = {key: found for key in config["agents"] if (found := store.scored(key, indices))}
    if not records:
        raise ValueError(f"{folder} holds no results yet")
    summary = read_json(folder / SUMMARY_FILE) if (folder / SUMMARY_FILE).exists() else {}
    pools = {label: keys for label, keys in summary.get("pools", {}).items() if records.keys() >= set(keys)}
    pools |= {key: [key] for key in records if not any(key in keys for keys in pools.values()) and key not in pools}
    against = against or (summary["against"] if summary.get("against") in pools else next(iter(pools)))
    check_choice("label", against, pools)
    return Results(store, [record for found in records.values() for record in found], pools, against)
