"""For stable-baselines3: the graph policy, and a `VecEnv` over the native vector environment.

>>> from stable_baselines3 import PPO
>>> model = PPO(GraphPolicy, make_vec_env("NAFD-Assign-v0", 8, scenario="small"), n_steps=8).learn(64)
"""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv

from nafd_agents.policy.layers import Architecture, action_logits
from nafd_agents.policy.optimiser import MuonWithAdam
from nafd_agents.policy.torch_network import PolicyNetwork

__all__ = ["GraphPolicy", "make_vec_env"]
Tensor = torch.Tensor


class GraphPolicy(BasePolicy):
    """An actor-critic for every environment, whose weights fit any number of APs and users.

    Args:
        architecture: the fields of `Architecture`, such as {"width": 48, "rounds": 4}.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        use_sde: bool = False,
        architecture: dict[str, Any] | None = None,
    ) -> None:
        if use_sde:
            raise ValueError("use_sde is for continuous actions")
        super().__init__(observation_space, action_space)
        self.network = PolicyNetwork(Architecture(**(architecture or {})))
        self.optimizer = MuonWithAdam(self.network, lr_schedule(1))

    def forward(self, observation: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        log_probs, values = self.log_probs_and_values(observation)
        # Gumbel-max sampling.
        noise = 0 if deterministic else -torch.log(-torch.log(torch.rand_like(log_probs)))
        actions = (log_probs + noise).argmax(dim=-1)
        return actions.squeeze(1) if self._flips else actions, values, _chosen(log_probs, actions)

    def evaluate_actions(self, observation: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        log_probs, values = self.log_probs_and_values(observation)
        entropy = -(log_probs.exp() * log_probs).sum(dim=(1, 2))
        return values, _chosen(log_probs, actions.long().reshape(log_probs.shape[:2])), entropy

    def predict_values(self, observation: Any) -> Tensor:
        return self.network(observation)[1]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self(observation, deterministic)[0]

    @property
    def _flips(self) -> bool:
        return isinstance(self.action_space, spaces.Discrete)

    def log_probs_and_values(self, observation: Any) -> tuple[Tensor, Tensor]:
        """(batch, independent choices, options of each), and the values."""
        logits, values = self.network(observation)
        return action_logits(torch, self.action_space, logits, observation["modes"]).log_softmax(dim=-1), values


def _chosen(log_probs: Tensor, actions: Tensor) -> Tensor:
    return log_probs.gather(-1, actions[..., None]).sum(dim=(1, 2))


class NativeVecEnv(VecEnv):
    """Speaks stable-baselines3's interface for a same-step Gymnasium vector environment."""

    def __init__(self, envs: gymnasium.vector.VectorEnv[Any, Any, Any]) -> None:
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        seeds: Any = self._seeds
        observation, _ = self.envs.reset(seed=seeds, options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions

    def step_wait(self) -> Any:
        observation, rewards, terminated, truncated, info = self.envs.step(self.actions)
        dones = terminated | truncated
        infos = []
        for row, done in enumerate(dones):
            details = info["final_info"] if done else info
            infos.append({key: details[key][row] for key in details if not key.startswith(("_", "final_"))})
            if done:
                infos[row] |= {
                    "terminal_observation": info["final_obs"][row],
                    "TimeLimit.truncated": truncated[row],
                }
        return observation, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Any]:
        return self.envs.render() or ()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError("the native vector environment has no separate environments to change")

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        raise NotImplementedError("the native vector environment has no separate environments to call")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def make_vec_env(env_id: str, n_envs: int, **options: Any) -> VecEnv:
    """A stable-baselines3 `VecEnv` that solves each batch on all cores. `options` are the environment's."""
    return NativeVecEnv(gymnasium.make_vec(env_id, n_envs, autoreset_mode="same_step", **options))
