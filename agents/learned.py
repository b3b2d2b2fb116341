"""Agents that run a trained policy."""

from typing import Any

import numpy as np

from nafd_agents.base import Agent
from nafd_agents.baselines import strongest
from nafd_agents.forward import flip_logits
from nafd_agents.search import Search, changed
from nafd_agents.storage import Policy
from nafd_env.envs import ENVS, FLIP, MOBILITY
from nafd_env.observation import observe_network
from nafd_optim import Network, Solution
from nafd_optim.checks import check_integer


class PolicyAgent(Agent):
    """The policy's most likely action, played as in the environment that it was trained on.

    Args:
        budget: solver calls. Above 1, the policy's least certain choices are tried the other way,
            and the result is never worse than with 1.
    """

    def __init__(self, policy: Policy, *, budget: int = 1, objective: str | None = None, **common: Any) -> None:
        super().__init__(objective=objective or policy.config["objective"], **common)
        check_integer("budget", budget, 1)
        self.policy, self._budget = policy, budget
        self._env = policy.config["env"]
        self._horizon = policy.config["horizon"]
        if budget > 1 and self._env in (FLIP, MOBILITY):
            raise ValueError(f"budget is for one-shot policies, but this one was trained on {self._env}")

    def check_fits(self, network: Network) -> None:
        fits = self.policy.architecture.shape
        if fits not in (None, network._shape):
            raise ValueError(f"this mlp policy fits (APs, DL users, UL users) = {fits} alone, got {network._shape}")

    def _decide(self, network: Network, previous: Solution | None) -> Solution:
        if self._env == FLIP:
            return self._flip(network)
        if self._env == MOBILITY:
            previous = previous or self._solve(network, strongest(network))
            return self._solve(network, self._logits(network, previous).argmax(axis=1))
        solution = None
        for step in range(self._horizon - 1):
            solution = self._solve(network, self._logits(network, solution, step / self._horizon).argmax(axis=1))
        logits = self._logits(network, solution, 1 - 1 / self._horizon)
        if self._budget == 1:
            return self._solve(network, logits.argmax(axis=1))
        return self._search(network, logits)

    def _logits(self, network: Network, last: Solution | None, progress: float = 0.0) -> np.ndarray:
        logits = self.policy.logits(observe_network(network, last, progress))
        return logits[0, :, : ENVS[self._env].task_class.choices]

    def _search(self, network: Network, logits: np.ndarray) -> Solution:
        search = Search(self, network, self._budget)
        doubt = logits.max(axis=1, keepdims=True) - logits
        ranked = np.argsort(np.where(doubt > 0, doubt, np.inf), axis=None, kind="stable")
        moves = zip(*np.unravel_index(ranked, doubt.shape), strict=True)
        return search.descend(search.start(logits.argmax(axis=1)), moves)

    def _flip(self, network: Network) -> Solution:
        solution = self._solve(network, strongest(network))
        for step in range(network.num_aps):
            sign = 2.0 * solution.modes - 1
            logits = self._logits(network, solution, step / network.num_aps)
            ap = int(flip_logits(np, logits[None], sign[None]).argmax())
            if ap == network.num_aps:
                break
            solution = self._solve(network, changed(solution.modes, ap, 1 - solution.modes[ap]))
        return solution
