"""Detect from a library table's first rows which column has which role, and where its rows of data begin."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from mobicache.base.errors import InputError
from mobicache.demand.column_parsers import bytes_per_unit, seconds_per_unit, split_deadline_name
from mobicache.demand.column_roles import (
    cache_trace_columns,
    file_columns,
    name_and_size_unit,
    named_roles,
)
from mobicache.demand.headerless_roles import Cells, are_statuses, is_first_row_a_request, roles_by_content
from mobicache.tables.dates import is_clock, is_date
from mobicache.tables.headers import find_stated_header, last_header_line, stated_positions
from mobicache.tables.numbers import is_number, rough_number
from mobicache.tables.options import NO_COLUMN
from mobicache.tables.rows import WHITESPACE, quote
from mobicache.tables.table import ReadWarning, SampleRow, Table, TypedTable, is_value

_NO_COUNTS = ".*id|stars|score|overall|status|(status|response)?code|duration|latency|age|year|month|hour|date.+"
_NO_READ = r"(?i)post|put|patch|delete|head|options|connect|set|write"
_UNIT_CELL = r"|-|\([a-z-]+\)|\[[a-z-]+\]"
_PANDAS_UNNAMED = 0  # the name that a Series without one is saved under
_ROW_NUMBERS = "|index|unnamed0|id|indexlevel0|rank"


@dataclass(frozen=True)
class LibraryLayout:
    """The structure of a library table: `columns` maps each role to its position, and the data begin after line
    `after`.

    `names` is empty if the table has no header.
    """

    columns: Mapping[str, int]
    width: int
    after: int
    names: tuple[str, ...] = ()
    size_unit: float | None = None
    spare_files: tuple[int, ...] = ()  # columns that could name the files if the first choice repeats itself
    day: int | None = None  # a column of dates, where the times are times of day
    deadline_unit: float = 1.0  # the seconds in a deadline that is written without a unit
    is_guessed: bool = False  # the roles were told from the content alone

    def label(self, column: int) -> str:
        """Return a column's quoted name for a message, or "column N" if it has no name."""
        return quote(self.names[column]) if self.names and self.names[column] else f"column {column + 1}"


def find_layout(table: Table, stated: Mapping[str, str]) -> LibraryLayout:
    """Return the layout of a library table, from the columns that the user `stated`, its header or its content."""
    if not table.sample:
        raise InputError(f"{table.name} is empty")
    stated = stated or cache_trace_columns(table.sample[0].cells)
    header = _find_header(table, stated)
    layout = _layout_from_header(table, header, stated) if header else _headerless_layout(table, stated)
    if len(set(layout.columns.values())) < len(layout.columns):
        raise InputError(f"{table.name}: columns must give a different column to each role, got {dict(stated)}")
    return layout


def continued_layout(table: Table, first: LibraryLayout) -> LibraryLayout:
    """Return where the rows begin in a further file of the same log. It may repeat the header, or have none."""
    stated = {role: str(column + 1) for role, column in first.columns.items()}
    header = table.find_header(lambda names: tuple(names) == first.names or _known_names(names) >= 2)
    if header and tuple(header.cells) != first.names:
        return replace(first, names=tuple(header.cells))
    if header:
        return _layout_from_header(table, header, {"count": NO_COLUMN, "deadline": NO_COLUMN} | stated)
    if table.width != first.width:
        raise InputError(
            f"{table.name} has {table.width} columns, but the library's other files have {first.width}; set the "
            "library's member to the files of one log"
        )
    return _headerless_layout(table, stated)


def _find_header(table: Table, stated: Mapping[str, str]) -> SampleRow | None:
    """Return the row that holds a library table's column names, or None if it has none."""
    if wanted := [column for column in stated.values() if column != NO_COLUMN and not column.isdecimal()]:
        # Failing that, `stated_positions` reports which name the likeliest header lacks.
        widest = next((row for row in table.sample if len(row.cells) >= table.width), table.sample[0])
        return find_stated_header(table, wanted) or widest
    if header := table.find_header(lambda names: _known_names(names) >= 2):
        return header
    if isinstance(table, TypedTable):
        return table.sample[0]
    first, *others = _body(table)
    # pandas saves groupby().size() under the name 0, and counts no group as 0.
    unnamed = rough_number(first.cells[-1]) == _PANDAS_UNNAMED and all(
        rough_number(row.cells[-1]) >= 1 for row in others
    )
    if others and unnamed and (len(first.cells) == 2 or not any(map(is_value, first.cells[:-1]))):
        return first
    # Years or other numbers can head columns too, beside a known name that stands above ids.
    above_ids = bool(others) and not is_value(first.cells[0]) and all(is_number(row.cells[0]) for row in others)
    is_known = (above_ids or not any(map(is_value, first.cells))) and _known_names(first.cells)
    if is_known or named_roles(first.cells) == {"count": 1}:
        return first
    above = [row for row in table.sample if row.line < first.line and len(row.cells) == table.width]
    return above[-1] if above else None


