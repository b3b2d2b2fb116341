"""Choosing every AP's mode in each slot of a frame."""

from typing import Any

import numpy as np
from gymnasium import spaces

from nafd_env.ignored import Reasons
from nafd_env.networks.stack import Rows
from nafd_env.networks.survey import buildings_of
from nafd_env.tasks.assign import AssignTask
from nafd_env.tasks.observation import MODE_SIGN, SLOT_MODES
from nafd_env.tasks.options import option
from nafd_optim import Frame
from nafd_optim.checks import real_array
from nafd_optim.fixed_modes import checked_modes
from nafd_optim.frames import batch
from nafd_optim.frames.fixed_modes import MAX_SLOTS
from nafd_optim.kernels.formulas import NO_PREFERENCES, Outcomes


class FrameTask(AssignTask):
    """Choose uplink (UL) or downlink (DL) for every access point (AP) in each time slot of a frame.

    The action holds the modes of slot 0, then those of slot 1, and so on: 0 for UL and 1 for DL. An array of shape
    `(slots, M)` is accepted too. The slots have equal lengths, and the reward uses each user's mean rate over them. The
    observation's `modes`, `ap_load`, `ue_load` and `se` are also means over the slots. An episode keeps one network,
    and terminates after `horizon` steps.

    The observation has one more entry:

    - `slot_modes`: The latest mode of each AP in each slot, `(slots, M)`: -1 for UL and 1 for DL.

    Note:
        In the outcomes that `rewards` gets, a row of `modes` holds the slots one after another, like an action.
    """

    default_scenario = "crowded"
    problem_options = (*AssignTask.problem_options, "slots")

    slots: int = option(
        2, "The number of time slots in a frame. All slots have the same length.", low=2, high=MAX_SLOTS
    )

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.observer.add(SLOT_MODES, self.slots * self.shape[0], 1, low=-1, of_actions=True)
        self._last = self._frames(np.zeros((self.size, self.slots * self.shape[0]), np.int8)).means

    @property
    def slot_count(self) -> int:
        return self.slots

    @classmethod
    def idle_parameters(cls) -> Reasons:
        return {name: reason for name, reason in super().idle_parameters().items() if name != "guard_share"}

    def action_space(self) -> spaces.Space[Any]:
        return self.actions_for(self.slots * self.shape[0])

    def checked_actions(self, actions: Any, batch: tuple[int, ...]) -> np.ndarray:
        array = actions if isinstance(actions, np.ndarray) else real_array("action", actions)
        by_slot, flat = (*batch, self.slots, self.shape[0]), (*batch, self.slots * self.shape[0])
        if array.shape not in (flat, by_slot):
            raise ValueError(f"action has shape {array.shape}, but must be {flat} or {by_slot}: a mode per slot and AP")
        return checked_modes("action", array, array.shape, self.choices).reshape(flat)

    def try_modes(self, network_of: np.ndarray, modes: np.ndarray) -> tuple[Outcomes, np.ndarray]:
        """Find out what some frames would give, without changing any episode.

        Args:
            network_of: The episode whose network each case uses, shape `(cases,)`.
            modes: The modes of each case, shape `(cases, slots * M)`. With the shape `(cases, M)`, the same modes are
                used in every slot.

        Returns:
            The solver's outcomes, which `Task.rewards` describes, and the reward of each case.
        """
        whole = np.tile(modes, self.slots) if modes.shape[1:] == self.shape[:1] else modes
        out = self._solved(network_of, np.array(whole, np.int8, order="C"))
        return out, self.rewards(out, network_of)

    def draw(self, row: int) -> Any:
        from nafd_env.tasks import rendering

        return rendering.draw_frame(self.solved_network(row), self.solution(row), self.slots, buildings_of(self.source))

    def _frames(self, modes: np.ndarray) -> batch.Frames:
        by_slot = modes.reshape(len(modes), self.slots, self.shape[0])
        return batch.new_frames(by_slot, np.full(self.slots, 1 / self.slots), *self.shape[1:], self.supply.faded)

    def _solved(self, network_of: np.ndarray, modes: np.ndarray) -> Outcomes:
        frames = self._frames(modes)
        self.power_control.solve_frames(self.stack, network_of, frames)
        return frames.means

    def _carry_out(self, rows: np.ndarray, modes: np.ndarray, preferences: np.ndarray = NO_PREFERENCES) -> Outcomes:
        if self.own_powers:
            raise ValueError("a step of a frame takes modes alone; to set powers, return a Frame from a function")
        return self._solved(rows, modes)

    def _result(self, out: Outcomes, case: int, row: int) -> Frame:
        frames = self._frames(out.modes[case : case + 1].copy())
        for own, solved in zip(frames.means, out, strict=True):
            own[0] = solved[case]
        return batch.evaluated(self.solved_network(row), frames)

    def _show(self, rows: Rows, out: Outcomes) -> None:
        """The shared entries hold the means over the slots."""
        signs = MODE_SIGN[out.modes]
        means = {
            key: values.reshape(len(values), self.slots, values.shape[1] // self.slots).mean(axis=1)
            for key, values in (("modes", signs), ("ap_load", out.ap_load), ("ue_load", out.varsigma))
        }
        first_slot = out.modes[:, : self.shape[0]]
        self.observer.show_outcomes(
            rows, out._replace(modes=first_slot, ap_load=means["ap_load"], varsigma=means["ue_load"])
        )
        self.observer.show(rows, {"modes": means["modes"], SLOT_MODES: signs})
