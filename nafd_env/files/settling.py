"""Once the users' directions are known: what a file lacks, and whether anything that it holds was left unread."""

import numpy as np

from nafd_env.files.contents import PROPAGATION_KEYS, Contents
from nafd_env.files.cross_links import AP_AP, UE_UE, Kind
from nafd_env.files.heights import find_heights
from nafd_env.files.leftovers import Open, account_for_the_rest
from nafd_env.files.report import flag, refusal
from nafd_env.networks.scenario import Scenario
from nafd_env.networks.settings import override


def settle(contents: Contents, both_directions: bool) -> tuple[Scenario | None, np.ndarray | None]:
    """Account for the rest. Return the model that gives the gains that are missing, and the nodes' heights."""
    missing = [
        kind for kind in (AP_AP,) * (contents.aps > 1) + (UE_UE,) * both_directions if kind not in contents.cross
    ]
    derived = missing * (contents.reading.cross_links != "zero")
    needed, heights = bool(derived) or contents.gains is None, None
    if contents.layout and len(contents.layout.aps) != contents.count:
        _drop_partial_layout(contents, needed)
    if needed and contents.layout:
        heights = find_heights(contents.files, contents.layout, contents.options, contents.gains is None)
        heights = None if heights is None else contents.placed(heights)
    elif (
        contents.layout and not np.isnan(np.concatenate([contents.layout.aps, contents.layout.users], 1)[..., 2]).all()
    ):
        contents.report.say("heights: not needed, since no gain is derived")
    account_for_the_rest(contents.files, None if contents.trusted else _unsettled(contents, missing, needed))
    links = f"cross links ({', '.join(kind.name for kind in missing)})"
    if missing and not derived:
        contents.report.say(f"{links}: set to zero, so results are optimistic")
    if not needed:
        return None, None
    if contents.layout is None:
        raise contents.layout_problem or refusal(
            f"the {links} are missing, and there are no positions to derive them from. Name them with "
            "--ap-ap-gains and --ue-ue-gains, or positions with --ap-positions and --user-positions",
            flag("cross_links", "zero") + " (to leave them out)",
        )
    return _model(contents, ["AP-user gains"] * (contents.gains is None) + [links] * bool(derived)), heights


def _drop_partial_layout(contents: Contents, needed: bool) -> None:
    """A loop that overwrites its positions leaves only those of the last network."""
    assert contents.layout is not None
    if (len(contents.layout.aps), contents.chosen()[0]) == (1, contents.count - 1):
        return
    if needed:
        raise refusal(
            f"there are gains of {contents.count} networks but positions of {len(contents.layout.aps)}, so cross links "
            "cannot be derived for all",
            flag("cross_links", "zero"),
            *[flag("index", contents.count - 1) + " (if the positions are the last network's)"]
            * (len(contents.layout.aps) == 1),
        )
    contents.report.warn("positions: not used, since they do not cover every network")
    contents.layout = None


def _unsettled(contents: Contents, missing: list[Kind], derives: bool) -> Open:
    over_noise = contents.gains is not None and contents.gains.unit.noise_dbm is not None
    noise_option = "noise_dbm" if over_noise else "noise_power_w"
    return Open(
        contents.aps,
        contents.users,
        gains=contents.reading.gains is None and not contents.has_conventional_gains,
        cross_links=missing * (contents.reading.cross_links is None and contents.reading.gains != "none"),
        heights=derives and "ap_height_m" not in contents.options,
        noise_option=None
        if noise_option in contents.options or ("params" in contents.options and not over_noise)
        else noise_option,
    )


def _model(contents: Contents, derived: list[str]) -> Scenario:
    settings = {key: contents.options[key] for key in PROPAGATION_KEYS if key in contents.options}
    wraps = settings.setdefault("wrap_around", "side_m" in settings)
    model = override(Scenario(ap_spacing_m=0), settings)
    wrap = f"wrapped at {model.side_m:g} m" if wraps else "no wrap-around"
    note = f"{' and '.join(derived)}: derived from positions by the {model.channel} model ({wrap}, "
    note += f"shadowing seed {contents.reading.shadowing_seed or 0})"
    (contents.report.warn if contents.gains and contents.reading.cross_links is None else contents.report.say)(note)
    return model
