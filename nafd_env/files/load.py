"""From a file's gains and positions to networks."""

import os
import warnings
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from nafd_env.commands.provenance import fingerprint, unordered_mark
from nafd_env.files.containers import read_variables
from nafd_env.files.gains import Gains, find_gains
from nafd_env.files.options import FileOptions
from nafd_env.files.own_form import is_own_form, stored_params
from nafd_env.files.positions import Layout, find_layout
from nafd_env.files.variables import Variables, check_values
from nafd_env.networks.catalogue import PARAMS_KEYS, SCENARIO_KEYS, get_scenario, override_params
from nafd_optim import Network, SystemParams
from nafd_optim.checks import check_choice
from nafd_optim.network import check_size

FILE_KEYS = tuple(field.name for field in fields(FileOptions))
DEPLOYMENT_KEYS = ("num_aps", "num_dl", "num_ul", "ap_spacing_m")
"""Scenario parameters that a file's own nodes replace."""
_PROPAGATION_KEYS = tuple(key for key in SCENARIO_KEYS if key not in (*DEPLOYMENT_KEYS, "params"))
_NOISE_KEYS = ("noise_power_w", "noise_figure_db", "bandwidth_hz")


@dataclass(frozen=True)
class Loaded:
    networks: list[Network]
    notes: list[str]
    """What was understood."""
    assumed: list[str]
    """The notes on what neither the file nor the options said."""
    user_order: list[int]
    """Each user's place in the file, DL users first."""
    from_positions: bool = False
    """Whether the AP-user gains come from the propagation model."""
    seeded_by_layout: bool = False
    """Whether `shadowing_by="place"` would give other gains."""

    def marks(self, index: int) -> set[str]:
        """What identifies a network in any file. Two networks that share a mark count as one."""
        network = self.networks[index]
        marks = {fingerprint(network), unordered_mark(network.node_gains[0, : network.num_aps, network.num_aps :])}
        return marks | ({unordered_mark(network.node_positions)} if self.from_positions else set())


def load_networks(path: str | os.PathLike[str], **options: Any) -> list[Network]:
    """Read networks from .mat, .npz, .json or .csv: gains, positions or both. See docs/own-networks.md.

    Args:
        options: fields of `FileOptions`, to say how to read the file; `params` or fields of
            `SystemParams`; and propagation fields of `Scenario`, for gains derived from positions.

    Raises:
        ValueError: if the file is damaged or ambiguous, naming the option that settles it.

    Warns:
        UserWarning: of anything assumed, such as which users are downlink.
    """
    loaded = read_networks(Path(path), options)
    for note in loaded.assumed:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return loaded.networks


def read_networks(path: Path, options: dict[str, Any]) -> Loaded:
    for key in options:
        check_choice("option for a file", key, (*FILE_KEYS, *_PROPAGATION_KEYS, *PARAMS_KEYS, "min_se", "params"))
    reading = FileOptions(**{key: options[key] for key in FILE_KEYS if key in options})
    try:
        return _Reader(read_variables(path, reading.decimal), path.name, reading, options).read()
    except ValueError as error:
        raise ValueError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def recognised(path: str, options: dict[str, Any], loaded: Loaded, marks: set[str]) -> set[int]:
    """Which of a file's networks bear one of `marks`. Those from release 0.1.0 have shadowing seeded by place."""
    readings = [loaded] if marks else []
    if marks and loaded.seeded_by_layout:
        readings.append(read_networks(Path(path), options | {"shadowing_by": "place"}))
    return {index for reading in readings for index in range(len(loaded.networks)) if reading.marks(index) & marks}


