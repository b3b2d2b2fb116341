"""Opening .mat, .npz, JSON and CSV files as named arrays. Nothing is unpickled."""

import json
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nafd_env.commands.atomic import atomic_file, write_atomic
from nafd_env.files.csv_forms import read_csv, write_long_table
from nafd_env.files.text import read_text, require_file
from nafd_env.files.variables import Variables
from nafd_optim.checks import check_choice

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
SUFFIXES = (".mat", ".npz", ".json", *TEXT_SUFFIXES)


def read_variables(path: Path, decimal: str | None = None) -> Variables:
    require_file(path)
    suffix = path.suffix.lower()
    check_choice("file type", suffix, SUFFIXES)
    if path.stat().st_size == 0:
        raise ValueError("the file is empty")
    if suffix in TEXT_SUFFIXES:
        return read_csv(path, decimal)
    return {".mat": _read_mat, ".npz": _read_npz, ".json": _read_json}[suffix](path)


def write_variables(path: Path, variables: dict[str, Any]) -> None:
    suffix = path.suffix.lower()
    check_choice("file type", suffix, (".mat", ".npz", ".json", ".csv"))
    if suffix == ".csv":
        write_atomic(path, write_long_table(variables))
    elif suffix == ".json":
        plain = {name: np.asarray(value).tolist() for name, value in variables.items()}
        write_atomic(path, json.dumps(plain) + "\n")
    else:
        with atomic_file(path) as file:
            if suffix == ".npz":
                np.savez(file, **variables)
            else:
                from scipy.io import savemat

                savemat(file, variables, oned_as="column")


def _read_mat(path: Path) -> Variables:
    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"#") and (b"Octave" in head or b"# name:" in head):
        raise ValueError("this is Octave's text format, not a MAT-file; in Octave, load it and run: save -v7 FILE.mat")
    if b"\x89HDF" in (head[:4], head[512:516]):
        return _read_hdf5(path)
    from scipy.io import loadmat, whosmat

    def read(name: str) -> Any:
        value = loadmat(path, variable_names=[name])[name]
        return value.toarray() if hasattr(value, "toarray") else value

    try:
        listing = whosmat(path)
    except Exception as error:
        raise ValueError(f"this is not a MAT-file, or it is damaged ({error}); save it again with -v7") from None
    variables = Variables()
    for name, shape, _ in listing:
        variables.declare(name, shape, partial(read, name))
    return variables


def _read_hdf5(path: Path) -> Variables:
    """MAT v7.3, which stores axes in reverse."""
    import h5py

    def read(name: str) -> Any:
        with h5py.File(path, "r") as file:
            item = file[name]
            if not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_class") in (b"char", b"cell"):
                return np.array("not numeric")
            if item.external or item.is_virtual:
                raise ValueError("its data lies in another file")
            value: Any = np.empty((0, 0)) if item.attrs.get("MATLAB_empty") else np.asarray(item).T
        return value["real"] + 1j * value["imag"] if value.dtype.names else value

    variables = Variables()
    try:
        with h5py.File(path, "r") as file:
            for name in file:
                if not name.startswith("#") and isinstance(file.get(name, getlink=True), h5py.HardLink):
                    variables.declare(name, (getattr(file[name], "shape", None) or ())[::-1], partial(read, name))
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"this MAT v7.3 file is damaged ({error})") from None
    return variables


def _read_npz(path: Path) -> Variables:
    def read(member: str) -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    variables = Variables()
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                with archive.open(member) as file:
                    first = np.lib.format.read_magic(file) == (1, 0)
                    header = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
                    variables.declare(member.removesuffix(".npy"), header(file)[0], partial(read, member))
    except Exception as error:
        raise ValueError(f"this is not an .npz file, or it is damaged ({error})") from None
    return variables


def _read_json(path: Path) -> Variables:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(content := dict(pairs)) < len(pairs):
            raise ValueError("a key occurs twice in one object")
        return content

    text = read_text(path)
    try:
        content = json.loads(text, object_pairs_hook=without_repeats)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"this is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise ValueError('the JSON must be one object of named arrays, such as {"beta_dl": [[...]], ...}')
    variables = Variables()
    for name, value in content.items():
        if name.strip().lower() == "params" and isinstance(value, dict):
            for key, setting in value.items():
                variables.add(f"param_{key.strip()}", setting)
        else:
            variables.add(name, value)
    return variables
