"""A delivery table that was measured on a trace, which a problem can use in place of Poisson contacts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mobicache.base.checks import set_frozen_fields
from mobicache.base.errors import InputError
from mobicache.model.arrays import (
    Floats,
    Integers,
    as_numeric_array,
    check_counts,
    check_entries,
    check_shape,
)

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class MeasuredDelivery:
    """The measured chance that a holder can deliver more than z segments to a requester within a given time.

    Only pairs that meet are listed. Every other pair delivers nothing.

    Args:
        times: [time] rising numbers of seconds after a request. They must include every deadline of the problem.
            The mean delay interpolates linearly between them, from 0 at time 0, so it needs earlier times too.
        requesters: [pair] the requester of each pair.
        holders: [pair] the holder of each pair. A pair is ordered, and is listed once.
        tails: [time, z, pair] the chances. z must reach the most segments of a file that a cache can hold, minus 1,
            or a value at which every chance is 0.
        willingness: the willingness, one number or [holder], that the chances already include. The problem must have
            the same, because a table does not say how many contacts made up a delivery.
    """

    times: Floats
    requesters: Integers
    holders: Integers
    tails: Floats
    willingness: float | Floats = 1.0

    def __post_init__(self) -> None:
        times = np.array(as_numeric_array("delivery.times", self.times), np.float64, ndmin=1).ravel()
        is_rising = np.isfinite(times) & (np.diff(times, prepend=0.0) > 0)
        check_entries("delivery.times", times, is_rising, "finite, above 0 and above the time before it")
        tails = np.array(as_numeric_array("delivery.tails", self.tails), np.float64)
        if tails.ndim != 3 or len(tails) != len(times) or 0 in tails.shape[:2]:
            raise InputError(f"delivery.tails must be [time, z, pair] with {len(times)} times, got {list(tails.shape)}")
        check_entries("delivery.tails", tails, (tails >= -_ROUNDING) & (tails <= 1 + _ROUNDING), "between 0 and 1")
        is_falling = np.diff(tails, axis=1, prepend=1.0) <= _ROUNDING
        check_entries("delivery.tails", tails, is_falling, "at most the chance for the z before it")
        requesters, holders = (_users(name, getattr(self, name), tails.shape[2]) for name in ("requesters", "holders"))
        order = np.lexsort((holders, requesters))
        order = order[requesters[order] != holders[order]]  # a user always has its own cache
        requesters, holders = requesters[order], holders[order]
        for pair in np.flatnonzero((np.diff(requesters) == 0) & (np.diff(holders) == 0))[:1]:
            raise InputError(f"delivery lists requester {requesters[pair]} with holder {holders[pair]} twice")
        tails = np.ascontiguousarray(tails[:, :, order].clip(0.0, 1.0))
        set_frozen_fields(self, times=times, requesters=requesters, holders=holders, tails=tails)

    def at(self, deadline: float, depth: int) -> Floats:
        """Return [z, pair] the chances within `deadline` seconds for z below `depth`, interpolated between `times`."""
        if depth > self.tails.shape[1] and self.tails[:, -1].any():
            raise InputError(
                f"delivery was measured up to {self.tails.shape[1]} segments, but a cache can hold {depth} of one file"
            )
        later = min(int(np.searchsorted(self.times, deadline)), len(self.times) - 1)
        start, before = (self.times[later - 1], self.tails[later - 1, :depth]) if later else (0.0, 0.0)
        share = (deadline - start) / (self.times[later] - start)
        tails = np.zeros((depth, len(self.holders)))
        tails[: self.tails.shape[1]] = share * self.tails[later, :depth] + (1 - share) * before
        return tails

    def averaged_over_pairs(self, users: int) -> "MeasuredDelivery":
        """Return the table in which every pair of `users` users has the mean of all pairs' chances."""
        requesters, holders = np.nonzero(~np.eye(users, dtype=bool))
        mean = self.tails.sum(axis=2, keepdims=True) / max(1, len(holders))
        return MeasuredDelivery(self.times, requesters, holders, mean.repeat(len(holders), 2), self.willingness)

    def check_fits(self, users: int, deadlines: Floats, willingness: float | Floats) -> None:
        """Raise InputError unless the table was measured for these users, deadlines and willingness."""
        if (last := max(self.requesters.max(initial=0), self.holders.max(initial=0))) >= users:
            raise InputError(f"delivery names user {last}, but the problem has {users} users")
        for deadline in np.setdiff1d(deadlines, self.times)[:1]:
            raise InputError(f"delivery was not measured for the deadline of {deadline:g} s; measure it again")
        if np.shape(self.willingness) not in ((), (users,)) or np.any(np.not_equal(self.willingness, willingness)):
            raise InputError("delivery was measured with another willingness than the problem's; measure it again")


def _users(name: str, value: Any, pairs: int) -> Integers:
    """Return [pair] user numbers, and raise InputError unless there is one whole number for each pair."""
    name = f"delivery.{name}"
    return check_counts(name, check_shape(name, as_numeric_array(name, value), (pairs,), "pair"), maximum=2**31)
