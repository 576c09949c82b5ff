"""Decide what happens when a batch fails, is overdue or is lost."""

import logging
import time
from collections import Counter
from collections.abc import Iterable
from datetime import timedelta

from mobicache.store.manifest import Failure
from mobicache.store.shards import Coverage
from mobicache.store.spans import span_difference
from mobicache.store.writer import StoreWriter
from mobicache.sweep.job import (
    DRAWING,
    FAILURES_IN_A_ROW,
    BatchLimits,
    BatchPosition,
    BatchResult,
    Job,
    LostBatch,
    WorkerDiedError,
)
from mobicache.sweep.scheduling import Batch, Scheduler
from mobicache.sweep.spec import SweepSpec

# A failure that costs a wait or a worker counts as several.
_WEIGHTS = {TimeoutError.__name__: 5, WorkerDiedError.__name__: 10}
_MORE_IF_IT_HAS_WORKED = 10
_SCENARIOS_BEFORE_BROKEN = 3

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 10.0
_TIMES_THE_USUAL = 10
_SHOWN_FOR_SECONDS = 3.0
_WORTH_REPORTING_SECONDS = 0.1  # a realization this slow can report each of its steps at no noticeable cost
_TRIES = 2  # a worker can also die because of another task, or with its node
_MOST_NAMED = 10


class FailureCounter:
    """A count of each strategy's consecutive failures on each scenario, which shows when more tries
    would waste time.
    """

    def __init__(self, stored: Coverage) -> None:
        # A missing realization below the last stored one failed in an earlier run, so its failure is not counted.
        self._stored_until = {key: spans[-1][1] for key, spans in stored.items() if spans}
        self._worked = set(self._stored_until)
        self._worked_anywhere = {setting for _, setting in self._worked}
        self._consecutive: Counter[tuple[str, str]] = Counter()
        self._everywhere: Counter[str] = Counter()

    def has_worked(self, setting: str) -> bool:
        """Return whether a strategy setting has produced a row on any scenario, in this run or an earlier one."""
        return setting in self._worked_anywhere

    def settings_to_give_up(self, scenario: str, worked: set[str], failures: Iterable[Failure]) -> dict[str, Failure]:
        """Count the failures of one batch, and return the settings to give up on its scenario, each
        with its last failure.

        `worked` holds the settings that produced a row in the batch.
        """
        for setting in worked:
            self._worked.add((scenario, setting))
            self._consecutive.pop((scenario, setting), None)
        self._worked_anywhere |= worked
        found = {}
        for failure in failures:
            weight = _WEIGHTS.get(failure.error.partition(":")[0], 1)
            for setting in failure.strategies:
                key = scenario, setting
                if setting not in worked and failure.realization >= self._stored_until.get(key, 0):
                    self._consecutive[key] += weight
                    self._everywhere[setting] += weight
                    if self._consecutive[key] >= self._failure_limit(key):
                        found[setting] = failure
        return found

    def _failure_limit(self, key: tuple[str, str]) -> int:
        """Return the number of consecutive failures after which a setting is given up on a scenario."""
        if key in self._worked:
            return _MORE_IF_IT_HAS_WORKED * FAILURES_IN_A_ROW
        elsewhere = self._everywhere[key[1]] - self._consecutive[key]
        is_broken = not self.has_worked(key[1]) and elsewhere >= _SCENARIOS_BEFORE_BROKEN * FAILURES_IN_A_ROW
        return 1 if is_broken else FAILURES_IN_A_ROW


