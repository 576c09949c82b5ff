"""Greedy and its ratio on sparse rates: about 50 neighbours each, K ≤ 5, C = 10. Each size has a process of its own."""

from collections.abc import Iterable

from benchmarks.harness import Options, Row, in_fresh_process, timed
from mobicache.model.ratio import offloading_ratio
from mobicache.placement.registry import place
from tests.problems import sparse_problem


def run(options: Options) -> Iterable[Row]:
    sizes = [(1000, 10_000), (10_000, 10_000), (10_000, 100_000)]
    _place_and_score(600, 10)  # compile here, so that the compiler's memory is not counted
    previous = 0.0
    for users, files in sizes[: 1 if options.quick else None]:
        seconds, peak = in_fresh_process(_place_and_score, users, files)
        growth = f"{seconds / previous:.1f} times the row above" if previous else ""
        yield Row(f"{users:,} users, {files:,} files", seconds, peak_mb=peak, note=growth)
        previous = seconds


def _place_and_score(users: int, files: int) -> float:
    problem = sparse_problem(0, users, files)
    return min(timed(lambda: offloading_ratio(problem, place(problem)))[0] for _ in range(3))
