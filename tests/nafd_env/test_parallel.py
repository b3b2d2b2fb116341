import warnings

import gymnasium
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import nafd_env
from nafd_optim import Network

every_env = pytest.mark.parametrize("name", ["assign", "sleep", "mobility", "traffic"])


@every_env
@pytest.mark.parametrize("flat", [False, True])
def test_pettingzoos_checkers_pass_without_warnings(name, flat):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(nafd_env.parallel_env(name, scenario="small", horizon=5, flat=flat), 20)
        parallel_seed_test(lambda: nafd_env.parallel_env(name, scenario="small", horizon=5, flat=flat), 20)


@every_env
def test_it_is_the_single_environment_with_a_shared_reward(name):
    team, single = (
        nafd_env.parallel_env(name, horizon=3),
        gymnasium.make(f"NAFD-{name.title()}-v0", horizon=3, flat=True),
    )
    team.reset(seed=1), single.reset(seed=1), single.action_space.seed(0)
    for _ in range(3):
        action = single.action_space.sample()
        seen, rewards, *_ = team.step(dict(reversed(list(zip(team.agents, action, strict=True)))))
        state, reward, *_ = single.step(action)
        assert set(rewards.values()) == {reward}
        assert team.state().tolist() == state.tolist() and team.state() in team.state_space
        assert all(seen[agent] in team.observation_space(agent) for agent in seen)
    assert team.agents == []


def test_an_ap_sees_its_own_gains_the_backlogs_and_its_neighbours_and_no_more(draw):
    (network,) = draw(1, "traffic")
    nearest, far = np.split(np.argsort(-network.beta_ap[3])[:-1], [2])
    gains = [array.copy() for array in (network.beta_dl, network.beta_ul, network.beta_ap, network.beta_du)]
    gains[0][far] /= 2
    gains[3] *= 2
    team, views = nafd_env.parallel_env("traffic", neighbours=2, load=100), []
    for one in (network, Network(*gains, network.params)):
        team.reset(seed=0, options={"network": one})
        views.append(
            team.step({agent: 2 if ap == nearest[1] else 1 for ap, agent in enumerate(team.agents)})[0]["ap_3"]
        )
    np.testing.assert_equal(*views)
    np.testing.assert_allclose(
        30 * views[0]["gain_dl"], 10 * np.log10(network.beta_dl[3] / network.params.noise_w), atol=1e-3
    )
    assert views[0]["neighbour_awake"].tolist() == [1, 0]
    assert views[0]["backlog"].shape == (12,) and views[0]["backlog"].any()


def test_bad_use():
    with pytest.raises(ValueError, match="no agent per AP"):
        nafd_env.parallel_env("flip")
    team = nafd_env.parallel_env("assign", num_aps=2)
    with pytest.raises(gymnasium.error.ResetNeeded):
        team.step({})
    team.reset()
    for actions, message in (
        ({"ap_0": 1}, "no action for ap_1"),
        ({"ap_9": 1}, "unknown agent"),
        ({"ap_0": 1, "ap_1": 2}, "is 2"),
    ):
        with pytest.raises(ValueError, match=message):
            team.step(actions)
