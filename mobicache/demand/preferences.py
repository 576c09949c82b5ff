"""Assign the users of a request log to devices, and derive each device's preferences for training and for scoring."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mobicache.base.checks import check_flag, check_number, set_frozen_fields
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.demand.library import Floats, Positions
from mobicache.demand.popularity import fitted_shrinkage, shrunk_tastes
from mobicache.demand.request_counts import RequestCounts
from mobicache.tables.ids import find_spellings, plain_name

AUTO = "auto"
SPLITS = ("random", "latest")
_ATTEMPTS = 200


@dataclass(frozen=True)
class PreferenceOptions:
    """The options for estimating preferences from a library's requests. By default, counts are used as they are."""

    shrinkage: float | str | None = None  # requests credited to each user, spread like everybody's; or "auto"
    holdout: float | None = None  # the share of the requests that only the scoring sees
    split: str | None = None  # which those are: any at random, or each user's latest
    match: bool | None = None  # whether the log's users are the devices
    activity: bool | None = None  # false: users request equally often, whatever the log says

    def __post_init__(self) -> None:
        if isinstance(self.shrinkage, str) and self.shrinkage != AUTO:
            raise InputError(f"shrinkage must be a number of requests or '{AUTO}', got {self.shrinkage!r}")
        if self.shrinkage not in (None, AUTO):
            set_frozen_fields(self, shrinkage=check_number("shrinkage", self.shrinkage, maximum=1e15))
        if self.holdout is not None:
            set_frozen_fields(self, holdout=check_number("holdout", self.holdout, maximum=0.99))
        if self.split is not None and self.split not in SPLITS:
            raise unknown_name_error("split", self.split, SPLITS)
        if self.split is not None and self.holdout is None:
            raise InputError(f"split={self.split} needs a share of requests to hold out, such as holdout=0.2")
        for name in ("match", "activity"):
            if getattr(self, name) is not None:
                check_flag(name, getattr(self, name))

    def counting(self, *, by_user: bool) -> dict[str, Any]:
        """Return the keyword arguments with which `RequestCounts` must be built for these options."""
        return {"by_user": by_user, "holdout": self.holdout or 0, "latest": self.split == "latest"}


class RequestDistribution(NamedTuple):
    """The probabilities of requests, as a Problem takes them: `popularity`, [file] or [user, file], and `demand`
    [user].
    """

    popularity: Floats
    demand: Floats


class UserSample(NamedTuple):
    """One draw of the log's users for the devices, with their requests split into training and held-out ones.

    Attributes:
        told: What strategies and policies are given. It follows from the training requests alone.
        scored: The held-out requests as preferences, or None if there is no hold-out.
        users: [row] the tally's rows that were drawn, where -1 stands for nobody.
        row: [device] positions in `users`. It has one entry where the requests are not counted by user.
        training: [row, file] counts of requests.
        held_out: [row, file] counts of requests.
    """

    told: RequestDistribution
    scored: RequestDistribution | None
    users: Positions
    row: Positions
    training: Floats
    held_out: Floats


