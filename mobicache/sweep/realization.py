"""What a worker does: draw realizations of a scenario, place by each strategy, and score."""

import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mobicache.base.errors import InputError
from mobicache.base.kernels import working_clock
from mobicache.evaluation.user_measures import popular_share
from mobicache.model.arrays import Floats, Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio, offloading_ratios
from mobicache.placement.bound import upper_bound
from mobicache.placement.registry import BatchForm, Solution, batch_form, solve
from mobicache.store.manifest import Failure
from mobicache.store.rows import HINDSIGHT, RESULTS, UPPER_BOUND, USERS, Block
from mobicache.sweep.methods import Method
from mobicache.sweep.scenario import Scenario
from mobicache.sweep.seeding import Streams
from mobicache.sweep.sources.gamma import GammaSource
from mobicache.sweep.sources.source import Network

_CELLS_IN_A_CHUNK = 400_000  # stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Job:
    scenario: Scenario
    methods: tuple[Method, ...]
    per_user: bool


@dataclass
class Outcome:
    blocks: list[Block] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    seconds: float = 0.0


@dataclass(frozen=True)
class _Chunk:
    """Realizations that were drawn together: many on Gamma rates, else one with its network."""

    realizations: range
    problems: ProblemBatch | Sequence[Problem]
    contact_rate: Floats  # [realization, user]
    network: Network | None = None


@dataclass(frozen=True)
class _Scores:
    """One strategy on some rows of a chunk."""

    rows: slice
    placements: Integers | None
    offloading_ratio: Any
    model_ratio: Any
    seconds: float
    proven_optimal: bool = False
    gap: float | None = None


def run_batch(job: Job, realizations: range) -> Outcome:
    """A realization that raises becomes a failure, and the rest go on."""
    started, outcome, template = working_clock(), Outcome(), job.scenario.template()
    for numbers in _chunks(job.scenario, realizations):
        try:
            chunk = _draw(job.scenario, template, numbers)
        except Exception as error:
            outcome.failures += [failure(job, number, job.methods, error) for number in numbers]
            continue
        for method in job.methods:
            for scores in _scores(job, method, chunk, outcome.failures):
                outcome.blocks += _blocks(job, method, template, chunk, scores)
    return Outcome(Block.joined(outcome.blocks), outcome.failures, working_clock() - started)


def failure(job: Job, realization: int, methods: Sequence[Method], error: BaseException) -> Failure:
    headline = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
    details = "".join(traceback.format_exception(error))
    return Failure(job.scenario.identity, realization, [method.name for method in methods], headline, details)


def _chunks(scenario: Scenario, realizations: range) -> Iterator[range]:
    cells = scenario.users * max(scenario.users, scenario.files)
    size = min(max(_CELLS_IN_A_CHUNK // cells, 1), 256) if isinstance(scenario.source, GammaSource) else 1
    return (realizations[first : first + size] for first in range(0, len(realizations), size))


def _draw(scenario: Scenario, template: Problem, numbers: range) -> _Chunk:
    segments, streams = _file_sizes(scenario, numbers), Streams(scenario.seed, "contacts")
    if isinstance(scenario.source, GammaSource):
        rates = scenario.source.draw_stack(scenario.users, streams.each(numbers), len(numbers))
        return _Chunk(numbers, ProblemBatch(template, rates, segments), rates.sum(axis=2))
    network = scenario.source.draw(scenario.users, streams.of(numbers.start))
    if (shape := np.shape(network.rates)) != (scenario.users, scenario.users):
        raise InputError(f"contacts={scenario.contacts} must give rates for {scenario.users} users, got shape {shape}")
    problem = replace(template, rates=network.rates, segments=segments[0])
    return _Chunk(numbers, [problem], problem.rates.sum(axis=1)[None], network)


def _file_sizes(scenario: Scenario, numbers: range) -> Integers:
    """[realization, file] uniform on 1..max_segments, from draws that more files or larger ones share."""
    uniform = np.empty((len(numbers), scenario.files))
    for row, rng in zip(uniform, Streams(scenario.seed, "library").each(numbers), strict=True):
        rng.random(out=row)
    return 1 + (uniform * scenario.max_segments).astype(np.int64)


def _scores(job: Job, method: Method, chunk: _Chunk, failures: list[Failure]) -> Iterator[_Scores]:
    if isinstance(chunk.problems, ProblemBatch) and method.function and (place_all := batch_form(method.function)):
        try:
            yield _score_all(place_all, chunk.problems)
            return
        except Exception:
            pass  # one at a time shows which realization it was
    streams = Streams(job.scenario.seed, "placement")
    for row, number in enumerate(chunk.realizations):
        try:
            yield _score_one(method, chunk, row, streams)
        except (Exception, SystemExit) as error:
            failures.append(failure(job, number, [method], error))


def _score_all(place_all: BatchForm, problems: ProblemBatch) -> _Scores:
    started = working_clock()
    placements = place_all(problems)
    seconds = (working_clock() - started) / len(problems)
    ratios = offloading_ratios(problems, placements)
    return _Scores(slice(None), placements, ratios, ratios, seconds)


def _score_one(method: Method, chunk: _Chunk, row: int, streams: Streams) -> _Scores:
    problem, rows, rng = chunk.problems[row], slice(row, row + 1), streams.of(chunk.realizations[row])
    recording = chunk.network and chunk.network.recording
    started = working_clock()
    if method.name == UPPER_BOUND:
        bound = upper_bound(problem)
        return _Scores(rows, None, np.nan if recording else bound, bound, working_clock() - started)
    if method.function:
        solution = solve(problem, method.function, rng, **method.options)
    elif recording:
        solution = Solution(
            recording.greedy_on(recording.test if method.name == HINDSIGHT else recording.train, problem)
        )
    else:
        raise InputError(f"{method.name} needs a contact model that returns a Trace")
    seconds = working_clock() - started
    model = offloading_ratio(problem, solution.placement)
    ratio = recording.replay(problem, solution.placement) if recording else model
    return _Scores(rows, solution.placement[None], ratio, model, seconds, solution.proven_optimal, solution.gap)


def _blocks(job: Job, method: Method, template: Problem, chunk: _Chunk, scores: _Scores) -> Iterator[Block]:
    kept = chunk.realizations[scores.rows]
    numbers, contact_rate = np.arange(kept.start, kept.stop), chunk.contact_rate[scores.rows]
    # More time cannot improve on a proof.
    version = None if scores.proven_optimal and not method.is_users_code else method.version
    results: dict[str, Any] = {
        "realization": numbers,
        "offloading_ratio": np.full(len(kept), scores.offloading_ratio),
        "model_ratio": np.full(len(kept), scores.model_ratio),
        "seconds": np.full(len(kept), scores.seconds),
        "proven_optimal": np.full(len(kept), scores.proven_optimal, bool),
        "gap": np.full(len(kept), np.nan if scores.gap is None else scores.gap, float),
        "network_contact_rate": contact_rate.sum(axis=1) / 2,
    }
    yield Block(RESULTS, job.scenario.identity, method.name, results, version)
    if job.per_user and scores.placements is not None:
        users: dict[str, Any] = {
            "realization": numbers.repeat(template.users),
            "user": np.tile(np.arange(template.users, dtype=np.int32), len(kept)),
            "contact_rate": contact_rate.ravel(),
            "popular_share": popular_share(template, scores.placements).ravel(),
        }
        if chunk.network and chunk.network.speed is not None:
            users["speed"] = chunk.network.speed
        yield Block(USERS, job.scenario.identity, method.name, users, version)
