"""A user's own contact rates, from CSV, NPY or a scipy.sparse NPZ."""

import logging
import os
import re
import zipfile
from collections import Counter
from typing import Any, Literal

import numpy as np
import pyarrow.compute as pc
import scipy.sparse as sp
from numpy.typing import NDArray

from mobicache.base.errors import InputError
from mobicache.base.tables.numbers import NumberReader, is_number, rough_number
from mobicache.base.tables.rows import quote
from mobicache.base.tables.sources import Source, unpacked
from mobicache.base.tables.table import ParquetTable, Row, Table, open_table
from mobicache.base.tables.text import matches
from mobicache.contacts.readers.options import ReadOptions
from mobicache.contacts.readers.registry import detect
from mobicache.contacts.readers.sightings import canonical_name, typed_ids
from mobicache.contacts.trace import Ids

Rates = NDArray[np.float64] | sp.csr_array

_INFINITE = re.compile(r"(?i)\+?(inf|infinity|∞)")
_NO_RATE = r"(?i:|-|–|—|x|na|n/a|nan)"  # what people put on the diagonal
_WIDEST_TRACE = 12  # with only numbers and no header
_log = logging.getLogger(__name__)


def read_rate_matrix(path: str | os.PathLike[str], **options: Any) -> tuple[Ids, Rates]:
    """The ids [user], in the file's order or from 0, and the contacts a second [user, user] with a zero diagonal.

    A CSV file may have ids above its columns, before its rows, or both. Of the `ReadOptions`, it takes `encoding`,
    `decimal` and `max_megabytes`. Whatever had to be assumed is logged.
    """
    settings = ReadOptions.of(options)
    with unpacked(path, settings.max_megabytes) as sources:
        if len(sources) > 1:
            raise InputError(f"{path} must hold one rate matrix, but has {len(sources):,} files")
        if _is_array(sources[0]):
            rates = _load_array(sources[0])
            return np.arange(rates.shape[0]), rates
        table = Table(sources[0], settings.encoding)
        ids, dense = _read_grid(table, settings)
    for note in dict.fromkeys(table.notes):
        _log.info("%s", note)
    return ids, dense


def matrix_or_trace(path: str | os.PathLike[str], **options: Any) -> tuple[Literal["matrix", "trace"], str]:
    """Which of the two a file is, from its first rows, and a sentence that says why. One that fits both is refused."""
    settings = ReadOptions.of(options)
    if settings.columns or settings.radio_range or settings.member or settings.slot is not None:
        return "trace", "Read as a trace, since options for one were given."
    with unpacked(path, settings.max_megabytes) as sources:
        if len(sources) > 1:
            return "trace", "Read as a trace, since there are several files."
        if _is_array(sources[0]):
            return "matrix", "Read as a rate matrix, since it is a NumPy array."
        table = open_table(sources[0], settings.encoding, settings.max_megabytes)
        rows = [] if isinstance(table, ParquetTable) else _without_titles(table)
        try:
            format, evidence = detect(table, settings)
        except InputError:
            format, evidence = None, ""
    width = max((len(row.cells) for row in rows), default=0)
    all_rates = bool(rows) and all(_is_rate(cell) for row in rows[1:9] for cell in row.cells[1:99])
    if not all_rates or (abs(len(rows) - width) > 1 and (format or width <= _WIDEST_TRACE)):
        return "trace", "Read as a trace, since it is not a square of numbers."
    if format is None:
        return "matrix", "Read as a rate matrix, since it is a square of numbers."
    first = rows[0].cells
    users = len(rows) - (len(rows) > width or not all(map(_is_rate, first[1:])))
    inner = [(row.cells + [""] * width)[max(width - users, 0) :] for row in rows[-users:]]
    if all(_is_self_rate(cells[index]) for index, cells in enumerate(inner)):
        return "matrix", "Read as a rate matrix, since it is square and its diagonal is empty."
    if format not in ("table", "bonnmotion") and any(
        rough_number(cell) % 1 > 0 for row in rows for cell in row.cells[:2]
    ):
        raise InputError(f"{path} could be a rate matrix or a {format} trace; set format to 'matrix' or '{format}'")
    return "trace", f"Read as a trace and not as a rate matrix, since {evidence} and the diagonal is not empty."


