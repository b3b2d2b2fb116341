"""The paper's Algorithms 1 and 2 as agents."""

import importlib
from dataclasses import fields
from typing import Any

from nafd_agents.base import Agent
from nafd_optim import Network, Solution
from nafd_optim.joint_settings import JointSettings, JointTrace


class ScaAgent(Agent):
    """Optimises relaxed modes with the powers and weights, then rounds them and solves again.

    Takes the fields of `JointSettings` as options.

    Attributes:
        traces: one per start of the latest decision, with the relaxed objective and the binary gap
            at each iteration.
    """

    def __init__(self, *, objective: str = "se", seed: int = 0, solver: str = "native", **settings: Any) -> None:
        super().__init__(objective=objective, seed=seed, solver=solver)
        self._settings = JointSettings(**settings)
        self.traces: list[JointTrace] = []

    @classmethod
    def option_names(cls) -> list[str]:
        return [field.name for field in fields(JointSettings)]

    def load_libraries(self) -> None:
        importlib.import_module("nafd_optim.conic.joint")

    def details(self) -> dict[str, Any]:
        best = max((trace for trace in self.traces if not trace.failed), key=lambda trace: trace.score, default=None)
        return {"relaxed_objective": best.relaxed_objective[-1], "binary_gap": best.binary_gap[-1]} if best else {}

    def _decide(self, network: Network, previous: Solution | None) -> Solution:
        from nafd_optim.conic.joint import solve_jointly

        best, self.traces = solve_jointly(network, self.objective, self._settings, self._rng, self._solver)
        self.solver_calls = sum(len(trace.relaxed_objective) + 1 for trace in self.traces)
        return best
