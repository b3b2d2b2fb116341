import json
import shutil

import gymnasium
import numpy as np
import pytest

from nafd_agents import make_agent
from nafd_env import get_scenario
from nafd_env.networks.streams import generator
from nafd_eval import compare
from nafd_optim import solve
from nafd_optim.fast_joint import solve_fast
from nafd_train import imitate


def mean_score(name, networks, objective="se"):
    agent = make_agent(name, objective)
    return np.mean([agent.act(network).score(objective) for network in networks])


@pytest.mark.parametrize(
    ("scenario", "objective", "overrides", "share"),
    [
        ("paper", "se", {}, 0.998),
        ("paper", "ee", {}, 0.998),
        ("strict", "se", {}, 0.995),
        ("zf", "se", {}, 0.99),
        ("paper", "max-min", {}, 0.995),
        ("paper", "fair", {"num_aps": 20, "weights": [4, 1, 1, 1, 1, 1, 1, 0]}, 0.99),
    ],
)
def test_it_is_close_to_search_on_the_published_networks(scenario, objective, overrides, share):
    source = get_scenario(scenario, **overrides)
    networks = [source.sample(generator("test", 0, index)) for index in range(200 if share >= 0.998 else 20)]
    assert mean_score("sca-fast", networks, objective) > share * mean_score("local-search", networks, objective)


def test_where_floors_bind_further_starts_bring_it_within_two_percent_of_search(draw):
    networks = draw(100, "crowded")
    one, several, search = (mean_score(name, networks) for name in ("sca-fast@starts=1", "sca-fast", "local-search"))
    assert one < 0.98 * search < several


def test_it_weighs_shared_pilots_and_the_power_of_each_mode(draw):
    networks = draw(20, num_aps=20, pilot_length=3, min_se=0)
    rule, fast, search = (mean_score(name, networks) for name in ("strongest", "sca-fast", "local-search"))
    assert fast - rule > 0.7 * (search - rule)
    senders = [make_agent("sca-fast", "ee").act(draw(1, backhaul_dl_w=watts)[0]).modes.sum() for watts in (0, 5)]
    assert senders[0] > senders[1] + 4


@pytest.mark.parametrize(("objective", "unit"), [("se", 1), ("ee", 1e6)])
def test_its_trace_ends_binary_near_the_rounded_value(draw, objective, unit):
    agent = make_agent("sca-fast", objective, starts=1)
    solution = agent.act(draw(1)[0])
    (trace,) = agent.traces
    assert trace.score == solution.score(objective)
    assert len(trace.relaxed_objective) == len(trace.binary_gap) == len(trace.penalty) == agent.solver_calls - 1
    assert trace.binary_gap[0] == pytest.approx(1 / 8)
    assert trace.binary_gap[-1] < 1 / 160
    # For EE the relaxed objective leaves out the backhaul traffic.
    free_of_traffic = solution.power.total / (solution.power.total - solution.power.backhaul_traffic) * 0.96
    expected = trace.score / unit * (1 if unit == 1 else free_of_traffic)
    assert trace.relaxed_objective[-1] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("si_db", [50, 90])
def test_full_duplex_is_solved_as_well_as_from_many_starts(draw, si_db):
    networks = draw(15, residual_si_db=si_db)
    many = np.mean([solve(network, "fd", extra_starts=40).score() for network in networks])
    assert mean_score("fd", networks) > 0.995 * many


def test_it_serves_as_a_reference_and_as_a_teacher(tmp_path, monkeypatch):
    env = gymnasium.make("nafd_env:NAFD-Assign-v0", reference="sca-fast")
    env.reset(seed=0)
    solution = make_agent("sca-fast").act(env.unwrapped.network)
    _, reward, _, _, info = env.step(solution.modes)
    assert (reward, info["reference"]) == (0, pytest.approx(solution.sum_se))
    taught, real = [], type(make_agent("sca-fast"))._decide
    monkeypatch.setattr(type(make_agent("sca-fast")), "_decide", lambda *given: taught.append(1) or real(*given))
    flags = "--teacher sca-fast --scenario small --networks 8 --epochs 1 --validation-networks 1 --test-networks 0"
    assert imitate.main([*flags.split(), "--out", str(tmp_path / "run")]) == 0
    assert len(taught) == 8


def test_stored_results_of_the_under_solved_full_duplex_are_kept_apart_and_redone(tmp_path, capsys):
    flags = ["--scenario", "small", "--agents", "fd", "hd", "--networks", "2", "--workers", "1", "--out"]
    assert compare.main([*flags, str(tmp_path / "new")]) == 0
    old = shutil.copytree(tmp_path / "new", tmp_path / "old")
    (old / "config.json").write_text((old / "config.json").read_text().replace("00000001", "00000000"))
    assert compare.main([*flags, str(old)]) == 0
    assert "solves fd better" in capsys.readouterr().err
    assert [json.loads(line)["agent"] for line in (old / "replaced.jsonl").read_text().splitlines()] == ["fd", "fd"]
    assert len((old / "records.jsonl").read_text().splitlines()) == 4


def test_it_tries_two_starts_five_at_a_floor_and_ten_while_one_is_missed(draw):
    def starts(**overrides):
        return len(solve_fast(draw(1, "small", **overrides)[0], "se")[1])

    assert [starts(min_se=0), starts(min_se=1.3), starts(min_se=9)] == [2, 5, 10]


def test_every_start_follows_the_options(draw):
    def second_start(**options):
        agent = make_agent("sca-fast", starts=2, **options)
        agent.act(draw(1)[0])
        return agent.traces[1].penalty

    assert len(second_start(max_iterations=3)) == 3
    assert second_start(penalty=0.004, penalty_growth=1) == pytest.approx([second_start()[0] / 10] * 20)


def test_its_first_start_can_be_near_strongest(draw):
    (network,) = draw(1)
    agent = make_agent("sca-fast", start="strongest", starts=1, max_iterations=1, penalty=1e-9)
    assert agent.act(network).modes.tolist() == make_agent("strongest").act(network).modes.tolist()
    assert abs(agent.traces[0].relaxed_modes - 0.5) == pytest.approx(0.3)
    with pytest.raises(ValueError, match="unknown start 'random'"):
        make_agent("sca-fast", start="random")
