"""Scoring policies and baselines on a run's validation and test networks."""

from typing import Any

import numpy as np

from nafd_agents import Agent, make_agent
from nafd_agents.episodes import play_batch, play_episode
from nafd_env.commands.cli import console
from nafd_env.commands.tables import print_table
from nafd_env.networks.sources import source_arguments
from nafd_env.networks.streams import generator
from nafd_train.bookkeeping.data import Data
from nafd_train.bookkeeping.options import CommonOptions

Scores = dict[str, np.ndarray]
"""By scenario: a row per network, holding its score and whether it was feasible."""


class Scorer:
    """Scores as the environment declares: an episode's return, or the objective of the agent's assignment."""

    def __init__(self, options: CommonOptions, data: Data, stream: str, count: int) -> None:
        self._options, self._data, self._stream = options, data, stream
        self._task = options.kind.task
        self._networks = data.networks(stream, max(count // self._task.networks_per_episode, 1))

    def score(self, agent: Agent | str) -> Scores:
        if isinstance(agent, str):
            agent = make_agent(agent, self._options.goal)
        return {name: np.array(self._score_scenario(agent, name)) for name in self._networks}

    def _score_scenario(self, agent: Agent, name: str) -> list[tuple[float, float]]:
        goal, networks = self._options.goal, self._networks[name]
        if not self._task.scored_by_return:
            unit = self._task.measure(goal)[1]
            return [(solution.score(goal) / unit, solution.feasible) for solution in map(agent.act, networks)]
        scenario = self._data.checks.get(name)
        task = self._task(**source_arguments(scenario, networks), objective=goal, **self._options.environment)
        agent.prepare(task)
        generators = [generator(self._stream, 0, index) for index in range(len(networks))]
        given = [None if scenario else network for network in networks]
        if task.fixed_length:
            return list(
                zip(*play_batch(agent, task.batch(len(networks)), generators, None if scenario else given), strict=True)
            )
        episodes = (play_episode(agent, task, *start) for start in zip(generators, given, strict=True))
        return [(episode["return"], episode["feasible"]) for episode in episodes]


def shares_of(scores: Scores, search: Scores) -> dict[str, float]:
    """Mean score over search's, by scenario; 1 where search itself scores nothing."""
    means = {name: (scores[name][:, 0].mean(), search[name][:, 0].mean()) for name in scores}
    return {name: float(1 + (own - best) / abs(best)) if best else 1.0 for name, (own, best) in means.items()}


def test_table(policy: Agent, options: CommonOptions, data: Data, names: tuple[str, ...]) -> list[dict[str, Any]]:
    """Print the policy beside the baselines on unseen networks, and return the rows."""
    scorer = Scorer(options, data, "test", options.test_networks)
    scores = {name: scorer.score(name) for name in names} | {"policy": scorer.score(policy)}
    rows = [
        {
            "scenario": scenario,
            "agent": agent,
            "n": len(results[scenario]),
            "score": results[scenario][:, 0].mean(),
            "feasible": results[scenario][:, 1].mean(),
            "share_of_search": shares_of(results, scores[names[-1]])[scenario],
        }
        for scenario in scores["policy"]
        for agent, results in scores.items()
    ]
    measure = options.kind.task.measure(options.goal)[0]
    cells = [["scenario", "agent", "n", measure, "feasible", f"of {names[-1]}"]]
    for row in rows:
        figures = f"{row['n']}", f"{row['score']:.2f}", f"{row['feasible']:.1%}", f"{row['share_of_search']:.2%}"
        cells.append([row["scenario"], row["agent"], *figures])
    if not options.kind.task.has_floors:
        cells = [[*row[:4], row[5]] for row in cells]
    print_table(console(), cells, "Unseen test networks", labels=2)
    return rows
