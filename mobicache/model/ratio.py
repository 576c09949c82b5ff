"""The value of a placement in the model: its offloading ratio, and its value under any objective."""

from typing import Any

import numpy as np

from mobicache.base.errors import InputError
from mobicache.base.kernels import inline_kernel, kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.convolution import add_holder, add_link, expected_segments, expected_utility, reset_collected
from mobicache.model.placements import as_integers, check_any_placement, is_feasible, to_dense, to_sparse
from mobicache.model.prefetch import prefetch
from mobicache.model.problem import AnyPlacement, Placement, Problem, check_no_budget
from mobicache.model.stack import (
    Stack,
    flatten_realizations,
    is_stackable,
    realization_slice,
    stack_of_batch,
    stack_of_one,
)
from mobicache.model.tables import Tables, deadline_classes, dense_tables
from mobicache.model.tails import (
    LinkDelivery,
    check_table_size,
    fill_dense_tails,
    is_sparse,
    largest,
    link_count,
    pad,
    padded_width,
    round_up_to_simd_width,
    set_requester_weights,
    table_depth,
    tails_depth,
)
from mobicache.model.terms import Terms, objective_terms


def offloading_ratio(problem: Problem, x: object) -> float:
    """Return the expected share of a requested file that comes from caches, for a placement x [user, file].

    That is Σ_i d_i Σ_f (p_if / K_f) E[min(Σ_j min(B_ij M_ij, x_jf), K_f)], whatever the problem's objective is.
    The placement may be dense or `scipy.sparse`.

    >>> round(offloading_ratio(Problem([[0, 0.01], [0.01, 0]], [1.0], [1], 1, deadline=100), [[1], [0]]), 4)
    0.8161
    """
    placement = check_any_placement(problem, x)
    check_no_budget(problem)
    if is_sparse(problem) or not problem.has_basic_delivery:
        return min(_score(problem, objective_terms(problem.with_objective("offloading_ratio")), placement), 1.0)
    _check_size(problem, problem.users * padded_width(problem))
    return float(_ratios(stack_of_one(problem), to_dense(placement))[0])


def objective_value(problem: Problem, x: object) -> float:
    """Return the value of `problem.objective` for a placement x [user, file], as a mean over requests.

    Lower is better for "cost" and "mean_delay", and higher is better for every other objective.

    >>> problem = Problem([[0, 0.01], [0.01, 0]], [1.0], [1], 1, deadline=100, objective="mean_delay")
    >>> round(objective_value(problem, [[1], [0]]), 1)
    31.6
    """
    placement = check_any_placement(problem, x)
    check_no_budget(problem)
    if problem.objective == "offloading_ratio":
        return offloading_ratio(problem, placement)
    terms = objective_terms(problem)
    value = terms.baseline + terms.sign * _score(problem, terms, placement)
    if not isinstance(problem.objective, str):
        return value
    return max(value, 0.0) if terms.sign < 0 else min(value, 1.0)  # rounding must not leave the objective's range


def objective_score(problem: Problem, x: object) -> float:
    """Return how much better than empty caches a placement is under the objective, ignoring upload budgets.

    Higher is better for every objective, so this is what strategies compare.
    """
    placement = check_any_placement(problem, x)
    if problem.objective == "offloading_ratio":
        return offloading_ratio(problem.without_budgets(), placement)
    return _score(problem, objective_terms(problem), placement)


def offloading_ratios(batch: ProblemBatch, placements: object) -> Floats:
    """Return the offloading ratio of each of the placements [realization, user, file], exactly as single calls do."""
    template = batch.template
    check_no_budget(template)
    checked = as_integers(placements, (len(batch), template.users, template.files), "realization, user and file")
    if not is_stackable(batch) or batch.segments.max() > 1000:
        return np.array([offloading_ratio(problem, x) for problem, x in zip(batch, checked, strict=True)])
    ratios = _ratios(stack_of_batch(batch), flatten_realizations(checked))
    for realization in np.flatnonzero(np.isnan(ratios)).tolist():
        try:
            check_any_placement(batch[realization], checked[realization])
        except InputError as error:
            raise InputError(f"realization {realization} of the batch: {error}") from None
    return ratios


