"""Decide on which day each row falls, in a file that gives times of day and no dates."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mobicache.base.errors import InputError
from mobicache.tables.dates import DAY
from mobicache.tables.options import IN_ORDER
from mobicache.tables.rows import Rows
from mobicache.tables.table import ReadWarning

Times = NDArray[np.float64]

_HOUR = 3600
_SHORT_PAUSE = 3 * _HOUR  # the longest pause around midnight that is taken for part of one recording
_LATE_ROW = 600  # seconds by which a row of a sorted log may be out of order
_ROWS_A_DAY = 2
_COLUMNS_COMPARED = 20


class OvernightNote(str):
    """A reading note which says that a file's times run past midnight.

    The other files of the same trace are read with its `hour` as their `day_start`.
    """

    hour: float


@dataclass(frozen=True)
class DayNumbers:
    """A rule that assigns a day to each row of a file that has times of day and no dates.

    Times before `cut` seconds are on the next day, and each of `first_lines` begins a further day.
    """

    cut: float = 0.0
    first_lines: tuple[int, ...] = ()

    def of(self, rows: Rows, times: Times) -> NDArray[np.int64]:
        """Return the day of each row, counted from 0, given its seconds since midnight."""
        return (times < self.cut) + np.searchsorted(self.first_lines, rows.lines, side="right")


def find_days(
    source: str,
    all_rows: Callable[[], Iterable[Rows]],
    times_of: Callable[[Rows], Times],
    day_start: float | str | None,
    notes: list[str],
) -> DayNumbers:
    """Return the rule that assigns a day to each time of day, from the option `day_start` or the order of the rows.

    Raise InputError if the file fits two readings.

    `times_of` gives the rows' seconds since midnight, with NaN for a cell that cannot be read.
    """
    if isinstance(day_start, float):
        return DayNumbers(day_start * _HOUR)
    blocks = [(np.empty(0, np.int64), np.empty(0)), *((rows.lines, times_of(rows)) for rows in all_rows())]
    lines, times = map(np.concatenate, zip(*blocks, strict=True))
    lines, times = lines[np.isfinite(times)], times[np.isfinite(times)]
    if len(times) < 2 or times.max() > DAY:  # a timetable or a simulator counts on past 24:00
        return DayNumbers()
    falls = np.flatnonzero(np.diff(times) < -_LATE_ROW) + 1
    if day_start == IN_ORDER:
        return DayNumbers(first_lines=tuple(lines[falls].tolist()))

    distinct = np.unique(times)
    pauses = np.diff(distinct, prepend=distinct[0])
    longest, at_midnight = pauses.max(), DAY - np.ptp(times)
    cut = distinct[pauses.argmax()] - longest / 2
    is_one_night = longest > DAY / 2  # all times fit into 12 hours around midnight
    if len(falls) == 1 and times[falls[0] :].max() < times[: falls[0]].min():
        is_one_night = True
        cut = (times[falls[0] :].max() + times[: falls[0]].min()) / 2
    question = f"{source} has times of day and no dates. Are they all on one day, or"
    if is_one_night:
        as_written, overnight = (np.diff(values) for values in (times, times + DAY * (times < cut)))
        advice = (
            f"set day_start to 0 for one day, or to {cut / _HOUR:.4g} if the times before that hour are on the next"
        )
        if at_midnight <= _SHORT_PAUSE:
            if (as_written >= 0).all():
                notes.append(
                    ReadWarning(f"The times lie on both sides of midnight, and were read as one day; {advice}.")
                )
            elif min((overnight < 0).sum(), (overnight > 0).sum()) == 0 or at_midnight <= _HOUR:
                return _overnight(cut, notes)
            else:
                raise InputError(f"{question} do they run past midnight? Add dates, or {advice}")
        else:
            sorts_better = (overnight < 0).sum() < (as_written < 0).sum() and (as_written > 0).any()
            if sorts_better and not _is_grouped(all_rows(), lines[falls]):
                raise InputError(f"{question} do they run past midnight? Add dates, or {advice}")
    elif len(falls) and _is_sorted_by_day(times, falls) and not _is_grouped(all_rows(), lines[falls]):
        raise InputError(
            f"{question} does a new day begin where they fall, as in line {lines[falls[0]]}? Add dates, or set "
            f"day_start to 0 for one day, to '{IN_ORDER}' for a new day at each fall, or to the hour at which a "
            "single night's recording begins"
        )
    return DayNumbers()


def _overnight(cut: float, notes: list[str]) -> DayNumbers:
    """Return the rule that puts times before `cut` seconds on the next day, and add a note that says so."""
    note = OvernightNote(
        "The times of day run past midnight, so the early ones are on the next day; day_start=0 reads them as one day."
    )
    note.hour = float(cut / _HOUR)
    notes.append(note)
    return DayNumbers(cut)


def _is_sorted_by_day(times: Times, falls: NDArray[np.intp]) -> bool:
    """Return whether the times of day rise except for a few drops of several hours, as in a log of several days."""
    drops = times[falls - 1] - times[falls]
    return bool(len(falls) + 1 <= len(times) / _ROWS_A_DAY and drops.min() > _SHORT_PAUSE)


def _is_grouped(blocks: Iterable[Rows], fall_lines: NDArray[np.int64]) -> bool:
    """Return whether the times drop only where another column, such as the user's id, changes to a new value.

    The rows are then grouped by that column, and a drop does not mean a new day.
    """
    columns: dict[int, list[pa.Array]] = {}
    lines = []
    for rows in blocks:
        lines.append(rows.lines)
        width = rows.cells.num_columns if isinstance(rows.cells, pa.RecordBatch) else int(rows.widths.max(initial=0))
        for index in list(columns) or range(min(width, _COLUMNS_COMPARED)):
            columns.setdefault(index, []).append(rows.column(index))
    falls = np.flatnonzero(np.isin(np.concatenate(lines), fall_lines))
    for parts in columns.values():
        if not pa.types.is_nested(parts[0].type):
            codes = pc.dictionary_encode(pa.concat_arrays(parts), null_encoding="encode").indices.to_numpy()
            changes = np.flatnonzero(np.diff(codes)) + 1
            in_blocks = len(changes) == codes.max() and len(changes) + 1 <= len(codes) / _ROWS_A_DAY
            if in_blocks and np.isin(falls, changes).all():
                return True
    return False
