"""Open a text or Parquet file as a table, which offers a sample of its first rows and then all its rows in blocks."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mobicache.base.arrow_files import open_for_arrow
from mobicache.base.errors import InputError
from mobicache.tables.dates import is_date
from mobicache.tables.input_files import InputFile, too_large_error
from mobicache.tables.members import partition_values
from mobicache.tables.numbers import is_number
from mobicache.tables.options import MAX_MEGABYTES
from mobicache.tables.rows import SPREADSHEET_ERROR, WHITESPACE, Rows, TypedRows, quote, split_rows
from mobicache.tables.side_notes import dividing_column, padded_width, without_side_notes
from mobicache.tables.text import TextBlock, full_match, read_blocks

SAMPLE_ROWS = 1000
_SAMPLE_CHARACTERS = 2**17
_MAX_TITLE_ROWS = 30
_SEPARATORS = "\t;,|"
_COMMENT_MARKS = ("#", "%", "//", "```")
_COMMENT = r"\s*(?:#|%|//|```)"
_SPACED_NUMBERS = r"[-+\d.]+(?: +[-+\d.]+)+"
_SPACED_THOUSANDS = r"\d{1,3}(?: \d{3})+(?:\.\d+)?"


class SampleRow(NamedTuple):
    """The line number and the cells of one of a table's first rows, without the empty cells at its end."""

    line: int
    cells: list[str]


class ReadWarning(str):
    """A note about how a file was read, which is shown as a warning because the reading may be wrong."""

    __slots__ = ()


def open_table(source: InputFile, encoding: str | None = None, max_megabytes: float = MAX_MEGABYTES) -> "Table":
    """Return a ParquetTable or a text Table for a file, according to its content."""
    return ParquetTable(source, max_megabytes) if source.is_parquet else Table(source, encoding)


def is_value(cell: str) -> bool:
    """Return whether a cell holds a number or a date, as opposed to a word."""
    return is_number(cell) or is_date(cell)


