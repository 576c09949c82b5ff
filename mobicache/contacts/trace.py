"""A trace, which records who met whom and when, and the part of it that may be used for training."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mobicache.base.errors import InputError
from mobicache.contacts.ids import Ids, UserChoice, as_ids, as_text, choose_users

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Ids", "Reading", "Trace", "UserChoice", "as_ids", "choose_users", "merge_windows", "merged_intervals"]


BLOCK_ROWS = 2**16  # the arrays of so many rows fit in the processor's cache


@dataclass(frozen=True)
class Reading:
    """A report of how a trace was read. Every row is counted: rows = contacts + merged + self_contacts + filtered.

    `cells` is the usual number of cells in a row of the file. `bad_rows` of the filtered rows could not be read.
    `places` are the ids among the users that stand for places. `warnings` are the notes which say that the reading may
    be wrong.
    """

    format: str = "contacts"
    notes: tuple[str, ...] = ()
    rows: int = 0
    merged: int = 0
    self_contacts: int = 0
    filtered: int = 0
    cells: int = 0
    bad_rows: int = 0
    places: tuple[int | str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """A record of undirected contacts between users, ordered by start. No two contacts of one pair overlap or touch.

    `users` [user] holds the sorted ids. `a` < `b` [contact] are int32 positions in `users`;
    `start` and `end` [contact] are float64 seconds on the source's own clock.

    >>> trace = Trace.from_contacts([7, 3, 3], [3, 7, 9], start=[0, 20, 5], end=[20, 40, 5])
    >>> trace.to_frame()
       a  b  start   end
    0  3  7    0.0  40.0
    1  3  9    5.0   5.0
    """

    users: Ids
    a: NDArray[np.int32]
    b: NDArray[np.int32]
    start: NDArray[np.float64]
    end: NDArray[np.float64]
    reading: Reading = field(default_factory=Reading)

    @classmethod
    def from_contacts(
        cls, a_ids: ArrayLike, b_ids: ArrayLike, start: ArrayLike, end: ArrayLike, users: UserChoice | None = None
    ) -> "Trace":
        """Build a trace from intervals between two ids, merging a pair's intervals that overlap or touch.

        `users` keeps only those ids, including any that meet nobody.
        """
        first, second = as_ids("a_ids", a_ids), as_ids("b_ids", b_ids)
        if first.dtype != second.dtype:
            first, second = as_text(first), as_text(second)
        ids = np.union1d(np.unique(first), np.unique(second))
        return cls.from_positions(ids, np.searchsorted(ids, first), np.searchsorted(ids, second), start, end, users)

    @classmethod
    def from_positions(
        cls,
        ids: Ids,
        a: NDArray[np.integer],
        b: NDArray[np.integer],
        start: ArrayLike,
        end: ArrayLike,
        users: UserChoice | None = None,
    ) -> "Trace":
        """Build a trace as `from_contacts` does, with each interval's two users given as indices into the distinct
        `ids`.
        """
        start, end = _checked_times(start, end, len(a), len(b))
        rows, keep = len(a), a != b
        if users is None:
            met = np.zeros(len(ids), bool)
            met[a[keep]] = met[b[keep]] = True
            chosen, inside = np.sort(ids[met]), rows
        else:
            chosen = choose_users(users, ids)
        position = _positions(ids, chosen)
        a, b = position[a], position[b]
        if users is not None:
            both_chosen = (a >= 0) & (b >= 0)
            inside = int(both_chosen.sum())
            keep &= both_chosen
        if not keep.all():
            a, b, start, end = a[keep], b[keep], start[keep], end[keep]
        kept = len(a)
        pair = np.minimum(a, b).astype(np.int64) * len(chosen) + np.maximum(a, b)
        del a, b
        pair, start, end = merged_intervals(pair, start, end)
        reading = Reading(rows=rows, merged=kept - len(pair), self_contacts=inside - kept, filtered=rows - inside)
        size = max(len(chosen), 1)
        return cls(chosen, (pair // size).astype(np.int32), (pair % size).astype(np.int32), start, end, reading)

    def __len__(self) -> int:
        return len(self.start)

    def __repr__(self) -> str:
        first, last = self.span
        return f"Trace({len(self.users)} users, {len(self)} contacts, from {first:.15g} to {last:.15g} s)"

    @property
    def span(self) -> tuple[float, float]:
        """Return the first start and the last end of any contact, or (0, 0) if there are no contacts."""
        return (float(self.start[0]), float(self.end.max())) if len(self) else (0.0, 0.0)

    def to_frame(self) -> "pd.DataFrame":
        """Return a DataFrame with one row for each contact: the ids `a` and `b`, `start` and `end`."""
        import pandas as pd

        return pd.DataFrame({"a": self.users[self.a], "b": self.users[self.b], "start": self.start, "end": self.end})

    def digest(self) -> str:
        """Return a SHA-256 hash of the users and contacts. It does not depend on the file or format that they came
        from.
        """
        digest = hashlib.sha256(json.dumps(self.users.tolist()).encode())
        for column, layout in ((self.a, "<i4"), (self.b, "<i4"), (self.start + 0.0, "<f8"), (self.end + 0.0, "<f8")):
            digest.update(np.ascontiguousarray(column, layout).data)
        return digest.hexdigest()

    def select(self, users: UserChoice) -> "Trace":
        """Return the trace of only the contacts among `users`, given as ids or as text such as "1-17,21-98"."""
        chosen = choose_users(users, self.users)
        position = _positions(self.users, chosen)
        a, b = position[self.a], position[self.b]
        keep = (a >= 0) & (b >= 0)
        places = tuple(sorted(set(self.reading.places).intersection(chosen.tolist())))
        reading = replace(self.reading, filtered=self.reading.filtered + int((~keep).sum()), places=places)
        return Trace(chosen, a[keep], b[keep], self.start[keep], self.end[keep], reading)

    def within(self, windows: ArrayLike) -> "Trace":
        """Return a trace of the same users with only the contacts that overlap a window [lo, hi).

        A contact is cut at the end of the last window that it reaches, and one that is under way at lo keeps its start.
        Nothing in the result, not even a count of rows, reveals the other contacts.

        >>> Trace.from_contacts([1, 1], [2, 3], start=[5, 30], end=[25, 35]).within([(0, 10)]).to_frame()
           a  b  start   end
        0  1  2    5.0  10.0
        """
        lo, hi = merge_windows(windows).T
        window = np.searchsorted(lo, self.end, side="right") - 1
        keep = (window >= 0) & (self.start < hi[window])
        end = np.minimum(self.end[keep], hi[window[keep]])
        reading = Reading(self.reading.format, rows=len(end), places=self.reading.places)
        return Trace(self.users, self.a[keep], self.b[keep], self.start[keep], end, reading)


def merge_windows(windows: Any) -> NDArray[np.float64]:
    """Validate one or several (lo, hi) pairs, and return them as a sorted array [window, 2] with overlaps merged.

    Windows that touch are merged too.
    """
    try:
        bounds = np.array(windows if isinstance(windows, np.ndarray) else list(windows), ndmin=2)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if bounds.dtype.kind not in "iuf" or bounds.shape[1:] != (2,) or not len(bounds):
        raise InputError(f"windows must be one or more (start, end) pairs of seconds, got {windows!r}")
    bounds = bounds.astype(np.float64)
    valid = np.isfinite(bounds).all(axis=1) & (bounds[:, 0] < bounds[:, 1])
    if not valid.all():
        lo, hi = bounds[valid.argmin()]
        raise InputError(f"windows must be finite and end after they start, got [{lo:.15g}, {hi:.15g})")
    lo, hi = np.sort(bounds, axis=0).T
    gap = lo[1:] > hi[:-1]
    return np.column_stack((lo[np.append(True, gap)], hi[np.append(gap, True)]))


def _positions(ids: Ids, chosen: Ids) -> NDArray[np.int32]:
    """Return the index of each of `ids` in `chosen`, or -1 if it is not there."""
    lookup = {value: position for position, value in enumerate(chosen.tolist())}
    return np.array([lookup.get(value, -1) for value in ids.tolist()], np.int32)


def _checked_times(start: ArrayLike, end: ArrayLike, *lengths: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the contacts' starts and ends as floats, or raise InputError unless they are finite and in order."""
    try:
        start, end = np.asarray(start, np.float64), np.asarray(end, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"start and end must be seconds: {error}") from None
    if len({start.shape, end.shape, *((length,) for length in lengths)}) > 1:
        raise InputError(f"ids, start and end must be equally long, got {lengths}, {start.shape} and {end.shape}")
    valid = np.isfinite(start) & np.isfinite(end) & (start <= end)
    if not valid.all():
        row = int(valid.argmin())
        raise InputError(f"contact {row} needs finite times with start <= end, got {start[row]} and {end[row]}")
    return start, end


