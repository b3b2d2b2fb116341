"""PPO's environment for episodes of several steps."""

from typing import Any

import numpy as np

from nafd_agents.sb3 import NativeVecEnv
from nafd_env.vector import NafdVectorEnv


class MultiStepEnv(NativeVecEnv):
    """Runs `samples` copies of each episode, and rewards each against their mean.

    Copies share a seed, so they meet the same networks whatever they do, and the luck of the draw
    cancels. That needs episodes of equal length; with `samples=1` rewards are left as they are.
    """

    def __init__(self, env_id: str, networks: int, samples: int, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(NafdVectorEnv(env_id, networks * samples, "same_step", **options))
        self._samples, self._rng = samples, rng

    def reset(self) -> Any:
        # Seeds this large cannot meet the small ones that users pass to reset().
        seeds = self._rng.integers(2**62, 2**63, self.num_envs // self._samples)
        self._seeds = [int(seed) for seed in seeds.repeat(self._samples)]
        return super().reset()

    def step_wait(self) -> Any:
        observation, rewards, dones, infos = super().step_wait()
        if self._samples > 1:
            rewards -= rewards.reshape(-1, self._samples).mean(axis=1).repeat(self._samples)
        return observation, rewards, dones, infos