class FailurePolicy:
    """The rules for batches that fail, take too long or are lost: what is logged, retried or given up."""

    def __init__(self, spec: SweepSpec, writer: StoreWriter, schedule: Scheduler) -> None:
        self._spec, self._writer, self._schedule = spec, writer, schedule
        self._failure_counter = FailureCounter(writer.stored.coverage)
        self._losses: Counter[tuple[str, str | None, int]] = Counter()
        self._lost_a_worker: set[str] = set()  # settings that have crashed or hung a worker
        self._warned_of: set[str | None] = set()
        self._given_up: dict[tuple[str, str], Failure] = {}
        self._awaited = "", -_SHOWN_FOR_SECONDS

    def limits(self, batch: Batch) -> BatchLimits:
        """Return a batch's timeout, its threshold for a warning, and whether its worker must report every step."""
        usual = self._schedule.seconds_each(batch.job) or 0.0
        timeout, settings = self._spec.timeout, {DRAWING, *(method.setting for method in batch.job.methods)}
        is_slow = not usual or usual > _WORTH_REPORTING_SECONDS
        careful = batch.careful or bool(settings & self._lost_a_worker) or bool(timeout and is_slow)
        patience = max(PATIENCE_SECONDS, _TIMES_THE_USUAL * usual)
        return BatchLimits(timeout, patience, careful, usual * len(batch.realizations))

    @property
    def awaited(self) -> str:
        """A description of the overdue step that the run is waiting for, or an empty string if there is none."""
        text, since = self._awaited
        return text if time.monotonic() - since < _SHOWN_FOR_SECONDS else ""

    def overdue(self, job: Job, position: BatchPosition) -> None:
        """Warn of a step that takes unusually long. The step may finish, but its strategy's other batches run last."""
        if position.setting and not position.is_measuring:
            self._schedule.put_last(position.setting)
        self._awaited = f"{position} ({timedelta(seconds=round(position.seconds))})", time.monotonic()
        if position.setting not in self._warned_of and len(self._warned_of) < _MOST_NAMED:
            self._warned_of.add(position.setting)
            can_end = position.setting and not self._spec.timeout
            advice = " With timeout=SECONDS, a realization that takes longer fails, and the run goes on." * bool(
                can_end
            )
            scenario = self._scenario(job.scenario.identity)
            log.warning("Still waiting for %s of %s after %.0f s.%s", position, scenario, position.seconds, advice)

    def after(self, batch: Batch, outcome: BatchResult) -> None:
        """Reschedule the postponed realizations of a finished batch, and give up the strategies that keep failing."""
        job, scenario = batch.job, batch.job.scenario.identity
        for method in job.methods if outcome.put_off else ():
            self._schedule.add(job, outcome.put_off.get(method.setting, []), [method])
        for setting, failure in self._failure_counter.settings_to_give_up(
            scenario, outcome.worked, outcome.failures
        ).items():
            if self._given_up.setdefault((scenario, setting), failure) is failure:
                self._schedule.give_up(scenario, setting)

    def after_loss(self, batch: Batch, lost: LostBatch) -> list[Failure]:
        """Reschedule the work of a batch whose worker died or timed out, except a realization that is
        known to be the cause.

        Return the failure of that realization, or an empty list if the cause is not known yet.
        """
        job, numbers, at = batch.job, batch.realizations, lost.position
        whole, setting, methods = [(numbers.start, numbers.stop)], None, list(job.methods)
        if at and at.setting and len(at.realizations) == 1:
            setting, numbers = at.setting, at.realizations
            methods = [method for method in job.methods if setting in (method.setting, DRAWING)]
        elif not lost.was_careful:
            self._schedule.add(job, whole, careful=True)
            return []
        elif len(numbers) > 1:  # in drawing or in a batched form: halve it until one realization stands alone
            self._schedule.add(job, whole, largest=(len(numbers) + 1) // 2, careful=True)
            return []
        if setting:  # in batches of its own, it takes no other strategy's rows with it the next time
            self._schedule.put_last(setting)
        alone, key = [(numbers.start, numbers.stop)], (job.scenario.identity, setting, numbers.start)
        self._schedule.add(job, whole, [method for method in job.methods if method not in methods])
        self._schedule.add(job, span_difference(whole, alone), methods)
        self._losses[key] += 1
        always_crashes = setting in self._lost_a_worker and not self._failure_counter.has_worked(setting)
        if lost.is_certain or always_crashes or self._losses[key] >= _TRIES:
            self._lost_a_worker.update([setting] if setting else [])
            return [job.failure(numbers.start, methods, lost.error)]
        self._schedule.add(job, alone, methods, careful=True)
        return []

    def explain_untried(self) -> None:
        """Add a note to the log and the report for each strategy that was given up, with the number of
        rows not tried.
        """
        for setting in dict.fromkeys(setting for _, setting in self._given_up):
            keys = [key for key in self._given_up if key[1] == setting and self._schedule.untried[key]]
            if keys:
                where = self._scenario(keys[0][0]) + f" and {len(keys) - 1:,} more" * (len(keys) > 1)
                note = (
                    f"Stopped early: {setting} failed time after time on {where}, so "
                    f"{sum(self._schedule.untried[key] for key in keys):,} of its rows were not tried. "
                    f"The last failure: {self._given_up[keys[0]].error}"
                )
                log.error("%s", note)
                self._writer.manifest.notes.append(note)
                self._writer.manifest_changed()

    def _scenario(self, identity: str) -> str:
        """Return the words that name a scenario in a message: its identity and its swept values."""
        return f"scenario {identity} {self._writer.manifest.swept_values(identity)}".strip()
