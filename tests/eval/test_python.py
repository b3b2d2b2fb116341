"""Comparing from Python: objects as agents and environments, and what comes back."""

import json
import random
import re
import shlex
import threading
from pathlib import Path

import gymnasium
import nbformat
import numpy as np
import pandas as pd
import pytest
import torch
from nbclient import NotebookClient
from stable_baselines3 import PPO

import nafd_env
from nafd_agents import make_agent, make_policy
from nafd_agents.sb3 import GraphPolicy, make_vec_env
from nafd_env.networks.streams import generator
from nafd_eval import compare, compare_agents, load_results
from nafd_optim import solve

SMALL = {"scenario": "small", "networks": 4, "workers": 1, "quiet": True}


@pytest.fixture(autouse=True)
def in_empty_folder(project):
    pass


def by_sum(network):
    return network.beta_dl.sum(axis=1) > network.beta_ul.sum(axis=1)


def scores(results, column="score"):
    return results.records.pivot(index="network", columns="run", values=column)


def test_a_notebook_gives_the_tutorials_numbers_with_two_workers(root, project):
    page = (root / "docs/tutorial.md").read_text(encoding="utf-8")
    idea, comparison = re.findall(r"(?ms)^```python[^\n]*\n(.*?)^```", page)
    assert len(comparison.strip().splitlines()) == 5
    # The idea is typed into a cell, in place of its import.
    cell = comparison.replace("from idea import whole\n", "").replace("scenario=", "workers=2, scenario=")
    last = ["results", "results.plot_scores()", "results.table.to_pickle('table')"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in (idea, cell, *last)])
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": "."}}).execute()
    shown = [{kind for output in one.outputs for kind in output.get("data", ())} for one in notebook.cells]
    assert "text/html" in shown[2]
    assert "image/png" in shown[3]
    assert [path.name for path in Path().iterdir()] == ["table"]

    project(idea=idea)
    assert compare.main([*shlex.split(re.findall(r"(?m)^nafd-compare (.*)", page)[-1]), "--workers", "1"]) == 0
    rows = json.loads(Path("results/idea/summary.json").read_text())["results"]
    expected = [[row["mean"], *row["interval"], row["difference"], *row["difference_interval"]] for row in rows]
    columns = ["mean", "low", "high", "difference", "difference_low", "difference_high"]
    assert pd.read_pickle("table")[columns].to_numpy().tolist() == expected


def test_every_kind_of_agent_is_scored_on_the_networks_that_come_back(capsys):
    agents = {"function": by_sum, "model": make_policy("ppo"), "made": make_agent("ppo@budget=1"), "name": "hd:2"}
    results = compare_agents(agents, **SMALL)
    assert results.table["n"].to_dict() == {"function": 4, "model": 4, "made": 4, "name": 2}
    assert scores(results)["function"].tolist() == [solve(one, by_sum(one)).score() for one in results.networks]
    assert scores(results)["model"].tolist() == scores(results)["made"].tolist()
    ahead, behind = results.difference("made", "name"), results.difference("name", "made")
    assert (ahead.n, ahead.wins, ahead.losses, ahead.p_value, ahead.mean) == (2, 2, 0, 0.5, -behind.mean)
    assert ahead.mean > 0
    assert (list(Path().iterdir()), results.folder, capsys.readouterr().err) == ([], None, "")


def test_a_list_under_a_label_is_pooled_as_seeds():
    results = compare_agents({"chance": [make_agent("random", seed=seed) for seed in range(3)], "hd": "hd"}, **SMALL)
    runs, row = scores(results).drop(columns="hd"), results.table.loc["chance"]
    assert runs.mean().nunique() == row["runs"] == 3
    assert (row["n"], row["mean"], row["run_spread"]) == pytest.approx((4, runs.mean().mean(), runs.mean().std()))
    assert results.records["agent"].unique().tolist() == ["chance", "hd"]


def test_a_live_stable_baselines3_model_and_a_local_class_reach_two_workers():
    class Fined(nafd_env.Task):
        fine = nafd_env.option(1.0, "")

        def rewards(self, outcomes, rows):
            return super().rewards(outcomes, rows) - self.fine

    model = PPO(GraphPolicy, make_vec_env("NAFD-Assign-v0", 4, scenario="small"), n_steps=16, seed=0).learn(64)
    model.env.lock = threading.Lock()
    here, there = (compare_agents([model, by_sum], env=Fined, fine=3, **SMALL | {"workers": n}) for n in (1, 2))
    assert scores(here).equals(scores(there))
    assert (scores(here) + 3).to_numpy() == pytest.approx(scores(compare_agents([model, by_sum], **SMALL)).to_numpy())


def test_what_cannot_be_copied_runs_here_and_is_refused_for_workers():
    lock, calls = threading.Lock(), []

    def locked(network):
        with lock:
            calls.append(network)
        return by_sum(network)

    assert compare_agents(locked, **SMALL).table["failed"].tolist() == [0]
    assert len(calls) == 4
    with pytest.raises(ValueError, match=r"locked cannot be copied to a worker.*workers=1"):
        compare_agents(locked, **SMALL | {"workers": 2})


def test_the_callers_generators_are_left_as_they_were():
    rng = np.random.default_rng(5)

    def states():
        legacy = np.random.get_state()[1].tolist()  # noqa: NPY002
        return rng.bit_generator.state, random.getstate(), legacy, torch.get_rng_state().tolist()

    before = states()
    first, second = (compare_agents(lambda network: rng.integers(2, size=10), **SMALL) for _ in range(2))
    assert states() == before
    assert first.records["modes"].tolist() == second.records["modes"].tolist()
    assert first.records["modes"].nunique() == 4


