"""Accumulate the sums from which a simulation's measures are computed, and optionally one row for each request."""

from collections.abc import Callable

import numpy as np

from mobicache.base.errors import TooLargeError
from mobicache.base.kernels import strict_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.online.state import RecordArray
from mobicache.online.workload import Workload

MAX_ROWS = 50_000_000
MAX_HISTOGRAM_CELLS = 50_000_000
# `size`, `own` and `lacking` count the segments that were requested, were in the own cache, and were not collected.
USER_SUMS = np.dtype(
    [(name, np.float64) for name in ("requests", "ratio", "own_share", "hits", "delay", "size", "own", "lacking")]
)
# For the sampling variance of a user's ratio. `pairs` counts the pairs of requests that share no contact, and
# `products` sums the products of their ratios. The last fields cover the user's latest period and the one before it.
PAIR_SUMS = np.dtype(
    [(name, np.float64) for name in ("squares", "pairs", "products", "period")]
    + [(name, np.float64) for name in ("latest_requests", "latest_ratio", "previous_requests", "previous_ratio")]
)
FILE_SUMS = np.dtype([(name, np.float64) for name in ("requests", "ratio")])
STRETCH_SUMS = np.dtype(
    [(name, np.float64) for name in ("requests", "ratio", "segments", "base_station", "fill", "backhaul")]
)
ROW = np.dtype(
    [("time", np.float64), ("delay", np.float64)]
    + [(name, np.int32) for name in ("user", "file")]
    + [(name, np.int16) for name in ("own", "d2d", "base_station")],
    align=True,
)


def check_rows(workload: Workload, otherwise: str) -> None:
    """Raise TooLargeError if there are too many requests to keep a row for each. `otherwise` names the remedy."""
    if workload.requests.count > MAX_ROWS:
        raise TooLargeError(
            f"a run keeps at most {MAX_ROWS:,} rows, got about {workload.requests.count:.3g} requests; "
            f"{otherwise} keeps only their sums"
        )


class RunStatistics:
    """The running sums over the finished requests of one simulation.

    Attributes:
        users: [user] sums over the requests made at or after the time `counted_from`, when the warm-up ends.
        files: [file] sums over the same requests.
        stretches: [stretch] sums over all requests, for each time interval of the timeline.
        rows: The chunks of the table with one row for each request, or None if only sums are kept.
        backhaul: The segments that helpers fetched for the requests made at or after `counted_from`.
        backhaul_rows: The chunks of those segments for each row. There are none unless `helper_fill` is "miss".
    """

    def __init__(self, workload: Workload, keep_rows: bool) -> None:
        if keep_rows:
            check_rows(workload, "rows=False")
        self.edges, self.warm_up = workload.edges(), workload.warm_up
        self.counted_from = float(workload.schedule.time_at(np.array([workload.warm_up]))[0])
        self.users = np.zeros(workload.problem.users, USER_SUMS)
        self.files = np.zeros(workload.problem.files, FILE_SUMS)
        self._pairs = np.zeros(workload.problem.users, PAIR_SUMS)
        # A trace is given and not sampled, so requests that share one of its contacts are still independent.
        self._period = workload.problem.longest_deadline if workload.trace is None else np.inf
        self.stretches = np.zeros(len(self.edges) - 1, STRETCH_SUMS)
        self.rows: list[RecordArray] | None = [] if keep_rows else None
        self.backhaul, self._has_backhaul = 0, workload.helper_fill == "miss"
        self.backhaul_rows: list[Integers] = []
        self._cuts = np.append(workload.schedule.time_at(self.edges[1:-1]), np.inf)
        self._added = 0
        # The histogram counts each user's requests by the file's size K and the segments collected, from 0 to K.
        self._sizes = np.flatnonzero(np.bincount(workload.problem.segments))
        ends, users = np.cumsum(self._sizes + 1), workload.problem.users
        self._complete_column = np.zeros(self._sizes[-1] + 1, np.int64)  # [K]
        self._complete_column[self._sizes] = ends - 1
        self._histogram = np.zeros((users if users * ends[-1] <= MAX_HISTOGRAM_CELLS else 0, ends[-1]))

    def add_requests(self, ring: RecordArray, until: int) -> None:
        """Add the finished requests with numbers below `until` to the sums, before the ring buffer overwrites them."""
        first, self._added = self._added, until
        rows = np.empty(0 if self.rows is None else until - first, ROW)
        stretch = self._stretch_at(ring["time"][first % len(ring)]) if until > first else 0
        sums = self.users, self.files, self._pairs, self.stretches, self._histogram, self._complete_column
        _add(ring, first, until, self.counted_from, self._period, self._cuts, stretch, *sums, rows)
        if self.rows is not None:
            self.rows.append(rows)
        if self._has_backhaul:
            places = np.arange(first, until) % len(ring)
            times, fetched = ring["time"][places], ring["backhaul"][places]
            np.add.at(self.stretches["backhaul"], np.searchsorted(self._cuts, times, side="right"), fetched)
            self.backhaul += int(fetched[times >= self.counted_from].sum())
            self.backhaul_rows += [fetched] * (self.rows is not None)

    def add_fill(self, time: float, segments: int) -> None:
        """Record that the base station sent `segments` segments to caches at `time` without a request for them."""
        self.stretches["fill"][self._stretch_at(time)] += segments

    def utility_sums(self, row: Callable[[int], Floats]) -> Floats:
        """Return each user's total utility, as [user]. `row(K)` gives the utilities of 0 to K segments."""
        if not len(self._histogram):
            raise TooLargeError(
                f"a simulation measures a utility only if users × Σ (K + 1), over the different file sizes K, is at "
                f"most {MAX_HISTOGRAM_CELLS:,}; use fewer, larger segments"
            )
        return self._histogram @ np.concatenate([row(size) for size in self._sizes.tolist()])

    def ratio_variances(self) -> Floats:
        """Estimate the sampling variance of each user's mean ratio, as [user]. It is NaN for a user with no request.

        The product of the ratios of two independent requests has the square of the user's true ratio as its mean.
        The variance is the square of the observed mean, less the mean of those products. Poisson contacts make two
        requests independent if a whole period of one deadline lies between them. On a trace, and for a user with no
        such pair, all pairs are used, which gives the usual s²/n. A user with one request gets the others' mean s².
        """
        counts, totals, pairs = self.users["requests"], self.users["ratio"], self._pairs
        with np.errstate(invalid="ignore", divide="ignore"):
            means = totals / counts
            sample_variances = (pairs["squares"] - totals * means) / (counts - 1)
            pooled = sample_variances[counts > 1].mean() if (counts > 1).any() else 0.0
            of_all_pairs = np.where(counts == 1, pooled, sample_variances / counts)
            return np.where(pairs["pairs"] > 0, means**2 - pairs["products"] / pairs["pairs"], of_all_pairs)

    def _stretch_at(self, time: float) -> int:
        return int(np.searchsorted(self._cuts, time, side="right"))


