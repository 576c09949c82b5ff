"""Exact replay: the offloading ratio of a placement on recorded contacts, integrated over the time of the request."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mobicache.base.errors import InputError
from mobicache.base.kernels import strict_kernel
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import RequestClock, describe_windows
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.evaluation.timeline import Timeline, check_users, timelines, transfer_sizes, useful_depth
from mobicache.model.placements import check_placement
from mobicache.model.problem import Problem

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def replay(
    trace: Trace,
    problem: Problem,
    x: ArrayLike,
    windows: Any,
    rule: str = "starts",
    *,
    segments_per_second: float | None = None,
) -> float:
    """Return the share of requested data that users get from caches when the contacts are those of a trace.

    ratio = Σ_i demand_i Σ_f (p_if / K_f) E_t[min(x_if + Σ_{j≠i} min(B_ij M_ij(t), x_jf), K_f)]

    The request time t is uniform over the windows' [lo, hi - T], and M_ij(t) counts the pair's transfers under
    `rule` (see `ContactRule`). Rows of `x` [user, file] follow `trace.users`. The problem's rates play no part.

    >>> trace = Trace.from_contacts([1], [2], start=[50], end=[60])
    >>> problem = Problem(np.zeros((2, 2)), popularity=[1], segments=[1], capacity=1, deadline=20)
    >>> replay(trace, problem, [[1], [0]], [(0, 100)])  # user 2 is served for t in [30, 50) of [0, 80]
    0.625
    """
    check_users(trace, problem)
    clock, chosen = RequestClock(windows, problem.deadline), ContactRule(rule, segments_per_second)
    _warn_if_outside(trace, clock)
    pieces = timelines(trace, clock, chosen, useful_depth(problem, chosen))
    return _weighted(problem, _user_ratios(pieces, clock, chosen, problem, x))


class Replayer:
    """Replay many placements or libraries on one trace, and prepare the trace only once.

    The results equal those of `replay` to the last bit. The object keeps 52 bytes for each transfer in the windows.
    """

    def __init__(
        self,
        trace: Trace,
        windows: Any,
        deadline: float,
        rule: str = "starts",
        *,
        segments_per_second: float | None = None,
    ) -> None:
        self.trace = trace
        self.clock = RequestClock(windows, deadline)
        self.rule = ContactRule(rule, segments_per_second)
        self._pieces: dict[int, list[Timeline]] = {}

    def ratio(self, problem: Problem, x: ArrayLike) -> float:
        """Return the offloading ratio of the placement x [user, file] on the trace."""
        return _weighted(problem, self.user_ratios(problem, x))

    def user_ratios(self, problem: Problem, x: ArrayLike) -> Floats:
        """Return the offloading ratio of each user's own requests, as [user]."""
        check_users(self.trace, problem)
        if problem.deadline != self.clock.deadline:
            raise InputError(f"problem has deadline {problem.deadline:g}, but the replay has {self.clock.deadline:g}")
        depth = useful_depth(problem, self.rule)
        if depth not in self._pieces:
            _warn_if_outside(self.trace, self.clock)
            self._pieces = {depth: list(timelines(self.trace, self.clock, self.rule, depth))}
        return _user_ratios(self._pieces[depth], self.clock, self.rule, problem, x)


def _warn_if_outside(trace: Trace, clock: RequestClock) -> None:
    first, last = trace.span
    if len(trace) and (clock.windows[-1, 1] < first or clock.windows[0, 0] > last):
        logging.getLogger(__name__).warning(
            "Replaying %s, outside %r: users have only their own caches.", describe_windows(clock.windows), trace
        )


def _weighted(problem: Problem, user_ratios: Floats) -> float:
    return min(float((problem.demand * user_ratios).sum()), 1.0)


def _user_ratios(
    pieces: Iterable[Timeline], clock: RequestClock, rule: ContactRule, problem: Problem, x: ArrayLike
) -> Floats:
    placement = check_placement(problem, x)
    holders, files = np.divmod(np.flatnonzero(placement != 0), problem.files)
    held = placement[holders, files].astype(np.int64)
    cache_offsets = np.searchsorted(holders, np.arange(problem.users + 1))
    worth = (problem.preferences if problem.has_tastes else problem.popularity[None]) / problem.segments
    sizes, segments = transfer_sizes(problem, rule), np.array(problem.segments)
    from_others = np.zeros(problem.users)
    for piece in pieces:
        _add_received(piece, sizes, cache_offsets, files, held, segments, worth, from_others)
    own = np.bincount(holders, np.broadcast_to(worth, placement.shape)[holders, files] * held, problem.users)
    return np.clip(own + from_others / clock.total, 0.0, 1.0)


@strict_kernel
def _add_received(
    timeline: Timeline,
    sizes: Integers,
    cache_offsets: Integers,
    files: Integers,
    held: Integers,
    missing: Integers,
    worths: Floats,
    received: Floats,
) -> None:
    """Add to `received` [user] the time integral of the worth of the segments that each user can get from others.

    User j caches `held[slot]` segments of `files[slot]` for the slots `cache_offsets[j]:cache_offsets[j + 1]`.
    `missing` [file] comes in as K_f and is left so; in between it is what the requester lacks, negative for a surplus.
    `worths` is p / K as [user, file], or as [1, file] without tastes.
    """
    offsets, time, holders, steps = timeline
    users = len(received)
    offered = np.zeros(users, np.int64)
    deepest = np.zeros(users, np.int64)
    for user in range(users):
        for slot in range(cache_offsets[user], cache_offsets[user + 1]):
            deepest[user] = max(deepest[user], held[slot])
    for requester in range(users):
        for slot in range(cache_offsets[requester], cache_offsets[requester + 1]):
            missing[files[slot]] -= held[slot]
        worth = worths[min(requester, len(worths) - 1)]
        value, integral, previous = 0.0, 0.0, 0.0
        for event in range(offsets[requester], offsets[requester + 1]):
            holder = holders[event]
            before = offered[holder]
            after = before + steps[event] * (sizes[requester, holder] if len(sizes) > 1 else sizes[0, 0])
            offered[holder] = after
            if min(before, after) >= deepest[holder]:
                continue
            integral += value * (time[event] - previous)
            previous = time[event]
            change = 0.0
            for slot in range(np.uint64(cache_offsets[holder]), np.uint64(cache_offsets[holder + 1])):
                file = np.uint64(files[slot])  # unsigned indices spare the test for a negative one
                lacked = missing[file]
                lacks = lacked - (min(after, held[slot]) - min(before, held[slot]))
                missing[file] = lacks
                change += worth[file] * (max(lacked, 0) - max(lacks, 0))
            value += change
        received[requester] += integral
        for slot in range(cache_offsets[requester], cache_offsets[requester + 1]):
            missing[files[slot]] += held[slot]
