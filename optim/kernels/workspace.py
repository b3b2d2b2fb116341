"""The memory that a thread solves in, allocated once for all its rows."""

from typing import NamedTuple

import numpy as np

from nafd_optim.kernels.jit import inner
from nafd_optim.kernels.problem import Dual, Minorant, Point, Problem, Reception
from nafd_optim.links import Links, allocate_links, links_in


class Workspace(NamedTuple):
    links: Links
    problem: Problem
    reception: Reception
    bound: Minorant
    dual: Dual
    best: Point
    trial: Point


class Room(NamedTuple):
    """The arrays behind a `Workspace` for each of some slots, which are their first axis."""

    user: np.ndarray
    nodes: np.ndarray
    dl: np.ndarray
    ul: np.ndarray
    square: np.ndarray
    by_user: np.ndarray
    wide: np.ndarray
    full: np.ndarray
    heard_at: np.ndarray


Memory = tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]
"""The arrays behind `Links`, and the fields of `Room`. Plain tuples are the quickest to pass to a kernel."""


def allocate(aps: int, num_dl: int, num_ul: int, slots: int = 1) -> Memory:
    """Room for any assignment of one network size."""
    users, width = num_dl + num_ul, aps + num_ul
    return allocate_links(aps, users), (
        np.empty((slots, users), np.int64),
        np.empty((slots, 2, aps + 1), np.int64),
        np.empty((slots, 7, num_dl, width)),
        np.empty((slots, 2, num_ul, aps)),
        np.empty((slots, 2, users, users)),
        np.empty((slots, 16, users)),
        np.empty((slots, 7, width)),
        np.empty((slots, 2, users, width)),
        np.empty((slots, width, aps)),
    )


@inner
def workspace_in(links: Links, room: Room, slot: int) -> Workspace:
    index, dl, ul, square = room.nodes[slot], room.dl[slot], room.ul[slot], room.square[slot]
    by_user, wide, full = room.by_user[slot], room.wide[slot], room.full[slot]
    return Workspace(
        links,
        Problem(
            room.user[slot], by_user[14],
            index[0], index[1], dl[0], ul[0], dl[1], room.heard_at[slot], wide[0], by_user[0], by_user[1],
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


@inner
def first_workspace(memory: Memory) -> Workspace:
    return workspace_in(links_in(memory[0]), Room(*memory[1]), 0)
