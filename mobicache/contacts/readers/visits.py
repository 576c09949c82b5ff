"""Turn users' stays at places into contacts: two users are in contact while they are at the same place."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.ids import UserChoice
from mobicache.contacts.readers.plausibility import warn_implausible_intervals
from mobicache.contacts.readers.trace_builder import Codes, ColumnBuffer, TraceBuilder
from mobicache.contacts.trace import blocks_by_key, merged_intervals
from mobicache.tables.ids import canonical_name, typed_ids, warn_similar_names
from mobicache.tables.options import ReadOptions
from mobicache.tables.table import ReadWarning
from mobicache.tables.times import Times

MAX_CONTACTS = 10_000_000
NOWHERE = -1


@dataclass
class Visits:
    """Collects users' visits to places from one or several files, and then turns them into contacts.

    `stays` holds rows of (user, place, start, end), and `arrivals` rows of (user, place, time, whether the user
    leaves).
    """

    name: str
    places: TraceBuilder = field(default_factory=TraceBuilder)  # only for its codes
    stays: ColumnBuffer = field(default_factory=lambda: ColumnBuffer(4))
    arrivals: ColumnBuffer = field(default_factory=lambda: ColumnBuffer(4))

    def add_contacts(self, builder: TraceBuilder, options: ReadOptions, users: UserChoice | None) -> None:
        """Add to the trace builder a contact for each interval in which two of the chosen users are at the same
        place.
        """
        if not len(self.stays) + len(self.arrivals):
            raise InputError(f"{self.name} holds no visits")
        builder.join_spellings(builder.notes)
        self.places.join_spellings(builder.notes)
        same_user, same_place = builder.same_users(), np.append(self.places.same_users(), NOWHERE)
        if len(self.arrivals):
            user, place, time, leaves = self.arrivals.take()
            self.stays.add(*_stays(same_user[user], same_place[place], time, leaves, options.stay, builder.notes))
        user, place, start, end = self.stays.take()
        user, place = same_user[user], same_place[place]
        builder.notes += warn_implausible_intervals(len(user), len(same_user), start, end, "stay")
        builder.notes += warn_similar_names(self.places.names, "places")
        if nowhere := int((place == NOWHERE).sum()):
            builder.notes.append(f"Rows whose place is a mark for none, such as OFF or unknown: {nowhere:,}.")
        if not (keep := (place != NOWHERE) & builder.chosen(users)[user]).all():
            user, place, start, end = user[keep], place[keep], start[keep], end[keep]
        blocks = [_StayBlock.of(user[rows], place[rows], start[rows], end[rows]) for rows in blocks_by_key(place)]
        del user, place, start, end
        self._add_overlaps(builder, blocks, options)

    def _add_overlaps(self, builder: TraceBuilder, blocks: list["_StayBlock"], options: ReadOptions) -> None:
        """Add a contact for each two stays that overlap. Raise TooLargeError beforehand if there would be too many."""
        places = len(self.places.names)
        stays, contacts = np.zeros(places, np.int64), np.zeros(places)
        for block in blocks:
            stays += np.bincount(block.place, minlength=places)
            contacts += np.bincount(block.place, block.overlaps, places)
        if (total := contacts.sum()) > (limit := options.max_contacts or MAX_CONTACTS):
            raise TooLargeError(
                f"{self.name} would give {total:,.0f} contacts, {contacts.max():,.0f} of them at "
                f"{self.places.names[contacts.argmax()]!r}, and the limit is {limit:,}; "
                "choose fewer users with users, or raise max_contacts"
            )
        builder.everyone_is_a_user = True
        builder.notes.append(
            f"There are {stays.sum():,} stays at {np.count_nonzero(stays):,} places. "
            "Each time that two users are at one place counts as one row."
        )
        helpers = self._as_users(builder, np.flatnonzero(stays)) if options.places == "helpers" else None
        if helpers is None and not total:
            builder.notes.append(ReadWarning("No two users are ever at one place at the same time."))
        for block in blocks:
            builder.add(*block.contacts())
            if helpers is not None:
                builder.add(block.user, helpers[block.place], block.start, block.end)

    def _as_users(self, builder: TraceBuilder, visited: NDArray[np.int64]) -> Codes:
        """Register each `visited` place as a user, to act as a helper, and return the user code of every place."""
        names = [str(name) for name in typed_ids(self.places.names)]
        taken = {*builder.names, *map(str, typed_ids(builder.names))}
        prefix = ""
        while any(canonical_name(prefix + name) in taken for name in names):
            prefix += "place:"
        codes = np.full(len(names), NOWHERE, np.int32)
        for place in visited:
            codes[place] = builder.code(prefix + names[place])
        builder.places = codes[codes != NOWHERE].tolist()
        renamed = f" Their ids begin with {prefix!r}, since some are also users'." if prefix else ""
        builder.notes.append(f"The places are helpers, which meet their visitors.{renamed}")
        return codes


def _stays(
    user: Codes, place: Codes, time: Times, leaves: NDArray[np.bool_], stay: float | None, notes: list[str]
) -> tuple[Codes, Codes, Times, Times]:
    """Turn arrival and departure events into stays, and return each stay's user, place, start and end.

    A stay lasts until the user leaves that place or arrives at another, and for `stay` seconds at most.
    """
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


class _StayBlock(NamedTuple):
    """All the stays at some places, in order of place and start, with a user's overlapping stays at one place united.

    `overlaps` [stay] counts the stays directly after each one that begin before it ends. A user who arrives just as
    another leaves does not meet them.
    """

    user: Codes
    place: Codes
    start: Times
    end: Times
    overlaps: NDArray[np.int64]

    @classmethod
    def of(cls, user: Codes, place: Codes, start: Times, end: Times) -> "_StayBlock":
        """Unite and sort stays that are given in any order, and count their overlaps."""
        users = np.int64(user.max(initial=0)) + 1
        key, start, end = merged_intervals(place * users + user, start, end)
        # Each time is replaced by its rank among the starts, so that a place and a time fit in one sortable integer.
        first_rank, last_rank = np.searchsorted(start, start), np.searchsorted(start, end)
        order = np.argsort(key // users, kind="stable")
        places, visitors = np.divmod(key[order], users)
        offset = places * (len(start) + 1)
        opens = offset + first_rank[order]
        stop = np.searchsorted(opens, np.maximum(offset + last_rank[order], opens + 1))
        overlaps = stop - np.arange(1, len(stop) + 1)
        return cls(visitors.astype(np.int32), places.astype(np.int32), start[order], end[order], overlaps)

    def contacts(self) -> tuple[Codes, Codes, Times, Times]:
        """Return the two users, the start and the end of each overlap between two stays."""
        first = np.repeat(np.arange(len(self.user)), self.overlaps)
        second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(self.overlaps) - self.overlaps, self.overlaps)
        return self.user[first], self.user[second], self.start[second], np.minimum(self.end[first], self.end[second])
