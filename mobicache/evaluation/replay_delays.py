"""Compute each user's hit probability and mean delay on recorded contacts, integrated exactly over request times.

A transfer of a contact that starts at s reaches a request made at t after max(s − t, 0) seconds, plus the time that
it needs under the rule `duration`. Until a transfer opens, closes or overtakes another, every file is finished by the
same transfer, so its delay is linear in t and the middle of that stretch gives its mean.
"""

from typing import NamedTuple

import numpy as np

from mobicache.base.errors import TooLargeError
from mobicache.base.kernels import strict_kernel
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import RequestClock
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.evaluation.timeline import caches_by_deadline, most_offered, transfer_sizes
from mobicache.model.arrays import Floats, Integers
from mobicache.model.placements import CacheLists
from mobicache.model.problem import Problem

MAX_STEPS = 10**11  # a few minutes
MAX_USER_TRANSFERS = 2 * 10**7  # a few gigabytes


class _Transfers(NamedTuple):
    """The transfers that can reach one requester, sorted by `opens`. Each serves requests made in [opens, closes)."""

    opens: Floats
    closes: Floats
    start: Floats
    needed: Floats  # seconds of the contact that it takes
    holder: Integers
    size: Integers


def replay_delays(
    trace: Trace, clock: RequestClock, rule: ContactRule, problem: Problem, caches: CacheLists
) -> tuple[Floats, Floats]:
    """Return two arrays [user]: the probability that a request is complete by its deadline, and its mean delay."""
    hits, delays, deadlines = np.empty(problem.users), np.empty(problem.users), problem.deadlines
    for requester in range(problem.users):
        wants, is_whole = problem.preferences[requester], _lacking(problem, caches, requester) == 0
        hits[requester] = wants[is_whole].sum()
        if problem.has_file_deadlines:
            delays[requester] = wants[~is_whole] @ deadlines[~is_whole]
        else:
            delays[requester] = wants[~is_whole].sum() * problem.deadline
    for deadline, part in caches_by_deadline(problem, caches):
        finished, saved = _served_by_others(trace, clock, rule, problem, part, deadline)
        hits, delays = hits + finished, delays - saved
    return np.clip(hits, 0.0, 1.0), np.clip(delays, 0.0, problem.longest_deadline)


def _served_by_others(
    trace: Trace, clock: RequestClock, rule: ContactRule, problem: Problem, caches: CacheLists, deadline: float
) -> Floats:
    """Return the two results of `_serve` for each requester, as [2, user], for cached files of one deadline."""
    users, deepest = problem.users, most_offered(problem, caches)
    depth = max(1, int(min(deepest.max(), deadline * (rule.segments_per_second or 0) + 1)))
    rows, holders, offsets = _contacts_by_requester(trace, clock, rule, deepest)
    _check_size(np.diff(offsets) * depth, trace.start[rows], offsets, deadline, depth)
    sizes, results = np.broadcast_to(transfer_sizes(problem, rule), (users, users)), np.zeros((2, users))
    for requester in np.flatnonzero(np.diff(offsets)).tolist():
        own = slice(offsets[requester], offsets[requester + 1])
        start, end = trace.start[rows[own]], trace.end[rows[own]]
        transfers = _transfers(start, end, holders[own], sizes[requester], rule, deadline, depth)
        lacking, wants = _lacking(problem, caches, requester), np.array(problem.preferences[requester])
        times, shares = _requests(clock, transfers, start[:, None] - _needed(np.arange(depth), rule))
        results[:, requester] = _serve(times, shares, transfers, caches, deepest, lacking, wants, deadline)
    return results


def _lacking(problem: Problem, caches: CacheLists, user: int) -> Integers:
    """Return the segments of each file that are not in the user's own cache, as [file]."""
    lacking, cached = problem.segments.copy(), slice(*caches.offsets[user : user + 2])
    lacking[caches.files[cached]] -= caches.held[cached]
    return lacking