@pytest.mark.parametrize("make", [gymnasium.make, lambda *name, **options: gymnasium.make_vec(*name, 2, **options)])
def test_an_environment_lends_its_scenario_and_options(make):
    options = {"scenario": "small", "num_aps": 7, "horizon": 3, "switch_cost": 2.0, "objective": "ee"}
    lent = compare_agents("strongest", env=make("NAFD-Mobility-v0", **options), networks=3, workers=1)
    named = compare_agents("strongest", env="mobility", networks=3, workers=1, **options)
    usual = compare_agents("strongest", env="mobility", networks=3, workers=1, **options | {"switch_cost": 0.1})
    assert lent.table["mean"].item() == named.table["mean"].item() < usual.table["mean"].item()
    env = gymnasium.make("NAFD-Mobility-v0", **options).unwrapped
    env.np_random = generator("test", 0, 2)
    env.reset()
    assert lent.networks[2].beta_dl.tolist() == env.network.beta_dl.tolist()


def test_a_reward_function_is_the_score():
    env = gymnasium.make("NAFD-Assign-v0", scenario="small", reward_fn=lambda solution, network: solution.se_dl.min())
    results = compare_agents(by_sum, env=env, networks=3, workers=1)
    assert results.records["score"].tolist() == [solve(one, by_sum(one)).se_dl.min() for one in results.networks]


def test_given_networks_of_any_size_and_a_sampler(draw):
    networks = [*draw(2, "small"), *draw(1, "crowded")]
    results = compare_agents(["strongest", "ppo@budget=1"], networks=networks, side_by_side=True, workers=1)
    assert scores(results)["strongest"].tolist() == [make_agent("strongest").act(one).score() for one in networks]
    assert results.table["failed"].tolist() == [0, 0]
    sampled = compare_agents("hd", **SMALL | {"scenario": nafd_env.get_scenario("small").sample})
    assert scores(sampled).equals(scores(compare_agents("hd", **SMALL)))


@pytest.mark.parametrize(
    ("agents", "problem"),
    [(["marginal@tuning=0", "ppo-traffic"], {"env": "traffic", "horizon": 20, "load": 30}), (["ppo@budget=1"], {})],
)
def test_side_by_side_gives_the_same_table_without_times(agents, problem):
    alone, together = (compare_agents(agents, side_by_side=flag, **SMALL, **problem).table for flag in (False, True))
    assert together["seconds"].isna().all()
    columns = alone.columns.drop("seconds")
    pd.testing.assert_frame_equal(alone[columns], together[columns])


@pytest.mark.parametrize("scenario", ["small", "munich", "networks.npz"])
def test_a_stored_folder_opens_with_its_networks(scenario, draw):
    nafd_env.save_networks("networks.npz", draw(5, "small"))
    agents = {"pair": ["random", "hd"], "mine": by_sum}
    made = compare_agents(
        agents, against="mine", out="out", **SMALL | {"scenario": scenario, "antennas": 3, "seed": np.int64(0)}
    )
    Path("networks.npz").unlink()
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    opened = load_results("out")
    pd.testing.assert_frame_equal(opened.table, made.table)
    assert opened.to_latex() == made.to_latex() == Path("out/table.tex").read_text()
    assert [(n.beta_du.tolist(), n.params) for n in opened.networks] == [
        (n.beta_du.tolist(), n.params) for n in made.networks
    ]
    assert load_results("out", against="pair").table["difference"]["mine"] == made.difference("mine", "pair").mean
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_a_label_that_names_another_agent_is_not_given_its_results():
    compare_agents({"rule": "hd"}, out="out", **SMALL)
    with pytest.raises(ValueError, match="the agent that its label names"):
        compare_agents({"rule": "strongest"}, out="out", **SMALL)
    redone = compare_agents({"rule": "strongest"}, out="out", redo_changed=True, **SMALL)
    assert redone.table["mean"].item() == compare_agents("strongest", **SMALL).table["mean"].item()


def test_a_users_text_stays_text_in_a_notebook():
    assert "&lt;b&gt;" in compare_agents({"<b>": "hd"}, **SMALL)._repr_html_()


def test_make_agent_takes_an_agent():
    agent = make_agent("local-search", "ee", budget=3)
    assert make_agent(agent) is make_agent(agent, "ee") is agent
    with pytest.raises(ValueError, match="budget cannot change an agent"):
        make_agent(agent, budget=4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": [by_sum, by_sum]}, "by_sum is listed twice"),
        ({"agents": {"a": []}}, "needs at least one agent"),
        ({"agents": []}, "needs at least one agent"),
        ({"agents": [3]}, "an agent must be"),
        ({"agents": make_agent("hd", "ee")}, "made for the objective ee, not se"),
        ({"num_ap": 3}, "Did you mean 'num_aps'"),
        ({"horizon": 3}, "horizon would change nothing"),
        ({"networks": [None]}, "either a scenario or a list"),
        ({"networks": "5"}, "networks must be a whole number"),
        ({"stream": "train"}, "unknown stream"),
        ({"against": "ppo"}, "unknown --against agent 'ppo'"),
        ({"env": gymnasium.wrappers.ClipReward(gymnasium.make("NAFD-Assign-v0"), 0, 1)}, "wrapper ClipReward"),
        ({"env": gymnasium.make("CartPole-v1").unwrapped}, "env must be"),
    ],
)
def test_bad_arguments_write_nothing(arguments, message):
    with pytest.raises(ValueError, match=message):
        compare_agents(**{"agents": "hd", "out": "out"} | SMALL | arguments)
    assert not Path("out").exists()
