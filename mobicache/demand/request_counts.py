"""Count a library's requests for each user and file. A sweep's workers receive these counts in place of the log."""

import hashlib
import json
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mobicache.base.errors import InputError, TooLargeError
from mobicache.demand.library import Floats, Library, Positions, RequestLog
from mobicache.tables.ids import order_of_names

MAX_REPLAYED = 100_000_000
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, which scatters consecutive numbers


class RequestCounts:
    """A sparse matrix of request counts by user and file, with the held-out counts if they are the same in every draw.

    Args:
        by_user: False pools the requests of a log's users.
        holdout: The share of the requests to hold out. The files are then sorted by name, because strategies break
            ties by position, and an order by popularity would reveal the held-out requests.
        latest: Whether the held-out requests are each user's last ones, and not random ones.
        replay: Whether to keep the log's rows, so that they can be served at their own times. The held-out requests
            are then all those from one moment on, since nothing may be learnt from a later request than a scored one.
        files: How many files to keep: those with the most requests that are not held out.
        seed: Draws the random split where it decides which files are kept, and so has to be the same in every draw.

    Attributes:
        order: [file] the positions in the library given.
        library: The files in that order, without the log.
        users: The log's ids, or None where one row holds everybody's requests.
        active: The rows that have any request.
        log: With `replay`, the log in order of time, with a row for each request.
        held_from: With `replay` and `holdout`, the time of the first held-out request.
        is_timed: Whether the library came from a log with times.
    """

    def __init__(
        self,
        library: Library,
        *,
        by_user: bool = True,
        holdout: float = 0,
        latest: bool = False,
        replay: bool = False,
        files: int | None = None,
        seed: int = 0,
    ) -> None:
        if holdout:
            self.order = order_of_names(library.names)
            library = library.select(self.order)
        else:
            self.order = _largest(library.requests, files)
            library = library.most_requested(files)
        log = library.log
        self.users = log.users if by_user and log else None
        self.is_timed = log is not None and log.time is not None
        self.held_from: float | None = None
        self._count(library, holdout, latest, replay)
        self.active = np.flatnonzero(np.diff(self._counts.indptr))
        self.is_whole = not (self._counts.data % 1).any() and library.requests.sum() <= 2**53
        if holdout and self.is_whole and files is not None and files < len(library.names):
            library = self._keep_most_requested(library, files, holdout, seed)
        self.library = replace(library, log=None)
        self.log = _in_order_of_time(library.log) if replay and library.log else None

    @cached_property
    def digest(self) -> str:
        """Return a SHA-256 hash of the names, counts, deadlines and any kept rows. It does not depend on the file
        format.
        """
        digest = hashlib.sha256(json.dumps(self.library.names).encode())
        columns = [a for t in (self._counts, self._held) if t is not None for a in (t.indptr, t.indices, t.data)]
        if self.log:
            columns += [self.log.time, self.log.file, self.log.user if self.users else []]
        for values in columns:
            digest.update(np.ascontiguousarray(values, "<f8").data)
        if self.library.deadlines is not None:
            digest.update(b"deadlines" + np.ascontiguousarray(self.library.deadlines, "<f8").tobytes())
        return digest.hexdigest()

    @property
    def is_split(self) -> bool:
        """Return whether the held-out requests are fixed already, and not drawn for each realization."""
        return self._held is not None

    @cached_property
    def training_totals(self) -> Floats:
        """Return all users' requests for each file, without the requests that are held out already."""
        return self.library.requests if self._held is None else self.library.requests - self._held.sum(axis=0)

    def all_have_training_requests(self) -> bool:
        """Return whether every user who has requests has at least one that is not held out."""
        return bool((self._counts.sum(axis=1) > self._held.sum(axis=1))[self.active].all())

    def counts(self, rows: Positions) -> Floats:
        """Return the request counts of the given users as a dense [row, file] array. The user -1 has none."""
        return _dense(self._counts, rows)

    def held_out(self, rows: Positions) -> Floats:
        """Return the held-out request counts of the given users as a dense [row, file] array."""
        return _dense(self._held, rows)

    def _count(self, library: Library, holdout: float, latest: bool, replay: bool) -> None:
        """Build the sparse matrix of counts, and that of held-out counts if the split goes by time."""
        from scipy.sparse import csr_array  # slow to import, and most workers never need it

        log = library.log
        self._held: Any = None
        if log is None:
            if replay or (holdout and latest):
                key = "requests.replay" if replay else "split=latest"
                raise InputError(f"{key} needs a log with times, but the library is a table of counts")
            self._counts = csr_array(library.requests[None])
            return
        user = log.user if self.users and log.user is not None else np.zeros(len(log.file), np.int32)
        count = np.ones(len(user)) if log.count is None else log.count

        def summed(counts: Floats) -> Any:
            tally = csr_array((counts, (user, log.file)), (len(self.users or [0]), len(library.names)))
            tally.sum_duplicates()
            tally.eliminate_zeros()
            return tally

        self._counts = summed(count)
        if holdout and replay:
            self.held_from = _start_of_last(log.times(), count, holdout)
            self._held = summed(count * (log.times() >= self.held_from))
        elif holdout and latest:
            self._held = summed(_latest(user, log.file, count, log.times(), holdout))

    def _keep_most_requested(self, library: Library, files: int, holdout: float, seed: int) -> Library:
        """Keep only the `files` files that have the most training requests, and return that library.

        The requests are split first, so that held-out requests cannot influence which files are kept.
        """
        if self._held is None:
            self._held = self._counts.copy()
            self._held.data[:] = np.random.default_rng(seed).binomial(self._held.data.astype(np.int64), holdout)
        held = self._held.sum(axis=0)
        kept = _largest(library.requests - held, files)
        if held.any() and not held[kept].any():
            raise InputError(
                f"no held-out request is for one of the {files:,} files that the other requests ask for most, so "
                "every cache would score 0; keep more files"
            )
        self.order, self._counts, self._held = self.order[kept], self._counts[:, kept], self._held[:, kept]
        left_out = float(1 - held[kept].sum() / held.sum()) if held.any() else 0.0
        note = (
            f"Keeping the {files:,} of {len(library.names):,} files with the most training requests leaves out "
            f"{100 * left_out:.3g}% of the held-out requests. Ratios are of the rest; times {1 - left_out:.3g}, they "
            "are of all. Every realization holds out the same requests."
        )
        return replace(library.select(kept), left_out=left_out, notes=(*library.notes, note))


