"""What a worker does: draw realizations of a scenario, decide by each method, and measure."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext

from mobicache.base.kernels import working_clock
from mobicache.model.batch import ProblemBatch
from mobicache.store.encoding import encode
from mobicache.store.manifest import Failure
from mobicache.store.rows import RESULTS, Block
from mobicache.sweep.cases import Cases
from mobicache.sweep.job import Job, Outcome
from mobicache.sweep.measuring import Measured, measure_all, measure_one
from mobicache.sweep.methods.method import Decision, Method
from mobicache.sweep.placements import stored_placement
from mobicache.sweep.seeding import Streams
from mobicache.sweep.tabulating import blocks_of
from mobicache.sweep.timing import Stopwatch

# Entered around a method's work on some realizations: a runner's place to name it, or to cut it short.
Watch = Callable[[Method, range], AbstractContextManager[object]]

_ROWS_WORTH_FILES = 20_000


def unwatched(method: Method, realizations: range) -> AbstractContextManager[object]:
    return nullcontext()


def run_batch(job: Job, realizations: range, watch: Watch = unwatched) -> Outcome:
    """A realization that raises becomes a failure, and the rest go on."""
    started, outcome, parameters = working_clock(), Outcome(), job.scenario.parameters()
    for chunk in job.scenario.chunks(realizations):
        try:
            cases = job.scenario.draw(chunk)
        except (Exception, SystemExit) as error:
            outcome.failures += [job.failure(number, job.methods, error) for number in chunk]
            continue
        outcome.is_replayed = bool(outcome.is_replayed or cases.recording)
        for method in job.methods:
            for measured in _decide_and_measure(job, method, cases, watch, outcome.failures):
                outcome.blocks += blocks_of(job, method, cases, measured, parameters)
    blocks = outcome.blocks = Block.joined(outcome.blocks)
    outcome.rows, outcome.results = sum(map(len, blocks)), sum(len(b) for b in blocks if b.table == RESULTS)
    if job.is_new and outcome.rows >= _ROWS_WORTH_FILES:
        tables = {table: [block for block in blocks if block.table == table] for table in job.tables}
        outcome.encoded = [encode(rows, job.recipes.get(table, ())) for table, rows in tables.items() if rows]
        outcome.blocks = []
    outcome.seconds = working_clock() - started
    return outcome


def _decide_and_measure(
    job: Job, method: Method, cases: Cases, watch: Watch, failures: list[Failure]
) -> Iterator[Measured]:
    problems, place_all = cases.problems, method.batch
    if isinstance(problems, ProblemBatch) and place_all and not cases.judge:
        stopwatch = Stopwatch(method, batched=True)
        try:
            with watch(method, cases.realizations):
                placements, seconds = stopwatch.time(lambda: place_all(problems))
            with watch(method, cases.realizations):
                if stopwatch.should_repeat:
                    placements, seconds = stopwatch.time(lambda: place_all(problems))
                measured = measure_all(job.metrics, cases, placements, seconds / len(problems))
        except (Exception, SystemExit):
            pass  # one at a time shows which realization it was
        else:
            yield measured
            return
    streams, stopwatch = cases.streams("placement"), Stopwatch(method, batched=False)
    for row, number in enumerate(cases.realizations):
        try:
            with watch(method, range(number, number + 1)):
                decision, seconds = _decide(job, method, cases, row, streams, stopwatch)
            with watch(method, range(number, number + 1)):
                if stopwatch.should_repeat:
                    decision, seconds = _decide(job, method, cases, row, streams, stopwatch)
                measured = measure_one(job.metrics, cases, row, decision, seconds)
        except (Exception, SystemExit) as error:
            failures.append(job.failure(number, [method], error))
        else:
            failures += [job.failure(number, [method], e, f"the metric {m}: ") for m, e in measured.errors.items()]
            yield measured


def _decide(
    job: Job, method: Method, cases: Cases, row: int, streams: Streams, stopwatch: Stopwatch
) -> tuple[Decision, float]:
    number, shape = cases.realizations[row], (cases.template.users, cases.template.files)
    if (known := stored_placement(job.placements.get(method.setting), number, shape)) is not None:
        return Decision(known), 0.0  # the stored row keeps its own time
    rng = streams.of(number)
    return stopwatch.time(lambda: method.decide(cases, row, rng))
