"""Read a user's own library: a table of counts and sizes, a log of requests, or rows of user, file and count."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.demand.column_parsers import RequestTimes, read_deadlines, split_sizes
from mobicache.demand.headerless_roles import is_property, sizes_follow_files, trace_or_table_error
from mobicache.demand.library import Floats, Library, RequestLog
from mobicache.demand.log_files import LogFiles, choose_files
from mobicache.tables.bad_rows import BadRows
from mobicache.tables.headers import name_and_unit
from mobicache.tables.ids import IdColumn, merge_id_columns, read_ids, warn_placeholder_users, warn_similar_names
from mobicache.tables.input_files import unpack_files
from mobicache.tables.numbers import NumberReader, rough_number
from mobicache.tables.options import LibraryReadOptions, reading_option_names
from mobicache.tables.rows import MEAN, TOTAL, Rows, quote
from mobicache.tables.table import ReadWarning
from mobicache.tables.text import full_match

_SUMMARY = re.compile(f"(?P<total>{TOTAL})|(?P<mean>{MEAN})|(?i:all)")
_ROUNDED = 0.01  # how far a total may be from the sum of rounded shares
_FIRST_DATE = 3e8  # Unix time of 1979; smaller times count from the start of a recording or of a day
_LARGEST = 1e200  # sums cannot overflow


class UnknownKeywordError(InputError, TypeError):
    """An error for a keyword that `read_library` does not take. Callers may catch it as either of its base classes."""


def read_library(path: str | os.PathLike[str], **options: Any) -> Library:
    """Read a library from a table with a row for each file, request, or user and file, or from a server's log.

    A size carries its unit ("12 MB"), or takes its column's ("size (MB)"), or is in bytes. A deadline does likewise ("2
    min", "deadline (min)"), or is in seconds. The result's `notes` say what was assumed.

    Args:
        path: A file, folder, archive or workbook.
        **options: `columns`, such as "user=who,file=song,count=3", names the columns that are not recognised. `member`
            picks a file of a folder or archive, or a sheet of a workbook; a pattern with * reads all matches as one
            log. bad_rows="skip" leaves out the rows that cannot be read. `encoding`, `decimal`, `day_first`,
            `day_start`, `time_unit` and `max_megabytes` are as for `read_trace`.
    """
    known = reading_option_names("library")
    for name in sorted(options.keys() - known):
        raise UnknownKeywordError(str(unknown_name_error("reading option", name, known)))
    settings = LibraryReadOptions.of(options)
    with unpack_files(path, settings.max_megabytes) as sources:
        files = LogFiles(str(path), choose_files(str(path), sources, settings.member), settings)
        library = _LibraryReader(files, settings).read(counts_stated="count" in settings.roles)
    return replace(library, notes=tuple(dict.fromkeys(files.table.notes)))


class _LibraryReader:
    """Parses all rows of a library's files, whose layout is known, and builds the Library."""

    def __init__(self, files: LogFiles, options: LibraryReadOptions) -> None:
        table, layout = files.table, files.layout
        self._files, self._table, self._layout, self._columns = files, table, layout, dict(layout.columns)
        self._bad = BadRows(options.bad_rows == "skip", finds_totals=True)
        self._numbers = NumberReader(options.decimal, table.separator, table.notes)
        time = self._columns.get("time")
        # In a name such as "event day", the last word is no unit.
        unit = name_and_unit(layout.names[time])[1] if time is not None and layout.names else None
        self._times = (
            None
            if time is None
            else RequestTimes(table, time, self._rows, options, layout.day, None if unit == "d" else unit)
        )

    def read(self, *, counts_stated: bool) -> Library:
        """Read all rows and return the library. `counts_stated` is whether the user said which column counts
        requests.
        """
        blocks: dict[str, list[Any]] = {role: [] for role in self._columns if role != "time"}
        for rows, parsed in self._bad.parsed(self._files.rows(), self._values):
            for role, values in parsed.items():
                blocks[role].append(values)
            if self._times:
                self._times.add(rows)
        if self._bad.count:
            self._table.notes.append(ReadWarning(self._bad.summary()))
        if not blocks["file"]:
            raise InputError(f"{self._files.name} lists no files")
        files = merge_id_columns(blocks.pop("file"), self._files.name)
        users = (
            merge_id_columns(blocks.pop("user"), self._files.name).as_users(self._table.notes)
            if "user" in blocks
            else None
        )
        counts, sizes, deadlines = (
            np.concatenate(blocks.pop(role)) if role in blocks else None for role in ("count", "size", "deadline")
        )
        if counts is not None and not counts.any():
            raise InputError(f"{self._files.name}: no file has any requests")
        if counts is not None:
            self._check_summaries(files, counts)
        if counts is not None and users is None and not (self._times and files.repeats):
            self._require_table(files, counts, sizes)
            names = self._unique_names(files)
            by_row = IdColumn(names, np.arange(len(names)))
            return self._table_of(names, counts, sizes, self._file_deadlines(by_row, deadlines))
        if counts is None and not (files.repeats or counts_stated or (users and self._times)):
            raise InputError(
                f"{self._files.name} lists each file once and has no column of counts; set the library's columns to "
                "name one, such as 'count=2', or to 'count=-' if each row is one request"
            )
        if counts is not None and not counts_stated and is_property(files.codes, counts):
            raise InputError(
                f"{self._files.name}: {self._layout.label(self._columns['count'])} is the same in all rows of a file, "
                "like a total that was joined to the log; set the library's columns to 'count=-' if each row is one "
                f"request, or to 'count={self._columns['count'] + 1}'"
            )
        files = files.sorted()
        return self._log_of(files, users and users.sorted(), counts, sizes, self._file_deadlines(files, deadlines))

    def _rows(self) -> Iterator[Rows]:
        """Read the files again, and yield the blocks of rows that can be parsed."""
        return (rows for rows, _ in BadRows(self._bad.skip).parsed(self._files.rows(), self._values))

    def _values(self, rows: Rows) -> dict[str, Any]:
        """Parse a block of rows, and return an array for each role other than the time."""
        width = self._layout.width
        # A spreadsheet drops the empty cells at a row's end, which matters only where a column that is read was there.
        needed = max(column for role, column in self._columns.items() if role != "deadline") + 1
        rows.require_width(needed if self._layout.names else width, width, f"{width} cells")
        columns, labels = self._columns, {"file": "the name", "user": "the user"}
        values = {
            role: read_ids(rows, columns[role], label, of_users=role == "user")
            for role, label in labels.items()
            if role in columns
        }
        counts = [rows.column(columns["count"])] if "count" in columns else []
        if "size" in columns:
            cells = rows.column(columns["size"])
            if not counts and pa.types.is_string(cells.type):  # web servers write a dash where they sent nothing
                cells = pc.if_else(full_match(cells, "-"), "0", cells)
            amounts, units = split_sizes(rows, cells, self._layout.size_unit)
            self._numbers.detect_decimal_mark(rows, [*counts, amounts])
            sizes = values["size"] = self._numbers.read(rows, amounts, "the size").clip(None, _LARGEST) * units
            # A log may record a request that was answered without sending anything.
            valid = sizes >= 0 if "count" not in columns else sizes > 0
            rows.require(valid, lambda row: f"the size must be above 0, got {sizes[row]:g}")
        if counts:
            count = values["count"] = self._numbers.read(rows, counts[0], "the request count").clip(None, _LARGEST)
            rows.require(count >= 0, lambda row: f"the request count must be 0 or more, got {count[row]:g}")
        if "deadline" in columns:
            cells = rows.column(columns["deadline"])
            values["deadline"] = read_deadlines(rows, cells, self._layout.deadline_unit, self._numbers)
        return values

    def _file_deadlines(self, files: IdColumn, deadlines: Floats | None) -> Floats | None:
        """Return each file's deadline from the `deadlines` [row], in which NaN stands for an empty cell.

        The result is None if the column is empty, or if it gives the requests for one file different deadlines.
        """
        if deadlines is None or np.isnan(deadlines).all():
            self._columns.pop("deadline", None)
            return None
        longest = np.full(len(files.names), np.nan)
        np.fmax.at(longest, files.codes, deadlines)
        if (differs := deadlines < longest[files.codes]).any():
            name, label = (
                quote(files.names[files.codes[differs.argmax()]]),
                self._layout.label(self._columns["deadline"]),
            )
            del self._columns["deadline"]
            warning = f"{label} was not used: a file has one deadline, but the rows of {name} give several."
            self._table.notes.append(ReadWarning(warning))
            return None
        if (is_missing := np.isnan(longest[files.codes])).any():
            row = int(is_missing.argmax())
            raise InputError(
                f"{self._files.name}, {self._place(row)}: the deadline of {quote(files.names[files.codes[row]])} is "
                "empty; give every file one, or set the library's columns to 'deadline=-' to leave the column out"
            )
        return longest

    def _unique_names(self, files: IdColumn) -> list[str]:
        """Return the files' names for a table that must list each file once.

        If titles repeat, a column of unique ids is used instead. Raise InputError if there is none.
        """
        if not files.repeats:
            return files.names
        for column in self._layout.spare_files:
            ids = merge_id_columns([read_ids(rows, column, "the id") for rows in self._rows()], self._files.name)
            if not ids.repeats:
                self._columns["file"] = column
                return ids.names
        again = int((files.codes != np.arange(len(files.codes))).argmax())
        first = int(files.codes[again])
        hint = "" if self._layout.names else "; if this is a log, set the library's columns, such as 'user,file'"
        raise InputError(
            f"{self._files.name}, {self._place(again)}: {quote(files.names[first])} is already listed in "
            f"{self._place(first)}{hint}"
        )

    def _place(self, row: int) -> str:
        """Return where the good row with this index is, such as "line 7", for a message."""
        for rows in self._rows():
            if row < len(rows):
                break
            row -= len(rows)
        return f"{rows.counted_in} {rows.lines[row]}" + f" of {rows.source}" * self._files.is_split

    def _check_summaries(self, files: IdColumn, counts: Floats) -> None:
        """Raise InputError if a "file" is really the total or the mean of the other rows, and warn if it may be."""
        summaries = {code: match for code, name in enumerate(files.names) if (match := _SUMMARY.fullmatch(name))}
        if not summaries or len(summaries) == len(files.names):
            return
        requests = np.bincount(files.codes, counts)
        others = np.delete(requests, list(summaries))
        for code, match in summaries.items():
            what, value = ("mean", others.mean()) if match["mean"] else ("sum", others.sum())
            where = f"{self._place(int((files.codes == code).argmax()))}: {quote(match[0])}"
            if np.isclose(requests[code], value, rtol=_ROUNDED if match["total"] else 1e-9, atol=0):
                raise InputError(f"{self._files.name}, {where} is the {what} of the others; remove that row")
            if match["total"] and requests[code] > others.max():
                self._table.notes.append(
                    ReadWarning(f"In {where} counts as a file; if it is a total, remove that row.")
                )

    def _require_table(self, files: IdColumn, counts: Floats, sizes: Floats | None) -> None:
        """Raise InputError if a headerless table that was read as counts looks like a cache trace over all its rows.

        The sample alone may not show this, because the first rows of a cache trace may repeat no object.
        """
        could_be_trace = self._layout.is_guessed and sizes is not None and (np.diff(counts) > 0).any()
        if could_be_trace and sizes_follow_files(counts, sizes):  # type: ignore[arg-type]
            times = np.array(list(map(rough_number, files.names)))[files.codes]
            if (np.diff(times) >= 0).mean() > 0.9:
                raise trace_or_table_error(self._files.name)

    def _table_of(self, names: list[str], counts: Floats, sizes: Floats | None, deadlines: Floats | None) -> Library:
        """Build the library from a table that has one row for each file."""
        self._columns.pop("time", None)
        self._describe(f"a table of {len(names):,} files")
        return Library(names, counts, sizes, deadlines=deadlines)

    def _log_of(
        self,
        files: IdColumn,
        users: IdColumn | None,
        counts: Floats | None,
        sizes: Floats | None,
        deadlines: Floats | None,
    ) -> Library:
        """Build the library from a request log by summing each file's requests. The most requested file comes first."""
        requests = np.bincount(files.codes, counts, len(files.names)).astype(np.float64)
        self._table.notes += warn_similar_names(files.names, "files")
        if users:
            self._table.notes += warn_similar_names(users.names, "users") + warn_placeholder_users(users.names)
        largest = None
        if sizes is not None and not sizes.any():
            del self._columns["size"]
        elif sizes is not None:
            np.maximum.at(largest := np.ones(len(requests)), files.codes, sizes)
            self._table.notes.append("A file's size is the largest in its rows.")
        log = RequestLog(files.codes, users and users.names, users and users.codes, counts)  # type: ignore[arg-type]
        if self._times:
            log = replace(log, time=self._times.seconds(), no_time=f"they cannot be read: {self._times.fault}")
        if self._files.is_split:
            log = self._in_time_order(log)
        by_whom = f" by {len(users.names):,} users" if users else ""
        each = ", one in each row," if counts is None else ""
        self._describe(f"{requests.sum():,.15g} requests{each}{by_whom} for {len(requests):,} files")
        return Library(files.names, requests, largest, log, deadlines=deadlines).select(
            np.argsort(-requests, kind="stable")
        )

    def _in_time_order(self, log: RequestLog) -> RequestLog:
        """Return a log from several files with its rows sorted by time.

        Rotated logs and partitions are not named in order of time.
        """
        if log.time is None or (np.diff(log.time) >= 0).all():
            return log
        if log.time.max() < _FIRST_DATE:
            warning = "The files' times have no dates, and were merged as if all files count from the same moment."
            self._table.notes.append(ReadWarning(warning))
        order = np.argsort(log.time, kind="stable")
        columns = {name: getattr(log, name) for name in ("file", "user", "count", "time")}
        return replace(log, **{name: cells[order] for name, cells in columns.items() if cells is not None})

    def _describe(self, what: str) -> None:
        """Add notes that say how the table was read and which columns were not used."""
        layout, member = self._layout, self._files.member
        roles = ", ".join(
            f"{role} = {layout.label(k)}" for role, k in sorted(self._columns.items(), key=lambda c: c[1])
        )
        self._table.notes.append(f"Read {member} as {what}: {roles}.")
        if unused := [quote(name) for k, name in enumerate(layout.names) if name and k not in self._columns.values()]:
            self._table.notes.append(f"Columns of {member} not used: {', '.join(unused[:10])}.")
