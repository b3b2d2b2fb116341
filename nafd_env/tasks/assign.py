"""Choosing every AP's mode at once."""

from typing import Any

import numpy as np

from nafd_env.stack import Rows
from nafd_env.tasks.base import Generators, Task, Transition


class AssignTask(Task):
    def step(self, rows: Rows, actions: np.ndarray, generators: Generators) -> Transition:
        reward = self._apply(rows, actions)
        finished = self._count_step(rows)
        return Transition(reward, finished, np.zeros_like(finished), self._info(rows))


class SleepTask(AssignTask):
    choices = 3

    def __init__(self, *arguments: Any, objective: str = "ee", **options: Any) -> None:
        super().__init__(*arguments, objective=objective, **options)
