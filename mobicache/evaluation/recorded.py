"""Greedy placement that is computed directly on recorded contacts, without estimating contact rates first."""

import heapq
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from mobicache.base.errors import TooLargeError
from mobicache.base.kernels import strict_kernel
from mobicache.base.sampling import seeded_generator
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import RequestClock
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.evaluation.replay_delays import replay_delays
from mobicache.evaluation.timeline import Timeline, check_users, timelines, transfer_sizes, useful_depth
from mobicache.model.placements import CacheLists, empty_placement
from mobicache.model.problem import Placement, Problem
from mobicache.model.tails import check_table_size, requester_weights
from mobicache.model.terms import Terms, objective_terms

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

MAX_STEPS = 10**11  # a few minutes
_BLENDS = (0.75, 0.5, 0.25)  # shares of a utility that is not concave, beside its straight line


def greedy_on_windows(
    trace: Trace, problem: Problem, windows: Any, rule: str | None = None, *, segments_per_second: float | None = None
) -> Placement:
    """Fill the caches by adding, again and again, the segment that improves the replayed objective most.

    The arguments are those of `replay`. The replayed ratio is monotone and submodular, so the result reaches at least
    half of its optimum. On training windows this is a strategy. On the test windows it is hindsight, which no real
    system has. The problem's rates and upload budgets play no part. Where holders are not always willing, the contacts
    in which they help are drawn once, with a fixed seed.

    For any other objective than the ratio, the result is the best in replay of several greedy placements, one of which
    is that for the ratio.
    """
    check_users(trace, problem)
    clock, chosen = RequestClock(windows, problem.longest_deadline), ContactRule.of(problem, rule, segments_per_second)
    terms = objective_terms(problem, coarse=True)
    contacts = _ReplayedContacts(trace, problem, clock, chosen, len(terms.instants))
    if problem.objective == "offloading_ratio":
        return _greedy(problem, _Gains(contacts, problem, terms))
    placements = [_greedy(problem, _Gains(contacts, problem, each)) for each in _guides(problem, terms)]
    if problem.objective == "mean_delay" and np.isin(problem.willingness, (0, 1)).all():
        # The few instants of `terms` give the delay only roughly.
        return min(
            placements, key=lambda x: problem.demand @ replay_delays(trace, clock, chosen, problem, CacheLists.of(x))[1]
        )
    judge, cached = _Gains(contacts, problem, terms), np.flatnonzero(np.any(placements, axis=(0, 1))).tolist()
    return min(placements, key=lambda x: sum(judge.shortfall(file, x[:, file].copy()) for file in cached))


def _guides(problem: Problem, terms: Terms) -> Iterator[Terms]:
    """Yield the objectives that greedy follows when it is asked for `terms`: itself, blends of it, and the ratio.

    Under a utility that is not concave, the first segments of a file gain little, so greedy may never start a file.
    Blending the utility with its straight line gives them a part of the file's worth.
    """
    yield terms
    if not terms.is_submodular and not terms.is_linear:
        line = np.zeros_like(terms.steps)
        line[terms.step_rows, 1:] = (terms.steps.sum(axis=1)[terms.step_rows] / problem.segments)[:, None]
        yield from (terms._replace(steps=share * terms.steps + (1 - share) * line) for share in _BLENDS)
    yield objective_terms(problem.with_objective("offloading_ratio"))


def _greedy(problem: Problem, gains: "_Gains") -> Placement:
    """Add the segment of highest gain until the caches are full or all gains are negative, and return the result."""
    x, free, terms = empty_placement(problem), problem.room, gains.terms
    worth = terms.weights
    by_worth = np.argsort(-worth, kind="stable")
    # Each entry bounds a file's best gain from above. Unless files differ in more than their worth, the worthiest file
    # that nobody holds beats the other such files, so they can enter the heap one by one.
    differ = problem.has_tastes or problem.has_file_deadlines or not terms.is_linear
    opened, left = problem.files if differ else 1, int(free.sum())
    heap = [(-np.inf, rank) for rank in range(opened)]
    while left:
        _, rank = heapq.heappop(heap)
        file = int(by_worth[rank])
        allowed = (free > 0) & (x[:, file] < problem.segments[file])
        if allowed.any():
            user = int(np.where(allowed, gains.of(file), -np.inf).argmax())
            entry = (-worth[file] * gains.of(file)[user], rank)
            is_best = not heap or entry <= heap[0]
            heapq.heappush(heap, (-np.inf, rank) if is_best and not terms.is_submodular else entry)
            if not is_best:
                continue
            if entry[0] > 0 and not terms.is_monotone:
                break
            gains.add_segment(user, file, x[:, file].copy())
            x[user, file] += 1
            free[user] -= 1
            left -= 1
        if rank == opened - 1 and opened < problem.files:
            heapq.heappush(heap, (-np.inf, opened))
            opened += 1
    return x


