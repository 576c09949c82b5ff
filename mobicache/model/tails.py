"""How much a holder can hand a requester before the deadline: tails[z] = P[B M > z], with M ~ Poisson(λT).

These tables are all that the ratio and the strategies need to know about contacts. They come in two layouts: dense,
[z, holder, requester], and as `Links`, which list only the pairs that meet.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mobicache.base.errors import TooLargeError
from mobicache.base.kernels import inline_kernel, kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.problem import Problem
from mobicache.model.simd import LANES

MAX_TABLE_BYTES = 8 * 10**9
DENSE_USERS = 512  # up to here the dense layout wins however few pairs meet
_BLOCK = 512  # links worked on at a time, to stay in the first-level cache
_ALWAYS = 1e30  # stands in for an infinite mean


class Links(NamedTuple):
    """Holder j reaches requesters[starts[j] : starts[j + 1]], itself included. `tails` is [z, link]."""

    starts: Integers
    requesters: Integers
    tails: Floats


def is_sparse(problem: Problem) -> bool:
    """Whether to work on `Links`. The rates' values decide, not their container, so both kinds give equal results."""
    return problem.users > DENSE_USERS and 10 * link_count(problem) < problem.users**2


def link_count(problem: Problem) -> int:
    rates = problem.rates
    return problem.users + int(np.count_nonzero(rates) if isinstance(rates, np.ndarray) else rates.nnz)


def table_depth(problem: Problem) -> int:
    """The most segments of one file that any user can hold, and at least 1."""
    return max(1, int(min(problem.segments.max(), problem.capacity.max())))


def check_table_size(problem: Problem, numbers: int, task: str, advice: str) -> None:
    if 8 * numbers > MAX_TABLE_BYTES:
        raise TooLargeError(
            f"{task} would need {8 * numbers / 1e9:,.0f} GB for {problem.users:,} users and {problem.files:,} files of "
            f"up to {problem.segments.max():,} segments, and the limit is {MAX_TABLE_BYTES / 1e9:.0f} GB; {advice}"
        )


def contact_sizes(problem: Problem) -> Integers:
    """B as a matrix for the kernels: [user, user], or [1, 1] where all pairs share it."""
    sizes = problem.per_contact
    return sizes if isinstance(sizes, np.ndarray) else _shared_size(sizes)


@lru_cache(64)
def _shared_size(per_contact: int) -> Integers:
    return np.full((1, 1), per_contact, np.int64)


def padded_width(problem: Problem) -> int:
    return round_up_to_simd_width(problem.users)


def padded_demand(problem: Problem) -> Floats:
    demand = np.zeros(padded_width(problem))
    demand[: problem.users] = problem.demand
    return demand


def requester_weights(problem: Problem) -> Floats:
    """[file, padded user] who a request for each file comes from, d_i p_if / p_f; zeros if nobody requests it.

    It takes the place of `demand` in a file's levels. Without tastes it is `demand`, as the one row [1, padded user].
    """
    if not problem.has_tastes:
        return padded_demand(problem)[None]
    shares = np.zeros((problem.files, padded_width(problem)))
    requests, popularity = (problem.preferences * problem.demand[:, None]).T, problem.popularity[:, None]
    np.divide(requests, popularity, out=shares[:, : problem.users], where=popularity > 0)
    return shares


@inline_kernel
def set_requester_weights(audience: Floats, demand: Floats, tastes: Floats, popularity: Floats, file: int) -> None:
    """One row of `requester_weights`, for kernels. The padding is left as it is."""
    mean = popularity[file] if popularity[file] > 0 else 1.0
    for user in range(len(demand)):
        audience[user] = demand[user] * tastes[user, file] / mean


@inline_kernel
def pad(values: Floats, padded: Floats) -> None:
    for index in range(len(padded)):
        padded[index] = values[index] if index < len(values) else 0.0