class Table:
    """A delimited text file, whose encoding, separator and first row of data are detected from its content.

    `notes` collects sentences about whatever was assumed or skipped while it was read.
    """

    def __init__(self, source: InputFile, encoding: str | None = None) -> None:
        self.source, self.name, self._encoding = source, source.name, encoding
        self.notes: list[str] = []
        self._sample_rows = SAMPLE_ROWS

    def sample_briefly(self) -> None:
        """Reduce the number of rows that are sampled, for a file whose layout is known already.

        In a folder of thousands of files, sampling costs more than reading.
        """
        self._sample_rows = 2 * _MAX_TITLE_ROWS

    def blocks(self) -> Iterator[TextBlock]:
        """Yield the file's decoded lines in blocks."""
        return read_blocks(self.source, self._encoding, self.notes)

    @cached_property
    def comments(self) -> list[tuple[int, str]]:
        """Return the line number and the text of each comment above the first row."""
        first = self.sample[0].line if self.sample else np.inf
        return [(line, text) for line, text in self.head if line < first and re.match(_COMMENT, text)]

    @cached_property
    def head(self) -> list[tuple[int, str]]:
        """Return the line number and the text of the file's first lines that are not blank."""
        head: list[tuple[int, str]] = []
        for block in read_blocks(self.source, self._encoding, [], _SAMPLE_CHARACTERS):
            filled = block.where(~full_match(block.lines, r"\s*"))
            wanted = filled.where(np.cumsum(~_is_comment(filled)) <= self._sample_rows)
            head = [*head[:_MAX_TITLE_ROWS], *zip(wanted.numbers.tolist(), wanted.lines.to_pylist(), strict=True)]
            if not _is_comment(wanted).all():
                break
        return head

    @cached_property
    def separator(self) -> str:
        """Return the column separator: the one that the file declares, or that gives most rows the same width."""
        if self.source.sheet is not None:
            return ","
        if self.head and (declared := re.fullmatch(r'(?i)"?sep=([^\w"])"?\s*', self.head[0][1])):
            return declared[1]
        block = self._sample_block
        colons = {text.count("::") if re.match(r"[0-9]+::", text) else 0 for text in block.lines[1:].to_pylist()}
        if len(colons) == 1 and min(colons) >= 2:  # MovieLens
            return "::"
        tried = {mark: split_rows(self.name, block, mark, strict=False) for mark in _SEPARATORS if mark in block.text}
        if not tried:
            return WHITESPACE
        spaced = split_rows(self.name, block, WHITESPACE, strict=False)
        scores = {mark: _regularity(rows) for mark, rows in tried.items()}
        best = max(scores, key=scores.__getitem__)
        words = spaced.cells.flatten()
        punctuated = full_match(words, r".*[,;|].*") & ~full_match(words, r"[-+]?[\d.]+,\d+")
        if punctuated.sum() >= len(spaced) / 2 and scores[best]:
            return best
        cells = tried[best].cells.flatten()
        run_together = (full_match(cells, _SPACED_NUMBERS) & ~full_match(cells, _SPACED_THOUSANDS)).any()
        run_together |= best == "," and not punctuated.any()  # every comma could be a decimal one
        spaces_score = _regularity(spaced)
        use_spaces = not scores[best] or spaces_score > scores[best] or (run_together and spaces_score == scores[best])
        return WHITESPACE if use_spaces else best

    @cached_property
    def sample(self) -> list[SampleRow]:
        """Return the table's first rows, without comments and without the remarks typed beside the table."""
        rows = self._split_sample
        if self._dividing_column:
            rows, _ = without_side_notes(rows, self._dividing_column)
        listed = zip(rows.lines.tolist(), rows.cells.to_pylist(), rows.widths.tolist(), strict=True)
        return [SampleRow(line, cells[:width]) for line, cells, width in listed]

    @property
    def sample_is_whole(self) -> bool:
        """Return whether the sample holds every row of the file."""
        return len(self.sample) < self._sample_rows and self.source.path.stat().st_size < _SAMPLE_CHARACTERS

    @cached_property
    def width(self) -> int:
        """Return the most common number of cells among the sampled rows that hold a number or a date."""
        valued = [row for row in self.sample if any(map(is_value, row.cells))] or self.sample
        return Counter(len(row.cells) for row in reversed(valued)).most_common(1)[0][0] if valued else 0

    @cached_property
    def body(self) -> list[SampleRow]:
        """Return the sampled rows from the first row of data on, without titles, export details and column names."""
        usual = sum(map(is_value, next((r.cells for r in reversed(self.sample) if len(r.cells) == self.width), [])))
        for index, row in enumerate(self.sample[:_MAX_TITLE_ROWS]):
            values = sum(map(is_value, row.cells))
            is_title = values == 0 or values <= usual - 2 or (len(row.cells) != self.width and values == 1)
            if is_value(row.cells[0]) or not is_title:
                return self.sample[index:]
        return []

    def find_header(self, accept: Callable[[list[str]], bool]) -> SampleRow | None:
        """Return the first row that `accept` recognises as column names, or None.

        If no row is accepted, comments that are as wide as the table are tried too.
        """
        for line, cells in self.sample[:_MAX_TITLE_ROWS]:
            if accept(names := self._as_names(cells)):
                return SampleRow(line, names)
        for line, text in reversed(self.comments[-_MAX_TITLE_ROWS:]):
            bare = re.sub(f"^{_COMMENT}+ *", "", text)
            rows = split_rows(self.name, _block([(line, bare)]), self.separator, strict=False)
            names = self._as_names(rows.cells[0].as_py()) if len(rows) else []
            if len(names) == self.width and accept(names):
                return SampleRow(line, names)
        return None

    def rows(self, after: int = 0, *, named_width: int = 0, separator: str | None = None) -> Iterator[Rows]:
        """Yield the rows below line `after` in blocks, without blank lines and comments.

        Under a header of `named_width` cells, a full row that begins like "#7" is data: the mark is part of a name.
        """
        separator, comments, noted = separator or self.separator, 0, list[int]()
        width = (named_width or self._dividing_column) if separator == self.separator != WHITESPACE else None
        padded = padded_width(self._split_sample, after, width) if width and named_width else None
        for block in self.blocks():
            block = block.where(block.numbers > after)
            if any(mark in block.text for mark in _COMMENT_MARKS):
                comment = _is_comment(block)
                if named_width and separator != WHITESPACE:
                    full = pc.count_substring(block.lines, separator).to_numpy() >= named_width - 1
                    comment &= ~full | full_match(block.lines, _COMMENT + r"+\s.*")
                comments += int(comment.sum())
                block = block.where(~comment)
            rows = split_rows(self.name, block, separator)
            if width:
                rows, lines = without_side_notes(rows, width, padded)
                noted += lines.tolist()
            if len(rows):
                yield rows
        if noted:
            where = f"line {noted[0]}" + f" and {len(noted) - 1:,} more" * (len(noted) > 1)
            self.notes.append(f"Passed over in {self.source.member}: cells in columns that have no name, in {where}.")
        if comments:
            self.notes.append(f"Comment lines passed over in {self.source.member}: {comments:,}.")

    def sample_below(self, line: int) -> list[SampleRow]:
        """Return the sampled rows that come after the given line."""
        return [row for row in self.sample if row.line > line]

    def skip_titles(self, first_line: int) -> int:
        """Add a note that the rows above `first_line` are skipped as titles, and return the last skipped line."""
        if titles := [row for row in self.sample if row.line < first_line]:
            shown = ", ".join(f"line {row.line} ({quote(' '.join(row.cells).strip())})" for row in titles[:3])
            more = f" and {len(titles) - 3} more" if len(titles) > 3 else ""
            self.notes.append(f"Passed over as titles in {self.source.member}: {shown}{more}.")
        return first_line - 1

    def body_rows(self, separator: str | None = None) -> Iterator[Rows]:
        """Yield the rows of data in blocks, for a table that has no column names."""
        return self.rows(self.skip_titles(self.body[0].line) if self.body else 0, separator=separator)

    @cached_property
    def _split_sample(self) -> Rows:
        return split_rows(self.name, self._sample_block, self.separator, strict=False)

    @cached_property
    def _dividing_column(self) -> int | None:
        return None if self.separator == WHITESPACE else dividing_column(self._split_sample)

    @cached_property
    def _sample_block(self) -> TextBlock:
        head = _block(self.head)
        return _block(list(compress(self.head, ~_is_comment(head))))

    def _as_names(self, cells: list[str]) -> list[str]:
        """Return a header's cells as column names. Where spaces separate cells, a unit in brackets joins its name."""
        if self.separator != WHITESPACE or not all(cells):
            return cells
        return re.split(r"\n(?![(\[])", "\n".join(cells))  # "start (s)" is one name


