"""Drive a sweep: hand the missing realizations to a runner in batches, and store the rows that come back."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from mobicache.base.config_file import write_config
from mobicache.base.errors import RunError
from mobicache.plugins.origin import is_built_in
from mobicache.store.manifest import BENCHMARK, REPLAYED, Failure, Manifest
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import RESULTS
from mobicache.store.spans import span_size
from mobicache.store.staging import staging_area
from mobicache.store.writer import StoreWriter, open_writer
from mobicache.sweep.failures import FailurePolicy
from mobicache.sweep.interrupts import DeferredSignals
from mobicache.sweep.job import BatchPosition, BatchResult, LostBatch
from mobicache.sweep.missing_work import SweepPoint, sweep_points
from mobicache.sweep.resources import Resources
from mobicache.sweep.runners.session import RunnerSession
from mobicache.sweep.scheduling import Batch, Scheduler
from mobicache.sweep.spec import SweepSpec
from mobicache.sweep.update_manifest import update_manifest

log = logging.getLogger(__name__)

_FAILURES_SHOWN, _FAILURES_KEPT = 10, 200
_WHAT_ROWS_HOLD = ("strategies", "metrics", "per_user", "per_file", "placements", "requests")
_NOT_AS_STORED = (
    "it came out other than it is stored, so the row stays as it was. The strategy must depend on the clock, or on "
    "something besides its problem and rng; with placements=true from the start, it is not run again."
)


@dataclass
class Progress:
    """The progress of a running sweep. Counts are of rows: one for each realization, scenario and strategy setting."""

    done: int = 0
    computed: int = 0  # those that gave a result
    total: int = 0
    failed: int = 0
    untried: int = 0  # of strategies that were given up; not in the total
    seconds: float = 0.0  # since the runner was ready
    seconds_left: float | None = None
    overdue: str = ""  # what the run has long been waiting for


def run_sweep(
    spec: SweepSpec, session: RunnerSession, command: str, on_progress: Callable[[Progress], None] = lambda _: None
) -> Progress:
    """Compute and store the rows that a sweep's folder lacks, and return the final counts.

    `command` is the shell command that runs this sweep again. `on_progress` is called regularly during the run.
    """
    is_resumed = False

    def record_run(stored: StoredSweep) -> None:
        nonlocal is_resumed
        is_resumed = _resumes(spec, stored.manifest)
        update_manifest(spec, command, stored)

    with DeferredSignals() as interrupts, open_writer(spec.out, record_run, spec.recipes) as writer:
        driver = _Driver(spec, writer, session, is_resumed)
        writer.write_manifest()
        write_config(spec.out, spec.saved)
        if driver.progress.total:
            driver.run(interrupts, on_progress)
    return driver.progress


def _resumes(spec: SweepSpec, previous: Manifest) -> bool:
    """Return whether this run resumes the folder's latest run, with the same strategies, tables and metrics.

    If so, a stored row that lacks a table or metric was cut short by a crash or lost a shard, and may be replaced
    whole. A run in which a row came out differently than it was stored does not count as resumable.
    """
    is_same = all(previous.config.get(key) == spec.config.get(key) for key in _WHAT_ROWS_HOLD)
    return is_same and not spec.only and not any(_NOT_AS_STORED in failure.error for failure in previous.failures)


class _Driver:
    """The main loop of a sweep, which connects the scheduler, the runner, the failure policy and the store."""

    def __init__(self, spec: SweepSpec, writer: StoreWriter, session: RunnerSession, is_resumed: bool) -> None:
        self.progress, self._is_resumed = Progress(), is_resumed
        self._spec, self._writer, self._session = spec, writer, session
        self._have_failed: set[tuple[str, str]] = set()  # scenarios and settings
        # A timeout ends a hang by itself, and on_failure=stop asks to hear of a user's error as early as possible.
        users_own = frozenset(method.setting for method in spec.methods if not is_built_in(method.function))
        may_hang = frozenset() if spec.timeout or spec.stop_on_failure else users_own
        self._schedule = Scheduler(session.options.batch_size, may_hang)
        self._failure_policy = FailurePolicy(spec, writer, self._schedule)
        self._points = {p.scenario.identity: p for p in sweep_points(spec, writer.stored, writer.results_of)}
        for point in self._points.values():
            self._advance(point)

    def run(self, interrupts: DeferredSignals, on_progress: Callable[[Progress], None]) -> None:
        """Submit batches and store their results, until no work is left or a failure stops the run."""

        def flush_and_report() -> None:
            self._writer.flush_if_due()
            self.progress.overdue = self._failure_policy.awaited
            on_progress(self.progress)

        def on_overdue(batch: Batch, position: BatchPosition) -> None:
            self._failure_policy.overdue(batch.job, position)
            flush_and_report()

        runner, schedule = self._session.runner(self._schedule.jobs[0]), self._schedule
        interrupts.reclaim()
        runner.check_resources(schedule.jobs)
        started = estimated = time.monotonic()
        demand: dict[Resources, int] = {}
        with ExitStack() as stack:
            is_on_ray = self._session.options.kind == "ray"
            staging = stack.enter_context(staging_area(self._writer.stored.folder)) if is_on_ray else None
            stack.callback(runner.abandon)
            stack.callback(self._failure_policy.explain_untried)
            while schedule and not (self.progress.failed and self._spec.stop_on_failure):
                for resources in schedule.queued_resources():
                    slots, room = runner.slots(resources), runner.room(resources, demand.get(resources, 0))
                    while room > 0 and (batch := schedule.take(slots, resources)):
                        runner.submit(batch, self._failure_policy.limits(batch), staging)
                        room -= 1
                flush_and_report()
                with interrupts.allowed():
                    finished = runner.collect(on_overdue)
                for batch, outcome in finished:
                    self._receive(batch, outcome)
                self.progress.seconds = time.monotonic() - started
                if time.monotonic() - estimated > 0.5:
                    left, demand, estimated = schedule.seconds_left(), schedule.demand(), time.monotonic()
                    self.progress.seconds_left = left and left / min(map(runner.slots, demand))
                    schedule.expect(self.progress.seconds + (self.progress.seconds_left or 0))
        self.progress.overdue = ""
        on_progress(self.progress)

    def _advance(self, point: SweepPoint) -> bool:
        """Schedule a scenario's missing rows up to its next checkpoint, and return whether there were any."""
        identity, manifest, work = point.scenario.identity, self._writer.manifest, point.advance()
        for job, spans in work:
            self._schedule.add(job, spans)
            self.progress.total += span_size(spans) * len(job.methods)
        if not self._spec.only:
            manifest.requested[identity] = point.wanted
            if len(point.share) < point.wanted:
                manifest.shares[identity] = [point.share.start, point.share.stop]
            if point.share:
                manifest.stopped[identity] = point.stopped or "unfinished"
            self._writer.manifest_changed()
        return bool(work)

    def _receive(self, batch: Batch, outcome: BatchResult | LostBatch) -> None:
        """Handle a finished or lost batch: store its rows, report its failures, and schedule the work that follows."""
        job, progress, schedule = batch.job, self.progress, self._schedule
        schedule.returned(batch)
        if isinstance(outcome, LostBatch):
            outcome = BatchResult(failures=self._failure_policy.after_loss(batch, outcome))
            progress.done += sum(len(failure.strategies) for failure in outcome.failures)
        else:
            schedule.measured(batch, outcome.seconds, outcome.rows)
            progress.done += len(batch.realizations) * len(job.methods) - sum(map(span_size, outcome.put_off.values()))
            self._store(batch, outcome)
        for failed in outcome.failures:
            self._report(failed)
        self._failure_policy.after(batch, outcome)
        while not schedule.is_open(job.scenario.identity) and self._advance(self._points[job.scenario.identity]):
            pass
        progress.total -= schedule.rows_untried - progress.untried
        progress.untried = schedule.rows_untried

    def _store(self, batch: Batch, outcome: BatchResult) -> None:
        """Give a batch's rows to the writer. A row that differs from its stored copy replaces it, or
        becomes a failure.
        """
        manifest, scenario = self._writer.manifest, batch.job.scenario.identity
        known = manifest.is_replayed(scenario)
        if outcome.is_replayed not in (None, known) and not known:  # only a draw shows what a user's model returns
            manifest.facts[scenario][REPLAYED] = outcome.is_replayed
            self._writer.manifest_changed(before_rows=True)
        for encoded in sorted(outcome.encoded, key=lambda each: each.table == RESULTS):  # see StoreWriter
            self._writer.add_encoded(encoded)
        differing = self._writer.add(outcome.blocks)
        if differing and self._is_resumed:
            log.warning("%d incomplete rows came out differently, and were replaced in every table.", len(differing))
            self._writer.replace_rows(differing, outcome.blocks)
            differing = []
        for group, number in differing:
            methods = [method for method in batch.job.methods if method.setting == group.setting]
            outcome.failures.append(batch.job.failure(number, methods, RunError(_NOT_AS_STORED)))
        self.progress.computed += outcome.results - len(differing)

    def _report(self, failed: Failure) -> None:
        """Count a failed realization, record it in the manifest, and log it if it is among the first few."""
        manifest = self._writer.manifest
        self.progress.failed += 1
        manifest.failure_count += 1
        # A benchmark states the cause for each scenario and method, so it keeps the first failure of each.
        is_first = not self._have_failed.issuperset(keys := [(failed.scenario, each) for each in failed.strategies])
        self._have_failed.update(keys)
        if len(manifest.failures) < _FAILURES_KEPT or (is_first and BENCHMARK in manifest.config):
            manifest.failures.append(failed)
        self._writer.manifest_changed()
        if self._spec.only:
            log.error("%s", failed.traceback)
        elif self.progress.failed <= _FAILURES_SHOWN:
            log.error("%s\nTo run it alone: %s", manifest.describe(failed), manifest.rerun_command(failed))
        elif self.progress.failed == _FAILURES_SHOWN + 1:
            log.error("Further failures are only counted here. The report shows the first %d.", _FAILURES_KEPT)
