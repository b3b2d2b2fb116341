"""Networks and Gymnasium environments for network-assisted full-duplex cell-free massive MIMO.

Importing this registers the environments that docs/environments/ lists.
"""

from typing import Any

from nafd_env.files.load import load_networks
from nafd_env.files.own_form import save_networks
from nafd_env.ignored import IgnoredOption
from nafd_env.local_sight import per_ap_policy
from nafd_env.networks.catalogue import get_scenario
from nafd_env.networks.scenario import Scenario
from nafd_env.registry import register
from nafd_env.suites.catalogue import Suite, load_suite
from nafd_env.tasks.base import Task, Transition
from nafd_env.tasks.options import option
from nafd_env.tasks.traffic import TrafficTask

__all__ = [
    "IgnoredOption",
    "Scenario",
    "Suite",
    "Task",
    "TrafficTask",
    "Transition",
    "get_scenario",
    "load_networks",
    "load_suite",
    "option",
    "parallel_env",
    "per_ap_policy",
    "register",
    "save_networks",
]


def parallel_env(env: str, **options: Any) -> Any:
    """PettingZoo's parallel form of an environment, with an agent per AP. See docs/environments/multi-agent.md."""
    try:
        from nafd_env.parallel import ParallelNafdEnv
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"{error}; install nafd-env with its extra, [pettingzoo]") from None
    return ParallelNafdEnv(env, **options)
