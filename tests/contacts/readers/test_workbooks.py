"""Workbooks, Zstandard and Parquet give every reader the values of the same table as plain text."""

import datetime as dt
import io
import os
import sys

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import mobicache as mc
from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.rate_matrix import matrix_or_trace, read_rate_matrix

NINE, MINUTE = dt.datetime(2021, 3, 2, 9), dt.timedelta(minutes=1)
LIBRARY = [["name", "requests", "size (MB)"], ['a, "b"', 1200, 1.125], ["c;d", 30, 2]]
LOG = [["user", "item", "time"], *([f"u{k % 2}", k % 3, NINE + k * MINUTE] for k in range(7))]
TRACE = [["a", "b", "start", "end"], ["x", "y", NINE, NINE + MINUTE], ["y", "z", NINE + MINUTE, NINE + 3 * MINUTE]]
MATRIX = [[None, "x", "y"], ["x", 0, 1e-5], ["y", 1e-5, 0]]


def library_values(path, **options):
    library = mc.read_library(path, **options)
    sizes, log = library.sizes, library.log
    return library.names, library.requests.tolist(), sizes is None or sizes.tolist(), log and log.times().tolist()


READERS = {
    "library": (LIBRARY, library_values),
    "log": (LOG, library_values),
    "trace": (TRACE, lambda path: mc.read_trace(path).digest()),
    "matrix": (MATRIX, lambda path: [values.tolist() for values in read_rate_matrix(path)]),
}


def as_csv(rows):
    return pd.DataFrame(rows).to_csv(index=False, header=False).encode()


def as_workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()  # its first sheet stays empty
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def as_zstd(content):
    """Two frames, as parallel compressors write them."""
    return b"".join(pa.compress(part, "zstd", asbytes=True) for part in (content[:9], content[9:]))


FORMS = {
    "xlsx": lambda rows: as_workbook(data=rows),
    "xlsx with margins": lambda rows: as_workbook(data=[[], *([None, *row] for row in rows)]),
    "zst": lambda rows: as_zstd(as_csv(rows)),
}


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="table"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return saved


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("reader", READERS)
def test_every_reader_gives_the_values_of_the_csv(saved, reader, form):
    rows, read = READERS[reader]
    assert read(saved(FORMS[form](rows))) == read(saved(as_csv(rows), "plain.csv"))


def test_member_picks_a_sheet(saved):
    path = saved(as_workbook(Sheet1=LIBRARY, Sheet2=LOG))
    with pytest.raises(InputError, match="member"):
        mc.read_library(path)
    assert library_values(path, member="Sheet1")[:3] == (['a, "b"', "c;d"], [1200, 30], [1.125e6, 2e6])


def test_member_picks_the_sheet_of_a_matrix_or_a_trace(saved):
    path = saved(as_workbook(rates=MATRIX, contacts=TRACE))
    with pytest.raises(InputError, match="set member"):
        read_rate_matrix(path)
    assert read_rate_matrix(path, member="rates")[1].tolist() == [[0, 1e-5], [1e-5, 0]]
    assert [matrix_or_trace(path, member=sheet)[0] for sheet in ("rates", "contacts")] == ["matrix", "trace"]
    assert mc.read_trace(path, member="contacts").digest() == mc.read_trace(saved(as_csv(TRACE), "t.csv")).digest()


def test_a_formula_without_a_value_is_refused(saved):
    with pytest.raises(InputError, match=r"line 4.*FORMULA WITHOUT"):
        mc.read_library(saved(as_workbook(data=[*LIBRARY, ["e", "=1+1", 1]])))


@pytest.mark.parametrize("form", ["xlsx", "zst"])
def test_a_file_that_is_cut_short_is_refused(saved, form):
    with pytest.raises(InputError, match=r"cannot unpack|damaged"):
        mc.read_library(saved(FORMS[form](LOG)[:-9]))


def test_the_limits_hold_after_unpacking(saved):
    with pytest.raises(TooLargeError, match="max_megabytes"):
        mc.read_library(saved(as_zstd(b"a,1\n" * 10**6)), max_megabytes=1)
    with pytest.raises(TooLargeError, match="10,000,000 cells"):
        mc.read_library(saved(as_workbook(data=[{16000: 1}, *[[1]] * 700])))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such names")
@pytest.mark.parametrize("reader", ["log", "trace"])
def test_a_path_that_is_not_utf8(saved, reader):
    rows, read = READERS[reader]
    parquet = pd.DataFrame(rows[1:], columns=rows[0]).to_parquet()
    for content in (parquet, as_zstd(as_csv(rows)), as_workbook(data=rows)):
        assert read(saved(content, os.fsdecode(b"caf\xe9"))) == read(saved(as_csv(rows)))
