"""The strategy `exhaustive`, which checks `dp` by scoring every placement with full caches."""

import math

import numpy as np
from numpy.random import Generator

from mobicache.base.errors import TooLargeError
from mobicache.model.arrays import Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratios
from mobicache.placement.registry import Solution, strategy
from mobicache.placement.shortlist import check_search_size

MAX_STEPS = 10**9
_MAX_LISTED = 2 * 10**7  # caches × files, for one user
_CHUNK_CELLS = 2**18


def _check_size(problem: Problem) -> None:
    """Raise TooLargeError if there are too many placements to score them all."""
    check_search_size("exhaustive", problem)
    longest = int(problem.segments.max())
    allowed = max(1, MAX_STEPS // (problem.users * (problem.files + problem.users * longest) + longest**2))
    placements = 1
    for room in problem.room:
        limit = max(1, min(allowed // placements, _MAX_LISTED // problem.files))
        caches = _count_caches(problem.segments, room, limit)
        if caches > limit:
            raise TooLargeError(
                f"exhaustive cannot try all placements of {problem.files:,} files in {problem.users:,} caches of up to "
                f"{problem.room.max():,} segments; use dp or exact for the optimum, or refined or greedy"
            )
        placements *= caches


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
    caches = [_list_caches(problem.segments, room) for room in problem.room]
    total = math.prod(map(len, caches))
    chunk = min(total, max(1, _CHUNK_CELLS // (problem.users * (problem.users + problem.files))))
    copies = ProblemBatch(problem, np.tile(problem.dense_rates(), (chunk, 1, 1)), np.tile(problem.segments, (chunk, 1)))
    placements = np.empty((chunk, problem.users, problem.files), np.int64)
    best, best_ratio = placements[0], -1.0
    for first in range(0, total, chunk):
        numbers = np.arange(first, first + chunk)  # the last chunk wraps round
        for user, options in enumerate(caches):
            numbers, choices = np.divmod(numbers, len(options))
            placements[:, user] = options[choices]
        ratios = offloading_ratios(copies, placements)
        if ratios.max() > best_ratio:
            best, best_ratio = placements[ratios.argmax()].copy(), ratios.max()
    return Solution(best, proven_optimal=True, gap=0.0)
