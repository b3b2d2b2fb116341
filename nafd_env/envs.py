"""The Gymnasium environments. docs/environments/ has a page for each."""

from typing import Any, ClassVar

import gymnasium
import numpy as np

from nafd_env.observation import Observation, observation_space
from nafd_env.tasks.assign import AssignTask, SleepTask
from nafd_env.tasks.base import ALL, Task
from nafd_env.tasks.flip import FlipTask
from nafd_env.tasks.mobility import MobilityTask
from nafd_optim import Network, Solution
from nafd_optim.checks import check_choice


def network_option(options: dict[str, Any] | None) -> Network | None:
    # Other keys are left alone: wrappers and Gymnasium's checker pass their own.
    return (options or {}).get("network")


class NafdEnv(gymnasium.Env[Any, Any]):
    """One episode of a `Task`. Keyword arguments are the task's."""

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 4}  # noqa: RUF012
    task_class: ClassVar[type[Task]]

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        # Gymnasium's vectorisers write their autoreset mode into this, so it must not be shared.
        self.metadata = dict(self.metadata)
        self._task = self.task_class(**options)
        self.observation_space = observation_space(self._task.shape)
        self.action_space = self._task.action_space()
        self._started = False

    @property
    def network(self) -> Network:
        """The network that the next action will be solved on."""
        self._require_reset()
        return self._task.stack.network(0)

    @property
    def solution(self) -> Solution | None:
        """The episode's latest solution."""
        return self._task.solution(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._task.reset(ALL, [self.np_random], network_option(options))
        self._started = True
        return self._observe(), {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        self._require_reset()
        actions = self._task.checked_actions(action, ())[None]
        reward, terminated, truncated, info = self._task.step(ALL, actions, [self.np_random])
        plain = {key: value.item() if value.ndim == 1 else value[0] for key, value in info.items()}
        return self._observe(), reward.item(), terminated.item(), truncated.item(), plain

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        from nafd_env import rendering

        self._require_reset()
        frame = rendering.frame(self._task.solved_network(0), self.solution)
        if self.render_mode == "rgb_array":
            return frame
        rendering.show(frame, id(self), 1 / self.metadata["render_fps"])
        return None

    def close(self) -> None:
        if self.render_mode == "human":
            from nafd_env import rendering

            rendering.hide(id(self))

    def _observe(self) -> dict[str, np.ndarray]:
        if self.render_mode == "human":
            self.render()
        return {key: value[0] for key, value in self._task.observe().items()}

    def _require_reset(self) -> None:
        if not self._started:
            raise gymnasium.error.ResetNeeded("call reset() first")


class AssignEnv(NafdEnv):
    """Put each AP in uplink or downlink mode.

    Observation: log-scaled gains, the SE floors, and the last action with its outcome.
    Action: `MultiBinary(M)`, 0 for UL and 1 for DL.
    Reward: the objective after power control, less a penalty if an SE floor is missed.
    Ending: terminates after `horizon` steps on one network.
    """

    task_class = AssignTask


class SleepEnv(NafdEnv):
    """Put each AP in uplink, downlink or sleep mode, for energy efficiency.

    Observation, reward and ending: as in `AssignEnv`, with `objective="ee"` by default.
    Action: `MultiDiscrete([3] * M)`, 0 for UL, 1 for DL and 2 for sleep.
    """

    task_class = SleepTask


class FlipEnv(NafdEnv):
    """Improve an assignment one AP at a time.

    Observation: as in `AssignEnv`, showing the current assignment and its outcome.
    Action: `Discrete(M + 1)`, to flip that AP, or M to stop.
    Reward: the change in `AssignEnv`'s reward.
    Ending: terminates on stop; truncated after `horizon` steps, M by default.
    """

    task_class = FlipTask


class MobilityEnv(NafdEnv):
    """Keep an assignment good while users move, leave and arrive.

    Observation: the new gains, with the modes in force and their outcome before the move.
    Action: `MultiBinary(M)`, 0 for UL and 1 for DL.
    Reward: `AssignEnv`'s, less `switch_cost` for each AP that changes mode.
    Ending: truncated after `horizon` steps.
    """

    task_class = MobilityTask


ENVS: dict[str, type[NafdEnv]] = {
    "NAFD-Assign-v0": AssignEnv,
    "NAFD-Flip-v0": FlipEnv,
    "NAFD-Sleep-v0": SleepEnv,
    "NAFD-Mobility-v0": MobilityEnv,
}
ASSIGN, FLIP, SLEEP, MOBILITY = ENVS


def env_id(name: str) -> str:
    """The id for an id or its short name, such as `sleep`."""
    short = {full.split("-")[1].lower(): full for full in ENVS}
    name = name.removeprefix("nafd_env:")
    check_choice("environment", name, [*short, *ENVS])
    return short.get(name, name)


def default_objective(env: str) -> str:
    return "ee" if env == SLEEP else "se"