def _contacts_by_requester(
    trace: Trace, clock: RequestClock, rule: ContactRule, deepest: Integers
) -> tuple[Integers, Integers, Integers]:
    """Return the contacts that can serve a request, grouped by requester, as (rows of the trace, holders, offsets).

    The contacts of requester i are at the positions `offsets[i]:offsets[i + 1]`.
    """
    # Widened by a deadline, so that rounding cannot drop a contact at the edge.
    opens, closes = trace.start - 2 * clock.deadline, rule.last_request(trace.start, trace.end) + clock.deadline
    rows = np.flatnonzero(clock.read(opens) < clock.read(closes))
    pairs = np.column_stack([trace.a[rows], trace.b[rows]])
    requesters, holders = pairs.ravel(), pairs[:, ::-1].ravel()
    useful = np.flatnonzero(deepest[holders] > 0)
    order = useful[np.argsort(requesters[useful], kind="stable")]
    offsets = np.searchsorted(requesters[order], np.arange(len(deepest) + 1))
    return rows[order // 2], holders[order].astype(np.int64), offsets


def _check_size(transfers: Integers, start: Floats, offsets: Integers, deadline: float, depth: int) -> None:
    # Each transfer makes two stretches, and each stretch goes through the transfers of about one deadline.
    together = sum(
        float((np.searchsorted(own, own + deadline) - np.arange(len(own))).sum())
        for own in np.split(start, offsets[1:-1])
    )
    if (steps := 2 * together * depth**2) > MAX_STEPS or transfers.max() > MAX_USER_TRANSFERS:
        raise TooLargeError(
            f"replaying hits and delays would take about {steps:.0e} steps and {transfers.max():,} transfers for one "
            f"user, and the limits are {MAX_STEPS:.0e} and {MAX_USER_TRANSFERS:,}; use shorter windows"
        )


def _needed(segments: Integers, rule: ContactRule) -> Floats:
    """Return the seconds that it takes to send so many segments. It is 0 unless the rule is `duration`."""
    return segments / (rule.segments_per_second or np.inf)


def _transfers(
    start: Floats, end: Floats, holders: Integers, sizes: Integers, rule: ContactRule, deadline: float, depth: int
) -> _Transfers:
    contact, opens, closes = rule.transfers(start, end, deadline, depth)
    ordinal = np.arange(1, len(contact) + 1) - np.searchsorted(contact, contact)
    order = np.argsort(opens, kind="stable")
    holder = holders[contact[order]]
    return _Transfers(
        opens[order], closes[order], start[contact[order]], _needed(ordinal[order], rule), holder, sizes[holder]
    )


def _requests(clock: RequestClock, transfers: _Transfers, overtakings: Floats) -> tuple[Floats, Floats]:
    """Return representative request times in increasing order, and the share of all requests that each represents."""
    first, last = clock.windows[:, 0], clock.windows[:, 1] - clock.deadline
    if (clock.windows[:, 1] - first == clock.deadline).all():
        return first.copy(), np.full(len(first), 1 / len(first))
    edges = np.unique(np.concatenate([first, last, transfers.opens, transfers.closes, overtakings.ravel()]))
    shares = np.diff(clock.read(edges)) / clock.total
    return (edges[:-1] + np.diff(edges) / 2)[shares > 0], shares[shares > 0]


@strict_kernel
def _serve(
    times: Floats,
    shares: Floats,
    transfers: _Transfers,
    caches: CacheLists,
    deepest: Integers,
    lacking: Integers,
    wants: Floats,
    deadline: float,
) -> tuple[float, float]:
    """Return the probability that other devices complete a request, and the mean seconds saved before the deadline."""
    opens, closes, start, needed, holders, sizes = transfers
    offsets, files, held = caches
    queue, waits = np.empty(len(opens), np.int64), np.empty(len(opens))
    # An entry of `offered` or `left` counts only if it was written for the current request.
    offered, offered_for = np.zeros(len(deepest), np.int64), np.full(len(deepest), -1)
    left, left_for = np.zeros(len(lacking), np.int64), np.full(len(lacking), -1)
    finished, saved, opened, length = 0.0, 0.0, 0, 0
    for request, time in enumerate(times):
        while opened < len(opens) and opens[opened] <= time:
            queue[length] = opened
            opened, length = opened + 1, length + 1
        length = _sort_by_wait(queue[:length], waits, time, closes, start, needed)
        for position in range(length):
            holder = holders[queue[position]]
            before = offered[holder] if offered_for[holder] == request else 0
            if before >= deepest[holder]:
                continue
            after = before + sizes[queue[position]]
            offered[holder], offered_for[holder] = after, request
            whole = 0.0
            for slot in range(offsets[holder], offsets[holder + 1]):
                file = files[slot]
                lacked = left[file] if left_for[file] == request else lacking[file]
                left[file], left_for[file] = lacked - (min(after, held[slot]) - min(before, held[slot])), request
                whole += wants[file] * ((lacked > 0) & (left[file] <= 0))
            finished += shares[request] * whole
            saved += shares[request] * whole * (deadline - waits[position])
    return finished, saved


@strict_kernel
def _sort_by_wait(queue: Integers, waits: Floats, time: float, closes: Floats, start: Floats, needed: Floats) -> int:
    """Remove the closed transfers from `queue`, sort the others by waiting time, and return how many remain.

    It uses insertion sort, because the order hardly changes from one request time to the next.
    """
    length = 0
    for index in range(len(queue)):
        transfer = queue[index]
        if closes[transfer] > time:
            wait, position = max(start[transfer] - time, 0.0) + needed[transfer], length
            while position and waits[position - 1] > wait:
                queue[position], waits[position] = queue[position - 1], waits[position - 1]
                position -= 1
            queue[position], waits[position] = transfer, wait
            length += 1
    return length