@inline_kernel
def round_up_to_simd_width(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


def dense_tails(problem: Problem) -> Floats:
    """[z, holder, padded requester]."""
    tails = np.empty((table_depth(problem), problem.users, padded_width(problem)))
    fill_dense_tails(problem.dense_rates(), problem.deadline, contact_sizes(problem), tails)
    return tails


def link_tails(problem: Problem) -> Links:
    from scipy.sparse import csc_array, eye_array  # only large problems pay for the import

    own_cache = eye_array(problem.users, format="csc") * np.inf
    rates = csc_array(csc_array(problem.rates) + own_cache)
    rates.sort_indices()
    starts, requesters = rates.indptr.astype(np.int64), rates.indices.astype(np.int64)
    holders = np.repeat(np.arange(problem.users), np.diff(starts))
    sizes = np.broadcast_to(problem.per_contact, rates.shape)[requesters, holders]
    sizes[requesters == holders] = 1
    tails = np.empty((table_depth(problem), len(requesters)))
    fill_link_tails(rates.data, problem.deadline, sizes, tails)
    return Links(starts, requesters, tails)


@inline_kernel
def largest(values: Integers) -> int:
    """The maximum, or −1 if there is no higher one. Unlike `ndarray.max`, it vectorises and compiles at once."""
    best = -1
    for index in range(len(values)):
        best = max(best, values[index])
    return best


@inline_kernel
def tails_depth(segments: Integers, capacity: Integers) -> int:
    """`table_depth`, for kernels."""
    return max(1, min(largest(segments), largest(capacity)))


@kernel
def fill_dense_tails(rates: Floats, deadline: float, per_contact: Integers, tails: Floats) -> None:
    """The tails are computed end to end at the front of the table, for half of the pairs if the rates are symmetric."""
    depth, users, width = tails.shape
    means, count, is_symmetric = np.empty(users * width), 0, _is_symmetric(rates)
    for holder in range(users):
        for requester in range(holder if is_symmetric else users):
            means[count] = min(rates[requester, holder] * deadline, _ALWAYS)
            count += 1
    for link in range(count, round_up_to_simd_width(count)):
        means[link] = 0.0
    links = tails.reshape(depth, users * width)
    _poisson_tails(means[: round_up_to_simd_width(count)], links)
    for z in range(depth):
        _spread(links[z], count, tails[z], is_symmetric)
    if per_contact.size > 1 or per_contact[0, 0] != 1:
        for holder in range(users):
            for requester in range(users):
                if requester != holder:
                    size = per_contact[requester, holder] if per_contact.size > 1 else per_contact[0, 0]
                    _contacts_to_segments(links, holder * width + requester, size)


@inline_kernel
def _is_symmetric(rates: Floats) -> bool:
    for row in range(len(rates)):
        for column in range(row):
            if rates[row, column] != rates[column, row]:
                return False
    return True


@inline_kernel
def _spread(computed: Floats, count: int, tails: Floats, is_symmetric: bool) -> None:
    """Move values to their places in `tails` [holder, padded requester]. The two overlap, so the last moves first."""
    users, width = tails.shape
    for holder in range(users - 1, -1, -1):
        length = holder if is_symmetric else users
        for back in range(1, length + 1):
            tails[holder, np.uint64(length - back)] = computed[np.uint64(count - back)]
        count -= length
    for holder in range(users):
        for requester in range(holder if is_symmetric else 0):
            tails[requester, holder] = tails[holder, requester]
        tails[holder, holder] = 1.0
        for requester in range(users, width):
            tails[holder, requester] = 0.0


@kernel
def fill_link_tails(rates: Floats, deadline: float, per_contact: Integers, tails: Floats) -> None:
    means = np.empty(len(rates))
    for link in range(len(rates)):
        means[link] = min(rates[link] * deadline, _ALWAYS)
    _poisson_tails(means, tails)
    for link in range(len(rates)):
        if per_contact[link] != 1:
            _contacts_to_segments(tails, link, per_contact[link])


@inline_kernel
def _contacts_to_segments(tails: Floats, link: int, per_contact: int) -> None:
    """P[B M > z] = P[M > ⌊z / B⌋]."""
    for z in range(len(tails) - 1, -1, -1):
        tails[z, link] = tails[z // per_contact, link] if per_contact else 0.0


@kernel
def _poisson_tails(means: Floats, tails: Floats) -> None:
    """tails[z, link] = P[M > z], summed from the far end so that a tail of 1e-60 keeps its digits."""
    depth = len(tails)
    mass, far = np.empty((depth + 1, _BLOCK)), np.empty(_BLOCK)
    for first in range(0, len(means), _BLOCK):
        block = means[first : first + _BLOCK]
        _poisson_mass(block, mass)
        _far_tail(block, mass, far)
        for z in range(depth - 1, -1, -1):
            row = tails[z, first : first + _BLOCK]
            for link in range(len(block)):
                row[link] = min(far[link], 1.0)
                far[link] += mass[z, link]


@inline_kernel
def _poisson_mass(means: Floats, mass: Floats) -> None:
    """mass[m, link] = P[M = m]."""
    for link in range(len(means)):
        mass[0, link] = math.exp(-means[link]) if means[link] < 700 else 0.0
    for m in range(1, len(mass)):
        for link in range(len(means)):
            mass[m, link] = mass[m - 1, link] * means[link] * (1 / m)
    if 3 * len(mass) > 700:  # e^−mean has underflowed, yet the table reaches the bulk of the distribution
        for link in range(len(means)):
            if 700 <= means[link] < 3 * len(mass):
                for m in range(len(mass)):
                    mass[m, link] = math.exp(m * math.log(means[link]) - means[link] - math.lgamma(m + 1.0))


@inline_kernel
def _far_tail(means: Floats, mass: Floats, far: Floats) -> None:
    """far[link] = P[M ≥ last], where `mass` ends at `last`: by its series if it is small, else by its complement."""
    last = len(mass) - 1
    end, term = last, 1.0
    while term > 1e-17:
        end += 1
        term *= last / end
    for link in range(len(means)):
        far[link] = 1.0
    for m in range(end, last, -1):
        for link in range(len(means)):
            far[link] = 1 + far[link] * min(means[link], last) * (1 / m)
    for link in range(len(means)):
        far[link] = far[link] * mass[last, link] if means[link] < last else 1.0
    for m in range(last):
        for link in range(len(means)):
            far[link] -= 0.0 if means[link] < last else mass[m, link]
