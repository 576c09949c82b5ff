"""From stays at places to contacts: two users meet while they are at one place."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.ids import UserChoice
from mobicache.contacts.readers.plausibility import warn_implausible_intervals
from mobicache.contacts.readers.trace_builder import Codes, ColumnBuffer, TraceBuilder
from mobicache.contacts.trace import merged_intervals
from mobicache.tables.ids import canonical_name, typed_ids, warn_similar_names
from mobicache.tables.options import ReadOptions
from mobicache.tables.table import ReadWarning
from mobicache.tables.times import Times

MAX_CONTACTS = 10_000_000
NOWHERE = -1


@dataclass
class Visits:
    """`stays` holds rows of (user, place, start, end); `arrivals`, of (user, place, time, whether it is a leaving)."""

    name: str
    places: TraceBuilder = field(default_factory=TraceBuilder)  # only for its codes
    stays: ColumnBuffer = field(default_factory=lambda: ColumnBuffer(4))
    arrivals: ColumnBuffer = field(default_factory=lambda: ColumnBuffer(4))

    def add_contacts(self, found: TraceBuilder, options: ReadOptions, users: UserChoice | None) -> None:
        if not len(self.stays) + len(self.arrivals):
            raise InputError(f"{self.name} holds no visits")
        found.join_spellings(found.notes)
        self.places.join_spellings(found.notes)
        same_user, same_place = found.same_users(), np.append(self.places.same_users(), NOWHERE)
        if len(self.arrivals):
            user, place, time, leaves = self.arrivals.take()
            self.stays.add(*_stays(same_user[user], same_place[place], time, leaves, options.stay, found.notes))
        user, place, start, end = self.stays.take()
        user, place = same_user[user], same_place[place]
        found.notes += warn_implausible_intervals(len(user), len(same_user), start, end, "stay")
        found.notes += warn_similar_names(self.places.names, "places")
        if nowhere := int((place == NOWHERE).sum()):
            found.notes.append(f"Rows whose place is a mark for none, such as OFF or unknown: {nowhere:,}.")
        keep = (place != NOWHERE) & found.chosen(users)[user]
        people = len(same_user)
        key, start, end = merged_intervals(place[keep] * np.int64(people) + user[keep], start[keep], end[keep])
        order = np.argsort(key // people, kind="stable")
        (place, user), start, end = np.divmod(key[order], people), start[order], end[order]
        user = user.astype(np.int32)

        first, second = _overlaps(place, start, end, options.max_contacts or MAX_CONTACTS, self)
        found.add(user[first], user[second], start[second], np.minimum(end[first], end[second]))
        found.everyone_is_a_user = True
        found.notes.append(
            f"There are {len(user):,} stays at {len(np.unique(place)):,} places. "
            "Each time that two users are at one place counts as one row."
        )
        if options.places == "helpers":
            found.add(user, self._as_users(found, place)[place], start, end)
        elif not len(first):
            found.notes.append(ReadWarning("No two users are ever at one place at the same time."))

    def _as_users(self, found: TraceBuilder, visited: NDArray[np.int64]) -> Codes:
        """The code among the users of each place that was `visited`."""
        names = [str(name) for name in typed_ids(self.places.names)]
        taken = {*found.names, *map(str, typed_ids(found.names))}
        prefix = ""
        while any(canonical_name(prefix + name) in taken for name in names):
            prefix += "place:"
        codes = np.full(len(names), NOWHERE, np.int32)
        for place in np.unique(visited):
            codes[place] = found.code(prefix + names[place])
        found.places = codes[codes != NOWHERE].tolist()
        renamed = f" Their ids begin with {prefix!r}, since some are also users'." if prefix else ""
        found.notes.append(f"The places are helpers, which meet their visitors.{renamed}")
        return codes


def _stays(
    user: Codes, place: Codes, time: Times, leaves: NDArray[np.bool_], stay: float | None, notes: list[str]
) -> tuple[Codes, Codes, Times, Times]:
    """An arrival lasts until the user leaves that place or arrives at another, and for `stay` seconds at most."""
    order = np.lexsort((~leaves, time, user))
    user, place, time, leaves = user[order], place[order], time[order], leaves[order]
    latest = np.maximum.accumulate(np.where(leaves, 0, np.arange(len(user))))
    # An access point may log a leaving only after the next one has logged the arrival.
    counts = ~leaves | (place == place[latest]) | (place == NOWHERE)
    last = time.max()
    user, place, time, leaves = user[counts], place[counts], time[counts], leaves[counts]
    end = np.where(user == np.append(user[1:], -1), np.append(time[1:], last), np.inf)
    if stay is not None:
        end = np.minimum(end, time + stay)
        notes.append(f"A user stays for {stay:g} s, or until seen elsewhere.")
    elif never := int((np.isinf(end) & ~leaves & (place != NOWHERE)).sum()):
        notes.append(
            ReadWarning(f"Arrivals with no leaving last until the log ends: {never:,}; set stay to limit them.")
        )
    return user[~leaves], place[~leaves], time[~leaves], np.where(np.isinf(end), last, end)[~leaves]


def _overlaps(
    place: NDArray[np.int64], start: Times, end: Times, limit: int, visits: Visits
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The pairs of stays, given in order of place and start, that overlap. They are counted before any is made.

    One who arrives just as another leaves does not meet them.
    """
    starts = np.unique(start)
    offset = place * (len(starts) + 1)
    key = offset + np.searchsorted(starts, start)
    stop = np.searchsorted(key, np.maximum(offset + np.searchsorted(starts, end), key + 1))
    later = stop - np.arange(1, len(key) + 1)
    if (total := int(later.sum())) > limit:
        by_place = np.bincount(place, later)
        raise TooLargeError(
            f"{visits.name} would give {total:,} contacts, {by_place.max():,.0f} of them at "
            f"{visits.places.names[by_place.argmax()]!r}, and the limit is {limit:,}; "
            "choose fewer users with users, or raise max_contacts"
        )
    first = np.repeat(np.arange(len(key)), later)
    return first, np.arange(total) + np.repeat(stop - np.cumsum(later), later)
