"""Exact replay: the offloading ratio of a placement on recorded contacts, integrated over the time of the request."""

import logging
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mobicache.base.kernels import strict_kernel
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import RequestClock, describe_windows
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.evaluation.timeline import (
    Timeline,
    caches_by_deadline,
    check_clock,
    check_replayable,
    check_users,
    most_offered,
    timelines,
    transfer_sizes,
    useful_depth,
)
from mobicache.model.placements import CacheLists, check_any_placement
from mobicache.model.problem import Problem

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_KEPT_DEADLINES = 8  # a Replayer keeps the timelines of at most this many deadlines


def replay(
    trace: Trace,
    problem: Problem,
    x: object,
    windows: Any,
    rule: str | None = None,
    *,
    segments_per_second: float | None = None,
) -> float:
    """Return the share of requested data that users get from caches when the contacts are those of a trace.

    ratio = Σ_i demand_i Σ_f (p_if / K_f) E_t[min(x_if + Σ_{j≠i} min(B_ij M_ij(t), x_jf), K_f)]

    The request time t is uniform over the windows' [lo, hi - T], where T is the longest deadline. M_ij(t) counts the
    pair's transfers within the file's own deadline under `rule` (see `ContactRule`). The default rule is "duration" at
    the problem's `segments_per_second` if it has one, and "starts" otherwise. Rows of `x` [user, file] follow
    `trace.users`. The problem's rates play no part. Upload budgets and a willingness between 0 and 1 are refused.

    >>> trace = Trace.from_contacts([1], [2], start=[50], end=[60])
    >>> problem = Problem(np.zeros((2, 2)), popularity=[1], segments=[1], capacity=1, deadline=20)
    >>> replay(trace, problem, [[1], [0]], [(0, 100)])  # user 2 is served for t in [30, 50) of [0, 80]
    0.625
    """
    check_users(trace, problem)
    replayer = Replayer.of(trace, problem, windows, rule, segments_per_second)
    replayer.keeps_timelines = False  # one pass needs only one chunk in memory at a time
    return replayer.ratio(problem, x)


class Replayer:
    """Replay many placements or libraries on one trace, and prepare the trace only once.

    The results equal those of `replay` to the last bit. The object keeps 52 bytes for each transfer in the windows,
    for each deadline. `deadline` is the longest deadline of the problems that are replayed.
    """

    keeps_timelines = True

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
        self._pieces: dict[tuple[int, float], list[Timeline]] = {}

    @classmethod
    def of(
        cls,
        trace: Trace,
        problem: Problem,
        windows: Any,
        rule: str | None = None,
        segments_per_second: float | None = None,
    ) -> "Replayer":
        """Return a replayer for the problem's longest deadline, with the default rule and link speed of `replay`."""
        chosen = ContactRule.of(problem, rule, segments_per_second)
        return cls(
            trace, windows, problem.longest_deadline, chosen.name, segments_per_second=chosen.segments_per_second
        )

    def check_fits(self, problem: Problem) -> None:
        """Raise InputError unless this replayer can honour the problem's users, deadlines, link speed and limits."""
        check_users(self.trace, problem)
        check_clock(self.clock, problem)
        self.rule.check_fits(problem)
        check_replayable(problem)

    def ratio(self, problem: Problem, x: object) -> float:
        """Return the offloading ratio of the placement x [user, file] on the trace."""
        return _weighted(problem, self.user_ratios(problem, x))

    def user_ratios(self, problem: Problem, x: object) -> Floats:
        """Return the offloading ratio of each user's own requests, as [user]."""
        self.check_fits(problem)
        return np.clip(self._user_sums(problem, x, _request_chances(problem) / problem.segments), 0.0, 1.0)

    def user_segments(self, problem: Problem, x: object) -> Floats:
        """Return the mean number of segments that a request of each user gets from caches, as [user]."""
        self.check_fits(problem)
        return self._user_sums(problem, x, _request_chances(problem).copy())

    def user_utility(self, problem: Problem, x: object, row: Callable[[int], Floats]) -> Floats:
        """Return the mean utility of a request, as [user]. `row(K)` gives the utilities of 0 to K segments."""
        self.check_fits(problem)
        sizes, size_of = np.unique(problem.segments, return_inverse=True)
        utilities = np.concatenate([row(size)[::-1] for size in sizes.tolist()], dtype=np.float64)
        firsts, chances = (np.cumsum(sizes + 1) - (sizes + 1))[size_of], _request_chances(problem).copy()
        return chances @ utilities[firsts + problem.segments] + self._user_sums(problem, x, chances, utilities, firsts)

    def _user_sums(
        self,
        problem: Problem,
        x: object,
        weights: Floats,
        utilities: Floats | None = None,
        firsts: Integers | None = None,
    ) -> Floats:
        """Return, as [user], the weighted sum over files of the mean segments that a request gets from caches.

        With `utilities` and `firsts`, as in `_add_received`, the utility that those segments add replaces their number.
        """
        caches = CacheLists.of(check_any_placement(problem, x))
        holders, files, held = caches.holders(), caches.files, caches.held
        sizes, segments = transfer_sizes(problem, self.rule), np.array(problem.segments)
        from_others, depth = np.zeros(problem.users), useful_depth(problem, self.rule)
        if not self._pieces:
            _warn_if_outside(self.trace, self.clock)
        for deadline, part in caches_by_deadline(problem, caches):
            deepest = most_offered(problem, part)
            for piece in self._timelines(depth, deadline):
                _add_received(piece, sizes, *part, deepest, segments, weights, utilities, firsts, from_others)
        own: Any = held
        if utilities is not None and firsts is not None:
            empty = firsts[files] + segments[files]
            own = utilities[empty - held] - utilities[empty]
        own = np.bincount(holders, np.broadcast_to(weights, problem.shape)[holders, files] * own, problem.users)
        return own + from_others / self.clock.total

    def _timelines(self, depth: int, deadline: float) -> Iterable[Timeline]:
        """Return the timelines of one deadline, and keep them for later calls if there is room."""
        if (depth, deadline) not in self._pieces:
            self._pieces = {key: kept for key, kept in self._pieces.items() if key[0] == depth}
            pieces = timelines(self.trace, self.clock, self.rule, depth, deadline)
            if not self.keeps_timelines or len(self._pieces) >= _KEPT_DEADLINES:
                return pieces
            self._pieces[depth, deadline] = list(pieces)
        return self._pieces[depth, deadline]


