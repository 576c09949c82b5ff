"""The result of a simulation: its measures, its timeline and its table of requests."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mobicache.base.errors import InputError
from mobicache.evaluation.measures import metric_keywords, standard_metrics
from mobicache.evaluation.metrics import MetricFunction, measure, metrics
from mobicache.model.arrays import Floats
from mobicache.online.engine import Engine

if TYPE_CHECKING:
    import pandas as pd


class Run:
    """The result of a finished simulation. It implements `Service`, so every metric can be computed from it.

    The measures and `uploads` cover the requests made from the time `counted_from` on, when the warm-up ends.
    `requests`, `timeline`, `fill` and `net_traffic` cover the whole run.

    Attributes:
        placement: [user, file] the caches at the end.
        fill: the segments that the base station sent to caches unasked. A fixed placement is all fill.
        scored_fill: the part of `fill` that was sent after the warm-up.
        backhaul: the segments that helpers fetched under `helper_fill=miss`, for the requests after the warm-up.
        uploads: [user] the segments that each user passed to others.
        downloads: [user] the segments that each user received from others.
        budget_exhausted: [user] whether the user had no upload budget left at some time after the warm-up.
    """

    def __init__(self, engine: Engine) -> None:
        self._problem, self._statistics = engine.problem, engine.statistics
        self.counted_from = engine.statistics.counted_from
        self.placement = engine.placement
        self.uploads = engine.state.users["uploaded"].copy()
        sums, devices = engine.statistics.users, engine.state.users
        self.downloads = (sums["size"] - sums["own"] - sums["lacking"]).astype(np.int64)
        self.budget_exhausted = (devices["exhausted_until"] > self.counted_from) | (devices["upload_budget"] == 0)
        self.fill = int(engine.statistics.stretches["fill"].sum())
        self.scored_fill = int(engine.statistics.stretches["fill"][~self.timeline_columns()["warm_up"]].sum())
        self.backhaul = engine.statistics.backhaul
        self.counted_requests = int(engine.statistics.users["requests"].sum())
        if not self.counted_requests:
            raise InputError("no request was made after the warm-up; raise the request rate or the duration")

    def __repr__(self) -> str:
        return (
            f"Run({self.counted_requests:,} requests, offloading_ratio={self.offloading_ratio:.4f}, fill={self.fill:,})"
        )

    @cached_property
    def requests(self) -> "pd.DataFrame":
        """Return a DataFrame with one row for each request, in order of time.

        The columns are time, user and file; the segments from each source (own, d2d, base_station); and delay.
        Under `helper_fill=miss`, the column backhaul has the segments that the request made helpers fetch.
        """
        import pandas as pd

        return pd.DataFrame(self.request_columns(), copy=False)

    def request_columns(self) -> dict[str, Any]:
        """Return the columns of `requests` as arrays, or raise InputError if the simulation kept only sums."""
        if (pieces := self._statistics.rows) is None:
            raise InputError("this run kept only sums; for a row a request, set rows=True, or requests.store=true")
        names = ("time", "user", "file", "own", "d2d", "base_station", "delay")
        kinds = {name: np.float64 if name in ("time", "delay") else np.int64 for name in names}
        columns = {name: np.concatenate([rows[name] for rows in pieces], dtype=kinds[name]) for name in names}
        fetched = self._statistics.backhaul_rows
        return columns | ({"backhaul": np.concatenate(fetched, dtype=np.int64)} if fetched else {})

    @property
    def timeline(self) -> "pd.DataFrame":
        """Return a DataFrame with one row for each time interval of the simulation; see `timeline_columns`."""
        import pandas as pd

        return pd.DataFrame(self.timeline_columns())

    def timeline_columns(self) -> dict[str, Any]:
        """Return the columns of the timeline, as arrays with one value for each time interval (stretch).

        `time` is the end of the interval, counted in seconds during which requests are made. `net_traffic` is
        cumulative from the start of the simulation.
        """
        sums, ends = self._statistics.stretches, self._statistics.edges[1:]
        sent = sums["base_station"] + sums["fill"] + sums["backhaul"]
        return {
            "stretch": np.arange(len(ends)),
            "time": ends,
            "offloading_ratio": _mean(sums["ratio"], sums["requests"]),
            "requests": sums["requests"].astype(np.int64),
            "net_traffic": _mean(np.cumsum(sent), np.cumsum(sums["segments"])),
            "warm_up": self._statistics.edges[:-1] < self._statistics.warm_up,
        }

    @property
    def net_traffic(self) -> float:
        """Return the segments of the base station, the fill and the backhaul, divided by all requested segments."""
        return float(self.timeline_columns()["net_traffic"][-1])

    @property
    def net_offloading_ratio(self) -> float:
        """Return the offloading ratio, less the fill after the warm-up as a share of the segments requested then."""
        return float(self.offloading_ratio - self.scored_fill / self._statistics.users["size"].sum())

    @property
    def backhaul_per_request(self) -> float:
        """Return the mean number of segments that a request after the warm-up made helpers fetch."""
        return self.backhaul / self.counted_requests

    @cached_property
    def measures(self) -> dict[str, float]:
        """Return the offloading ratio and the standard metrics, under the same names as `mobicache.measures`."""
        found = {name: self.metric(name) for name in standard_metrics(self._problem)}
        return {"offloading_ratio": self.offloading_ratio} | found

    def metric(self, choice: str | MetricFunction, **options: Any) -> float:
        """Return the value of a metric, given by name or as a function, as in `run.metric("energy", joules_sent=2)`."""
        plugin = metrics.plugin(choice)
        return measure(plugin.function, self._problem, self.placement, self, **metric_keywords(plugin, options, 0))[0]

    @property
    def offloading_ratio(self) -> float:
        return float(self._statistics.users["ratio"].sum() / self.counted_requests)

    @property
    def own_share(self) -> float:
        return self.measures["own_share"]

    @property
    def d2d_share(self) -> float:
        return self.measures["d2d_share"]

    @property
    def hit_probability(self) -> float:
        return self.measures["hit_probability"]

    @property
    def mean_delay(self) -> float:
        return self.measures["mean_delay"]

    @property
    def byte_ratio(self) -> float:
        return self.measures["byte_ratio"]

    @property
    def cost(self) -> float:
        return self.measures["cost"]

    @property
    def fairness(self) -> float:
        return self.measures["fairness"]

    @property
    def weights(self) -> Floats:
        return self._statistics.users["requests"] / self.counted_requests

    @property
    def user_ratio(self) -> Floats:
        return self._user_mean("ratio")

    @property
    def user_ratio_variance(self) -> Floats:
        """Return an unbiased estimate of the sampling variance of each `user_ratio`. It can be slightly negative."""
        return self._statistics.ratio_variances()

    @property
    def user_own_share(self) -> Floats:
        return self._user_mean("own_share")

    @property
    def user_hit_probability(self) -> Floats:
        return self._user_mean("hits")

    @property
    def user_delay(self) -> Floats:
        return np.minimum(self._user_mean("delay"), self._problem.longest_deadline)  # a sum can round past it

    @property
    def user_segments(self) -> Floats:
        sums = self._statistics.users
        return _mean(sums["size"] - sums["lacking"], sums["requests"])

    @property
    def user_own_segments(self) -> Floats:
        return self._user_mean("own")

    @property
    def user_size(self) -> Floats:
        return self._user_mean("size")

    def user_utility(self, row: Callable[[int], Floats]) -> Floats:
        """Return the mean utility of a request, as [user]. `row(K)` gives the utilities of 0 to K segments."""
        return _mean(self._statistics.utility_sums(row), self._statistics.users["requests"])

    def _user_mean(self, name: str) -> Floats:
        return _mean(self._statistics.users[name], self._statistics.users["requests"])


def _mean(sums: Floats, counts: Floats) -> Floats:
    return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)
