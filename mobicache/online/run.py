"""What a simulation gives."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mobicache.base.errors import InputError
from mobicache.evaluation.measures import STANDARD
from mobicache.evaluation.metrics import measure, metrics
from mobicache.model.arrays import Floats
from mobicache.online.engine import Engine

if TYPE_CHECKING:
    import pandas as pd


class Run:
    """A finished run, and a `Service` for metrics.

    The measures and `uploads` cover the requests made from the time `counted_from` on, when the warm-up ends.
    `requests`, `timeline`, `fill` and `net_traffic` cover the whole run.

    Attributes:
        placement: [user, file] the caches at the end.
        fill: the segments that the base station sent to caches unasked. A fixed placement is all fill.
        uploads: [user] the segments that each user passed to others.
    """

    def __init__(self, engine: Engine) -> None:
        self._problem, self._ledger = engine.problem, engine.ledger
        self.counted_from = engine.ledger.counted_from
        self.placement = engine.placement
        self.uploads = engine.state.users["uploaded"].copy()
        self.fill = int(engine.ledger.stretches["fill"].sum())
        self.counted_requests = int(engine.ledger.users["requests"].sum())
        if not self.counted_requests:
            raise InputError("no request was made after the warm-up; raise the request rate or the duration")

    def __repr__(self) -> str:
        return (
            f"Run({self.counted_requests:,} requests, offloading_ratio={self.offloading_ratio:.4f}, fill={self.fill:,})"
        )

    @cached_property
    def requests(self) -> "pd.DataFrame":
        """A row for each request in order of time: time, user, file; own, d2d, base_station (segments); delay."""
        import pandas as pd

        return pd.DataFrame(self.request_columns(), copy=False)

    def request_columns(self) -> dict[str, Any]:
        if (pieces := self._ledger.rows) is None:
            raise InputError("this run kept only sums; for a row a request, set rows=True, or requests.store=true")
        names = ("time", "user", "file", "own", "d2d", "base_station", "delay")
        kinds = {name: np.float64 if name in ("time", "delay") else np.int64 for name in names}
        return {name: np.concatenate([rows[name] for rows in pieces], dtype=kinds[name]) for name in names}

    @property
    def timeline(self) -> "pd.DataFrame":
        """A row for each stretch of the run; see `timeline_columns`."""
        import pandas as pd

        return pd.DataFrame(self.timeline_columns())

    def timeline_columns(self) -> dict[str, Any]:
        """`time` is the seconds of requests up to a stretch's end, and `net_traffic` counts from the run's start."""
        sums, ends = self._ledger.stretches, self._ledger.edges[1:]
        return {
            "stretch": np.arange(len(ends)),
            "time": ends,
            "offloading_ratio": _mean(sums["ratio"], sums["requests"]),
            "requests": sums["requests"].astype(np.int64),
            "net_traffic": _mean(np.cumsum(sums["base_station"] + sums["fill"]), np.cumsum(sums["segments"])),
            "warm_up": self._ledger.edges[:-1] < self._ledger.warm_up,
        }

    @property
    def net_traffic(self) -> float:
        """The segments that the base station sent, fill included, over those that it would send without caches."""
        return float(self.timeline_columns()["net_traffic"][-1])

    @cached_property
    def measures(self) -> dict[str, float]:
        """The same names as `mobicache.measures` gives."""
        found = {name: measure(metrics.get(name), self._problem, None, self)[0] for name in STANDARD}
        return {"offloading_ratio": self.offloading_ratio} | found

    @property
    def offloading_ratio(self) -> float:
        return float(self._ledger.users["ratio"].sum() / self.counted_requests)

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
    def fairness(self) -> float:
        return self.measures["fairness"]

    @property
    def weights(self) -> Floats:
        return self._ledger.users["requests"] / self.counted_requests

    @property
    def user_ratio(self) -> Floats:
        return self._user_mean("ratio")

    @property
    def user_ratio_variance(self) -> Floats:
        """An unbiased estimate of the sampling variance of each value of `user_ratio`. It can be slightly negative."""
        return self._ledger.ratio_variances()

    @property
    def user_own_share(self) -> Floats:
        return self._user_mean("own_share")

    @property
    def user_hit_probability(self) -> Floats:
        return self._user_mean("hits")

    @property
    def user_delay(self) -> Floats:
        return np.minimum(self._user_mean("delay"), self._problem.deadline)  # a long sum can round past it

    def _user_mean(self, name: str) -> Floats:
        return _mean(self._ledger.users[name], self._ledger.users["requests"])


def _mean(sums: Floats, counts: Floats) -> Floats:
    return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)
