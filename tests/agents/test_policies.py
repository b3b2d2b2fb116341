import json
import shutil

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from nafd_agents import make_agent
from nafd_agents.episodes import play_episode
from nafd_agents.policy.storage import SHIPPED, load_policy
from nafd_agents.policy.torch_network import PolicyNetwork
from nafd_agents.sb3 import GraphPolicy, make_vec_env
from nafd_env.registry import ENVIRONMENTS
from nafd_env.tasks.mobility import MobilityTask
from nafd_env.tasks.observation import observe_network
from nafd_optim import Network

ASSIGN = "NAFD-Assign-v0"
FLIP = "NAFD-Flip-v0"
SLEEP = "NAFD-Sleep-v0"
ENVS = list(ENVIRONMENTS)


def scores(name, networks, objective="se"):
    agent = make_agent(name, objective)
    return np.array([agent.act(network).score(objective) for network in networks])


@pytest.mark.parametrize("objective", ["se", "ee"])
@pytest.mark.parametrize("scenario", ["paper", "small", "crowded", "strict", "asymmetric", "large"])
def test_shipped_policies_beat_strongest(draw, objective, scenario):
    networks = draw(30 if scenario == "large" else 600, scenario)
    gain = scores("ppo", networks, objective) - scores("strongest", networks, objective)
    assert gain.mean() > 2 * gain.std() / np.sqrt(len(gain))


def test_guided_search_is_never_worse_and_beats_unlearned_search(draw):
    networks = draw(60) + draw(60, "crowded")
    guided = scores("ppo-search", networks)
    assert (guided >= scores("ppo", networks)).all()
    assert guided.mean() > scores("local-search@budget=16", networks).mean()
    for name, calls in (("ppo", 1), ("ppo-search", 16), ("ppo-search@budget=5", 5)):
        agent = make_agent(name)
        agent.act(networks[0])
        assert agent.solver_calls == calls


def test_the_sleep_policy_multiplies_the_ee(draw):
    networks = draw(40)
    assert scores("ppo-sleep", networks, "ee").mean() > 2.5 * scores("local-search", networks, "ee").mean()


def test_the_mobility_policy_beats_holding_and_re_solving():
    task = MobilityTask(horizon=20)
    returns = {
        name: sum(play_episode(make_agent(name), task, np.random.default_rng(i))["return"] for i in range(8))
        for name in ("ppo-mobility", "hold", "re-solve")
    }
    assert returns["ppo-mobility"] > max(returns["hold"], returns["re-solve"])


@pytest.mark.parametrize("folder", ["se", "ee", "sleep", "mobility"])
def test_relabelling_nodes_relabels_the_output(draw, folder):
    policy, rng = load_policy(SHIPPED / folder), np.random.default_rng(0)
    (network,) = draw(1, num_dl=5, num_ul=3)
    m, k, q = (rng.permutation(count) for count in (40, 5, 3))
    other = Network(
        network.beta_dl[m][:, k], network.beta_ul[m][:, q], network.beta_ap[m][:, m], network.beta_du[k][:, q]
    )
    hold = make_agent("hold")
    logits = policy.logits(observe_network(network, hold.act(network)))[0]
    assert logits.std(axis=0).min() > 0.01
    np.testing.assert_allclose(
        policy.logits(observe_network(other, hold.act(other)))[0], logits[m], atol=2e-3, rtol=1e-3
    )
    assert policy.config["method"] == "ppo"
    assert sum(path.stat().st_size for path in (SHIPPED / folder).iterdir()) < 1e6


def test_numpy_and_torch_agree_and_agents_see_what_environments_show(draw):
    (network,) = draw(1, "asymmetric")
    env = gymnasium.make(ASSIGN, scenario="asymmetric", horizon=2)
    env.reset(options={"network": network})
    shown = env.step(np.arange(30) % 2)[0]
    seen = observe_network(network, env.unwrapped.solution, 0.5)
    for key, value in shown.items():
        np.testing.assert_array_equal(seen[key][0], value)
    policy = load_policy(SHIPPED / "se")
    module = PolicyNetwork(policy.architecture)
    module.import_weights(policy.weights)
    logits = module({key: torch.tensor(value) for key, value in seen.items()})[0].detach()
    np.testing.assert_allclose(logits, policy.logits(seen), atol=1e-3, rtol=1e-4)