class TypedTable(Table):
    """A table whose file format fixes its columns, such as Parquet. Line 0 holds their names, and rows are
    `TypedRows`.
    """

    def __init__(self, source: InputFile, names: list[str], encoding: str | None = None) -> None:
        super().__init__(source, encoding)
        self.head, self.separator, self.sample, self.body, self.width = [], ",", [SampleRow(0, names)], [], len(names)

    def sample_below(self, line: int) -> list[SampleRow]:
        """Return the first rows converted to text, so that the columns' roles can be guessed from them."""
        sample: list[tuple[str, ...]] = []
        for rows in self.rows(named_width=self.width):
            wanted = rows.cells.columns[: self.width]
            sample += zip(*(_as_text(values[: self._sample_rows - len(sample)]) for values in wanted), strict=True)
            if len(sample) >= self._sample_rows:
                break
        return [SampleRow(number, list(cells)) for number, cells in enumerate(sample, start=1)]


class ParquetTable(TypedTable):
    """A Parquet file, or a dataset of several. A folder such as `day=3` gives the files inside it one more column."""

    def __init__(self, source: InputFile, max_megabytes: float) -> None:
        self._partitions = [partition_values(part) if source.parts else {} for part in source.files]
        columns, size = [], 0
        for part, partition in zip(source.files, self._partitions, strict=True):
            with _parquet_file(part) as file:
                metadata, stored = file.metadata, file.schema_arrow.names
                encoded = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
            # Runs of one value take no room on disk, so count each row as the 24 bytes that it needs in memory.
            if (size := size + max(encoded, 24 * metadata.num_rows)) > max_megabytes * 1e6:
                raise too_large_error(source.name, max_megabytes)
            if len(source.files) > 1:  # pandas saves its index in some parts only
                stored = [name for name in stored if not name.startswith("__index_level_")]
            columns.append(stored + [name for name in partition if name not in stored])
            if sorted(columns[-1]) != sorted(columns[0]):
                raise InputError(
                    f"{part.name} has the columns {quote(', '.join(columns[-1]))}, but {source.files[0].name} has "
                    f"{quote(', '.join(columns[0]))}; set member to the files of one table"
                )
        super().__init__(source, columns[0])
        if len(source.files) > 1:
            keys = f", partitioned by {' and '.join(map(quote, self._partitions[0]))}" * bool(self._partitions[0])
            self.notes.append(f"Read {len(source.files):,} Parquet files as one table{keys}.")

    def blocks(self) -> Iterator[TextBlock]:
        raise InputError(f"{self.name} is a Parquet file; read it as format 'table'")

    def rows(self, after: int = 0, *, named_width: int = 0, separator: str | None = None) -> Iterator[Rows]:
        if not named_width:
            self.blocks()
        names = self.sample[0].cells
        for part, partition in zip(self.source.files, self._partitions, strict=True):
            first = 1
            with _parquet_file(part) as file:
                for batch in file.iter_batches(2**17, use_threads=False):
                    batch.validate(full=True)
                    for name, value in partition.items():
                        if name not in batch.schema.names:
                            batch = batch.append_column(name, pa.repeat(value, len(batch)))
                    batch = batch if batch.schema.names == names else batch.select(names)
                    yield TypedRows(part.name, np.arange(first, first + len(batch)), batch)
                    first += len(batch)


