"""Each user's own weight, SE floor and pilot, as one (1, users, 3) array with NaN for the default."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from nafd_optim.checks import check_range, real_array
from nafd_optim.constants import CONSTANTS
from nafd_optim.links import FLOOR, PILOT, WEIGHT
from nafd_optim.params import SystemParams

COLUMNS = {"weights": WEIGHT, "min_se": FLOOR, "pilots": PILOT}
MOST_WEIGHT = 1e9
_PILOTS = (CONSTANTS.names or ()).index("pilots")


@lru_cache(maxsize=64)
def unset(users: int) -> np.ndarray:
    """Shared, so never write to it."""
    return np.full((1, users, len(COLUMNS)), np.nan)


def checked_column(name: str, value: Any, users: int) -> np.ndarray:
    array = real_array(name, value)
    if array.shape != (users,):
        raise ValueError(f"{name} has shape {array.shape}, but must be {(users,)}: one per user, DL first")
    check_range(name, array, 0, {"weights": MOST_WEIGHT, "min_se": 100, "pilots": 999_999}[name])
    if name == "pilots" and (array % 1).any():
        raise ValueError(f"pilots must be whole numbers from 0, got {array[array % 1 != 0][0]:g}")
    return array


def per_user_array(users: int, **columns: Any) -> np.ndarray:
    if not (given := {name: value for name, value in columns.items() if value is not None}):
        return unset(users)
    array = unset(users).copy()
    for name, value in given.items():
        array[0, :, COLUMNS[name]] = checked_column(name, value, users)
    if not array[0, :, WEIGHT].any():
        raise ValueError("weights are all 0, which leaves no user to serve")
    return array


def given_columns(per_user: np.ndarray) -> dict[str, np.ndarray]:
    """Those that are set, of the first network."""
    return {name: per_user[0, :, at] for name, at in COLUMNS.items() if not math.isnan(per_user.item(at))}


def usual_pilots(per_user: np.ndarray, params: SystemParams) -> int:
    """τt, unless `params` sets it."""
    if math.isnan(per_user.item(PILOT)):
        return per_user.shape[1]
    highest = int(per_user[0, :, PILOT].max())
    if params.pilot_length is not None and highest >= params.pilot_length:
        raise ValueError(
            f"pilots has {highest}, but pilot_length={params.pilot_length} allows 0 to {params.pilot_length - 1}"
        )
    return highest + 1


def weights_of(per_user: np.ndarray) -> np.ndarray:
    """(networks, users)."""
    return np.nan_to_num(per_user[..., WEIGHT], nan=1.0)


def floors_of(per_user: np.ndarray, constants: np.ndarray, num_dl: int) -> np.ndarray:
    """(networks, users). A user of weight 0 has none."""
    usual = np.where(
        np.arange(per_user.shape[1]) < num_dl, constants["min_se_dl"][:, None], constants["min_se_ul"][:, None]
    )
    return np.where(np.isnan(per_user[..., FLOOR]), usual, per_user[..., FLOOR]) * (per_user[..., WEIGHT] != 0)


def may_share_pilots(per_user: np.ndarray, constants: np.ndarray) -> bool:
    """In any of the networks."""
    if len(per_user) == 1:  # the usual call, where array operations would cost a tenth of the solve
        return not math.isnan(per_user.item(PILOT)) or constants.item()[_PILOTS] < per_user.shape[1]
    return bool(constants["pilots"].min() < per_user.shape[1] or not np.isnan(per_user[:, 0, PILOT]).all())
