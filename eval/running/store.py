"""Results on disk as they come: config.json, and records.jsonl with a line per agent and network."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nafd_env.commands.atomic import write_json
from nafd_env.commands.locking import is_unused
from nafd_env.commands.provenance import check_format, software_versions
from nafd_env.files.text import read_json
from nafd_eval.running.jobs import Entrant, Experiment, Record

FORMAT, VERSION = "nafd-comparison", 1
CONFIG_FILE, RECORDS_FILE = "config.json", "records.jsonl"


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

    def admit(self, entrant: Entrant) -> None:
        known = self.config["agents"].get(entrant.name)
        if known is None:
            self.config["agents"][entrant.name] = entrant.identity
            write_json(self.folder / CONFIG_FILE, self.config)
        elif known != entrant.identity:
            raise ValueError(
                f"{self.folder} holds results of {entrant.name} whose weights or code have since changed; "
                "choose another --out"
            )

    def add(self, records: Sequence[Record]) -> None:
        lines = "".join(json.dumps(record, separators=(",", ":")) + "\n" for record in records)
        with (self.folder / RECORDS_FILE).open("ab") as file:
            file.write(lines.encode())
            file.flush()
            os.fsync(file.fileno())
        self.records |= {(record["agent"], record["network"]): record for record in records}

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
