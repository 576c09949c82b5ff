"""Compute a batch in a worker: draw realizations of a scenario, let each method decide, and measure the decisions."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress

from mobicache.base.files import preserve_working_directory
from mobicache.base.kernels import clock_excluding_compilation
from mobicache.model.batch import ProblemBatch
from mobicache.model.placements import is_kept_sparse
from mobicache.scenario.cases import Cases
from mobicache.scenario.seeding import RandomStreams
from mobicache.store.encoding import encode_shard
from mobicache.store.rows import RESULTS, RowBlock
from mobicache.store.spans import span_union
from mobicache.sweep.job import DRAWING, BatchPosition, BatchResult, Job
from mobicache.sweep.measuring import Measurements, measure_all, measure_one
from mobicache.sweep.methods.method import Decision, Method
from mobicache.sweep.result_rows import result_blocks, stored_placement
from mobicache.sweep.timing import Stopwatch

# Entered around each step, so that a runner can report the step or interrupt it.
Watch = Callable[[BatchPosition], AbstractContextManager[object]]

_ROWS_WORTH_FILES = 20_000


class PostponedError(Exception):
    """An exception that a `Watch` raises to skip a step. This is no failure: the driver may run the step later."""


def no_watchdog(step: BatchPosition) -> AbstractContextManager[object]:
    """Return a context that does nothing, for a step that is neither reported nor limited in time."""
    return nullcontext()


def run_batch(job: Job, realizations: range, watch: Watch = no_watchdog, one_by_one: bool = False) -> BatchResult:
    """Compute the rows of a job for a range of realizations. One that raises is recorded as a failure,
    and the rest go on.

    With `one_by_one`, each step covers one realization, even where a strategy has a batch form.
    """
    started, outcome, parameters = clock_excluding_compilation(), BatchResult(), job.scenario.parameters()
    # Our own draws always end, and a first one may take long for a good reason, so the timeout is not applied to them.
    watch_draw = watch if job.draws_with_user_code else no_watchdog
    for chunk in job.scenario.chunks(realizations):
        try:
            with preserve_working_directory(), watch_draw(BatchPosition(DRAWING, chunk)):
                cases = job.scenario.draw(chunk)
        except (Exception, SystemExit) as error:
            for number in chunk:
                _record_error(job, number, job.methods, error, outcome)
            continue
        outcome.is_replayed = bool(outcome.is_replayed or cases.recording)
        outcome.worked.add(DRAWING)
        for method in job.methods:
            together = None if one_by_one else _all_at_once(job, method, cases, watch)
            for measured in [together] if together else _one_by_one(job, method, cases, watch, outcome):
                outcome.blocks += result_blocks(job, method, cases, measured, parameters)
                outcome.worked.add(method.setting)
    outcome.put_off = {setting: span_union(spans) for setting, spans in outcome.put_off.items()}
    blocks = outcome.blocks = RowBlock.joined(outcome.blocks)
    outcome.rows, outcome.results = sum(map(len, blocks)), sum(len(b) for b in blocks if b.table == RESULTS)
    if job.is_new and outcome.rows >= _ROWS_WORTH_FILES:
        tables = {table: [block for block in blocks if block.table == table] for table in job.tables}
        outcome.encoded = [encode_shard(rows, job.recipes.get(table, ())) for table, rows in tables.items() if rows]
        outcome.blocks = []
    outcome.seconds = clock_excluding_compilation() - started
    return outcome


def _all_at_once(job: Job, method: Method, cases: Cases, watch: Watch) -> Measurements | None:
    """Place and measure all drawn realizations in one call to the method's batch form.

    Return None if the method has no batch form or if it fails. Running one by one then shows which realization failed.
    """
    problems, place_all = cases.problems, method.batch
    if not (isinstance(problems, ProblemBatch) and place_all and not cases.judge):
        return None
    stopwatch = Stopwatch(method, batched=True)
    with suppress(Exception, SystemExit), preserve_working_directory():
        with watch(BatchPosition(method.setting, cases.realizations)):
            placements, seconds = stopwatch.time(lambda: place_all(problems))
        with watch(BatchPosition(method.setting, cases.realizations, is_measuring=True)):
            if stopwatch.should_repeat:
                placements, seconds = stopwatch.time(lambda: place_all(problems))
            return measure_all(job.metrics, cases, placements, seconds / len(problems))
    return None


def _one_by_one(job: Job, method: Method, cases: Cases, watch: Watch, outcome: BatchResult) -> Iterator[Measurements]:
    """Run a method on each drawn realization in turn, and yield its measurements. Failures are added to `outcome`."""
    streams, stopwatch = cases.streams("placement"), Stopwatch(method, batched=False)
    for row, number in enumerate(cases.realizations):
        alone = range(number, number + 1)
        try:
            with preserve_working_directory(), watch(BatchPosition(method.setting, alone)):
                decision, seconds = _decide(job, method, cases, row, streams, stopwatch)
            if stopwatch.should_repeat:
                with watch(BatchPosition(method.setting, alone)):
                    decision, seconds = _decide(job, method, cases, row, streams, stopwatch)
            with preserve_working_directory(), watch(BatchPosition(method.setting, alone, is_measuring=True)):
                measured = measure_one(job.metrics, cases, row, decision, seconds)
        except (Exception, SystemExit) as error:
            _record_error(job, number, [method], error, outcome)
        else:
            for name, its_error in measured.errors.items():
                outcome.failures.append(job.failure(number, [method], its_error, f"the metric {name}: "))
            yield measured


def _record_error(job: Job, number: int, methods: Sequence[Method], error: BaseException, outcome: BatchResult) -> None:
    """Record an exception in a batch's result, either as a failure or as a postponed realization."""
    if isinstance(error, PostponedError):
        for method in methods:
            outcome.put_off.setdefault(method.setting, []).append((number, number + 1))
    else:
        outcome.failures.append(job.failure(number, methods, error))


def _decide(
    job: Job, method: Method, cases: Cases, row: int, streams: RandomStreams, stopwatch: Stopwatch
) -> tuple[Decision, float]:
    """Return a method's decision on one realization and the seconds it took. A stored placement is reused."""
    number, stored, template = cases.realizations[row], job.placements.get(method.setting), cases.template
    if (known := stored_placement(stored, number, template.shape, is_kept_sparse(template))) is not None:
        return Decision(known), 0.0  # the stored row keeps its own time
    rng = streams.of(number)
    return stopwatch.time(lambda: method.decide(cases, row, rng))