@contextmanager
def _parquet_file(source: InputFile) -> Iterator[Any]:
    """Open a Parquet file for the duration of a context, and raise InputError if it is damaged."""
    import pyarrow.parquet as pq

    try:
        with open_for_arrow(source.path) as stream, pq.ParquetFile(stream, pre_buffer=False) as file:
            yield file
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{source.name} is a damaged Parquet file: {error}") from None


def _as_text(values: pa.Array) -> list[str]:
    """Convert an Arrow column to a list of strings, which are all empty if its type cannot be converted."""
    try:
        return values.cast(pa.string()).fill_null("").to_pylist()
    except pa.ArrowException:
        return [""] * len(values)


def _block(lines: list[tuple[int, str]]) -> TextBlock:
    """Build a TextBlock from pairs of a line number and its text."""
    texts = [text for _, text in lines]
    return TextBlock("\n".join(texts), pa.array(texts, pa.string()), np.array([line for line, _ in lines], np.int64))


def _is_comment(block: TextBlock) -> np.ndarray:
    """Return which lines are comments. A spreadsheet error such as #N/A does not begin a comment."""
    marked = full_match(block.lines, f"{_COMMENT}.*")
    return marked & ~full_match(block.lines, f"{SPREADSHEET_ERROR}.*") if marked.any() else marked


def _regularity(rows: Rows) -> int:
    """Return how many rows have the most common number of cells, among rows with at least two cells."""
    widths = np.diff(rows.offsets)
    return int(np.bincount(widths[widths > 1], minlength=1).max())