def _largest(values: Floats, most: int | None) -> Positions:
    """Return the indices of the `most` largest values, in rising order of index. Ties go to the earlier index."""
    return np.sort(np.argsort(-values, kind="stable")[:most])


def _in_order_of_time(log: RequestLog) -> RequestLog:
    """Return the log sorted by time, with one row for each request. Rows of equal time keep their order."""
    time = log.times()
    if log.count is not None and (log.count % 1).any():
        raise InputError("requests.replay needs whole numbers of requests, but the log has shares")
    if (total := len(time) if log.count is None else log.count.sum()) > MAX_REPLAYED:
        raise TooLargeError(f"requests.replay takes at most {MAX_REPLAYED:,} requests, got {total:,.0f}")
    order = np.argsort(time, kind="stable")
    if log.count is not None:
        order = order.repeat(log.count[order].astype(np.int64))
    return RequestLog(log.file[order], user=None if log.user is None else log.user[order], time=time[order])


def _start_of_last(time: Floats, count: Floats, share: float) -> float:
    """Return the time at which the last `share` of the requests begins, rounded to the nearest request."""
    order = np.argsort(-time)
    wanted = max(np.floor(share * count.sum() + 0.5), 1)
    return float(time[order[min(int(np.searchsorted(np.cumsum(count[order]), wanted)), len(order) - 1)]])


def _dense(tally: Any, rows: Positions) -> Floats:
    """Return the given rows of a CSR matrix as a dense array, with zeros for the row -1."""
    dense = np.zeros((len(rows), tally.shape[1]))
    for into, row in zip(dense, rows.tolist(), strict=True):
        if row >= 0:
            cells = slice(tally.indptr[row], tally.indptr[row + 1])
            into[tally.indices[cells]] = tally.data[cells]
    return dense


def _latest(user: Positions, file: Positions, count: Floats, time: Floats, share: float) -> Floats:
    """Return how many of each row's requests are among the latest `share` of its user's, to the nearest request."""
    # Many requests bear one time. A hash orders those, since the log's own order often follows the files' ids.
    mixed = (file.astype(np.uint64) + np.uint64(1)) * (2 * user.astype(np.uint64) + np.uint64(1))
    order = np.lexsort((mixed * _GOLDEN, -time, user))
    totals = np.bincount(user, count)
    later = np.cumsum(count[order]) - count[order] - (np.cumsum(totals) - totals)[user[order]]
    held = np.empty(len(count))
    held[order] = np.clip(np.floor(share * totals + 0.5)[user[order]] - later, 0, count[order])
    return held
