"""For stable-baselines3: the graph policy, and a `VecEnv` over the native vector environment.

>>> from stable_baselines3 import PPO
>>> model = PPO(GraphPolicy, make_vec_env("NAFD-Assign-v0", 8, scenario="small"), n_steps=8).learn(64)
"""

import os
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self, cast

import gymnasium
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution, make_proba_distribution
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule, TensorDict
from stable_baselines3.common.utils import get_device
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from nafd_agents.policy.architecture import Architecture, action_logits, check_physical, graph_kind
from nafd_agents.policy.optimiser import MuonWithAdam
from nafd_agents.policy.storage import load_tensors, save_tensors
from nafd_agents.policy.torch_network import PolicyNetwork
from nafd_env.ignored import warn
from nafd_env.tasks.options import Keywords
from nafd_env.vec_env import NativeVecEnv
from nafd_env.vector import NafdVectorEnv

__all__ = ["GraphPolicy", "make_vec_env"]
Tensor = torch.Tensor
_CHECK_EVERY = 64
_ACTION_SPACES: dict[str, Callable[..., spaces.Space]] = {
    kind.__name__: kind for kind in (spaces.Discrete, spaces.MultiBinary, spaces.MultiDiscrete)
}


class GraphPolicy(BasePolicy):
    """An actor-critic for every environment, whose weights fit any number of APs and users.

    Args:
        architecture: the fields of `Architecture`, such as {"width": 48, "rounds": 4}.
        weights: to start from. `make_policy(...).policy_kwargs` gives both.
        optimizer_class, optimizer_kwargs: None for Muon with Adam.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        use_sde: bool = False,
        architecture: Keywords | None = None,
        weights: dict[str, np.ndarray] | None = None,
        optimizer_class: Callable[..., torch.optim.Optimizer] | None = None,
        optimizer_kwargs: Keywords | None = None,
    ) -> None:
        if use_sde:
            raise ValueError("use_sde is for continuous actions")
        if not isinstance(observation_space, spaces.Dict):
            raise ValueError("GraphPolicy reads the Dict observation; leave out flat=True")
        super().__init__(observation_space, action_space)
        usual: Keywords = {"kind": graph_kind(observation_space.spaces)}
        self.network = PolicyNetwork(Architecture(**usual | (architecture or {})))
        if unread := self.network.architecture.caveat(observation_space):
            warn(unread)
        self._passes = 0
        if weights is not None:
            self.network.import_weights(weights)
        if optimizer_class is None:
            self.optimizer = MuonWithAdam(self.network, lr_schedule(1))
        else:
            self.optimizer = optimizer_class(self.parameters(), lr=lr_schedule(1), **(optimizer_kwargs or {}))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the weights and spaces as safetensors, which cannot hold code."""
        boxes = cast(dict[str, spaces.Box], self.observation_space)
        actions = cast(spaces.Discrete | spaces.MultiBinary | spaces.MultiDiscrete, self.action_space)
        sizes = actions.nvec if isinstance(actions, spaces.MultiDiscrete) else np.asarray(actions.n)
        bounds = {key: [float(box.low.min()), float(box.high.max()), box.shape] for key, box in boxes.items()}
        notes: Keywords = {"architecture": asdict(self.network.architecture), "observations": bounds}
        notes["actions"] = [type(actions).__name__, sizes.tolist()]
        save_tensors(Path(path), self.network.export_weights(), notes)

    @classmethod
    def load(cls, path: str | os.PathLike[str], device: torch.device | str = "auto") -> Self:
        weights, notes = load_tensors(Path(path))
        try:
            observations = spaces.Dict({key: spaces.Box(*box) for key, box in notes["observations"].items()})
            actions = _ACTION_SPACES[notes["actions"][0]](notes["actions"][1])
            policy = cls(observations, actions, lambda _: 0.0, architecture=notes["architecture"], weights=weights)
        except (KeyError, TypeError, RuntimeError):
            raise ValueError(f"{path} was not written by GraphPolicy.save; for a run, use make_policy") from None
        return policy.to(get_device(device))

    def get_distribution(self, observation: PyTorchObs) -> Distribution:
        log_probs = self.log_probs_and_values(observation)[0]
        binary = isinstance(self.action_space, spaces.MultiBinary)
        logits = log_probs[..., 1] - log_probs[..., 0] if binary else log_probs.flatten(1)
        return make_proba_distribution(self.action_space).proba_distribution(logits)

    def forward(self, observation: PyTorchObs, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        log_probs, values = self.log_probs_and_values(observation)
        actions = self.pick(log_probs, deterministic)
        return actions.squeeze(1) if self._flips else actions, values, _chosen(log_probs, actions)

    @staticmethod
    def pick(log_probs: Tensor, deterministic: bool) -> Tensor:
        """By Gumbel-max sampling."""
        noise = 0 if deterministic else -torch.log(-torch.log(torch.rand_like(log_probs)))
        return (log_probs + noise).argmax(dim=-1)

    def evaluate_actions(self, observation: PyTorchObs, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        log_probs, values = self.log_probs_and_values(observation)
        return values, _chosen(log_probs, actions.long().reshape(log_probs.shape[:2])), self.entropy(log_probs)

    def entropy(self, log_probs: Tensor) -> Tensor:
        return -(log_probs.exp() * log_probs).sum(dim=(1, 2))

    def predict_values(self, observation: PyTorchObs) -> Tensor:
        return self.network(observation)[1]

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> Tensor:
        return self(observation, deterministic)[0]

    @property
    def _flips(self) -> bool:
        return isinstance(self.action_space, spaces.Discrete)

    def log_probs_and_values(self, observation: PyTorchObs) -> tuple[Tensor, Tensor]:
        """(batch, independent choices, options of each), and the values."""
        if self._passes % _CHECK_EVERY == 0:
            check_physical(self.network.architecture, cast(TensorDict, observation))
        self._passes += 1
        logits, values = self.network(observation)
        modes = cast(TensorDict, observation)["modes"]
        return action_logits(torch, self.action_space, logits, modes).log_softmax(dim=-1), values


def _chosen(log_probs: Tensor, actions: Tensor) -> Tensor:
    return log_probs.gather(-1, actions[..., None]).sum(dim=(1, 2))


def make_vec_env(
    env_id: str,
    n_envs: int,
    seed: int | None = None,
    monitor_dir: str | None = None,
    env_kwargs: Keywords | None = None,
    **options: Any,
) -> VecEnv:
    """A stable-baselines3 `VecEnv` that solves each batch on all cores, and logs each episode's reward and length.

    Args:
        seed: of the first reset; row i gets `seed` + i.
        monitor_dir: where to write monitor.csv.
        env_kwargs, options: the environment's.
    """
    envs = gymnasium.make_vec(env_id, n_envs, autoreset_mode="same_step", **(env_kwargs or {}) | options)
    native = NativeVecEnv(cast(NafdVectorEnv, envs))
    if seed is not None:
        native.seed(seed)
        native.action_space.seed(seed)
    return VecMonitor(native, monitor_dir and str(Path(monitor_dir, "nafd")))
