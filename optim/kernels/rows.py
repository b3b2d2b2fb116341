"""Sharing a batch among threads. Each takes the next row when it is free, so that none waits for a slower one."""

import threading
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from nafd_optim.kernels.views import data_of

_LOCK = threading.Lock()


def _take_in_python(taken: np.ndarray) -> int:
    with _LOCK:
        taken[0] += 1
        return int(taken[0]) - 1


@intrinsic
def _take_atomically(typing_context: Any, taken: types.Type) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        one = context.get_constant(types.int64, 1)
        return builder.atomic_rmw("add", data_of(context, builder, taken, values[0]), one, "monotonic")

    return types.int64(taken), generate


take_next: Any = _take_in_python if numba.config.DISABLE_JIT else _take_atomically
"""Returns the count in `taken`, an array of one int64, and adds 1 to it."""
