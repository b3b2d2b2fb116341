"""Playing an agent through an episode of any environment."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from nafd_agents.base import Agent
from nafd_env.tasks.base import ALL, Generators, Given, Task
from nafd_optim import Network, Solution


def play_out(task: Task, network: Network, rng: np.random.Generator, choose: Callable[[], np.ndarray]) -> Solution:
    """The last solution of an episode on `network`. `task.size` is 1."""
    task.reset(ALL, [rng], network)
    ended = False
    while not ended:
        _, terminated, truncated, _ = task.step(ALL, task.checked_actions(choose(), (1,)), [rng])
        ended = terminated.item() or truncated.item()
    solution = task.solution(0)
    assert solution is not None
    return solution


def play_episode(
    agent: Agent,
    task: Task,
    rng: np.random.Generator,
    network: Network | None = None,
    before_decision: Callable[[], None] = lambda: None,
) -> dict[str, Any]:
    """The episode's `return`, the task's own figures, and the time and solves per decision. `task.size` is 1."""
    task.reset(ALL, [rng], network)
    task.solver_calls = 0
    total, seconds, calls, infos, ended = 0.0, 0.0, 0, [], False
    while not ended:
        before_decision()
        started = time.perf_counter()
        actions = agent.choose(task)
        seconds += time.perf_counter() - started
        calls += agent.solver_calls
        task.solver_seconds = 0.0
        reward, terminated, truncated, info = task.step(ALL, task.checked_actions(actions, (1,)), [rng])
        # Any other agent has solved its choice already, and the step only repeats that.
        seconds += task.solver_seconds * agent.plays(task)
        total += reward.item()
        infos.append(task.step_figures(info))
        ended = terminated.item() or truncated.item()
    calls += task.solver_calls * agent.plays(task)
    effort = {"seconds": seconds / len(infos), "solver_calls": calls / len(infos)}
    return {"return": total} | task.episode_figures(infos) | effort


def play_batch(
    agent: Agent, task: Task, generators: Generators, networks: Given = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each episode's return, and the share of its steps that met the floors. Episodes must be of fixed length."""
    task.reset(ALL, generators, networks)
    returns, feasible = np.zeros((2, task.size))
    for _ in range(task.horizon):
        reward, _, _, info = task.step(ALL, task.checked_actions(agent.choose(task), (task.size,)), generators)
        returns += reward
        feasible += info["feasible"] if task.has_floors else 1
    return returns, feasible / task.horizon
