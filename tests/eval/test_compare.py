import json
import os
import shutil
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

from nafd_agents.policy.storage import SHIPPED
from nafd_eval import compare, reproduce
from nafd_eval.reporting import table_text
from nafd_eval.reporting.figures import FIGURES
from nafd_eval.reporting.summary import summarise

HEURISTICS = """
import time

def slow(network):
    time.sleep(0.05)
    return network.beta_dl.sum(axis=1) > network.beta_ul.sum(axis=1)

def flaky(network):
    if network.beta_dl[0, 0] > network.beta_dl[1, 0]:
        raise ArithmeticError("=boom")
    return slow(network)
"""
AGENTS = [
    "--scenario",
    "small",
    "--networks",
    "40",
    "--agents",
    "random",
    "local-search:9",
    "policy",
    "heuristics:slow",
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "heuristics.py").write_text(HEURISTICS)
    shutil.copytree(SHIPPED / "se", tmp_path / "policy")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "heuristics", raising=False)
    return tmp_path


def scores(out):
    return pd.read_csv(out / "networks.csv").set_index(["agent", "network"])["score"].sort_index().to_dict()


def stored(out):
    return (out / "records.jsonl").read_bytes() if (out / "records.jsonl").exists() else b""


def wait_for_records(out, count, running):
    while stored(out).count(b"\n") < count and running():
        time.sleep(0.02)


def test_serial_parallel_and_killed_runs_give_identical_scores(folder, root):
    assert compare.main([*AGENTS, "--workers", "1", "--out", "serial"]) == 0
    assert compare.main([*AGENTS[:5], *AGENTS[:4:-1], "--workers", "2", "--out", "parallel"]) == 0
    process = subprocess.Popen([sys.executable, root / "eval/compare.py", *AGENTS, "--out", "killed"])
    wait_for_records(folder / "killed", 10, lambda: process.poll() is None)
    process.kill()
    process.wait()
    before = stored(folder / "killed")
    assert 10 <= before.count(b"\n") < 129
    (folder / "killed/records.jsonl").write_bytes(before + b'{"agent":"ran')
    assert compare.main([*AGENTS, "--workers", "1", "--out", "killed"]) == 0
    assert stored(folder / "killed").startswith(before)
    assert stored(folder / "killed").count(b"\n") == 129
    assert scores(folder / "serial") == scores(folder / "parallel") == scores(folder / "killed")


def test_dask_survives_a_lost_worker_and_needs_no_shared_disk(folder, tmp_path_factory):
    from distributed import LocalCluster

    assert compare.main([*AGENTS, "--workers", "1", "--out", "serial"]) == 0
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        # Started elsewhere, so that neither the policy's path nor the user's module resolves.
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--no-dashboard", "--nthreads=1", "--host=127.0.0.1"]
        workers = [subprocess.Popen(command, cwd=tmp_path_factory.mktemp("worker")) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=120)
            status, flags = [], [*AGENTS, "--scheduler", cluster.scheduler_address, "--out", "dask"]
            thread = threading.Thread(target=lambda: status.append(compare.main(flags)))
            thread.start()
            wait_for_records(folder / "dask", 10, thread.is_alive)
            workers[0].kill()
            assert stored(folder / "dask").count(b"\n") < 129
            thread.join(120)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert status == [0]
    assert scores(folder / "dask") == scores(folder / "serial")


@pytest.mark.skipif(os.name != "posix", reason="needs resource limits")
def test_a_full_disk_loses_nothing(folder):
    flags = ["--scenario", "small", "--networks", "60", "--agents", "strongest", "--workers", "1", "--out", "out"]
    limit = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (9000, 9000))"
    code = f"import sys; from nafd_eval.compare import main; {limit}; sys.exit(main())"
    assert compare.main([*flags, "--networks", "5"]) == 0
    before = stored(folder / "out")
    done = subprocess.run([sys.executable, "-B", "-c", code, *flags], capture_output=True, text=True)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert compare.main(flags) == 0
    assert stored(folder / "out").startswith(before)
    assert len(scores(folder / "out")) == 60


