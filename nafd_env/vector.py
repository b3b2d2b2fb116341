"""The native vector environment: one process, with each batch solved on all cores."""

from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from nafd_env.envs import NafdEnv, network_option
from nafd_env.networks.stack import Rows
from nafd_env.registry import find_environment
from nafd_env.tasks.base import ALL, Generators, Info
from nafd_env.tasks.observation import Observation
from nafd_optim.batch import available_cores
from nafd_optim.checks import check_choice, check_integer

_AUTORESET = {mode.name.lower(): mode for mode in AutoresetMode} | {mode.value: mode for mode in AutoresetMode}


class NafdVectorEnv(VectorEnv[Any, Any, Any]):
    """Gives the trajectories of `SyncVectorEnv` for the same seeds.

    Args:
        autoreset_mode: an `AutoresetMode`, or "next_step", "same_step" or "disabled". Under
            next-step, Gymnasium's default, every other row of one-step episodes is a reset.
        threads: solver threads; all available cores by default.
        options: those of the single environment.
    """

    def __init__(
        self,
        env_id: str,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        check_integer("num_envs", num_envs, 1)
        threads = available_cores() if threads is None else threads
        check_integer("threads", threads, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, _AUTORESET)
            autoreset_mode = _AUTORESET[autoreset_mode]
        if render_mode is not None:
            check_choice("render_mode of a vector environment", render_mode, ["rgb_array"])
        self.num_envs, self.render_mode, self.autoreset_mode = num_envs, render_mode, autoreset_mode
        self.metadata = NafdEnv.metadata | {"autoreset_mode": autoreset_mode, "render_modes": ["rgb_array"]}
        self._task = find_environment(env_id).task(num_envs, threads, **options)
        self.single_observation_space = self._task.observation_space()
        self.single_action_space = self._task.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._generators = [np.random.default_rng() for _ in range(num_envs)]
        self._ended = np.zeros(num_envs, bool)
        self._started = False

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, at least one true, got {mask}")
        if not mask.all():
            self._require_reset()
        if seed is not None:
            seeds = [int(seed) + row for row in range(self.num_envs)] if isinstance(seed, int | np.integer) else seed
            if len(seeds) != self.num_envs:
                raise ValueError(f"got {len(seeds)} seeds for {self.num_envs} environments")
            for row in np.flatnonzero(mask):
                if seeds[row] is not None:
                    self._generators[row] = seeding.np_random(seeds[row])[0]
        self._task.reset(*self._select(mask), network_option(options))
        self._ended[mask] = False
        self._started = True
        return self._task.observe(), {}

    def step(self, actions: Any) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        self._require_reset()
        actions = self._task.checked_actions(actions, (self.num_envs,))
        running = ~self._ended
        if not running.all():
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise gymnasium.error.ResetNeeded(f"environments {np.flatnonzero(self._ended)} need a reset")
            self._task.reset(*self._select(self._ended))
        reward = np.zeros(self.num_envs)
        terminated, truncated = np.zeros((2, self.num_envs), bool)
        info: dict[str, Any] = {}
        if running.any():
            rows, generators = self._select(running)
            reward[rows], terminated[rows], truncated[rows], details = self._task.step(rows, actions[rows], generators)
            info = _masked(details, running, running)
        self._ended = terminated | truncated
        if self.autoreset_mode == AutoresetMode.SAME_STEP and self._ended.any():
            info = self._finish_episodes(details)
        return self._task.observe(), reward, terminated, truncated, info

    def _finish_episodes(self, details: Info) -> dict[str, Any]:
        """Reset ended episodes at once, and report their ends as Gymnasium's vectorisers do."""
        ended, everywhere = self._ended, np.ones(self.num_envs, bool)
        rows, generators = self._select(ended)
        seen = self._task.observe(rows)
        final_obs = np.full(self.num_envs, None, object)
        final_obs[rows] = [dict(zip(seen, values, strict=True)) for values in zip(*seen.values(), strict=True)]
        info = {} if ended.all() else _masked(details, everywhere, ~ended)
        info |= {"final_obs": final_obs, "_final_obs": ended.copy()}
        info |= {"final_info": _masked(details, everywhere, ended), "_final_info": ended.copy()}
        self._task.reset(rows, generators)
        self._ended = np.zeros(self.num_envs, bool)
        return info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        from nafd_env.tasks.rendering import frame

        self._require_reset()
        return tuple(frame(self._task.solved_network(row), self._task.solution(row)) for row in range(self.num_envs))

    def _select(self, mask: np.ndarray) -> tuple[Rows, Generators]:
        if mask.all():
            return ALL, self._generators
        rows = np.flatnonzero(mask)
        return rows, [self._generators[row] for row in rows]

    def _require_reset(self) -> None:
        if not self._started:
            raise gymnasium.error.ResetNeeded("call reset() first, for all environments")


def _masked(details: Info, given: np.ndarray, shown: np.ndarray) -> dict[str, Any]:
    """Gymnasium's vector info: `details` covers the `given` rows, and is reported for the `shown` ones."""
    info = {}
    for key, values in details.items():
        full = np.zeros((len(shown), *values.shape[1:]), values.dtype)
        full[shown] = values[shown[given]]
        info[key], info[f"_{key}"] = full, shown.copy()
    return info


# Stored specs name these.
AssignEnvs = partial(NafdVectorEnv, "NAFD-Assign-v0")
FlipEnvs = partial(NafdVectorEnv, "NAFD-Flip-v0")
SleepEnvs = partial(NafdVectorEnv, "NAFD-Sleep-v0")
MobilityEnvs = partial(NafdVectorEnv, "NAFD-Mobility-v0")
