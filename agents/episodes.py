"""Playing an agent through an episode of any environment."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from nafd_agents.base import Agent
from nafd_env.tasks.base import ALL, Generators, Given, Task, Transition
from nafd_optim import Network, Solution


def _steps(task: Task, choose: Callable[[], np.ndarray], generators: Generators) -> Iterator[Transition]:
    """To the end of the episodes, which must all end together."""
    ended = False
    while not ended:
        step = task.step(ALL, task.checked_actions(choose(), (task.size,)), generators)
        ended = bool((step.terminated | step.truncated).all())
        yield step


def play_out(task: Task, network: Network, rng: np.random.Generator, choose: Callable[[], np.ndarray]) -> Solution:
    """The last solution of an episode on `network`. `task.size` is 1."""
    task.reset(ALL, [rng], network)
    list(_steps(task, choose, [rng]))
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
    total, seconds, calls, infos = 0.0, 0.0, 0, []

    def choose() -> np.ndarray:
        nonlocal seconds, calls
        before_decision()
        started = time.perf_counter()
        actions = agent.choose(task)
        seconds += time.perf_counter() - started
        calls += agent.solver_calls
        task.solver_seconds = 0.0
        return actions

    for step in _steps(task, choose, [rng]):
        # Any other agent has solved its choice already, and the step only repeats that.
        seconds += task.solver_seconds * agent.plays(task)
        total += step.reward.item()
        infos.append(task.step_figures(step.info))
    calls += task.solver_calls * agent.plays(task)
    effort = {"seconds": seconds / len(infos), "solver_calls": calls / len(infos)}
    return {"return": total} | task.episode_figures(infos) | effort


def play_batch(
    agent: Agent, task: Task, generators: Generators, networks: Given = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each episode's return, and the share of its steps that met the floors. Episodes must be of fixed length."""
    task.reset(ALL, generators, networks)
    returns, feasible = np.zeros((2, task.size))
    for step in _steps(task, lambda: agent.choose(task), generators):
        returns += step.reward
        feasible += step.info["feasible"] if task.has_floors else 1
    return returns, feasible / task.horizon