def merged_intervals(
    pair: NDArray[np.int64], start: NDArray[np.float64], end: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]:
    """Merge each pair's intervals that overlap or touch, and return (pair, start, end) sorted by start and then
    pair.
    """
    if len(pair) <= 4 * BLOCK_ROWS:
        return _merge_block(pair, start, end)
    # Blocks of whole pairs are merged one by one, and then blocks of time are sorted. Both sorts are stable.
    merged: list[NDArray[Any]] = [np.empty_like(pair), np.empty_like(start), np.empty_like(end)]
    count = 0
    for rows in blocks_by_key(pair):
        block = _merge_block(pair[rows], start[rows], end[rows])
        for column, values in zip(merged, block, strict=True):
            column[count : count + len(values)] = values
        count += len(block[0])
    del rows  # a view, which keeps the positions of all rows in memory
    pair, start, end = (column[:count] for column in merged)
    order = np.concatenate([rows[np.argsort(start[rows], kind="stable")] for rows in blocks_by_key(start)])
    return pair[order], start[order], end[order]


def blocks_by_key(keys: NDArray[Any]) -> list[NDArray[np.intp]]:
    """Split the rows into blocks that cover rising ranges of `keys` [row], and return each block's row positions.

    Equal keys share a block, and the rows of a block keep their order. A block has about `BLOCK_ROWS` rows if the keys
    are spread evenly. The split takes linear time, and sorting each block is far quicker than sorting all rows at once,
    which reads memory at random.
    """
    count = min(len(keys) // BLOCK_ROWS, 2**16 - 1)
    if count < 2 or not 0 < (width := float(keys.max()) - float(keys.min())) < np.inf:
        return [np.arange(len(keys))]
    scaled = keys - float(keys.min())
    scaled /= width
    scaled *= count - 0.5
    block = scaled.astype(np.min_scalar_type(count))  # NumPy sorts 8 and 16 bits by radix
    del scaled
    blocks = np.split(np.argsort(block, kind="stable"), np.cumsum(np.bincount(block))[:-1])
    return [rows for rows in blocks if len(rows)]


def _merge_block(
    pair: NDArray[np.int64], start: NDArray[np.float64], end: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]:
    """Return the union of each pair's intervals, ordered by (start, pair), by sorting all the given rows at once.

    A pair's starts and ends can be sorted apart: its union has a gap exactly where the k-th end precedes start k + 1.
    """
    if not len(pair):
        return pair, start, end
    start, end, pair = _sorted_within(pair, start), _sorted_within(pair, end), np.sort(pair)
    gap = (pair[1:] != pair[:-1]) | (start[1:] > end[:-1])
    opens, closes = np.append(True, gap), np.append(gap, True)
    pair, start, end = pair[opens], start[opens], end[closes]
    order = np.argsort(start, kind="stable")
    return pair[order], start[order], end[order]


def _sorted_within(pair: NDArray[np.int64], times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return `times` sorted by pair first, and by time within each pair."""
    rank_bits = len(pair).bit_length()
    if int(pair.max()).bit_length() + rank_bits > 63:
        return times[np.lexsort((times, pair))]
    # One sort of plain integers, pair in the high bits and rank in time in the low, is several times faster.
    by_time = np.argsort(times, kind="stable")
    key = pair[by_time]
    key <<= rank_bits
    key |= np.arange(len(key))
    key.sort()
    key &= (1 << rank_bits) - 1
    key = by_time[key]
    return times[key]


class TrainingTrace(Trace):
    """The part of a trace that estimators and strategies may learn from. They are given nothing else.

    It was cut to the training windows, so its span does not tell when the recording began or ended.
    """


def training_part(trace: Trace, train: Any, test: Any = None) -> TrainingTrace:
    """Return a copy of the contacts in the `train` windows, which tells nothing about the `test` windows.

    A contact is cut at the end of the last training window that it reaches before a test window. One that is under way
    when a training window opens still starts before that window, so that it is not counted as a new contact, but its
    start is moved out of any test window. Without `test`, all time outside `train` is treated as test time.

    >>> trace = Trace.from_contacts([1, 1], [2, 3], start=[5, 12], end=[45, 18])
    >>> training_part(trace, [(0, 10), (30, 40)], test=(10, 20)).to_frame()
       a  b  start   end
    0  1  2    5.0  10.0
    1  1  2   20.0  40.0
    """
    lo, hi = merge_windows(train).T
    earliest = np.nextafter(lo, -np.inf)  # [window] the earliest start that a contact may show
    opens_run = np.ones(len(lo), bool)  # a run is a series of training windows with no test window between them
    if test is not None:
        test_lo, test_hi = merge_windows(test).T
        latest_test_end = np.append(-np.inf, test_hi)[np.searchsorted(test_lo, lo)]
        earliest, opens_run[1:] = np.minimum(earliest, latest_test_end), latest_test_end[1:] > hi[:-1]
    run_of, last_of_run = np.cumsum(opens_run) - 1, np.flatnonzero(np.append(opens_run[1:], True))

    stop = np.searchsorted(trace.start, hi[-1])
    first, last = np.searchsorted(hi, trace.start[:stop], "right"), np.searchsorted(lo, trace.end[:stop], "right") - 1
    contact = np.flatnonzero(first <= last)
    run = run_of[first[contact]]
    if ((pieces := run_of[last[contact]] - run + 1) > 1).any():
        run = np.repeat(run - (np.cumsum(pieces) - pieces), pieces) + np.arange(pieces.sum())
        contact = np.repeat(contact, pieces)

    a, b, start = trace.a[contact], trace.b[contact], trace.start[contact]
    end = np.minimum(trace.end[contact], hi[np.minimum(last[contact], last_of_run[run])])
    floor = earliest[opens_run][run]
    if (is_moved := start <= floor).any():
        # Moved contacts are ordered by their pair, since their former order would tell of their starts.
        start = np.maximum(start, floor)
        order = np.lexsort((b * is_moved, a * is_moved, start))
        a, b, start, end = a[order], b[order], start[order], end[order]
    reading = Reading(trace.reading.format, rows=len(end), places=trace.reading.places)
    return TrainingTrace(trace.users.copy(), a, b, start, end, reading)
