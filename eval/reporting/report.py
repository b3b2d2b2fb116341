"""Everything that a finished comparison prints and writes."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from nafd_env import Task
from nafd_env.commands.atomic import write_atomic, write_json
from nafd_env.commands.cli import console
from nafd_env.commands.tables import print_table
from nafd_eval.reporting import plots, table_text
from nafd_eval.reporting.intervals import risk_of
from nafd_eval.reporting.summary import score_table, summarise
from nafd_eval.running.runner import Series

_FLOOR_COLUMNS = ("feasible", "sum_se", "ee")


def report(series: Sequence[Series], pools: Mapping[str, Sequence[str]], against: str, title: str) -> None:
    store = series[0].store
    folder, experiment = store.folder, store.experiment
    records = [record for one in series for record in one.records()]
    summaries = summarise(records, pools, against, risk_of(experiment), experiment.env.task if experiment.env else Task)
    measure, unit = experiment.measure()
    extra = experiment.env.task.reported if experiment.env else ("ee_full_backhaul", "converged", "modes")

    cells = table_text.summary_cells(summaries, against, measure, unit)
    print_table(console(), cells, title)
    failures = [record for record in records if "error" in record]
    for agent, record in {record["agent"]: record for record in failures}.items():
        fate = "so it has no mean" if record["score"] is None else f"which scores {record['score'] / unit:g}"
        console(stderr=True).print(f"warning: {agent} failed on network {record['network']}, {fate}: {record['error']}")

    floors = experiment.env is None or experiment.env.task.has_floors
    columns = ("agent", "network", "score", *(_FLOOR_COLUMNS if floors else ()), "seconds", "solver_calls")
    write_atomic(folder / "networks.csv", table_text.csv_table(records, (*columns, *extra, "error", "version")))
    write_atomic(folder / "table.md", table_text.markdown_table(cells))
    write_atomic(folder / "table.tex", table_text.latex_table(cells))
    summary = {
        "format": "nafd-summary",
        "version": 2,
        "against": against,
        "pools": pools,
        "results": list(map(asdict, summaries)),
    }
    write_json(folder / "summary.json", store.config | summary)
    if len(failures) < len(records):
        plots.save_plot(plots.score_cdf(score_table(records, pools) / unit, measure, title), folder / "score_cdf")
        plots.save_plot(plots.quality_against_time(summaries, title), folder / "quality_time")
    console().print(f"Results are in {folder}")
