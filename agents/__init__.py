"""Agents, which choose the modes of the access points: baselines, search, the paper's algorithms and policies."""

from nafd_agents.base import Agent
from nafd_agents.controller import Controller
from nafd_agents.registry import make_agent, make_policy

__all__ = ["Agent", "Controller", "make_agent", "make_policy"]
