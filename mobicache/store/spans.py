"""Represent sets of realization numbers as spans [start, stop), so that a million consecutive ones
take two integers.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Spans = list[tuple[int, int]]  # sorted, disjoint [start, stop)


def spans_of(numbers: NDArray[np.int64]) -> Spans:
    """Return the spans of consecutive values in a sorted array of numbers. A number may occur more than once.

    >>> spans_of(np.array([0, 0, 1, 2, 7]))
    [(0, 3), (7, 8)]
    """
    if not len(numbers):
        return []
    breaks = np.flatnonzero(np.diff(numbers) > 1)
    starts, lasts = numbers[np.r_[0, breaks + 1]], numbers[np.r_[breaks, -1]]
    return list(zip(starts.tolist(), (lasts + 1).tolist(), strict=True))


def span_union(spans: Iterable[tuple[int, int]]) -> Spans:
    """Return the union of any spans, as a sorted list of spans that neither overlap nor touch."""
    result: Spans = []
    for start, stop in sorted(spans):
        if result and start <= result[-1][1]:
            result[-1] = result[-1][0], max(stop, result[-1][1])
        else:
            result.append((start, stop))
    return result


def missing_spans(spans: Spans, wanted: range) -> Spans:
    """Return the spans of the numbers in the range `wanted` that `spans` do not cover.

    >>> missing_spans([(0, 3), (7, 8)], range(2, 10))
    [(3, 7), (8, 10)]
    """
    result, start = [], wanted.start
    for covered_start, covered_stop in [*spans, (wanted.stop, wanted.stop)]:
        stop = min(covered_start, wanted.stop)
        if start < stop:
            result.append((start, stop))
        start = max(start, covered_stop)
    return result


def span_size(spans: Spans) -> int:
    """Return how many numbers the spans cover."""
    return sum(stop - start for start, stop in spans)


def span_difference(spans: Spans, removed: Spans) -> Spans:
    """Return the spans of the numbers that are in `spans` and not in `removed`.

    >>> span_difference([(0, 5), (7, 9)], [(2, 8)])
    [(0, 2), (8, 9)]
    """
    result: Spans = []
    first = 0
    for start, stop in spans:
        while first < len(removed) and removed[first][1] <= start:
            first += 1
        last = first
        while last < len(removed) and removed[last][0] < stop:
            last += 1
        result += missing_spans(removed[first:last], range(start, stop))
    return result


def span_intersection(spans: Spans, others: Spans) -> Spans:
    """Return the spans of the numbers that are in both `spans` and `others`.

    >>> span_intersection([(0, 5), (7, 9)], [(2, 8)])
    [(2, 5), (7, 8)]
    """
    return span_difference(spans, span_difference(spans, others))


def in_spans(numbers: NDArray[np.int64], spans: Spans) -> NDArray[np.bool_]:
    """Return a boolean array that says for each number whether it lies in one of the spans."""
    return np.asarray(np.searchsorted(np.ravel(spans), numbers, side="right") % 2 == 1)
