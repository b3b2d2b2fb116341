"""Reading a command line: the command's options, with a flag per scenario parameter and environment option."""

import itertools
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import asdict, field, fields, is_dataclass, make_dataclass
from typing import Annotated, Any, TypeVar

import tyro

from nafd_env.files.options import FileOptions
from nafd_env.networks.scenario import Scenario
from nafd_env.networks.users import PER_USER_KEYS
from nafd_env.registry import ENVIRONMENTS, find_environment
from nafd_env.tasks.options import Keywords, options_of
from nafd_optim import SystemParams

T = TypeVar("T")
_SCENARIO_FLAGS = {
    entry.name: (entry.type, "")
    for entry in (*fields(Scenario), *fields(SystemParams))
    if entry.name not in ("params", "propagation")
} | {
    "min_se": (float, ""),
    "coverage_db": (float, "For a survey: the least gain to a drawn AP, for a user to stand there."),
}


def _flags(name: str, text: str, flags: dict[str, tuple[Any, str]]) -> Any:
    """A group of flags, each None unless it is given. `flags` holds their types and help."""
    entries: list[Any] = []
    for key, (kind, meaning) in flags.items():
        metavar = {bool: "{True,False}", str: "NAME"}.get(kind, "N [N ...]" if key in PER_USER_KEYS else "N")
        hidden_default = tyro.conf.arg(metavar=metavar, help=meaning or None, help_behavior_hint="")
        entries.append((key, Annotated[kind | None, hidden_default], field(default=None)))
    return make_dataclass(name, entries, namespace={"__doc__": text, "__module__": __name__}, frozen=True)


_GROUP_TEXTS = {
    "overrides": "Overrides of the scenario; docs/model.md lists them.",
    "environment": "Options of the environment; docs/environments/ has their defaults.",
}
ScenarioFlags = _flags("ScenarioFlags", _GROUP_TEXTS["overrides"], _SCENARIO_FLAGS)


def given(*groups: Any) -> dict[str, Any]:
    """The flags that the user set."""
    return {key: value for group in groups for key, value in asdict(group).items() if value is not None}


def keywords_of(options: Any) -> Keywords:
    """A command's flags as the keywords of its Python function: those that are set, with their groups spread out."""
    keywords: Keywords = {}
    for name, value in vars(options).items():
        keywords |= value if isinstance(value, dict) else given(value) if is_dataclass(value) else {name: value}
    return {name: value for name, value in keywords.items() if value is not None}


def parse_given(options: type, command: str, arguments: Sequence[str]) -> Keywords:
    """Only the flags that were typed, in their order, so that a recipe or a stored run can supply the others."""
    values = keywords_of(parse(options, command, arguments))
    typed = [_name_of(word) for word in arguments if word.startswith("--")]
    return {name: values[name] for name in typed if name in values}


def flags_of(options: Any, names: Iterable[str]) -> list[str]:
    """The words of a command line that sets these of `options` as they are."""
    values, words = keywords_of(options), []
    for name in (name for name in names if name in values):
        flag, value = f"--{name.replace('_', '-')}", values[name]
        if not isinstance(getattr(options, name, None), bool):
            words += [flag, *map(str, value if isinstance(value, tuple) else [value])]
        elif value:
            words.append(flag)
    return words


def parse(options: type[T], command: str, arguments: Sequence[str] | None) -> T:
    """If `options` has a field `environment`, it receives the environments' flags that were given, as a dict."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if not any(entry.name == "overrides" for entry in fields(options)):  # type: ignore[arg-type]
        return _parse(options, command, arguments)
    known = {"overrides": _SCENARIO_FLAGS}
    if any(entry.name == "environment" for entry in fields(options)):  # type: ignore[arg-type]
        known["environment"] = _environment_flags(options, arguments)
    # Flags cost time to set up, so those that were not typed are left out, unless help or a suggestion is needed.
    typed = {_name_of(word) for word in arguments if re.match(r"--|-[^\W\d]", word)}
    own = {entry.name for kind in (options, FileOptions) for entry in fields(kind)}  # type: ignore[arg-type]
    if typed <= own.union(*known.values()):
        known = {group: {name: flags[name] for name in flags if name in typed} for group, flags in known.items()}
    groups = {group: _flags(group, _GROUP_TEXTS[group], flags) for group, flags in known.items()}
    entries = [(name, group, field(default_factory=group)) for name, group in groups.items()]
    namespace = {"__doc__": options.__doc__, "__module__": __name__}
    whole = make_dataclass(options.__name__, entries, bases=(options,), namespace=namespace, frozen=True)
    values = vars(_parse(whole, command, arguments))
    values |= {group: given(values[group]) for group in groups}
    return options(**values | {"overrides": ScenarioFlags(**values["overrides"])})


def _name_of(flag: str) -> str:
    return flag[2:].partition("=")[0].replace("-", "_")


def _parse(options: Any, command: str, arguments: list[str]) -> Any:
    markers = (tyro.conf.OmitArgPrefixes, tyro.conf.FlagCreatePairsOff)
    try:
        return tyro.cli(options, prog=command, args=arguments, config=markers)
    except ValueError as error:  # newer versions of tyro make this a usage error themselves
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2) from None


def _environment_flags(options: Any, arguments: list[str]) -> dict[str, tuple[Any, str]]:
    """`--env MODULE:ID` is imported first, since its options become flags."""
    words = [part for word in arguments for part in (word.split("=", 1) if word.startswith("--env=") else [word])]
    named = [after for word, after in itertools.pairwise(words) if word == "--env" and ":" in after]
    chosen = [find_environment(name) for name in named]
    flags: dict[str, tuple[Any, str]] = {}
    by_name = {environment.name: options_of(environment.task) for environment in ENVIRONMENTS.values()}
    for own in (*(options_of(environment.task) for environment in chosen), *by_name.values()):
        for key, declared in own.items():
            users = [name for name, others in by_name.items() if key in others]
            where = f"For {', '.join(users)}. " if len(users) < len(ENVIRONMENTS) else ""
            flags.setdefault(key, (declared.kind, where + declared.meaning))
    if clashes := flags.keys() & {entry.name for entry in fields(options)}:
        raise ValueError(f"the environment's option {', '.join(sorted(clashes))} is also a flag of this command")
    return flags
