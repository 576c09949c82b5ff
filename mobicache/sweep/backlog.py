"""Cut the missing work into batches of a second or more, by measuring what a realization costs."""

import heapq
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count as counter

from mobicache.store.spans import Spans, span_size
from mobicache.sweep.job import Job

BATCH_SECONDS = 1.0
_SHORTEST_BATCH_SECONDS = 0.05  # below this, handing out the batch starts to show
_LONGEST_BATCH_SECONDS = 15.0
_SHARE_OF_RUN = 0.05  # longer batches spare the driver and make fewer files, but a crash loses those under way
_MOST_ROWS = 1_000_000
_GROWTH = 32  # a few cheap realizations do not vouch for thousands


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
