import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from nafd_env.registry import ENVIRONMENTS

ASSIGN = "NAFD-Assign-v0"
FLIP = "NAFD-Flip-v0"
ENVS = list(ENVIRONMENTS)


def assert_same(native, sync):
    if isinstance(sync, dict):
        assert native.keys() == sync.keys()
        for key in sync:
            assert_same(native[key], sync[key])
    elif isinstance(sync, tuple) or sync.dtype == object:
        for ours, theirs in zip(native, sync, strict=True):
            assert ours is None if theirs is None else data_equivalence(ours, theirs, exact=True)
    else:
        np.testing.assert_array_equal(native, sync)


@pytest.mark.parametrize("env_id", ENVS)
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("form", [{}, {"flat": True, "multi_discrete": True}], ids=["dict", "flat"])
def test_native_gives_the_sync_trajectories(env_id, mode, form):
    options = {"scenario": "small", "horizon": 4} | form
    options |= {"load": 50, "spread": 2} if "Traffic" in env_id else {"reference": "strongest"}
    native = gymnasium.make_vec(env_id, 5, autoreset_mode=mode, **options)
    sync = gymnasium.make_vec(env_id, 5, "sync", {"autoreset_mode": mode}, **options)
    assert native.metadata["autoreset_mode"] == mode
    assert native.observation_space == sync.observation_space
    assert native.action_space == sync.action_space
    for ours, theirs in zip(native.reset(seed=7), sync.reset(seed=7), strict=True):
        assert_same(ours, theirs)
    assert native.np_random_seed == sync.np_random_seed == (7, 8, 9, 10, 11)
    for ours, theirs in zip(native.get_attr("network"), sync.get_attr("network"), strict=True):
        assert_same(ours.beta_dl, theirs.beta_dl)
    sync.action_space.seed(0)
    for _ in range(30):
        actions = sync.action_space.sample()
        ours, theirs = native.step(actions), sync.step(actions)
        for mine, other in zip(ours, theirs, strict=True):
            assert_same(mine, other)
        if mode == AutoresetMode.DISABLED and (ended := ours[2] | ours[3]).any():
            assert_same(native.reset(options={"reset_mask": ended})[0], sync.reset(options={"reset_mask": ended})[0])


def test_a_bad_action_changes_nothing():
    envs = gymnasium.make_vec(FLIP, 2, scenario="small")
    before, _ = envs.reset(seed=0)
    with pytest.raises(ValueError, match="action is 99"):
        envs.step([0, 99])
    assert_same(envs.step([10, 10])[0]["modes"], before["modes"])


PROCESSES = """
import sys, gymnasium, numpy as np
if __name__ == "__main__":
    from stable_baselines3.common.vec_env import SubprocVecEnv
    name, actions = "nafd_env:{id}", np.tile([0, 1], (2, 20))
    native = gymnasium.make_vec(name, 2)  # starts the solver's threads before any fork
    native.reset(seed=5)
    expected = native.step(actions)[1]
    for method in ("fork", "forkserver", "spawn"):
        theirs = gymnasium.make_vec(name, 2, "async", {{"context": method}})
        theirs.reset(seed=5)
        sb3 = SubprocVecEnv([lambda: gymnasium.make(name)], method)
        sb3.seed(5)
        sb3.reset()
        print((theirs.step(actions)[1] == expected).all(), sb3.step(actions[:1])[1][0] == expected[0])
        theirs.close()
        sb3.close()
"""


def test_process_vectorisers(python, tmp_path):
    (tmp_path / "main.py").write_text(PROCESSES.format(id=ASSIGN))
    assert python("main.py").split() == ["True"] * 6


@pytest.mark.parametrize("scenario", ["small", "umi"])
def test_networks_drawn_on_threads_are_those_of_single_environments(scenario):
    seen = gymnasium.make_vec(ASSIGN, 53, threads=3, scenario=scenario).reset(seed=5)[0]
    assert_same(seen, gymnasium.make_vec(ASSIGN, 53, "sync", scenario=scenario).reset(seed=5)[0])


@pytest.mark.parametrize("env_id", ENVS)
def test_no_bit_of_a_trajectory_depends_on_the_threads(env_id):
    histories = []
    for threads in (1, 3):
        envs = gymnasium.make_vec(env_id, 50, threads=threads, scenario="small", autoreset_mode="same_step")
        envs.action_space.seed(0)
        histories.append([envs.reset(seed=5)[0], *(envs.step(envs.action_space.sample())[:4] for _ in range(3))])
    assert data_equivalence(*histories, exact=True)
