"""What the limits on uploads cost in simulation time, and simulation without limits against an earlier commit."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.commits import side_by_side
from benchmarks.harness import Options, Row, best_times, compared
from mobicache.contacts.trace import Trace
from mobicache.online.simulate import simulate
from mobicache.placement.registry import place
from tests.problems import gamma_problem

SIZE = (78, 500, 5, 10)  # users, files, the largest K, C
REQUESTS, CONTACTS = 250_000, 1_000_000
MEAN_LENGTH, SPEED = 30, 0.05  # seconds of a contact, and segments a second


def run(options: Options) -> Iterable[Row]:
    cases = [("greedy", "poisson", 1), ("lru", "poisson", 1), ("marginal", "poisson", 0.5), ("python", "poisson", 0.05)]
    for policy, rule, length in [*cases, ("lru", "ongoing", 0.5), ("lru", "duration", 0.5)]:
        ours, theirs = side_by_side(options.against, _without_limits, policy, rule, length, rounds=9)
        if theirs and ours.result != theirs.result:
            raise AssertionError(f"{policy} on {rule}: the results differ from those of the earlier commit")
        yield compared(f"no limits, {policy}, {rule} contacts", options, ours, theirs, "equal bits" if theirs else "")
    for policy in ("greedy", "lru"):
        yield from _with_limits(policy)


def _traffic(problem: Any, length: float = 1) -> dict[str, Any]:
    """The arguments of `simulate` that give about REQUESTS requests and CONTACTS contacts, times `length`."""
    duration = CONTACTS / (problem.rates.sum() / 2)
    return {"request_rate": REQUESTS / duration / problem.users, "duration": duration * length, "rows": False}


def _keep_last(request: Any, cache: Any) -> None:
    cache[:] = 0
    cache[request.file] = request.segments


def _without_limits(name: str, rule: str, length: float) -> Callable[[], str]:
    """Return a simulation that any commit can run. Its result is a digest of the sums and the last caches."""
    problem = gamma_problem(0, *SIZE)
    given, policy = _traffic(problem, length), {"greedy": place(problem), "python": _keep_last}.get(name, name)
    if rule != "poisson":
        rng, count = np.random.default_rng(0), int(CONTACTS * length)
        start, (a, b) = rng.uniform(0, given["duration"], count), rng.integers(problem.users, size=(2, count))
        trace = Trace.from_contacts(a, b, start, start + rng.exponential(MEAN_LENGTH, count))
        given |= {"trace": trace, "rule": rule, "segments_per_second": SPEED if rule == "duration" else None}

    def work() -> str:
        done = simulate(problem, policy, **given)
        parts = done.user_ratio, done.user_delay, done.uploads, done.placement
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()

    return work


def _with_limits(name: str) -> Iterable[Row]:
    """Each limit, and all together, against the same contacts without limits. The budget is half the mean upload."""
    plain = gamma_problem(0, *SIZE)
    given, policy = _traffic(plain), place(plain) if name == "greedy" else name
    budget = simulate(plain, policy, **given).uploads.mean() / 2 / 100
    limits: dict[str, dict[str, Any]] = {
        "willingness": {"willingness": 0.7},
        "upload_budget": {"upload_budget": budget, "upload_period": given["duration"] / 100},
        "shared_link": {"shared_link": True},
    }
    lasting = replace(plain, contact_duration=MEAN_LENGTH, segments_per_second=SPEED)
    extras = {"three deadlines": {"deadline": np.resize([20, 120, 220], plain.files)}}
    for problem, rule, more in ((plain, "starts", extras), (lasting, "duration", {})):
        limits |= {"one_at_a_time": {"one_at_a_time": True}} if rule == "duration" else {}
        cases = limits | {"all limits": {key: value for case in limits.values() for key, value in case.items()}} | more
        calls = [_call(problem, policy, given | {"rule": rule}, changes) for changes in [{}, *cases.values()]]
        free, *limited = best_times(*calls, rounds=3)
        for case, seconds in zip(cases, limited, strict=True):
            yield Row(
                f"{name}, rule {rule}, {case}", seconds, "no limits", free, note=f"{seconds / free:.2f} of its time"
            )


def _call(problem: Any, policy: Any, given: dict[str, Any], changes: dict[str, Any]) -> Callable[[], Any]:
    """Return a simulation with the `changes`, each of which is a field of the problem or an argument of `simulate`."""
    fields = {key: value for key, value in changes.items() if hasattr(problem, key)}
    flags = {key: value for key, value in changes.items() if key not in fields}
    return partial(simulate, replace(problem, **fields), policy, **given, **flags)
