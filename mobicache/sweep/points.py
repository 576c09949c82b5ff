"""What each scenario still needs: the rows that are missing up to its next checkpoint."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from mobicache.base.intervals import half_width
from mobicache.model.arrays import Floats
from mobicache.store.reader import StoredSweep, coverage_of
from mobicache.store.rows import RESULTS, UPPER_BOUND, USERS, Block
from mobicache.store.shards import Coverage
from mobicache.store.spans import Spans, gaps, united
from mobicache.store.writer import is_stale
from mobicache.sweep.realization import Job
from mobicache.sweep.request import Request
from mobicache.sweep.scenario import Scenario

Work = list[tuple[Job, Spans]]


class Point:
    """A scenario on its way through the checkpoints."""

    def __init__(
        self, scenario: Scenario, request: Request, covered: dict[str, Coverage], ratios: dict[str, Floats]
    ) -> None:
        self.scenario = scenario
        self.wanted = 0  # realizations, at the current checkpoint
        self.stopped: str | None = None
        self._request, self._covered, self._ratios = request, covered, ratios
        self._checkpoints = iter(request.budget.checkpoints())

    def advance(self) -> Work:
        """Call when all earlier work is done. No work means that the point is finished."""
        if self._request.only:
            scenario, number = self._request.only
            first_call, self.wanted = not self.wanted, number + 1
            return self._missing(range(number, number + 1)) if first_call and scenario == self.scenario.identity else []
        while not (self.wanted and (reason := self._reason_to_stop())):
            done, self.wanted = self.wanted, next(self._checkpoints)
            for name, values in self._ratios.items():
                self._ratios[name] = np.append(values, np.full(max(self.wanted - len(values), 0), np.nan))
            if work := self._missing(range(done, self.wanted)):
                return work
        self.stopped, self._ratios = reason, {}
        return []

    def record(self, block: Block) -> None:
        if self._ratios and block.table == RESULTS:
            self._ratios[block.strategy][block.realizations] = block.columns["offloading_ratio"]

    def _reason_to_stop(self) -> str | None:
        budget = self._request.budget
        if budget.precision is None:
            return "realizations"
        # Later rows that happen to be stored play no part, so a resumed run stops where a fresh one does.
        samples = [values[: self.wanted] for values in self._ratios.values()]
        widths = [half_width(values[~np.isnan(values)]) for values in samples if not np.isnan(values).all()]
        if not widths:
            return "no results"
        if all(width <= budget.precision for width in widths):
            return "precision"
        return "max_realizations" if self.wanted == budget.max_realizations else None

    def _missing(self, wanted: range) -> Work:
        """Strategies that lack the same realizations share a job, and so its draws."""
        methods = self._request.methods
        missing = [self._gaps(method.name, wanted) for method in methods]
        edges = sorted({edge for spans in missing for span in spans for edge in span})
        lacking: dict[tuple[int, ...], Spans] = {}
        for start, stop in pairwise(edges):
            if who := tuple(i for i, spans in enumerate(missing) if not gaps(spans, range(start, stop))):
                lacking.setdefault(who, []).append((start, stop))
        return [
            (Job(self.scenario, tuple(methods[i] for i in who), self._request.per_user), spans)
            for who, spans in lacking.items()
        ]

    def _gaps(self, strategy: str, wanted: range) -> Spans:
        tables = [RESULTS, USERS] if self._request.per_user and strategy != UPPER_BOUND else [RESULTS]
        key = self.scenario.identity, strategy
        return united(gap for table in tables for gap in gaps(self._covered[table].get(key, []), wanted))


def points_of(request: Request, stored: StoredSweep) -> Iterator[Point]:
    covered = {
        table: coverage_of(shard for shard in shards if not is_stale(shard, request.versions))
        for table, shards in stored.shards.items()
    }
    ratios = {}
    if request.budget.precision and not request.only:
        names = [method.name for method in request.methods]
        ratios = stored.by_realization({scenario.identity: names for scenario in request.scenarios}, "offloading_ratio")
    for scenario in request.scenarios:
        known = ratios.pop(scenario.identity).items() if ratios else ()
        yield Point(scenario, request, covered, {str(name): np.array(values) for name, values in known})
