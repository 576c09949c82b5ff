"""Turn the events by which links go up and down into contacts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mobicache.contacts.readers.trace_builder import Codes, TraceBuilder
from mobicache.contacts.trace import merged_intervals
from mobicache.tables.table import ReadWarning
from mobicache.tables.times import Times

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]


@dataclass(frozen=True)
class LinkEvents:
    """The up and down events of links, as arrays [event] in the file's order.

    A link is a pair of users and a `channel`, such as an interface or a direction.

    `last` is the time of the file's last event, at which the links that are still up end.
    """

    a: Codes
    b: Codes
    channel: Codes
    time: Times
    up: Mask
    last: float

    def add_contacts(self, builder: TraceBuilder, repeated_up: str | None, default: str, notes: list[str]) -> None:
        """Pair the up and down events into contacts, and add those to the trace builder.

        Unless the user chose `repeated_up`, add a warning if the other choice would give different contacts.
        """
        pair = np.minimum(self.a, self.b).astype(np.int64) << 32 | np.maximum(self.a, self.b)
        rules = {"ignore": self._ignoring_repeats, "count": self._counting_repeats}
        rule = repeated_up or default
        opening, end, spare_downs = rules[rule](pair)
        is_open = np.isinf(end)
        builder.add(self.a[opening], self.b[opening], self.time[opening], np.minimum(end, self.last))
        builder.merged += len(pair) - len(opening) - spare_downs
        builder.filtered += spare_downs
        notes.append("Each 'down' counts as merged into its 'up'.")
        if is_open.any():
            notes.append(f"'up' events never closed, which last until {self.last:.15g} s: {is_open.sum():,}.")
        if spare_downs:
            notes.append(f"'down' events left out because the pair was not up: {spare_downs:,}.")
        if repeated_up is None:
            other = "count" if rule == "ignore" else "ignore"
            readings = {rule: self._merged(pair, opening, end), other: self._merged(pair, *rules[other](pair)[:2])}
            if not np.array_equal(readings[rule], readings[other]):
                notes.append(_two_readings(readings, rule))

    def _merged(self, pair: Integers, opening: Integers, end: Times) -> Times:
        """Return the merged contacts as [(pair, start, end), contact], so that two ways of pairing events can be
        compared.
        """
        return np.array(merged_intervals(pair[opening], self.time[opening], np.minimum(end, self.last)))

    def _links(self, pair: Integers, *tie_breakers: Mask) -> tuple[Integers, Integers]:
        """Return the events in order of link and time, and the number of each one's link."""
        order = np.lexsort((*tie_breakers, self.time, self.channel, pair))
        return order, np.cumsum(np.append(False, (np.diff(pair[order]) != 0) | (np.diff(self.channel[order]) != 0)))

    def _ignoring_repeats(self, pair: Integers) -> tuple[Integers, Times, int]:
        """Return the events that open a contact, each one's end or infinity, and the number of idle `down` events.

        A link is either up or down, as in the ONE, which takes the events of one instant in the file's order.
        """
        order, link = self._links(pair)
        up = self.up[order]
        was_up = np.append(False, up[:-1] & (link[1:] == link[:-1]))
        opens = np.flatnonzero(up & ~was_up)
        return order[opens], _next_down(opens, link, self.time[order], up), int((~up & ~was_up).sum())

    def _counting_repeats(self, pair: Integers) -> tuple[Integers, Times, int]:
        """Pair up and down events like brackets, so that overlapping sightings make one contact.

        The results are as for `_ignoring_repeats`.

        At one instant `up` goes first, which keeps a contact of no length. An `up` left over ends at the next `down`.
        """
        order, link = self._links(pair, ~self.up)
        up, time = self.up[order], self.time[order]
        spare_down = _unmatched(~up, link)
        spare_up = _unmatched(up[::-1], link[-1] - link[::-1])[::-1]
        ends = np.append(time[~up & ~spare_down], _next_down(np.flatnonzero(spare_up), link, time, up))
        return np.append(order[up & ~spare_up], order[spare_up]), ends, int(spare_down.sum())


def _two_readings(readings: dict[str, Times], used: str) -> ReadWarning:
    """Return a warning that says how many contacts each value of `repeated_up` gives."""
    ignoring, counting = (
        f"{readings[rule].shape[1]:,} contacts of {(readings[rule][2] - readings[rule][1]).sum():,.0f} s in all"
        for rule in ("ignore", "count")
    )
    return ReadWarning(
        f"The 'up' and 'down' events of some pairs do not alternate, and were read with repeated_up={used}. "
        f"With repeated_up=ignore, the first 'down' ends a contact, as in the ONE: {ignoring}. "
        f"With repeated_up=count, each 'up' needs its own 'down', as when sightings overlap: {counting}."
    )


def _next_down(events: Integers, link: Integers, time: Times, up: Mask) -> Times:
    """Return the time at which each event's link next goes down, or infinity."""
    downs = np.append(np.flatnonzero(~up), -1)
    following = downs[np.searchsorted(downs[:-1], events)]
    return np.where((following >= 0) & (link[following] == link[events]), time[following], np.inf)


def _unmatched(closing: Mask, link: Integers) -> Mask:
    """Return a mask of the closing events that have no matching opening event in their own link.

    At those events, the nesting depth reaches a new minimum.
    """
    depth = np.cumsum(np.where(closing, np.int8(-1), np.int8(1)), dtype=np.int64)
    depth -= link * np.int64(2 * len(link))  # each link lies below all earlier ones
    lowest_before = np.minimum.accumulate(depth + np.where(closing, np.int8(1), np.int8(-1)))
    return depth < lowest_before
