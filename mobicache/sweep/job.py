"""What a worker is asked to do, and what it hands back."""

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
from mobicache.sweep.measuring import Metric
from mobicache.sweep.methods.method import Method

FAILURES_IN_A_ROW = 50  # after which a strategy is not worth trying blindly
DRAWING = "(drawing)"  # stands in place of a setting while a user's contact model or estimator runs


class WorkerDiedError(Exception):
    """A realization took its process down."""


@dataclass(frozen=True, eq=False)
class Job:
    """
    Attributes:
        is_new: none of its rows is stored, so a worker may encode them and the driver need not look.
        placements: stored ones by setting, which are measured in place of deciding again.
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
        """Large data, each to be sent to the workers once."""
        items = [*(part.bulk for part in self.scenario.parts), self.placements or None]
        return tuple(item for item in items if item is not None)

    @property
    def has_user_metrics(self) -> bool:
        return not all(is_built_in(metric.plugin.function) for metric in self.metrics)

    @property
    def draws_with_user_code(self) -> bool:
        return not all(is_built_in(code.function) for code in self.scenario.listed("code"))

    def failure(self, realization: int, methods: Sequence[Method], error: BaseException, where: str = "") -> Failure:
        settings, summary = [method.setting for method in methods], where + error_summary(error)
        return Failure(self.scenario.identity, realization, settings, summary, error_traceback(error))


@dataclass(frozen=True)
class BatchPosition:
    """The step that a batch is in, and for how long it has been there."""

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
    """How one batch is watched. Times are seconds for one step on one realization."""

    timeout: float | None = None
    patience: float = math.inf  # after which a warning names the step
    careful: bool = False  # every step is reported before it is taken, so a death or a hang names its cause
    expected: float = 0.0  # for the whole batch

    def with_care(self) -> Self:
        return replace(self, careful=True)

    def allowed(self, realizations: range) -> float:
        return (self.timeout or math.inf) * len(realizations)

    def timed_out(self, step: BatchPosition) -> TimeoutError:
        what = "drawing it" if step.setting == DRAWING else "computing its metrics" if step.is_measuring else "it"
        return TimeoutError(f"{what} took longer than timeout={self.timeout:g} s")


@dataclass(frozen=True)
class LostBatch:
    """A batch that gave no rows: its worker died, or was ended after the timeout."""

    error: Exception
    position: BatchPosition | None  # if known exactly
    was_careful: bool
    is_certain: bool = False  # that the strategy at that position is to blame


@dataclass
class BatchResult:
    """The rows come as `blocks`, or `encoded` where there are enough for files of their own."""

    blocks: list[RowBlock] = field(default_factory=list)
    encoded: list[EncodedShard] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    results: int = 0  # rows of that table
    rows: int = 0  # of all tables
    seconds: float = 0.0
    worked: set[str] = field(default_factory=set)  # settings that gave a row, and DRAWING if a draw succeeded
    put_off: dict[str, Spans] = field(default_factory=dict)  # by setting, realizations with no row and no failure
    is_replayed: bool | None = None  # whether the contacts that were drawn have times
