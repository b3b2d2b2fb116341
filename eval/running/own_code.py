"""Finding a user's code: its modules, the files that it opens, and the objects that it holds."""

import ast
import contextlib
import functools
import importlib.machinery
import importlib.util
import os
import site
import sys
import sysconfig
import types
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
)
_NOT_OWN = tuple(f"{folder}{os.sep}" for folder in (*_LIBRARIES, "/proc", "/sys", "/dev"))
_OURS = ("nafd_optim", "nafd_env", "nafd_agents", "nafd_train", "nafd_eval")
_UNWALKED = ("logging", "gymnasium", "nafd_env", "nafd_optim", "stable_baselines3.common.vec_env")
_MOST_OBJECTS = 200_000
_packages: set[str] = set()
opened: dict[str, dict[Path, bool]] = defaultdict(dict)
"""By module name: the files that it has opened in this process, and whether it wrote to each."""


def watch(*packages: str) -> None:
    """From now on, note what a user's code opens. `packages` count as theirs even where pip installed them."""
    _packages.update(packages)
    _install_hook()


def is_own(module: str, file: str | None) -> bool:
    package = module.partition(".")[0]
    if package in _OURS or not file or file.startswith("<"):
        return False
    return package in _packages or not file.startswith(_NOT_OWN)


@functools.cache
def _install_hook() -> None:
    sys.addaudithook(_note_opening)


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not isinstance(arguments[0], str | bytes | os.PathLike):
        return
    name = os.fsdecode(arguments[0])
    if "__pycache__" in name or (
        name.startswith(_NOT_OWN) and not any(f"{os.sep}{p}{os.sep}" in name for p in _packages)
    ):
        return
    owners, frame = [], sys._getframe().f_back
    while frame is not None and not (module := str(frame.f_globals.get("__name__"))).startswith("nafd_eval."):
        own = is_own(module, frame.f_globals.get("__file__"))
        owners += [module] * own
        if frame.f_code.co_name == "<module>":
            # What a library reads as it is imported, such as a font cache, is not the user's.
            owners = [module] * own
            break
        frame = frame.f_back
    with contextlib.suppress(OSError):
        for owner in owners:
            path = Path(name).absolute()
            opened[owner][path] = opened[owner].get(path, False) or bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))


def own_modules(name: str) -> dict[str, Path]:
    """The source of `name`, and of every module of the user's that it imports, even inside a function."""
    found: dict[str, Path] = {}
    waiting = [name]
    while waiting:
        module = waiting.pop()
        if not module or module in found or not is_own(module, file := _file_of(module)):
            continue
        found[module] = path = Path(str(file))
        waiting.append(module.rpartition(".")[0])
        package = module if path.stem == "__init__" else module.rpartition(".")[0]
        for node in syntax(path):
            if isinstance(node, ast.Import):
                waiting += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                with contextlib.suppress(ImportError):
                    base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                    waiting += [base, *(f"{base}.{alias.name}" for alias in node.names)]
        # Those that it imported by a computed name, and holds.
        held = vars(sys.modules[module]).values() if module in sys.modules else ()
        waiting += [value.__name__ for value in held if isinstance(value, types.ModuleType)]
    return found


def syntax(path: Path) -> Iterator[ast.AST]:
    with contextlib.suppress(OSError, SyntaxError, ValueError):
        yield from ast.walk(ast.parse(path.read_bytes()))


def _file_of(module: str) -> str | None:
    """Without importing it."""
    if module in sys.modules:
        return getattr(sys.modules[module], "__file__", None)
    folders, origin = list(sys.path), None
    for part in module.split("."):
        if (spec := importlib.machinery.PathFinder.find_spec(part, folders)) is None:
            return None
        folders, origin = list(spec.submodule_search_locations or ()), spec.origin
    return origin


def reachable(root: Any) -> Iterator[Any]:
    """The objects that `root` holds, or that its code names, in an order that repeats."""
    seen: dict[int, Any] = {}
    waiting = [root]
    while waiting and len(seen) < _MOST_OBJECTS:
        item = waiting.pop()
        if id(item) not in seen:
            seen[id(item)] = item
            yield item
            waiting += _held_by(item)


def _held_by(item: Any) -> list[Any]:
    if isinstance(item, dict):
        return list(item.values())
    if isinstance(item, list | tuple):
        return list(item)
    if isinstance(item, functools.partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, types.MethodType | types.BuiltinMethodType):
        return [item.__self__, getattr(item, "__func__", None)]
    if isinstance(item, types.FunctionType):
        return _named_by(item)
    if isinstance(item, type):
        return [*vars(item).values(), *item.__bases__] if is_own(item.__module__, _file_of(item.__module__)) else []
    if isinstance(item, types.ModuleType) or str(type(item).__module__).startswith(_UNWALKED):
        return []
    return [type(item), *getattr(item, "__dict__", {}).values()]


def _named_by(function: types.FunctionType) -> list[Any]:
    held: list[Any] = [function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):
            held.append(cell.cell_contents)
    if function.__module__ != "__main__" and not is_own(str(function.__module__), function.__globals__.get("__file__")):
        return held
    names: list[str] = []
    codes = [function.__code__]
    for code in codes:
        names += code.co_names
        codes += [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    scopes = [function.__globals__]
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope):
            if not isinstance(value, types.ModuleType):
                held.append(value)
            elif is_own(value.__name__, getattr(value, "__file__", None)) and all(vars(value) is not s for s in scopes):
                scopes.append(vars(value))
    return held
