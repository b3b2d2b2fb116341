"""An agent as a comparison holds it: what its scores depend on, and how it reaches a worker."""

import contextlib
import functools
import inspect
import io
import json
import os
import sys
import uuid
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO, Any

import cloudpickle

from nafd_agents import Agent
from nafd_agents.own import FunctionAgent, ObservationAgent
from nafd_agents.policy.agent import PolicyAgent
from nafd_agents.policy.storage import checksum
from nafd_env.registry import Environment
from nafd_eval.running import own_code
from nafd_eval.running.inputs import Inputs, digest


@dataclass(frozen=True)
class Entrant:
    name: str
    packed: bytes
    """A pickle of (environment, agent or a function that makes it), sent only to this process's own workers."""
    identity: str = "00000000"
    """A checksum of its weights, or of its own module."""
    inputs: Inputs = field(default_factory=Inputs)
    """All else that its scores depend on."""
    own: bool = False
    """Whether a user's code runs."""
    corrected: bool = False
    """Whether it is a rule of ours whose results an earlier release got wrong."""
    version: int | None = None
    """Of a shipped policy."""
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Lets a worker unpack it once."""


def enter(
    name: str,
    agent: Agent,
    env: Environment | None = None,
    module: str | None = None,
    remake: Callable[[], Agent] | None = None,
    copy: bool = False,
) -> Entrant:
    """
    Args:
        env: where it is scored by its return.
        module, remake: for a user's agent, its module and a function that makes it by importing that.
        copy: send the user's modules as they are in memory, for workers that cannot import the same.
    """
    identity, inputs = agent.revision, Inputs()
    if isinstance(agent, PolicyAgent):
        identity = checksum(agent.policy.weights)
        played = [agent.policy.config[key] for key in ("env", "horizon", "architecture")]
        inputs.digests["its config.json"] = digest(json.dumps(played).encode())
    elif module is not None:
        assert isinstance(agent, FunctionAgent | ObservationAgent)
        target = agent.function if isinstance(agent, FunctionAgent) else agent.model
        identity, inputs = _source_checksum(target, module), Inputs.of(module, target)
        if isinstance(agent, ObservationAgent):
            inputs.digests["its --env or that environment's options"] = json.dumps([agent.env.id, agent.env_options])
    modules = [*inputs.modules, *(own_code.own_modules(env.task.__module__) if env else ())]
    packed = None
    if copy or remake is None:
        # What cannot be copied, such as a lock, is left to the worker to import.
        with contextlib.suppress(Exception) if modules else contextlib.nullcontext():
            packed = _pack((env, agent), modules if copy else [])
    return Entrant(
        name,
        packed or _pack((env, remake or agent), []),
        f"{identity:08x}",
        inputs,
        bool(modules or module),
        bool(agent.revision),
        agent.version,
    )


def _source_checksum(target: Any, module: str) -> int:
    home = getattr(getattr(target, "func", target), "__module__", module)
    home = (
        home if inspect.isroutine(getattr(target, "func", target)) or home in own_code.own_modules(module) else module
    )
    try:
        return zlib.crc32(inspect.getsource(sys.modules[home]).encode())
    except (OSError, TypeError, KeyError):
        # Typed into a notebook, so there is no file.
        codes = [item.__code__ for item in own_code.reachable(target) if inspect.isfunction(item)]
        plain = [(code.co_code, [c for c in code.co_consts if not inspect.iscode(c)], code.co_names) for code in codes]
        return zlib.crc32(repr(plain).encode())


def _pack(value: Any, by_value: list[str]) -> bytes:
    loaded = {sys.modules[name] for name in by_value if name in sys.modules}
    for module in loaded:
        cloudpickle.register_pickle_by_value(module)
    try:
        file = io.BytesIO()
        _Pickler(file).dump(value)
        return file.getvalue()
    finally:
        for module in loaded:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, io.TextIOWrapper | io.BufferedWriter) and item not in (sys.stdout, sys.stderr):
            name = getattr(item, "name", None)
            if isinstance(name, str) and not item.closed and item.writable():
                return functools.partial(_reopen, name, "a" if isinstance(item, io.TextIOWrapper) else "ab"), ()
        return super().reducer_override(item)


def _reopen(name: str, mode: str) -> IO[Any]:
    """A log goes on where its folder exists."""
    try:
        return open(name, mode)  # noqa: PTH123
    except OSError:
        return open(os.devnull, mode)  # noqa: PTH123