class _ReplayedContacts:
    """The timelines of a trace for any waiting time. Each is built when it is first needed, and kept.

    Raise TooLargeError if greedy would need too much time or memory, with `instants` timelines for each deadline.
    """

    def __init__(self, trace: Trace, problem: Problem, clock: RequestClock, rule: ContactRule, instants: int) -> None:
        users, helps = problem.users, None
        if np.any(problem.willingness != 1):
            chances = np.broadcast_to(problem.willingness, users)[np.column_stack([trace.a, trace.b])]
            helps = seeded_generator(0, "recorded").random(chances.shape) < chances
        self._arguments, self._helps = (trace, clock, rule, useful_depth(problem, rule)), helps
        self.sizes, self.total = transfer_sizes(problem, rule), clock.total
        nothing = Timeline(np.zeros(users + 1, np.int64), np.empty(0), np.empty(0, np.int32), np.empty(0, np.int8))
        self._timelines = {0.0: nothing}
        longest = self.within(clock.deadline)
        self.neighbours = csr_array(
            (np.ones(len(longest.step), bool), longest.holder, longest.offsets), (users, users), copy=True
        )
        self.neighbours.sum_duplicates()
        steps = instants * float(problem.room @ (self.neighbours @ np.diff(longest.offsets).astype(float) + users))
        if steps > MAX_STEPS:
            raise TooLargeError(
                f"greedy on recorded contacts would take about {steps:.0e} steps, and the limit is {MAX_STEPS:.0e}; "
                "use shorter windows, or greedy on estimated rates"
            )
        numbers = 2 * len(longest.time) * (instants * len(np.unique(problem.deadlines)) - 1)
        check_table_size(problem, numbers, "greedy on recorded contacts", "use fewer distinct deadlines")

    def within(self, seconds: float) -> Timeline:
        """Return the timeline of the transfers that reach a request within so many seconds. At 0 it is empty."""
        if seconds not in self._timelines:
            whole = timelines(*self._arguments, seconds, whole=True, helps=self._helps)
            self._timelines[seconds] = next(whole, self._timelines[0.0])
        return self._timelines[seconds]


