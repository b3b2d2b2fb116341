"""Finding a file's positions, and turning them into metres."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nafd_env.files.containers import SUFFIXES, read_variables
from nafd_env.files.csv_forms import BARE
from nafd_env.files.options import FileOptions
from nafd_env.files.variables import Variables

_AP_NAMES = ("ap_positions", "APpositions", "AP")
_USER_NAMES = ("user_positions", "UEpositions", "Ter")
_EARTH_RADIUS_M = 6_371_000.0
_LEAST_SPAN_M = 10.0


@dataclass(frozen=True)
class Layout:
    """In metres, as (networks, nodes, 2)."""

    aps: np.ndarray
    users: np.ndarray
    num_dl: int | None
    """Set if the file says which users are downlink; they then come first."""


def bare_array_is_positions(variables: Variables, options: FileOptions) -> bool:
    if BARE not in variables.names or options.gains not in (None, "none"):
        return False
    return np.iscomplexobj(variables[BARE]) or (options.user_positions is not None and options.ap_positions is None)


def find_layout(variables: Variables, options: FileOptions, trusted: bool, notes: list[str]) -> Layout | None:
    """`trusted` marks our own form, whose units need no check."""
    ap_name = options.ap_positions or variables.find(*_AP_NAMES)
    if ap_name is None and bare_array_is_positions(variables, options):
        ap_name = BARE
    split = [name for name in map(variables.find, ("dl_positions", "ul_positions")) if name]
    user_name = options.user_positions or variables.find(*_USER_NAMES)
    user_names = [user_name] if user_name and (options.user_positions or not split) else split
    if not ap_name and not user_names:
        return None
    if not ap_name or not user_names:
        lacking = "--user-positions" if ap_name else "--ap-positions"
        raise ValueError(
            f"positions of APs and of users are both needed, but only one set was found; pass {lacking} with a "
            "variable or a second file, or add the missing rows"
        )
    # Ngo's code keeps km, and pages 2 to 9 are the wrapped copies of page 1.
    ngo = (ap_name, user_name) == ("AP", "Ter")
    parts = [_points(name, _array(name, variables, options), ngo, options) for name in (ap_name, *user_names)]
    networks = max(map(len, parts))
    if any(len(part) not in (1, networks) for part in parts):
        raise ValueError(f"the positions are of different numbers of networks: {[len(part) for part in parts]}")
    nodes = np.concatenate([np.broadcast_to(part, (networks, *part.shape[1:])) for part in parts], axis=1)
    unit = options.position_unit or variables.position_unit or ("km" if ngo else "m" if trusted else None)
    nodes = _in_metres(nodes, unit)
    source = "the file" if ap_name == BARE else ", ".join(map(str, (ap_name, *user_names)))
    span = np.ptp(nodes, axis=1).max()
    notes.append(f"positions: {source}, in {unit or 'm'}{' (page 1)' if ngo else ''}, spanning {span:.0f} m")
    num_dl = None if user_names != split else parts[1].shape[1] if split[0].lower() == "dl_positions" else 0
    return Layout(nodes[:, : parts[0].shape[1]], nodes[:, parts[0].shape[1] :], num_dl)


def _array(name: str, variables: Variables, options: FileOptions) -> np.ndarray:
    if Path(name).suffix.lower() not in SUFFIXES:
        return variables[name]
    try:
        other = read_variables(Path(name), options.decimal)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if len(other.names) != 1:
        raise ValueError(f"{name} must hold one array of positions, but has: {', '.join(other.names)}")
    return other[other.names[0]]


def _points(name: str, array: np.ndarray, first_page: bool, options: FileOptions) -> np.ndarray:
    """(networks, nodes, 2), from complex numbers or rows of x and y."""
    stack_first = options.axes is not None and options.axis_order[0] == "network"
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has a position that is missing or not finite")
    if np.iscomplexobj(array) and array.ndim <= 2:
        array = array.reshape(1, -1) if array.size == max(array.shape, default=1) else array if stack_first else array.T
        return np.stack([array.real, array.imag], axis=-1)
    if array.ndim == 3 and not np.iscomplexobj(array):
        array = array[None, :, :, 0] if first_page else array if stack_first else np.moveaxis(array, -1, 0)
    elif array.ndim in (1, 2):
        array = np.atleast_2d(array)[None]
    if array.ndim == 3 and array.shape[2] != 2 and array.shape[1] == 2 and array.shape[2] != 3:
        array = array.swapaxes(1, 2)
    if array.ndim != 3 or array.shape[2] != 2 or not array.size or np.iscomplexobj(array):
        raise ValueError(
            f"{name} must be complex numbers x + iy, or a row of x and y per node (the stack's axis last, "
            "or first with --axes network,ap,user); heights go in --ap-height-m"
        )
    return array


def _in_metres(nodes: np.ndarray, unit: str | None) -> np.ndarray:
    if unit == "degrees":
        if (np.abs(nodes) > (360, 90)).any():
            raise ValueError("these are not degrees: x is the longitude, and y the latitude, within ±90")
        offset = (nodes - nodes[:, :1] + 180) % 360 - 180
        offset[..., 0] *= np.cos(np.radians(nodes[..., 1].mean(axis=1, keepdims=True)))
        return np.radians(offset) * _EARTH_RADIUS_M
    span = np.ptp(nodes, axis=1).max()
    if unit is None and span < _LEAST_SPAN_M:
        raise ValueError(
            f"the positions span only {span:.3g}, which looks like km or degrees rather than metres; "
            "pass --position-unit km, degrees or m"
        )
    return nodes * (1000 if unit == "km" else 1)