def _known_names(names: list[str]) -> int:
    """Return how many of a library's roles can be filled from these column names."""
    roles = named_roles(names)
    return len(roles) + bool(file_columns(names, roles.values(), in_log=False))


def _body(table: Table) -> list[SampleRow]:
    """Return the sampled rows without the titles and column names above the data.

    In a table that holds only text, column names cannot be told from data, and are kept.
    """
    valued = any(is_value(cell) for row in table.sample[-2:] for cell in row.cells)
    for index, (_, cells) in enumerate(table.sample):
        fits = len(cells) == table.width and (not valued or any(map(is_value, cells)))
        lacks_last = len(cells) == table.width - 1 > 2 and any(map(is_value, cells))
        if fits or lacks_last or (len(cells) > 1 and is_number(cells[1])):  # a row that lacks a cell is no title
            return table.sample[index:]
    return table.sample


def _layout_from_header(table: Table, header: SampleRow, stated: Mapping[str, str]) -> LibraryLayout:
    """Return the layout of a library table that has a header. The user's choices override those made from names."""
    table.skip_titles(header.line)
    names, given = header.cells, _positions(table, stated, header.cells)
    columns = {role: k for role, k in named_roles(names, given.values()).items() if role not in stated} | given
    after = last_header_line(header.line, names)
    below = [row for row in table.sample if row.line > after]
    units: list[str] = []
    if below and _lists_units(below[0].cells, columns):
        after, units = below.pop(0)
        table.notes.append(f"Line {after} of {table.source.member} was taken for a row of units.")
    cells = _by_column(table.sample_below(0) if isinstance(table, TypedTable) else below, len(names))
    if "count" not in columns and "count" not in stated and "time" not in columns:
        columns = _with_unnamed_count(names, cells, columns, stated)
    files = file_columns(names, columns.values(), in_log="user" in columns or "count" not in columns)
    free = [index for index in range(len(names)) if index not in columns.values()]
    if "file" not in columns:
        files = files or (free if "count" in columns else [])[: len(free) == 1]
        if not files and "time" in columns:  # an id that repeats numbers no rows, as in a cache trace's `time id size`
            ids = [k for k, name in enumerate(names) if name.casefold() == "id" and len(set(cells[k])) < len(cells[k])]
            files = ids if len(columns) + 1 == len(names) and "size" in columns else []
        if not files:
            raise _no_columns_error(table, names)
        columns["file"] = files.pop(_choose_file_column(names, cells, files))
    layout = LibraryLayout(columns, len(names), after, tuple(names), day=_day_column(cells, columns))
    if "count" not in columns:
        table.notes += _warn_of_rows_without_a_file(layout, cells)
    if "count" not in columns and "count" not in stated and not {"user", "file"} <= stated.keys():
        _require_log(table, layout, cells)
    if "file" not in stated and "user" not in columns and "count" in columns:
        spare = [
            k
            for k in files
            if all(cells[k])
            and (re.fullmatch(".+id|url|path", name_and_size_unit(names[k])[0]) or not _numbered(cells[k]))
        ]
        layout = replace(layout, spare_files=tuple(spare))
    if (deadline := columns.get("deadline")) is not None:
        layout = replace(layout, deadline_unit=_deadline_unit(table, names[deadline], _unit_at(units, deadline)))
    if (size := columns.get("size")) is None:
        return layout
    return replace(layout, size_unit=bytes_per_unit(_unit_at(units, size)) or name_and_size_unit(names[size])[1])


def _day_column(cells: Cells, columns: Mapping[str, int]) -> int | None:
    """Return the position of the column of dates that goes with a column of times of day, or None.

    Without the dates, all requests would fall on one day.
    """
    if "time" not in columns or not all(map(is_clock, cells[columns["time"]][:5])):
        return None
    dated = (k for k, column in enumerate(cells) if column and all(is_date(c) and ":" not in c for c in column[:5]))
    return next((k for k in dated if k not in columns.values()), None)


