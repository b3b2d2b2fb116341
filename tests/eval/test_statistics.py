import runpy

import numpy as np
import pytest

from nafd_eval.reporting import table_text
from nafd_eval.reporting.intervals import Risk, mean_interval
from nafd_eval.reporting.summary import summarise


def summaries(given, pools=None, risk=Risk()):  # noqa: B008
    """`given` holds each agent's scores. None is a failure whose score is unknown."""
    decided = {"seconds": 1, "solver_calls": 2}
    records = [
        {"agent": agent, "network": i, "score": s, "feasible": bool(s)}
        | ({"error": ""} if s is None else decided | {"user_se": [s]})
        for agent, values in given.items()
        for i, s in enumerate(values)
    ]
    return summarise(records, pools or {agent: [agent] for agent in given}, "a", risk)


def test_statistics_by_hand():
    given = {"a": [10, 20, 0, 30], "b1": [12, 18, 0], "b2": [14, 18, 0]}
    a, b = summaries(given, {"a": ["a"], "b": ["b1", "b2"]})
    assert (a.n, a.mean, a.feasible, a.user_se_p5) == (4, 15, 0.75, pytest.approx(1.5))
    assert a.gap_to_best == pytest.approx(3 / 13 / 4)
    assert (b.paired_n, b.difference, b.wins, b.losses, b.share) == pytest.approx((3, 1 / 3, 1 / 3, 1 / 3, 31 / 30))
    assert b.run_spread == pytest.approx(np.std([10, 32 / 3], ddof=1))
    # t is 3.182 at 3 degrees of freedom, and the standard error 6.455.
    assert a.interval == pytest.approx((15 - 20.543, 15 + 20.543), abs=1e-3)
    assert table_text.summary_cells([b], "a", "score", 1)[1][2].startswith("10.33 [")


def test_the_paired_interval_is_of_the_differences():
    _, b = summaries({"a": [10, 50, 90], "b": [10.9, 51, 91.1]})
    assert b.difference_interval == pytest.approx((1 - 0.2484, 1 + 0.2484), abs=1e-4)


def test_only_scores_within_the_solvers_tolerance_tie():
    _, b = summaries({"a": [100] * 5, "b": [100.005, 99.995, 100.02, 99.98, 99.9]})
    assert (b.wins, b.losses) == (0.2, 0.4)


def test_a_failure_of_unknown_score_leaves_no_mean():
    a, b = summaries({"a": [-5, -50, -6], "b": [-5, None, -6]})
    assert (b.n, b.failed, b.mean, b.interval, b.difference, b.gap_to_best) == (3, 1, None, None, None, None)
    assert (a.mean, b.feasible) == pytest.approx((-61 / 3, 2 / 3))


def test_an_agent_differs_from_itself_by_exactly_nothing():
    (a,) = summaries({"a": [20, 0, 21]}, risk=Risk(0.3, 20))
    assert (a.difference_interval, a.interval[0]) == ((0, 0), 0)


@pytest.mark.parametrize("count", [3, 6, 30])
def test_coverage_of_normal_scores(count):
    intervals = np.array([mean_interval(sample) for sample in np.random.default_rng(0).normal(size=(4000, count))])
    assert 0.94 < ((intervals[:, 0] <= 0) & (intervals[:, 1] >= 0)).mean() < 0.97


@pytest.mark.parametrize("scenario", ["paper", "strict"])
def test_coverage_of_real_scores_and_differences(root, monkeypatch, scenario):
    monkeypatch.syspath_prepend(root / "benchmarks")
    shares = runpy.run_path(str(root / "benchmarks/coverage_of_intervals.py"))["static_coverage"]
    covered = shares(scenario, {"strongest": "random", "greedy": "strongest"}, sizes=(3, 6), networks=300, trials=1500)
    assert min(share for row in covered.values() for share in row) >= 0.93


def test_skew_lengthens_its_own_side():
    low, high = mean_interval(np.array([0.0, 0, 0, 4]))
    assert (1 - low, high - 1) == pytest.approx((3.1824, 3.1824 + 6 / 4 * (2 * 3.1824**2 + 1) / 24), abs=1e-3)


def test_a_sample_without_a_missed_floor_allows_for_one():
    a, b = summaries({"a": [20] * 4, "b": [10] * 4}, risk=Risk(0.1, 20))
    assert (a.interval, b.interval) == (pytest.approx((18, 20)), pytest.approx((9, 10)))
    assert b.difference_interval == pytest.approx((-11, -8))
