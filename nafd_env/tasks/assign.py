"""Choosing every AP's mode at once."""

from nafd_env.tasks.base import Task


class AssignTask(Task):
    """Choose uplink (UL) or downlink (DL) for every access point (AP) at once. This is the paper's problem.

    The action has one entry per AP: 0 for UL and 1 for DL. A solver then sets the powers and the decoding weights. An
    episode keeps one network, and terminates after `horizon` steps.
    """

    scored_by_return = False


class SleepTask(AssignTask):
    """Choose uplink (UL), downlink (DL) or sleep for every access point (AP), to save energy.

    The action has one entry per AP: 0 for UL, 1 for DL and 2 for sleep. A solver then sets the powers and the decoding
    weights. The default objective is the energy efficiency. An episode keeps one network, and terminates after
    `horizon` steps.
    """

    choices = 3
    default_objective = "ee"
