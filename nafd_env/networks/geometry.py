"""Placing APs and measuring links, mostly in compiled kernels. Nodes are ordered APs, DL users, UL users."""

import math

import numpy as np

from nafd_optim.kernels.jit import apart, entry, inner
from nafd_optim.kernels.linalg import fill
from nafd_optim.kernels.random import uniform

NEPERS_PER_DB = math.log(10) / 10
Place = tuple[int, int, float, float]
"""The numbers of APs and of DL users, the side that wraps round or 0, and the distance that halves a correlation."""
_DARTS_PER_AP = 200
_RELAXATION_SWEEPS = 3000


@inner
def _wrap(difference: float, side: float) -> float:
    """The shorter way round a wrapped edge."""
    return difference - side * np.rint(difference / side)


@inner
def _throw_darts(points: np.ndarray, seed: np.uint64, side: float, spacing: float) -> bool:
    """Place each point uniformly where it keeps its distance. False if some found no such place."""
    draws = 0
    spaced = True
    for m in range(len(points)):
        for _ in range(_DARTS_PER_AP):
            points[m, 0] = side * uniform(seed, draws + 1)
            points[m, 1] = side * uniform(seed, draws + 2)
            draws += 2
            clashes = 0
            for i in range(m):
                dx = _wrap(points[m, 0] - points[i, 0], side)
                dy = _wrap(points[m, 1] - points[i, 1], side)
                clashes += dx * dx + dy * dy < spacing * spacing
            if clashes == 0:
                break
        else:
            spaced = False
    return spaced


@inner
def _relax(points: np.ndarray, side: float, spacing: float) -> bool:
    """Push close pairs apart until none is left. False if the points jam."""
    for _ in range(_RELAXATION_SWEEPS):
        spaced = True
        for m in range(len(points)):
            for i in range(m):
                dx = _wrap(points[m, 0] - points[i, 0], side)
                dy = _wrap(points[m, 1] - points[i, 1], side)
                if dx * dx + dy * dy < spacing * spacing:
                    spaced = False
                    push = 0.5 * (1.01 * spacing / max(math.sqrt(dx * dx + dy * dy), 1e-9) - 1)
                    points[m, 0] = (points[m, 0] + push * dx) % side
                    points[m, 1] = (points[m, 1] + push * dy) % side
                    points[i, 0] = (points[i, 0] - push * dx) % side
                    points[i, 1] = (points[i, 1] - push * dy) % side
        if spaced:
            return True
    return False


@entry
def place_aps(positions: np.ndarray, aps: int, side: float, spacing: float, spaced: np.ndarray) -> None:
    """Turn uniform numbers in [0, 1) into positions, with the APs apart. `spaced` gets the rows where they are."""
    for row in range(len(positions)):
        seed, points = np.uint64(positions[row, 0, 0] * 2.0**53), positions[row, :aps]
        for node in range(aps, positions.shape[1]):
            positions[row, node, 0] *= side
            positions[row, node, 1] *= side
        spaced[row] = _throw_darts(points, seed, side, spacing) or _relax(points, side, spacing)


@inner
def _correlate(distance: np.ndarray, first: int, decorrelation: float, factor: np.ndarray) -> None:
    """Cholesky factor of the users' correlation 2^(−δ / decorrelation), with rows of unit length."""
    for i in range(len(factor)):
        used = 0.0
        for j in range(i):
            value = 2.0 ** (-distance[first + i, first + j] / decorrelation)
            for q in range(j):
                value -= factor[i, q] * factor[j, q]
            # Co-located users make the matrix singular.
            factor[i, j] = value / factor[j, j] if factor[j, j] > 1e-6 else 0.0
            used += factor[i, j] ** 2
        factor[i, i] = math.sqrt(max(1 - used, 0.0))
        if used > 1:
            for j in range(i):
                factor[i, j] /= math.sqrt(used)


