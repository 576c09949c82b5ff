"""Split text into blocks of rows and cells. Each row keeps its line number, so that an error can cite it."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mobicache.base.errors import InputError
from mobicache.tables.text import UNDECODED, TextBlock, full_match, to_numpy_mask
from mobicache.tables.workbooks import UNCOMPUTED

WHITESPACE = " "  # as a separator: any run of spaces and tabs
SPREADSHEET_ERROR = r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!|" + UNCOMPUTED[1:] + ")"
TOTAL = r"(?i:(?:(?:grand|sub)[ _]?)?totals?|sum|summe|gesamt|σ)(?: \(.*\))?[ :.]*"
MEAN = r"(?i:mean|average|avg)[ :.]*"


def quote(value: object) -> str:
    """Return a value in quotation marks, shortened to at most 60 characters, for use in a message."""
    text = "" if value is None else str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


class BadRowError(InputError):
    """Raised for rows that cannot be read. The message describes the first, and `lines` lists all with that fault."""

    lines: NDArray[np.int64]


@dataclass(frozen=True)
class Rows:
    """A block of rows from the text file `source`: `cells` holds a list of trimmed strings for each of `lines`."""

    source: str
    lines: NDArray[np.int64]
    cells: Any
    counted_in = "line"

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def offsets(self) -> NDArray[np.int32]:
        """Return the index in `cells.values` at which each row begins, followed by the end of the last row."""
        return self.cells.offsets.to_numpy()

    @cached_property
    def widths(self) -> NDArray[np.int32]:
        """Return the number of cells in each row, not counting the empty cells at its end."""
        filled = pc.binary_length(self.cells.values).to_numpy() > 0
        if filled.all():
            return np.diff(self.offsets)
        reach = np.maximum.accumulate(np.append(0, np.where(filled, np.arange(1, len(filled) + 1), 0)))
        return (reach[self.offsets[1:]] - self.offsets[:-1]).clip(0)

    def column(self, index: int) -> pa.Array:
        """Return the cell at position `index` of every row, with an empty string where a row is too short."""
        at = self.offsets[:-1] + index
        short = at >= self.offsets[1:]
        return self.cells.values.take(pa.array(at, mask=short)).fill_null("")

    def where(self, keep: NDArray[np.bool_]) -> "Rows":
        """Return the rows for which the mask `keep` is true."""
        return self if keep.all() else type(self)(self.source, self.lines[keep], self.cells.filter(keep))

    def flattened(self) -> "Rows":
        """Return a block in which every cell is a row of its own, and keeps the line number that it came from."""
        values = self.cells.flatten()
        singles = pa.ListArray.from_arrays(np.arange(len(values) + 1, dtype=np.int32), values)
        return Rows(self.source, np.repeat(self.lines, np.diff(self.offsets)), singles)

    def require(self, valid: NDArray[np.bool_], cause: Callable[[int], str], *, ambiguous: bool = False) -> None:
        """Raise BadRowError if any row is not `valid`. `cause` returns the message for the position of the first.

        An `ambiguous` row is not bad, and must never be skipped: an option would settle how to read it.
        """
        if not valid.all():
            row = int(valid.argmin())
            message = f"{self.source}, {self.counted_in} {self.lines[row]}: {cause(row)}"
            if ambiguous:
                raise InputError(message)
            error = BadRowError(message)
            error.lines = self.lines[~valid]
            raise error

    def require_width(self, least: int, most: int, expected: str) -> None:
        """Raise BadRowError if a row has fewer than `least` or more than `most` cells."""
        found = np.diff(self.offsets)
        self.require(
            (found >= least) & (self.widths <= most),
            lambda row: f"expected {expected}, got {found[row]}: {quote(' '.join(self.cells[row].as_py()))}",
        )

    def names(self, index: int, label: str) -> pa.DictionaryArray:
        """Return a column as dictionary-encoded text. Refuse empty cells, spreadsheet errors and undecodable text."""
        try:
            encoded = self.column(index).cast(pa.string()).fill_null("").dictionary_encode()
        except pa.ArrowException as error:
            raise InputError(f"{self.source}: {label} must hold numbers or text: {error}") from None
        names, codes = encoded.dictionary, encoded.indices.to_numpy()
        for pattern, cause in (
            ("", "is empty"),
            (SPREADSHEET_ERROR, "is a spreadsheet error, {}"),
            (f"(?s).*{UNDECODED}.*", "{} is in neither UTF-8 nor cp1252; set encoding"),
        ):
            if (bad := full_match(names, pattern)).any():
                shown = f"{label} {cause.format(quote(names[codes[bad[codes].argmax()]]))}"
                self.require(~bad[codes], lambda _, shown=shown: shown, ambiguous=UNDECODED in pattern)  # type: ignore[misc]
        return encoded


class TypedRows(Rows):
    """Rows of a Parquet file: `cells` is a record batch, whose columns keep their types."""

    counted_in = "row"

    def column(self, index: int) -> pa.Array:
        """Return the column at position `index` in its own type. Null strings become empty strings."""
        values = self.cells.column(index)
        if pa.types.is_dictionary(values.type):
            values = values.dictionary_decode()
        if pa.types.is_large_string(values.type) or pa.types.is_string_view(values.type):
            values = values.cast(pa.string())
        return values.fill_null("") if pa.types.is_string(values.type) else values

    def require_width(self, least: int, most: int, expected: str) -> None:
        """Do nothing, because every row of a typed table has all its columns."""


def split_rows(source: str, block: TextBlock, separator: str, *, strict: bool = True) -> Rows:
    """Split a block of lines into cells at `separator`, and return the rows that are not empty.

    With `strict`, a quotation mark that is never closed raises InputError.
    """
    trim = pc.ascii_trim_whitespace if block.text.isascii() else pc.utf8_trim_whitespace
    if separator == WHITESPACE:
        cells = pc.ascii_split_whitespace(trim(block.lines))
        values = cells.values
    else:
        cells = pc.split_pattern(block.lines, separator)
        values = trim(cells.values)
    lines = block.numbers
    if '"' in block.text and (quoted := to_numpy_mask(pc.starts_with(values, '"'))).any():
        if full_match(values.filter(quoted), '"[^"]*"').all():
            values = pc.if_else(quoted, trim(pc.ascii_trim(values, '"')), values)
        elif separator == "\t" and _quotes_hide_no_separator(block, cells):
            inner = pc.replace_substring(pc.utf8_slice_codeunits(values, 1, -1), '""', '"')
            values = pc.if_else(full_match(values, '"(?:[^"]|"")*"'), trim(inner), values)
        else:
            lines, cells = _split_quoted(source, block, separator, strict)
            values = trim(cells.values)
    rows = Rows(source, lines, pa.ListArray.from_arrays(cells.offsets, values))
    return rows.where(rows.widths > 0)


def _quotes_hide_no_separator(block: TextBlock, cells: pa.ListArray) -> bool:
    """Return whether every line with a quotation mark has the usual number of cells, so none hides a separator.

    Tab-separated files often leave the quotation marks in a title unescaped.
    """
    widths = np.diff(cells.offsets.to_numpy())
    usual = np.bincount(widths[widths > 1], minlength=1).argmax()
    return bool((widths[to_numpy_mask(pc.match_substring(block.lines, '"'))] == usual).all())


def _split_quoted(
    source: str, block: TextBlock, separator: str, strict: bool
) -> tuple[NDArray[np.int64], pa.ListArray]:
    """Split lines with Python's csv module, and return each row's line number and cells.

    This slow path handles quoted cells that hold separators, line breaks or other quotation marks.
    """
    texts = block.lines.to_pylist()
    if separator == WHITESPACE:
        texts = [text.replace("\t", " ").strip() for text in texts]
    elif len(separator) > 1:  # csv takes one character
        texts, separator = [text.replace(separator, "\x1f") for text in texts], "\x1f"
    reader = csv.reader((text + "\n" for text in texts), delimiter=separator, skipinitialspace=True, strict=strict)
    firsts, rows = [0], []
    try:
        for row in reader:
            rows.append(row)
            firsts.append(reader.line_num)
    except csv.Error as error:
        if strict:
            line = block.numbers[firsts[-1]]
            raise InputError(f"{source}, line {line}: a quoted cell is not closed properly ({error})") from None
    return block.numbers[firsts[:-1]], pa.array(rows, pa.list_(pa.string()))
