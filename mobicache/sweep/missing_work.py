"""Find the rows that a folder lacks, and turn them into jobs, checkpoint by checkpoint."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mobicache.scenario.scenario import Scenario
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import PLACEMENTS, RESULTS, TABLES, RowBlock, RowGroup
from mobicache.store.shards import Shard, coverage_of
from mobicache.store.spans import Spans, in_spans, span_difference, span_intersection, span_size, span_union
from mobicache.store.totals import RunningMeans
from mobicache.sweep.job import Job
from mobicache.sweep.methods.method import Method
from mobicache.sweep.result_rows import WITH_METRICS, stored_placements, tables_for_method
from mobicache.sweep.spec import SweepSpec

Work = list[tuple[Job, Spans]]

_MOST_CELLS_SENT = 20_000_000  # of stored placements, for one job

RowsOf = Callable[[str], tuple[list[Shard], list[RowBlock]]]  # a scenario's results: written, and not yet written


# Turn what a folder lacks into jobs.


class MissingWork:
    """A row lacks if any of its tables or metrics does. It is then computed whole, and the store keeps what is new."""

    def __init__(self, request: SweepSpec, stored: StoredSweep) -> None:
        self._request, self._stored = request, stored
        self._some = {table: coverage_of(stored.groups(table)) for table in TABLES}
        self._whole = self._some | {t: coverage_of(filter(self._has_metrics, stored.groups(t))) for t in WITH_METRICS}

    def without_metrics(self, scenario: Scenario, method: Method) -> Spans:
        """Stored results that lack a metric, whether or not the run asks for that many."""
        key = scenario.identity, method.setting
        return span_difference(self._some[RESULTS].get(key, []), self._whole[RESULTS].get(key, []))

    def among(self, scenario: Scenario, method: Method, wanted: range) -> Spans:
        key, spans = (scenario.identity, method.setting), [(wanted.start, wanted.stop)] if wanted else []
        tables = tables_for_method(method, self._tables(scenario))
        return span_union(gap for table in tables for gap in span_difference(spans, self._whole[table].get(key, [])))

    def jobs(self, scenario: Scenario, missing: dict[Method, Spans]) -> Work:
        """Methods that lack the same realizations share a job, and so its draws."""
        tables, known = self._tables(scenario), {}
        for method, spans in missing.items():
            key = scenario.identity, method.setting
            known[method] = span_intersection(
                spans, span_union(span for table in tables for span in self._some[table].get(key, []))
            )
        edges = sorted({edge for spans in (*missing.values(), *known.values()) for span in spans for edge in span})
        starts = np.array(edges[:-1], np.int64)
        lacks, is_known = ([in_spans(starts, spans) for spans in by.values()] for by in (missing, known))
        grouped: dict[tuple[tuple[Method, ...], bool], Spans] = defaultdict(list)
        for number, span in enumerate(pairwise(edges)):
            if who := tuple(method for method, its in zip(missing, lacks, strict=True) if its[number]):
                grouped[who, not any(its[number] for its in is_known)].append(span)
        work = []
        for (who, is_new), spans in grouped.items():
            job = Job(scenario, who, self._request.metrics, tables, self._request.recipes, is_new)
            work.append((job if is_new else replace(job, placements=self._placements(job, spans)), span_union(spans)))
        return work

    def _tables(self, scenario: Scenario) -> tuple[str, ...]:
        return *self._request.tables, *scenario.listed("tables")

    def _has_metrics(self, group: RowGroup) -> bool:
        return all(metric.name in group.metrics for metric in self._request.metrics)

    def _placements(self, job: Job, spans: Spans) -> dict[str, RowBlock]:
        """Stored ones spare a slow strategy, and one that depends on the clock would not give them again."""
        found, slots = {}, int(job.scenario.template().room.sum())
        for method in () if self._request.only else job.methods:
            key = job.scenario.identity, method.setting
            kept = span_intersection(
                span_intersection(spans, self._some[RESULTS].get(key, [])), self._some[PLACEMENTS].get(key, [])
            )
            if kept and method.is_fixed and not method.batch and span_size(kept) * slots <= _MOST_CELLS_SENT:
                found[method.setting] = stored_placements(self._stored, key, kept)
        return found


# Each scenario on its way through the checkpoints at which sampling may stop.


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
