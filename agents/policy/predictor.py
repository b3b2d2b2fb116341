"""A stored policy behind stable-baselines3's `predict`, without PyTorch."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
from numpy.typing import ArrayLike

from nafd_agents.base import OutsideTraining
from nafd_agents.policy.architecture import action_logits, check_physical
from nafd_agents.policy.storage import Policy
from nafd_env.commands.atomic import Json
from nafd_env.registry import find_environment
from nafd_env.tasks.observation import EXTRAS
from nafd_env.tasks.options import Keywords
from nafd_optim.checks import check_integer


class Predictor:
    """What `make_policy` returns. It acts in the environment that it was trained on, at any network size."""

    def __init__(self, policy: Policy, seed: int) -> None:
        check_integer("seed", seed, 0)
        self._policy, self._rng = policy, np.random.default_rng(seed)
        self._task = find_environment(policy.config["env"], trusted=False).task

    @property
    def config(self) -> Json:
        """How it was trained: `env`, `objective`, `command` and more."""
        return self._policy.config

    @property
    def version(self) -> int | None:
        """Of a shipped policy."""
        return self._policy.version

    @property
    def policy_kwargs(self) -> Keywords:
        """Starts `GraphPolicy` from these weights: `PPO(GraphPolicy, env, policy_kwargs=policy.policy_kwargs)`."""
        weights = {name: array.copy() for name, array in self._policy.weights.items()}
        return {"architecture": asdict(self._policy.architecture), "weights": weights}

    def predict(
        self,
        observation: Mapping[str, ArrayLike],
        state: object = None,
        episode_start: object = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, None]:
        """The action for one observation, or a row of actions for a batch, and no state."""
        if not isinstance(observation, Mapping):
            raise ValueError(f"predict needs the environment's Dict observation, got {type(observation).__name__}")
        seen = {key: np.atleast_2d(np.asarray(value, np.float32)) for key, value in observation.items()}
        if unseen := sorted(EXTRAS.keys() & seen.keys() - set(self.config.get("extras", ()))):
            warnings.warn(f"outside this policy's training: {', '.join(unseen)}", OutsideTraining, stacklevel=2)
        try:
            logits = self._policy.logits(seen)
        except (KeyError, ValueError, IndexError) as error:
            size = self._policy.architecture.shape
            where = self.config["env"] + (f" with (APs, DL users, UL users) = {size}" if size else "")
            raise ValueError(f"this is not an observation of {where} ({type(error).__name__}: {error})") from None
        check_physical(self._policy.architecture, seen)
        if unread := self._policy.architecture.caveat(seen):
            warnings.warn(unread, OutsideTraining, stacklevel=2)
        space = self._task.actions_for(logits.shape[1])
        logits = action_logits(np, space, logits, seen["modes"])
        noise = 0 if deterministic else self._rng.gumbel(size=logits.shape)
        shape = (*np.shape(observation["modes"])[:-1], *(space.shape or ()))
        return (logits + noise).argmax(axis=2).reshape(shape).astype(space.dtype), None
