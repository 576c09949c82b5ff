"""Reading a request log and counting it for each user grow in step with its rows."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness import Options, Row, check_equal, in_fresh_process, peak_mb, timed
from mobicache.demand.library_table import read_library
from mobicache.demand.popularity import zipf
from mobicache.demand.request_counts import RequestCounts

FILES, ROWS_FOR_EACH_USER = 50_000, 150
FORMATS = ("ratings.csv", "u.data", "user, item and count")


def run(options: Options) -> Iterable[Row]:
    few, many = (100_000, 1_000_000) if options.quick else (1_000_000, 10_000_000)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log"
        for format in FORMATS:
            measured = []
            for rows in (few, many):
                (seconds, before), peak = in_fresh_process(read_and_count, path, write_log(path, format, rows))
                measured.append(np.array([seconds, peak - before]))
                time, memory = measured[-1] / measured[0]
                note = f"{time:.1f} times the time and {memory:.1f} times the memory" if rows == many else ""
                yield Row(f"read and count {format}, {rows:,} rows", seconds, peak_mb=peak, note=note)


def write_log(path: Path, format: str, rows: int) -> int:
    """Returns the requests in it. Users come in no order, so that every block of rows has many: the costly case."""
    rng = np.random.default_rng(0)
    columns = {
        "userId": rng.integers(rows // ROWS_FOR_EACH_USER, size=rows),
        "movieId": rng.choice(FILES, rows, p=zipf(FILES, 0.8)),
    }
    if format == "user, item and count":
        columns["count"] = rng.integers(1, 500, rows)
    else:
        columns |= {"rating": rng.integers(1, 6, rows), "timestamp": rng.integers(900_000_000, 1_600_000_000, rows)}
    is_bare = format == "u.data"
    style = pyarrow.csv.WriteOptions(include_header=not is_bare, delimiter="\t" if is_bare else ",")
    pyarrow.csv.write_csv(pa.table(columns), path, style)
    return int(columns["count"].sum()) if "count" in columns else rows


def read_and_count(path: Path, requests: int) -> tuple[float, float]:
    """The seconds, and the MB held beforehand."""
    small = path.with_name("warm-up")
    write_log(small, FORMATS[0], 5000)
    RequestCounts(read_library(small))
    before = peak_mb()
    seconds, tally = timed(lambda: RequestCounts(read_library(path)))
    check_equal("requests", tally.library.requests.sum(), requests)
    return seconds, before
