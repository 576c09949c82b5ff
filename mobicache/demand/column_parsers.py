"""Parse the size, deadline and time columns of a library table."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mobicache.base.checks import check_positive
from mobicache.base.errors import InputError
from mobicache.tables.dates import clock_seconds, typed_seconds
from mobicache.tables.numbers import NUMBER, NumberReader
from mobicache.tables.options import ReadOptions
from mobicache.tables.rows import Rows, quote
from mobicache.tables.table import Table
from mobicache.tables.text import full_match, to_numpy_mask
from mobicache.tables.times import TimeColumns
from mobicache.tables.units import SECONDS_PER_UNIT, UNIT_SPELLINGS

_LARGEST_AMOUNT = 1e200  # multiplying by a unit cannot overflow
_LONGEST_DEADLINE = 1e15  # seconds
_UNIT = r"(?i)(?:([kmgt])(i?)|(kilo|mega|giga|tera))?(b|bytes?|bits?|)"
_NUMBER_AND_UNIT = r"(?s)^(?P<number>.*?)[\s\x{a0}\x{202f}]*(?P<unit>[A-Za-z]*)$"


def bytes_per_unit(unit: str) -> float | None:
    """Return the number of bytes in a unit such as MB, or None if the text is no unit of size.

    >>> bytes_per_unit("MB"), bytes_per_unit("KiB"), bytes_per_unit("kbit"), bytes_per_unit("miles")
    (1000000.0, 1024.0, 125.0, None)
    """
    parts = re.fullmatch(_UNIT, unit)
    if not parts or not unit:
        return None
    prefix = (parts[1] or parts[3] or " ")[0].lower()
    return (1024.0 if parts[2] else 1000.0) ** " kmgt".index(prefix) / (8 if "bit" in parts[4].lower() else 1)


def parse_bytes(name: str, value: object) -> float:
    """Convert the value of an option, such as "4MB", to bytes. A bare number is bytes, and "Mb" is megabits.

    >>> parse_bytes("size", "1.5 MB"), parse_bytes("rate", "8Mb"), parse_bytes("size", 2e3)
    (1500000.0, 1000000.0, 2000.0)
    """
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)\s*([A-Za-z]*)\s*", str(value))
    unit = match and (bytes_per_unit(re.sub(r"(?<=[KMGT])b$", "bit", match[2])) if match[2] else 1.0)
    if not match or not unit:
        raise InputError(f"{name} must be a number with a unit, such as 4MB or 2Mbit/s, got {value!r}")
    return check_positive(name, float(match[1]) * unit)


def split_sizes(rows: Rows, cells: pa.Array, column_unit: float | None) -> tuple[pa.Array, NDArray[np.float64]]:
    """Split cells such as "1.5 MB" into their numbers and the bytes in their units.

    A cell without a unit takes `column_unit`, or else is in bytes.
    """
    if not pa.types.is_string(cells.type):
        return cells, np.full(len(cells), column_unit or 1.0)
    parts = pc.extract_regex(cells, _NUMBER_AND_UNIT)
    units = parts.field("unit").dictionary_encode()
    known = [(bytes_per_unit(unit) or np.nan) if unit else column_unit or 1.0 for unit in units.dictionary.to_pylist()]
    factors = np.array(known)[units.indices.to_numpy()]
    rows.require(~np.isnan(factors), lambda row: f"the size must be like 1500000 or 1.5 MB, got {quote(cells[row])}")
    return parts.field("number"), factors


class RequestTimes:
    """Collects the times of a request log block by block.

    Most uses of a log need no times, so a column that cannot be read raises no error here: `fault` keeps the message.
    `day` is the column of dates, where `column` holds times of day.
    """

    def __init__(
        self,
        table: Table,
        column: int,
        all_rows: Callable[[], Iterable[Rows]],
        options: ReadOptions,
        day: int | None,
        unit: str | None,
    ) -> None:
        columns = {"time": column} if day is None else {"time": column, "day": day}
        self._reader, self._blocks = (
            TimeColumns(table, options, columns, all_rows, {"time": unit} if unit else None),
            [np.empty(0)],
        )
        self.fault: str | None = None

    def add(self, rows: Rows) -> None:
        """Parse and keep the times of a block of rows, or remember why they cannot be read."""
        if self.fault is None:
            try:
                self._blocks.append(self._reader.read(rows)["time"])
            except InputError as error:
                self.fault = str(error)

    def seconds(self) -> NDArray[np.float64] | None:
        """Return the times of all rows in seconds, or None if any could not be read."""
        return None if self.fault else np.concatenate(self._blocks)


def seconds_per_unit(unit: str) -> float | None:
    """Return the seconds in a deadline's unit, or None if the text is no unit of time. A bare "m" means minutes.

    >>> seconds_per_unit("Minutes"), seconds_per_unit("(ms)"), seconds_per_unit("MB")
    (60.0, 0.001, None)
    """
    word = unit.strip("()[]. ").lower()
    return SECONDS_PER_UNIT.get("min" if word == "m" else UNIT_SPELLINGS.get(word, ""))


def split_deadline_name(name: str) -> tuple[str, str]:
    """Split a column's name into its lower-case letters and digits, and the unit that it states, which may be empty.

    Text in brackets counts as a unit even if it is not a known one, so that the caller can refuse it.

    >>> split_deadline_name("Deadline in minutes"), split_deadline_name("deadlineMs"), split_deadline_name("T [weeks]")
    (('deadline', 'minutes'), ('deadline', 'ms'), ('t', 'weeks'))
    """
    outside, *bracketed = re.split(r"[(\[]", re.sub(r"(?i)(deadline(?!s\b)|delay)", r"\1 ", name[:200]), maxsplit=1)
    words, unit = (
        [word for word in re.findall(r"[^\W_]+", text.lower()) if word != "in"]
        for text in (outside, "".join(bracketed))
    )
    if not unit and len(words) > 1 and seconds_per_unit(words[-1]):
        unit = [words.pop()]
    return "".join(words), " ".join(unit)


def read_deadlines(rows: Rows, cells: pa.Array, column_unit: float, numbers: NumberReader) -> NDArray[np.float64]:
    """Return each row's deadline in seconds, with NaN for an empty cell.

    A cell is a number with a unit ("2 min"), a length of time ("0:02:00"), or a bare number, which is multiplied by
    `column_unit`. Any other cell is a bad row.
    """
    is_text, seconds = pa.types.is_string(cells.type), np.full(len(cells), np.nan)
    filled = ~full_match(cells, "") if is_text else to_numpy_mask(pc.invert(pc.is_null(cells, nan_is_null=True)))
    if not filled.any():
        return seconds
    rows, cells = rows.where(filled), cells.filter(filled)
    if is_text:
        values = _written_deadlines(rows, cells, column_unit, numbers)
    elif pa.types.is_duration(cells.type):
        values = typed_seconds(rows, cells, "the deadline")
    elif pa.types.is_temporal(cells.type) or pa.types.is_boolean(cells.type):
        raise InputError(f"{rows.source}: a deadline must be a length of time, got {cells.type}")
    else:
        values = numbers.read(rows, cells, "the deadline").clip(-_LARGEST_AMOUNT, _LARGEST_AMOUNT) * column_unit
    rows.require(values >= 0, lambda row: f"the deadline must be 0 or more, got {quote(cells[row])}")
    rows.require(values < _LONGEST_DEADLINE, lambda row: f"the deadline {quote(cells[row])} is out of range")
    seconds[filled] = values.round(9) + 0.0  # so that 0.1 min and 6 s have the same digest
    return seconds


def _written_deadlines(rows: Rows, cells: pa.Array, column_unit: float, numbers: NumberReader) -> NDArray[np.float64]:
    """Return the seconds in cells of text, none of which is empty."""
    rows.require(
        ~full_match(cells, r"\d+:\d\d"),
        lambda row: f"the deadline {quote(cells[row])} could be h:mm or m:ss; write it as h:mm:ss, or with a unit",
        ambiguous=True,
    )
    is_clock = full_match(cells, r"(\d+ days?,? )?\d+:\d\d:\d\d([.,]\d+)?")
    parts = pc.extract_regex(pc.if_else(is_clock, "0", pc.utf8_rtrim(cells, ".")), _NUMBER_AND_UNIT)
    units = parts.field("unit").dictionary_encode()
    known = [(seconds_per_unit(unit) or np.nan) if unit else column_unit for unit in units.dictionary.to_pylist()]
    factors = np.array(known)[units.indices.to_numpy()]
    rows.require(
        ~np.isnan(factors) & full_match(parts.field("number"), NUMBER),
        lambda row: f"the deadline must be a number of seconds, or like 2 min or 0:02:00, got {quote(cells[row])}",
    )
    amounts = numbers.read(rows, parts.field("number"), "the deadline")
    seconds = amounts.clip(-_LARGEST_AMOUNT, _LARGEST_AMOUNT) * factors
    if is_clock.any():
        seconds[is_clock] = clock_seconds(rows.where(is_clock), cells.filter(is_clock), "the deadline")
    return seconds
