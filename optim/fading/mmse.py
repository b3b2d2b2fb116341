"""Sampling the local MMSE filters of each AP.

A complex number is held as two rows, real and imaginary, over a batch of draws, so that every loop vectorises.
"""

import math
from functools import cache

import numpy as np
import scipy

from nafd_optim.kernels.jit import apart, entry
from nafd_optim.kernels.random import uniform

_BATCH = 200
_POOL = 524_287
"""A prime. Drawing new normals for every AP would take longer than all the rest, so each reads runs of one pool."""
_RUNS_APART = 104_729


def sample_filters(
    sight: np.ndarray,
    root: np.ndarray,
    background: np.ndarray,
    serves: np.ndarray,
    first: np.ndarray,
    draws: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For v[k] = (Σ ĥ ĥᴴ + background)⁻¹ ĥ[k], summed over the users served: E v vᴴ, E vᴴĥ[i] and E |vᴴĥ[i]|².

    Args:
        sight, root: ĥ = sight e^(jφ) + root z.
        first: for each user, the first on its pilot. They share their z.
    """
    aps, users, antennas = sight.shape
    sums = np.zeros(root.shape, complex), np.zeros((aps, users, users), complex), np.zeros((aps, users, users))
    sight, root, background, serves = map(np.ascontiguousarray, (sight, root, background, serves))
    room = tuple(
        np.empty((*shape, 2, _BATCH)) for shape in ((users, antennas), (antennas, antennas), (antennas,), (2,))
    )
    _sample(sight, root, background, serves, first, _pool(), draws, np.uint64(seed), *sums, room)
    return sums[0] / draws, sums[1] / draws, sums[2] / draws


@cache
def _pool() -> np.ndarray:
    """Of variance 1/2. It comes from our own generator, so that no version of NumPy changes it."""
    _fill_uniform(uniforms := np.empty(_POOL))
    normals = scipy.special.ndtri(uniforms.clip(1e-12, None))
    normals = (normals - normals.mean()) / (normals.std() * math.sqrt(2))
    return np.concatenate([normals, normals[:_BATCH]])


@entry
def _fill_uniform(values: np.ndarray) -> None:
    for index in range(len(values)):
        values[index] = uniform(np.uint64(0), index + 1)


@apart
def _set(target: np.ndarray, value: complex, count: int) -> None:
    for d in range(count):
        target[0, d], target[1, d] = value.real, value.imag


@apart
def _add_scaled(target: np.ndarray, scale: complex, source: np.ndarray, count: int) -> None:
    x, y = scale.real, scale.imag
    for d in range(count):
        real, imaginary = source[0, d], source[1, d]
        target[0, d] += x * real - y * imaginary
        target[1, d] += x * imaginary + y * real


@apart
def _add_product(target: np.ndarray, sign: float, left: np.ndarray, turn: float, right: np.ndarray, count: int) -> None:
    """target += sign × left × right, where a `turn` of −1 conjugates `left`."""
    for d in range(count):
        x, y, real, imaginary = sign * left[0, d], sign * turn * left[1, d], right[0, d], right[1, d]
        target[0, d] += x * real - y * imaginary
        target[1, d] += x * imaginary + y * real


@apart
def _scale(target: np.ndarray, scales: np.ndarray, count: int) -> None:
    for d in range(count):
        target[0, d] *= scales[d]
        target[1, d] *= scales[d]


@apart
def _summed(left: np.ndarray, right: np.ndarray, count: int) -> complex:
    """Σ conj(left) right."""
    real = imaginary = 0.0
    for d in range(count):
        real += left[0, d] * right[0, d] + left[1, d] * right[1, d]
        imaginary += left[0, d] * right[1, d] - left[1, d] * right[0, d]
    return complex(real, imaginary)


@apart
def _read(pool: np.ndarray, start: int, run: int, target: np.ndarray, count: int) -> None:
    for part in range(2):
        source = pool[(start + (2 * run + part) * _RUNS_APART) % _POOL :]
        for d in range(count):
            target[part, d] = source[d]


@apart
def _draw_estimates(
    sight: np.ndarray,
    root: np.ndarray,
    first: np.ndarray,
    pool: np.ndarray,
    start: int,
    estimate: np.ndarray,
    normal: np.ndarray,
    count: int,
) -> None:
    users, antennas = sight.shape
    for k in range(users):
        for a in range(antennas):
            _set(estimate[k, a], 0j, count)
        for b in range(antennas):
            _read(pool, start, first[k] * antennas + b, normal, count)
            for a in range(antennas):
                _add_scaled(estimate[k, a], root[k, a, b], normal, count)
        in_sight = False
        for a in range(antennas):
            in_sight |= sight[k, a] != 0
        if in_sight:
            _read(pool, start, users * antennas + k, normal, count)
            for d in range(count):
                unit = 1 / math.sqrt(normal[0, d] ** 2 + normal[1, d] ** 2)
                normal[0, d], normal[1, d] = unit * normal[0, d], unit * normal[1, d]
            for a in range(antennas):
                _add_scaled(estimate[k, a], sight[k, a], normal, count)


@apart
def _factorise(
    background: np.ndarray, serves: np.ndarray, estimate: np.ndarray, factor: np.ndarray, count: int
) -> None:
    """Cholesky's factor of Σ ĥ ĥᴴ + background. The real row of its diagonal is stored inverted."""
    for a in range(len(background)):
        for b in range(a + 1):
            entry = factor[a, b]
            _set(entry, background[a, b], count)
            for k in range(len(serves)):
                if serves[k]:
                    _add_product(entry, 1.0, estimate[k, b], -1.0, estimate[k, a], count)
            if a == b:
                for d in range(count):  # what rounding may take from the pivot
                    entry[0, d] *= 1 + 1e-12
            for c in range(b):
                _add_product(entry, -1.0, factor[b, c], -1.0, factor[a, c], count)
            if a > b:
                _scale(entry, factor[b, b, 0], count)
            else:
                for d in range(count):
                    entry[0, d] = 1 / math.sqrt(max(abs(entry[0, d]), 1e-300))


@apart
def _solve(factor: np.ndarray, estimate: np.ndarray, filter_: np.ndarray, count: int) -> None:
    antennas = len(factor)
    for a in range(antennas):
        for d in range(count):
            filter_[a, 0, d], filter_[a, 1, d] = estimate[a, 0, d], estimate[a, 1, d]
        for b in range(a):
            _add_product(filter_[a], -1.0, factor[a, b], 1.0, filter_[b], count)
        _scale(filter_[a], factor[a, a, 0], count)
    for a in range(antennas - 1, -1, -1):
        for b in range(a + 1, antennas):
            _add_product(filter_[a], -1.0, factor[b, a], -1.0, filter_[b], count)
        _scale(filter_[a], factor[a, a, 0], count)


@entry
def _sample(
    sight: np.ndarray,
    root: np.ndarray,
    background: np.ndarray,
    serves: np.ndarray,
    first: np.ndarray,
    pool: np.ndarray,
    draws: int,
    seed: np.uint64,
    covariance: np.ndarray,
    mean: np.ndarray,
    square: np.ndarray,
    room: tuple[np.ndarray, ...],
) -> None:
    aps, users, antennas = sight.shape
    estimate, factor, filter_, pair = room
    passed, ones = pair[0], pair[1]
    _set(ones, 1 + 0j, len(ones[0]))
    for m in range(aps):
        for done in range(0, draws, _BATCH):
            count, start = min(_BATCH, draws - done), int(_POOL * uniform(seed, m * draws + done + 1))
            _draw_estimates(sight[m], root[m], first, pool, start, estimate, passed, count)
            _factorise(background[m], serves[m], estimate, factor, count)
            for k in range(users):
                if not serves[m, k]:
                    continue
                _solve(factor, estimate[k], filter_, count)
                for a in range(antennas):
                    for b in range(a + 1):
                        covariance[m, k, a, b] += _summed(filter_[b], filter_[a], count)
                        covariance[m, k, b, a] = covariance[m, k, a, b].conjugate()
                for i in range(users):
                    _set(passed, 0j, count)
                    for a in range(antennas):
                        _add_product(passed, 1.0, filter_[a], -1.0, estimate[i, a], count)
                    square[m, k, i] += _summed(passed, passed, count).real
                    if first[i] == first[k]:
                        mean[m, k, i] += _summed(ones, passed, count)
