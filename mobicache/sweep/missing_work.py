"""Find the rows that a results folder lacks, and turn them into jobs, one checkpoint of the stopping rule at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from mobicache.scenario.scenario import Scenario
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import PLACEMENTS, RESULTS, TABLES, RowBlock, RowGroup
from mobicache.store.shards import Coverage, Shard, coverage_of
from mobicache.store.spans import Spans, in_spans, span_difference, span_intersection, span_size, span_union
from mobicache.store.totals import RunningMeans
from mobicache.sweep.job import Job
from mobicache.sweep.methods.method import Method
from mobicache.sweep.result_rows import WITH_METRICS, stored_placements, tables_for_method
from mobicache.sweep.spec import SweepSpec

Work = list[tuple[Job, Spans]]

_MOST_CELLS_SENT = 20_000_000  # of stored placements, for one job

RowsOf = Callable[[str], tuple[list[Shard], list[RowBlock]]]  # a scenario's results: written, and not yet written


@dataclass(frozen=True)
class ListedRowsSpec(SweepSpec):
    """A sweep that computes only the realizations which `rows` lists for each scenario and setting, as a rerun does."""

    rows: Coverage = field(default_factory=dict)


class MissingWork:
    """A comparison of the rows that a sweep requests with the rows that its folder holds.

    A row is missing if any of its tables or metrics is. The whole row is then computed, and the store keeps what is
    new.
    """

    def __init__(self, spec: SweepSpec, stored: StoredSweep) -> None:
        self._spec, self._stored = spec, stored
        self._some = {table: coverage_of(stored.groups(table)) for table in TABLES}
        self._whole = self._some | {t: coverage_of(filter(self._has_metrics, stored.groups(t))) for t in WITH_METRICS}

    def without_metrics(self, scenario: Scenario, method: Method) -> Spans:
        """Return the stored realizations that lack a requested metric, also those beyond the requested count."""
        key = scenario.identity, method.setting
        return span_difference(self._some[RESULTS].get(key, []), self._whole[RESULTS].get(key, []))

    def among(self, scenario: Scenario, method: Method, wanted: range) -> Spans:
        """Return the realizations in `wanted` for which a method lacks a table or a metric on a scenario."""
        key, spans = (scenario.identity, method.setting), [(wanted.start, wanted.stop)] if wanted else []
        tables = tables_for_method(method, self._tables(scenario))
        return span_union(gap for table in tables for gap in span_difference(spans, self._whole[table].get(key, [])))

    def jobs(self, scenario: Scenario, missing: dict[Method, Spans]) -> Work:
        """Return the jobs that compute each method's missing realizations of a scenario.

        Methods that lack the same realizations share a job, so that those realizations are drawn only once.
        """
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
            job = Job(scenario, who, self._spec.metrics, tables, self._spec.recipes, is_new)
            work.append((job if is_new else replace(job, placements=self._placements(job, spans)), span_union(spans)))
        return work

    def _tables(self, scenario: Scenario) -> tuple[str, ...]:
        """Return the names of the tables that the sweep stores for a scenario."""
        return *self._spec.tables, *scenario.listed("tables")

    def _has_metrics(self, group: RowGroup) -> bool:
        return all(metric.name in group.metrics for metric in self._spec.metrics)

    def _placements(self, job: Job, spans: Spans) -> dict[str, RowBlock]:
        """Return the stored placements that a job can measure without running their strategies again, by setting.

        This saves the time of a slow strategy. Also, a strategy with a time limit might not give the same placements
        again.
        """
        found, slots = {}, int(job.scenario.template().room.sum())
        for method in () if self._spec.only else job.methods:
            key = job.scenario.identity, method.setting
            kept = span_intersection(
                span_intersection(spans, self._some[RESULTS].get(key, [])), self._some[PLACEMENTS].get(key, [])
            )
            if kept and method.is_fixed and not method.batch and span_size(kept) * slots <= _MOST_CELLS_SENT:
                found[method.setting] = stored_placements(self._stored, key, kept)
        return found


class SweepPoint:
    """The state of one scenario during a run: how many realizations it needs so far, and why its sampling stopped."""

    def __init__(
        self, number: int, spec: SweepSpec, missing_work: MissingWork, means: RunningMeans, rows_of: RowsOf
    ) -> None:
        self.scenario = spec.scenarios[number]
        self.methods = spec.methods_of[self.scenario.identity]
        self.wanted = 0  # realizations, at the current checkpoint
        self.stopped: str | None = None
        self._number, self._spec, self._missing_work, self._means = number, spec, missing_work, means
        self._rows_of = rows_of
        self._checkpoints = iter(spec.budget.checkpoints())

    @property
    def share(self) -> range:
        """The requested realizations that this part of the sweep computes. With `precision`, that is
        all of them or none.
        """
        return self._spec.share.of(self._number, self.wanted, self._spec.budget.precision is not None)

    def advance(self) -> Work:
        """Move to the next checkpoint that has missing rows, and return its jobs, or none if the scenario is finished.

        Call this only after all jobs from the previous call are done.
        """
        if self._spec.only:
            scenario, number = self._spec.only
            first_call, self.wanted = not self.wanted, number + 1
            alone = {method: [(number, number + 1)] for method in self.methods}
            return (
                self._missing_work.jobs(self.scenario, alone)
                if first_call and scenario == self.scenario.identity
                else []
            )
        while not (self.wanted and (reason := self._reason_to_stop())):
            done, self.wanted = self.wanted, next(self._checkpoints)
            wanted, missing = range(max(done, self.share.start), self.share.stop), {}
            for method in self.methods:
                gaps = self._missing_work.among(self.scenario, method, wanted)
                unfilled = self._missing_work.without_metrics(self.scenario, method)
                missing[method] = span_difference(gaps, unfilled) if done else span_union(gaps + unfilled)
                if isinstance(self._spec, ListedRowsSpec):
                    listed = self._spec.rows[self.scenario.identity, method.setting]
                    missing[method] = span_intersection(missing[method], listed)
            if work := self._missing_work.jobs(self.scenario, missing):
                return work
        self.stopped = reason
        return []

    def _reason_to_stop(self) -> str | None:
        """Return why the scenario's sampling ends at the current checkpoint, or None if it goes on."""
        budget = self._spec.budget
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


def sweep_points(spec: SweepSpec, stored: StoredSweep, rows_of: RowsOf) -> Iterator[SweepPoint]:
    """Return an object for each scenario of a sweep that tracks the scenario's progress through its checkpoints."""
    missing_work, means = MissingWork(spec, stored), RunningMeans(stored, spec.budget.precision_metric)
    return (SweepPoint(number, spec, missing_work, means, rows_of) for number in range(len(spec.scenarios)))
