import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from nafd_optim import Network, SystemParams, evaluate, solve, solve_frame
from nafd_optim.network import strongest_modes

STRESS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/hard_cases.py"))
OBJECTIVES = ("se", "ee", "max-min", "fair")
SMALL = {"num_aps": 8, "num_dl": 2, "num_ul": 2, "side_m": 220}
MODELS = {
    "paper": {},
    "pilots": {"pilots": [0, 0, 1, 1]},
    "zf": {"processing": "zf", "antennas": 4},
    "weights": {"weights": [3, 1, 0, 1], "min_se": [0.1, 0.6, 0.2, 0]},
}
JAMMED = Network([[1e-8], [1e-9]], [[1e-9], [1e-8]], [[0, 1e-9], [1e-9, 0]], [[1e-3]])


def optimised(result, objective):
    return result.feasible * result.ee_full_backhaul if objective == "ee" else result.score(objective)


def leaning(network):
    """`strongest`, with some more DL APs in one slot and some more UL APs in the other."""
    modes = strongest_modes(network.node_gains, network.shape).repeat(2, axis=0)
    modes[0, ::2], modes[1, ::2] = 1, 0
    return modes


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("model", MODELS)
def test_one_slot_equals_solve(draw, model, objective):
    for network in draw(3, **SMALL, **MODELS[model]):
        modes = [0, 1, 2, 1, 0, 0, 1, 1]
        frame, alone = solve_frame(network, [modes], objective), solve(network, modes, objective)
        assert frame.feasible == alone.feasible
        np.testing.assert_allclose([frame.se_dl, frame.se_ul], [alone.se_dl, alone.se_ul], 1e-6, 1e-9)
        assert frame.ee == pytest.approx(alone.ee, rel=1e-6)


@pytest.mark.parametrize("objective", ["se", "max-min", "fair"])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("guard", [0, 1 / 14])
def test_a_downlink_and_an_uplink_slot_equal_half_duplex(draw, model, objective, guard):
    for network in draw(3, **SMALL, **MODELS[model], guard_share=guard):
        frame, half = solve_frame(network, [[1] * 8, [0] * 8], objective), solve(network, "hd", objective)
        assert frame.score(objective) == pytest.approx(half.score(objective), rel=1e-4)
        assert frame.feasible == half.feasible


def test_their_ee_is_equal_but_for_the_power_that_the_paper_halves_twice(draw):
    modes, free = [[1] * 8, [0] * 8], {"ue_circuit_dl_w": 0, "ue_circuit_ul_w": 0, "backhaul_w_per_gbps": 0}
    for network in draw(3, **SMALL, **free):
        assert solve_frame(network, modes, "ee").ee == pytest.approx(solve(network, "hd", "ee").ee, rel=1e-4)
    network = draw(1, **SMALL)[0]
    frame, half = solve_frame(network, modes).power, solve(network, "hd").power
    assert frame.total - half.total == pytest.approx(4 * 0.1 / 2 + half.backhaul_traffic, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "objective", "shares"),
    [
        ("paper", "se", None),
        ("paper", "ee", [0.3, 0.7]),
        ("pilots", "se", [0.6, 0.4]),
        ("zf", "max-min", None),
        ("weights", "fair", None),
    ],
)
def test_the_back_ends_agree(draw, model, objective, shares):
    network = draw(1, **SMALL, **{"min_se": 0.6} | MODELS[model], guard_share=0.05)[0]
    modes = leaning(network)
    modes[0, 1] = 2
    native, reference = (solve_frame(network, modes, objective, shares, solver) for solver in ("native", "clarabel"))
    assert native.feasible
    assert optimised(native, objective) == pytest.approx(optimised(reference, objective), rel=2e-3)
    assert STRESS["frame_faults"](network, modes, reference) == []


@pytest.mark.parametrize(("objective", "solver"), [*((name, "native") for name in OBJECTIVES), ("fair", "clarabel")])
def test_free_shares_are_the_best_of_a_grid(objective, solver):
    network, modes = JAMMED.with_users(min_se=[0.5, 0.1], weights=[1, 1 if objective == "ee" else 2]), [[1, 1], [0, 0]]
    grid = [solve_frame(network, modes, objective, [first, 1 - first]) for first in np.linspace(0.005, 0.995, 199)]
    best, free = (
        max(optimised(frame, objective) for frame in grid),
        solve_frame(network, modes, objective, "free", solver),
    )
    assert best * (1 - (1e-4 if solver == "native" else 1e-3)) <= optimised(free, objective) <= best * 1.01
    assert abs(free.shares[0] - 0.5) > 0.005


