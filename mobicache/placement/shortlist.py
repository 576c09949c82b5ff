"""The part of a problem that the searching strategies work on: dense tails, and the files worth caching."""

from typing import NamedTuple

import numpy as np

from mobicache.base.errors import TooLargeError
from mobicache.model.arrays import Floats, Integers
from mobicache.model.feasibility import empty_placement
from mobicache.model.problem import Placement, Problem
from mobicache.model.tails import check_table_size, dense_tails, padded_demand, padded_width, table_depth

MAX_SEARCH_USERS = 2000


class Shortlist(NamedTuple):
    """A file's *rank* is its position in `files`."""

    files: Integers  # [rank] by falling weight
    weights: Floats  # [rank] p / K, the worth of one delivered segment
    sizes: Integers  # [rank] K
    room: Integers  # [user]
    demand: Floats  # [padded requester]
    tails: Floats  # [z, holder, padded requester]


def shortlisted_files(problem: Problem) -> Integers:
    """The Σ C files of highest p / K, which hold an optimum.

    Were a segment of another file cached, one of these would be cached nowhere, and its first segment is worth more.
    """
    return np.argsort(-problem.popularity / problem.segments, kind="stable")[: max(1, problem.room.sum())]


def shortlist(problem: Problem) -> Shortlist:
    files = shortlisted_files(problem)
    sizes = problem.segments[files]
    weights = problem.popularity[files] / sizes
    return Shortlist(files, weights, sizes, problem.room, padded_demand(problem), dense_tails(problem))


def as_placement(problem: Problem, short: Shortlist, held: Integers) -> Placement:
    """[user, file] from `held` [rank, user]."""
    placement = empty_placement(problem)
    placement[:, short.files] = held.T
    return placement


def check_search_size(name: str, problem: Problem) -> None:
    """Refuse a problem that is too large for a strategy that weighs every pair of users."""
    if problem.users > MAX_SEARCH_USERS:
        raise TooLargeError(f"{name} takes at most {MAX_SEARCH_USERS:,} users, got {problem.users:,}; use greedy")
    levels = int((problem.segments[shortlisted_files(problem)] + 2).sum())
    rows = (table_depth(problem) + 1) * problem.users + 2 * levels
    check_table_size(problem, rows * padded_width(problem), name, "use greedy, or fewer segments")
