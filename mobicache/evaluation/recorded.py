"""Greedy placement that is computed directly on recorded contacts, without estimating contact rates first."""

import heapq
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from mobicache.base.errors import TooLargeError
from mobicache.base.kernels import strict_kernel
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import RequestClock
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.evaluation.timeline import Timeline, check_users, timelines, transfer_sizes, useful_depth
from mobicache.model.placements import empty_placement
from mobicache.model.problem import Placement, Problem
from mobicache.model.tails import requester_weights

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

MAX_STEPS = 10**11  # a few minutes


def greedy_on_windows(
    trace: Trace, problem: Problem, windows: Any, rule: str = "starts", *, segments_per_second: float | None = None
) -> Placement:
    """Add the segment that raises `replay` on these windows most, until the caches are full.

    The replayed ratio is monotone and submodular, so this reaches at least half of its optimum. On training windows
    it is a strategy; on the test windows it is hindsight, which no real system has. The problem's rates play no part.
    """
    check_users(trace, problem)
    gains = _Gains(trace, problem, RequestClock(windows, problem.deadline), ContactRule(rule, segments_per_second))
    x, free = empty_placement(problem), problem.room
    worth = problem.popularity / problem.segments
    by_worth = np.argsort(-worth, kind="stable")
    # Each entry bounds a file's best gain from above. Without tastes, only the worthiest unheld file can win.
    opened, left = problem.files if problem.has_tastes else 1, int(free.sum())
    heap = [(-np.inf, rank) for rank in range(opened)]
    while left:
        _, rank = heapq.heappop(heap)
        file = int(by_worth[rank])
        allowed = (free > 0) & (x[:, file] < problem.segments[file])
        if allowed.any():
            user = int(np.where(allowed, gains.of(file), -np.inf).argmax())
            entry = (-worth[file] * gains.of(file)[user], rank)
            is_best = not heap or entry <= heap[0]
            heapq.heappush(heap, entry)
            if not is_best:
                continue
            gains.add_segment(user, file, x[:, file].copy())
            x[user, file] += 1
            free[user] -= 1
            left -= 1
        if rank == opened - 1 and opened < problem.files:
            heapq.heappush(heap, (-np.inf, opened))
            opened += 1
    return x


class _Gains:
    """The marginal gains of greedy on recorded contacts, for each file and user.

    A gain is the length of request time during which one more segment at that user would be useful, summed over the
    users who request the file.
    """

    def __init__(self, trace: Trace, problem: Problem, clock: RequestClock, rule: ContactRule) -> None:
        users = problem.users
        nothing = Timeline(np.zeros(users + 1, np.int64), np.empty(0), np.empty(0, np.int32), np.empty(0, np.int8))
        timeline = next(timelines(trace, clock, rule, useful_depth(problem, rule), clock.deadline, whole=True), nothing)
        self._contacts = (timeline, transfer_sizes(problem, rule), clock.total)
        self._audiences = requester_weights(problem)
        self._segments = problem.segments
        self._everyone = np.arange(users)
        self._neighbours = csr_array((timeline.step > 0, timeline.holder, timeline.offsets), (users, users), copy=True)
        self._neighbours.sum_duplicates()
        events = np.diff(timeline.offsets).astype(float)
        steps = float(problem.room @ (self._neighbours @ events + users))
        if steps > MAX_STEPS:
            raise TooLargeError(
                f"greedy on recorded contacts would take about {steps:.0e} steps, and the limit is {MAX_STEPS:.0e}; "
                "use shorter windows, or greedy on estimated rates"
            )
        self._unheld = self._first_gains()
        self._held: dict[int, Floats] = {}

    def of(self, file: int) -> Floats:
        """Return the gain of one more segment of `file` at each user, as [user]."""
        return self._held.get(file, self._unheld[file % len(self._unheld)])

    def add_segment(self, user: int, file: int, column: Integers) -> None:
        """Account for one more segment at `user`, given the file's `column` [user] of the placement before it."""
        segments, grown = int(self._segments[file]), column.copy()
        grown[user] += 1
        audience = self._audiences[file % len(self._audiences)]
        first, last = self._neighbours.indptr[user : user + 2]
        reached = np.append(self._neighbours.indices[first:last], user).astype(np.int64)
        if 2 * len(reached) > len(self._everyone):
            self._held[file] = self._from(self._everyone, audience, grown, segments)
        else:
            change = self._from(reached, audience, grown, segments) - self._from(reached, audience, column, segments)
            self._held[file] = self.of(file) + change

    def _first_gains(self) -> Floats:
        """Return the gains [file, user] of files that nobody holds. Without tastes, all files share one row."""
        users = len(self._everyone)
        nobody, ones = np.zeros(users, np.int64), np.ones(users)
        if len(self._audiences) == 1:
            return self._from(self._everyone, self._audiences[0], nobody, 1)[None]
        gains = np.zeros((users, len(self._audiences)))
        for requester in self._everyone:
            useful = self._from(self._everyone[requester : requester + 1], ones, nobody, 1)
            holders = np.flatnonzero(useful)
            gains[holders] += np.outer(useful[holders], self._audiences[:, requester])
        return gains.T

    def _from(self, requesters: Integers, audience: Floats, column: Integers, segments: int) -> Floats:
        return _useful_time(*self._contacts, audience, requesters, column, segments)


@strict_kernel
def _useful_time(
    timeline: Timeline,
    sizes: Integers,
    total: float,
    audience: Floats,
    requesters: Integers,
    column: Integers,
    segments: int,
) -> Floats:
    """Σ_i audience_i ∫ [B_ij M_ij(t) > x_j] [i lacks part of the file at t] dt for each user j, over `requesters` i."""
    offsets, time, holders, steps = timeline
    useful = np.zeros(len(column))
    offered = np.zeros(len(column), np.int64)
    for requester in requesters:
        missing, weight = segments - column[requester], audience[requester]
        if missing == 0 or weight == 0:
            continue
        # The time spent lacking so far: its growth while a holder has room to send more is that holder's gain.
        lacking, previous = 0.0, 0.0
        for event in range(np.uint64(offsets[requester]), np.uint64(offsets[requester + 1])):
            lacking += (time[event] - previous) * (weight * (missing > 0))
            previous = time[event]
            holder = np.uint64(holders[event])  # unsigned indices spare the test for a negative one
            before, held = offered[holder], column[holder]
            after = before + steps[event] * (sizes[requester, holder] if len(sizes) > 1 else sizes[0, 0])
            offered[holder] = after
            missing -= min(after, held) - min(before, held)
            useful[holder] += lacking * (int(before > held) - int(after > held))
        useful[requester] += lacking + (total - previous) * weight
    return useful
