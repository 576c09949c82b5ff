"""Whole `popular_share` sweeps, from the interpreter's start to the finished report."""

import json
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mobicache as mc
from benchmarks.commits import CHECKOUT, Timing, Version
from benchmarks.harness import Options, Row, check_equal, compared, in_fresh_process, timed

_LARGER = ("users=78", "files=500", "max_segments=5", "capacity=10")
_COMMAND = """
import json, sys, time
from benchmarks.harness import peak_mb
from mobicache.cli.main import main
assert main(sys.argv[1:]) == 0
print(json.dumps([time.process_time(), peak_mb()]))
"""


class _Cost(NamedTuple):
    wall: float
    processor: float  # of the command's own process, with all its threads
    peak_mb: float


def run(options: Options) -> Iterable[Row]:
    scale = 10 if options.quick else 1
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _sweep(folder / "compiled", 10, "runner=serial")
        yield _beside_the_commit(folder, 400_000 // scale, options)
        yield from _scaling(folder / "15", 300_000 // scale, 3_000_000 // scale, "15 users")
        yield from _scaling(folder / "78", 10_000 // scale, 70_000 // scale, "78 users", *_LARGER)
        yield _two_serial_runs(folder, 300_000 // scale)
        yield _against_single_tasks(folder, 10_000 // scale)
        yield from _reporting(folder / "stored", 1_000_000 // scale)


def _beside_the_commit(folder: Path, realizations: int, options: Options) -> Row:
    versions, best = [CHECKOUT, *filter(None, [options.against])], {}
    for version in versions[1:]:
        _sweep(folder / "compiled too", 10, "runner=serial", version=version)
    for version in versions * 3:
        timing = Timing(_sweep(folder / "one", realizations, version=version).wall, _ratios(folder / "one"))
        best[version] = min(best.get(version, timing), timing, key=lambda each: each.seconds)
        shutil.rmtree(folder / "one")
    ours, theirs = best[CHECKOUT], best[versions[1]] if options.against else None
    if theirs:
        check_equal("the ratios of the two commits", ours.result, theirs.result, tolerance=0)
    return compared(f"{realizations:,} realizations on Ray", options, ours, theirs, "equal bits" if theirs else "")


def _scaling(folder: Path, few: int, many: int, what: str, *words: str) -> Iterable[Row]:
    """A worker's time for a realization is that of a serial run. Slopes leave out what a run pays once."""
    runners = {"ray": "runner.workers=2", "serial": "runner=serial"}
    costs = {
        (name, n): _sweep(folder / f"{name}{n}", n, key, *words) for name, key in runners.items() for n in (few, many)
    }
    check_equal("Ray against serial", _ratios(folder / f"ray{many}"), _ratios(folder / f"serial{many}"), tolerance=0)
    shards = len(list((folder / f"ray{many}").rglob("*.parquet")))
    shutil.rmtree(folder)
    ours, note = costs["ray", many], f"equal bits; {shards} shards; {costs['ray', few].peak_mb:.0f} MB at {few:,}"
    case = f"{many:,} realizations of {what} on two workers"
    yield Row(case, ours.wall, "serial", costs["serial", many].wall, ours.peak_mb, note)
    driver, worker = ((costs[name, many].processor - costs[name, few].processor) / (many - few) for name in runners)
    yield Row("the driver, for each further one", driver, "a worker", worker, note=f"{driver / worker:.3%}")


def _two_serial_runs(folder: Path, realizations: int) -> Row:
    with ThreadPoolExecutor() as pool:
        slower = max(pool.map(lambda name: _sweep(folder / name, realizations, "runner=serial").wall, "ab"))
    alone = _sweep(folder / "c", realizations, "runner=serial").wall
    return Row("two serial runs at once", slower, "one after the other", 2 * alone, note="this machine's limit")


def _against_single_tasks(folder: Path, realizations: int) -> Row:
    (theirs, ratios), _ = in_fresh_process(_one_task_each, realizations)
    ours = _sweep(folder / "batched", 30 * realizations).wall / (30 * realizations)
    check_equal("one task for each", _ratios(folder / "batched")[:realizations], ratios, tolerance=0)
    return Row("one realization on Ray", ours, "one Ray task for each, nothing stored", theirs / realizations)


def _reporting(folder: Path, realizations: int) -> Iterable[Row]:
    costs = []
    for count in (realizations, 10 * realizations):
        _sweep(folder, count)
        commands = {
            "report": lambda: _command("report", str(folder)),
            "status": lambda: _command("status", str(folder)),
        }
        commands["the run again"] = lambda count=count: _sweep(folder, count)  # type: ignore[misc]
        costs.append({name: min(command() for _ in range(3)) for name, command in commands.items()})
    for name, small in costs[0].items():
        large, case = costs[1][name], f"{name}, {10 * realizations:,} stored"
        yield Row(case, large.wall, f"{realizations:,} stored", small.wall, large.peak_mb, f"{small.peak_mb:.0f} MB")


def _sweep(out: Path, realizations: int, *words: str, version: Version = CHECKOUT) -> _Cost:
    return _command(
        "run", "experiment=popular_share", f"realizations={realizations}", f"out={out}", *words, version=version
    )


def _command(*words: str, version: Version = CHECKOUT) -> _Cost:
    started, command = time.perf_counter(), version.python("-c", _COMMAND, *words)
    # Ray's workers import from the working folder first.
    done = subprocess.run(command, cwd=version.folder, env=version.environment(), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} failed with {version.name}:\n{done.stderr}")
    return _Cost(time.perf_counter() - started, *json.loads(done.stdout.splitlines()[-1]))


def _ratios(folder: Path) -> Any:
    import pandas as pd

    table = pd.read_parquet(folder / "results", columns=["realization", "offloading_ratio"])
    return table.sort_values("realization")["offloading_ratio"].to_numpy()


def _problem(realization: int) -> "mc.Problem":
    """The sweep's own draws, written plainly."""
    from mobicache.scenario.seeding import RandomStreams

    rates = np.zeros((15, 15))
    rates[np.tril_indices(15, -1)] = RandomStreams(0, "contacts").of(realization).gamma(0.443, 1 / 108.8, 105)
    segments = 1 + (3 * RandomStreams(0, "library").of(realization).random(100)).astype(int)
    return mc.Problem(rates + rates.T, mc.zipf(100, 0.6), segments, capacity=8, deadline=120)


def _one_task_each(realizations: int) -> tuple[float, list[float]]:
    from mobicache.sweep.runners.ray_start import embedded_ray, ray

    @ray.remote
    def realize(realization: int) -> float:
        problem = _problem(realization)
        return mc.offloading_ratio(problem, mc.place(problem))

    with embedded_ray(workers=2):
        ray.get([realize.remote(number) for number in range(100)])  # the workers' imports are not counted
        return timed(lambda: ray.get([realize.remote(number) for number in range(realizations)]), time.perf_counter)
