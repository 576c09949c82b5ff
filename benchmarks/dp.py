"""The dynamic programme (20 files, K ≤ 3, C = 3) against the paper's algorithm as written."""

from collections.abc import Iterable

from benchmarks.harness import Options, Row, best_times, check_equal, in_fresh_process, timed
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio
from mobicache.placement.registry import place
from tests.problems import gamma_problem
from tests.reference import Paper


def run(options: Options) -> Iterable[Row]:
    problem = _problem(3 if options.quick else 5)
    literal_time, (optimum, _) = timed(Paper(problem).dp)
    check_equal("dp", offloading_ratio(problem, place(problem, "dp")), optimum)
    ours = best_times(lambda: place(problem, "dp"))[0]
    yield Row(f"dp, {problem.users} users", ours, "Algorithm 2 as written", literal_time, note="equal ratios")
    for users in (7,) if options.quick else (7, 8, 9):
        seconds, peak = in_fresh_process(_seconds, users)
        yield Row(f"dp, {users} users", seconds, peak_mb=peak)


def _problem(users: int) -> Problem:
    return gamma_problem(0, users, 20, 3, 3, shape=4.43)


def _seconds(users: int) -> float:
    place(_problem(2), "dp")
    problem = _problem(users)
    return timed(lambda: place(problem, "dp"))[0]
