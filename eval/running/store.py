"""Results on disk as they come: config.json, and records.jsonl with a line per agent and network."""

import json
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from nafd_env.commands.atomic import write_atomic, write_json
from nafd_env.commands.locking import is_unused
from nafd_env.commands.provenance import check_format, software_versions
from nafd_env.files.text import read_json
from nafd_eval.running.entrants import Entrant
from nafd_eval.running.experiment import Experiment
from nafd_eval.running.inputs import WRITTEN, Inputs
from nafd_eval.running.jobs import Record

FORMAT, VERSION = "nafd-comparison", 1
CONFIG_FILE, RECORDS_FILE, REPLACED_FILE = "config.json", "records.jsonl", "replaced.jsonl"


class Store:
    """Opens or starts a folder. Agents and networks may be added; anything that changes a score is refused."""

    def __init__(self, folder: Path, experiment: Experiment) -> None:
        self.folder, self.experiment = folder, experiment
        self.records: dict[tuple[str, int], Record] = {}
        self.config: dict[str, Any]
        if is_unused(folder):
            self.config = {
                "format": FORMAT,
                "version": VERSION,
                "experiment": experiment.describe(),
                "agents": {},
                "software": software_versions(),
            }
        else:
            self.config = self._saved_config()
            self._read_records()

    def lacks(self, name: str, count: int) -> bool:
        return any((name, index) not in self.records for index in self.experiment.indices(count))

    def admit(self, entrant: Entrant, redo: bool) -> None:
        """Refuse an agent that has changed since its stored results; with `redo`, set those aside."""
        name, identity, inputs = entrant.name, entrant.identity, entrant.inputs
        if entrant.version is not None:
            self.config.setdefault("versions", {})[name] = entrant.version
        known, stored = self.config["agents"].get(name), self.config.setdefault("inputs", {}).get(name)
        if any(agent == name for agent, _ in self.records):
            changes = self._changes(stored, inputs) or ["its weights or code"] * (known != identity)
            if changes and not redo:
                raise ValueError(
                    f"{self.folder} holds results of {name} whose weights or code have since changed "
                    f"({', '.join(changes[:3])}); pass --redo-changed, or choose another --out"
                )
            if changes:
                self._set_aside(lambda agent: agent == name)
            elif stored is not None:
                return
        self.config["agents"][name], self.config["inputs"][name] = identity, dict(inputs.digests)
        write_json(self.folder / CONFIG_FILE, self.config)

    def admit_environment(self, inputs: Inputs, redo: bool) -> None:
        """Likewise for the code of a user's environment, on which every result depends."""
        if self.records and (changes := self._changes(self.config.get("environment_inputs"), inputs)):
            if not redo:
                raise ValueError(
                    f"{self.folder} holds results from an environment that has since changed "
                    f"({', '.join(changes[:3])}); pass --redo-changed, or choose another --out"
                )
            self._set_aside(lambda agent: True)
        self.config["environment_inputs"] = inputs.digests

    def add(self, entrant: Entrant, records: Sequence[Record], files: dict[Path, bool]) -> None:
        """`files` are those that the agent's code has opened."""
        known = self.config["inputs"][entrant.name]
        if news := entrant.inputs.label(files, known):
            known.update(news)
            write_json(self.folder / CONFIG_FILE, self.config)
        _append(self.folder / RECORDS_FILE, records)
        self.records |= {(record["agent"], record["network"]): record for record in records}

    def _changes(self, stored: dict[str, str] | None, inputs: Inputs) -> list[str]:
        if stored is not None:
            return inputs.changes(stored)
        # Release 0.1.0 kept no digests, so the files' dates are all that there is to go by.
        written = (self.folder / RECORDS_FILE).stat().st_mtime + 1
        # The agent's own source had a checksum, which is the surer guide.
        files = {label: inputs.file(label) for label, digest in inputs.digests.items() if digest != WRITTEN}
        others = {label: path for label, path in files.items() if path and path != inputs.source and path.exists()}
        return [label for label, path in others.items() if path.stat().st_mtime > written]

    def _set_aside(self, chosen: Callable[[str], bool]) -> None:
        _append(self.folder / REPLACED_FILE, [record for (agent, _), record in self.records.items() if chosen(agent)])
        self.records = {key: record for key, record in self.records.items() if not chosen(key[0])}
        write_atomic(self.folder / RECORDS_FILE, _lines(self.records.values()))

    def _saved_config(self) -> dict[str, Any]:
        path = self.folder / CONFIG_FILE
        if not path.is_file():
            raise ValueError(f"{self.folder} holds other files; choose another --out")
        saved = read_json(path)
        check_format(path, saved, FORMAT, VERSION)
        if not all(isinstance(saved.get(key), dict) for key in ("experiment", "agents", "software")):
            raise ValueError(f"{path} is damaged: it lacks the experiment, the agents or the software")
        now, before = self.experiment.describe(), saved["experiment"]
        changed = [key for key in before | now if before.get(key) != now.get(key)]
        changes = [f"{key} was {before.get(key)}, now {now.get(key)}" for key in changed]
        if changes:
            raise ValueError(
                f"{self.folder} holds results of another configuration ({'; '.join(changes[:4])}); choose another --out"
            )
        return saved

    def _read_records(self) -> None:
        path = self.folder / RECORDS_FILE
        if not path.exists():
            return
        *lines, unfinished = path.read_bytes().split(b"\n")
        for number, line in enumerate(lines, start=1):
            try:
                record = json.loads(line)
                self.records[record["agent"], record["network"]] = record
            except (ValueError, KeyError, TypeError):
                raise ValueError(f"{path}, line {number}, is damaged; delete that line to have it redone") from None
        if unfinished:
            # A kill or a full disk cut the last write short.
            os.truncate(path, path.stat().st_size - len(unfinished))


def holds(folder: Path, experiment: Experiment) -> bool:
    """Whether `folder` is a store of this very experiment."""
    return _peek(folder, "experiment") == experiment.describe()


def stored_versions(folder: Path) -> dict[str, int | None]:
    """Each agent that `folder` holds, with its version if one is recorded."""
    return dict.fromkeys(_peek(folder, "agents")) | _peek(folder, "versions")


def _peek(folder: Path, key: str) -> dict[str, Any]:
    """One table of a store's configuration. Opening the store is what reports damage."""
    saved = read_json(path) if (path := folder / CONFIG_FILE).is_file() else None
    return saved[key] if isinstance(saved, dict) and isinstance(saved.get(key), dict) else {}


def _lines(records: Iterable[Record]) -> bytes:
    return "".join(json.dumps(record, separators=(",", ":")) + "\n" for record in records).encode()


def _append(path: Path, records: Sequence[Record]) -> None:
    with path.open("ab") as file:
        file.write(_lines(records))
        file.flush()
        os.fsync(file.fileno())
