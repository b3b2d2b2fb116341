"""Compare agents on the same test networks, check solutions for a suite, and label networks for a data set."""

import importlib
from typing import TYPE_CHECKING

from nafd_eval.comparison import compare_agents
from nafd_eval.labelling.data_set import label_networks
from nafd_eval.verifying.verification import verify_solutions

if TYPE_CHECKING:
    from nafd_eval.reporting.results import Results, load_results
    from nafd_eval.reporting.summary import Difference

__all__ = ["Difference", "Results", "compare_agents", "label_networks", "load_results", "verify_solutions"]


def __getattr__(name: str) -> object:
    # Imported late: pandas and SciPy would slow --help and every worker's start.
    if name not in __all__:
        raise AttributeError(f"module 'nafd_eval' has no attribute {name!r}")
    return getattr(importlib.import_module("nafd_eval.reporting.results"), name)
