"""REINFORCE in plain PyTorch: one small network, shared by all APs, reads each AP's sorted gains."""

import gymnasium
import torch

ENVS, APS = 128, 40
torch.manual_seed(0)
envs = gymnasium.make_vec("nafd_env:NAFD-Assign-v0", ENVS, autoreset_mode="same_step", reference="strongest")
policy = torch.nn.Sequential(torch.nn.Linear(8, 32), torch.nn.ReLU(), torch.nn.Linear(32, 1))
optimiser = torch.optim.Adam(policy.parameters(), lr=0.03)

observation, _ = envs.reset(seed=0)
for step in range(61):
    gains = [torch.tensor(observation[key]).view(ENVS, APS, -1).sort().values for key in ("gain_dl", "gain_ul")]
    choice = torch.distributions.Bernoulli(logits=policy(torch.cat(gains, dim=2) - 1).squeeze(2))
    actions = choice.sample()
    observation, rewards, _, _, info = envs.step(actions.numpy())
    advantages = torch.tensor(rewards - rewards.mean())
    optimiser.zero_grad()
    (-advantages * choice.log_prob(actions).sum(dim=1)).mean().backward()
    optimiser.step()
    if step % 20 == 0:
        print(f"step {step}: mean score {info['final_info']['score'].mean():.2f}")