def _score(problem: Problem, terms: Terms, placement: AnyPlacement) -> float:
    """Return the score of `model.terms`. One deadline and one instant are taken at a time, to keep the tables small."""
    links = LinkDelivery(problem) if is_sparse(problem) else None
    _check_size(problem, link_count(problem) if links else problem.users * padded_width(problem))
    cached, score = np.flatnonzero(placement.sum(axis=0)), 0.0
    if links:
        by_file = to_sparse(placement).tocsc()
        holdings = (by_file.indptr.astype(np.int64), by_file.indices.astype(np.int64), by_file.data)
    else:
        dense = to_dense(placement)
    tastes = problem.preferences if problem.has_tastes else None
    whole_worth = terms.worth / (1 / problem.segments)  # exactly 1 for the offloading ratio
    weights = whole_worth if problem.has_tastes else whole_worth * problem.popularity
    requests = (weights, None if terms.is_linear else terms.steps, terms.step_rows, problem.demand)
    deadlines, classes = deadline_classes(problem, cached)
    for index, deadline in enumerate(deadlines.tolist()):
        files = cached[classes == index]
        for instant, share in zip(terms.instants.tolist(), terms.shares.tolist(), strict=True):
            if links:
                network = (links.starts, links.requesters, links.tails(deadline * instant))
                arguments: tuple[Any, ...] = (*network, files, problem.segments, *requests, tastes, *holdings)
                score += share * _sparse_score(*arguments)
            else:
                at_instant = terms._replace(instants=np.array([instant]), shares=np.array([share]))
                score += dense_score(dense_tables(problem, files, at_instant), dense)
    return score


def _check_size(problem: Problem, links: int) -> None:
    """Raise TooLargeError if a delivery table for `links` pairs would not fit in the memory limit."""
    numbers = (table_depth(problem) + 1) * links + int(problem.segments.max()) * problem.users
    check_table_size(problem, numbers, "the offloading ratio", "use fewer segments, or set negligible rates to 0")


