"""Cut the missing work into batches, and choose the order in which they run."""

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count as counter

from mobicache.store.spans import Spans, span_size
from mobicache.sweep.job import Job
from mobicache.sweep.methods.method import Method

BATCH_SECONDS = 1.0
_SHORTEST_BATCH_SECONDS = 0.05  # below this, handing out the batch starts to show
_LONGEST_BATCH_SECONDS = 15.0
_SHARE_OF_RUN = 0.05  # longer batches spare the driver and make fewer files, but a crash loses those under way
_MOST_ROWS = 1_000_000
_GROWTH = 32  # a few cheap realizations do not vouch for thousands


# Cut the missing work into batches of a second or more, by measuring what a realization costs.


@dataclass(frozen=True, eq=False)
class Batch:
    job: Job
    realizations: range
    careful: bool = False  # it has been lost before


@dataclass(frozen=True)
class _Cost:
    seconds: float  # for one realization
    rows: float  # likewise
    measured_on: int


@dataclass(frozen=True, eq=False)
class JobQueue:
    job: Job
    spans: deque[tuple[int, int]]
    largest: int | None
    careful: bool


class Backlog:
    """Every job is first tried on one realization. Then the costliest goes first, so that cheap ones fill the end."""

    def __init__(self, batch_size: int | None = None) -> None:
        self._batch_size, self._batch_seconds = batch_size, BATCH_SECONDS
        self._costs: dict[tuple[str, ...], _Cost] = {}
        self._spent: dict[tuple[str, ...], tuple[float, int]] = {}  # all seconds and realizations so far
        self._untried: deque[JobQueue] = deque()
        self._on_trial: list[JobQueue] = []
        self._measured: list[tuple[float, int, JobQueue]] = []  # a heap
        self._order = counter()

    def add(self, job: Job, spans: Spans, largest: int | None = None, careful: bool = False) -> None:
        lane = JobQueue(job, deque(spans), largest, careful)
        if _key(job) in self._costs:
            self._rank(lane)
        else:
            self._untried.append(lane)

    def take(self, slots: int) -> Batch | None:
        """The next batch for a runner with so many cores; None once all is handed out."""
        if self._untried:
            self._on_trial.insert(0, self._untried.popleft())
        elif self._measured:
            lane = self._measured[0][2]
            batch = self._cut(lane, self._size(lane, slots))
            if not lane.spans:
                heapq.heappop(self._measured)
            return batch
        if not self._on_trial:
            return None
        # With nothing measured to do, more single realizations keep the cores busy.
        lane = self._on_trial.pop(0)
        batch = self._cut(lane, self._batch_size or 1)
        if lane.spans:
            self._on_trial.append(lane)
        return batch

    def withdraw(self, is_affected: Callable[[Job], bool]) -> list[JobQueue]:
        """Take back what has not been handed out of some jobs."""
        lanes = [*self._untried, *self._on_trial, *(lane for *_, lane in self._measured)]
        self._untried = deque(lane for lane in self._untried if not is_affected(lane.job))
        self._on_trial = [lane for lane in self._on_trial if not is_affected(lane.job)]
        self._measured = sorted(entry for entry in self._measured if not is_affected(entry[2].job))
        return [lane for lane in lanes if is_affected(lane.job)]

    def expect(self, run_seconds: float) -> None:
        """How long the whole run looks like taking."""
        self._batch_seconds = min(max(_SHARE_OF_RUN * run_seconds, BATCH_SECONDS), _LONGEST_BATCH_SECONDS)

    def measured(self, batch: Batch, seconds: float, rows: int = 0) -> None:
        key, size = _key(batch.job), len(batch.realizations)
        spent, done = self._spent.get(key, (0.0, 0))
        self._spent[key] = spent + seconds, done + size
        # A small batch that comes back late says less than a large one, unless it shows a large cost.
        if key not in self._costs or 2 * size >= self._costs[key].measured_on or seconds > BATCH_SECONDS / 2:
            self._costs[key] = _Cost(max(seconds / size, 1e-7), max(rows / size, 1), size)
        for lane in [lane for lane in self._on_trial if _key(lane.job) == key]:
            self._on_trial.remove(lane)
            self._rank(lane)

    def seconds_each(self, job: Job) -> float | None:
        """The mean over all batches, since one realization can cost many times another."""
        spent, done = self._spent.get(_key(job), (0.0, 0))
        return spent / done if done else None

    def _rank(self, lane: JobQueue) -> None:
        heapq.heappush(self._measured, (-self._costs[_key(lane.job)].seconds, next(self._order), lane))

    def _size(self, lane: JobQueue, slots: int) -> int:
        if self._batch_size:
            return self._batch_size
        cost = self._costs[_key(lane.job)]
        size = min(self._batch_seconds / cost.seconds, _GROWTH * cost.measured_on, _MOST_ROWS / cost.rows)
        if len(self._measured) <= slots:  # the end is near: leave some for every core
            size = min(size, max(span_size(list(lane.spans)) / (2 * slots), _SHORTEST_BATCH_SECONDS / cost.seconds))
        return max(math.floor(size), 1)

    def _cut(self, lane: JobQueue, size: int) -> Batch:
        start, stop = lane.spans.popleft()
        end = min(start + min(size, lane.largest or size), stop)
        if end < stop:
            lane.spans.appendleft((end, stop))
        return Batch(lane.job, range(start, end), lane.careful)


def _key(job: Job) -> tuple[str, ...]:
    return job.scenario.identity, *(method.setting for method in job.methods)


# What a run has yet to do, and in which order, while strategies are moved to the end or given up.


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
