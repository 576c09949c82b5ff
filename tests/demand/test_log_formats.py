"""Logs of caches and servers, tables from spreadsheets, and logs in several files."""

import gzip
import struct
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mobicache.base.errors import InputError
from mobicache.demand.library_table import read_library
from mobicache.tables.table import ReadWarning

CASES = Path(__file__).parent / "cases"
NINE = 1614675600  # 2021-03-02 09:00 UTC


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "log").write_text(text)
        return read_library(tmp_path / "log", **options)

    return read


def counted(library):
    return dict(zip(library.names, library.requests.tolist(), strict=True))


def requests(library):
    return [(time, library.names[file]) for time, file in zip(library.log.times(), library.log.file, strict=True)]


def warnings(library):
    return " ".join(note for note in library.notes if isinstance(note, ReadWarning))


def lines(*columns, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    ("name", "expected", "times"),
    [
        ("time_id_size.tr", {"15": 5, "11": 2, "12": 2, "13": 1, "14": 1, "16": 1}, range(1, 13)),
        ("changing_sizes.tr", {"0": 4, "1": 4, "2": 4}, range(1, 13)),
        ("http_status.csv", {"/a.html": 3, "/b.css": 2, "/gone.png": 1}, NINE + np.array([1, 7, 70, 75, 120, 210])),
        ("access.log", {"/a": 3, "/b": 2}, NINE + np.arange(1, 6)),
        ("side_notes.csv", {"a": 3, "b": 2, "c": 1}, range(100, 700, 100)),
    ],
)
def test_logs_that_look_like_something_else(name, expected, times):
    library = read_library(CASES / name)
    assert counted(library) == expected
    assert library.log.times().tolist() == list(times)


@pytest.mark.parametrize("rows", [40, 3000])
@pytest.mark.parametrize("per_tick", [1, 7])
@pytest.mark.parametrize("changed", [0, 0.25])
def test_a_cache_trace_is_read_right_or_asked_about(read, rows, per_tick, changed):
    rng = np.random.default_rng(rows)
    files = rng.zipf(1.3, rows) % 500
    sizes = np.where(rng.random(rows) < changed, rng.integers(99, 9999, rows), rng.integers(99, 9999, 500)[files])
    text = lines(np.arange(rows) // per_tick, files, sizes)
    try:
        library = read(text)
    except InputError as error:
        assert (rows, "'time,file,size'" in str(error)) == (40, True)
        library = read(text, columns="time,file,size")
    assert counted(library) == Counter(map(str, files))


@pytest.mark.parametrize("header", ["time id size", "# time id size"])
def test_a_cache_trace_with_a_header(read, header):
    path = CASES / "time_id_size.tr"
    assert requests(read(f"{header}\n{path.read_text()}")) == requests(read_library(path))


def test_a_table_with_sorted_ids_is_no_cache_trace(read):
    rng = np.random.default_rng(0)
    counts = rng.zipf(1.5, 300) % 1000
    assert read(lines(range(300), counts, rng.integers(99, 9999, 300))).requests.tolist() == counts.tolist()


def test_a_column_that_may_be_a_status_or_a_count_is_asked_about(read):
    text = "c1,/a,200\nc1,/b,200\nc2,/a,404\n"
    with pytest.raises(InputError, match="'user,file,count' if it counts requests"):
        read(text)
    assert counted(read(text, columns="user,file,-")) == {"/a": 2, "/b": 1}


@pytest.mark.parametrize("separator", [" ", ","])
@pytest.mark.parametrize(("size", "first_time", "requests"), [(2, 1, 31), (7, 1, 30), (2, 1_600_000_000, 30)])
def test_later_rows_tell_a_first_request_from_the_names_of_pandas(read, separator, size, first_time, requests):
    rows = [(0, 1, 2), *((first_time + k, k % 5, size if k % 5 == 1 else 100 + k % 5) for k in range(30))]
    library = read("".join(separator.join(map(str, row)) + "\n" for row in rows))
    assert (library.requests.sum(), warnings(library)) == (requests, "")


@pytest.mark.parametrize("marker", ["n/a", "N/A", "NaN", "NULL", "<NA>"])
def test_a_missing_user_is_a_bad_row(read, marker):
    text = f"user,file\nann,a\nbob,a\n{marker},b\n"
    with pytest.raises(InputError, match="line 4: the user is missing"):
        read(text)
    assert read(text, bad_rows="skip").log.users == ["ann", "bob"]


def test_a_first_row_of_data_is_not_dropped_in_silence(read):
    text = (CASES / "http_status.csv").read_text().replace(",200", ",", 1)
    assert read(text, columns="user,time,file,-").requests.tolist() == [3, 2, 1]
    assert "Line 1 was taken for pandas's" in warnings(read("0,1,2\n0,4,20\n1,1,23\n1,4,66\n"))
    assert "Line 1 was read as data" in warnings(read("0 1 2\n0 4 20\n1 1 23\n1 4 66\n"))


def test_a_server_log_counts_its_gets_and_takes_no_size_from_an_error_page(read):
    line = 'h1 - - [02/Mar/2021:10:00:0{} +0100] "{}" {}\n'.format
    text = line(1, "GET /a HTTP/1.1", "200 50") + line(2, "POST /a HTTP/1.1", "200 7") + line(3, "-", "408 -")
    text += line(4, "GET /a HTTP/1.1", "404 900") + line(5, "GET /b?x=1,2 HTTP/2.0", "200 70")
    library = read(text)
    assert requests(library) == [(NINE + 1, "/a"), (NINE + 4, "/a"), (NINE + 5, "/b?x=1,2")]
    assert (library.sizes.tolist(), "failed" in warnings(library)) == ([50, 70], True)
    with pytest.raises(InputError, match="line 6: the line is not like"):
        read(text + "h1 - - [02/Mar")
    assert requests(read(text + "h1 - - [02/Mar", bad_rows="skip")) == requests(library)


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("", "{unix}.000 12 10.0.0.1 TCP_MISS/200 500 GET {file} - DIRECT/10.0.0.2 text/html"),
        ("", "{unix},{file},2,500,7,get,0"),
        (
            "#Fields: date time c-ip cs-method cs-uri-stem cs-uri-query sc-status sc-bytes\n",
            "2021-03-02 09:00:0{second} 10.0.0.1 GET {file} - 200 500",
        ),
        ("date,time,user,item\n", "2021-03-02,09:00:0{second},u,{file}"),
        ("version,time,op,size,lbn\n", "1,{unix},28,512,{file}"),
    ],
    ids=["squid", "twitter", "w3c", "date and time", "cloudphysics"],
)
def test_other_logs(read, header, line):
    files = ["/a", "/b", "/a"]
    text = "".join(line.format(unix=NINE + k, second=k, file=file) + "\n" for k, file in enumerate(files))
    assert requests(read(header + text)) == list(enumerate(files, start=NINE))