def _ratios(stack: Stack, placements: Integers) -> Floats:
    """Return the offloading ratio of each problem of a stack, for placements [realization × user, file]."""
    ratios = np.empty(len(placements) // stack[0].shape[1])
    _dense_ratios(*stack, placements, ratios)
    return ratios


@kernel
def _dense_ratios(
    rates: Floats,
    deadline: float,
    per_contact: Integers,
    segments: Integers,
    popularity: Floats,
    capacity: Integers,
    demand: Floats,
    tastes: Floats,
    placements: Integers,
    ratios: Floats,
) -> None:
    """Set `ratios` to the offloading ratio of each problem of a `Stack`, or to NaN if its placement is not feasible."""
    users, files = rates.shape[1], placements.shape[1]
    audience, holders, copies = (
        np.empty(round_up_to_simd_width(users)),
        np.empty(users + 1, np.int64),
        np.empty(files, np.int64),
    )
    for realization in range(len(ratios)):
        sizes, placement = (
            realization_slice(segments, realization, files),
            realization_slice(placements, realization, users),
        )
        caches = realization_slice(capacity, realization, users)
        ratios[realization] = np.nan
        if not is_feasible(placement, sizes, caches):
            continue
        tails = np.empty((tails_depth(sizes, caches), users, len(audience)))
        fill_dense_tails(realization_slice(rates, realization, users), deadline, per_contact, tails)
        collected = np.empty((largest(sizes) + 1, len(audience)))
        mean, requests, ratio = (
            realization_slice(popularity, realization, files),
            realization_slice(demand, realization, users),
            0.0,
        )
        pad(requests, audience)
        _count_copies(placement, copies)
        for file in range(files):
            if copies[file]:
                if tastes.size:
                    set_requester_weights(audience, requests, realization_slice(tastes, realization, users), mean, file)
                size = sizes[file]
                _collect(collected, size, audience, tails, placement, file, holders)
                ratio += mean[file] / size * expected_segments(collected, 0, size)
        ratios[realization] = min(ratio, 1.0)


@kernel
def dense_score(tables: Tables, placement: Placement) -> float:
    """Return the score of a feasible placement, counting only the files of `tables`."""
    collected = np.empty((max(largest(tables.sizes), 0) + 1, tables.audiences.shape[1]))
    holders, copies = np.empty(len(placement) + 1, np.int64), np.empty(placement.shape[1], np.int64)
    _count_copies(placement, copies)
    score = 0.0
    for rank in range(len(tables.files)):
        file, size = tables.files[rank], tables.sizes[rank]
        if copies[file]:
            audience = tables.audiences[min(rank, len(tables.audiences) - 1)]
            _collect(collected, size, audience, tables.tails[tables.classes[rank]], placement, file, holders)
            score += tables.weights[rank] * expected_utility(collected, 0, size, tables.steps[tables.step_rows[rank]])
    return score


@inline_kernel
def _collect(
    collected: Floats, size: int, audience: Floats, tails: Floats, placement: Placement, file: int, holders: Integers
) -> None:
    """Set `collected` to the collected levels of one file under the placement. `holders` is scratch space."""
    reset_collected(collected, size, audience)
    for index in range(_list_holders(placement, file, holders)):
        add_holder(collected, 0, size, tails, holders[index], placement[holders[index], file])


@kernel
def _sparse_score(
    starts: Integers,
    requesters: Integers,
    tails: Floats,
    files: Integers,
    segments: Integers,
    weights: Floats,
    steps: Floats | None,
    step_rows: Integers,
    demand: Floats,
    tastes: Floats | None,
    file_starts: Integers,
    holders: Integers,
    held: Integers,
) -> float:
    """Return the score of `files` at one instant, touching only the holders' neighbours.

    `weights` is K times that of `model.terms`, and leaves out the popularity if there are `tastes`. `steps` is None
    for a linear utility. A level is cleared as it is counted, for the next file. The last three arguments are the
    placement in compressed columns.
    """
    collected = np.empty((largest(segments) + 1, len(demand)))
    reset_collected(collected, len(collected) - 1, demand)
    score = 0.0
    for file in files:
        size, total = segments[file], 0.0
        for entry in range(file_starts[file], file_starts[file + 1]):
            ahead = holders[min(entry + 2, len(holders) - 1)]
            for link in range(starts[ahead], starts[ahead + 1] + 7, 8):  # a cache line holds 8 of either
                prefetch(requesters, link)
                prefetch(tails, link)
            for link in range(starts[holders[entry]], starts[holders[entry] + 1]):
                add_link(collected, 0, size, requesters[link], tails, link, held[entry])
        for holder in holders[file_starts[file] : file_starts[file + 1]]:
            for requester in requesters[starts[holder] : starts[holder + 1]]:
                for level in range(1, size + 1):
                    step = 1.0 if steps is None else steps[step_rows[file], size - level + 1]
                    total += collected[level, requester] * step * (1.0 if tastes is None else tastes[requester, file])
                    collected[level, requester] = 0.0
        score += weights[file] / size * total
    return score


@inline_kernel
def _count_copies(placement: Placement, copies: Integers) -> None:
    """Set `copies` [file] to the segments cached over all users."""
    users, files = placement.shape
    for file in range(files):
        copies[file] = 0
    for user in range(users):
        for file in range(files):
            copies[file] += placement[user, file]


@inline_kernel
def _list_holders(placement: Placement, file: int, holders: Integers) -> int:
    """Write the users who cache some of `file` to the front of `holders`, and return their number."""
    count = 0
    for user in range(len(placement)):
        holders[count] = user
        count += placement[user, file] > 0  # no branch to mispredict
    return count
