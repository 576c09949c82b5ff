"""The part of a problem that the searching strategies work on: dense tails, and the files worth caching."""

from typing import NamedTuple

import numpy as np

from mobicache.base.errors import TooLargeError
from mobicache.base.kernels import inline_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.placements import empty_placement
from mobicache.model.problem import Placement, Problem
from mobicache.model.tables import deadline_classes, dense_tables
from mobicache.model.tails import LinkDelivery, check_table_size, padded_width, table_depth
from mobicache.model.terms import Terms, objective_terms

MAX_SEARCH_USERS = 2000
_MANY_CELLS = 10**6  # users × files, from which a list that may leave nothing out is not worth its time


class Shortlist(NamedTuple):
    """The shortlisted files with their `model.tables.Tables`. A file's *rank* is its position in `files`."""

    files: Integers  # [rank] by falling weight
    weights: Floats  # [rank] the most that one delivered segment adds to the score; p / K for the ratio
    sizes: Integers  # [rank] K
    room: Integers  # [user]
    audiences: Floats  # [audience, lane] who the requests for a file come from
    steps: Floats  # [row, segments lacking]
    step_rows: Integers  # [rank]
    classes: Integers  # [rank]
    tails: Floats  # [class, z, holder, lane]
    is_submodular: bool


def shortlisted_files(problem: Problem, terms: Terms | None = None) -> Integers:
    """Return files among which an optimal placement lies, by falling weight in `terms` or in the problem's objective.

    For a submodular objective, each cache lists the Σ C files whose first segment gains most there. If the cache held
    a segment of another file, one of the listed files would be cached nowhere, and its first segment would gain more.
    """
    terms = objective_terms(problem) if terms is None else terms
    order, slots = np.argsort(-terms.weights, kind="stable"), int(problem.room.sum())
    are_alike = terms.is_linear and not (problem.has_tastes or problem.has_file_deadlines)
    if (are_alike and terms.is_monotone) or not 0 < slots < problem.files:
        return order[: max(1, slots)]
    if not terms.is_submodular:
        return order if problem.has_tastes else _best_of_each_kind(problem, order, slots)
    holders = np.flatnonzero(problem.room)
    if problem.users * problem.files > _MANY_CELLS and len(holders) * slots >= problem.files:
        return order if problem.has_tastes else _best_of_each_kind(problem, order, slots)
    gains = _first_gains(problem, terms, holders)[:, order]
    return order[np.unique(np.argsort(-gains, axis=1, kind="stable")[:, :slots])]


def _best_of_each_kind(problem: Problem, order: Integers, slots: int) -> Integers:
    """Return the first `slots` files in `order` of each size and deadline.

    Without tastes, all segments of a later file can move to an uncached earlier file of its kind at no loss.
    """
    kinds = deadline_classes(problem, order)[1] * (problem.segments.max() + 1) + problem.segments[order]
    by_kind = np.argsort(kinds, kind="stable")
    places = np.arange(len(order)) - np.searchsorted(kinds[by_kind], kinds[by_kind])
    return order[np.sort(by_kind[places < slots])]


def _first_gains(problem: Problem, terms: Terms, holders: Integers) -> Floats:
    """Return [holder, file] what one segment of a file that nobody caches adds to the score."""
    from scipy.sparse import csr_array  # only problems whose files cannot be ranked by weight pay for the import

    links, gains = LinkDelivery(problem), np.empty((len(holders), problem.files))
    deadlines, classes = deadline_classes(problem, np.arange(problem.files))
    for index, deadline in enumerate(deadlines.tolist()):
        files = np.flatnonzero(classes == index)
        chances = terms.shares @ [links.tails(deadline * instant, 1)[0] for instant in terms.instants.tolist()]
        reach = csr_array((chances * problem.demand[links.requesters], links.requesters, links.starts))[holders]
        if problem.has_tastes:
            gains[:, files] = reach @ problem.preferences[:, files]
        else:
            gains[:, files] = np.outer(reach.sum(axis=1), problem.popularity[files])
    gains *= terms.worth * terms.steps[terms.step_rows, problem.segments]
    return gains


@inline_kernel
def requester_weights_row(audiences: Floats, rank: int) -> int:
    """Return the row of `audiences` for the file at `rank`. Without tastes, all files share the only row."""
    return min(rank, len(audiences) - 1)


def build_shortlist(problem: Problem, coarse: bool = False) -> Shortlist:
    """Return the shortlisted files and their tables for the objective. `coarse` is as in `objective_terms`."""
    terms = objective_terms(problem, coarse)
    weights, sizes, steps, rows, audiences, classes, tails, files = dense_tables(
        problem, shortlisted_files(problem, terms), terms
    )
    return Shortlist(files, weights, sizes, problem.room, audiences, steps, rows, classes, tails, terms.is_submodular)


def as_placement(problem: Problem, short: Shortlist, held: Integers) -> Placement:
    """Return the placement [user, file] in which the shortlisted files are cached as in `held` [rank, user]."""
    placement = empty_placement(problem)
    placement[:, short.files] = held.T
    return placement


def shortlisted_sizes(problem: Problem, terms: Terms | None = None) -> Integers:
    """Return the sizes (K) of the shortlisted files. With tastes, return a quick overestimate: the longest files'."""
    if not problem.has_tastes:
        return problem.segments[shortlisted_files(problem, terms)]
    if not objective_terms(problem, coarse=True).is_submodular:
        return problem.segments
    return np.sort(problem.segments)[-max(1, int(np.count_nonzero(problem.room) * problem.room.sum())) :]


def check_search_size(name: str, problem: Problem, coarse: bool = False) -> None:
    """Raise TooLargeError if the problem is too large for the strategy `name`, which weighs every pair of users."""
    if problem.users > MAX_SEARCH_USERS:
        raise TooLargeError(f"{name} takes at most {MAX_SEARCH_USERS:,} users, got {problem.users:,}; use greedy")
    terms = objective_terms(problem, coarse)
    sizes = shortlisted_sizes(problem, terms)
    levels = int((sizes + 2 + problem.has_tastes).sum())
    classes = len(np.unique(problem.deadlines[shortlisted_files(problem, terms)])) if problem.has_file_deadlines else 1
    rows = (classes * table_depth(problem) + 1) * problem.users + 2 * levels
    knapsack = 0 if terms.is_submodular else len(sizes) * int(problem.room.max() + 1)
    numbers = rows * len(terms.instants) * padded_width(problem) + knapsack
    check_table_size(problem, numbers, name, "use greedy, or fewer segments")
