"""Estimate how many rows a sweep would compute and how long that would take, without writing anything."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from mobicache.base.errors import error_summary
from mobicache.scenario.scenario import Scenario
from mobicache.store.rows import RESULTS
from mobicache.store.spans import span_size
from mobicache.store.writer import open_or_empty
from mobicache.sweep.invalidation import invalidate_changed_code
from mobicache.sweep.job import BatchLimits, Job, LostBatch
from mobicache.sweep.missing_work import sweep_points
from mobicache.sweep.runners.interface import SerialRunner
from mobicache.sweep.scheduling import Batch
from mobicache.sweep.spec import SweepSpec

log = logging.getLogger(__name__)

_SECONDS_OF_TIMING = 15.0


@dataclass(frozen=True)
class CostEstimate:
    """The numbers of stored and missing rows of one scenario, and the time to compute the missing ones.

    `seconds` is for one core, and is None if it could not be measured.
    """

    scenario: Scenario
    stored: int
    missing: int
    seconds: float | None


def estimate_costs(spec: SweepSpec) -> Iterator[CostEstimate]:
    """Yield a cost estimate for each scenario, by timing a few realizations on this machine under the
    sweep's timeout.
    """
    stored, spent = open_or_empty(spec.out), 0.0
    stored.damaged.clear()  # their rows count as missing
    invalidate_changed_code(spec, stored)
    stored.follow_manifest()
    shards = defaultdict(list)
    for shard in stored.shards[RESULTS]:
        for scenario in shard.ends:
            shards[scenario].append(shard)
    runner = SerialRunner()
    try:
        for point in sweep_points(spec, stored, lambda scenario: (shards[scenario], [])):
            work, started = point.advance(), time.monotonic()
            missing = sum(span_size(spans) * len(job.methods) for job, spans in work)
            seconds = None
            if spent < _SECONDS_OF_TIMING or not work:
                time_batch = partial(_time_batch, runner, BatchLimits(spec.timeout))
                try:
                    seconds = sum(
                        span_size(spans) * _seconds_each(time_batch, job, span_size(spans)) for job, spans in work
                    )
                except _TrialError as error:
                    log.warning("Scenario %s was not timed, because a trial failed: %s", point.scenario.identity, error)
            spent += time.monotonic() - started
            yield CostEstimate(
                point.scenario, max(len(point.share) * len(point.methods) - missing, 0), missing, seconds
            )
    finally:
        runner.abandon()


class _TrialError(Exception):
    """An error for a trial batch that hung or died, so that its time says nothing about the cost of the sweep."""


def _seconds_each(time_batch: Callable[[Job, int], float], job: Job, most: int) -> float:
    """Return the seconds that one realization of a job takes, by timing larger batches until the time is measurable."""
    seconds = time_batch(job, 1)
    if seconds > 2:
        return seconds
    size = 1  # again, since the first paid for imports
    while (seconds := time_batch(job, size)) < 0.03 and size < most:
        size *= 8
    return seconds / size


def _time_batch(runner: SerialRunner, limits: BatchLimits, job: Job, size: int) -> float:
    """Run the first `size` realizations of a job, and return the seconds. Raise _TrialError if they hang or die."""
    runner.submit(Batch(job, range(size)), limits)
    while not (finished := runner.collect(lambda *_: None)):
        pass
    if isinstance(outcome := finished[0][1], LostBatch):
        raise _TrialError(error_summary(outcome.error))
    for failure in outcome.failures:
        if failure.error.startswith(TimeoutError.__name__):
            raise _TrialError(failure.error)
    return outcome.seconds
