"""Each scenario on its way through the checkpoints at which sampling may stop."""

from collections.abc import Callable, Iterator

from mobicache.store.reader import StoredSweep
from mobicache.store.rows import RowBlock
from mobicache.store.shards import Shard
from mobicache.store.spans import span_difference, span_union
from mobicache.store.totals import RunningMeans
from mobicache.sweep.lacking import MissingWork, Work
from mobicache.sweep.request import SweepSpec

RowsOf = Callable[[str], tuple[list[Shard], list[RowBlock]]]  # a scenario's results: written, and not yet written


class SweepPoint:
    def __init__(
        self, number: int, request: SweepSpec, lacking: MissingWork, means: RunningMeans, rows_of: RowsOf
    ) -> None:
        self.scenario = request.scenarios[number]
        self.methods = request.methods_of[self.scenario.identity]
        self.wanted = 0  # realizations, at the current checkpoint
        self.stopped: str | None = None
        self._number, self._request, self._lacking, self._means = number, request, lacking, means
        self._rows_of = rows_of
        self._checkpoints = iter(request.budget.checkpoints())

    @property
    def share(self) -> range:
        """The wanted realizations that this run computes. `precision` needs all of a scenario's in one place."""
        return self._request.share.of(self._number, self.wanted, self._request.budget.precision is not None)

    def advance(self) -> Work:
        """Call when all earlier work is done. No work means that the point is finished."""
        if self._request.only:
            scenario, number = self._request.only
            first_call, self.wanted = not self.wanted, number + 1
            alone = {method: [(number, number + 1)] for method in self.methods}
            return self._lacking.jobs(self.scenario, alone) if first_call and scenario == self.scenario.identity else []
        while not (self.wanted and (reason := self._reason_to_stop())):
            done, self.wanted = self.wanted, next(self._checkpoints)
            wanted, missing = range(max(done, self.share.start), self.share.stop), {}
            for method in self.methods:
                gaps = self._lacking.among(self.scenario, method, wanted)
                unfilled = self._lacking.without_metrics(self.scenario, method)
                missing[method] = span_difference(gaps, unfilled) if done else span_union(gaps + unfilled)
            if work := self._lacking.jobs(self.scenario, missing):
                return work
        self.stopped = reason
        return []

    def _reason_to_stop(self) -> str | None:
        budget = self._request.budget
        if budget.precision is None:
            return "realizations"
        if not self.share:
            return "another part"
        if self.wanted < min(self.scenario.test_days, budget.max_realizations):
            return None
        # Later rows that happen to be stored play no part, so a resumed run stops where a fresh one does.
        rows = self.wanted, self.scenario.identity, *self._rows_of(self.scenario.identity)
        means = self._means.below(*rows)
        samples = {method.setting: means[method.setting] for method in self.methods if method.setting in means}
        return budget.reason_to_stop(self.wanted, samples, lambda: self._means.values_below(*rows))


def sweep_points(request: SweepSpec, stored: StoredSweep, rows_of: RowsOf) -> Iterator[SweepPoint]:
    lacking, means = MissingWork(request, stored), RunningMeans(stored, request.budget.precision_metric)
    return (SweepPoint(number, request, lacking, means, rows_of) for number in range(len(request.scenarios)))