def _warn_if_outside(trace: Trace, clock: RequestClock) -> None:
    first, last = trace.span
    if len(trace) and (clock.windows[-1, 1] < first or clock.windows[0, 0] > last):
        logging.getLogger(__name__).warning(
            "Replaying %s, outside %r: users have only their own caches.", describe_windows(clock.windows), trace
        )


def _weighted(problem: Problem, user_ratios: Floats) -> float:
    return min(float((problem.demand * user_ratios).sum()), 1.0)


def _request_chances(problem: Problem) -> Floats:
    """Return the chance that a user's request is for each file, as [user, file], or as [1, file] without tastes."""
    return problem.preferences if problem.has_tastes else problem.popularity[None]


@strict_kernel
def _add_received(
    timeline: Timeline,
    sizes: Integers,
    cache_offsets: Integers,
    files: Integers,
    held: Integers,
    deepest: Integers,
    missing: Integers,
    worths: Floats,
    utilities: Floats | None,
    firsts: Integers | None,
    received: Floats,
) -> None:
    """Add to `received` [user] the time integral of the worth of the segments that each user can get from others.

    User j caches `held[slot]` segments of `files[slot]` for the slots `cache_offsets[j]:cache_offsets[j + 1]`.
    `missing` [file] comes in as K_f and is left so; in between it is what the requester lacks, negative for a surplus.
    `deepest` [user] is the result of `most_offered`. `worths` is the weight of a segment, such as p / K, as
    [user, file], or as [1, file] without tastes. If `utilities` is given, a request for a file that lacks m segments
    has the utility `utilities[firsts[file] + m]`, and `worths` weighs that utility.
    """
    offsets, time, holders, steps = timeline
    users = len(received)
    offered = np.zeros(users, np.int64)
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
                if utilities is None:
                    change += worth[file] * (max(lacked, 0) - max(lacks, 0))
                else:
                    first = firsts[file]  # type: ignore[index]
                    change += worth[file] * (utilities[first + max(lacks, 0)] - utilities[first + max(lacked, 0)])
            value += change
        received[requester] += integral
        for slot in range(cache_offsets[requester], cache_offsets[requester + 1]):
            missing[files[slot]] += held[slot]