def edit_config(**changes):
    return lambda data: json.dumps(json.loads(data) | changes).encode()


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("policy.safetensors", lambda data: data[:-100], "damaged"),
        ("policy.safetensors", lambda data: data[:-1] + bytes([data[-1] ^ 1]), "checksum"),
        ("policy.safetensors", lambda data: b"", "damaged"),
        ("config.json", lambda data: data[:50], "damaged"),
        ("config.json", lambda data: b"[]", "not a nafd-policy file"),
        ("config.json", edit_config(version=2), "upgrade nafd-env"),
        ("config.json", edit_config(architecture={"width": 7}), "does not fit"),
        ("config.json", edit_config(horizon=0), "damaged"),
    ],
)
def test_a_damaged_policy_is_refused(tmp_path, file, damage, message):
    folder = shutil.copytree(SHIPPED / "se", tmp_path / "run")
    (folder / file).write_bytes(damage((folder / file).read_bytes()))
    with pytest.raises(ValueError, match=message):
        make_agent(folder)


def test_the_vec_env_matches_sb3s_own():
    options = {"scenario": "small", "horizon": 3}
    ours, theirs = (
        make_vec_env(FLIP, 4, **options),
        DummyVecEnv([lambda: gymnasium.make(FLIP, **options)] * 4),
    )
    for envs in (ours, theirs):
        envs.seed(3)
        envs.reset()
    for actions in np.random.default_rng(0).integers(7, 11, size=(12, 4)):
        np.testing.assert_equal(
            *(
                [
                    *step[:3],
                    [(i["score"], i.get("TimeLimit.truncated", False), i.get("terminal_observation")) for i in step[3]],
                ]
                for step in ((dict(s[0]), *s[1:]) for s in (ours.step(actions), theirs.step(actions)))
            )
        )


@pytest.mark.parametrize("env_id", ENVS)
def test_the_graph_policy_works_in_stock_ppo(env_id, tmp_path):
    envs = make_vec_env(env_id, 4, scenario="small")
    model = PPO(GraphPolicy, envs, n_steps=8, batch_size=32, n_epochs=1, seed=0)
    model.save(tmp_path / "model")
    model = PPO.load(tmp_path / "model", envs)
    before = model.policy.network.export_weights()
    after = model.learn(64).policy.network.export_weights()
    assert all((before[name] != after[name]).any() for name in ("logits", "ap_mix0"))
    assert model.predict(gymnasium.make(env_id, scenario="small").reset(seed=0)[0])[0] in envs.action_space


def mean_reward(env_id, options, choose):
    envs = gymnasium.make_vec(env_id, 400, autoreset_mode="same_step", **options)
    observation, _ = envs.reset(seed=10_000)
    envs.action_space.seed(0)
    total = np.zeros(400)
    for _ in range(5):
        observation, reward, *_ = envs.step(choose(envs, observation))
        total += reward
    return total


@pytest.mark.parametrize("env_id", ENVS)
def test_stock_algorithms_learn_to_beat_random_actions(env_id):
    torch.set_num_threads(1)
    options = {"scenario": "small", "threads": 1} | ({"reference": "strongest"} if env_id in (ASSIGN, SLEEP) else {})
    envs = make_vec_env(env_id, 32, **options)
    if env_id == FLIP:
        model = DQN("MultiInputPolicy", envs, 1e-3, buffer_size=20_000, train_freq=1, gamma=0.5, seed=0)
    else:
        model = PPO("MultiInputPolicy", envs, 1e-3, n_steps=16, batch_size=256, n_epochs=4, gamma=0.5, seed=0)
    model.learn(20_000)
    gain = mean_reward(env_id, options, lambda envs, seen: model.predict(seen, deterministic=True)[0])
    gain -= mean_reward(env_id, options, lambda envs, seen: envs.action_space.sample())
    assert gain.mean() > 3 * gain.std() / np.sqrt(len(gain))
