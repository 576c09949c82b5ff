"""Contacts from positions and from places take time and memory in step with the rows."""

import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.commits import side_by_side
from benchmarks.harness import Options, Row, check_equal, compared, in_fresh_process, peak_mb, timed
from mobicache.contacts.readers import read_trace

CARS, SIDE, RANGE, NOON = 1000, 10_000.0, 50, 1_600_000_000
FORMATS = ("table in metres", "SUMO's floating car data", "SUMO's ns-2 export", "a GPS file for each car", "Wi-Fi log")
_SAME_DRIVE = FORMATS[:3]
_METRES_IN_A_DEGREE = 111_000


def run(options: Options) -> Iterable[Row]:
    sizes = (100_000, 1_000_000) if options.quick else (1_000_000, 10_000_000)
    counts: dict[int, int] = {}
    for format in FORMATS:
        measured = []
        for rows in sizes:
            with tempfile.TemporaryDirectory() as folder:
                write(Path(folder) / "warm-up", format, 5 * CARS, cars=20)
                write(Path(folder) / "trace", format, rows)
                (seconds, contacts, before), peak = in_fresh_process(read, Path(folder), format)
            if format in _SAME_DRIVE:
                check_equal(f"contacts in {format}", contacts, counts.setdefault(rows, contacts))
            measured.append((seconds, peak - before))
            note = f"{contacts:,} contacts, {peak - before:.0f} MB above start-up"
            if rows == sizes[-1]:
                time, memory = np.divide(measured[1], measured[0])
                note += f"; {time:.1f} times the time and {memory:.1f} times the memory"
            yield Row(f"read {format}, {rows:,} rows", seconds, peak_mb=peak, note=note)
    if options.against:
        yield from wifi_beside_a_commit(options, sizes)


def wifi_beside_a_commit(options: Options, sizes: tuple[int, int]) -> Iterable[Row]:
    """Time a Wi-Fi log of each size in both versions, which must read the same trace."""
    measured = []
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder) / "trace", "Wi-Fi log", rows)
            ours, theirs = side_by_side(options.against, trace_digest, str(path), rounds=1)
        if theirs is None or ours.result != theirs.result:
            raise AssertionError(f"the two versions read different traces from a Wi-Fi log of {rows:,} rows")
        measured.append((ours.seconds, theirs.seconds))
        growth = np.divide(measured[-1], measured[0])
        note = f"{growth[0]:.1f} times the time, against its {growth[1]:.1f}" if rows == sizes[-1] else ""
        yield compared(f"read Wi-Fi log, {rows:,} rows", options, ours, theirs, note)


def trace_digest(path: str) -> Callable[[], str]:
    return lambda: read_trace(path).digest()


def read(folder: Path, format: str) -> tuple[float, int, float]:
    """The seconds, the contacts, and the MB held beforehand."""
    radio_range = None if format == "Wi-Fi log" else RANGE
    read_trace(folder / "warm-up", radio_range=radio_range and 100 * radio_range)
    before = peak_mb()
    seconds, trace = timed(lambda: read_trace(folder / "trace", radio_range=radio_range))
    return seconds, len(trace), before


def drive(steps: int, cars: int) -> np.ndarray:
    """[(x, y), step, car]: each keeps its heading at 10 m/s, and bounces off the edges of the square."""
    rng = np.random.default_rng(0)
    heading = rng.uniform(0, 2 * np.pi, cars)
    velocity = 10 * np.array([np.cos(heading), np.sin(heading)])
    unfolded = rng.uniform(0, SIDE, (2, 1, cars)) + velocity[:, None] * np.arange(steps)[:, None]
    return np.round(np.abs((unfolded + SIDE) % (2 * SIDE) - SIDE), 2)


def write(path: Path, format: str, rows: int, cars: int = CARS) -> None:
    (xs, ys), ids = drive(rows // cars, cars), np.arange(cars)
    if format == "a GPS file for each car":
        path.mkdir()
        dates = (NOON + np.arange(len(xs))).astype("datetime64[s]")
        for car in ids:
            lon, lat = (np.round(zero + at[:, car] / _METRES_IN_A_DEGREE, 6) for zero, at in ((116, xs), (40, ys)))
            (path / f"{car}.txt").write_text(lines(f"{car},", dates, ",", lon, ",", lat))
        return
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        if format == "SUMO's ns-2 export":
            file.write(lines("$node_(", ids, ") set X_ ", xs[0]) + lines("$node_(", ids, ") set Y_ ", ys[0]))
        heads = {FORMATS[0]: "id,time,x,y\n", FORMATS[1]: "<fcd-export>\n", "Wi-Fi log": "user,place,start,end\n"}
        file.write(heads.get(format, ""))
        for step, (x, y) in enumerate(zip(xs, ys, strict=True)):
            if format == "table in metres":
                file.write(lines(ids, f",{step},", x, ",", y))
            elif format == "SUMO's ns-2 export":
                file.write(lines(f'$ns_ at {step} "$node_(', ids, ") setdest ", x, " ", y, ' 10"'))
            elif format == "Wi-Fi log":
                start = NOON + 600 * step + rng.integers(300, size=cars)
                file.write(lines(ids, ",AP", rng.integers(cars, size=cars), ",", start, ",", start + 300))
            else:
                vehicles = lines('<vehicle id="', ids, '" x="', x, '" y="', y, '" speed="10"/>')
                file.write(f'<timestep time="{step}">\n{vehicles}</timestep>\n')
        file.write("</fcd-export>\n" if format == FORMATS[1] else "")


def lines(*parts: str | np.ndarray) -> str:
    """A line for each element of the arrays."""
    texts = (part if isinstance(part, str) else pa.array(part).cast(pa.string()) for part in parts)
    return "".join(pc.binary_join_element_wise(*texts, "\n", "").to_pylist())
