"""What a proof and a bound cost."""

import statistics
import time
from collections.abc import Iterable
from functools import partial

import numpy as np

from benchmarks.harness import Options, Row, best_times, check_equal, in_fresh_process, timed
from mobicache.base.errors import TooLargeError
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio
from mobicache.placement.bound import upper_bound
from mobicache.placement.registry import Solution, check_size, place, solve
from tests.placement.bound.cases import paper_problem
from tests.problems import sparse_problem


def run(options: Options) -> Iterable[Row]:
    _exact(paper_problem(20, seed=0), time_limit=5)  # compiles
    place(paper_problem(5, seed=0), "dp")
    for users in (12, 15) if options.quick else (12, 15, 20):
        runs = [timed(partial(_exact, paper_problem(users, seed))) for seed in range(20 if users <= 15 else 5)]
        proven, seconds = sum(solution.proven_optimal for _, solution in runs), [seconds for seconds, _ in runs]
        note = f"median; {proven} of {len(runs)} seeds proven, the slowest in {max(seconds):.2f} s"
        yield Row(f"exact, {users} users, 20 files, C = 3", statistics.median(seconds), note=note)
    yield _against_dp(8 if options.quick else _most_users_for_dp())
    large = paper_problem(78, seed=0, files=500, capacity=10, max_segments=5, shape=0.443)
    for limit in (1, 5) if options.quick else (1, 5, 20):
        seconds, solution = timed(partial(_exact, large, time_limit=limit), time.perf_counter)
        yield Row(f"exact, 78 users, time_limit={limit}", seconds, note=f"wall time; gap {solution.gap:.2%}")
    for users in (1000,) if options.quick else (1000, 10_000):
        (seconds, gap), peak = in_fresh_process(_sparse_bound, users)
        case = f"upper_bound, {users:,} users with 50 neighbours, 10,000 files"
        yield Row(case, seconds, peak_mb=peak, note=f"greedy is within {gap:.2%}")


def _exact(problem: Problem, **options: float) -> Solution:
    return solve(problem, "exact", np.random.default_rng(0), **options)


def _most_users_for_dp() -> int:
    users = 1
    try:
        while True:
            check_size("dp", paper_problem(users + 1, seed=0))
            users += 1
    except TooLargeError:
        return users


def _against_dp(users: int) -> Row:
    problem = paper_problem(users, seed=0)
    dp_seconds, optimal = timed(partial(place, problem, "dp"))
    check_equal("the optimum", offloading_ratio(problem, _exact(problem).placement), offloading_ratio(problem, optimal))
    return Row(f"exact, {users} users, 20 files, C = 3", *best_times(partial(_exact, problem)), "dp", dp_seconds)


def _sparse_bound(users: int) -> tuple[float, float]:
    problem = sparse_problem(0, users, files=10_000)
    seconds, bound = timed(partial(upper_bound, problem))
    return seconds, 1 - offloading_ratio(problem, place(problem, "greedy")) / bound
