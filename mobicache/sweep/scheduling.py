"""Divide the missing work into batches of a second or more, and choose the order in which the batches run."""

import heapq
import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count as counter

from mobicache.store.spans import Spans, span_size
from mobicache.sweep.job import Job
from mobicache.sweep.methods.method import Method
from mobicache.sweep.resources import ONE_CORE, Resources

BATCH_SECONDS = 1.0
_SHORTEST_BATCH_SECONDS = 0.05  # below this, handing out the batch starts to show
_LONGEST_BATCH_SECONDS = 15.0
_SHARE_OF_RUN = 0.05  # longer batches spare the driver and make fewer files, but a crash loses those under way
_MOST_ROWS = 1_000_000  # of one batch, which a worker holds in memory
# Each batch costs the driver a few milliseconds, so the batches of a large cluster are longer and have more rows.
_SECONDS_FOR_EACH_SLOT, _ROWS_FOR_EACH_SLOT, _MOST_ROWS_ON_A_LARGE_CLUSTER = 0.03, 10_000, 4_000_000
# An autoscaler adds nodes for the batches that wait. These constants limit how many are submitted for that purpose.
_SECONDS_WORTH_A_SLOT = 30.0
_DEMAND_FOR_EACH_BATCH = 8  # for each finished batch, because the first timings include imports and are far too long
_GROWTH = 32  # a batch is at most this many times larger than the batch that was timed


@dataclass(frozen=True, eq=False)
class Batch:
    """A range of realizations of one job, which one worker computes in one task."""

    job: Job
    realizations: range
    careful: bool = False  # an earlier try was lost, so the worker reports each step


@dataclass(frozen=True)
class _Cost:
    """The measured seconds and rows for one realization of a job, and the size of the batch that was measured."""

    seconds: float  # for one realization
    rows: float  # likewise
    measured_on: int


@dataclass(frozen=True, eq=False)
class JobQueue:
    """The realizations of one job that have not been handed out yet. `largest` limits the size of their batches."""

    job: Job
    spans: deque[tuple[int, int]]
    largest: int | None
    careful: bool


class Backlog:
    """A queue of jobs that hands out batches whose size follows from each job's measured cost.

    Every job is first timed on one realization. Then the costliest job goes first, so that cheap ones fill the end.
    """

    def __init__(self, batch_size: int | None = None) -> None:
        self._batch_size, self._batch_seconds = batch_size, BATCH_SECONDS
        self._costs: dict[tuple[str, ...], _Cost] = {}
        self._spent: dict[tuple[str, ...], tuple[float, int]] = {}  # all seconds and realizations so far
        self._untried: deque[JobQueue] = deque()
        self._being_timed: list[JobQueue] = []
        self._measured: list[tuple[float, int, JobQueue]] = []  # a heap
        self._order = counter()

    def add(self, job: Job, spans: Spans, largest: int | None = None, careful: bool = False) -> None:
        """Queue some realizations of a job. `largest` limits the batch size, and `careful` makes
        workers report each step.
        """
        queue = JobQueue(job, deque(spans), largest, careful)
        if _key(job) in self._costs:
            self._rank(queue)
        else:
            self._untried.append(queue)

    def take(self, slots: int) -> Batch | None:
        """Return the next batch for a runner with `slots` cores, or None if all work has been handed out."""
        if self._untried:
            self._being_timed.insert(0, self._untried.popleft())
        elif self._measured:
            queue = self._measured[0][2]
            batch = self._take_batch(queue, self._size(queue, slots))
            if not queue.spans:
                heapq.heappop(self._measured)
            return batch
        if not self._being_timed:
            return None
        # With nothing measured to do, more single realizations keep the cores busy.
        queue = self._being_timed.pop(0)
        batch = self._take_batch(queue, self._batch_size or 1)
        if queue.spans:
            self._being_timed.append(queue)
        return batch

    def __bool__(self) -> bool:
        return bool(self._untried or self._being_timed or self._measured)

    def withdraw(self, is_affected: Callable[[Job], bool]) -> list[JobQueue]:
        """Remove and return the queued work of the jobs for which `is_affected` is true."""
        queues = [*self._untried, *self._being_timed, *(queue for *_, queue in self._measured)]
        self._untried = deque(queue for queue in self._untried if not is_affected(queue.job))
        self._being_timed = [queue for queue in self._being_timed if not is_affected(queue.job)]
        self._measured = sorted(entry for entry in self._measured if not is_affected(entry[2].job))
        return [queue for queue in queues if is_affected(queue.job)]

    def expect(self, run_seconds: float) -> None:
        """Set the target duration of a batch from the expected duration of the whole run."""
        self._batch_seconds = min(max(_SHARE_OF_RUN * run_seconds, BATCH_SECONDS), _LONGEST_BATCH_SECONDS)

    def measured(self, batch: Batch, seconds: float, rows: int = 0) -> None:
        """Record the seconds and rows of a finished batch, which decide the size and order of the
        job's later batches.
        """
        key, size = _key(batch.job), len(batch.realizations)
        spent, done = self._spent.get(key, (0.0, 0))
        self._spent[key] = spent + seconds, done + size
        # A small batch that comes back late says less than a large one, unless it shows a large cost.
        if key not in self._costs or 2 * size >= self._costs[key].measured_on or seconds > BATCH_SECONDS / 2:
            self._costs[key] = _Cost(max(seconds / size, 1e-7), max(rows / size, 1), size)
        for queue in [queue for queue in self._being_timed if _key(queue.job) == key]:
            self._being_timed.remove(queue)
            self._rank(queue)

    def seconds_each(self, job: Job) -> float | None:
        """Return a job's mean seconds for one realization over all its batches, or None if none has finished."""
        spent, done = self._spent.get(_key(job), (0.0, 0))
        return spent / done if done else None

    def _rank(self, queue: JobQueue) -> None:
        """Put the queue of a job whose cost is known on the heap, where the costliest job comes first."""
        heapq.heappush(self._measured, (-self._costs[_key(queue.job)].seconds, next(self._order), queue))

    def _size(self, queue: JobQueue, slots: int) -> int:
        """Return how many realizations the next batch of a job should have, given its cost and the number of cores."""
        if self._batch_size:
            return self._batch_size
        cost = self._costs[_key(queue.job)]
        seconds = max(self._batch_seconds, min(_SECONDS_FOR_EACH_SLOT * slots, _LONGEST_BATCH_SECONDS))
        rows = max(_MOST_ROWS, min(_ROWS_FOR_EACH_SLOT * slots, _MOST_ROWS_ON_A_LARGE_CLUSTER))
        size = min(seconds / cost.seconds, _GROWTH * cost.measured_on, rows / cost.rows)
        if len(self._measured) <= slots:  # the end is near: leave some for every core
            size = min(size, max(span_size(list(queue.spans)) / (2 * slots), _SHORTEST_BATCH_SECONDS / cost.seconds))
        return max(math.floor(size), 1)

    def _take_batch(self, queue: JobQueue, size: int) -> Batch:
        """Remove up to `size` consecutive realizations from the front of a job's queue, and return them as a batch."""
        start, stop = queue.spans.popleft()
        end = min(start + min(size, queue.largest or size), stop)
        if end < stop:
            queue.spans.appendleft((end, stop))
        return Batch(queue.job, range(start, end), queue.careful)


