"""Greedy on dense rates, against the compiled sketch and the paper's algorithm as written.

Ours is the whole `place` call on a built Problem: the Poisson tails, the search, and the feasibility check. The sketch
is its bare kernel, with its tails computed beforehand and not timed.
"""

from collections.abc import Iterable
from types import ModuleType

from benchmarks.harness import Options, Row, best_times, check_equal, in_fresh_process, timed
from mobicache.model.batch import ProblemBatch
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio, offloading_ratios
from mobicache.placement.registry import batch_form, place
from tests.problems import gamma_problem
from tests.reference import Paper

Size = tuple[int, int, int, int]  # users, files, the largest K, C
SMALL = (15, 100, 3, 8)


def run(options: Options) -> Iterable[Row]:
    for size, count in [(SMALL, 200), ((78, 500, 5, 10), 10), ((1000, 10_000, 5, 10), 1)][: 2 if options.quick else 3]:
        yield _single_calls(size, count, options.sketch)
    yield _against_the_paper()
    yield from _batch()


def _single_calls(size: Size, count: int, sketch: ModuleType | None) -> Row:
    problems = [gamma_problem(seed, *size) for seed in range(count)]
    case = "greedy, {:,} users, {:,} files, K ≤ {}, C = {}".format(*size)
    ratios = [offloading_ratio(problem, place(problem)) for problem in problems]
    peak = in_fresh_process(_place_one, size)[1]

    def ours() -> None:
        for problem in problems:
            place(problem)

    if not sketch:
        return Row(case, best_times(ours)[0] / count, peak_mb=peak)
    inputs = [(sketch.tails(one.rates * one.deadline, size[2]), one.popularity, one.segments) for one in problems]

    def theirs() -> None:
        for given in inputs:
            sketch.greedy(*given, size[3])

    check_equal(case, ratios, [sketch.ratio(*given, sketch.greedy(*given, size[3])) for given in inputs])
    our_time, their_time = best_times(ours, theirs, rounds=7 if count > 1 else 2)
    return Row(case, our_time / count, "the sketch's bare kernel", their_time / count, peak, "equal ratios")


def _place_one(size: Size) -> None:
    place(gamma_problem(0, *size))


def _against_the_paper() -> Row:
    problem = gamma_problem(0, *SMALL)
    literal_time, x = timed(Paper(problem).greedy)
    check_equal("greedy", offloading_ratio(problem, place(problem)), Paper(problem).ratio(x))
    ours = best_times(lambda: place(problem))[0]
    return Row("greedy, 15 users, one problem", ours, "Algorithm 3 as written", literal_time, note="equal ratios")


def _batch(count: int = 200) -> Iterable[Row]:
    problems: list[Problem] = [gamma_problem(seed, *SMALL) for seed in range(count)]
    batch = ProblemBatch(problems[0], [one.rates for one in problems], [one.segments for one in problems])
    place_all = batch_form("greedy")
    assert place_all

    def together() -> object:
        return offloading_ratios(batch, place_all(batch))

    def one_by_one() -> object:
        return [offloading_ratio(problem, place(problem)) for problem in problems]

    check_equal("a batch", together(), one_by_one(), tolerance=0)
    ours, single, placing = (seconds / count for seconds in best_times(together, one_by_one, lambda: place_all(batch)))
    yield Row(f"greedy and its ratio, 15 users, in a batch of {count}", ours, "single calls", single, note="equal bits")
    yield Row("of which greedy", placing)
