"""Small dense linear algebra on the leading `count` entries of preallocated arrays."""

import math

import numpy as np

from nafd_optim.kernels.jit import inner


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
def set_scaled(target: np.ndarray, scale: float, source: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = scale * source[i]


@inner
def fill(target: np.ndarray, value: float, count: int) -> None:
    for i in range(count):
        target[i] = value


@inner
def factorise(matrix: np.ndarray, count: int) -> None:
    """Overwrite the lower triangle with its Cholesky factor, whose diagonal is stored inverted."""
    for i in range(count):
        for j in range(i):
            matrix[i, j] = (matrix[i, j] - dot(matrix[i], matrix[j], j)) * matrix[j, j]
        pivot = matrix[i, i] - dot(matrix[i], matrix[i], i)
        # Rounding can push the pivot of a singular matrix below zero.
        matrix[i, i] = 1 / math.sqrt(max(pivot, 1e-13 * abs(matrix[i, i]), 1e-100))


@inner
def solve_factorised(factor: np.ndarray, vector: np.ndarray, count: int) -> None:
    """Overwrite `vector` with the solution of L Lᵀ x = vector."""
    for i in range(count):
        vector[i] = (vector[i] - dot(factor[i], vector, i)) * factor[i, i]
    for i in range(count - 1, -1, -1):
        vector[i] *= factor[i, i]
        add_scaled(vector, -vector[i], factor[i], i)
