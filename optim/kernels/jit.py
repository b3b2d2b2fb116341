"""How kernels are compiled: serial, without the GIL, cached on disk.

No kernel allocates: Python hands it the arrays to work in, so nothing is spent on counting references.
`parallel=True` is avoided because it hangs in forked workers; batches use a thread pool instead.
"""

import inspect
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import overload

from nafd_optim.kernels.compiling import ENTRY_OPTIONS, INNER_OPTIONS, compiled_once, load_lightly
from nafd_optim.kernels.first_use import Progress, share_compiling
from nafd_optim.kernels.views import viewed

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "arcp", "nsz"}
_LEAN = (("_nrt", False), ("no_cpython_wrapper", True), ("no_cfunc_wrapper", True))


def _callee(function: Function, fastmath: set[str] | bool, copied_in: bool) -> Function:
    options = _if_known(*_LEAN, ("forceinline", copied_in)) | INNER_OPTIONS
    return compiled_once(numba.njit(error_model="numpy", fastmath=fastmath, **options)(function))


def inner(function: Function) -> Function:
    """A kernel that only other kernels call, and that is copied into them."""
    return _callee(function, _REORDER, True)


def apart(function: Function) -> Function:
    """Like `inner`, but called and not copied in: for large kernels, whose copies would slow compiling."""
    return _callee(function, _REORDER, False)


def strict(function: Function) -> Function:
    """Like `apart`, with IEEE arithmetic in the order written, so every caller gets the same bits."""
    return _callee(function, False, False)


def entry(function: Function) -> Function:
    """A kernel that Python calls. It gets views of its arrays, and its arithmetic is `strict`."""
    if numba.config.DISABLE_JIT:
        # Compiled kernels overflow and divide by zero in silence, and rely on it.
        return np.errstate(all="ignore")(function)
    body = _callee(function, False, True)
    options = {"error_model": "numpy", "nogil": True} | _if_known(_LEAN[0], _LEAN[2]) | ENTRY_OPTIONS
    try:
        kernel = numba.njit(cache=True, **options)(_gateway(function, body))
    except RuntimeError:
        Progress.cached = False
        return numba.njit(**options)(_gateway(function, body))
    share_compiling(kernel)
    load_lightly(kernel)
    return kernel


def _gateway(function: Callable[..., Any], body: Callable[..., Any]) -> Callable[..., Any]:
    """Calls `body` with views. It takes the name and the place of `function`, by which Numba's cache files it."""
    code, names = function.__code__, ", ".join(inspect.signature(function).parameters)
    source = "\n" * (code.co_firstlineno - 1) + f"lambda {names}: body(*viewed(({names},)))"
    scope = {"__name__": function.__module__, "body": body, "viewed": viewed}
    gateway = eval(compile(source, code.co_filename, "eval"), scope)
    gateway.__name__, gateway.__doc__ = function.__name__, function.__doc__
    # Numba's cache notices edits to the function's own file only, so its name carries the others.
    gateway.__qualname__ = f"{function.__name__}_{_kernel_sources_digest(Path(code.co_filename).parent):08x}"
    return gateway


def _if_known(*options: tuple[str, bool]) -> dict[str, bool]:
    """These only add speed, and Numba does not promise to keep them."""
    known = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    return {name: value for name, value in options if hasattr(known, name)}


LEAN_OPTIONS = _if_known(*_LEAN, ("forceinline", True)) | INNER_OPTIONS
"""Those of `inner`, for a kernel that is chosen by its arguments' types."""


def by_type(kind: type, special: Callable[..., Any], usual: Callable[..., Any] | None = None) -> Callable[..., Any]:
    """A kernel that calls `special` if its last argument is a `kind`, and else `usual`, if there is one."""

    def kernel(*arguments: Any) -> Any:
        chosen = special if isinstance(arguments[-1], kind) else usual
        return chosen and chosen(*arguments)

    @overload(kernel, jit_options=LEAN_OPTIONS)
    def choose(*arguments):  # type: ignore[no-untyped-def]
        chosen = special if getattr(arguments[-1], "instance_class", None) is kind else usual
        call = (lambda *arguments: None) if chosen is None else (lambda *arguments: chosen(*arguments))
        call.__qualname__ = f"to_{special.__name__}"
        return call

    return kernel


@cache
def _kernel_sources_digest(own_folder: Path) -> int:
    """Of the kernels that all share, and of any other folder of kernels that holds the function."""
    folder = Path(__file__).parent
    paths = {*folder.glob("*.py"), folder.parent / "links.py"}
    if "kernels" in own_folder.parts[-2:]:
        paths |= set(own_folder.glob("*.py"))
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(paths)))
