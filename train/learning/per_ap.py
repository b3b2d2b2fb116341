"""PPO's environment, policy and buffer for long episodes in which every AP acts at every step.

Each AP's probability ratio is clipped apart, since the product of them all leaves the clip range at once.
Copies of an episode meet the same luck, so each advantage is measured against their mean.
"""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.type_aliases import DictRolloutBufferSamples

from nafd_agents.sb3 import GraphPolicy
from nafd_agents.vec_env import NativeVecEnv
from nafd_env.tasks.base import ALL
from nafd_env.vector import NafdVectorEnv
from nafd_train.bookkeeping.options import PpoOptions
from nafd_train.bookkeeping.run import Run
from nafd_train.learning.outages import Outages

_SHARE_OF_LUCK = 0.2


def rollouts(run: Run, options: PpoOptions, rng: np.random.Generator) -> dict[str, Any]:
    """PPO's arguments for collecting experience."""
    n_steps, env = options.n_steps or 10, CopiesEnv(run, options, rng)
    return {
        "policy": PerApPolicy,
        "policy_kwargs": {"architecture": asdict(run.architecture), "env": env},
        "env": env,
        "rollout_buffer_class": PerApBuffer,
        "rollout_buffer_kwargs": {"copies": options.samples},
        "n_steps": n_steps,
        "batch_size": min(options.batch_size, options.n_envs * options.samples * n_steps),
        "vf_coef": options.vf_coef,
    }


class CopiesEnv(NativeVecEnv):
    """Runs `samples` copies of each episode, in consecutive rows, and builds no infos that PPO would not read."""

    critic: Callable[[Any], torch.Tensor]

    def __init__(self, run: Run, options: PpoOptions, rng: np.random.Generator) -> None:
        super().__init__(
            NafdVectorEnv(options.env, options.n_envs * options.samples, **run.env_options, **run.data.draw(rng))
        )
        self._new_task = lambda: run.task(self.num_envs, **run.env_options, **run.data.draw(rng))
        self._rng, self._copies, self._gamma = rng, options.samples, options.gamma

    def reset(self) -> Any:
        seeds = self._rng.integers(2**62, 2**63, self.num_envs // self._copies).repeat(self._copies)
        self._generators = list(map(np.random.default_rng, seeds))
        self._task = self._new_task()
        self._task.reset(ALL, self._generators)
        self._outages = Outages(self._task, self._rng, self._copies)
        return self._task.observe()

    def step_wait(self) -> Any:
        actions = self._outages.apply(self._task, self.actions)
        rewards, terminated, truncated, _ = self._task.step(ALL, actions, self._generators)
        observation, ended, rewards = self._task.observe(), terminated | truncated, self._task.for_training(rewards)
        if ended.any():
            # PPO would add the value beyond a truncation row by row, and for one network size alone.
            with torch.no_grad():
                beyond = self.critic({key: torch.as_tensor(value) for key, value in observation.items()})
            rewards, observation = rewards + self._gamma * truncated * beyond[:, 0].numpy(), self.reset()
        return observation, rewards.astype(np.float32), ended, [{}] * self.num_envs


class PerApPolicy(GraphPolicy):
    """Gives a log-probability per AP, and PPO treats each as a sample."""

    def __init__(self, *arguments: Any, env: CopiesEnv, **options: Any) -> None:
        super().__init__(*arguments, **options)
        env.critic = self.predict_values

    def forward(self, observation: Any, deterministic: bool = False) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        log_probs, values = self.log_probs_and_values(observation)
        actions = self.pick(log_probs, deterministic)
        return actions, values, log_probs.gather(-1, actions[..., None])[..., 0]

    def evaluate_actions(
        self, observation: Any, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        log_probs, values = self.log_probs_and_values(observation)
        chosen, entropy = log_probs.gather(-1, actions[..., None])[..., 0], -(log_probs.exp() * log_probs).sum(dim=2)
        return values.expand_as(chosen).flatten(), chosen.flatten(), entropy.flatten()


class PerApBuffer:
    """Stands in for `RolloutBuffer`."""

    def __init__(self, *unused: Any, copies: int, gamma: float, gae_lambda: float, **also_unused: Any) -> None:
        self._copies, self._gamma, self._lambda = copies, gamma, gae_lambda
        self._steps: list[tuple[Any, ...]] = []

    def reset(self) -> None:
        self._steps.clear()

    def add(self, observation: Any, actions: Any, rewards: Any, starts: Any, values: Any, log_probs: Any) -> None:
        self._steps.append((observation, actions, rewards, starts, values.flatten().numpy(), log_probs.numpy()))

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        observations, actions, rewards, starts, values, log_probs = zip(*self._steps, strict=True)
        advantages, ahead = np.zeros((len(rewards), len(dones)), np.float32), np.float32(0)
        following = zip([*values[1:], last_values.flatten().numpy()], [*starts[1:], dones], strict=True)
        for step, (value, ended) in reversed(list(enumerate(following))):
            ahead = rewards[step] - values[step] + self._gamma * (value + self._lambda * ahead) * ~ended
            advantages[step] = ahead
        luck = advantages.reshape(-1, self._copies).mean(axis=1).repeat(self._copies) * (self._copies > 1)
        self.values, self._advantages = np.concatenate(values), advantages.ravel() - luck
        # The critic too should attend to what tells copies apart. Its fixed point stays the same.
        self.returns = self.values + self._advantages + _SHARE_OF_LUCK * luck
        self._seen = {
            key: torch.as_tensor(np.concatenate([seen[key] for seen in observations])) for key in observations[0]
        }
        self._actions, self._log_probs = (torch.as_tensor(np.concatenate(part)) for part in (actions, log_probs))

    def get(self, batch_size: int) -> Iterator[DictRolloutBufferSamples]:
        aps = self._actions.shape[1]
        # Copies stay together, so that their shared luck cancels within a minibatch.
        order = torch.randperm(len(self.values) // self._copies)[:, None] * self._copies + torch.arange(self._copies)
        for rows in order.flatten().split(batch_size):
            values, advantages, returns = (
                torch.as_tensor(part)[rows].repeat_interleave(aps)
                for part in (self.values, self._advantages, self.returns)
            )
            seen = {key: value[rows] for key, value in self._seen.items()}
            yield DictRolloutBufferSamples(
                seen, self._actions[rows], values, self._log_probs[rows].flatten(), advantages, returns
            )