def test_a_failure_is_recorded_and_is_not_a_zero(folder, capsys):
    flags = "--scenario small --networks 12 --agents heuristics:slow heuristics:flaky --workers 1 --out out"
    assert compare.main(flags.split()) == 0
    assert "ArithmeticError: =boom" in capsys.readouterr().err
    flaky = json.loads((folder / "out/summary.json").read_text())["results"][1]
    assert flaky["n"] + flaky["failed"] == 12 > flaky["n"] == flaky["paired_n"] > 0
    assert (flaky["difference"], flaky["gap_to_best"]) == (0, 0)
    assert {"table.md", "table.tex", "score_cdf.png", "quality_time.pdf"} <= {
        p.name for p in (folder / "out").iterdir()
    }


def test_a_changed_configuration_is_refused(folder, capsys):
    flags = ["--scenario", "small", "--networks", "3", "--agents", "policy", "--workers", "1", "--out", "out"]
    assert compare.main(flags) == 0
    before = stored(folder / "out")
    for change, message in ((["--seed", "1"], "seed was 0, now 1"), (["--min-se", "1"], "min_se_dl was 0.2")):
        assert compare.main([*flags, *change]) == 1
        assert message in capsys.readouterr().err
    shutil.copy(SHIPPED / "ee/policy.safetensors", folder / "policy")
    assert compare.main(flags) == 1
    assert "weights or code" in capsys.readouterr().err
    assert compare.main([*flags, "--agents", "exhaustive", "--scenario", "paper"]) == 1
    assert "2^40 solves" in capsys.readouterr().err
    assert stored(folder / "out") == before


def test_training_seeds_are_pooled_and_odd_names_stay_text(folder):
    odd = shutil.copytree(folder / "policy", folder / "=a_$x^$[b]|")
    config = json.loads((odd / "config.json").read_text())
    config["options"]["seed"] += 1
    (odd / "config.json").write_text(json.dumps(config))
    assert (
        compare.main(["--networks", "3", "--workers", "1", "--out", "out", "--agents", odd.name, "policy", "ppo"]) == 0
    )
    pooled, _ = json.loads((folder / "out/summary.json").read_text())["results"]
    assert (pooled["agent"], pooled["runs"], pooled["n"]) == (f"{odd.name} (2 seeds)", 2, 3)
    assert f"\n'{odd.name}," in (folder / "out/networks.csv").read_text()
    assert r"=a\_\$x^\$[b]\|" in (folder / "out/table.md").read_text()
    assert r"=a\_\$x\textasciicircum{}\$" in (folder / "out/table.tex").read_text()


def test_statistics_by_hand():
    given = {"a": [10, 20, 0, 30], "b1": [12, 18, 0], "b2": [14, 18, 0]}
    records = [
        {
            "agent": agent,
            "network": i,
            "score": s,
            "feasible": s > 0,
            "user_se": [s],
            "seconds": 1,
            "solver_calls": 2,
        }
        for agent, values in given.items()
        for i, s in enumerate(values)
    ]
    a, b = summarise(records, {"a": ["a"], "b": ["b1", "b2"]}, "a")
    assert (a.n, a.mean, a.feasible, a.user_se_p5) == (4, 15, 0.75, pytest.approx(1.5))
    assert a.gap_to_best == pytest.approx(3 / 13 / 4)
    assert (b.paired_n, b.difference, b.wins, b.losses, b.share) == pytest.approx((3, 1 / 3, 1 / 3, 1 / 3, 31 / 30))
    assert b.run_spread == pytest.approx(np.std([10, 32 / 3], ddof=1))
    assert a.interval[0] < 15 < a.interval[1]
    assert table_text.summary_cells([b], "a", "score", 1)[1][2].startswith("10.33 [")


def test_reproduce_writes_every_figure_and_scores_infeasible_as_zero(tmp_path):
    flags = ["--networks", "2", "--sca-networks", "0", "--workers", "1", "--out", str(tmp_path)]
    assert reproduce.main(flags) == 0
    assert all((tmp_path / f"{name}.{kind}").stat().st_size for name in FIGURES for kind in ("png", "pdf", "csv"))
    floors = pd.read_csv(tmp_path / "ee-floor.csv").set_index(["agent", "x"])
    assert floors.loc["greedy", 2.2][["mean", "feasible", "n"]].tolist() == [0, 0, 2]
    by_si = pd.read_csv(tmp_path / "se-si.csv").pivot(index="x", columns="agent", values="mean")
    assert by_si["hd"].nunique() == 1
    assert by_si["fd"][0] > by_si["fd"][50] > by_si["fd"][100]
