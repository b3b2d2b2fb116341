"""A file's numeric arrays by name, read only when asked for and only if within the size limit."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nafd_optim.checks import check_choice

MAX_VALUES = 1 << 28
"""In one array, and in all the gains of one file: 2 GiB."""


def check_values(what: str, count: int) -> None:
    if count > MAX_VALUES:
        raise ValueError(f"{what} would hold {count:,} numbers; the limit is {MAX_VALUES:,}. Split the file")


class Variables:
    """Names match in any letter case."""

    def __init__(self) -> None:
        self._entries: dict[str, tuple[tuple[int, ...], Callable[[], Any]]] = {}
        self.position_unit: str | None = None
        """Set if the file itself states it."""

    def declare(self, name: str, shape: tuple[int, ...], read: Callable[[], Any]) -> None:
        self._entries[name.strip()] = (tuple(shape), read)

    def add(self, name: str, value: Any) -> None:
        self.declare(name, (), lambda: value)

    @property
    def names(self) -> list[str]:
        return list(self._entries)

    def find(self, *candidates: str) -> str | None:
        """The file's spelling of the first candidate that it has."""
        for candidate in candidates:
            matches = [name for name in self._entries if name.lower() == candidate.lower()]
            if candidate in matches or len(matches) == 1:
                return candidate if candidate in matches else matches[0]
            if matches:
                raise ValueError(f"{' and '.join(matches)} differ only in letter case; remove one")
        return None

    def __getitem__(self, name: str) -> np.ndarray:
        """As float64, or complex128. JSON's null becomes NaN."""
        name = self.find(name) or name
        check_choice("variable", name, self._entries)
        shape, read = self._entries[name]
        check_values(f"{name}, of shape {shape},", math.prod(shape))
        try:
            array = np.asarray(read())
            if array.dtype.kind == "O" and all(isinstance(item, int | float | None) for item in array.flat):
                array = array.astype(float)
        except Exception as error:
            raise ValueError(f"{name} is damaged, or is not a rectangular array of numbers ({error})") from None
        if array.dtype.kind not in "biufc":
            raise ValueError(f"{name} must be an array of numbers, not text, a cell array or a struct")
        return array.astype(complex if array.dtype.kind == "c" else float)
