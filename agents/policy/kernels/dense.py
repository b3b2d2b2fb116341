"""Dense layers in float32. A state is a matrix with a row per node."""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nafd_optim.kernels.jit import apart, inner
from nafd_optim.kernels.views import data_of

_TILE = 8
_COMPILED = not numba.config.DISABLE_JIT


@intrinsic
def _add_tile(typing_context: Any, target: Any, left: Any, right: Any, steps: Any, sizes: Any, scale: Any) -> Any:
    """Add to 8 columns of up to 8 rows, with each row's sum in one vector register.

    The arrays are flat from the tile's first entry on. `steps` leads to the next row and the next term of `left`, and
    to the next row of the other two. `sizes` counts the rows and the terms.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        out, first, second = (data_of(context, builder, signature.args[at], values[at]) for at in range(3))
        (row_step, term_step, width), (rows, terms) = (cgutils.unpack_tuple(builder, one) for one in values[3:5])
        vector, number = ir.VectorType(ir.FloatType(), _TILE), rows.type

        def vector_at(data: ir.Value, row: ir.Value) -> ir.Value:
            return builder.bitcast(builder.gep(data, [builder.mul(row, width)]), vector.as_pointer())

        def plus_product(total: ir.Value, factor: ir.Value, row: ir.Value) -> ir.Value:
            one = builder.insert_element(vector(ir.Undefined), factor, cgutils.int32_t(0))
            spread = builder.shuffle_vector(one, one, ir.VectorType(cgutils.int32_t, _TILE)(None))
            return builder.fadd(total, builder.fmul(spread, row, flags=["contract"]), flags=["contract"])

        present = [builder.icmp_signed("<", number(i), rows) for i in range(_TILE)]
        starts = [builder.select(present[i], builder.mul(number(i), row_step), number(0)) for i in range(_TILE)]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(_TILE)]
        with cgutils.for_range(builder, terms) as loop:
            row, term = builder.load(vector_at(second, loop.index), align=4), builder.mul(loop.index, term_step)
            for total, start in zip(sums, starts, strict=True):
                factor = builder.load(builder.gep(first, [builder.add(start, term)]))
                builder.store(plus_product(builder.load(total), factor, row), total)
        for i, total in enumerate(sums):
            with builder.if_then(present[i]):
                place = vector_at(out, number(i))
                builder.store(
                    plus_product(builder.load(place, align=4), values[5], builder.load(total)), place, align=4
                )

    return types.none(
        target, left, right, types.UniTuple(types.intp, 3), types.UniTuple(types.intp, 2), types.float32
    ), generate


@apart
def _product(target: np.ndarray, kept: bool, scale: float, left: np.ndarray, turned: bool, right: np.ndarray) -> None:
    """For matrices this small, BLAS spends more time on rearranging them than on multiplying."""
    (rows, width), terms = target.shape, len(right)
    steps = (1, left.shape[1], width) if turned else (left.shape[1], 1, width)
    tiled = width - width % _TILE if _COMPILED and terms else 0
    for i in range(0 if kept else rows):
        for j in range(width):
            target[i, j] = 0
    for i in range(0, rows, _TILE):
        for j in range(0, tiled, _TILE):
            _add_tile(target[i, j:], left[0, i:] if turned else left[i], right[0, j:], steps, (rows - i, terms), scale)
    for j in range(tiled, width):
        for i in range(rows):
            total = 0.0
            for term in range(terms):
                total += (left[term, i] if turned else left[i, term]) * right[term, j]
            target[i, j] += scale * total


@apart
def set_product(target: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    _product(target, False, 1.0, left, False, right)


@apart
def add_product(target: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    _product(target, True, 1.0, left, False, right)


@apart
def set_turned_product(target: np.ndarray, scale: float, left: np.ndarray, right: np.ndarray) -> None:
    """target = scale × leftᵀ right."""
    _product(target, False, scale, left, True, right)


@apart
def copy_rows(target: np.ndarray, source: np.ndarray) -> None:
    """To the first rows of `target`."""
    for i in range(len(source)):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@apart
def add_to_rows(states: np.ndarray, scale: float, vector: np.ndarray) -> None:
    for i in range(len(states)):
        for j in range(states.shape[1]):
            states[i, j] += np.float32(scale) * vector[j]


@apart
def add_layer(states: np.ndarray, inbox: np.ndarray, bias: np.ndarray, weights: np.ndarray) -> None:
    """states += relu(inbox + bias) weights. It overwrites `inbox`."""
    for i in range(len(inbox)):
        for j in range(inbox.shape[1]):
            inbox[i, j] = max(inbox[i, j] + bias[j], np.float32(0))
    add_product(states, inbox, weights)


@apart
def write_logits(
    logits: np.ndarray, ap: np.ndarray, evidence: np.ndarray, modes: np.ndarray, head: tuple[np.ndarray, ...]
) -> None:
    """`evidence` and `modes` go straight to the logits."""
    weights, bias, direct = head
    set_product(logits, ap, weights)
    for m in range(len(logits)):
        for mode in range(logits.shape[1]):
            logits[m, mode] += bias[mode] + evidence[m] * direct[0, mode] + modes[m] * direct[1, mode]


@inner
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inner
def tanh(value: float) -> float:
    """Several times as fast as `math.tanh`, and as exact as float32 needs."""
    return 1 - 2 / (math.exp(2 * value) + 1)
