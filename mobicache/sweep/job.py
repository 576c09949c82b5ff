"""Define the messages between the driver and a worker: the job to compute, its time limits, and its result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from mobicache.base.errors import error_summary, error_traceback
from mobicache.plugins.origin import is_built_in
from mobicache.scenario.scenario import Scenario
from mobicache.store.aggregates import AggregateSpecs
from mobicache.store.encoding import EncodedShard
from mobicache.store.manifest import Failure
from mobicache.store.rows import RESULTS, RowBlock
from mobicache.store.spans import Spans
from mobicache.store.staging import StagedShard
from mobicache.sweep.measuring import Metric
from mobicache.sweep.methods.method import Method
from mobicache.sweep.resources import Resources

FAILURES_IN_A_ROW = 50  # after this many, a strategy is given up on a scenario
DRAWING = "(drawing)"  # stands in place of a setting while a user's contact model or estimator runs


class WorkerDiedError(Exception):
    """An error for a realization that crashed the process in which it ran."""


@dataclass(frozen=True, eq=False)
class Job:
    """The work for one scenario: the methods to run on it, the metrics to compute, and the tables to fill.

    Attributes:
        is_new: none of the job's rows is stored, so a worker may encode them and the driver need not compare them.
        placements: stored placements by setting, which are measured without running the strategy again.
    """

    scenario: Scenario
    methods: tuple[Method, ...]
    metrics: tuple[Metric, ...] = ()
    tables: tuple[str, ...] = (RESULTS,)
    recipes: AggregateSpecs = field(default_factory=dict)
    is_new: bool = False
    placements: dict[str, RowBlock] = field(default_factory=dict)

    @property
    def bulk(self) -> tuple[object, ...]:
        """The job's large objects, such as a contact trace, each of which is sent to the workers only once."""
        items = [*(part.bulk for part in self.scenario.parts), self.placements or None]
        return tuple(item for item in items if item is not None)

    @property
    def resources(self) -> Resources:
        """Return what a batch of this job needs of a node. The scheduler gives a job only methods with equal needs."""
        return self.methods[0].resources

    @property
    def has_user_metrics(self) -> bool:
        return not all(is_built_in(metric.plugin.function) for metric in self.metrics)

    @property
    def draws_with_user_code(self) -> bool:
        return not all(is_built_in(code.function) for code in self.scenario.listed("code"))

    def failure(self, realization: int, methods: Sequence[Method], error: BaseException, where: str = "") -> Failure:
        """Return the record of an exception that some methods raised on one realization. `where` starts its message."""
        settings, summary = [method.setting for method in methods], where + error_summary(error)
        return Failure(self.scenario.identity, realization, settings, summary, error_traceback(error))


@dataclass(frozen=True)
class BatchPosition:
    """The step that a worker is computing (which strategy, on which realizations), and how long that step has run."""

    setting: str | None  # None between steps, and during a draw that runs only mobicache's own code
    realizations: range
    seconds: float = 0.0
    is_measuring: bool = False  # the strategy has decided, and the metrics are running

    def __str__(self) -> str:
        first, last = self.realizations[0], self.realizations[-1]
        numbers = f"realization {first}" if first == last else f"one of realizations {first} to {last}"
        if self.setting in (None, DRAWING):
            return f"the drawing of {numbers}"
        return f"{'the metrics of ' * self.is_measuring}{self.setting} on {numbers}"


@dataclass(frozen=True)
class BatchLimits:
    """The time limits under which one batch runs. Times are in seconds, for one step on one realization."""

    timeout: float | None = None
    patience: float = math.inf  # after which a warning names the step
    careful: bool = False  # every step is reported before it is taken, so a death or a hang names its cause
    expected: float = 0.0  # for the whole batch

    def with_care(self) -> Self:
        """Return a copy of the limits under which the worker reports every step before it takes that step."""
        return replace(self, careful=True)

    def allowed(self, realizations: range) -> float:
        """Return the seconds that one step may take if it covers these realizations."""
        return (self.timeout or math.inf) * len(realizations)

    def timed_out(self, step: BatchPosition) -> TimeoutError:
        """Return the TimeoutError that says which kind of step took longer than the timeout."""
        what = "drawing it" if step.setting == DRAWING else "computing its metrics" if step.is_measuring else "it"
        return TimeoutError(f"{what} took longer than timeout={self.timeout:g} s")


@dataclass(frozen=True)
class LostBatch:
    """The outcome of a batch that returned no rows, because its worker died or was stopped after the timeout."""

    error: Exception
    position: BatchPosition | None  # if known exactly
    was_careful: bool
    is_certain: bool = False  # that the strategy at that position is to blame


@dataclass
class BatchResult:
    """The rows, failures and running time that a worker returns for one batch.

    The rows are in `blocks`, or are already `encoded` as Parquet if there are enough of them for their own files.
    """

    blocks: list[RowBlock] = field(default_factory=list)
    encoded: list[EncodedShard | StagedShard] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    results: int = 0  # rows of that table
    rows: int = 0  # of all tables
    seconds: float = 0.0
    worked: set[str] = field(default_factory=set)  # settings that gave a row, and DRAWING if a draw succeeded
    put_off: dict[str, Spans] = field(default_factory=dict)  # by setting, realizations with no row and no failure
    is_replayed: bool | None = None  # whether the contacts that were drawn have times
