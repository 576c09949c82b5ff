"""Read a user's own matrix of contact rates from CSV, an Excel workbook, NPY or a scipy.sparse NPZ."""

import logging
import os
import zipfile
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from mobicache.base.errors import InputError
from mobicache.contacts.readers.matrix_table import MatrixTable, is_fraction
from mobicache.contacts.readers.registry import detect_format
from mobicache.contacts.trace import Ids
from mobicache.tables.input_files import InputFile, unpack_files
from mobicache.tables.members import select_members
from mobicache.tables.options import ReadOptions
from mobicache.tables.table import ParquetTable, ReadWarning, Table, open_table

Rates = NDArray[np.float64] | sp.csr_array

_MAX_SPARSE_USERS = 10**7
_log = logging.getLogger(__name__)


def read_rate_matrix(path: str | os.PathLike[str], **options: Any) -> tuple[Ids, Rates]:
    """Read a rate matrix, and return the ids [user] and the contacts per second [user, user] with a zero diagonal.

    The ids are in the file's order, or count from 0 if the file has none.

    A CSV file may have ids above its columns, before its rows, or both. Of the `ReadOptions`, it takes `encoding`,
    `decimal`, `member` and `max_megabytes`. Whatever had to be assumed is logged.
    """
    settings = ReadOptions.of(options)
    with unpack_files(path, settings.max_megabytes) as files:
        if len(sources := select_members(str(path), files, settings.member)) > 1:
            found = f"{len(sources):,} files or sheets"
            raise InputError(f"{path} must hold one rate matrix, but has {found}; set member to one of them")
        if _is_array(sources[0]):
            rates = _load_array(sources[0])
            return np.arange(rates.shape[0]), rates
        table = Table(sources[0], settings.encoding)
        ids, dense = MatrixTable(table).read(settings.decimal)
    for note in dict.fromkeys(table.notes):
        _log.log(logging.WARNING if isinstance(note, ReadWarning) else logging.INFO, "%s", note)
    return ids, dense


def matrix_or_trace(path: str | os.PathLike[str], **options: Any) -> tuple[Literal["matrix", "trace"], str]:
    """Return whether a file is a "matrix" of rates or a "trace", and a sentence that says why.

    Only the first rows are inspected. Raise InputError if the file could be either.
    """
    settings = ReadOptions.of(options)
    if settings.columns or settings.radio_range or settings.stay or settings.slot is not None:
        return "trace", "Read as a trace, since options for one were given."
    with unpack_files(path, settings.max_megabytes) as files:
        sources = select_members(str(path), files, settings.member)
        if settings.member and (len(sources) > 1 or sources[0].sheet is None):
            return "trace", "Read as a trace, since options for one were given."
        if len(sources) > 1:
            return "trace", "Read as a trace, since there are several files."
        if _is_array(sources[0]):
            return "matrix", "Read as a rate matrix, since it is a NumPy array."
        table = open_table(sources[0], settings.encoding, settings.max_megabytes)
        if isinstance(table, ParquetTable) or not (grid := MatrixTable(table)).may_be_square():
            return "trace", "Read as a trace, since it is not a square of numbers."
        if grid.is_labelled():
            return "matrix", "Read as a rate matrix, since the same ids name its rows and its columns."
        try:
            format, evidence = detect_format(table, settings)
        except InputError:
            return "matrix", "Read as a rate matrix, since it is a square of numbers."
    if grid.has_blank_diagonal():
        return "matrix", "Read as a rate matrix, since it is square and its diagonal is 0 or empty."
    would_be_ids = [cell for row in grid.sample for cell in row.cells[1:2]]
    if format not in ("table", "bonnmotion") and any(map(is_fraction, would_be_ids)):
        raise InputError(f"{path} could be a rate matrix or a {format} trace; set format to 'matrix' or '{format}'")
    return "trace", f"Read as a trace and not as a rate matrix, since {evidence} and the diagonal is filled."


def _is_array(source: InputFile) -> bool:
    """Return whether a file is a NumPy array (NPY) or a SciPy sparse matrix (NPZ)."""
    if source.begins(4) == b"PK\x03\x04":
        with zipfile.ZipFile(source.path) as archive:
            return "format.npy" in archive.namelist()
    return source.begins(6) == b"\x93NUMPY"


def _load_array(source: InputFile) -> Rates:
    """Load and validate a rate matrix from an NPY or NPZ file, and return it with a zero diagonal."""
    stored: Any
    try:
        if source.begins(2) == b"PK":
            stored = sp.load_npz(source.path)
            if hasattr(stored, "check_format"):
                stored.check_format(full_check=True)  # SciPy trusts the indices otherwise
        else:
            # Mapped, so that a header which claims a huge shape allocates nothing.
            stored = np.load(source.path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # damage surfaces as errors of zip, zlib, NumPy's header parser and SciPy alike
        raise InputError(f"{source.name} is not an array of numbers that can be read: {error}") from None
    if stored.ndim != 2 or stored.shape[0] != stored.shape[1] or not 0 < stored.shape[0] <= _MAX_SPARSE_USERS:
        raise InputError(f"{source.name} must hold a square matrix of rates, got shape {stored.shape}")
    if stored.dtype.kind not in "iuf":
        raise InputError(f"{source.name} must hold real numbers, got {stored.dtype}")
    rates: Any
    if isinstance(stored, np.ndarray):
        rates = np.array(stored, np.float64, order="C")
        np.fill_diagonal(rates, 0)
        bad = np.argwhere(~(rates >= 0))
    else:
        entries = sp.coo_array(stored).astype(np.float64)
        off = entries.row != entries.col
        rates = sp.csr_array((entries.data[off], (entries.row[off], entries.col[off])), shape=entries.shape)
        bad = np.column_stack(entries.coords)[off & ~(entries.data >= 0)]
    if len(bad):
        row, column = bad[0]
        raise InputError(f"{source.name}: rates[{row}, {column}] must be 0 or more, got {rates[row, column]}")
    return rates