def _warn_of_rows_without_a_file(layout: LibraryLayout, cells: Cells) -> Iterator[str]:
    """Yield a warning if an unused column of HTTP methods or statuses shows that some rows fetched no file."""
    for index in set(range(layout.width)) - set(layout.columns.values()):
        values = set(cells[index])
        others = [cell for cell in values if re.fullmatch(_NO_READ, cell)] if values & {"GET", "get", "Read"} else []
        others += [cell for cell in values if cell >= "400"] if "200" in values and are_statuses(cells[index]) else []
        if others:
            yield ReadWarning(
                f"Every row counts as a request, also where {layout.label(index)} is {quote(min(others))}."
            )


def _choose_file_column(names: list[str], cells: Cells, files: list[int]) -> int:
    """Return the index in `files` of the column that will identify the files.

    That is the first candidate, unless it is an id that is often empty and has a matching name, such as an artist's.
    """
    ids, plain = cells[files[0]], [name_and_size_unit(names[column])[0] for column in files]
    name = re.sub("(mb)?id$", "name", plain[0])
    return plain.index(name) if name in plain and ids.count("") > len(ids) / 100 else 0


def _with_unnamed_count(
    names: list[str], cells: Cells, columns: dict[str, int], stated: Mapping[str, str]
) -> dict[str, int]:
    """Return `columns` with the last column as the count if pandas seems to have saved group sizes there.

    pandas saves `groupby().size()` under the name 0, or under "size" with `as_index=False`.
    """
    last = len(names) - 1
    if last and rough_number(names[last]) == _PANDAS_UNNAMED and last not in columns.values():
        return columns | {"count": last}
    if names[last] != "size" or "size" in stated or not all(map(str.isdecimal, cells[last])):
        return columns
    for file in file_columns(names, columns.values(), in_log=True)[:1]:
        varies = len(set(zip(cells[file], cells[last], strict=True))) > len(set(cells[file]))
        by_id = name_and_size_unit(names[file])[0].endswith("id") and len(set(cells[file])) == len(cells[file])
        keys = list(zip(cells[columns.get("user", file)], cells[file], strict=True))
        if len(set(keys)) == len(keys) and (varies or by_id):
            return {role: index for role, index in columns.items() if role != "size"} | {"count": last}
    return columns


def _require_log(table: Table, layout: LibraryLayout, cells: Cells) -> None:
    """Raise InputError unless the table clearly has one request in each row.

    Evidence is needed because a column of counts may have a name that is not recognised.
    """
    roles = layout.columns.keys()
    if counting := _mislabelled_counts(layout, cells):
        file, count = counting
        raise InputError(
            f"{table.name}: {layout.label(count)} looks like counts that pandas saved; set the library's columns to "
            f"'file={file + 1},count={count + 1}' if it is, or to 'count=-' if each row is one request"
        )
    if {"user", "time"} <= roles:
        return
    harmless = (
        _ROW_NUMBERS + (f"|{_NO_COUNTS}" if roles & {"user", "time"} else "") + ("|.*ratings?" * ("user" in roles))
    )
    for index, name in enumerate(layout.names):
        if index in layout.columns.values() or re.fullmatch(harmless, name_and_size_unit(name)[0]):
            continue
        if cells[index] and sum(map(is_number, cells[index])) > len(cells[index]) / 2:
            raise InputError(
                f"{table.name}: cannot tell whether {layout.label(index)} counts requests; set the library's columns "
                f"to 'count={index + 1}' if it does, or to 'count=-' if each row is one request"
            )
        if not roles & {"user", "time"}:
            raise InputError(
                f"{table.name} has no column of counts, users or times; if each row is one request, set the "
                f"library's columns to 'file={layout.columns['file'] + 1},count=-'"
            )


def _mislabelled_counts(layout: LibraryLayout, cells: Cells) -> tuple[int, int] | None:
    """Return the positions of the file and count columns if pandas saved counts under another column's name, or None.

    `groupby().count()` does that, and so does `value_counts()` before pandas 2.
    """
    file, user, time = (layout.columns.get(role, -1) for role in ("file", "user", "time"))
    if len(cells[file]) < 3:
        return None
    if min(user, time) >= 0 and cells[user] == cells[time] and len(set(cells[file])) == len(cells[file]):
        return file, user  # groupby().count()
    if (layout.width, file) == (2, 1) and layout.names[0] in ("", "index") and all(map(str.isdecimal, cells[1])):
        values = list(map(int, cells[1]))
        if values == sorted(values, reverse=True) and not _numbered(cells[0]):
            return 0, 1  # value_counts(), before pandas 2
    return None


