"""Define what the driver needs from a runner, and the serial runner, which works without Ray."""

import logging
from collections.abc import Callable, Iterable
from typing import Protocol

from mobicache.base.errors import InputError
from mobicache.store.staging import StagingArea
from mobicache.sweep.job import BatchLimits, BatchPosition, BatchResult, Job, LostBatch, WorkerDiedError
from mobicache.sweep.resources import Resources
from mobicache.sweep.runners.child_process import ChildProcess
from mobicache.sweep.runners.monitoring import BatchMonitor, run_with_watchdog
from mobicache.sweep.scheduling import Batch

Finished = list[tuple[Batch, BatchResult | LostBatch]]
OnOverdue = Callable[[Batch, BatchPosition], None]

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.1


class Runner(Protocol):
    """The interface through which the driver submits batches and collects their results."""

    def check_resources(self, jobs: Iterable[Job]) -> None:
        """Raise InputError, or warn if a node may still join, where no node has the resources that a job needs."""

    def slots(self, resources: Resources) -> int:
        """Return how many batches that need `resources` can run at the same time, but at least 1."""

    def room(self, resources: Resources, demand: int) -> int:
        """Return how many more batches that need `resources` should be submitted now.

        `demand` is the number of slots that the remaining work could use, which may be more than there are.
        """

    def submit(self, batch: Batch, limits: BatchLimits, staging: StagingArea | None = None) -> None:
        """Queue a batch under the given time limits. A worker in another process may write its shards to `staging`."""

    def collect(self, on_overdue: OnOverdue) -> Finished:
        """Wait briefly for batches to finish, and return each finished or lost batch with its outcome.

        `on_overdue` is called for every running batch whose current step takes unusually long.
        """

    def abandon(self) -> None:
        """Cancel all batches that were submitted and have not been collected."""


class SerialRunner:
    """A runner that executes batches one after another on this machine.

    Without a timeout, batches run in the driver's own process, where a debugger and a profiler can see them. With a
    timeout they run in a child process, because ending a process is the only way to stop every kind of code.
    """

    def __init__(self) -> None:
        self._waiting: list[tuple[Batch, BatchLimits]] = []
        self._child: ChildProcess | None = None
        self._in_child: BatchMonitor | None = None  # follows the batch that the child is running
        self._can_use_child = True

    def check_resources(self, jobs: Iterable[Job]) -> None:
        """Accept every job, because this runner reserves nothing."""

    def slots(self, resources: Resources) -> int:
        return 1

    def room(self, resources: Resources, demand: int) -> int:
        return 1 - len(self._waiting)

    def submit(self, batch: Batch, limits: BatchLimits, staging: StagingArea | None = None) -> None:
        self._waiting.append((batch, limits))

    def collect(self, on_overdue: OnOverdue) -> Finished:
        batch, limits = self._waiting[0]

        def report(position: BatchPosition) -> None:
            if position.seconds > limits.patience:
                on_overdue(batch, position)

        outcome: BatchResult | LostBatch | None = None
        if not (limits.timeout and self._can_use_child):
            outcome = run_with_watchdog(batch.job, batch.realizations, limits, report)
        else:
            try:
                outcome = self._poll_child(batch, limits)
            except InputError as error:
                self._can_use_child = False
                self._end_child()
                log.warning(
                    "Your code cannot be sent to a child process (%s), so it runs in this process. There, timeout= "
                    "cannot stop compiled code, or code that catches every exception.",
                    error.__cause__ or error,
                )
            if self._in_child and (position := self._in_child.position()):
                report(position)
        return [] if outcome is None else [(self._waiting.pop(0)[0], outcome)]

    def abandon(self) -> None:
        """Drop the waiting batches, and end the child process so that it does not outlive the sweep."""
        self._waiting.clear()
        self._end_child()
        self._can_use_child = True

    def _poll_child(self, batch: Batch, limits: BatchLimits) -> BatchResult | LostBatch | None:
        """Start the batch in the child process if it is not running yet, and wait briefly for its outcome.

        Return None while the batch is still running.
        """
        child = self._child = self._child or ChildProcess()
        if not (monitor := self._in_child):
            monitor = self._in_child = BatchMonitor(batch, limits.with_care(), is_local=True)
            child.start(batch.job, batch.realizations, monitor.limits)
        lost: LostBatch | None
        try:
            outcome = child.outcome(_POLL_SECONDS)
        except WorkerDiedError as error:
            monitor.observe(child.last_heartbeat)
            lost = monitor.death_loss(error)
        else:
            if outcome:
                self._in_child = None
                return outcome
            monitor.observe(child.last_heartbeat)
            lost = monitor.timeout_loss()
        if lost:
            self._end_child()
        return lost

    def _end_child(self) -> None:
        child, self._child, self._in_child = self._child, None, None
        if child:
            child.kill()
