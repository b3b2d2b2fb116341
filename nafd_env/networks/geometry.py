"""Placing APs and measuring links, mostly in compiled kernels. Nodes are ordered APs, DL users, UL users."""

import math

import numpy as np

from nafd_optim.kernels.jit import entry, inner
from nafd_optim.kernels.random import uniform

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
def place_aps(positions: np.ndarray, aps: int, seeds: np.ndarray, side: float, spacing: float) -> np.ndarray:
    """Fill `positions[:, :aps]`, seeded by numbers in [0, 1). Return which rows keep the spacing."""
    spaced = np.empty(len(positions), np.bool_)
    for row in range(len(positions)):
        points = positions[row, :aps]
        seed = np.uint64(seeds[row] * 2.0**53)
        spaced[row] = _throw_darts(points, seed, side, spacing) or _relax(points, side, spacing)
    return spaced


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


@entry
def measure_links(
    positions: np.ndarray,
    normals: np.ndarray,
    aps: int,
    num_dl: int,
    wrap_side: float,
    heights: np.ndarray,
    decorrelation: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Distances, floored at 1 m, and unit-variance shadowing, each (rows, nodes, nodes).

    `wrap_side` 0 means no wrap-around. `heights` is (rows, nodes).
    """
    rows, nodes, _ = positions.shape
    distance = np.empty((rows, nodes, nodes))
    shadowing = np.zeros((rows, nodes, nodes))
    factor = np.empty((nodes - aps, nodes - aps))
    side = wrap_side if wrap_side > 0 else 1e30
    for row in range(rows):
        _measure(positions[row, :, 0].copy(), positions[row, :, 1].copy(), heights[row], side, distance[row])
        _correlate(distance[row], aps, decorrelation, factor)
        _spread_shadowing(normals[row], factor, aps, num_dl, shadowing[row])
    flat = distance.reshape(-1)
    for i in range(len(flat)):
        flat[i] = max(flat[i], 1.0)
    return distance, shadowing


@inner
def _measure(x: np.ndarray, y: np.ndarray, z: np.ndarray, side: float, out: np.ndarray) -> None:
    for a in range(len(x)):
        for b in range(len(x)):
            rise = z[a] - z[b]
            out[a, b] = math.sqrt(_wrap(x[a] - x[b], side) ** 2 + _wrap(y[a] - y[b], side) ** 2 + rise**2)


def densest_grid(side: float, spacing: float) -> np.ndarray:
    """The staggered grid with the most points that keep `spacing` on the wrapped square."""
    best = (1, 1)
    for rows in range(2, int(2 * side / spacing) + 1, 2):
        stagger = math.sqrt(max(spacing**2 - (side / rows) ** 2, 0))
        columns = int(side / max(spacing, 2 * stagger))
        best = max(best, (rows, columns), key=math.prod)
    row, column = np.indices(best).reshape(2, -1)
    return np.column_stack([(column + row % 2 / 2) / best[1], row / best[0]]) * side
