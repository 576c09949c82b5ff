"""A record of who met whom, and when."""

import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mobicache.base.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Ids: TypeAlias = NDArray[Any]  # int64, or objects that are all str
UserChoice: TypeAlias = str | int | Iterable[int | str]

PLAIN_INTEGER = r"0|-?[1-9][0-9]{0,17}"  # 007 and +7 are names: as numbers they would lose their spelling
_ID_RANGE = re.compile(r"([0-9]{1,30})\s*(?:[-–—]|\.\.)\s*([0-9]{1,30})")


@dataclass(frozen=True)
class Reading:
    """How a trace was read. Every row is accounted for: rows = contacts + merged + self_contacts + filtered.

    `cells` is the usual number of cells in a row of the file.
    """

    format: str = "contacts"
    notes: tuple[str, ...] = ()
    rows: int = 0
    merged: int = 0
    self_contacts: int = 0
    filtered: int = 0
    cells: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """Undirected contacts, ordered by start. No two contacts of one pair overlap or touch.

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
        """Merge sightings into contacts. `users` keeps only those ids, including any that meet nobody."""
        first, second = as_ids("a_ids", a_ids), as_ids("b_ids", b_ids)
        if first.dtype != second.dtype:
            first, second = _as_text(first), _as_text(second)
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
        """As `from_contacts`, with each sighting's two ends given as positions in the distinct `ids`."""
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
        pair, start, end = _merge(pair, start, end)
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
        """The first start and the last end; (0, 0) without contacts."""
        return (float(self.start[0]), float(self.end.max())) if len(self) else (0.0, 0.0)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each contact: the ids `a` and `b`, `start` and `end`."""
        import pandas as pd

        return pd.DataFrame({"a": self.users[self.a], "b": self.users[self.b], "start": self.start, "end": self.end})

    def digest(self) -> str:
        """A hash of the users and contacts, whatever file or format they came from."""
        digest = hashlib.sha256(json.dumps(self.users.tolist()).encode())
        for column, layout in ((self.a, "<i4"), (self.b, "<i4"), (self.start + 0.0, "<f8"), (self.end + 0.0, "<f8")):
            digest.update(np.ascontiguousarray(column, layout).data)
        return digest.hexdigest()

    def select(self, users: UserChoice) -> "Trace":
        """The contacts among `users`: ids, or text such as "1-17,21-98"."""
        chosen = choose_users(users, self.users)
        position = _positions(self.users, chosen)
        a, b = position[self.a], position[self.b]
        keep = (a >= 0) & (b >= 0)
        reading = replace(self.reading, filtered=self.reading.filtered + int((~keep).sum()))
        return Trace(chosen, a[keep], b[keep], self.start[keep], self.end[keep], reading)


def as_ids(name: str, values: ArrayLike) -> Ids:
    """Ids as int64 if all are whole numbers, else as text."""
    ids = np.asarray(values)
    if ids.ndim != 1:
        raise InputError(f"{name} must be a flat list of ids, got shape {ids.shape}")
    if ids.dtype.kind == "i" or not len(ids):
        return ids.astype(np.int64, copy=False)
    if ids.dtype.kind in "uf" and (np.abs(ids) < 2**53).all() and (ids % 1 == 0).all():
        return ids.astype(np.int64)
    listed = [_one_id(name, value) for value in ids.tolist()]
    if all(isinstance(value, int) and abs(value) < 2**63 for value in listed):
        return np.array(listed, np.int64)
    return np.array([str(value) for value in listed], object)


def choose_users(users: UserChoice, known: Ids) -> Ids:
    """The sorted ids that `users` names. A range picks the `known` ids inside it; a single id is always taken.

    >>> choose_users("1-20, 30", np.array([4, 15, 25])).tolist()
    [4, 15, 30]
    """
    items: list[Any]
    if isinstance(users, str):
        items = [users] if users in known.tolist() else [item.strip() for item in re.split("[,;]", users)]
    else:
        items = list(users) if isinstance(users, Iterable) else [users]
    names = {str(value) for value in known.tolist()}
    chosen: set[str] = set()
    for item in (str(_one_id("users", item)) for item in items if item != ""):
        if item not in names and (bounds := _ID_RANGE.fullmatch(item)):
            low, high = int(bounds[1]), int(bounds[2])
            if low > high:
                raise InputError(f"users: the range {item!r} runs backwards")
            chosen.update(name for name in names if name.isdecimal() and len(name) <= 30 and low <= int(name) <= high)
        else:
            chosen.add(item)
    numbers = all(re.fullmatch(r"0|-?[1-9][0-9]{0,18}", name) and abs(int(name)) < 2**63 for name in chosen)
    ordered = np.sort(known)
    present = f"the trace's ids run from {ordered[0]} to {ordered[-1]}" if len(known) else "the trace has none"
    if not chosen or (len(known) and not chosen & names):
        raise InputError(f"users {_shown(users)} picks no id of the trace: {present}")
    if known.dtype == object or (not numbers and not len(known)):
        return np.array(sorted(chosen), object)
    if not numbers:
        raise InputError(f"users must be whole numbers or ranges such as '1-17,21-98', got {_shown(users)}: {present}")
    return np.array(sorted(map(int, chosen)), np.int64)


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def _one_id(name: str, value: object) -> int | str:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        return int(float(value))
    raise InputError(f"{name} must hold whole numbers or text, got {value!r}")


def _as_text(ids: Ids) -> Ids:
    return ids if ids.dtype == object else ids.astype(str).astype(object)


def _positions(ids: Ids, chosen: Ids) -> NDArray[np.int32]:
    """Where each of `ids` is in `chosen`, or -1."""
    lookup = {value: position for position, value in enumerate(chosen.tolist())}
    return np.array([lookup.get(value, -1) for value in ids.tolist()], np.int32)


def _checked_times(start: ArrayLike, end: ArrayLike, *lengths: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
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


def _merge(
    pair: NDArray[np.int64], start: NDArray[np.float64], end: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]:
    """Unite the intervals of each pair that overlap or touch, and order the result by (start, pair).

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
    """`times` ordered by pair, then by time."""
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
