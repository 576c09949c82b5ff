"""What follows when a batch is overdue, is lost, or has failures: who is named, tried again, or given up."""

import logging
import time
from collections import Counter
from datetime import timedelta

from mobicache.store.manifest import Failure
from mobicache.store.spans import span_difference
from mobicache.store.writer import StoreWriter
from mobicache.sweep.backlog import Batch
from mobicache.sweep.job import DRAWING, BatchLimits, BatchPosition, BatchResult, Job, LostBatch
from mobicache.sweep.request import SweepSpec
from mobicache.sweep.schedule import Scheduler
from mobicache.sweep.streaks import FailureCounter

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 10.0
_TIMES_THE_USUAL = 10
_SHOWN_FOR_SECONDS = 3.0
_WORTH_REPORTING_SECONDS = 0.1  # a realization this slow can report each of its steps at no noticeable cost
_TRIES = 2  # a worker may die of another's fault, or with its node
_MOST_NAMED = 10


class FailurePolicy:
    def __init__(self, request: SweepSpec, writer: StoreWriter, schedule: Scheduler) -> None:
        self._request, self._writer, self._schedule = request, writer, schedule
        self._streaks = FailureCounter(writer.stored.coverage)
        self._strikes: Counter[tuple[str, str | None, int]] = Counter()
        self._killers: set[str] = set()  # settings that have cost a worker
        self._named: set[str | None] = set()
        self._given_up: dict[tuple[str, str], Failure] = {}
        self._awaited = "", -_SHOWN_FOR_SECONDS

    def limits(self, batch: Batch) -> BatchLimits:
        usual = self._schedule.seconds_each(batch.job) or 0.0
        timeout, settings = self._request.timeout, {DRAWING, *(method.setting for method in batch.job.methods)}
        is_slow = not usual or usual > _WORTH_REPORTING_SECONDS
        careful = batch.careful or bool(settings & self._killers) or bool(timeout and is_slow)
        patience = max(PATIENCE_SECONDS, _TIMES_THE_USUAL * usual)
        return BatchLimits(timeout, patience, careful, usual * len(batch.realizations))

    @property
    def awaited(self) -> str:
        text, since = self._awaited
        return text if time.monotonic() - since < _SHOWN_FOR_SECONDS else ""

    def overdue(self, job: Job, position: BatchPosition) -> None:
        """Name a step that takes long. It is left to finish, but its strategy's other batches go after the rest."""
        if position.setting and not position.is_measuring:
            self._schedule.put_last(position.setting)
        self._awaited = f"{position} ({timedelta(seconds=round(position.seconds))})", time.monotonic()
        if position.setting not in self._named and len(self._named) < _MOST_NAMED:
            self._named.add(position.setting)
            can_end = position.setting and not self._request.timeout
            advice = " With timeout=SECONDS, a realization that takes longer fails, and the run goes on." * bool(
                can_end
            )
            scenario = self._scenario(job.scenario.identity)
            log.warning("Still waiting for %s of %s after %.0f s.%s", position, scenario, position.seconds, advice)

    def after(self, batch: Batch, outcome: BatchResult) -> None:
        job, scenario = batch.job, batch.job.scenario.identity
        for method in job.methods if outcome.put_off else ():
            self._schedule.add(job, outcome.put_off.get(method.setting, []), [method])
        for setting, failure in self._streaks.hopeless(scenario, outcome.worked, outcome.failures).items():
            if self._given_up.setdefault((scenario, setting), failure) is failure:
                self._schedule.give_up(scenario, setting)

    def after_loss(self, batch: Batch, lost: LostBatch) -> list[Failure]:
        """Put back all but what is known to be at fault."""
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
        self._strikes[key] += 1
        is_habit = setting in self._killers and not self._streaks.has_worked(setting)
        if lost.is_certain or is_habit or self._strikes[key] >= _TRIES:
            self._killers.update([setting] if setting else [])
            return [job.failure(numbers.start, methods, lost.error)]
        self._schedule.add(job, alone, methods, careful=True)
        return []

    def explain_untried(self) -> None:
        """In the log and in the report."""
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
        return f"scenario {identity} {self._writer.manifest.swept_values(identity)}".strip()
