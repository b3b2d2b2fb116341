"""Networks and Gymnasium environments for network-assisted full-duplex cell-free massive MIMO.

Importing this registers NAFD-Assign-v0, NAFD-Flip-v0, NAFD-Sleep-v0 and NAFD-Mobility-v0.
"""

import gymnasium

from nafd_env.catalogue import get_scenario
from nafd_env.envs import ENVS
from nafd_env.files.load import load_networks
from nafd_env.files.own_form import save_networks
from nafd_env.scenario import Scenario

__all__ = ["Scenario", "get_scenario", "load_networks", "save_networks"]

for _id, _class in ENVS.items():
    gymnasium.register(
        _id,
        entry_point=f"nafd_env.envs:{_class.__name__}",
        vector_entry_point=f"nafd_env.vector:{_class.__name__}s",
    )
