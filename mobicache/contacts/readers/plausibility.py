"""Warn about a trace that was read without error but is implausible, which suggests wrong columns or units."""

import re

import numpy as np

from mobicache.base.errors import InputError
from mobicache.contacts.readers.column_statistics import column_statistics
from mobicache.contacts.readers.trace_builder import Codes, TraceBuilder
from mobicache.contacts.trace import Trace
from mobicache.tables.dates import DAY
from mobicache.tables.rows import quote
from mobicache.tables.table import ReadWarning, Table
from mobicache.tables.times import Times

_ENOUGH_ROWS = 5
_ROWS_TO_JUDGE_IDS = 20
_SHORT_SPAN = 600.0
_FOR_PLACES = "If the second column holds places, such as access points, set format=places"


def check_id_overlap(table: Table, builder: TraceBuilder, a: Codes, b: Codes, *, guessed: str | None = None) -> None:
    """Warn if the two columns of ids hardly share any, because the second may then hold places and not users.

    If they share none and the format was only `guessed`, raise InputError.
    """
    if not len(a):
        return
    names = builder.names
    in_a, in_b = (np.bincount(codes, minlength=len(names)) > 0 for codes in (a, b))
    firsts, seconds = int(in_a.sum()), int(in_b.sum())
    if min(firsts, seconds) >= 2 and not (in_a & in_b).any():
        pairs = len(np.unique(a.astype(np.int64) << 32 | b))
        shapes = [{_shape(names[code]) for code in np.flatnonzero(side)[:1000]} for side in (in_a, in_b)]
        spelt_apart = not shapes[0] & shapes[1] and len(shapes[0]) < firsts
        # A few pairs can fall into two sides by chance; pairs that join most of the ids to several others do not.
        if spelt_apart or pairs >= max(firsts + seconds - 1, _ENOUGH_ROWS) or pairs >= 2 * min(firsts, seconds) > 4:
            warning = (
                f"No id is in both columns: {firsts:,} such as {quote(names[a[0]])} meet only "
                f"{seconds:,} others such as {quote(names[b[0]])}. {_FOR_PLACES}"
            )
            if guessed:
                raise InputError(f"{table.name} may not list contacts. {warning}; if both hold users, format={guessed}")
            table.notes.append(ReadWarning(f"{warning}."))
    elif firsts >= 10 and 3 * seconds <= firsts:
        table.notes.append(
            ReadWarning(f"The first column has {firsts:,} ids and the second {seconds:,}. {_FOR_PLACES}.")
        )


def warn_implausible_visits(table: Table) -> None:
    """Warn if only the ids in the second column ever meet two others at once, as access points would.

    Users and access points may both be numbered from 1, but a user is at only one place at a time.
    """
    stats = column_statistics(table)
    if all(len(stats.values(column)) == stats.rows > 0 for column in (2, 3)):
        firsts, seconds = (_overlapping(stats.cells(column), stats.values(2), stats.values(3)) for column in (0, 1))
        if firsts == 0 and seconds >= _ROWS_TO_JUDGE_IDS / 2:
            table.notes.append(
                ReadWarning(f"Only ids in the second column ever meet two others at once. {_FOR_PLACES}.")
            )


def _overlapping(ids: tuple[str, ...], start: np.ndarray, end: np.ndarray) -> int:
    """Return how many intervals start before the previous interval of the same id has ended."""
    order = np.lexsort((start, names := np.array(ids)))
    return int(((names[order][1:] == names[order][:-1]) & (start[order][1:] < end[order][:-1])).sum())


def warn_implausible_trace(trace: Trace) -> list[str]:
    """Return warnings if a trace that was read from rows of contacts has implausible times or ids."""
    rows, users, (first, last) = len(trace) + trace.reading.merged, trace.users, trace.span
    warnings = warn_implausible_intervals(rows, len(users), trace.start, trace.end, "contact")
    as_times = int(((users >= first) & (users <= last)).sum()) if users.dtype != object and first > 1e8 else 0
    if rows >= _ENOUGH_ROWS and as_times > len(users) / 4:
        warnings.append(ReadWarning(f"{as_times:,} ids look like the file's times: check which columns hold ids."))
    return warnings


def warn_implausible_intervals(rows: int, users: int, start: Times, end: Times, kind: str) -> list[str]:
    """Return warnings if contacts or stays have an implausible span or median length, or if hardly any id repeats."""
    if rows < _ENOUGH_ROWS or not len(start):
        return []
    span, lengths = float(end.max() - start.min()), end - start
    median = float(np.median(lengths[lengths > 0], overwrite_input=True)) if lengths.any() else 0.0
    units = "set time_unit, or duration_unit, if the file is not in seconds"
    checks = {
        f"There are {users:,} users in {rows:,} rows, so hardly any id repeats: check which columns hold ids.": (
            rows >= _ROWS_TO_JUDGE_IDS and users >= 0.9 * rows
        ),
        f"The whole trace lasts {span:g} s: {units}.": span < _SHORT_SPAN,
        f"The whole trace lasts {span / 365 / DAY:,.0f} years: {units}.": span > 20 * 365 * DAY,
        f"The median {kind} lasts {median:g} s: {units}.": 0 < median < 1 or median > DAY,
    }
    return [ReadWarning(warning) for warning, applies in checks.items() if applies]


def _shape(name: str) -> str:
    """Return an id's pattern, with its numbers and hexadecimal parts replaced by "#"."""
    return re.sub(r"(?i)(?:[0-9a-f]{2}[:-]){2,}[0-9a-f]{2}|[0-9a-f]{8,}|[0-9]+", "#", name)
