"""CSV as people and spreadsheets save it: any separator, either decimal mark, blank rows, comments."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

MAX_LINES = 5_000_000
_NUMERIC = re.compile(r"\(?[+-]?([.,]?\d[\d.,eE+\-ij ']*|nan|inf)\)?", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
# A spreadsheet's error values also begin with #, and must not vanish as comments.
_COMMENT = re.compile(r'(?im)^ *("?sep=.*|%.*|#(?!N/A|NV\b|[A-Z/0]+[!?]|#+ *[,;\t]).*)$')
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u200b": "", "\u2019": "'"})


class Row(NamedTuple):
    line: int
    cells: list[str]


def split_rows(text: str) -> tuple[list[Row], str]:
    """The rows that hold anything, without empty outer columns, and the separator."""
    if text.count("\n") > MAX_LINES:
        raise ValueError(f"the file has over {MAX_LINES:,} lines, which is the limit for CSV; use .npz or .mat")
    text = _COMMENT.sub(_keep_header, unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY))
    lines = [line for line in text[:1_000_000].split("\n") if line.strip()][:200]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    separator = next((mark for mark in "\t;|," if 2 * sum(mark in line for line in unquoted) > len(lines)), " ")
    if separator == " ":
        text = re.sub(r"(?<=\d) ?([+-]) (?=[\d.]+[ij])", r"\1", text.replace("\t", " "))
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip().lstrip("'") for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} is not valid CSV: {error}") from None
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise ValueError("the file holds no data")
    first = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    for row in rows:
        del row.cells[:first]
        while not row.cells[-1]:
            row.cells.pop()
    return rows, separator


def _keep_header(comment: re.Match[str]) -> str:
    """NumPy writes a header as a comment."""
    return comment[0].lstrip("#% ") if re.match(r"(?i)[#% ]*type\s*[,;\t]", comment[0]) else ""


def looks_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


class NumberReader:
    """Reads numbers under the decimal mark that `cells` as a whole show."""

    def __init__(self, cells: Iterable[tuple[int, str]], separator: str, decimal: str | None) -> None:
        self._mark = {"point": ".", "comma": ","}[decimal] if decimal else _decimal_mark(cells, separator)
        self._grouping = "," if self._mark == "." else "."

    def __call__(self, line: int, cell: str) -> complex | float:
        if cell.startswith("(") and "j" not in cell.lower():
            raise ValueError(f"line {line}: {cell[:40]!r} is in brackets; write a negative number with a minus sign")
        text = re.sub(r"(?<=\d)[ '](?=\d{3})", "", cell.strip("()"))
        whole = text.partition(self._mark)[0]
        if _GROUPED[self._grouping].fullmatch(whole):
            text = text.replace(self._grouping, "", whole.count(self._grouping))
        if looks_numeric(text) and self._grouping not in text:
            text = text.replace(",", ".")
            try:
                return complex(text.replace(" ", "")[:-1] + "j") if text[-1] in "ijIJ" else float(text)
            except ValueError:
                pass
        problem = (
            f"{cell[:40]!r} is not a number with {self._mark!r} as its decimal mark" if cell else "a value is missing"
        )
        raise ValueError(f"line {line}: {problem}")


def _decimal_mark(cells: Iterable[tuple[int, str]], separator: str) -> str:
    doubtful = None
    for line, cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0 or not looks_numeric(cell):
            continue
        mark = cell[last]
        if not _GROUPED[mark].fullmatch(cell):
            return mark
        if cell.count(mark) > 1:
            return "." if mark == "," else ","
        # 1.234 is doubtful only beside semicolons, which go with decimal commas.
        if mark == "," or separator == ";":
            doubtful = doubtful or (line, cell)
    if doubtful:
        raise ValueError(
            f"line {doubtful[0]}: {doubtful[1]!r} may have a decimal mark or a thousands separator; "
            "pass --decimal point or --decimal comma"
        )
    return "."
