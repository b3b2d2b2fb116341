"""Naming an option that was given but can have no effect."""

import warnings
from collections.abc import Iterable, Mapping

from nafd_optim import SystemParams
from nafd_optim.network import Shape

Reasons = dict[str, str]
"""For each option that has no effect, why not."""
Rule = tuple[object, str, str]
"""A condition; the options that have no effect where it holds, separated by spaces; and the reason."""
FULL_DUPLEX_KEYS = ("residual_si_db", "fd_tx_antennas", "fd_rx_antennas", "sis_power_w")
POWER_MODEL_KEYS = (
    *("ap_efficiency", "ue_efficiency", "circuit_dl_w", "circuit_ul_w", "backhaul_dl_w", "backhaul_ul_w"),
    *("backhaul_w_per_gbps", "ue_circuit_dl_w", "ue_circuit_ul_w", "sleep_power_w"),
)


class IgnoredOption(UserWarning):
    """A warning that an option has no effect, or not the effect that its name suggests.

    For example, `zf_share` has no effect without zero-forcing. To turn these warnings into errors, call
    `warnings.simplefilter("error", nafd_env.IgnoredOption)`.
    """


def warn(text: str) -> None:
    warnings.warn(text, IgnoredOption, stacklevel=3)


def warn_ignored(given: Iterable[str], reasons: Mapping[str, str]) -> None:
    for name in given:
        if name in reasons:
            warn(f"{name} has no effect: {reasons[name]}")


def because(reason: str, *names: str, when: object = True) -> Reasons:
    return dict.fromkeys(names, reason) if when else {}


def reasons_that_hold(rules: Iterable[Rule]) -> Reasons:
    return {name: reason for holds, names, reason in rules if holds for name in names.split()}


def idle_parameters(given: Iterable[str], params: SystemParams, shape: Shape) -> Reasons:
    """Those that networks with these parameters and this size leave unused."""
    given, (aps, num_dl, num_ul) = set(given), shape
    floors = ("min_se", "min_se_dl", "min_se_ul")
    rules: list[Rule] = [
        (params.processing != "zf", "zf_share", 'it is for processing="zf"'),
        (params.processing != "mmse", "mmse_draws", 'it is for processing="mmse"'),
        (params.noise_power_w is not None, "noise_figure_db", "noise_power_w sets the noise"),
        (given >= set(floors), "min_se", "min_se_dl and min_se_ul replace it"),
        ("user_min_se" in given, " ".join(floors), "user_min_se replaces it"),
        (aps == 1, "ap_to_ap_db ap_spacing_m", "there is one AP"),
        (not num_dl, "min_se_dl ue_circuit_dl_w ue_to_ue_db", "there is no DL user"),
        (not num_ul, "min_se_ul ue_circuit_ul_w ue_efficiency ue_to_ue_db", "there is no UL user"),
    ]
    return reasons_that_hold(rules)
