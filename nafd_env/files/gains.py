"""Finding a file's gains, and putting their axes in order."""

from dataclasses import dataclass

import numpy as np

from nafd_env.files.csv_forms import BARE
from nafd_env.files.gain_units import BOOK_NAME, gain_unit, to_linear
from nafd_env.files.options import FileOptions
from nafd_env.files.positions import Layout, bare_array_is_positions
from nafd_env.files.variables import Variables

_KNOWN_NAMES = (BOOK_NAME, "BETAA")
_USUAL_ORDER = ("ap", "user", "network")


@dataclass(frozen=True)
class Gains:
    """Linear, with the network as the first axis."""

    users: np.ndarray
    """(networks, APs, users)."""
    num_dl: int | None
    """Set if the file says which users are downlink; they then come first."""
    ap: np.ndarray | None
    du: np.ndarray | None
    noise_dbm: float | None


def find_gains(
    variables: Variables,
    label: str,
    options: FileOptions,
    layout: Layout | None,
    trusted: bool,
    notes: list[str],
) -> Gains | None:
    """`label` names a bare array. `trusted` marks our own form, whose axes and units are fixed."""
    if options.gains == "none":
        return None
    names = [name for name in map(variables.find, ("beta_dl", "beta_ul")) if name and variables[name].size]
    split = bool(names) and options.gains is None
    if not split:
        bare = None if bare_array_is_positions(variables, options) else variables.find(BARE)
        joint = options.gains or variables.find(*_KNOWN_NAMES) or bare
        if joint is None:
            return None
        names = [joint]
    arrays = [_real(variables, name) for name in names]
    cross = {key: _real(variables, key) for key in ("beta_ap", "beta_du") if variables.find(key)}
    cross = {key: array for key, array in cross.items() if array.size}
    title = " and ".join(names).replace(BARE, label)
    order = _USUAL_ORDER if trusted else _axis_order(title, arrays, cross.get("beta_ap"), layout, options)
    arrays = [_reordered(name, array, order) for name, array in zip(names, arrays, strict=True)]
    if len({array.shape[:2] for array in arrays}) > 1:
        raise ValueError(f"{title} differ in their networks and APs: {[a.shape[:2] for a in arrays]}; check --axes")
    users = np.concatenate(arrays, axis=2)
    # Cross links keep their own two axes as they are; only the stack's axis moves.
    pair = iter(("ap", "user"))
    cross_order = tuple(axis if axis == "network" else next(pair) for axis in order)
    cross = {key: _reordered(key, array, cross_order) for key, array in cross.items()}
    unit, noise_dbm = ("linear", None) if trusted else gain_unit(title, users, options)
    if not trusted:
        if "beta_ap" in cross and cross["beta_ap"].shape[1:] == (users.shape[1],) * 2:
            # The diagonal is unused, and in dB it is often left at 0.
            silent = 0.0 if "db" not in unit else np.inf if unit == "loss-db" else -np.inf
            cross["beta_ap"] = np.where(np.eye(users.shape[1], dtype=bool), silent, cross["beta_ap"])
        users = to_linear(title, users, unit, noise_dbm)
        cross = {key: to_linear(key, array, unit, noise_dbm) for key, array in cross.items()}
    noise = "" if noise_dbm is None else f" of {noise_dbm:.2f} dBm"
    shown = order if len(users) > 1 else [axis for axis in order if axis != "network"]
    notes.append(f"gains: {title}, in {unit}{noise}, with axes {','.join(shown)}")
    num_dl = None if not split else arrays[0].shape[2] if names[0].lower() == "beta_dl" else 0
    return Gains(users, num_dl, cross.get("beta_ap"), cross.get("beta_du"), noise_dbm)


def _real(variables: Variables, name: str) -> np.ndarray:
    array = variables[name]
    if np.iscomplexobj(array):
        raise ValueError(f"{name} is complex, but large-scale gains are real; for channels, save their mean |h|²")
    if np.isnan(array).any():
        raise ValueError(f"{name}{np.argwhere(np.isnan(array))[0].tolist()} is NaN or missing; every gain is needed")
    if array.ndim > 3:
        raise ValueError(f"{name} has shape {array.shape}, but must be a matrix or a stack of matrices")
    return array.reshape(-1, 1) if array.ndim < 2 else array


def _reordered(name: str, array: np.ndarray, order: tuple[str, ...]) -> np.ndarray:
    if array.ndim == 2:
        array, order = array[None], ("network", *(axis for axis in order if axis != "network"))
    elif len(order) == 2:
        raise ValueError(f"{name} has shape {array.shape}, so --axes must also place network")
    return array.transpose([order.index(axis) for axis in ("network", "ap", "user")])


def _axis_order(
    title: str, arrays: list[np.ndarray], ap: np.ndarray | None, layout: Layout | None, options: FileOptions
) -> tuple[str, ...]:
    """The one order that fits the rest of the file. Failing that, the usual one, if it looks right."""
    if options.axes is not None:
        return options.axis_order
    orders = [_USUAL_ORDER, ("user", "ap", "network")]
    if max(array.ndim for array in arrays) == 3:
        orders += [("network", "ap", "user"), ("network", "user", "ap")]

    def sizes(order: tuple[str, ...]) -> tuple[int, int] | None:
        """APs and users under this order, or None if it contradicts the file."""
        shapes = [_reordered(title, array, order).shape for array in arrays]
        (networks, aps, _), users = shapes[0], sum(shape[2] for shape in shapes)
        fits = all(shape[:2] == (networks, aps) for shape in shapes)
        fits &= ap is None or _reordered(title, ap, order).shape[1:] == (aps, aps)
        fits &= layout is None or (layout.aps.shape[1], layout.users.shape[1]) == (aps, users)
        return (aps, users) if fits else None

    fitting = {order: size for order in orders if (size := sizes(order))}
    if len(fitting) == 1:
        return next(iter(fitting))
    shapes = " and ".join(str(array.shape) for array in arrays)
    if not fitting:
        others = [] if ap is None else [f"beta_ap of shape {ap.shape}"]
        others += (
            [] if layout is None else [f"positions of {layout.aps.shape[1]} APs and {layout.users.shape[1]} users"]
        )
        raise ValueError(f"{title}, of shape {shapes}, fit {' and '.join(others) or 'each other'} in no axis order")
    aps, users = fitting.get(_USUAL_ORDER, (0, 0))
    conventional = any(name.lower() in title.lower() for name in _KNOWN_NAMES) or (ap is not None and ap.ndim == 2)
    if (aps > users and len(orders) == 2) or (conventional and aps >= users > 0):
        return _USUAL_ORDER
    choices = " or ".join("--axes " + ",".join(order if len(orders) > 2 else order[:2]) for order in fitting)
    raise ValueError(f"{title}, of shape {shapes}, may be transposed: which axis holds the APs? Pass {choices}")
