"""The wider model in files, environments, agents and commands."""

import json
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from nafd_agents import make_agent, make_policy
from nafd_env import get_scenario, load_networks, save_networks
from nafd_eval import compare
from nafd_eval import solve as solve_command
from nafd_optim import solve
from nafd_train import ppo

WIDE = {
    "processing": "zf",
    "antennas": 4,
    "pilots": [0, 1, 0, 2],
    "weights": [2, 1, 1, 0.5],
    "min_se": [0.1, 0, 0.3, 0],
}
FLAGS = "--scenario small --processing zf --antennas 4 --pilot-length 2 --weights 2 1 1 0.5 --user-min-se 0.1 0 0.3 0"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def own(network):
    return network.params, network.pilots.tolist(), network.weights.tolist(), network.min_se.tolist()


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".json", ".csv"])
@pytest.mark.parametrize("count", [1, 4])
def test_saved_networks_keep_it_and_only_then_need_version_2(draw, suffix, count):
    networks = draw(count, "small", **WIDE)
    networks[0] = draw(1, "small", **WIDE | {"weights": [1, 2, 3, 4], "zf_share": 0.5})[0]
    save_networks(f"n{suffix}", networks)
    assert list(map(own, load_networks(f"n{suffix}"))) == list(map(own, networks))
    for name, saved, version in (("wide.npz", networks, 2), ("plain.npz", draw(1), 1)):
        save_networks(name, saved)
        assert np.load(name)["nafd_networks_version"] == version


def test_toml_and_overrides(draw):
    Path("s.toml").write_text(
        'base = "small"\n' + "".join(f"{key} = {json.dumps(value)}\n" for key, value in WIDE.items())
    )
    (network,) = draw(1, "s.toml")
    assert own(network)[1:] == (WIDE["pilots"], WIDE["weights"], WIDE["min_se"])
    assert draw(1, "s.toml", min_se_ul=0.7)[0].min_se.tolist() == [0.1, 0, 0.7, 0.7]
    with pytest.raises(ValueError, match=r"weights has shape \(4,\), but must be \(5,\)|pilots has shape"):
        get_scenario("s.toml", num_dl=3)


def test_a_node_tables_columns_follow_their_users(capsys):
    rows = ["ul,10,90,3,0.5,1", "ap,0,0,,,", "dl,80,20,,0.1,0", "ap,100,100,,,", "dl,60,30,2,,1", "ap,0,100,,,"]
    Path("n.csv").write_text("\n".join(["type,x,y,Weight,min SE (bit/s/Hz),pilot", *rows]))
    (network,) = load_networks("n.csv")
    assert own(network)[1:] == ([0, 1, 1], [1, 2, 3], [0.1, 0.2, 0.5])
    assert load_networks("n.csv", weights=[7, 8, 9])[0].weights.tolist() == [8, 9, 7]
    assert solve_command.main(["n.csv", "--objective", "fair"]) in (0, 3)
    assert "by sca-fast" in capsys.readouterr().out
    Path("n.csv").write_text(Path("n.csv").read_text().replace("90,3", "90,-3"))
    with pytest.raises(ValueError, match=r"weights\[2\] is -3"):
        load_networks("n.csv")


@pytest.mark.parametrize("objective", ["max-min", "fair"])
@pytest.mark.parametrize("name", ["Assign", "Flip", "Sleep", "Mobility"])
def test_environments_solve_it_and_show_it(name, objective):
    env = gymnasium.make(f"nafd_env:NAFD-{name}-v0", scenario="small", objective=objective, **WIDE)
    seen, _ = env.reset(seed=0)
    network = env.unwrapped.network
    assert seen in env.observation_space
    assert [seen[key].tolist() for key in ("pilots", "weights")] == [[0, 1, 0, 3], [1, 0.5, 0.5, 0.25]]
    info = env.step(0 if name == "Flip" else [0, 1] * 5)[4]
    assert info["score"] == pytest.approx(
        solve(network, env.unwrapped.solution.modes, objective).score(objective), 1e-3
    )
    assert own(network)[1:] == (WIDE["pilots"], WIDE["weights"], WIDE["min_se"])


def test_an_environment_never_hides_the_model_of_a_network(draw):
    with pytest.raises(ValueError, match="needs the observation's zf_share"):
        gymnasium.make("nafd_env:NAFD-Assign-v0").reset(options={"network": draw(1, processing="zf")[0]})


def test_traffic_takes_zero_forcing_and_shared_pilots_but_no_weights():
    def files_waiting(**options):
        env = gymnasium.make("nafd_env:NAFD-Traffic-v0", load=10, **options)
        env.reset(seed=0)
        return sum(env.step([0, 1] * 10)[4]["files_waiting"] for _ in range(50))

    assert files_waiting(processing="zf") < files_waiting() < files_waiting(pilot_length=1)
    with pytest.raises(ValueError, match="weights have no meaning"):
        files_waiting(weights=[1] * 12)


@pytest.mark.parametrize("name", ["sca", "sca-published", "greedy", "greedy-sca"])
def test_the_papers_algorithms_refuse_by_name(draw, name):
    with pytest.raises(ValueError, match="no shared pilots"):
        make_agent(name).act(draw(1, "small", pilot_length=2)[0])
    with pytest.raises(ValueError, match="no objective fair"):
        make_agent(name, "fair").act(draw(1, "small")[0])


def test_a_policy_says_what_is_outside_its_training(draw):
    for name, scenario, words, key in (
        ("ppo@version=1", {"name": "zf"}, "zero-forcing", "zf_share"),
        ("ppo", {"name": "zf", "pilot_length": 4}, "shared pilots", "pilots"),
    ):
        (network,) = draw(1, **scenario)
        with pytest.warns(UserWarning, match=f"outside this policy's training: {words}\\."):
            make_agent(name).act(network)
        with pytest.warns(UserWarning, match=f"outside this policy's training: {key}$"):
            make_policy(name).predict(gymnasium.make("nafd_env:NAFD-Assign-v0", networks=[network]).reset(seed=0)[0])
    with warnings.catch_warnings(action="error"):
        make_agent("ppo").act(draw(1, "zf")[0])
    with pytest.raises(ValueError, match="no ppo is shipped for the objective max-min"):
        make_agent("ppo", "max-min")


def test_training_resuming_and_the_default_comparison(draw, capsys):
    flags = [*FLAGS.split(), "--objective", "max-min"]
    few = "--timesteps 512 --validation-networks 2 --test-networks 2 --evaluations 1 --threads 1 --out run"
    assert ppo.main([*flags, *few.split()]) == ppo.main(["--resume", "run", "--timesteps", "1024"]) == 0
    with warnings.catch_warnings(action="error"):
        make_agent("run").act(draw(1, "small", **WIDE)[0])
    assert compare.main([*flags, "--networks", "2", "--workers", "1", "--out", "c"]) == 0
    assert "Leaving out greedy: " in capsys.readouterr().err
    rows = json.loads(Path("c/summary.json").read_text())["results"]
    assert {row["agent"] for row in rows if not row["failed"]} == {
        "random",
        "hd",
        "fd",
        "strongest",
        "sca-fast",
        "local-search",
    }
    assert compare.main([*flags, "--zf-share", "0.5", "--networks", "2", "--workers", "1", "--out", "c"]) == 1
    assert compare.main([*flags, "--agents", "greedy"]) == 1