def _key(job: Job) -> tuple[str, ...]:
    """Return the key under which a job's cost is recorded: its scenario and its strategy settings."""
    return job.scenario.identity, *(method.setting for method in job.methods)


class Scheduler:
    """The remaining work of a run and its order, in which a strategy can be moved to the end or given up.

    The strategies of a scenario share batches, so that each realization is drawn once. A strategy that may hang gets
    its own batches, after the rest. `may_hang` holds the settings that no timeout would stop. They go last from the
    start wherever a scenario is cheap to draw twice. Elsewhere a setting goes last once it has been overdue or has
    crashed a worker. Strategies that need different resources never share a batch.
    """

    def __init__(self, batch_size: int | None, may_hang: frozenset[str] = frozenset()) -> None:
        self._may_hang, self._last = may_hang, set[str]()
        self.untried: Counter[tuple[str, str]] = Counter()  # rows, for each scenario and setting that was given up
        self.rows_untried = 0
        # The keys are whether the work goes last, and what its batches need.
        self._backlogs: dict[tuple[bool, Resources], Backlog] = defaultdict(lambda: Backlog(batch_size))
        self._finished: Counter[Resources] = Counter()  # batches that gave rows
        self._left: Counter[Job] = Counter()  # realizations not yet back
        self._open: Counter[str] = Counter()  # the same by scenario
        self._narrowed: dict[tuple[object, ...], Job] = {}

    def __bool__(self) -> bool:
        return bool(self._left)

    @property
    def jobs(self) -> list[Job]:
        """Return the jobs that have queued or running realizations."""
        return list(self._left)

    def is_open(self, scenario: str) -> bool:
        """Return whether some realizations of a scenario are still queued or running."""
        return self._open[scenario] > 0

    def add(
        self,
        job: Job,
        spans: Spans,
        methods: Sequence[Method] | None = None,
        largest: int | None = None,
        careful: bool = False,
    ) -> None:
        """Schedule some realizations of a job, for the given `methods` or else for all of the job's methods."""
        scenario, size, kept = job.scenario.identity, span_size(spans), []
        for method in job.methods if methods is None else methods:
            if (scenario, method.setting) in self.untried:
                self.untried[scenario, method.setting] += size
                self.rows_untried += size
            else:
                kept.append(method)
        last = [method for method in kept if self._goes_last(job, method)]
        first = [method for method in kept if method not in last]
        groups = [[m for m in first if m.resources == needs] for needs in dict.fromkeys(m.resources for m in first)]
        groups += [[method] for method in last]
        for part in (self._with_only(job, tuple(group)) for group in groups if group and size):
            self._backlog_of(part).add(part, spans, largest, careful)
            self._count(part, size)

    def queued_resources(self) -> list[Resources]:
        """Return the different needs of the work that has not been handed out, with the largest first."""
        return sorted({resources for (_, resources), backlog in self._backlogs.items() if backlog}, reverse=True)

    def take(self, slots: int, resources: Resources = ONE_CORE) -> Batch | None:
        """Return the next batch that needs `resources`, of which the runner can run `slots` at once, or None."""
        if batch := self._backlogs[False, resources].take(slots):
            return batch
        return None if self._backlogs[False, ONE_CORE] else self._backlogs[True, resources].take(slots)

    def demand(self) -> dict[Resources, int]:
        """Return, for each kind of needs, how many slots the remaining work could keep busy for a worthwhile time."""
        seconds: dict[Resources, float] = defaultdict(float)
        for job, left in self._left.items():
            seconds[job.resources] += left * (self.seconds_each(job) or 0.0)
        return {
            resources: min(math.floor(work / _SECONDS_WORTH_A_SLOT), _DEMAND_FOR_EACH_BATCH * self._finished[resources])
            for resources, work in seconds.items()
        }

    def returned(self, batch: Batch) -> None:
        """Record that a batch is not running any more. The caller must schedule again whatever it did not finish."""
        self._count(batch.job, -len(batch.realizations))

    def measured(self, batch: Batch, seconds: float, rows: int) -> None:
        """Record the seconds and rows of a finished batch."""
        self._backlog_of(batch.job).measured(batch, seconds, rows)
        self._finished[batch.job.resources] += bool(rows)

    def put_last(self, setting: str) -> None:
        """Give a strategy setting its own batches, and run those after all other work."""
        if setting not in self._last:
            self._last.add(setting)
            self._add_again(lambda job: any(method.setting == setting for method in job.methods))

    def give_up(self, scenario: str, setting: str) -> None:
        """Drop the queued work of a strategy setting on one scenario, and count those rows as not tried."""
        self.untried[scenario, setting] += 0
        self._add_again(lambda job: job.scenario.identity == scenario)

    def expect(self, run_seconds: float) -> None:
        for backlog in self._backlogs.values():
            backlog.expect(run_seconds)

    def seconds_each(self, job: Job) -> float | None:
        return self._backlog_of(job).seconds_each(job)

    def seconds_left(self) -> float | None:
        """Estimate the seconds that the remaining work takes on one core, or return None if nothing has been timed.

        Each job's own cost is used, because the costs of rows can differ by a factor of ten thousand.
        """
        costs = {job: self.seconds_each(job) for job in self._left}
        known = [cost for cost in costs.values() if cost]
        if not known:
            return None
        typical = sum(known) / len(known)
        return sum(left * (costs[job] or typical) for job, left in self._left.items())

    def _add_again(self, is_affected: Callable[[Job], bool]) -> None:
        """Withdraw the queued work of some jobs and schedule it again, so that a changed priority takes effect."""
        for queue in [queue for backlog in self._backlogs.values() for queue in backlog.withdraw(is_affected)]:
            self._count(queue.job, -span_size(list(queue.spans)))
            self.add(queue.job, list(queue.spans), largest=queue.largest, careful=queue.careful)

    def _backlog_of(self, job: Job) -> Backlog:
        return self._backlogs[len(job.methods) == 1 and self._goes_last(job, job.methods[0]), job.resources]

    def _goes_last(self, job: Job, method: Method) -> bool:
        setting = method.setting
        return setting in self._last or (setting in self._may_hang and all(p.batched for p in job.scenario.parts))

    def _count(self, job: Job, realizations: int) -> None:
        """Add a number, which may be negative, to the unfinished realizations of a job and of its scenario."""
        self._open[job.scenario.identity] += realizations
        self._left[job] += realizations
        if not self._left[job]:
            del self._left[job]

    def _with_only(self, job: Job, methods: tuple[Method, ...]) -> Job:
        """Return a copy of a job with only some of its methods. The copy is cached, as a runner
        serializes each job once.
        """
        if methods == job.methods:
            return job
        key = id(job.placements), methods  # that dictionary is shared by all that come from one job, and by no other
        return self._narrowed.setdefault(key, replace(job, methods=methods))
