"""The three things a CSV file can be: a row per node, our own long table, or one bare array."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nafd_env.files.csv_cells import NumberReader, Row, looks_numeric, split_rows
from nafd_env.files.text import read_text
from nafd_env.files.variables import Variables
from nafd_optim.network import MAX_APS, MAX_USERS

BARE = "the array"
"""The name under which a bare array is offered."""
_LONG_COLUMNS = ("variable", "row", "column", "network", "value")
_NODE_TYPES = {"ap": "ap", "dl": "dl", "ul": "ul", "downlink": "dl", "uplink": "ul"}
_COORDINATE = re.compile(r"([xy])[\s_]*[(\[]?\s*(m|km)?\s*[)\]]?")
_DEGREES = {"lon": "x", "lng": "x", "longitude": "x", "lat": "y", "latitude": "y"}


def read_csv(path: Path, decimal: str | None) -> Variables:
    rows, separator = split_rows(read_text(path))
    variables = Variables()
    for at, row in enumerate(rows[:50]):
        header = [cell.lower() for cell in row.cells]
        if set(_LONG_COLUMNS) <= set(header):
            _read_long_table(_columns(rows[at:], header, _LONG_COLUMNS), separator, decimal, variables)
            return variables
        if "type" in header and len(header) > 1:
            header, variables.position_unit = _coordinate_header(header, row.line)
            wanted = ("type", "x", "y", *(["network"] if "network" in header else []))
            _read_nodes(_columns(rows[at:], header, wanted), separator, decimal, variables)
            return variables
    if any(cell.lower() in ("dl", "ul") for row in rows[:1000] for cell in row.cells):
        raise ValueError("this looks like a row per node, but has no header; add the line: type,x,y")
    if any(cell.lower().startswith("beta_") for row in rows[:1000] for cell in row.cells[:1]):
        raise ValueError(f"this looks like a table of saved networks, but lacks the header {','.join(_LONG_COLUMNS)}")
    variables.add(BARE, _read_bare(rows, separator, decimal))
    return variables


def _columns(rows: list[Row], header: list[str], wanted: Sequence[str]) -> list[Row]:
    """The wanted cells of the rows below the header."""
    for name in wanted:
        if header.count(name) != 1:
            found = f"has {header.count(name)} columns named {name!r}"
            raise ValueError(f"the header on line {rows[0].line} {found}; it needs one each of {', '.join(wanted)}")
    places = [header.index(name) for name in wanted]
    picked = []
    for line, cells in rows[1:]:
        if len(cells) > len(header):
            raise ValueError(
                f"line {line} has {len(cells)} values under {len(header)} headings; "
                "decimal commas need another separator, such as a semicolon"
            )
        if cells != rows[0].cells:
            picked.append(Row(line, [cells[place] if place < len(cells) else "" for place in places]))
    return picked


def _coordinate_header(header: list[str], line: int) -> tuple[list[str], str | None]:
    """Headings such as `x (km)` or `lat` as x and y, and the unit that they state."""
    plain, units = [], set()
    has_metric = any(map(_COORDINATE.fullmatch, header))
    for heading in header:
        if match := _COORDINATE.fullmatch(heading):
            heading = match[1]
            units.add(match[2])
        elif heading in _DEGREES and not has_metric:
            heading = _DEGREES[heading]
            units.add("degrees")
        plain.append(heading)
    if len(units) > 1:
        raise ValueError(f"the header on line {line} gives x and y different units")
    return plain, next(iter(units), None)


def _read_nodes(rows: list[Row], separator: str, decimal: str | None, variables: Variables) -> None:
    read = NumberReader(((row.line, cell) for row in rows for cell in row.cells[1:3]), separator, decimal)
    networks: dict[str, dict[str, list[Any]]] = defaultdict(lambda: {"ap": [], "dl": [], "ul": []})
    for line, (kind, x, y, *network) in rows:
        if kind.lower() not in _NODE_TYPES:
            raise ValueError(f"line {line}: type is {kind[:40]!r}; allowed: ap, dl, ul")
        point = read(line, x), read(line, y)
        if not np.isfinite(point).all() or np.iscomplexobj(point):
            raise ValueError(f"line {line}: x and y must be finite real numbers, got {x!r} and {y!r}")
        nodes = networks["".join(network)][_NODE_TYPES[kind.lower()]]
        nodes.append(point)
        if len(nodes) > MAX_APS:
            raise ValueError(f"line {line}: the limit is {MAX_APS} APs and {MAX_USERS} users in a network")
    if not networks:
        raise ValueError("the file has a header but no nodes")
    for kind in ("ap", "dl", "ul"):
        stack = [nodes[kind] for nodes in networks.values()]
        if len({len(points) for points in stack}) > 1:
            raise ValueError(f"the networks differ in their number of {kind} rows; a file holds one size")
        if stack[0]:
            variables.add(f"{kind}_positions", np.moveaxis(np.array(stack), 0, -1))


def _read_long_table(rows: list[Row], separator: str, decimal: str | None, variables: Variables) -> None:
    read = NumberReader(((row.line, row.cells[-1]) for row in rows), separator, decimal)
    entries: dict[str, dict[tuple[int, ...], complex]] = defaultdict(dict)
    for line, (name, *place, value) in rows:
        index = tuple(number for number in map(_whole_number, place) if number is not None)
        if len(index) < 3:
            raise ValueError(f"line {line}: row, column and network must be whole numbers from 0, got {place}")
        if index in entries[name.lower()]:
            raise ValueError(f"line {line}: {name}{list(index)} is given twice")
        entries[name.lower()][index] = read(line, value)
    for name, values in entries.items():
        shape = tuple(max(axis) + 1 for axis in zip(*values, strict=True))
        if len(values) != shape[0] * shape[1] * shape[2]:
            raise ValueError(f"{name} has {len(values)} values, but its shape {shape} needs more; lines are missing")
        variables.declare(name, shape, partial(np.reshape, [values[index] for index in sorted(values)], shape))


def write_long_table(variables: dict[str, Any]) -> str:
    lines = [",".join(_LONG_COLUMNS)]
    for name, value in variables.items():
        array = np.asarray(value, float)
        array = array if array.ndim == 3 else array.reshape(1, 1, -1) if array.ndim < 2 else array[..., None]
        lines += [f"{name},{i},{j},{n},{float(number)!r}" for (i, j, n), number in np.ndenumerate(array)]
    return "\n".join(lines) + "\n"


def _read_bare(rows: list[Row], separator: str, decimal: str | None) -> np.ndarray:
    """Numbers alone, less any title, header and column of labels."""
    width = len(rows[-1].cells)
    named = False
    while rows and _is_heading(rows[0].cells, width):
        if named and all(map(looks_numeric, rows[0].cells)):
            break
        named = len(rows[0].cells) == width
        first = rows[0].cells
        if len(first) == width == 2 and all(_whole_number(cell) is not None for cell in first + rows[-1].cells):
            raise ValueError(f"line {rows[0].line} may be a header or a position; make the header x,y")
        rows = rows[1:]
    if not rows:
        raise ValueError("found no numbers; a table of nodes needs the header type,x,y")
    labels = [row.cells[0] for row in rows]
    if width > 1 and (not any(map(looks_numeric, labels)) or (len(rows) > 1 and _counts_up(labels))):
        rows = [Row(line, cells[1:]) for line, cells in rows]
    for line, cells in rows:
        if len(cells) != len(rows[0].cells):
            raise ValueError(f"line {line} has {len(cells)} values, but line {rows[0].line} has {len(rows[0].cells)}")
    read = NumberReader(((line, cell) for line, cells in rows for cell in cells), separator, decimal)
    array = np.array([[read(line, cell) for cell in cells] for line, cells in rows])
    if np.iscomplexobj(array) and len(array) > 1 and not array.imag.any(axis=0).all():
        raise ValueError("a column of real numbers stands beside the complex positions; remove it")
    return array


def _is_heading(cells: list[str], width: int) -> bool:
    numbers = [cell for cell in cells if looks_numeric(cell)]
    is_title = not looks_numeric(cells[0]) and len(cells) != width
    # pandas heads columns 0, 1, 2, ..., after an empty cell if it also writes the index.
    numbered = _counts_up(numbers) and (_whole_number(numbers[0]) == 0 or len(numbers) > 2)
    return not numbers or is_title or numbered


def _counts_up(cells: list[str]) -> bool:
    numbers = list(map(_whole_number, cells))
    return bool(cells) and any(numbers == list(range(first, first + len(cells))) for first in (0, 1))


def _whole_number(cell: str) -> int | None:
    """However a spreadsheet has formatted it: 3, 3.0, 3,00 or 3E+00."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() and number >= 0 else None
