"""Parse numbers that have a decimal point or a decimal comma, with or without separators between thousands."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mobicache.tables.rows import Rows, quote
from mobicache.tables.text import full_match, to_numpy_mask

_SPACES = " \u00a0\u202f\u2009'’"
_INFINITY = r"[-+]?(?i:inf|infinity|∞)"
_OTHER = {".": ",", ",": "."}


def _pattern(mark: str) -> str:
    """Return a regular expression for a number that is written with the decimal mark `mark`."""
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{_OTHER[mark]}{_SPACES}][0-9]{{3}})+"
    return rf"[-+−]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"


_WRITTEN_WITH = {mark: _pattern(mark) for mark in _OTHER}
NUMBER = "|".join(_WRITTEN_WITH.values())
_ANY_NUMBER = re.compile(NUMBER)


def is_number(cell: str) -> bool:
    """Return whether a cell is a number written with either decimal mark."""
    return bool(_ANY_NUMBER.fullmatch(cell))


def rough_number(cell: str) -> float:
    """Return the likeliest numeric value of a cell, or NaN if it is no number.

    The decimal mark is guessed from this cell alone, so use this to inspect a sample and not to read a file.
    """
    for mark in _OTHER:
        if re.fullmatch(_WRITTEN_WITH[mark], cell):
            return float(re.sub(f"[{_OTHER[mark]}{_SPACES}]", "", cell).replace(",", ".").replace("−", "-"))
    return math.nan


class NumberReader:
    """Parses the numbers of one file with a single decimal mark, which the user gives or the first cells reveal."""

    def __init__(self, decimal: str | None, separator: str, notes: list[str]) -> None:
        self._mark, self._separator, self._notes = decimal, separator, notes

    def detect_decimal_mark(self, rows: Rows, columns: Sequence[pa.Array]) -> None:
        """Detect the file's decimal mark from these columns, unless it is known already.

        The columns are inspected together, because one may reveal the mark where another is ambiguous.
        """
        texts = [cells for cells in columns if pa.types.is_string(cells.type)]
        if self._mark or not any(_contains_character(cells, mark) for cells in texts for mark in _OTHER):
            return
        cells = pa.concat_arrays(texts)
        point, comma = (full_match(cells, _WRITTEN_WITH[mark]) for mark in ".,")
        only_point, only_comma = int((point & ~comma).sum()), int((comma & ~point).sum())
        either = point & comma & to_numpy_mask(pc.match_substring_regex(cells, "[.,]"))
        if only_point or only_comma:
            self._mark = "." if only_point >= only_comma else ","
        elif either.any():
            example = cells[int(either.argmax())].as_py()
            mark = "." if "." in example else ","
            # A writer that leaves 12000 ungrouped does not group thousands.
            if not full_match(cells, "-?[0-9]{4,}").any():
                warning = f"{quote(example)} could have decimals or thousands"
                if mark == "," or self._separator in ";\t":
                    clear = either.reshape(len(texts), -1).sum(axis=0) == 0
                    rows.require(clear, lambda _: f"{warning}; set decimal to '.' or ','", ambiguous=True)
                self._notes.append(f"{warning}: the point was taken as the decimal mark; set decimal if it is not.")
            self._mark = mark
        if self._mark == ",":
            self._notes.append("Numbers have a decimal comma.")

    def read(self, rows: Rows, cells: pa.Array, label: str, *, infinite: bool = False) -> NDArray[np.float64]:
        """Return the cells as floats. A cell that is no number is a bad row, and so is infinity unless `infinite`."""
        self.detect_decimal_mark(rows, [cells])
        values = self._convert(cells)
        rows.require(~np.isnan(values) if infinite else np.isfinite(values), lambda row: self._cause(label, cells[row]))
        return values

    def _convert(self, cells: pa.Array) -> NDArray[np.float64]:
        """Convert the cells to floats with the file's decimal mark, with NaN for a cell that is no number."""
        is_text = pa.types.is_string(cells.type)
        if self._mark != "," or not is_text:
            try:
                return pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            except pa.ArrowException:
                if not is_text:
                    return np.full(len(cells), np.nan)
        mark = self._mark or "."
        cells = pc.if_else(full_match(cells, f"{_WRITTEN_WITH[mark]}|{_INFINITY}"), cells, "nan")
        cells = pc.replace_substring_regex(cells, f"[{_OTHER[mark]}{_SPACES}]", "")
        for written, plain in ((",", "."), ("−", "-"), ("∞", "inf")):
            cells = pc.replace_substring(cells, written, plain)
        return cells.cast(pa.float64()).to_numpy()

    def _cause(self, label: str, cell: pa.Scalar) -> str:
        """Return the error message that explains why a cell could not be read as a number."""
        text = str(cell) if cell.is_valid else ""
        if not text:
            return f"{label} is empty"
        if is_number(text) and not re.fullmatch(_WRITTEN_WITH[self._mark or "."], text):
            return f"{label} {quote(text)} does not fit the file's decimal mark {self._mark!r}; see the option decimal"
        return f"{label} must be a finite number, got {quote(text)}"


def _contains_character(cells: pa.Array, mark: str) -> bool:
    """Return whether the character `mark` may occur in a column of text, by a quick search of its raw buffer."""
    data = cells.buffers()[2]
    return data is not None and mark.encode() in data.to_pybytes()
