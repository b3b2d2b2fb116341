"""Gains in, allocation out: the NAFD system model and its solvers."""

from nafd_optim.fixed_modes import evaluate, solve
from nafd_optim.network import Network
from nafd_optim.params import Mode, SystemParams
from nafd_optim.solution import Solution, SolverError

__all__ = ["Mode", "Network", "Solution", "SolverError", "SystemParams", "evaluate", "solve"]
