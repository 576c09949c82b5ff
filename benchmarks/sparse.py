"""Place and score on sparse rates: about 50 neighbours each, K ≤ 5, C = 10. Each case has a process of its own."""

import resource
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

import mobicache as mc
from benchmarks.commits import side_by_side
from benchmarks.harness import Options, Row, check_equal, peak_mb
from tests.problems import sparse_problem

_CAP_GB = 6  # of private memory that a process may reserve, so that a dense placement cannot exhaust the machine
_CITY = (100_000, 10_000)


def run(options: Options) -> Iterable[Row]:
    mc.offloading_ratio(small := sparse_problem(0, 600, 10), mc.place(small))  # so that no peak includes the compiler
    yield _row(options, 1000, 10_000)
    if options.quick:
        return
    yield (town := _row(options, 10_000, 10_000))
    yield _row(options, 10_000, 100_000)
    city = _row(options, *_CITY)
    assert city.seconds and town.seconds
    yield replace(city, note=f"{city.seconds / town.seconds:.1f} times the time of 10,000 users; {city.note}")
    alone = replace(options, against=None)
    yield from (_row(alone, *_CITY, strategy) for strategy in ("popular", "random"))
    yield _row(alone, *_CITY, has_features=True)


def _row(options: Options, users: int, files: int, strategy: str = "greedy", has_features: bool = False) -> Row:
    """Time one case in the checkout and in the earlier commit, and check that both find the same ratio."""
    case = (
        f"{strategy}, {users:,} users, {files:,} files" + ", cost, 3 deadlines, durations, willingness" * has_features
    )
    rounds = 1 if users > 10_000 else 3
    ours, theirs = side_by_side(options.against, _prepare, users, files, strategy, has_features, rounds=rounds)
    value, peak = ours.result
    assert value is not None, f"{case} needs more than {_CAP_GB} GB"
    row = Row(case, ours.seconds, peak_mb=peak)
    if not (theirs and options.against):
        return row
    their_value, their_peak = theirs.result
    if their_value is None:
        return replace(
            row, baseline=options.against.name, note=f"the baseline cannot reserve its memory in {_CAP_GB} GB"
        )
    check_equal(case, value, their_value, 1e-12)
    note = f"the baseline peaks at {their_peak:,.0f} MB"
    return replace(row, baseline=options.against.name, baseline_seconds=theirs.seconds, note=note)


def _prepare(users: int, files: int, strategy: str, has_features: bool) -> Callable[[], tuple[float | None, float]]:
    """Return the work of a case, which gives the value, or None if memory was refused, and the peak MB."""
    hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
    if hard == resource.RLIM_INFINITY or hard > _CAP_GB * 10**9:
        resource.setrlimit(resource.RLIMIT_DATA, (_CAP_GB * 10**9, hard))
    problems = [sparse_problem(0, users, files), sparse_problem(0, 600, 10)]  # the small one goes first, and compiles
    if has_features:
        changes: dict[str, Any] = {"contact_duration": 30, "segments_per_second": 0.05, "willingness": 0.8}
        deadlines = [np.resize([20, 120, 720], one.files) for one in problems]
        problems = [
            replace(p, objective="cost", deadline=t, **changes) for p, t in zip(problems, deadlines, strict=True)
        ]
    form = {"sparse": True} if "sparse" in (mc.place.__kwdefaults__ or {}) else {}
    score = getattr(mc, "objective_value", mc.offloading_ratio)

    def work() -> tuple[float | None, float]:
        problem = problems.pop() if len(problems) > 1 else problems[0]
        try:
            return score(problem, mc.place(problem, strategy, **form)), peak_mb()
        except (MemoryError, OSError):
            return None, peak_mb()

    return work