class _Reader:
    def __init__(self, variables: Variables, label: str, reading: FileOptions, options: dict[str, Any]) -> None:
        self.variables, self.reading, self.options = variables, reading, options
        self.notes: list[str] = []
        self.assumed: list[str] = []
        trusted = is_own_form(variables)
        self.layout: Layout | None = find_layout(variables, reading, trusted, self.notes)
        self.gains: Gains | None = find_gains(variables, label, reading, self.layout, trusted, self.notes)
        if self.gains is not None:
            self.count, self.aps, self.users = self.gains.users.shape
        elif self.layout is not None:
            self.count, self.aps, self.users = *self.layout.aps.shape[:2], self.layout.users.shape[1]
            if reading.gains is None and (unused := self._gain_like_variables()):
                raise ValueError(f"{unused} may hold gains; pass --gains {unused}, or --gains none to ignore it")
        else:
            raise ValueError(
                f"found neither gains nor positions among: {', '.join(variables.names) or 'nothing'}. Name them with "
                "--gains, or --ap-positions and --user-positions; save a MATLAB struct with save -struct"
            )

    def read(self) -> Loaded:
        chosen = range(self.count) if self.reading.index is None else [self.reading.index]
        if chosen[-1] >= self.count:
            raise ValueError(f"--index is {chosen[-1]}, but the file holds networks 0 to {self.count - 1}")
        order, num_dl = self._downlink_first()
        check_size(self.aps, num_dl, self.users - num_dl)
        check_values("these networks", len(chosen) * (self.aps + self.users) ** 2)
        self._check_layout(chosen[0], num_dl)
        derive = self._needs_model(num_dl)
        settings = stored_params(self.variables, self.count)
        params = cache(lambda items: self._params(dict(items)))
        networks = [
            self._network(index, order, num_dl, derive, params(tuple(settings[index].items()))) for index in chosen
        ]
        return Loaded(networks, self.notes, self.assumed, order, self.gains is None, derive and self._by_layout)

    def _assume(self, note: str) -> None:
        self.notes.append(note)
        self.assumed.append(note)

    def _gain_like_variables(self) -> str | None:
        like = ("beta", "gain", "loss")
        return next((n for n in self.variables.names if any(word in n.lower() for word in like)), None)

    def _downlink_first(self) -> tuple[list[int], int]:
        everyone = list(range(self.users))
        stated = {part.num_dl for part in (self.gains, self.layout) if part and part.num_dl is not None}
        if len(stated) > 1:
            raise ValueError(f"the gains and the positions disagree on the number of DL users: {sorted(stated)}")
        if stated:
            if self.reading.downlink is not None:
                raise ValueError("the file already says which users are downlink; leave out --downlink")
            return everyone, stated.pop()
        downlink = everyone[: (self.users + 1) // 2] if self.reading.downlink is None else list(self.reading.downlink)
        if len(set(downlink) & set(everyone)) < len(downlink):
            raise ValueError(f"--downlink is {downlink}; allowed: users 0 to {self.users - 1}, each at most once")
        uplink = sorted(set(everyone) - set(downlink))
        note = f"users, counted from 0: {downlink} are downlink and {uplink} uplink"
        if self.reading.downlink is None:
            self._assume(f"{note}, since the file does not say; choose with --downlink")
        else:
            self.notes.append(note)
        return downlink + uplink, len(downlink)

    def _check_layout(self, first: int, num_dl: int) -> None:
        if self.layout is None:
            return
        placed = (self.layout.aps.shape[1], self.layout.users.shape[1])
        if placed != (self.aps, self.users):
            raise ValueError(f"the gains are of {self.aps} APs and {self.users} users, the positions of {placed}")
        # A loop that overwrites its positions leaves only those of the last network.
        if len(self.layout.aps) != self.count and (len(self.layout.aps), first) != (1, self.count - 1):
            if self._missing_cross_links(num_dl) and self.reading.cross_links != "zero":
                raise ValueError(
                    f"there are gains of {self.count} networks but positions of {len(self.layout.aps)}, so cross "
                    f"links cannot be derived for all; pass --cross-links zero, or --index {self.count - 1} if the "
                    "positions are the last network's"
                )
            self.notes.append("positions: not used, since they do not cover every network")
            self.layout = None

    def _missing_cross_links(self, num_dl: int) -> list[str]:
        needed = {"ap": self.aps > 1, "du": 0 < num_dl < self.users}
        return [f"beta_{key}" for key in needed if needed[key] and getattr(self.gains, key, None) is None]

    def _needs_model(self, num_dl: int) -> bool:
        """Whether any gain comes from the propagation model. Notes which."""
        derived = [] if self.gains else ["AP-user gains"]
        if missing := self._missing_cross_links(num_dl):
            links = f"cross links ({', '.join(missing)})"
            if self.reading.cross_links == "zero":
                self.notes.append(f"{links}: set to zero, so results are optimistic")
            elif self.layout is None:
                raise ValueError(
                    f"the {links} are missing, and there are no positions to derive them from; "
                    "pass --ap-positions and --user-positions, or --cross-links zero"
                )
            else:
                derived.append(links)
        if derived:
            wrap = f"wrapped at {self.options.get('side_m', 500):g} m" if self._wraps else "no wrap-around"
            note = f"{' and '.join(derived)}: derived from positions by the propagation model ({wrap}, "
            note += f"shadowing seed {self.reading.shadowing_seed or 0})"
            (self._assume if self.gains and self.reading.cross_links is None else self.notes.append)(note)
        return bool(derived)

    @property
    def _by_layout(self) -> bool:
        """In a stack, so that a layout keeps its gains when the file is reordered."""
        return self.count > 1 and self.reading.shadowing_by != "place"

    @property
    def _wraps(self) -> bool:
        return self.options.get("wrap_around", "side_m" in self.options)

    def _params(self, stored: dict[str, Any]) -> SystemParams:
        """The paper's, then the file's, then the caller's."""
        overrides = {key: value for key, value in self.options.items() if key in (*PARAMS_KEYS, "min_se")}
        if self.gains and self.gains.noise_dbm is not None and not any(key in overrides for key in _NOISE_KEYS):
            stored = {"noise_power_w": 10 ** (self.gains.noise_dbm / 10) / 1000} | stored
        return override_params(self.options.get("params") or override_params(SystemParams(), stored), overrides)

    def _network(self, index: int, order: list[int], num_dl: int, derive: bool, params: SystemParams) -> Network:
        aps, num_ul = self.aps, self.users - num_dl
        positions: Any = None
        if self.layout is not None:
            page = min(index, len(self.layout.aps) - 1)
            positions = (self.layout.aps[page], *np.split(self.layout.users[page, order], [num_dl]))
        beta: dict[str, Any] = {"beta_ap": np.zeros((aps, aps)), "beta_du": np.zeros((num_dl, num_ul))}
        if derive:
            settings = {key: self.options[key] for key in _PROPAGATION_KEYS if key in self.options}
            settings |= {"wrap_around": self._wraps, "ap_spacing_m": 0, "params": params}
            model = get_scenario(num_aps=aps, num_dl=num_dl, num_ul=num_ul, **settings)
            nodes = np.concatenate(positions)
            key = int(unordered_mark(nodes), 16) if self._by_layout else index
            modelled = model._at(nodes, np.random.default_rng([self.reading.shadowing_seed or 0, key]))
            kept = ("beta_dl", "beta_ul", *(() if self.reading.cross_links == "zero" else beta))
            beta |= {name: getattr(modelled, name) for name in kept}
        if self.gains is not None:
            beta["beta_dl"], beta["beta_ul"] = np.split(self.gains.users[index][:, order], [num_dl], axis=1)
            for name, stack in (("beta_ap", self.gains.ap), ("beta_du", self.gains.du)):
                if stack is not None and len(stack) not in (1, self.count):
                    raise ValueError(f"{name} is of {len(stack)} networks, but the other gains of {self.count}")
                if stack is not None:
                    beta[name] = stack[min(index, len(stack) - 1)]
        return Network(**beta, params=params, positions=positions)
