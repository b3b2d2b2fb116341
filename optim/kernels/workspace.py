"""The memory that a thread solves in, allocated once for all its rows."""

from typing import NamedTuple

import numpy as np

from nafd_optim.kernels.jit import entry
from nafd_optim.kernels.problem import Dual, Minorant, Point, Problem, Reception
from nafd_optim.links import Links, allocate_links


class Workspace(NamedTuple):
    links: Links
    problem: Problem
    reception: Reception
    bound: Minorant
    dual: Dual
    best: Point
    trial: Point


@entry
def allocate(aps: int, num_dl: int, num_ul: int) -> Workspace:
    """Room for any assignment of one network size."""
    users, width = num_dl + num_ul, aps + num_ul
    index = np.empty((2, aps + 1), np.int64)
    dl, ul, square = np.empty((7, num_dl, width)), np.empty((2, num_ul, aps)), np.empty((2, users, users))
    by_user, wide, full = np.empty((16, users)), np.empty((7, width)), np.empty((2, users, width))
    return Workspace(
        allocate_links(aps, users),
        Problem(
            np.empty(users, np.int64), by_user[14],
            index[0], index[1], dl[0], ul[0], dl[1], np.empty((width, aps)), wide[0], by_user[0], by_user[1],
        ),
        Reception(wide[1], by_user[2], by_user[3], by_user[4]),
        Minorant(dl[2], by_user[5], full[0], by_user[6], ul[1]),
        Dual(
            by_user[7], by_user[8], by_user[9], by_user[10], by_user[11], by_user[15], square[0], square[1],
            wide[2], wide[3], wide[4], dl[3], full[1], dl[6],
        ),
        Point(dl[4], by_user[12], wide[5]),
        Point(dl[5], by_user[13], wide[6]),
    )  # fmt: skip
