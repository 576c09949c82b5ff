"""Find the role of each column of a library table that has no header, from the content of its first rows."""

import re
from http import HTTPMethod, HTTPStatus

import numpy as np

from mobicache.base.errors import InputError
from mobicache.tables.dates import is_clock, is_date
from mobicache.tables.numbers import rough_number
from mobicache.tables.table import ReadWarning

Cells = list[list[str]]  # [column][row] of the sample

_HIGHEST_RATING = 10
_UNIX_TIMES = (3e8, 4e9)  # 1979 to 2096
_FEW_MONTHS = 0.01  # of a Unix time; sorted ids of as many digits lie further apart
_NEARLY_ALL = 0.9  # one bad cell must not change the shape
_ENOUGH_ROWS = 5  # that a pattern is no chance
_UNLIKELY = 0.02  # a pattern that chance gives less often than this counts as evidence
_STATUSES = {str(status.value) for status in HTTPStatus} | {"0", "000", "444", "499"}  # Squid's and nginx's own
_NUMBERS = ("rating", "number", "unix")
_MUSICBRAINZ_ID = r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"


def roles_by_content(source: str, cells: Cells, notes: list[str]) -> str | None:
    """Return each column's role, as in "user,file,-,time", or None for an unknown shape.

    A table that fits two shapes equally is refused. Where the second is only possible, a warning joins `notes`.
    """
    kinds = [_kind(column) for column in cells]
    first_repeats = len(set(cells[0])) <= 2 / 3 * len(cells[0])
    if log := _web_log_roles(source, cells, kinds, notes):
        return log
    if len(kinds) > 3 and any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in cells[0] + cells[1]):
        return None  # ids have no fractions, but positions do
    match kinds:
        case [_] if first_repeats:
            return "file"
        case ["date", _]:
            return "time,file"
        case ["date", "text" | "number" | "rating", "text"]:
            return "time,user,file"
        case [_, _, "date"]:
            return "user,file,time"
        case [_, _, "rating" | "number" | "unix"] if _rises(cells[0]) and is_property(*map(_codes, cells[1:])):
            return "time,file,size"  # what cache simulators read
        case [_, _, "rating" | "number" | "unix"] if _is_cache_trace(source, cells, kinds):
            return "time,file,size"
        case ["unix", _] | ["unix", _, _] if _rises(cells[0], by_at_most=_FEW_MONTHS):
            log = "'time,file'" if len(kinds) == 2 else "'time,user,file' or 'time,file,size'"
            raise InputError(
                f"{source}: the first column could hold times or ids; set the library's columns to {log} for a log, "
                f"or to 'file,count{',size' * (len(kinds) - 2)}'"
            )
        case [_, _, "unix"] if first_repeats or kinds[1] == "text":
            return "user,file,time"
        case [_, _, "rating" | "number"] if first_repeats and kinds[0] != "unix":
            # A user lists a file once, unlike in a trace's `t i j`, and users share files, unlike in `user start end`.
            shared = kinds[1] == "text" or len(set(cells[1])) < len(cells[1])
            if len(set(zip(*cells[:2], strict=True))) < len(cells[0]) or not shared:
                return None
            if kinds[2] == "rating":
                raise InputError(
                    f"{source}: the third column could hold ratings or counts; set the library's columns to "
                    "'user,file,-' if each row is one request, or to 'user,file,count'"
                )
            return "user,file,count"
        case [_, "rating" | "number" | "unix"]:
            notes += _warn_if_possibly_log(cells, "'time,file'")
            return "file,count"
        case [_, "rating" | "number" | "unix", _]:
            notes += _warn_if_possibly_log(cells, "'time,file,size' or 'time,user,file'") * (kinds[2] in _NUMBERS)
            return "file,count,size"
        case [_, _, "rating", "unix" | "date"]:
            return "user,file,-,time"
        case ["text", _, "text", "rating" | "number"] if first_repeats or _has_musicbrainz_ids(cells[1]):
            return "user,-,file,count"  # Last.fm 360K, where the artist's id can be empty
        case ["text", "date", _, "text", _, "text"] if first_repeats or _has_musicbrainz_ids(cells[2]):
            return "user,time,-,file"  # Last.fm 1K, by artist: a track's id can be empty, and titles are shared
        case [_, _, "rating" | "number", _, *features] if _is_cache_trace(source, cells, kinds):
            return "time,file,size,-" + ",-" * len(features)  # LRB's traces end in features of the object
    return None


