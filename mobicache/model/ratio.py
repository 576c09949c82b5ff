"""The offloading ratio: the expected share of requested data that arrives without the base station."""

import numpy as np

from mobicache.base.errors import InputError
from mobicache.base.kernels import inline_kernel, kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.convolution import add_holder, add_link, expected_segments, reset_collected
from mobicache.model.placements import as_integers, check_placement, is_feasible
from mobicache.model.problem import Placement, Problem
from mobicache.model.stack import (
    Stack,
    flatten_realizations,
    is_stackable,
    realization_slice,
    stack_of_batch,
    stack_of_one,
)
from mobicache.model.tails import (
    check_table_size,
    fill_dense_tails,
    is_sparse,
    largest,
    link_count,
    link_tails,
    pad,
    padded_width,
    round_up_to_simd_width,
    set_requester_weights,
    table_depth,
    tails_depth,
)


def offloading_ratio(problem: Problem, x: object) -> float:
    """Σ_i d_i Σ_f (p_if / K_f) E[min(Σ_j min(B_ij M_ij, x_jf), K_f)] for a placement x [user, file].

    >>> round(offloading_ratio(Problem([[0, 0.01], [0.01, 0]], [1.0], [1], 1, deadline=100), [[1], [0]]), 4)
    0.8161
    """
    placement = check_placement(problem, x)
    sparse = is_sparse(problem)
    _check_size(problem, link_count(problem) if sparse else problem.users * padded_width(problem))
    if sparse:
        tastes = problem.preferences if problem.has_tastes else None
        requests = (problem.popularity, problem.demand, tastes)
        return _sparse_ratio(*link_tails(problem), problem.segments, *requests, placement)
    return float(_ratios(stack_of_one(problem), placement)[0])


def offloading_ratios(batch: ProblemBatch, placements: object) -> Floats:
    """[realization] `offloading_ratio` of placements [realization, user, file], equal to it in every bit."""
    template = batch.template
    checked = as_integers(placements, (len(batch), template.users, template.files), "realization, user and file")
    if not is_stackable(batch) or batch.segments.max() > 1000:
        return np.array([offloading_ratio(problem, x) for problem, x in zip(batch, checked, strict=True)])
    ratios = _ratios(stack_of_batch(batch), flatten_realizations(checked))
    for realization in np.flatnonzero(np.isnan(ratios)).tolist():
        try:
            check_placement(batch[realization], checked[realization])
        except InputError as error:
            raise InputError(f"realization {realization} of the batch: {error}") from None
    return ratios


def _check_size(problem: Problem, links: int) -> None:
    numbers = (table_depth(problem) + 1) * links + int(problem.segments.max()) * problem.users
    check_table_size(problem, numbers, "the offloading ratio", "use fewer segments, or set negligible rates to 0")


def _ratios(stack: Stack, placements: Integers) -> Floats:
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
    """NaN marks a placement that is not feasible."""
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
                reset_collected(collected, size, audience)
                for index in range(_list_holders(placement, file, holders)):
                    add_holder(collected, 0, size, tails, holders[index], placement[holders[index], file])
                ratio += mean[file] / size * expected_segments(collected, 0, size)
        ratios[realization] = min(ratio, 1.0)


@kernel
def _sparse_ratio(
    starts: Integers,
    requesters: Integers,
    tails: Floats,
    segments: Integers,
    popularity: Floats,
    demand: Floats,
    tastes: Floats | None,
    placement: Placement,
) -> float:
    """Touches only the holders' neighbours. A level goes back to 0 as it is counted, ready for the next file."""
    collected = np.empty((largest(segments) + 1, len(demand)))
    reset_collected(collected, len(collected) - 1, demand)
    holders, copies = np.empty(len(placement) + 1, np.int64), np.empty(len(segments), np.int64)
    _count_copies(placement, copies)
    ratio = 0.0
    for file in range(len(segments)):
        size, total = segments[file], 0.0
        count = _list_holders(placement, file, holders) if copies[file] else 0
        for holder in holders[:count]:
            for link in range(starts[holder], starts[holder + 1]):
                add_link(collected, 0, size, requesters[link], tails, link, placement[holder, file])
        for holder in holders[:count]:
            for requester in requesters[starts[holder] : starts[holder + 1]]:
                for level in range(1, size + 1):
                    total += collected[level, requester] * (1.0 if tastes is None else tastes[requester, file])
                    collected[level, requester] = 0.0
        ratio += (popularity[file] if tastes is None else 1.0) / size * total
    return min(ratio, 1.0)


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
    count = 0
    for user in range(len(placement)):
        holders[count] = user
        count += placement[user, file] > 0  # no branch to mispredict
    return count