class UserPreferences:
    """Maps the users of a library's log to devices, by id or at random, and draws the devices' preferences.

    Args:
        tally: made with `options.counting`.
        demand: [device] request weights. With `weighted` they stand; else the log's activity replaces those above 0.
        ids: the devices' own ids, where the contacts have any.
    """

    def __init__(
        self,
        tally: RequestCounts,
        options: PreferenceOptions,
        demand: Floats,
        ids: Sequence[Any] | None = None,
        *,
        weighted: bool = False,
    ) -> None:
        self.tally, self._options, self._demand = tally, options, demand
        self._by_activity = not weighted and options.activity is not False
        self.has_tastes = tally.users is not None
        self._check_options(weighted)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._shuffled: Positions | None = None  # [device] rows that each draw deals out anew
        self._matched = self._match(ids) if self.has_tastes else None
        if self.has_tastes and not options.holdout:
            self.notes.append(
                "Placements are scored on the very tastes that they were made for, which flatters them where a user "
                "has few requests; holdout scores them on other requests."
            )

    @property
    def draws_users(self) -> bool:
        """Return whether each realization assigns the log's users to devices at random."""
        return self.has_tastes and self._matched is None

    @property
    def varies(self) -> bool:
        """Return whether `draw` can give different preferences in different realizations."""
        return self.draws_users or bool(self._options.holdout)

    @property
    def is_weighted(self) -> bool:
        """Return whether the devices' shares of the requests are set by the caller, and not by the log."""
        return not (self.has_tastes and self._by_activity)

    @property
    def uses_other_users(self) -> bool:
        """Return whether a device's preferences can depend on requests by users of the log who have no device."""
        if not self.has_tastes:
            return False
        devices, active = int(np.count_nonzero(self._demand)), self.tally.active
        if self._matched is None:
            others, has_none = devices < len(active), devices < len(self._demand)
        else:
            others, has_none = not np.isin(active, self._matched).all(), not np.isin(self._matched, active).all()
        return others and bool(self._options.shrinkage or has_none or not self.tally.all_have_training_requests())

    def digest(self) -> str:
        """Return a SHA-256 hash of the request counts and of the mapping from devices to the log's users."""
        matched = b"" if self._matched is None else self._matched.astype("<i8").tobytes()
        return hashlib.sha256(self.tally.digest.encode() + matched).hexdigest()

    def draw(self, people: Generator, splitting: Generator) -> tuple[RequestDistribution, RequestDistribution | None]:
        """Return the preferences that strategies may see, and those of the held-out requests or None.

        `people` draws the users and `splitting` the held-out requests. They may be the same generator.
        """
        return self.sample(people, splitting)[:2]

    def sample(self, people: Generator, splitting: Generator) -> UserSample:
        """Draw users for the devices and split their requests, and return the preferences with the counts behind
        them.
        """
        for _ in range(_ATTEMPTS):
            distinct, row = np.unique(self._draw_users(people), return_inverse=True)
            counts = self.tally.counts(distinct)
            held = self._held_out(distinct, counts, splitting)
            seen, totals = counts - held, self.tally.training_totals - (0 if self.tally.is_split else held.sum(axis=0))
            if (
                totals.any()
                and (told := self._request_distribution(seen, row, totals, self._shrinkage(seen, totals))).demand.any()
            ):
                if not self._options.holdout:
                    return UserSample(told, None, distinct, row, seen, held)
                if held.any() and (scored := self._request_distribution(held, row, totals, None)).demand.any():
                    return UserSample(told, scored, distinct, row, seen, held)
        raise InputError("the users have too few requests to hold some out and to learn from the others")

    def _check_options(self, weighted: bool) -> None:
        """Raise InputError if the options contradict each other or do not suit this library."""
        for name in ("shrinkage", "match", "activity"):
            if getattr(self._options, name) is not None and not self.has_tastes:
                raise InputError(f"{name} applies to the users of a log, but here requests are not counted by user")
        if weighted and self._options.activity:
            raise InputError("demand and activity=true both say how often each user requests; give one of the two")
        if (self._options.holdout or self._options.shrinkage == AUTO) and not self.tally.is_whole:
            raise InputError("holdout and shrinkage=auto need whole numbers of requests, but the library has shares")
        if self.tally.log and self._options.split == "random":
            raise InputError(
                "requests.replay serves requests in order of time, so only the latest can be held out; set split=latest"
            )
        if self.tally.log and self.has_tastes and not self._by_activity:
            key = "demand" if weighted else "activity=false"
            raise InputError(f"{key} sets how often each user requests, but under requests.replay the log does")

    def _match(self, ids: Sequence[Any] | None) -> Positions | None:
        """Return each device's row in the request counts, or -1 for none. Return None if users are drawn at random."""
        users, requesters, wish = self.tally.users or [], self._demand > 0, self._options.match
        rows = match_users(users, range(len(self._demand)) if ids is None else ids)
        shared = int((rows >= 0).sum())
        # Two lists of small numbers overlap by chance, so those must agree for most of the log. Names do not.
        by_name = (rows[requesters] >= 0).mean() > 0.5 and not all(users[row].isdecimal() for row in rows[rows >= 0])
        if wish is False or (wish is None and (ids is None or not (shared > len(users) / 2 or by_name))):
            listed = self._list_in_order(requesters) if self.tally.log else None
            if listed is None:
                few = "; as they are fewer, some stand for several" if len(self.tally.active) < requesters.sum() else ""
                self.notes.append(
                    f"Each device takes the tastes of one of the log's {len(self.tally.active):,} users, "
                    f"at random{few}."
                )
            if shared and ids is not None and wish is None:
                self.notes.append(
                    f"{shared:,} ids are in the log and in the contacts; set match to true if that is no chance."
                )
            if listed is not None and (wish is False or ids is not None):
                self._shuffled, listed = listed, None
            return listed
        silent = requesters & ~np.isin(rows, self.tally.active)
        if not (requesters & ~silent).any():
            raise InputError(
                f"no device that requests is among the log's users, such as {users[0]!r}; set match to false"
            )
        self.notes.append(f"{shared:,} of the log's {len(users):,} users were matched to devices by id.")
        if silent.any():
            fate = "request nothing" if self._by_activity else "have the mean popularity"
            self.warnings.append(
                f"{silent.sum():,} of the {requesters.sum():,} devices have no request in the log, so they {fate}."
            )
        if shared < len(users):
            self.warnings.append(
                f"{len(users) - shared:,} of the log's users are no device, so their requests are not served."
            )
        return np.where(requesters, rows, -1)

    def _list_in_order(self, requesters: NDArray[np.bool_]) -> Positions | None:
        """Give each of the log's users one device, and return each device's row in the counts, or -1.

        Return None if there are more users than devices.

        A replayed user must not stand for two devices, since they would serve each other the same file at one time.
        """
        active, devices = self.tally.active, np.flatnonzero(requesters)
        if len(active) > len(devices):
            return None
        rows = np.full(len(requesters), -1)
        rows[devices[: len(active)]] = active
        self.notes.append(f"Each of the log's {len(active):,} users is given one device.")
        if len(active) < len(devices):
            self.warnings.append(
                f"The log has {len(active):,} users for {len(devices):,} devices, so the other devices request nothing."
            )
        return rows

    def _draw_users(self, rng: Generator) -> Positions:
        """Return each device's row in the request counts for one realization. No user repeats until all have been
        drawn.
        """
        if not self.has_tastes:
            return np.zeros(1, np.intp)
        if self._matched is not None:
            return self._matched
        rows, requesters = np.full(len(self._demand), -1), np.flatnonzero(self._demand)
        if self._shuffled is not None:
            rows[requesters] = rng.permutation(self._shuffled[requesters])
            return rows
        pool = np.tile(self.tally.active, len(requesters) // len(self.tally.active))
        rest = rng.choice(self.tally.active, len(requesters) - len(pool), replace=False)
        rows[requesters] = rng.permutation(np.append(pool, rest))
        return rows

    def _held_out(self, rows: Positions, counts: Floats, rng: Generator) -> Floats:
        """Return the counts [row, file] of these users' held-out requests: the fixed split, or a binomial draw."""
        if self.tally.is_split:
            return self.tally.held_out(rows)
        held = np.zeros_like(counts)
        if self._options.holdout:
            asked = counts > 0
            held[asked] = rng.binomial(counts[asked].astype(np.int64), self._options.holdout)
        return held

    def _shrinkage(self, seen: Floats, totals: Floats) -> float:
        """Return the shrinkage that the options give, or the one fitted to the training counts for "auto"."""
        shrinkage = self._options.shrinkage
        return fitted_shrinkage(seen, totals) if shrinkage == AUTO else float(shrinkage or 0)

    def _request_distribution(
        self, counts: Floats, row: Positions, totals: Floats, shrinkage: float | None
    ) -> RequestDistribution:
        """Convert request counts [row, file] to each device's file popularity and request weight.

        `shrinkage` is None for held-out requests, where a user who has none gets the weight 0.
        """
        tastes = shrunk_tastes(counts, totals, shrinkage or 0.0)
        if not self.has_tastes:
            return RequestDistribution(tastes[0], self._demand)
        requests = counts.sum(axis=1)[row]
        if self._by_activity:
            return RequestDistribution(tastes[row], requests)
        return RequestDistribution(tastes[row], self._demand * (requests > 0) if shrinkage is None else self._demand)


def match_users(users: Sequence[str], ids: Sequence[Any]) -> NDArray[np.intp]:
    """Return the position of each device's id among a log's `users`, or -1 if it is not there.

    >>> match_users(["3", "7", "ann"], [7, 8, 3]).tolist()
    [1, -1, 0]
    """
    return np.array(find_spellings([plain_name(str(name)) for name in ids], users), np.intp)