def are_statuses(column: list[str]) -> bool:
    """Return whether the cells are HTTP status codes, with a success among them."""
    known = [cell for cell in column if cell in _STATUSES]
    return len(known) >= _NEARLY_ALL * len(column) and known.count("0") < len(known) / 2 and "200" in known


def sizes_follow_files(files: np.ndarray, sizes: np.ndarray) -> bool:
    """Return whether a file that is named again mostly has its last size again, and more often than by chance.

    Both arguments are [row]. A cache trace passes this test, even if a quarter of its sizes change.

    >>> rows = np.arange(12)
    >>> sizes_follow_files(rows % 3, rows % 3), sizes_follow_files(rows % 3, rows % 4), sizes_follow_files(rows, rows)
    (True, False, False)
    """
    repeats, same, chance = _repeated_sizes(files, sizes)
    if not same or same / repeats - chance < (1 - chance) / 3:
        return False
    from scipy.special import bdtrc  # the upper tail of the binomial law; slow to import

    return bool(bdtrc(same - 1, repeats, chance) < _UNLIKELY)


def is_first_row_a_request(cells: Cells) -> bool | None:
    """Return whether the first row fits the later rows as a request `time, file, size`, or None if they do not tell.

    It does not fit if the later times are Unix times, or if its file is named again and only with other sizes.
    """
    times, files, sizes = (column[1:] for column in cells[:3])
    if _kind(times) == "unix":
        return False
    later_sizes = {size for file, size in zip(files, sizes, strict=True) if file == cells[1][0]}
    if later_sizes and sizes_follow_files(_codes(files), _codes(sizes)):
        return cells[2][0] in later_sizes
    return None


def trace_or_table_error(source: str, other: str = "file,count,size") -> InputError:
    """Return the error for three columns of numbers that could be either a cache trace or a table of counts."""
    return InputError(
        f"{source} could be a cache trace, with one request in each row, or a table of counts; set the library's "
        f"columns to 'time,file,size' for a trace, or to '{other}'"
    )


def _repeated_sizes(files: np.ndarray, sizes: np.ndarray) -> tuple[int, int, float]:
    """Return how many rows repeat a file, how many of those repeat its size, and the chance that two sizes agree."""
    order = np.argsort(files, kind="stable")
    again, same = (values[order][1:] == values[order][:-1] for values in (files, sizes))
    rows = np.unique(sizes, return_counts=True)[1]
    return (
        int(again.sum()),
        int((again & same).sum()),
        float((rows * (rows - 1)).sum() / max(len(again), 1) / len(files)),
    )


def _is_cache_trace(source: str, cells: Cells, kinds: list[str]) -> bool:
    """Return whether the rows are a cache trace, `time id size`, and not `id count size` or `user file count`.

    The first column may be sorted in all three. Raise InputError if the rows fit two of them equally.
    """
    times, (files, sizes) = cells[0], map(_codes, cells[1:3])
    is_dated = kinds[0] == "date"
    if not (is_dated or _is_sorted(times)) or _never_rises(cells[1]):
        return False
    repeats, same, chance = _repeated_sizes(files, sizes)
    could_list_files = len(set(times)) == len(times) and kinds[1] in _NUMBERS and not is_dated
    could_list_users = len(set(times)) <= 2 / 3 * len(times) and len(set(zip(times, files, strict=True))) == len(times)
    if len(kinds) > 3:
        return sizes_follow_files(files, sizes)
    if sizes_follow_files(files, sizes):
        if could_list_users and same < _NEARLY_ALL * repeats and kinds[0] != "unix":
            raise trace_or_table_error(source, "user,file,count")
        return True
    # Too few rows to tell, or all objects have one size.
    if could_list_files and same >= max(repeats / 2, len(times) / 5) and (chance == 1 or len(times) < 30):
        raise trace_or_table_error(source)
    return kinds[1] == "text" and len(set(times)) > 2 / 3 * len(times) and 0 < repeats <= 2 * same


def _warn_if_possibly_log(cells: Cells, log: str) -> list[str]:
    """Return a warning if a table that was read as `file count` could be a log of `time file`.

    Sorted ids beside unsorted counts look just like times beside ids.
    """
    counts = cells[1]
    if not _is_sorted(cells[0]) or len(set(counts)) == len(counts) or _never_rises(counts):
        return []
    return [
        ReadWarning(
            "The first column was read as files and the second as counts. If the first holds times, set the "
            f"library's columns to {log}."
        )
    ]


