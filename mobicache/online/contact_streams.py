"""The contacts of a simulation, in order of time and in chunks: those of a trace, or Poisson ones.

All random draws are made here, before any policy acts, so every policy meets the same contacts. The draws do not
depend on the sizes of the chunks.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobicache.base.kernels import no_alloc_kernel
from mobicache.base.sampling import AliasSampler, Indices, poisson_times, seeded_generator
from mobicache.contacts.trace import Trace
from mobicache.model.arrays import Floats
from mobicache.model.problem import Problem

_TRACE_PIECE = 1 << 15

# NumPy copies records of 16 bytes much faster than records of 12.
PAIR = np.dtype({"names": ["a", "b", "mutual"], "formats": [np.int32, np.int32, np.bool_], "itemsize": 16}, align=True)
"""The users of a contact. User `a` can take segments from `b`, and in a `mutual` contact `b` can take from `a`."""


class ContactStream(NamedTuple):
    """One chunk of contacts, sorted by their start."""

    start: Floats
    end: Floats
    pair: NDArray[np.void]  # of PAIR


class RecordedContacts:
    """The contacts of a trace that start no later than the time `last`."""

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
    """Poisson contacts at a problem's rates, from the time `first` until past `last`. Every pass gives the same ones.

    Mutual contacts of a pair come at the lower of its two rates, and the rest of the higher rate gives one-way
    contacts. Lengths are exponential with the mean `contact_duration`, or 0 without it. Pairs of infinite rate are
    listed in `permanent`, and are not drawn.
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
        pairs = contact_records(np.tile(requester, 2), np.tile(holder, 2), np.repeat([True, False], len(holder)))
        self._pairs, self._rates = pairs[rates > 0], rates[rates > 0]
        self._first, self._last, self._seed, self._mean_length = first, last, seed, problem.contact_duration
        with np.errstate(over="ignore"):
            self.count = float(self._rates.sum() * (last - first))
            self.under_way = float(self._rates.sum() * min(self._mean_length or 0.0, last - first))

    def __iter__(self) -> Iterator[ContactStream]:
        if not len(self._rates):
            return
        sampler, purposes = AliasSampler(self._rates), ("pairs", "contact times", "contact lengths")
        pair_rng, time_rng, length_rng = (seeded_generator(self._seed, purpose) for purpose in purposes)
        for start in poisson_times(float(self._rates.sum()), self._first, time_rng):
            end = start + length_rng.exponential(self._mean_length, len(start)) if self._mean_length else start
            yield ContactStream(start, end, self._pairs.take(sampler.draw(pair_rng, len(start))))
            if start[-1] > self._last:
                return


class WillingContacts:
    """The contacts in which a holder helps. In each contact, each user helps independently with its `willingness`."""

    def __init__(self, contacts: PoissonContacts | RecordedContacts, willingness: Floats, seed: int) -> None:
        self._contacts: Iterable[ContactStream] = contacts
        self._willingness, self._seed, self.count = willingness, seed, contacts.count
        self.permanent = contacts.permanent[willingness[contacts.permanent["b"]] > 0]

    def __iter__(self) -> Iterator[ContactStream]:
        rng = seeded_generator(self._seed, "willingness")
        for chunk in self._contacts:
            kept = _keep_willing(*chunk, rng.random((len(chunk.start), 2)), self._willingness)
            yield ContactStream._make(column[:kept] for column in chunk)


def contact_records(a: Indices | NDArray[np.int64] | list[int], b: object, mutual: object) -> NDArray[np.void]:
    """Return an array of PAIR records with the given fields."""
    table = np.empty(len(a), PAIR)
    table["a"], table["b"], table["mutual"] = a, b, mutual
    return table


@no_alloc_kernel
def _keep_willing(start: Floats, end: Floats, pairs: NDArray[np.void], uniform: Floats, willingness: Floats) -> int:
    """Move the contacts in which someone helps to the front of the arrays, and return how many there are.

    User a helps if `uniform[contact, 0]` is below its willingness, and user b if `uniform[contact, 1]` is.
    """
    kept = 0
    for contact in range(len(start)):
        a, b = pairs[contact]["a"], pairs[contact]["b"]
        a_helps = pairs[contact]["mutual"] & (uniform[contact, 0] < willingness[np.uint32(a)])
        b_helps = uniform[contact, 1] < willingness[np.uint32(b)]
        # Arithmetic replaces branches here, because the processor cannot predict a random draw.
        pair, swap = pairs[np.uint64(kept)], (b - a) * (1 - b_helps)
        pair["a"], pair["b"], pair["mutual"] = a + swap, b - swap, a_helps & b_helps
        start[np.uint64(kept)], end[np.uint64(kept)] = start[contact], end[contact]
        kept += a_helps | b_helps
    return kept