@strict_kernel
def _add(
    ring: RecordArray,
    first: int,
    until: int,
    counted_from: float,
    period_length: float,
    cuts: Floats,
    stretch: int,
    users: RecordArray,
    files: RecordArray,
    user_pairs: RecordArray,
    stretches: RecordArray,
    histogram: Floats,
    complete_column: Integers,
    rows: RecordArray,
) -> None:
    """Add the requests numbered from `first` to before `until` to the sums, and to `rows` unless that is empty."""
    for number in range(first, until):
        request = ring[np.uint64(number & (len(ring) - 1))]
        size, lacking = np.int64(request["size"]), request["lacking"]
        ratio = (size - lacking) / size
        while request["time"] >= cuts[np.uint64(stretch)]:
            stretch += 1
        sums = stretches[np.uint64(stretch)]
        sums["requests"] += 1
        sums["ratio"] += ratio
        sums["segments"] += size
        sums["base_station"] += lacking
        if request["time"] >= counted_from:
            user = users[np.uint32(request["user"])]
            pairs, period = user_pairs[np.uint32(request["user"])], np.floor(request["time"] / period_length)
            # Products with 0 or 1 replace branches here, because the processor cannot predict a change of period.
            is_same, is_next = period == pairs["period"], period == pairs["period"] + 1
            pairs["previous_requests"] = is_same * pairs["previous_requests"] + is_next * pairs["latest_requests"]
            pairs["previous_ratio"] = is_same * pairs["previous_ratio"] + is_next * pairs["latest_ratio"]
            pairs["latest_requests"] *= is_same
            pairs["latest_ratio"] *= is_same
            pairs["period"] = period
            pairs["pairs"] += user["requests"] - pairs["latest_requests"] - pairs["previous_requests"]
            pairs["products"] += ratio * (user["ratio"] - pairs["latest_ratio"] - pairs["previous_ratio"])
            pairs["squares"] += ratio * ratio
            pairs["latest_requests"] += 1
            pairs["latest_ratio"] += ratio
            user["requests"] += 1
            user["ratio"] += ratio
            user["own_share"] += request["own"] / size
            user["hits"] += lacking == 0
            user["delay"] += request["delay"]
            user["size"] += size
            user["own"] += request["own"]
            user["lacking"] += lacking
            if len(histogram):
                histogram[np.uint32(request["user"]), np.uint64(complete_column[np.uint64(size)] - lacking)] += 1
        if len(rows):
            row = rows[number - first]
            row["time"], row["user"], row["file"] = request["time"], request["user"], request["file"]
            row["own"], row["d2d"], row["base_station"] = request["own"], size - lacking - request["own"], lacking
            row["delay"] = request["delay"]
    # In a short loop of their own, the processor can wait for the sums of many files at once.
    for number in range(first, until):
        request = ring[np.uint64(number & (len(ring) - 1))]
        if request["time"] >= counted_from:
            file = files[np.uint32(request["file"])]
            file["requests"] += 1
            file["ratio"] += (request["size"] - request["lacking"]) / request["size"]
