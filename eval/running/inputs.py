"""What a user's agent or environment depends on, so that stored scores are never passed off as its present ones."""

import ast
import hashlib
import os
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from nafd_eval.running import own_code

WRITTEN = "written"
"""In place of a digest: the code writes to this file, as to a log, so it is no input."""
# Libraries open these in compiled code, unseen by Python, so they count wherever the code names them.
_MODEL_FILE = re.compile(r".+\.(safetensors|h5|hdf5|keras|onnx|pt|pth|pb|tflite|ckpt|bin|gguf|ubj|mat|parquet|np[yz])")
_JOB_VARIABLE = re.compile(r"(SLURM|PBS|LSB|CUDA)_.*|.*_NUM_THREADS|HOME|PATH|PWD|TMPDIR|USER|_")


@dataclass(frozen=True)
class Inputs:
    """Digests by a label that a message can quote."""

    digests: dict[str, str] = field(default_factory=dict)
    root: Path = Path()
    """Files below it have relative labels, so that a project can be moved."""
    modules: tuple[str, ...] = ()
    source: Path | None = None
    """Of the module that the user named."""

    @classmethod
    def of(cls, module: str, target: Any) -> Self:
        """For `target`, which the imported `module` holds."""
        sources = own_code.own_modules(module)
        root = Path.cwd()
        if module in sources:
            root = sources[module].parents[module.count(".") + (sources[module].stem == "__init__")]
        nodes = [node for path in sources.values() for node in own_code.syntax(path)]
        texts = {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}
        held = [value for name in sources.keys() & sys.modules.keys() for value in vars(sys.modules[name]).values()]
        texts |= {str(value) for value in held if isinstance(value, str | Path)}
        named = [folder / text for text in texts if _MODEL_FILE.fullmatch(text) for folder in (Path.cwd(), root)]
        files = dict.fromkeys((*sources.values(), *filter(os.path.isfile, named)), False) | files_opened(tuple(sources))
        inputs = cls({"its arrays": _digest_arrays(target)}, root, tuple(sources), sources.get(module))
        inputs.digests.update(inputs.label(files, {}))
        for name in texts & os.environ.keys():
            if not _JOB_VARIABLE.fullmatch(name):
                inputs.digests[f"environment variable {name}"] = digest(os.environ[name].encode(errors="replace"))
        return inputs

    def label(self, files: dict[Path, bool], known: dict[str, str]) -> dict[str, str]:
        """Digests of those of `files` that are news. Each file comes with whether it was written to."""
        news = {}
        for path, written in files.items():
            label = f"file {(path.relative_to(self.root) if path.is_relative_to(self.root) else path).as_posix()}"
            if known.get(label) != WRITTEN and (written or label not in known) and not path.is_dir():
                news[label] = WRITTEN if written else _digest_file(path)
        return news

    def changes(self, stored: dict[str, str]) -> list[str]:
        """The labels of what differs now. Files are read again, since some are opened only during decisions."""
        changed = []
        for label in sorted(stored.keys() | self.digests.keys()):
            before, now = stored.get(label), self.digests.get(label)
            if WRITTEN not in (before, now):
                changed += [label] * (before != (_digest_file(path) if (path := self.file(label)) else now))
        return changed

    def file(self, label: str) -> Path | None:
        return self.root / label.removeprefix("file ") if label.startswith("file ") else None


def files_opened(modules: tuple[str, ...]) -> dict[Path, bool]:
    files: dict[Path, bool] = {}
    for module in modules:
        files |= {path: written or files.get(path, False) for path, written in own_code.opened[module].copy().items()}
    return files


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _digest_file(path: Path) -> str:
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on some names)
        return "missing"
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return "unreadable"


def _digest_arrays(target: Any) -> str:
    """Weights as they are in memory, however they came there."""
    total, torch = hashlib.sha256(), sys.modules.get("torch")
    for item in own_code.reachable(target):
        if torch is not None and isinstance(item, torch.Tensor) and item.is_floating_point() and not item.is_sparse:
            item = item.detach().cpu().double().numpy()
        if isinstance(item, np.ndarray) and not item.dtype.hasobject:
            total.update(item.tobytes())
    return total.hexdigest()[:16]
