"""From a list of agent names to what is run and how the rows are pooled."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nafd_agents import Agent, make_agent
from nafd_agents.policy.agent import PolicyAgent
from nafd_agents.registry import NAMES, split_options

_OPTIONS_OF_ONE_RUN = ("seed", "threads", "test_networks", "resume")


@dataclass(frozen=True)
class Contender:
    name: str
    agent: Agent
    limit: int | None
    """Run on this many networks at most."""


def line_up(entries: Sequence[str], objective: str) -> list[Contender]:
    """Each entry is what `make_agent` takes, and may end in `:N` for the first N networks."""
    contenders: dict[str, Contender] = {}
    for entry in entries:
        name, limit = _split_limit(entry)
        if name in contenders:
            raise ValueError(f"agent {name} is listed twice")
        contenders[name] = Contender(name, make_agent(name, objective), limit)
    if not contenders:
        raise ValueError("--agents needs at least one agent")
    return list(contenders.values())


def _split_limit(entry: str) -> tuple[str, int | None]:
    match = re.fullmatch(r"(.+):(\d+)", entry)
    if match is None:
        return entry.rstrip("/") or entry, None
    if int(match[2]) < 1:
        raise ValueError(f"{entry}: the number of networks must be at least 1")
    return match[1].rstrip("/"), int(match[2])


def pool_seeds(contenders: Sequence[Contender]) -> dict[str, list[str]]:
    """Row labels and their agents. Runs that differ only in their training seed share a row."""
    groups: dict[str, list[str]] = {}
    seeds: set[tuple[str, int]] = set()
    for contender in contenders:
        key, agent = contender.name, contender.agent
        source, options = split_options(contender.name)
        if isinstance(agent, PolicyAgent) and source not in NAMES:
            config = agent.policy.config
            shared = {
                name: value for name, value in _given(config["options"]).items() if name not in _OPTIONS_OF_ONE_RUN
            }
            recipe = json.dumps([config.get("scenarios"), shared, options, contender.limit], sort_keys=True)
            if (recipe, config["options"]["seed"]) not in seeds:
                seeds.add((recipe, config["options"]["seed"]))
                key = recipe
        groups.setdefault(key, []).append(contender.name)
    return {names[0] + (f" ({len(names)} seeds)" if names[1:] else ""): names for names in groups.values()}


def _given(options: dict[str, Any]) -> dict[str, Any]:
    """Without those left unset, of which each release stores its own."""
    return {
        key: _given(value) if isinstance(value, dict) else value for key, value in options.items() if value is not None
    }


def seen_networks(contenders: Sequence[Contender]) -> set[str]:
    """Fingerprints of the file networks that any of the policies trained or was chosen on."""
    agents = (contender.agent for contender in contenders)
    return {mark for agent in agents if isinstance(agent, PolicyAgent) for mark in agent.policy.config["seen_networks"]}
