"""Scoring policies and baselines on a run's validation and test networks."""

from typing import Any

import numpy as np
from rich.table import Table

from nafd_agents import Agent, make_agent
from nafd_agents.episodes import play_episode
from nafd_env.cli import console, given
from nafd_env.envs import MOBILITY, SLEEP
from nafd_env.streams import generator
from nafd_env.tasks.base import REWARD_UNIT, UNIT_NAME
from nafd_env.tasks.mobility import MobilityTask
from nafd_train.data import Data
from nafd_train.options import CommonOptions

_BASELINES = {SLEEP: ("random", "strongest", "switch-off"), MOBILITY: ("hold", "re-solve", "hysteresis")}
_NETWORKS_PER_EPISODE = 10
Scores = dict[str, np.ndarray]
"""By scenario: a row per network, holding its score and whether it was feasible."""


def baselines(env: str) -> tuple[str, ...]:
    """The last is the search that a policy is measured against."""
    return _BASELINES.get(env, ("random", "strongest", "local-search"))


class Scorer:
    """Under mobility a score is an episode's return, and an episode counts as ten networks."""

    def __init__(self, options: CommonOptions, data: Data, stream: str, count: int) -> None:
        self._options, self._data, self._stream = options, data, stream
        self._episodes = max(count // _NETWORKS_PER_EPISODE, 1)
        self._networks = data.networks(stream, count)

    def score(self, agent: Agent | str) -> Scores:
        if isinstance(agent, str):
            agent = make_agent(agent, self._options.goal)
        return {name: np.array(self._score_scenario(agent, name)) for name in self._networks}

    def _score_scenario(self, agent: Agent, name: str) -> list[tuple[float, float]]:
        goal = self._options.goal
        if self._options.env != MOBILITY:
            solutions = map(agent.act, self._networks[name])
            return [(solution.score(goal) / REWARD_UNIT[goal], solution.feasible) for solution in solutions]
        task = MobilityTask(scenario=self._data.checks[name], objective=goal, **given(self._options.environment))
        episodes = [play_episode(agent, task, generator(self._stream, 0, index)) for index in range(self._episodes)]
        return [(episode["return"], episode["feasible"]) for episode in episodes]


def shares_of(scores: Scores, search: Scores) -> dict[str, float]:
    """Mean score over search's, by scenario; 1 where search itself scores nothing."""
    means = {name: (scores[name][:, 0].mean(), search[name][:, 0].mean()) for name in scores}
    return {name: float(1 + (own - best) / abs(best)) if best else 1.0 for name, (own, best) in means.items()}


def test_table(policy: Agent, options: CommonOptions, data: Data) -> list[dict[str, Any]]:
    """Print the policy beside the baselines on unseen networks, and return the rows."""
    scorer = Scorer(options, data, "test", options.test_networks)
    names = baselines(options.env)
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
    measure = "return" if options.env == MOBILITY else f"score ({UNIT_NAME[options.goal]})"
    table = Table("scenario", "agent", "n", measure, "feasible", f"of {names[-1]}", title="Unseen test networks")
    for row in rows:
        figures = (
            f"{row['n']}",
            f"{row['score']:.2f}",
            f"{row['feasible']:.1%}",
            f"{row['share_of_search']:.2%}",
        )
        table.add_row(row["scenario"], row["agent"], *figures)
    console().print(table)
    return rows
