"""Read a request log, or a table of request counts, that is stored in a folder or an archive.

This module chooses which of the files there hold the requests. If the log is split over several files, such as one for
each day, it reads their rows as one table.
"""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath

import numpy as np
import pyarrow.compute as pc

from mobicache.base.errors import InputError
from mobicache.demand.layout import LibraryLayout, continued_layout, find_layout
from mobicache.demand.server_logs import as_server_log
from mobicache.tables.input_files import InputFile
from mobicache.tables.members import as_dataset, in_natural_order, is_document, list_members, select_members
from mobicache.tables.options import LibraryReadOptions
from mobicache.tables.rows import Rows, TypedRows, quote
from mobicache.tables.table import ReadWarning, Table, TypedTable, open_table
from mobicache.tables.text import to_numpy_mask

_USUAL_MEMBERS = (
    *("ratings.csv", "ratings.dat", "u.data"),  # MovieLens
    *("user_artists.dat", "usersha1-artmbid-artname-plays.tsv", "userid-timestamp-artid-artname-traid-traname.tsv"),
)


def choose_files(name: str, sources: list[InputFile], member: str | None) -> list[InputFile]:
    """Return the files of a folder or archive that hold the requests, or raise InputError if that is ambiguous.

    Several files are read as one log if `member` is a pattern, or if their names differ only by numbers.
    """
    chosen = select_members(name, sources, member)
    usual = [] if member else [source for source in chosen if PurePosixPath(source.member).name in _USUAL_MEMBERS]
    chosen = usual or [source for source in chosen if not is_document(source)] or chosen
    if not member:  # a workbook beside a text file is usually a copy of it, or describes it
        chosen = [source for source in chosen if source.sheet is None] or chosen
    series = {(re.sub(r"[\d._-]+", "", source.member), source.sheet) for source in chosen}
    if len(chosen) > 1 and "*" not in (member or "") and (usual or len(series) > 1):
        raise InputError(
            f"{name} must hold one library, but has {list_members(chosen)}; set the library's member "
            "to one of them, or to a pattern such as '*' if they are parts of one log"
        )
    chosen = [source for source in chosen if source.parts or source.begins(1)] or chosen[:1]
    if len(chosen) > 1 and all(source.is_parquet for source in chosen):
        return [as_dataset(name, "", chosen)]
    return in_natural_order(chosen)


class LogFiles:
    """Reads the files of one request log as a single table. All of them must have the same columns.

    `layout` says what each column holds, and `table` is the file from which that was detected. `table.notes` collects
    the notes about all the files. `name` is what messages call the log.
    """

    def __init__(self, name: str, sources: list[InputFile], options: LibraryReadOptions) -> None:
        stated, encoding = options.roles, options.encoding
        # Columns given by number count the cells of the text, and not the fields of a server's log.
        by_number = any(column.isdecimal() for column in stated.values())
        tables = [open_table(source, encoding, options.max_megabytes) for source in sources]
        tables = [t if by_number or isinstance(t, TypedTable) else as_server_log(t, encoding) or t for t in tables]
        tables = [table for table in tables if table.sample] or tables[:1]
        self.table = _table_for_detection(tables, stated)
        for table in tables:
            if table is not self.table:
                self.table.notes += table.notes
                table.notes = self.table.notes
        self.layout = find_layout(self.table, stated)
        self._parts = [(t, self.layout if t is self.table else self._continued(t)) for t in tables]
        self.is_split = len(tables) > 1 or len(sources[0].files) > 1
        self.name, self.member = (
            (name, list_members(sources)) if len(tables) > 1 else (tables[0].name, sources[0].member)
        )
        self.table.notes += _warn_of_identical_files([file for table in tables for file in table.source.files])

    def rows(self) -> Iterator[Rows]:
        """Yield the rows of data of all the files in blocks."""
        for table, layout in self._parts:
            for rows in table.rows(layout.after, named_width=self.layout.width):
                if len(rows := self._without_headers(rows)):
                    yield rows

    def _continued(self, table: Table) -> LibraryLayout:
        """Return the layout of a further file of the log, or raise InputError if its columns differ from the
        first's.
        """
        layout = continued_layout(table, self.layout)
        if layout.names and layout.names != self.layout.names:
            raise InputError(
                f"{table.name} has the columns {quote(', '.join(layout.names))}, but {self.table.name} has "
                f"{quote(', '.join(self.layout.names))}; set the library's member to the files of one log"
            )
        return layout

    def _without_headers(self, rows: Rows) -> Rows:
        """Return the rows without those that repeat the header, as files that were joined with `cat` do."""
        columns, names = self.layout.columns, self.layout.names
        if isinstance(rows, TypedRows) or len(names) < 2:
            return rows
        repeated = np.ones(len(rows), bool)
        for column in dict.fromkeys((columns["file"], *range(len(names)))):
            repeated &= to_numpy_mask(pc.equal(rows.column(column), names[column]))
            if not repeated.any():
                return rows
        self.table.notes.append("Rows that repeat the header were passed over.")
        return rows.where(~repeated)


def _table_for_detection(tables: list[Table], stated: Mapping[str, str]) -> Table:
    """Return the file from which to detect the columns: the first if it has a header, and else the largest."""
    if len(tables) == 1:
        return tables[0]
    largest, notes = max(tables, key=lambda table: table.source.path.stat().st_size), list(tables[0].notes)
    try:
        return tables[0] if find_layout(tables[0], stated).names else largest
    except InputError:
        return largest
    finally:
        tables[0].notes[:] = notes


def _warn_of_identical_files(files: list[InputFile]) -> list[str]:
    """Return a warning if two of the files have identical content, because their requests are counted twice."""
    sizes, seen = Counter(file.path.stat().st_size for file in files), dict[bytes, InputFile]()
    for file in files:
        if sizes[file.path.stat().st_size] > 1 and not file.is_parquet:
            with file.path.open("rb") as content:
                first = seen.setdefault(hashlib.file_digest(content, "sha256").digest(), file)
            if first is not file:
                return [ReadWarning(f"{first.member} and {file.member} hold the same rows, and both were counted.")]
    return []
