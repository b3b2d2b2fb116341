"""Improving an assignment one AP at a time."""

from typing import Any

import numpy as np
from gymnasium import spaces

from nafd_env.ignored import Reasons, because
from nafd_env.networks.stack import Rows
from nafd_env.tasks.assign import AssignTask
from nafd_env.tasks.base import Transition
from nafd_env.tasks.options import option
from nafd_env.tasks.supply import Generators
from nafd_optim.checks import real_array


class FlipTask(AssignTask):
    """Improve the modes of the access points (APs) one AP at a time, and decide when to stop.

    The action is one number. A number from 0 to `M - 1` flips that AP between uplink (UL) and downlink (DL), and `M`
    stops. A step's reward is the change in the reward of NAFD-Assign-v0, so the rewards sum to the gain over the
    starting modes. An episode terminates when the agent stops, and is truncated after `horizon` steps.
    """

    starts_solved = True
    fixed_length = False

    horizon: int = option(
        None, "The largest number of steps in an episode. If it is not set, it is the number of APs.", low=1, kind=int
    )
    start: str = option(
        "strongest",
        "The modes at the start of an episode: each AP follows its strongest user, or takes a random mode.",
        choices=("strongest", "random"),
    )

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.horizon = self.horizon or self.shape[0]
        self._value = np.zeros(self.size)

    def _idle_options(self) -> Reasons:
        return super()._idle_options() | because("it cancels in a reward that is a change", "reference")

    @classmethod
    def actions_for(cls, aps: int) -> spaces.Space[Any]:
        return spaces.Discrete(aps + 1)

    def checked_actions(self, actions: Any, batch: tuple[int, ...]) -> np.ndarray:
        array, stop = real_array("action", actions), self.shape[0]
        if array.shape != batch:
            raise ValueError(f"action has shape {array.shape}, but must be {batch}: one number per environment")
        wrong = ~((array >= 0) & (array <= stop) & (array == np.rint(array)))
        if wrong.any():
            raise ValueError(f"action is {array[wrong][0]:g}; allowed: 0 to {stop - 1} (flip that AP), {stop} (stop)")
        return array.astype(np.int64)

    def _start(self, rows: Rows, generators: Generators) -> None:
        if self.start == "strongest":
            modes = self._strongest(rows)
        else:
            modes = np.array([rng.integers(2, size=self.shape[0]) for rng in generators], np.int8)
        self._value[rows] = self.apply(rows, modes)

    def step(self, rows: Rows, actions: np.ndarray, generators: Generators) -> Transition:
        before = self._value[rows].copy()
        stopped = actions == self.shape[0]
        flipping = self.index[rows][~stopped]
        if len(flipping):
            modes = self._last.modes[flipping]
            modes[np.arange(len(flipping)), actions[~stopped]] ^= 1
            self._value[flipping] = self.apply(flipping, modes)
        out_of_time = self.count_step(rows)
        return Transition(self._value[rows] - before, stopped, out_of_time & ~stopped, self.info(rows))