@inner
def _spread_shadowing(normals: np.ndarray, factor: np.ndarray, aps: int, num_dl: int, out: np.ndarray) -> None:
    """`normals` holds the AP-user links, then the DL-UL links, then each pair of APs."""
    users = len(factor)
    for node in range(len(out)):
        fill(out[node], 0.0, len(out))
    for m in range(aps):
        for j in range(users):
            for q in range(j + 1):
                out[m, aps + j] += factor[j, q] * normals[m * users + q]
    at = aps * users
    for k in range(aps, aps + num_dl):
        for q in range(aps + num_dl, aps + users):
            out[k, q] = normals[at]
            at += 1
    for m in range(aps):
        for i in range(m):
            out[m, i] = out[i, m] = normals[at]
            at += 1


def measure_links(
    positions: np.ndarray, normals: np.ndarray, heights: np.ndarray, place: Place
) -> tuple[np.ndarray, np.ndarray]:
    """Distances, floored at 1 m, and unit-variance shadowing, each (rows, nodes, nodes). `heights` is (rows, nodes)."""
    rows, nodes, _ = positions.shape
    distance, shadowing = np.empty((2, rows, nodes, nodes))
    _measure_rows(positions, normals, heights, place, np.empty((nodes - place[0],) * 2), distance, shadowing)
    return distance, shadowing


@entry
def _measure_rows(
    positions: np.ndarray,
    normals: np.ndarray,
    heights: np.ndarray,
    place: Place,
    factor: np.ndarray,
    distance: np.ndarray,
    shadowing: np.ndarray,
) -> None:
    for row in range(len(positions)):
        _measure(positions[row], normals[row], heights[row], place, factor, distance[row], shadowing[row])


@apart
def _measure(
    points: np.ndarray,
    normals: np.ndarray,
    heights: np.ndarray,
    place: Place,
    factor: np.ndarray,
    distance: np.ndarray,
    shadowing: np.ndarray,
) -> None:
    aps, num_dl, wrap_side, decorrelation = place
    side, nodes = wrap_side if wrap_side > 0 else 1e30, len(points)
    for a in range(nodes):
        x, y, z = points[a, 0], points[a, 1], heights[a]
        for b in range(nodes):
            ground = _wrap(x - points[b, 0], side) ** 2 + _wrap(y - points[b, 1], side) ** 2
            distance[a, b] = math.sqrt(ground + (z - heights[b]) ** 2)
    _correlate(distance, aps, decorrelation, factor)
    _spread_shadowing(normals, factor, aps, num_dl, shadowing)
    for a in range(nodes):
        for b in range(nodes):
            distance[a, b] = max(distance[a, b], 1.0)


@entry
def log_distance_gains(
    positions: np.ndarray,
    normals: np.ndarray,
    heights: np.ndarray,
    place: Place,
    law: tuple[float, float, float],
    extra_db: tuple[float, float],
    room: tuple[np.ndarray, np.ndarray],
    gains: np.ndarray,
) -> None:
    """The paper's channel, from `measure_links`' arguments. Each pair of nodes is worked out once.

    `law` is the gain at 1 m in dB, the path-loss exponent and the shadowing in dB. `extra_db` is added among the APs,
    and among the users. `room` is a square array for the users, and one for the nodes.
    """
    (at_1m_db, exponent, shadowing_db), (factor, distance), aps = law, room, place[0]
    for row in range(len(positions)):
        out = gains[row]
        _measure(positions[row], normals[row, 0], heights[row], place, factor, distance, out)
        for a in range(len(out)):
            for b in range(a + 1, len(out)):
                path_db = math.log(distance[a, b]) * (-exponent / NEPERS_PER_DB) + at_1m_db
                cross_db = extra_db[0] if b < aps else extra_db[1] if a >= aps else 0.0
                out[a, b] = out[b, a] = math.exp((out[a, b] * shadowing_db + path_db + cross_db) * NEPERS_PER_DB)
            out[a, a] = 0.0


def densest_grid(side: float, spacing: float) -> np.ndarray:
    """The staggered grid with the most points that keep `spacing` on the wrapped square."""
    best = (1, 1)
    for rows in range(2, int(2 * side / spacing) + 1, 2):
        stagger = math.sqrt(max(spacing**2 - (side / rows) ** 2, 0))
        columns = int(side / max(spacing, 2 * stagger))
        best = max(best, (rows, columns), key=math.prod)
    row, column = np.indices(best).reshape(2, -1)
    return np.column_stack([(column + row % 2 / 2) / best[1], row / best[0]]) * side