def _is_array(source: Source) -> bool:
    if source.begins(4) == b"PK\x03\x04":
        with zipfile.ZipFile(source.path) as archive:
            return "format.npy" in archive.namelist()
    return source.begins(6) == b"\x93NUMPY"


def _load_array(source: Source) -> Rates:
    stored: Any
    rates: Any
    try:
        if source.begins(2) == b"PK":
            with source.path.open("rb") as file:
                stored = sp.load_npz(file)
            if hasattr(stored, "check_format"):
                stored.check_format(full_check=True)  # SciPy trusts indices otherwise
        else:
            # Mapped, so that a header which claims a huge shape allocates nothing.
            stored = np.load(source.path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # damage surfaces as errors of zip, zlib, NumPy's header parser and SciPy alike
        raise InputError(f"{source.name} is not an array of numbers that can be read: {error}") from None
    if stored.ndim != 2 or stored.shape[0] != stored.shape[1] or not 0 < stored.shape[0] <= 10**8:
        raise InputError(f"{source.name} must hold a square matrix of rates, got shape {stored.shape}")
    if stored.dtype.kind not in "iuf":
        raise InputError(f"{source.name} must hold real numbers, got {stored.dtype}")
    if not isinstance(stored, np.ndarray):
        entries = sp.coo_array(stored).astype(np.float64)
        off = entries.row != entries.col
        rates = sp.csr_array((entries.data[off], (entries.row[off], entries.col[off])), shape=entries.shape)
        bad = np.column_stack(entries.coords)[off & ~(entries.data >= 0)]
    else:
        rates = np.array(stored, np.float64, order="C")
        np.fill_diagonal(rates, 0)
        bad = np.argwhere(~(rates >= 0))
    if len(bad):
        row, column = bad[0]
        raise InputError(f"{source.name}: rates[{row}, {column}] must be 0 or more, got {rates[row, column]}")
    return rates


def _read_grid(table: Table, options: ReadOptions) -> tuple[Ids, NDArray[np.float64]]:
    sample = _without_titles(table)
    if not sample:
        raise InputError(f"{table.name} is empty")
    after = table.skip_titles(sample[0].line)
    named_width = len(sample[-1].cells)
    shapes = [(len(rows), int(rows.widths.max())) for rows in table.rows(after, named_width=named_width)]
    height, width = sum(count for count, _ in shapes), max(widest for _, widest in shapes)
    has_header, has_id_column = _find_labels(table, sample, height, width)
    users = height - has_header
    header = sample[0].cells[-users:] if has_header else []

    numbers = NumberReader(options.decimal, table.separator, table.notes)
    row_ids: list[str] = []
    values, lines = [], []
    for rows in table.rows(sample[0].line if has_header else after, named_width=named_width):
        rows.require_width(
            users + has_id_column, users + has_id_column, f"{users} rates" + " after the id" * has_id_column
        )
        if has_id_column:
            row_ids += rows.names(0, "the id").to_pylist()
        cells = type(rows)(rows.source, rows.lines, pc.list_slice(rows.cells, has_id_column, has_id_column + users))
        cells = cells.flattened()
        given = ~matches(cells.column(0), _NO_RATE)
        block, filled = np.full(len(cells), np.nan), cells.where(given)
        block[given] = numbers.read(filled, filled.column(0), "a rate", infinite=True)
        values.append(block.reshape(-1, users))
        lines.append(rows.lines)
    ids, order = _match_labels(table, header, row_ids, users)
    rates = np.concatenate(values).take(order, axis=1)
    np.fill_diagonal(rates, 0)
    if not (rates >= 0).all():
        row, column = np.unravel_index((rates >= 0).argmin(), rates.shape)
        got = "nothing (write 0 for users who never meet)" if np.isnan(rates[row, column]) else rates[row, column]
        where = f"{table.name}, line {np.concatenate(lines)[row]}"
        raise InputError(f"{where}: the rate from {ids[row]} to {ids[column]} must be 0 or more, got {got}")
    return ids, rates


def _without_titles(table: Table) -> list[Row]:
    """A title begins with a word and is clearly narrower than the matrix."""
    width = max((len(row.cells) for row in table.sample[-2:]), default=0)
    for index, (_, cells) in enumerate(table.sample):
        is_sentence = table.separator == " " and not any(map(_is_rate, cells)) and len(cells) not in (width - 1, width)
        is_short = (
            len(cells) < width - 1
            or (len(cells) == 1 < width)
            or (len(cells) == 2 < width and not _is_rate(cells[1]) and table.separator != " ")
        )
        if _is_rate(cells[0]) or not (is_short or is_sentence):
            return table.sample[index:]
    return []


def _find_labels(table: Table, sample: list[Row], height: int, width: int) -> tuple[bool, bool]:
    """Whether there is a header, and whether there is a column of ids."""
    first, *below = (row.cells for row in sample)
    across, down = first[1:], [cells[0] for cells in below]
    words_across, words_down = (not all(map(_is_rate, cells)) for cells in (across, down))
    if any(is_number(cell) and rough_number(cell) % 1 > 0 for cell in across):
        words_across = False  # a stray word among rates is a bad cell
    if any(is_number(cell) and rough_number(cell) % 1 > 0 for cell in down):
        words_down = False
    if words_across or words_down:
        header = words_across or height > width - 1
        id_column = words_down or (words_across and height == width)
        if height - header in (width - id_column, width - id_column + 1):
            return header, id_column
    elif height == width + 1 and _look_like_ids(first, width):
        return True, False
    elif height == width - 1 and _look_like_ids([first[0], *down], len(sample)):
        return False, True
    elif height == width:
        edges = height > 1 and _look_like_ids(across, width - 1) and _look_like_ids(down, len(down))
        if len(first) == width - 1 and table.separator == " ":
            return True, True  # spaces cannot show an empty corner
        if not edges or (len(sample) == height and set(map(rough_number, across)) != set(map(rough_number, down))):
            return False, False
        inner = [cell for cells in below for cell in cells[1:]]
        fractions = any(rough_number(cell) % 1 > 0 for cell in inner)
        diagonal = ["".join(cells[index : index + 1]) for index, cells in enumerate(below, start=1)]
        if not is_number(first[0]) and (fractions or first[0] not in diagonal):
            return True, True
        if is_number(first[0]) and not (fractions and height > 3):
            return False, False
        raise InputError(
            f"{table.name}: the first row and column could be ids or rates; if ids, write 'id' in the corner"
        )
    raise InputError(f"{table.name} must hold a square matrix of rates, got {height:,} rows of up to {width:,} cells")


def _match_labels(table: Table, header: list[str], row_ids: list[str], users: int) -> tuple[Ids, NDArray[np.intp]]:
    """The ids, and the order that puts the columns like the rows."""
    if not header and not row_ids:
        return np.arange(users), np.arange(users)
    labels = typed_ids([canonical_name(name) for name in (row_ids or header) + (header or row_ids)])
    ids, across = labels[:users], labels[users:].tolist()
    position = {name: index for index, name in enumerate(across)}
    if len(across) != users or "" in position:
        raise InputError(f"{table.name}: the header must name all {users} users, got {quote(', '.join(header))}")
    for names in (across, ids.tolist()):
        if len(set(names)) < users:
            twice = Counter(names).most_common(1)[0][0]
            raise InputError(f"{table.name}: the id {quote(twice)} appears twice")
    for name in set(ids.tolist()) - position.keys():
        raise InputError(f"{table.name}: the id {quote(name)} has a row but no column")
    return ids, np.array([position[name] for name in ids.tolist()])


def _is_rate(cell: str) -> bool:
    return not cell or cell == "-" or is_number(cell) or bool(_INFINITE.fullmatch(cell))


def _is_self_rate(cell: str) -> bool:
    return not is_number(cell) or rough_number(cell) == 0


def _look_like_ids(cells: list[str], count: int) -> bool:
    return len(set(cells)) == count and all(cell.isdecimal() for cell in cells)