def test_a_useless_slot_gets_no_time_and_sends_nothing():
    frame = solve_frame(JAMMED, [[1, 1], [2, 2], [0, 0]], "fair", "free")
    assert frame.shares[1] == 0
    assert frame.feasible
    idle = solve_frame(JAMMED, [[1, 1], [1, 0], [0, 0]], shares=[0.5, 0, 0.5]).slots[1]
    assert (idle.theta.any(), idle.varsigma.any()) == (False, False)


def test_equal_modes_in_two_slots_still_part_two_users_who_jam_each_other():
    assert not solve(JAMMED, [1, 0]).feasible
    frame = solve_frame(JAMMED, [[1, 0], [1, 0]])
    assert frame.feasible
    assert not any(slot.feasible for slot in frame.slots)


def test_the_guard_is_lost_only_where_an_ap_turns():
    free = JAMMED.with_params(SystemParams(min_se_dl=0, min_se_ul=0))
    guarded = free.with_params(replace(free.params, guard_share=0.25))
    for modes, kept in (([[1, 1], [0, 1]], 0.75), ([[1, 0], [1, 0]], 1), ([[1, 0], [2, 0]], 1)):
        assert solve_frame(guarded, modes).sum_se == pytest.approx(kept * solve_frame(free, modes).sum_se)


def test_each_slot_is_what_evaluate_gives(draw):
    network = draw(1, "crowded")[0]
    frame = solve_frame(network, leaning(network), shares=[0.25, 0.75])
    again = [evaluate(network, slot.modes, slot.theta, slot.varsigma, slot.alpha) for slot in frame.slots]
    np.testing.assert_allclose(frame.se_ul, 0.25 * again[0].se_ul + 0.75 * again[1].se_ul, 1e-12)
    watts, prelog = 0.25 * again[0].power.total + 0.75 * again[1].power.total, 1 - 16 / 200
    assert frame.ee == pytest.approx(50e6 * frame.sum_se / (prelog * watts))


def test_hard_frames_are_sound():
    for index in [*range(1000), 28336]:
        network, modes, objective, shares = STRESS["frame_case"](index)
        frame = solve_frame(network, modes, objective, shares)
        assert (STRESS["frame_faults"](network, modes, frame), frame.converged) == ([], True), index


def test_more_starts_and_a_warm_start_never_lose(draw):
    network = draw(1, "crowded")[0]
    plain = solve_frame(network, modes := leaning(network))
    assert solve_frame(network, modes, extra_starts=3).sum_se >= plain.sum_se
    warm = solve_frame(network, modes, warm_start=plain)
    assert warm.sum_se >= plain.sum_se * (1 - 1e-4)
    assert warm.iterations < plain.iterations


@pytest.mark.parametrize(
    ("modes", "options", "message"),
    [
        ([1, 0], {}, r"modes has shape \(2,\), but must be \(slots, 2\)"),
        ([[1, 0, 1]], {}, r"modes has shape \(1, 3\)"),
        ([[1, 0], [1]], {}, "modes"),
        (np.zeros((0, 2)), {}, "modes has 0 slots"),
        (np.zeros((65, 2)), {}, "modes has 65 slots; allowed: 1 to 64"),
        ([[1, 3]], {}, "modes"),
        ([[1, 0.5]], {}, "modes"),
        ("hd", {}, "modes"),
        ([[1, 0]] * 2, {"shares": [1]}, r"shares has shape \(1,\)"),
        ([[1, 0]] * 2, {"shares": [0.5, 0.6]}, "shares must sum to 1, but sum to 1.1"),
        ([[1, 0]] * 2, {"shares": [1.5, -0.5]}, "shares"),
        ([[1, 0]] * 2, {"shares": [np.nan, 1]}, "shares"),
        ([[1, 0]] * 2, {"shares": "best"}, "shares 'best'"),
        ([[1, 0]] * 2, {"solver": "mosek"}, "solver 'mosek'"),
    ],
)
def test_bad_input_is_refused_by_name(modes, options, message):
    with pytest.raises(ValueError, match=message):
        solve_frame(JAMMED, modes, **options)


def test_one_slot_work_loads_no_frame_kernel(python):
    code = """
import gymnasium, nafd_agents
from nafd_optim.kernels.frames import formulas, joint, sca
env = gymnasium.make("nafd_env:NAFD-Assign-v0", scenario="small")
env.reset(seed=0)
agent = nafd_agents.make_agent("sca-fast")
agent.warm_up(env.unwrapped.network)
env.step(agent.action(env))
print(sum(len(kernel.signatures) for kernel in (formulas._evaluate_frames, joint.relax_frame, sca.solve_frames)))
"""
    assert python("-c", code) == "0\n"
