"""What the driver needs of a runner."""

from collections.abc import Callable
from typing import Protocol

from mobicache.sweep.backlog import Batch
from mobicache.sweep.job import BatchLimits, BatchPosition, BatchResult, LostBatch

Finished = list[tuple[Batch, BatchResult | LostBatch]]
OnOverdue = Callable[[Batch, BatchPosition], None]


class Runner(Protocol):
    depth: int  # batches to keep in flight for each slot

    def slots(self) -> int:
        """How many batches can run at once, now."""

    def in_flight(self) -> int: ...

    def submit(self, batch: Batch, limits: BatchLimits) -> None: ...

    def collect(self, on_overdue: OnOverdue) -> Finished:
        """Waits for a batch to finish, but not for long, and tells of any that is overdue."""

    def abandon(self) -> None:
        """Drop the batches in flight."""
