"""Dense linear algebra on the leading `count` entries of preallocated arrays."""

import math

import numpy as np

from nafd_optim.kernels.jit import apart, inner

_PANEL_ROWS, _RUN, _LEAST_TILED_ROW = 64, 512, 48


@inner
def dot(left: np.ndarray, right: np.ndarray, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += left[i] * right[i]
    return total


@inner
def add_scaled(target: np.ndarray, scale: float, source: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] += scale * source[i]


@inner
def add_rows(target: np.ndarray, scales: np.ndarray, matrix: np.ndarray, rows: int, count: int) -> None:
    """target += scales @ matrix, four rows at a pass."""
    for j in range(0, rows - 3, 4):
        a, b, c, d = scales[j], scales[j + 1], scales[j + 2], scales[j + 3]
        w, x, y, z = matrix[j], matrix[j + 1], matrix[j + 2], matrix[j + 3]
        for i in range(count):
            target[i] += a * w[i] + b * x[i] + c * y[i] + d * z[i]
    for j in range(rows - rows % 4, rows):
        add_scaled(target, scales[j], matrix[j], count)


@inner
def set_scaled(target: np.ndarray, scale: float, source: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = scale * source[i]


@inner
def fill(target: np.ndarray, value: float, count: int) -> None:
    for i in range(count):
        target[i] = value


@apart
def add_products(
    target: np.ndarray,
    sign: float,
    left: np.ndarray,
    right: np.ndarray,
    rows: int,
    columns: int,
    count: int,
    lower: bool,
) -> None:
    """target += sign × left rightᵀ. With `lower`, entries above the diagonal are left undefined.

    Tiles of 4 by 2 stay in registers, runs of their rows in the first cache, and a panel of `right` in the second.
    """
    tiled_rows, tiled_columns = rows - rows % 4, columns - columns % 2
    for start in range(0, count, _RUN):
        stop = min(start + _RUN, count)
        for first in range(0, tiled_columns, _PANEL_ROWS):
            for i in range(first if lower else 0, tiled_rows, 4):
                for j in range(first, min(first + _PANEL_ROWS, i + 4 if lower else columns, tiled_columns), 2):
                    _add_tile(target, sign, left, right, i, j, start, stop)
    for i in range(rows):
        for j in range(tiled_columns if i < tiled_rows else 0, i + 1 if lower else columns):
            target[i, j] += sign * dot(left[i], right[j], count)


@inner
def _add_tile(
    target: np.ndarray, sign: float, left: np.ndarray, right: np.ndarray, i: int, j: int, start: int, stop: int
) -> None:
    a, b, c, d, x, y = left[i], left[i + 1], left[i + 2], left[i + 3], right[j], right[j + 1]
    ax = ay = bx = by = cx = cy = dx = dy = 0.0
    for t in range(start, stop):
        ax, bx, cx, dx = ax + a[t] * x[t], bx + b[t] * x[t], cx + c[t] * x[t], dx + d[t] * x[t]
        ay, by, cy, dy = ay + a[t] * y[t], by + b[t] * y[t], cy + c[t] * y[t], dy + d[t] * y[t]
    _add_two(target[i], j, sign, ax, ay)
    _add_two(target[i + 1], j, sign, bx, by)
    _add_two(target[i + 2], j, sign, cx, cy)
    _add_two(target[i + 3], j, sign, dx, dy)


@inner
def _add_two(target: np.ndarray, at: int, sign: float, x: float, y: float) -> None:
    target[at] += sign * x
    target[at + 1] += sign * y


@apart
def factorise(matrix: np.ndarray, count: int) -> None:
    """Overwrite the lower triangle with its Cholesky factor, whose diagonal is stored inverted."""
    for i in range(count):
        block = i - i % 4
        tiled = block >= _LEAST_TILED_ROW and block + 4 <= count
        if tiled and i == block:
            _eliminate_four_rows(matrix, i)
        for j in range(block if tiled else 0, i):
            matrix[i, j] = (matrix[i, j] - dot(matrix[i], matrix[j], j)) * matrix[j, j]
        pivot = matrix[i, i] - dot(matrix[i], matrix[i], i)
        # Rounding can push the pivot of a singular matrix below zero.
        matrix[i, i] = 1 / math.sqrt(max(pivot, 1e-13 * abs(matrix[i, i]), 1e-100))


@inner
def _eliminate_four_rows(matrix: np.ndarray, first: int) -> None:
    """Their entries left of column `first`, a tile at a time."""
    for j in range(0, first, 2):
        _add_tile(matrix, -1.0, matrix, matrix, first, j, 0, j)
        for i in range(first, first + 4):
            matrix[i, j] *= matrix[j, j]
            matrix[i, j + 1] = (matrix[i, j + 1] - matrix[i, j] * matrix[j + 1, j]) * matrix[j + 1, j + 1]


@inner
def solve_factorised(factor: np.ndarray, vector: np.ndarray, count: int) -> None:
    """Overwrite `vector` with the solution of L Lᵀ x = vector."""
    for i in range(count):
        vector[i] = (vector[i] - dot(factor[i], vector, i)) * factor[i, i]
    for i in range(count - 1, -1, -1):
        vector[i] *= factor[i, i]
        add_scaled(vector, -vector[i], factor[i], i)
