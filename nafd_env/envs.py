"""Gymnasium's single form of every environment. The rules are in `tasks/`."""

from typing import Any

import gymnasium
import numpy as np

from nafd_env.adjusting import Adjustable
from nafd_env.forms import Form
from nafd_env.networks.stack import ALL
from nafd_env.registry import find_environment
from nafd_env.tasks.base import Info, Task
from nafd_optim import Network
from nafd_optim.checks import check_choice


class NoEpisodeYet(gymnasium.error.ResetNeeded, AttributeError):
    """Also an AttributeError, so that `hasattr` can ask before the first reset."""


def plain_info(info: Info) -> dict[str, Any]:
    """Of a batch of one."""
    return {key: value.item() if value.ndim == 1 else value[0] for key, value in info.items()}


class NafdEnv(Adjustable, gymnasium.Env[Any, Any]):
    """One episode of a `Task`. `flat` and `multi_discrete` are `Form`'s, and other keywords the task's."""

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 4}  # noqa: RUF012
    env_id: str

    def __init__(
        self,
        render_mode: str | None = None,
        env_id: str | None = None,
        flat: bool = False,
        multi_discrete: bool = False,
        **options: Any,
    ) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        # Gymnasium's vectorisers write their autoreset mode into this, so it must not be shared.
        self.metadata = dict(self.metadata)
        self._start_with(find_environment(env_id or self.env_id).task, 1, options.pop("threads", 1), options)
        self._form = Form(self._task, flat, multi_discrete)
        self.observation_space, self.action_space = self._form.observation_space, self._form.action_space
        self._episode_rng: np.random.Generator | None = None
        self._blank_info: dict[str, Any] = {}

    @property
    def network(self) -> Network:
        """The network that the next action will be solved on."""
        self._require_reset()
        return self._task.stack.network(0)

    @property
    def seen_network(self) -> Network:
        """That network as agents may see it, as under `gain_error_db`."""
        self._require_reset()
        return self._task.as_seen().stack.network(0)

    @property
    def solution(self) -> Any:
        """The episode's latest `Solution`, or in NAFD-Frame-v0 its `Frame`. None before the first."""
        return self._task.solution(0)

    def has_wrapper_attr(self, name: str) -> bool:
        return hasattr(type(self), name) or hasattr(self, name)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        network = self._take_options(options) if options else None
        super().reset(seed=seed)
        self._task, self._episode_rng = self._next_task, self.np_random
        self._task.reset(ALL, [self._episode_rng], network)
        return self._observe(), self._reset_info()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._require_reset()
        actions = self._task.checked_actions(action, ())[None]
        if (rng := self.np_random) is not self._episode_rng:  # as a copy is given a future of its own
            self._episode_rng = rng
            self._task.reseed(ALL, [rng])
        reward, terminated, truncated, info = self._task.take_step(ALL, actions, [rng])
        return self._observe(), reward.item(), terminated.item(), truncated.item(), plain_info(info)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        from nafd_env.tasks import rendering

        self._require_reset()
        frame = rendering.frame(self._task.draw(0))
        if self.render_mode == "rgb_array":
            return frame
        rendering.show(frame, id(self), 1 / self.metadata["render_fps"])
        return None

    def close(self) -> None:
        if self.render_mode == "human":
            from nafd_env.tasks import rendering

            rendering.hide(id(self))

    def _reset_info(self) -> dict[str, Any]:
        """One-step episodes reset at every step, so an info that is always blank is built once."""
        task = self._task
        if task.starts_solved or task.reference is not None or type(task).info is not Task.info:
            return plain_info(task.info(ALL))
        self._blank_info = self._blank_info or plain_info(task.info(ALL))
        return {key: value.copy() if type(value) is np.ndarray else value for key, value in self._blank_info.items()}

    def _observe(self) -> Any:
        if self.render_mode == "human":
            self.render()
        return self._form.only_row(self._task.observe(ALL))

    def _require_reset(self) -> None:
        if self._episode_rng is None:
            raise NoEpisodeYet("call reset() first")


# Stored specs name these classes.
class AssignEnv(NafdEnv):
    env_id = "NAFD-Assign-v0"


class FlipEnv(NafdEnv):
    env_id = "NAFD-Flip-v0"


class SleepEnv(NafdEnv):
    env_id = "NAFD-Sleep-v0"


class MobilityEnv(NafdEnv):
    env_id = "NAFD-Mobility-v0"