def _web_log_roles(source: str, cells: Cells, kinds: list[str], notes: list[str]) -> str | None:
    """Return the roles in a log whose last column is a status or a size, and must not be taken for a count."""
    if len(kinds) not in (3, 4) or kinds[-1] not in _NUMBERS:
        return None
    timed = [k for k in (0, 1) if kinds[k] in ("date", "unix") or all(map(is_clock, cells[k]))]
    is_status, file = are_statuses(cells[-1]), len(kinds) - 2
    if kinds[file] != "text" and not (is_status and timed and timed[0] < file):
        return None
    if len(kinds) == 3:
        roles = "time,file" if timed else "user,file"
    elif timed:
        roles = "time,user,file" if timed[0] == 0 else "user,time,file"
    elif is_status or set(cells[1]) <= set(HTTPMethod):
        roles = "user,-,file"
    else:
        return None
    if is_status and timed:
        return roles + ",-"
    if len(kinds) == 4 and sizes_follow_files(_codes(cells[file]), _codes(cells[-1])) and kinds[-1] != "rating":
        return roles + ",size"
    readings = f"'{roles},count' if it counts requests, to '{roles},size' if it is a size, or else to '{roles},-'"
    are_urls = all(re.match("/|https?://", cell) for cell in cells[file])
    if is_status or (len(kinds) == 4 and kinds[-1] != "rating" and are_urls):
        raise InputError(f"{source}: the last column may not count requests; set the library's columns to {readings}")
    if roles == "user,time,file":
        notes.append(
            ReadWarning(f"The last column was read as counts. To be sure, set the library's columns to {readings}.")
        )
    return None


def _never_rises(column: list[str]) -> bool:
    """Return whether a column's numbers never increase, as in a table that lists the most requested file first."""
    return bool((np.diff([rough_number(cell) for cell in column]) <= 0).all())


def _is_sorted(column: list[str]) -> bool:
    """Return whether nearly every number in a column is at least as large as the one before it."""
    values = np.array([rough_number(cell) for cell in column])
    return len(values) > 1 and bool((values[1:] >= values[:-1]).mean() >= _NEARLY_ALL)


def is_property(files: np.ndarray, values: np.ndarray) -> bool:
    """Return whether `values` [row] are an attribute of the files: they differ between files, but hardly within one.

    `files` [row] numbers them from 0, without gaps.

    >>> is_property(np.arange(12) % 6, np.arange(12) % 6 + 10), is_property(np.arange(12) % 6, np.arange(12))
    (True, False)
    """
    last = np.zeros(files.max() + 1, np.intp)
    last[files] = np.arange(len(files))
    earlier, latest = np.delete(values, last), values[last][np.delete(files, last)]
    if not len(earlier):
        return False
    distinct, rows = np.unique(earlier, return_counts=True)
    agree = (earlier == latest)[earlier != distinct[rows.argmax()]]  # the commonest value, often 1, agrees by chance
    return bool(len(agree) >= _ENOUGH_ROWS and agree.mean() >= _NEARLY_ALL)


def _codes(column: list[str]) -> np.ndarray:
    """Return an integer code for each cell, such that equal cells have equal codes."""
    return np.unique(np.array(column, object), return_inverse=True)[1]


def _rises(column: list[str], by_at_most: float | None = None) -> bool:
    """Return whether a column of more than five numbers is sorted, as times are.

    With `by_at_most`, the last number may exceed the first by at most that share of the first.
    """
    values = np.array([rough_number(cell) for cell in column])
    if len(values) <= _ENOUGH_ROWS or (by_at_most and values[-1] > values[0] * (1 + by_at_most)):
        return False
    return _is_sorted(column)


def _has_musicbrainz_ids(column: list[str]) -> bool:
    """Return whether a column's filled cells are all MusicBrainz ids (UUIDs), as in the Last.fm data sets."""
    return any(column) and all(re.fullmatch(_MUSICBRAINZ_ID, cell) for cell in column if cell)


def _kind(column: list[str]) -> str:
    """Classify a column as "date", "text", "unix" (Unix times), "rating" (numbers up to 10) or "number".

    Most cells decide, so that a single bad cell is refused later, with its line number.
    """
    if sum(map(is_date, column)) > len(column) / 2:
        return "date"
    values = np.array([rough_number(cell) for cell in column])
    values = values[~np.isnan(values)]
    if len(values) < len(column) / 2:
        return "text"
    if any(((values / scale > _UNIX_TIMES[0]) & (values / scale < _UNIX_TIMES[1])).mean() > 0.9 for scale in (1, 1e3)):
        return "unix"
    return "rating" if np.abs(values).max() <= _HIGHEST_RATING else "number"
