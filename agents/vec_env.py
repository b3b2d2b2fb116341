"""The native vector environment behind stable-baselines3's `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv


class NativeVecEnv(VecEnv):
    """Speaks stable-baselines3's interface for a same-step native vector environment."""

    def __init__(self, envs: Any) -> None:
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        networks = [(options or {}).get("network") for options in self._options]
        observation, info = self.envs.reset(seed=self._seeds, options={"network": networks})
        self.reset_infos = _by_row(info)
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions

    def step_wait(self) -> Any:
        observation, rewards, terminated, truncated, info = self.envs.step(self.actions)
        dones, infos = terminated | truncated, _by_row(info)
        if dones.any():
            finals = _by_row(info["final_info"])
            for row in np.flatnonzero(dones):
                self.reset_infos[row] = infos[row]
                cut = truncated[row] and not terminated[row]
                infos[row] = finals[row] | {"terminal_observation": info["final_obs"][row], "TimeLimit.truncated": cut}
        return observation, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Any]:
        return self.envs.render() or ()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        values = self.envs.get_attr(attr_name)
        return [values[row] for row in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError("the native vector environment has no separate environments to change")

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        if method_name == "get_wrapper_attr":
            return self.get_attr(method_args[0], indices)
        raise NotImplementedError("the native vector environment has no separate environments to call")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _by_row(info: dict[str, Any]) -> list[dict[str, Any]]:
    columns = {key: values for key, values in info.items() if not key.startswith(("_", "final_"))}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
