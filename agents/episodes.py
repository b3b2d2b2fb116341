"""Playing an agent through a mobility episode."""

import time
from typing import Any

import numpy as np

from nafd_agents.base import Agent
from nafd_env.tasks.base import ALL
from nafd_env.tasks.mobility import MobilityTask
from nafd_optim import Mode


def play_episode(agent: Agent, task: MobilityTask, rng: np.random.Generator) -> dict[str, Any]:
    """The episode's `return`, each step's user SEs, and means per step of the rest."""
    task.reset(ALL, [rng])
    steps, user_se = [], []
    for _ in range(task.horizon):
        network, previous = task.stack.network(0), task.solution(0)
        started = time.perf_counter()
        modes = agent.act(network, previous).modes
        seconds = time.perf_counter() - started
        if modes.max() > Mode.DL:
            raise ValueError("under mobility every AP must be UL or DL, but this agent chose another mode")
        reward, _, _, info = task.step(ALL, modes[None], [rng])
        step = {key: info[key].item() for key in ("feasible", "sum_se", "ee", "switches")}
        steps.append(step | {"reward": reward.item(), "seconds": seconds, "solver_calls": agent.solver_calls})
        user_se += [*info["se_dl"][0].tolist(), *info["se_ul"][0].tolist()]
    means = {key: float(np.mean([step[key] for step in steps])) for key in steps[0]}
    return {"return": means.pop("reward") * task.horizon, "user_se": user_se, **means}
