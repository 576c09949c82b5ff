"""What a run has yet to do, and in which order, while strategies are moved to the end or given up."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from mobicache.store.spans import Spans, span_size
from mobicache.sweep.backlog import Backlog, Batch
from mobicache.sweep.job import Job
from mobicache.sweep.methods.method import Method


class Scheduler:
    """Strategies of a scenario share batches, and so draws. One that may hang gets batches of its own, after the rest.

    `may_hang` are the settings that nothing would stop. They go last from the start wherever a scenario is cheap to
    draw a second time. Elsewhere a setting goes last once it has been overdue or has cost a worker.
    """

    def __init__(self, batch_size: int | None, may_hang: frozenset[str] = frozenset()) -> None:
        self._may_hang, self._last = may_hang, set[str]()
        self.untried: Counter[tuple[str, str]] = Counter()  # rows, for each scenario and setting that was given up
        self.rows_untried = 0
        self._first, self._later = Backlog(batch_size), Backlog(batch_size)
        self._left: Counter[Job] = Counter()  # realizations not yet back
        self._open: Counter[str] = Counter()  # the same by scenario
        self._narrowed: dict[tuple[object, ...], Job] = {}

    def __bool__(self) -> bool:
        return bool(self._left)

    @property
    def first_job(self) -> Job:
        return next(iter(self._left))

    def is_open(self, scenario: str) -> bool:
        return self._open[scenario] > 0

    def add(
        self,
        job: Job,
        spans: Spans,
        methods: Sequence[Method] | None = None,
        largest: int | None = None,
        careful: bool = False,
    ) -> None:
        """All of the job's methods, unless `methods` are some of them."""
        scenario, size, kept = job.scenario.identity, span_size(spans), []
        for method in job.methods if methods is None else methods:
            if (scenario, method.setting) in self.untried:
                self.untried[scenario, method.setting] += size
                self.rows_untried += size
            else:
                kept.append(method)
        last = [method for method in kept if self._goes_last(job, method)]
        groups = [[method for method in kept if method not in last], *([method] for method in last)]
        for part in (self._with_only(job, tuple(group)) for group in groups if group and size):
            self._backlog_of(part).add(part, spans, largest, careful)
            self._count(part, size)

    def take(self, slots: int) -> Batch | None:
        return self._first.take(slots) or self._later.take(slots)

    def returned(self, batch: Batch) -> None:
        """What it did not finish must be added again."""
        self._count(batch.job, -len(batch.realizations))

    def measured(self, batch: Batch, seconds: float, rows: int) -> None:
        self._backlog_of(batch.job).measured(batch, seconds, rows)

    def put_last(self, setting: str) -> None:
        if setting not in self._last:
            self._last.add(setting)
            self._add_again(lambda job: any(method.setting == setting for method in job.methods))

    def give_up(self, scenario: str, setting: str) -> None:
        self.untried[scenario, setting] += 0
        self._add_again(lambda job: job.scenario.identity == scenario)

    def expect(self, run_seconds: float) -> None:
        for backlog in (self._first, self._later):
            backlog.expect(run_seconds)

    def seconds_each(self, job: Job) -> float | None:
        return self._backlog_of(job).seconds_each(job)

    def seconds_left(self) -> float | None:
        """On one core, from each job's own cost, since rows can differ ten-thousandfold."""
        costs = {job: self.seconds_each(job) for job in self._left}
        known = [cost for cost in costs.values() if cost]
        if not known:
            return None
        typical = sum(known) / len(known)
        return sum(left * (costs[job] or typical) for job, left in self._left.items())

    def _add_again(self, is_affected: Callable[[Job], bool]) -> None:
        for lane in [*self._first.withdraw(is_affected), *self._later.withdraw(is_affected)]:
            self._count(lane.job, -span_size(list(lane.spans)))
            self.add(lane.job, list(lane.spans), largest=lane.largest, careful=lane.careful)

    def _backlog_of(self, job: Job) -> Backlog:
        return self._later if len(job.methods) == 1 and self._goes_last(job, job.methods[0]) else self._first

    def _goes_last(self, job: Job, method: Method) -> bool:
        setting = method.setting
        return setting in self._last or (setting in self._may_hang and all(p.batched for p in job.scenario.parts))

    def _count(self, job: Job, realizations: int) -> None:
        self._open[job.scenario.identity] += realizations
        self._left[job] += realizations
        if not self._left[job]:
            del self._left[job]

    def _with_only(self, job: Job, methods: tuple[Method, ...]) -> Job:
        """The same object each time, since a runner packs each job once."""
        if methods == job.methods:
            return job
        key = id(job.placements), methods  # that dictionary is shared by all that come from one job, and by no other
        return self._narrowed.setdefault(key, replace(job, methods=methods))
