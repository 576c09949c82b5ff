"""How many cores one driver can keep busy on `popular_share`: a worker's CPU time for a row, over the driver's.

A driver also spends a few milliseconds of every second on Ray's timers, however many workers there are. Beside one
worker that would hide the cost of the rows, so it is measured between the batches and reported apart. Linux only.
"""

import io
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.commits import CHECKOUT, Version, side_by_side
from benchmarks.harness import Options, Row, check_equal
from benchmarks.sweeps import _ratios, _sweep

# The realizations in a batch of a long run: with up to 100 cores, and with 400 or more.
_BATCH, _BATCH_ON_A_LARGE_CLUSTER = 62_500, 250_000
_SMALLEST_BATCH_WITH_FILES, _REPORTED_BATCHES = 1_300, 100
_SECONDS_BEFORE, _SECONDS_AFTER = 1.0, 0.5  # around a batch's last file, in which the driver handles that batch


class _Costs(NamedTuple):
    """CPU seconds. `driver` and `worker` are for one batch, and `idle` is for each second of the run."""

    driver: float
    worker: float
    idle: float


def run(options: Options) -> Iterable[Row]:
    cases = [(CHECKOUT, _BATCH), (CHECKOUT, _BATCH_ON_A_LARGE_CLUSTER)]
    cases[:0] = [(options.against, _BATCH)] if options.against else []
    reports, first_ratios = {}, None
    with tempfile.TemporaryDirectory() as scratch:
        for number, (version, size) in enumerate(cases):
            if version not in reports:  # this also compiles its kernels
                reports[version] = _report_seconds(version, Path(scratch, f"report{number}"))
            costs = _observe(version, Path(scratch, str(number)), size, batches=3 if options.quick else 12)
            ratios = _ratios(Path(scratch, str(number)))[:_BATCH]
            first_ratios = ratios if first_ratios is None else first_ratios
            check_equal("the ratios of all runs", ratios, first_ratios, tolerance=0)
            driver = costs.driver + reports[version]
            note = (
                f"{(1 - costs.idle) * costs.worker / driver:,.0f} cores; for a batch, {costs.driver * 1e3:.1f} ms in "
                f"the run and {reports[version] * 1e3:.1f} ms in the report; idle {costs.idle * 1e3:.1f} ms a second"
            )
            case = f"the driver of {version.name}, for a realization in batches of {size:,}"
            yield Row(case, driver / size, "a worker", costs.worker / size, note=note)


def _observe(version: Version, out: Path, size: int, batches: int) -> _Costs:
    """Run a sweep on one Ray worker, and return the mean costs of `batches` batches that follow the first."""
    words = ["experiment=popular_share", f"realizations={100 * size}", f"runner.batch_size={size}", "runner.workers=1"]
    command = version.python("-m", "mobicache", "run", *words, f"out={out}")
    samples: list[tuple[float, float]] = []  # the time, and the driver's CPU time
    arrivals: list[tuple[float, float]] = []  # the time, and the worker's CPU time
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, cwd=version.folder, env=version.environment(), stdout=quiet, stderr=quiet) as driver:
        try:
            while len(arrivals) <= batches or time.monotonic() < arrivals[-1][0] + _SECONDS_AFTER:
                if driver.poll() is not None:
                    raise RuntimeError(f"{' '.join(command)} ended early with {version.name}")
                time.sleep(0.05)
                samples.append((time.monotonic(), _cpu_seconds(driver.pid)))
                if len(list(out.glob("results/*.parquet"))) > len(arrivals):
                    arrivals.append((time.monotonic(), sum(map(_cpu_seconds, _workers(driver.pid)))))
        finally:
            driver.send_signal(signal.SIGINT)
    (times, cpu), (arrived, worker) = np.transpose(samples), np.transpose(arrivals)
    starts, ends = arrived[1:] - _SECONDS_BEFORE, arrived + _SECONDS_AFTER
    if (starts <= ends[:-1]).any():
        raise RuntimeError("the batches are too short to measure the idle driver between them")
    at_starts, at_ends = np.interp(starts, times, cpu), np.interp(ends, times, cpu)
    idle = (at_starts - at_ends[:-1]).sum() / (starts - ends[:-1]).sum()
    busy = (at_ends[1:] - at_starts).mean() - idle * (_SECONDS_BEFORE + _SECONDS_AFTER)
    return _Costs(busy, np.diff(worker).mean(), idle)


def _report_seconds(version: Version, folder: Path) -> float:
    """Return the CPU seconds that the files of one more batch add to the report, which reads only their footers."""
    seconds, earlier = [], None if version == CHECKOUT else version
    for batches in (1, 1 + _REPORTED_BATCHES):
        size = _SMALLEST_BATCH_WITH_FILES
        _sweep(folder, batches * size, "runner=serial", f"runner.batch_size={size}", version=version)
        ours, theirs = side_by_side(earlier, _reporter, str(folder), rounds=5)
        seconds.append((theirs or ours).seconds)
    return (seconds[1] - seconds[0]) / _REPORTED_BATCHES


def _reporter(folder: str) -> Callable[[], int]:
    """Return a function that writes a folder's report. It prints no picture, whose time would only add noise."""
    from matplotlib.figure import Figure

    from mobicache.cli.main import main

    Figure.savefig = lambda *_, **__: None  # type: ignore[method-assign]

    def report() -> int:
        with redirect_stdout(io.StringIO()):
            return main(["report", folder])

    return report


def _cpu_seconds(process: int) -> float:
    """Return the CPU time of all threads of a process, from the clock that `clock_getcpuclockid` would name."""
    return time.clock_gettime(~process << 3 | 2)


def _workers(process: int) -> Iterator[int]:
    """Yield the ids of the Ray workers that descend from a process."""
    for children in Path(f"/proc/{process}/task").glob("*/children"):
        with suppress(OSError):
            for child in map(int, children.read_text(encoding="ascii").split()):
                is_worker = Path(f"/proc/{child}/cmdline").read_bytes().startswith(b"ray::")
                yield from [child] if is_worker else _workers(child)