def _lists_units(cells: list[str], columns: Mapping[str, int]) -> bool:
    """Return whether the row below a header lists the columns' units and not data."""
    if any(map(is_number, cells)):
        return False
    parsers = {"size": bytes_per_unit, "deadline": seconds_per_unit}
    has_unit = any(parse(_unit_at(cells, columns[role])) for role, parse in parsers.items() if role in columns)
    return has_unit or all(re.fullmatch(_UNIT_CELL, cell) for cell in cells)


def _unit_at(cells: list[str], column: int) -> str:
    """Return the cell of a row of units at a column, without brackets, or "" if the row is too short."""
    return "".join(cells[column:][:1]).strip("()[] ")


def _deadline_unit(table: Table, name: str, listed: str) -> float:
    """Return the seconds in the unit of a column of deadlines: the one `listed` below its name, or the one in it."""
    unit = listed.strip("-") or split_deadline_name(name)[1] or "s"
    if (seconds := seconds_per_unit(unit)) is None:
        raise InputError(
            f"{table.name}: the column {quote(name)} has the unit {quote(unit)}, but deadlines take ms, s, min, h or "
            "d; rename it, or set the library's columns to 'deadline=-' to leave it out"
        )
    return seconds


def _headerless_layout(table: Table, stated: Mapping[str, str]) -> LibraryLayout:
    """Return the layout of a library table that has no header, from the user's choices or else from its content."""
    body, width = _body(table), table.width
    if _begins_with_numbered_names(table, body):
        body = body[1:]
    cells = _by_column(body, width)
    if stated:
        columns = _positions(table, stated, [""] * width)
        if "file" not in columns:
            raise InputError(f"{table.name} has no header, so the library's columns must say which is the file")
    else:
        roles = roles_by_content(table.name, cells, table.notes)
        if not roles:
            raise _no_columns_error(table, table.sample[0].cells)
        columns = {role: index for index, role in enumerate(roles.split(",")) if role != NO_COLUMN}
    after = table.skip_titles(body[0].line)
    layout = LibraryLayout(columns, width, after, day=_day_column(cells, columns), is_guessed=not stated)
    if "count" not in columns:
        table.notes += _warn_of_rows_without_a_file(layout, cells)
    return layout


def _begins_with_numbered_names(table: Table, body: list[SampleRow]) -> bool:
    """Return whether the first row is the header "0, 1, 2" that pandas writes for columns without names.

    A cache trace may begin with the same numbers: at time 0, object 1 of size 2 is requested. Where the later rows do
    not settle this, the separator decides, since pandas writes commas, and a warning is added to the table's notes.
    """
    width = table.width
    if len(body) < 2 or body[0].cells != list(map(str, range(width))):
        return False
    if width <= 2:
        return body[1].cells[0] != "1"
    if not all(map(is_number, body[1].cells)):
        return True
    if (is_request := is_first_row_a_request(_by_column(body, width))) is not None:
        return not is_request
    is_header = table.separator != WHITESPACE
    if not is_header:
        warning = "was read as data; if it holds column names, remove it"
    elif body[1].cells[0] in ("0", "1"):
        warning = "was taken for pandas's column names; if it is data, put a header above it"
    else:
        return True
    table.notes.append(ReadWarning(f"Line {body[0].line} {warning}."))
    return is_header


def _positions(table: Table, stated: Mapping[str, str], names: list[str]) -> dict[str, int]:
    """Return the position of each column that the user gave. Any role but the file's may be "-", for none."""
    given = {role: column for role, column in stated.items() if column != NO_COLUMN or role == "file"}
    return stated_positions(table, names, given)


def _no_columns_error(table: Table, cells: list[str]) -> InputError:
    """Return the error for a library table whose columns cannot be identified."""
    return InputError(
        f"{table.name}: cannot find the columns in {quote(', '.join(cells))}; name them 'name', 'requests' and, if "
        "there are sizes, 'size', or set the library's columns, such as 'user=1,file=2,count=3'"
    )


def _by_column(rows: list[SampleRow], width: int) -> Cells:
    """Transpose sampled rows into `width` columns, and pad short rows with empty cells."""
    return [[row.cells[index] if index < len(row.cells) else "" for row in rows] for index in range(width)]


def _numbered(column: list[str]) -> bool:
    """Return whether a column only numbers the rows from 0 or 1. As the files' ids, it would hide duplicate files."""
    return any(column == [str(first + row) for row in range(len(column))] for first in (0, 1))
