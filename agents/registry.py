"""Agents by name, by run folder, or from a user's function."""

import inspect
import json
import os
import re
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from nafd_agents.base import Agent, FunctionAgent
from nafd_agents.policy.agent import PolicyAgent
from nafd_agents.policy.storage import SHIPPED, WEIGHTS_FILE, load_policy
from nafd_agents.rules import baselines, greedy, search
from nafd_agents.rules.joint import ScaAgent
from nafd_env.commands.importing import import_own_code
from nafd_optim.checks import check_choice
from nafd_optim.joint_settings import PUBLISHED, JointSettings
from nafd_optim.objectives import get_objective

_RULES: dict[str, type[Agent]] = {
    "random": baselines.RandomAgent,
    "strongest": baselines.StrongestAgent,
    "greedy": greedy.GreedyAgent,
    "greedy-sca": greedy.GreedyScaAgent,
    "hd": baselines.HalfDuplexAgent,
    "fd": baselines.FullDuplexAgent,
    "sca": ScaAgent,
    "sca-published": ScaAgent,
    "local-search": search.LocalSearchAgent,
    "exhaustive": search.ExhaustiveAgent,
    "switch-off": search.SwitchOffAgent,
    "hold": baselines.HoldAgent,
    "re-solve": search.ResolveAgent,
    "hysteresis": search.HysteresisAgent,
}
_SHIPPED_FOLDERS = {
    "ppo": "{objective}",
    "ppo-search": "{objective}",
    "ppo-sleep": "sleep",
    "ppo-mobility": "mobility",
}
_PRESETS: dict[str, dict[str, Any]] = {"ppo-search": {"budget": 16}, "sca-published": PUBLISHED}
NAMES = (*_RULES, *_SHIPPED_FOLDERS)
_FUNCTION = re.compile(r"[\w.]+:[\w.]+")


def make_agent(
    name: str | os.PathLike[str] | Callable[..., Any],
    objective: str | None = None,
    seed: int = 0,
    **options: Any,
) -> Agent:
    """Make an agent.

    Args:
        name: one of `NAMES`; a training run's folder; or a function from a `Network` to modes, given
            itself or as "module:function". Text may end in options: "local-search@budget=16,warm=false".
        objective: "se" or "ee". None: what a policy was trained for, "ee" for switch-off, else "se".
        seed: for agents that draw random numbers.
        options: `solver`, and the agent's own, which docs/agents.md lists.

    >>> make_agent("local-search", budget=16).objective
    'se'
    """
    common: dict[str, Any] = {"seed": seed} | ({} if objective is None else {"objective": objective})
    if callable(name):
        return _build(FunctionAgent, (name,), common, options)
    name, written = split_options(os.fspath(name))
    options = _PRESETS.get(name, {}) | written | options
    if name in _RULES:
        return _build(_RULES[name], (), common, options)
    if name not in NAMES and _FUNCTION.fullmatch(name) and not Path(name).exists():
        return make_agent(_import_function(name), objective, seed, **options)
    return _build(PolicyAgent, (load_policy(policy_folder(name, objective)),), common, options)


def policy_folder(name: str, objective: str | None) -> Path:
    """The folder of a shipped policy or of a run."""
    if name in _SHIPPED_FOLDERS:
        return SHIPPED / _SHIPPED_FOLDERS[name].format(objective=get_objective(objective or "se").name)
    path = Path(name)
    if path.name == WEIGHTS_FILE:
        return path.parent
    if not path.is_dir():
        if len(path.parts) > 1:
            raise FileNotFoundError(f"{name}: no such run folder")
        try:
            check_choice("agent", name, NAMES)
        except ValueError as error:
            raise ValueError(f"{error}; or a run's folder, or module:function") from None
    return path


def split_options(text: str) -> tuple[str, dict[str, Any]]:
    """Split "name@key=value,key=value"."""
    name, mark, tail = text.rpartition("@")
    if not mark or Path(text).exists():
        return text, {}
    options = {}
    for pair in tail.split(","):
        key, equals, value = pair.partition("=")
        if not equals:
            raise ValueError(f"options in {text!r} must be key=value, separated by commas; got {pair!r}")
        try:
            options[key.strip().replace("-", "_")] = json.loads(value.lower().replace("none", "null"))
        except json.JSONDecodeError:
            options[key.strip().replace("-", "_")] = value.strip()
    return name, options


def _build(kind: type[Agent], arguments: tuple[Any, ...], common: dict[str, Any], options: dict[str, Any]) -> Agent:
    parameters = inspect.signature(kind).parameters.values()
    own = [parameter.name for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY]
    own += [field.name for field in fields(JointSettings)] if kind is ScaAgent else []
    for key in options:
        check_choice("option for this agent", key, sorted({"solver", *own} - {"objective", "seed"}))
    return kind(*arguments, **common, **options)


def _import_function(name: str) -> Callable[..., Any]:
    target = import_own_code(name)
    if not callable(target):
        raise ValueError(f"{name} must be a function from a Network to modes, got {type(target).__name__}")
    return target
