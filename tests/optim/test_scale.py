"""Many users, and solves that take long."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nafd_optim import Network, SystemParams, solve, threads
from nafd_optim.network import strongest_modes


def strongest(network):
    return strongest_modes(network.node_gains, network.shape)[0]


def test_many_users_end_where_the_reference_finds_no_gain(draw):
    (network,) = draw(1, num_aps=12, num_dl=33, num_ul=34, antennas=16, min_se=0.01, ue_to_ue_db=-20, side_m=300)
    native = solve(network, strongest(network))
    reference = solve(network, strongest(network), solver="clarabel", warm_start=native, max_iterations=1)
    assert native.feasible and native.converged
    assert reference.sum_se == pytest.approx(native.sum_se, rel=2e-5)


def test_a_long_solve_reports_progress_and_stops_when_interrupted(draw, monkeypatch):
    (network,) = draw(1, num_aps=1000, num_dl=90, num_ul=90, side_m=2500)
    monkeypatch.setattr(threads, "_POLL_SECONDS", 0.001)
    watches, real = [], threads._pool

    class Spy:
        def submit(self, kernel, watch):
            watches.append(watch)
            return real(0).submit(kernel, watch)

    def interrupt_once_under_way(iterations):
        if iterations:
            raise KeyboardInterrupt

    whole = solve(network, strongest(network), tolerance=0).iterations
    monkeypatch.setattr(threads, "_pool", lambda process: Spy())
    token = threads.on_progress.set(interrupt_once_under_way)
    with pytest.raises(KeyboardInterrupt):
        solve(network, strongest(network), tolerance=0)
    threads.on_progress.reset(token)
    assert 0 < watches[0][threads.PROGRESS] < whole


def test_a_vector_environment_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match=r"1,000,000 environments of 4000 APs .* GB, which fit"):
        gymnasium.make_vec("nafd_env:NAFD-Assign-v0", 10**6, num_aps=4000, side_m=5000)


@given(
    st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 8), st.sampled_from(["nafd", "hd", "fd"]), st.booleans()
)
def test_under_maximum_ratio_the_sinrs_sum_to_at_most_the_antennas(seed, aps, antennas, system, share):
    rng, antennas = np.random.default_rng(seed), antennas + (system == "fd")
    gains = [
        10 ** rng.uniform(*span, shape)
        for shape, span in (((aps, 3), (-9, -3)), ((aps, 2), (-9, -3)), ((aps, aps), (-20, -12)), ((3, 2), (-20, -12)))
    ]
    params = SystemParams(antennas=antennas, min_se_dl=0, min_se_ul=0, residual_si_db=0, pilot_length=2 if share else 5)
    solution = solve(Network(*gains, params), rng.integers(2, size=aps) if system == "nafd" else system)
    prelog = (1 - params.pilot_length / 200) / (2 if system == "hd" else 1)
    dl, ul = ((2 ** (se / prelog) - 1).sum() for se in (solution.se_dl, solution.se_ul))
    assert 0 < (max(dl, ul) if system == "hd" else dl + ul) <= antennas * aps * (1 + 1e-9)
