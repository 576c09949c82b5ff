"""One cache, a long log and no contacts: against libCacheSim where it is installed, and an earlier commit."""

import importlib.util
import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.commits import side_by_side
from benchmarks.harness import Options, Row, best_times, check_equal, compared
from mobicache.model.problem import Problem
from mobicache.online.simulate import simulate

SIZES = ((500, 100), (100_000, 20_000))  # files, C
CASES = (("lru", 0.5), ("fifo", 0.5), ("lru", 120))  # the policy and the deadline; one request is made every second
_ORACLE_GENERAL = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])


def run(options: Options) -> Iterable[Row]:
    count = 200_000 if options.quick else 2_000_000
    for policy, deadline in CASES:
        for files, capacity in SIZES:
            case = f"{policy}, {files:,} files, {count:,} requests, deadline {deadline} s"
            arguments = policy, files, capacity, count, deadline
            yield _against_libcachesim(case, *arguments)
            if options.against:
                ours, theirs = side_by_side(options.against, _simulation, *arguments)
                check_equal(case, ours.result, theirs and theirs.result, 0)
                yield compared(case, options, ours, theirs, "equal bits")


def _problem_and_log(files: int, capacity: int, count: int, deadline: float) -> tuple[Problem, dict[str, Any]]:
    """Return one user's problem and its log of Zipf requests, one for every second."""
    rng, weights = np.random.default_rng(0), np.arange(1, files + 1) ** -0.8
    problem = Problem([[0]], weights / weights.sum(), rng.integers(1, 6, files), capacity, deadline=deadline)
    asked = rng.choice(files, count, p=problem.popularity)
    return problem, {"time": np.arange(count, dtype=float), "user": np.zeros(count, int), "file": asked}


def _hits(problem: Problem, log: dict[str, Any], policy: str) -> float:
    """Return the share of hits, which equals the offloading ratio for whole files and no contacts."""
    return simulate(problem, policy, requests=log, rows=False).offloading_ratio


def _simulation(policy: str, *setting: Any) -> Callable[[], float]:
    """Return a simulation that any commit can run."""
    return partial(_hits, *_problem_and_log(*setting), policy)


def _against_libcachesim(case: str, policy: str, files: int, capacity: int, count: int, deadline: float) -> Row:
    """Time both on the same requests. libCacheSim's C loop reads a binary file; ours checks and serves a table."""
    problem, log = _problem_and_log(files, capacity, count, deadline)
    ours = partial(_hits, problem, log, policy)
    if not importlib.util.find_spec("libcachesim"):
        return Row(case, best_times(ours)[0], note="pip install libcachesim to compare")
    with tempfile.TemporaryDirectory() as folder:
        records, path = np.zeros(count, _ORACLE_GENERAL), Path(folder, "requests.oracleGeneral.bin")
        records["id"], records["size"], records["next"] = log["file"] + 1, problem.segments[log["file"]], -1
        records.tofile(path)
        theirs = partial(_libcachesim_hits, path, policy, capacity)
        if is_same_job := deadline <= 1:  # libCacheSim has no deadlines, so it never has two requests open
            check_equal(case, ours(), theirs())
        our_time, their_time = best_times(ours, theirs)
    note = f"{our_time / their_time:.2f} of its time; {'equal hits' if is_same_job else 'requests overlap'}"
    return Row(case, our_time, "libCacheSim's process_trace", their_time, note=note)


def _libcachesim_hits(path: Path, policy: str, capacity: int) -> float:
    """Return libCacheSim's share of hits on the requests in a file."""
    peer = importlib.import_module("libcachesim")
    reader = peer.TraceReader(str(path), peer.TraceType.ORACLE_GENERAL_TRACE)
    # Its default hash table has 2²⁴ slots, which would slow it.
    cache = getattr(peer, policy.upper())(capacity, hashpower=capacity.bit_length() + 1)
    return 1 - cache.process_trace(reader)[0]