class _Gains:
    """The marginal gains of greedy on recorded contacts, for each file and user, without the file's weight.

    A gain is the integral over request times of what one more segment at that user would add, summed over the users who
    request the file.
    """

    def __init__(self, contacts: _ReplayedContacts, problem: Problem, terms: Terms) -> None:
        self.terms, self._contacts, self._has_tastes = terms, contacts, problem.has_tastes
        self._audiences, self._segments, self._deadlines = (
            requester_weights(problem),
            problem.segments,
            problem.deadlines,
        )
        self._everyone = np.arange(problem.users)
        self._unheld: dict[float, dict[int, Floats]] = {}
        self._held: dict[int, Floats] = {}

    def of(self, file: int) -> Floats:
        """Return the gain of one more segment of `file` at each user, as [user]."""
        if file not in self._held:
            deadline = self._deadlines[file]
            if deadline not in self._unheld:
                self._unheld[deadline] = self._first_gains(deadline)
            return self._unheld[deadline][file % len(self._audiences)] * self._steps(file)[self._segments[file]]
        return self._held[file]

    def add_segment(self, user: int, file: int, column: Integers) -> None:
        """Update the gains for one more segment at `user`, given the file's `column` [user] before that segment."""
        grown, neighbours = column.copy(), self._contacts.neighbours
        grown[user] += 1
        first, last = neighbours.indptr[user : user + 2]
        reached = np.append(neighbours.indices[first:last], user).astype(np.int64)
        steps = self._steps(file)
        if 2 * len(reached) > len(self._everyone):
            self._held[file] = self._of_file(file, self._everyone, grown, steps)[0]
        else:
            change = self._of_file(file, reached, grown, steps)[0] - self._of_file(file, reached, column, steps)[0]
            self._held[file] = self.of(file) + change

    def shortfall(self, file: int, column: Integers) -> float:
        """Return how much score the requests for `file` miss with `column` [user] cached, compared with whole files."""
        return self.terms.weights[file] * self._of_file(file, self._everyone, column, np.cumsum(self._steps(file)))[1]

    def _steps(self, file: int) -> Floats:
        """Return what the next segment of the file adds, by the number of segments that a request lacks."""
        return self.terms.steps[self.terms.step_rows[file]]

    def _first_gains(self, deadline: float) -> dict[int, Floats]:
        """Return the gains [user] of a first step of 1, by file, for one deadline. Without tastes, 0 is every file."""
        users = len(self._everyone)
        unheld = (np.zeros(users, np.int64), 1, np.array([0.0, 1.0]))
        if not self._has_tastes:
            return {0: self._integrals(deadline, self._audiences[0], self._everyone, *unheld)[0]}
        files, ones = np.flatnonzero(self._deadlines == deadline), np.ones(users)
        audiences = self._audiences[files]
        gains = np.zeros((users, len(audiences)))
        for requester in self._everyone:
            useful = self._integrals(deadline, ones, self._everyone[requester : requester + 1], *unheld)[0]
            holders = np.flatnonzero(useful)
            gains[holders] += np.outer(useful[holders], audiences[:, requester])
        return dict(zip(files.tolist(), gains.T, strict=True))

    def _of_file(self, file: int, requesters: Integers, column: Integers, steps: Floats) -> tuple[Floats, float]:
        """Return `_integrals` for the deadline, the audience and the size of one file."""
        audience, size = self._audiences[file % len(self._audiences)], int(self._segments[file])
        return self._integrals(self._deadlines[file], audience, requesters, column, size, steps)

    def _integrals(self, deadline: float, *arguments: Any) -> tuple[Floats, float]:
        """Return the two results of `_useful_time`, each as a weighted sum over the objective's instants."""
        contacts, useful, total = self._contacts, np.zeros(len(self._everyone)), 0.0
        for instant, share in zip(self.terms.instants.tolist(), self.terms.shares.tolist(), strict=True):
            results = _useful_time(contacts.within(deadline * instant), contacts.sizes, contacts.total, *arguments)
            useful, total = useful + share * results[0], total + share * results[1]
        return useful, total


@strict_kernel
def _useful_time(
    timeline: Timeline,
    sizes: Integers,
    total: float,
    audience: Floats,
    requesters: Integers,
    column: Integers,
    segments: int,
    worths: Floats,
) -> tuple[Floats, float]:
    """Integrate over request times what one more segment of a file would add at each user, given its `column` [user].

    With m_i(t) the segments that requester i lacks at t, the first result is, for each user j and over `requesters` i,
    Σ_i audience_i ∫ [j can give i more than x_j] worths[m_i(t)] dt. The second result leaves out the bracket.
    """
    offsets, time, holders, steps = timeline
    useful, everywhere = np.zeros(len(column)), 0.0
    offered = np.zeros(len(column), np.int64)
    for requester in requesters:
        missing, weight = segments - column[requester], audience[requester]
        if missing == 0 or weight == 0:
            continue
        # The time spent lacking so far: its growth while a holder has room to send more is that holder's gain.
        lacking, previous = 0.0, 0.0
        for event in range(np.uint64(offsets[requester]), np.uint64(offsets[requester + 1])):
            lacking += (time[event] - previous) * (weight * worths[np.uint64(max(missing, 0))])
            previous = time[event]
            holder = np.uint64(holders[event])  # unsigned indices spare the test for a negative one
            before, held = offered[holder], column[holder]
            after = before + steps[event] * (sizes[requester, holder] if len(sizes) > 1 else sizes[0, 0])
            offered[holder] = after
            missing -= min(after, held) - min(before, held)
            useful[holder] += lacking * (int(before > held) - int(after > held))
        lacking += (total - previous) * (weight * worths[missing])
        useful[requester] += lacking
        everywhere += lacking
    return useful, everywhere
