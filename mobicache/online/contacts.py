"""Contacts in order of time, a piece at a time: those of a trace, or Poisson ones at a problem's rates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobicache.base.sampling import AliasSampler, Indices, poisson_times, seeded_generator
from mobicache.contacts.trace import Trace
from mobicache.model.arrays import Floats
from mobicache.model.problem import Problem

_TRACE_PIECE = 1 << 15
PAIR = np.dtype([("a", np.int32), ("b", np.int32), ("mutual", np.bool_)], align=True)
"""`a` can take from `b`, and if the contact is `mutual`, `b` from `a`."""


class ContactStream(NamedTuple):
    start: Floats
    end: Floats
    pair: NDArray[np.void]  # of PAIR


class RecordedContacts:
    """The contacts of a trace that start by `last`."""

    def __init__(self, trace: Trace, last: float) -> None:
        self._trace = trace
        self.count = int(np.searchsorted(trace.start, last, side="right"))
        self.permanent = contact_records([], [], False)

    def __iter__(self) -> Iterator[ContactStream]:
        trace = self._trace
        for first in range(0, self.count, _TRACE_PIECE):
            rows = slice(first, min(first + _TRACE_PIECE, self.count))
            # Copies, since every kernel would compile a second time for the read-only arrays that Ray hands out.
            yield ContactStream(
                trace.start[rows].copy(), trace.end[rows].copy(), contact_records(trace.a[rows], trace.b[rows], True)
            )


class PoissonContacts:
    """Contacts without length from `first` until past `last`, the same on every pass.

    A pair meets at the lower of its two rates, and what one rate has beyond that serves only its own requester.
    Pairs of infinite rate are `permanent`, and are not drawn.
    """

    def __init__(self, problem: Problem, first: float, last: float, seed: int) -> None:
        requester, holder = (np.asarray(ends, np.int64) for ends in problem.rates.nonzero())
        rate = np.asarray(problem.rates[requester, holder]) if len(holder) else np.empty(0)
        back = np.asarray(problem.rates[holder, requester]) if len(holder) else np.empty(0)
        endless = np.isinf(rate)
        self.permanent = contact_records(requester[endless], holder[endless], False)
        rate, back = np.where(endless, 0.0, rate), np.where(np.isinf(back), 0.0, back)
        shared = np.minimum(rate, back)
        rates = np.append(shared * (requester < holder), rate - shared)
        self._pairs = np.append(contact_records(requester, holder, True), contact_records(requester, holder, False))[
            rates > 0
        ]
        self._rates = rates[rates > 0]
        self._first, self._last, self._seed = first, last, seed
        with np.errstate(over="ignore"):
            self.count = float(self._rates.sum() * (last - first))

    def __iter__(self) -> Iterator[ContactStream]:
        if not len(self._rates):
            return
        lottery, rng = AliasSampler(self._rates), seeded_generator(self._seed, "pairs")
        for start in poisson_times(
            float(self._rates.sum()), self._first, seeded_generator(self._seed, "contact times")
        ):
            yield ContactStream(start, start, self._pairs.take(lottery.draw(rng, len(start))))
            if start[-1] > self._last:
                return


def contact_records(a: Indices | NDArray[np.int64] | list[int], b: object, mutual: bool) -> NDArray[np.void]:
    table = np.empty(len(a), PAIR)
    table["a"], table["b"], table["mutual"] = a, b, mutual
    return table
