"""Requests served one by one: against greedy placements, in large networks, and at length."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from benchmarks.harness import Options, Row, best_times, check_equal, in_fresh_process, timed
from mobicache.demand.popularity import zipf
from mobicache.model.arrays import Integers
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio
from mobicache.online.decisions import Request
from mobicache.online.run import Run
from mobicache.online.simulate import simulate
from mobicache.placement.registry import place
from tests.problems import gamma_problem, sparse_problem

REQUESTS, CONTACTS = 500_000, 2_000_000
SMALL, LARGE = (15, 100, 3, 8), (78, 500, 5, 10)  # users, files, the largest K, C


class PlainLru:
    def __init__(self, problem: Problem, rng: object) -> None:
        self._held: list[dict[int, int]] = [{} for _ in range(problem.users)]

    def __call__(self, request: Request, cache: Integers) -> None:
        held = self._held[request.user]
        held.pop(request.file, None)
        cache[request.file] = held[request.file] = request.segments
        while sum(held.values()) > request.capacity:
            cache[oldest := next(iter(held))] = 0
            del held[oldest]


def run(options: Options) -> Iterable[Row]:
    problem = gamma_problem(0, *LARGE)
    serve = partial(_serve, problem)
    calls = [partial(serve, "lru", rows=True), *(partial(serve, name) for name in ("lru", "marginal", "greedy"))]
    greedy, with_rows, lru, marginal, fixed = best_times(lambda: place(problem), *calls)
    case = f"78 users, {REQUESTS:,} requests, {CONTACTS:,} contacts"
    for name, seconds in {f"lru, {case}": with_rows, "the same, sums only": lru}.items():
        yield Row(name, seconds, "600 greedy placements", 600 * greedy, note=f"{seconds / greedy:.0f} placements")
    check_equal("lru in Python", serve(PlainLru, 0.02).offloading_ratio, serve("lru", 0.02).offloading_ratio, 0)
    others = {
        "a fixed placement": fixed,
        "marginal": marginal,
        "lru in plain Python": timed(lambda: serve(PlainLru))[0],
    }
    for name, seconds in others.items():
        yield Row(f"{name}, sums only", seconds, "lru", lru, note=f"{seconds / REQUESTS * 1e6:.2f} µs a request")
    for users in (1000,) if options.quick else (1000, 4000):
        yield _among_many(users)
    for name in ("lru", "marginal"):
        (short, short_peak), (long, peak) = (in_fresh_process(_seconds, name, length) for length in (1, 10))
        note = f"{long / short:.1f} times a tenth of it, which peaks at {short_peak:.0f} MB"
        yield Row(f"{name}, sums only, ten times the length", long, peak_mb=peak, note=note)
    for size in (SMALL, LARGE):
        yield _learning(size, 2 if options.quick else 10)


def _serve(problem: Problem, policy: Any, length: float = 1, rows: bool = False) -> Run:
    """Drawing the requests and the Poisson contacts is part of the time."""
    duration = CONTACTS / (problem.rates.sum() / 2)
    rate = REQUESTS / duration / problem.users
    return simulate(problem, policy, request_rate=rate, duration=duration * length, rows=rows)


def _seconds(policy: str, length: float) -> float:
    return best_times(partial(_serve, gamma_problem(0, *LARGE), policy, length), rounds=2)[0]


def _among_many(users: int) -> Row:
    """Ten requests for each user, while the caches still change at almost every one."""
    serve = partial(simulate, sparse_problem(0, users, 500), "marginal", request_rate=0.01, duration=1000, rows=False)
    seconds, served = timed(serve)
    note = f"{seconds / served.counted_requests * 1e6:.0f} µs a request"
    return Row(f"marginal from empty caches, {users:,} users with 50 neighbours each", seconds, note=note)


def _learning(size: tuple[int, int, int, int], networks: int) -> Row:
    """The model's ratio of the caches after 100 requests for each user, as a share of greedy's."""
    shares: dict[str, list[float]] = {"marginal": [], "lru": []}
    for seed in range(networks):
        for exponent in (0.6, 1.0):
            problem = replace(gamma_problem(seed, *size), popularity=zipf(size[1], exponent))
            for name, found in shares.items():
                served = simulate(problem, name, request_rate=1e-3, duration=1e5, seed=seed, rows=False)
                check_equal("fill", served.fill, 0)
                found.append(offloading_ratio(problem, served.placement) / offloading_ratio(problem, place(problem)))
    note = "; ".join(f"{name} {min(found):.1%} to {max(found):.1%}" for name, found in shares.items())
    return Row(f"share of greedy's ratio, {size[0]} users, {2 * networks} cases", note=note)
