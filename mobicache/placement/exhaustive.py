"""The strategy `exhaustive`, which checks `dp` by scoring every placement that could be optimal."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from mobicache.base.errors import TooLargeError
from mobicache.base.kernels import kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.problem import Problem
from mobicache.model.ratio import dense_score, offloading_ratios
from mobicache.model.tables import Tables, dense_tables
from mobicache.model.terms import objective_terms
from mobicache.placement.registry import Solution, strategy
from mobicache.placement.shortlist import check_search_size

MAX_STEPS = 10**9
_MAX_LISTED = 2 * 10**7  # caches × files, for one user
_CHUNK_CELLS = 2**18


def _check_size(problem: Problem) -> None:
    """Raise TooLargeError if there are too many placements to score them all."""
    check_search_size("exhaustive", problem)
    longest = int(problem.segments.max())
    lanes, sizes = problem.users * len(objective_terms(problem).instants), _sizes_with_free_space(problem)
    allowed = max(1, MAX_STEPS // (problem.users * (problem.files + lanes * longest) + longest**2))
    placements = 1
    for room in problem.room:
        limit = max(1, min(allowed // placements, _MAX_LISTED // problem.files))
        caches = _count_caches(sizes, room, limit)
        if caches > limit:
            raise TooLargeError(
                f"exhaustive cannot try all placements of {problem.files:,} files in {problem.users:,} caches of up to "
                f"{problem.room.max():,} segments; use dp or exact for the optimum, or refined or greedy"
            )
        placements *= caches


def _sizes_with_free_space(problem: Problem) -> Integers:
    """Return the sizes of the files, followed by that of an extra file that stands for free space, if one is needed.

    Only full caches need to be tried, unless a cached segment can make the objective worse.
    """
    if objective_terms(problem, coarse=True).is_monotone:
        return problem.segments
    return np.append(problem.segments, problem.room.max())


def _count_caches(segments: Integers, room: int, limit: int) -> int:
    """Return the number of ways to fill one cache, or any number above `limit` once it is clear that there are more."""
    room = min(room, segments.sum() - room)  # choosing what to leave out has as many ways, and they rise with room
    ways = np.ones(1, np.int64)
    for size in segments if room else ():
        ways = np.convolve(ways, np.ones(min(size, room) + 1, np.int64))[: room + 1]
        if ways.max() > limit:
            break
    return int(ways.max())


def _list_caches(segments: Integers, room: int) -> Integers:
    """Return [cache, file] every way to fill a cache with exactly `room` segments."""
    free, steps = np.array([room]), []
    for size, later in zip(segments, segments.sum() - segments.cumsum(), strict=True):
        fewest = np.maximum(free - later, 0)
        choices = np.minimum(free, size) - fewest + 1
        parents = np.repeat(np.arange(len(free)), choices)
        held = np.arange(len(parents)) + (fewest + choices - choices.cumsum())[parents]
        free = free[parents] - held
        steps.append((parents, held))
    caches, rows = np.empty((len(free), len(segments)), np.int64), np.arange(len(free))
    for file, (parents, held) in reversed(list(enumerate(steps))):
        caches[:, file], rows = held[rows], parents[rows]
    return caches


@strategy("exhaustive", size_check=_check_size, draws=False)
def try_everything(problem: Problem, rng: Generator) -> Solution:
    """Find an optimum by scoring every placement. It serves to check other strategies on tiny problems."""
    sizes = _sizes_with_free_space(problem)
    caches = [_list_caches(sizes, room)[:, : problem.files] for room in problem.room]
    total = math.prod(map(len, caches))
    chunk = min(total, max(1, _CHUNK_CELLS // (problem.users * (problem.users + problem.files))))
    score_all = _chunk_scorer(problem, chunk)
    placements = np.empty((chunk, problem.users, problem.files), np.int64)
    best, best_score = placements[0], -np.inf
    for first in range(0, total, chunk):
        numbers = np.arange(first, first + chunk)  # the last chunk wraps round
        for user, options in enumerate(caches):
            numbers, choices = np.divmod(numbers, len(options))
            placements[:, user] = options[choices]
        scores = score_all(placements)
        if scores.max() > best_score:
            best, best_score = placements[scores.argmax()].copy(), scores.max()
    return Solution(best, proven_optimal=True, gap=0.0)


def _chunk_scorer(problem: Problem, chunk: int) -> Callable[[Integers], Floats]:
    """Return a function that gives the scores of `chunk` placements [placement, user, file] at once."""
    if not problem.is_basic:  # the batch kernel of the ratio knows only the basic model
        return partial(_scores, dense_tables(problem))
    copies = ProblemBatch(problem, np.tile(problem.dense_rates(), (chunk, 1, 1)), np.tile(problem.segments, (chunk, 1)))
    return partial(offloading_ratios, copies)


@kernel
def _scores(tables: Tables, placements: Integers) -> Floats:
    """Return the score of each of the placements [placement, user, file]."""
    scores = np.empty(len(placements))
    for index in range(len(placements)):
        scores[index] = dense_score(tables, placements[index])
    return scores