def test_a_binary_trace_of_libcachesim(tmp_path):
    path = tmp_path / "t.oracleGeneral.bin"
    path.write_bytes(b"".join(struct.pack("<IQIq", k, file, 512, -1) for k, file in enumerate([7, 2**63 + 1, 7])))
    assert requests(read_library(path)) == [(0, "7"), (1, str(2**63 + 1)), (2, "7")]
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="cut short"):
        read_library(path)


def test_a_row_of_totals_is_named_as_one(read):
    with pytest.raises(InputError, match="line 5: 'Total' is the sum of the others; remove that row"):
        read_library(CASES / "total_row.csv")
    assert read_library(CASES / "total_row.csv", bad_rows="skip").requests.tolist() == [50, 30, 20]
    with pytest.raises(InputError, match="line 4: 'Average' is the mean of the others"):
        read("name,requests\na,5\nb,3\nAverage,4\n")
    assert counted(read("name,requests\na,5\nb,3\ntotal,1\n")) == {"a": 5, "b": 3, "total": 1}


def test_side_notes_are_mentioned_but_a_shifted_row_is_refused(read):
    assert "columns that have no name, in line 3" in " ".join(read_library(CASES / "side_notes.csv").notes)
    with pytest.raises(InputError, match="line 3"):
        read("user,item,time\nu1,a,100\nu1,b,c,200\nu2,a,300\n")


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(0)
    columns = {"user": rng.integers(1, 5, 60), "item": rng.integers(10, 19, 60), "timestamp": NINE + np.arange(60)}
    return pd.DataFrame(columns)


def in_order(log):
    return list(zip(log.timestamp, log.item.astype(str), strict=True))


@pytest.mark.parametrize("headers", ["all", "first"])
def test_a_log_in_numbered_files(tmp_path, log, headers):
    for part in range(12):
        header = headers == "all" or part == 0
        log[5 * part : 5 * part + 5].to_csv(tmp_path / f"log-{part}.csv", index=False, header=header)
    (tmp_path / "README.md").write_text("About the log")
    assert requests(read_library(tmp_path)) == requests(read_library(tmp_path, member="*")) == in_order(log)
    assert requests(read_library(tmp_path, member="log-0.csv")) == in_order(log[:5])


def test_rotated_logs_are_merged_by_time(tmp_path):
    rows = (CASES / "access.log").read_bytes().splitlines(keepends=True)
    (tmp_path / "access.log.2.gz").write_bytes(gzip.compress(b"".join(rows[:2])))
    (tmp_path / "access.log.1").write_bytes(b"".join(rows[2:]))
    (tmp_path / "access.log").touch()
    assert requests(read_library(tmp_path)) == requests(read_library(CASES / "access.log"))


def test_files_that_may_not_belong_together(tmp_path, log):
    log[:30].to_csv(tmp_path / "train.csv", index=False)
    log[30:].to_csv(tmp_path / "test.csv", index=False)
    with pytest.raises(InputError, match="set the library's member"):
        read_library(tmp_path)
    assert requests(read_library(tmp_path, member="*.csv")) == in_order(log)
    log[["item", "user", "timestamp"]].to_csv(tmp_path / "other.csv", index=False)
    with pytest.raises(InputError, match="has the columns"):
        read_library(tmp_path, member="*")


def test_files_whose_clocks_may_each_start_anew_get_a_warning(tmp_path):
    (tmp_path / "day1.csv").write_text("time,item\n0,a\n50,b\n")
    (tmp_path / "day2.csv").write_text("time,item\n10,a\n60,a\n")
    assert "count from the same moment" in warnings(read_library(tmp_path))


@pytest.mark.parametrize("key", ["user", "item"])
def test_a_partitioned_parquet_folder(tmp_path, log, key):
    log.to_parquet(tmp_path / "log", partition_cols=[key])
    (tmp_path / "log" / "_SUCCESS").touch()
    library = read_library(tmp_path / "log")
    assert requests(library) == in_order(log)
    assert [int(library.log.users[user]) for user in library.log.user] == log.user.tolist()


def test_times_take_the_unit_in_their_columns_name(read):
    library = read("user,file,time (ms)\nann,a,1500\nbob,a,4000\n", columns="time=time")
    assert library.log.time.tolist() == [1.5, 4]
