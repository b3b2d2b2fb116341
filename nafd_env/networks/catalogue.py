"""Scenarios by name or from TOML, with overrides."""

import os
import tomllib
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from nafd_env.files.text import read_text
from nafd_env.networks.scenario import Scenario
from nafd_optim import SystemParams
from nafd_optim.checks import check_choice

NAMED: dict[str, dict[str, Any]] = {
    "paper": {},
    "small": {"num_aps": 10, "num_dl": 2, "num_ul": 2},
    "crowded": {"num_aps": 20, "num_dl": 8, "num_ul": 8, "min_se": 0.5},
    "strict": {"min_se": 1.8},
    "asymmetric": {"num_aps": 30, "num_dl": 8, "num_ul": 2, "min_se": 1.0},
    "large": {"num_aps": 100, "num_dl": 10, "num_ul": 10, "side_m": 790.0},
    "traffic": {"num_aps": 20, "num_dl": 6, "num_ul": 6, "antennas": 4, "sleep_power_w": 0.1},
}
TOML_VERSION = 1
SCENARIO_KEYS = tuple(field.name for field in fields(Scenario))
PARAMS_KEYS = tuple(field.name for field in fields(SystemParams))


def get_scenario(name: str | os.PathLike[str] | Scenario = "paper", **overrides: Any) -> Scenario:
    """A named scenario, or the one in a .toml file, with any parameter overridden.

    Overrides are fields of `Scenario` or of `SystemParams`; `min_se` sets both floors.

    >>> get_scenario("paper", num_aps=30, min_se=1.0).params.min_se_ul
    1.0
    """
    if isinstance(name, Scenario):
        return _override(name, overrides)
    if is_toml(name):
        return _override(_read_toml(Path(name)), overrides)
    check_choice("scenario", name, NAMED)
    return _override(_override(Scenario(), NAMED[str(name)]), overrides)


def is_toml(name: object) -> bool:
    return isinstance(name, str | os.PathLike) and Path(name).suffix.lower() == ".toml"


def override_params(params: SystemParams, overrides: dict[str, Any]) -> SystemParams:
    for key in overrides:
        check_choice("system parameter", key, (*PARAMS_KEYS, "min_se"))
    changes = dict(overrides)
    if "min_se" in changes:
        floor = changes.pop("min_se")
        changes = {"min_se_dl": floor, "min_se_ul": floor} | changes
    return replace(params, **changes)


def settings_of(scenario: Scenario) -> dict[str, Any]:
    """Every parameter, flat, such that `get_scenario(**settings)` gives the scenario back."""
    settings = {key: getattr(scenario, key) for key in SCENARIO_KEYS if key != "params"}
    return settings | asdict(scenario.params)


def changed_settings(scenario: Scenario, base: Scenario) -> dict[str, Any]:
    """The settings in which `scenario` differs from `base`."""
    usual = settings_of(base)
    return {key: value for key, value in settings_of(scenario).items() if value != usual[key]}


def _override(scenario: Scenario, overrides: dict[str, Any]) -> Scenario:
    for key in overrides:
        check_choice("scenario parameter", key, (*SCENARIO_KEYS, *PARAMS_KEYS, "min_se"))
    own = {key: value for key, value in overrides.items() if key in SCENARIO_KEYS}
    others = {key: value for key, value in overrides.items() if key not in own}
    params = own.pop("params", scenario.params)
    if not isinstance(params, SystemParams):
        raise ValueError(f"params must be a SystemParams, got {params!r}")
    return replace(scenario, params=override_params(params, others), **own)


def _read_toml(path: Path) -> Scenario:
    text = read_text(path)
    try:
        settings = tomllib.loads(text.replace("\u00a0", " "))
        if not settings:
            raise ValueError('the file sets nothing; for the paper\'s scenario, write base = "paper"')
        version = settings.pop("version", TOML_VERSION)
        if version != TOML_VERSION:
            raise ValueError(f"version is {version!r}, but this release reads version {TOML_VERSION}")
        if isinstance(settings.get("params"), dict):
            table = settings.pop("params")
            if twice := table.keys() & settings.keys():
                raise ValueError(f"{', '.join(sorted(twice))} is set both inside and outside [params]")
            settings |= table
        base = settings.pop("base", "paper")
        check_choice("base scenario", base, NAMED)
        return get_scenario(base, **settings)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None
