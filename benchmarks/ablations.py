"""Training choices, changed one at a time and scored on validation networks: python benchmarks/ablations.py"""

import json
from pathlib import Path

from common import publish

from nafd_eval import compare
from nafd_train import ppo

COMMON = "--scenario mixed --timesteps 200000 --threads 1 --evaluations 1 --validation-networks 20 --test-networks 0"
CHANGES = {
    "defaults": "",
    "seed-1": "--seed 1",
    "critic": "--samples 1 --n-envs 256",
    "no-entropy": "--ent-coef 0",
    "no-equalising": "--equalise 0",
    "one-round": "--rounds 1",
    "score-reward": "--infeasible-cost 1 --shortfall-cost 0",
}
SCENARIOS = ("paper", "crowded", "strict")

if __name__ == "__main__":
    runs = [f"runs/ablation-{name}" for name in CHANGES]
    for run, flags in zip(runs, CHANGES.values(), strict=True):
        if not Path(run, "results.json").exists():
            ppo.main([*COMMON.split(), *flags.split(), "--out", run])
    cells = [["change", *SCENARIOS], *([f"`{flags}`" if flags else "none"] for flags in CHANGES.values())]
    for scenario in SCENARIOS:
        out = Path(f"results/ablations-{scenario}")
        flags = f"--scenario {scenario} --stream validation --networks 500 --workers 1 --out {out}"
        compare.main([*flags.split(), "--agents", "local-search", *runs])
        totals = dict.fromkeys(["local-search", *runs], 0.0)
        for record in map(json.loads, (out / "records.jsonl").read_text().splitlines()):
            totals[record["agent"]] += record["score"]
        for row, run in zip(cells[1:], runs, strict=True):
            row.append(f"{totals[run] / totals['local-search']:.2%}")
    publish("training", "ablations", cells)
