"""Copying a user's objects and modules to a worker, as they are in memory."""

import io
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import IO

import cloudpickle

_FOLDERS = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
_LIBRARIES = tuple(f"{folder}{os.sep}" for folder in (*_FOLDERS, *site.getsitepackages(), site.getusersitepackages()))
_OURS = ("nafd_optim", "nafd_env", "nafd_agents", "nafd_train", "nafd_eval")


def pack(value: object, with_modules: bool, named: str | None = None) -> bytes:
    """Without `with_modules`, the worker imports the user's modules itself."""
    with _own_modules_by_value(named) if with_modules else nullcontext():
        _Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


def objects_in(value: object, named: str | None) -> list[object]:
    """What `value` holds or its code names. Pickling finds just that, so this pickles it and keeps no bytes."""
    found: list[object] = []

    class Walker(_Pickler):
        def reducer_override(self, item: object) -> object:
            found.append(item)
            with suppress(Exception):
                if (reduced := super().reducer_override(item)) is not NotImplemented or callable(item):
                    return reduced
                return self.dispatch_table.get(type(item), lambda item: item.__reduce_ex__(5))(item)
            return tuple, ()  # what cannot be pickled, such as a lock, need not stop the walk

    with _own_modules_by_value(named), Path(os.devnull).open("wb") as nowhere, suppress(Exception):
        Walker(nowhere).dump(value)
    return found


@contextmanager
def _own_modules_by_value(named: str | None) -> Iterator[None]:
    """The user's modules are those outside Python's libraries, and the package of `named` even where pip put it."""
    theirs = (named or "").partition(".")[0]
    with ExitStack() as undo:
        for name, module in list(sys.modules.items()):
            members = getattr(module, "__dict__", {})
            if _is_users(name, str(members.get("__file__")), theirs) and members.get("__name__") == name:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


@cache
def _is_users(module: str, file: str, their_package: str) -> bool:
    package, outside_libraries = module.partition(".")[0], file.endswith(".py") and not file.startswith(_LIBRARIES)
    return package not in _OURS and (outside_libraries or package == their_package)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: object) -> object:
        if isinstance(item, io.TextIOWrapper | io.BufferedWriter) and item not in (sys.stdout, sys.stderr):
            name = getattr(item, "name", None)
            if isinstance(name, str) and not item.closed and item.writable():
                return _reopen, (name, "a" if isinstance(item, io.TextIOWrapper) else "ab")
        learners = sys.modules.get("stable_baselines3.common.base_class")
        if learners and isinstance(item, learners.BaseAlgorithm):
            # What a stable-baselines3 model keeps for training may be large or hold processes, and predict needs none.
            training = ("env", "_logger", "rollout_buffer", "replay_buffer")
            return object.__new__, (type(item),), vars(item) | dict.fromkeys(training)
        return super().reducer_override(item)


def _reopen(name: str, mode: str) -> IO:
    """A log goes on where its folder exists."""
    try:
        return open(name, mode)  # noqa: PTH123
    except OSError:
        return open(os.devnull, mode)  # noqa: PTH123
