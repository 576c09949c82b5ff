"""The part of a problem that the searching strategies work on: dense tails, and the files worth caching."""

from typing import NamedTuple

import numpy as np

from mobicache.base.errors import TooLargeError
from mobicache.base.kernels import inline_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.placements import empty_placement
from mobicache.model.problem import Placement, Problem
from mobicache.model.tails import check_table_size, dense_tails, padded_width, requester_weights, table_depth

MAX_SEARCH_USERS = 2000
_MANY_TASTES = 10**6  # users × files, from which a list that may leave nothing out is not worth its time


class Shortlist(NamedTuple):
    """A file's *rank* is its position in `files`."""

    files: Integers  # [rank] by falling weight
    weights: Floats  # [rank] p / K, the worth of one delivered segment
    sizes: Integers  # [rank] K
    room: Integers  # [user]
    audiences: Floats  # [audience, padded requester] who the requests for a file come from
    tails: Floats  # [z, holder, padded requester]


def shortlisted_files(problem: Problem) -> Integers:
    """Files that hold an optimum, by falling p / K: for each cache, the Σ C whose first segment gains most there.

    Did it hold a segment of another file, one of these would be cached nowhere, and its first segment is worth more.
    Without tastes they are the same for every cache.
    """
    order = np.argsort(-problem.popularity / problem.segments, kind="stable")
    slots, holders = int(problem.room.sum()), np.flatnonzero(problem.room)
    if not problem.has_tastes or not 0 < slots < problem.files:
        return order[: max(1, slots)]
    if problem.users * problem.files > _MANY_TASTES and len(holders) * slots >= problem.files:
        return order
    gains = _first_gains(problem, holders)[:, order]
    return order[np.unique(np.argsort(-gains, axis=1, kind="stable")[:, :slots])]


def _first_gains(problem: Problem, holders: Integers) -> Floats:
    """[holder, file] what one segment of a file that nobody caches adds to the ratio."""
    from scipy.sparse import coo_array  # only tastes pay for the import

    chances = coo_array(problem.rates[:, holders], copy=True)
    carries = np.broadcast_to(problem.per_contact, problem.rates.shape)[chances.row, holders[chances.col]] > 0
    with np.errstate(over="ignore"):
        chances.data = -np.expm1(-problem.deadline * chances.data) * carries
    worth = problem.demand[:, None] * problem.preferences / problem.segments
    return worth[holders] + chances.T @ worth


def requester_weights_for(problem: Problem, files: Integers) -> Floats:
    """[audience, padded requester] with tastes one for each of `files`, and without them one for all."""
    return requester_weights(problem)[files if problem.has_tastes else [0]]


@inline_kernel
def requester_weights_row(audiences: Floats, rank: int) -> int:
    """The row of `requester_weights_for` for the file at this place in its `files`."""
    return min(rank, len(audiences) - 1)


def build_shortlist(problem: Problem) -> Shortlist:
    files = shortlisted_files(problem)
    sizes = problem.segments[files]
    weights = problem.popularity[files] / sizes
    return Shortlist(files, weights, sizes, problem.room, requester_weights_for(problem, files), dense_tails(problem))


def as_placement(problem: Problem, short: Shortlist, held: Integers) -> Placement:
    """[user, file] from `held` [rank, user]."""
    placement = empty_placement(problem)
    placement[:, short.files] = held.T
    return placement


def shortlisted_sizes(problem: Problem) -> Integers:
    """K of the shortlisted files; with tastes, of as many of the longest as there can be, which takes no time."""
    if not problem.has_tastes:
        return problem.segments[shortlisted_files(problem)]
    return np.sort(problem.segments)[-max(1, int(np.count_nonzero(problem.room) * problem.room.sum())) :]


def check_search_size(name: str, problem: Problem) -> None:
    """Refuse a problem that is too large for a strategy that weighs every pair of users."""
    if problem.users > MAX_SEARCH_USERS:
        raise TooLargeError(f"{name} takes at most {MAX_SEARCH_USERS:,} users, got {problem.users:,}; use greedy")
    levels = int((shortlisted_sizes(problem) + 2 + problem.has_tastes).sum())
    rows = (table_depth(problem) + 1) * problem.users + 2 * levels
    check_table_size(problem, rows * padded_width(problem), name, "use greedy, or fewer segments")
