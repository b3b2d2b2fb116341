"""An agent per AP, all with one small network and local sight, trained by REINFORCE. Needs the pettingzoo extra."""

import numpy as np
import torch

import nafd_env
from nafd_agents import make_agent

NETWORKS, TRIES, UPDATES = 8, 4, 150
torch.manual_seed(0)
torch.set_num_threads(1)
env = nafd_env.parallel_env("assign", scenario="small")
policy = torch.nn.Sequential(torch.nn.LazyLinear(32), torch.nn.ReLU(), torch.nn.Linear(32, 1))


def logits(views):
    """An AP's gains to the users and to its neighbours, each sorted."""
    keys = ("gain_dl", "gain_ul", "neighbour_gain")
    seen = np.array([np.concatenate([np.sort(view[key]) for key in keys]) for view in views.values()])
    return policy(3 * torch.tensor(seen) - 1)[:, 0]


def play(network, choose):
    """The shared reward, the info and the log-probability of the joint action."""
    choice = torch.distributions.Bernoulli(logits=logits(env.reset(options={"network": network})[0]))
    actions = choose(choice)
    _, rewards, _, _, infos = env.step(dict(zip(env.agents, actions.int().tolist(), strict=True)))
    return rewards["ap_0"], infos["ap_0"], choice.log_prob(actions).sum()


def local_score():
    return np.mean([play(network, lambda choice: (choice.logits > 0).float())[1]["score"] for network in unseen])


scenario, rng = nafd_env.get_scenario("small"), np.random.default_rng(0)
unseen = [scenario.sample(np.random.default_rng([1, index])) for index in range(200)]
print(f"local sight, untrained: {local_score():.2f}")
optimiser = torch.optim.Adam(policy.parameters(), lr=0.02)
for _ in range(UPDATES):
    optimiser.zero_grad()
    for network in (scenario.sample(rng) for _ in range(NETWORKS)):
        rewards, _, log_probs = zip(*(play(network, lambda choice: choice.sample()) for _ in range(TRIES)), strict=True)
        (-torch.tensor(rewards - np.mean(rewards)) * torch.stack(log_probs)).sum().backward()
    optimiser.step()
print(f"local sight, trained: {local_score():.2f}")
for name in ("strongest", "ppo"):
    agent = make_agent(name)
    print(f"{name}: {np.mean([agent.act(network).score() for network in unseen]):.2f}")
