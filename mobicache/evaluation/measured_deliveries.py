"""Measure a problem's delivery table on a trace, from the lengths that its contacts really had."""

from dataclasses import replace
from typing import Any

import numpy as np

from mobicache.base.errors import InputError
from mobicache.base.kernels import strict_kernel
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import RequestClock
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.evaluation.timeline import PIECE_TRANSFERS, check_transfer_count, check_users
from mobicache.model.arrays import Floats, Integers
from mobicache.model.measured_delivery import MeasuredDelivery
from mobicache.model.problem import Problem
from mobicache.model.tails import check_table_size, table_depth

_SPARE_DEPTH = 16  # files of up to this many segments are measured whole, so that the table fits any capacity
_EARLY_TIMES = 8  # the mean delay interpolates between these fractions of the deadline


def with_measured_deliveries(
    problem: Problem, trace: Trace, windows: Any, segments_per_second: float | None = None
) -> Problem:
    """Return the problem with a delivery table that is measured on `windows` of a training trace.

    For each ordered pair, deadline and z, the table holds the share of request times at which the pair's contacts
    carry more than z segments under the rule `duration`. Request times are uniform over the windows'
    [lo, hi − the longest deadline], as in `replay`. The table includes the problem's willingness exactly. It replaces
    the problem's rates, `per_contact` and `contact_duration` in the model.

    Args:
        segments_per_second: the speed of a link. The default is the problem's.

    >>> trace = Trace.from_contacts([0], [1], start=[40], end=[60])
    >>> problem = Problem(np.zeros((2, 2)), [1.0], [2], capacity=2, deadline=20)
    >>> measured = with_measured_deliveries(problem, trace, [(0, 100)], segments_per_second=0.1)
    >>> measured.delivery.at(20, 2)[:, 0].round(6).tolist()  # one segment passes for t in [30, 50] of [0, 80]
    [0.25, 0.0]
    """
    check_users(trace, problem)
    speed = problem.segments_per_second if segments_per_second is None else segments_per_second
    if speed is None:
        raise InputError("measuring what contacts carry needs segments_per_second, the speed of a link")
    rule, clock = ContactRule("duration", speed), RequestClock(windows, problem.longest_deadline)
    times, depth = _measured_times(problem), max(table_depth(problem), int(min(problem.segments.max(), _SPARE_DEPTH)))
    rows = np.flatnonzero((trace.start <= clock.windows[-1, 1]) & (trace.end >= clock.windows[0, 0]))
    check_transfer_count(len(rows) * len(times), depth)
    keys, pair = np.unique(trace.a[rows].astype(np.int64) * problem.users + trace.b[rows], return_inverse=True)
    check_table_size(problem, 6 * len(times) * depth * len(keys), "the delivery table", "use fewer different deadlines")
    order = np.argsort(pair, kind="stable")
    rows, pair, ends = rows[order], pair[order], np.column_stack(np.divmod(keys, problem.users))
    willingness = np.broadcast_to(problem.willingness, problem.users)[ends]
    tails = np.zeros((len(times), depth, len(keys), 2))  # the last axis says which user of the pair is the holder
    # Chunks bound the memory. Each chunk has all contacts of its pairs.
    cuts = np.unique(np.searchsorted(pair, pair[:: max(PIECE_TRANSFERS // depth, 1)]))[1:]
    for chunk, pairs in zip(np.split(rows, cuts), np.split(pair, cuts), strict=True):
        for index, seconds in enumerate(times.tolist()):
            contact, opens, closes = rule.transfers(trace.start[chunk], trace.end[chunk], seconds, depth)
            opens, closes = clock.read(opens), clock.read(closes)
            serves = opens < closes
            contact, time = np.tile(contact[serves], 2), np.append(opens[serves], closes[serves])
            step, events = np.repeat([1, -1], serves.sum()), np.lexsort((time, pairs[contact]))
            _add_tails(time[events], contact[events], step[events], pairs, willingness, tails[index])
    tails = tails.reshape(len(times), depth, -1) / clock.total
    delivery = MeasuredDelivery(times, ends[:, ::-1].ravel(), ends.ravel(), tails, problem.willingness)
    return replace(problem, delivery=delivery, segments_per_second=speed, contact_duration=None, per_contact=1)


def _measured_times(problem: Problem) -> Floats:
    """Return the seconds after a request at which to measure: every deadline, and earlier times for the mean delay."""
    deadlines, fractions = problem.deadlines, (np.arange(1, _EARLY_TIMES) / _EARLY_TIMES) ** 2
    return np.unique(np.concatenate([deadlines, deadlines.min() * fractions, deadlines.max() * fractions]))


@strict_kernel
def _add_tails(
    time: Floats, contact: Integers, step: Integers, pair: Integers, willingness: Floats, tails: Floats
) -> None:
    """Add to `tails` [z, pair, holder] the integral over request times of P[the holder delivers more than z].

    The events are sorted by pair and then by time. At each event, the segments that its `contact` can carry change by
    `step`. A holder helps at each contact independently, with the probability `willingness` [pair, holder].
    """
    depth = len(tails)
    carries, more_than = np.zeros(len(pair), np.int64), np.empty(depth)
    active, count = np.empty(len(pair), np.int64), 0  # the contacts that carry something
    for event in range(len(time)):
        if count and time[event] > time[event - 1]:
            link = pair[contact[event]]
            for holder in range(2):
                helps = willingness[link, holder]
                for z in range(depth):
                    more_than[z] = 0.0
                for index in range(count):
                    size = carries[active[index]]
                    for z in range(depth - 1, -1, -1):
                        more_than[z] = (1 - helps) * more_than[z] + helps * (more_than[z - size] if z >= size else 1.0)
                    if more_than[depth - 1] == 1.0:
                        break
                for z in range(depth):
                    tails[z, link, holder] += more_than[z] * (time[event] - time[event - 1])
        changed = contact[event]
        if not carries[changed]:
            active[count] = changed
            count += 1
        carries[changed] += step[event]
        if not carries[changed]:
            index = 0
            while active[index] != changed:
                index += 1
            count -= 1
            active[index] = active[count]
