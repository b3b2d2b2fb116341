"""Networks and Gymnasium environments for network-assisted full-duplex cell-free massive MIMO.

Importing this registers the environments that docs/environments/ lists.
"""

from nafd_env.files.load import load_networks
from nafd_env.files.own_form import save_networks
from nafd_env.networks.catalogue import get_scenario
from nafd_env.networks.scenario import Scenario
from nafd_env.registry import register
from nafd_env.tasks.base import Task
from nafd_env.tasks.options import option

__all__ = ["Scenario", "Task", "get_scenario", "load_networks", "option", "register", "save_networks"]
