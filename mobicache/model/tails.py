"""The delivery table: tails[z] is the chance that a holder can give a requester more than z segments in time.

This table is all that the objectives and the strategies need to know about contacts. With M ~ Poisson(willingness × λT)
contacts, it is P[B M > z] for `per_contact`, and the tail of a sum of M geometric amounts for `contact_duration`. A
measured table is copied. There are two layouts: dense, [z, holder, requester], and `Links`, which lists only the pairs
that meet.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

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
_ALL = slice(None)


class Links(NamedTuple):
    """A sparse delivery table. Holder j reaches `requesters[starts[j] : starts[j + 1]]`, which include j itself.

    `tails` is [z, link], or [class, z, link] when it comes from `link_tables`.
    """

    starts: Integers
    requesters: Integers
    tails: Floats


def is_sparse(problem: Problem) -> bool:
    """Return whether the kernels should use the sparse layout, which is so for many users of whom few pairs meet.

    The choice depends on the values of the rates and not on their type, so both types give equal results.
    """
    return problem.users > DENSE_USERS and 10 * link_count(problem) < problem.users**2


def link_count(problem: Problem) -> int:
    """Return the number of ordered pairs that meet, plus one for each user's own cache."""
    if problem.delivery is not None:
        return problem.users + len(problem.delivery.holders)
    rates = problem.rates
    return problem.users + int(np.count_nonzero(rates) if isinstance(rates, np.ndarray) else rates.nnz)


def table_depth(problem: Problem) -> int:
    """Return the most segments of one file that any user can cache, and at least 1."""
    return max(1, int(min(problem.segments.max(), problem.capacity.max())))


def check_table_size(problem: Problem, numbers: int, task: str, advice: str) -> None:
    """Raise TooLargeError if `task` would need more `numbers` of 8 bytes than the memory limit allows."""
    if 8 * numbers > MAX_TABLE_BYTES:
        raise TooLargeError(
            f"{task} would need {8 * numbers / 1e9:,.0f} GB for {problem.users:,} users and {problem.files:,} files of "
            f"up to {problem.segments.max():,} segments, and the limit is {MAX_TABLE_BYTES / 1e9:.0f} GB; {advice}"
        )


def contact_sizes(problem: Problem) -> Integers:
    """Return the segments that a contact carries as a matrix: [user, user], or [1, 1] if all pairs share one value."""
    sizes = problem.per_contact
    return sizes if isinstance(sizes, np.ndarray) else _shared_size(sizes)


@lru_cache(64)
def _shared_size(per_contact: int) -> Integers:
    """Return one number of segments a contact as a [1, 1] matrix, cached to save an allocation."""
    return np.full((1, 1), per_contact, np.int64)


def padded_width(problem: Problem) -> int:
    """Return the number of users, rounded up to a multiple of the vector width."""
    return round_up_to_simd_width(problem.users)


def padded_demand(problem: Problem) -> Floats:
    """Return each user's share of the requests, followed by zeros up to the padded width."""
    demand = np.zeros(padded_width(problem))
    demand[: problem.users] = problem.demand
    return demand


def requester_weights(problem: Problem, files: Integers | slice = _ALL) -> Floats:
    """Return [file, padded user] the share of the requests for each of `files` that each user makes, d_i p_if / p_f.

    The row of a file that nobody requests is zero. Without tastes the result is `demand`, as one row for all files.
    """
    if not problem.has_tastes:
        return padded_demand(problem)[None]
    requests, popularity = (problem.preferences[:, files] * problem.demand[:, None]).T, problem.popularity[files, None]
    shares = np.zeros((len(requests), padded_width(problem)))
    np.divide(requests, popularity, out=shares[:, : problem.users], where=popularity > 0)
    return shares


@inline_kernel
def set_requester_weights(audience: Floats, demand: Floats, tastes: Floats, popularity: Floats, file: int) -> None:
    """Write each user's share of the requests for `file` to `audience`, leaving the padding unchanged."""
    mean = popularity[file] if popularity[file] > 0 else 1.0
    for user in range(len(demand)):
        audience[user] = demand[user] * tastes[user, file] / mean


@inline_kernel
def pad(values: Floats, padded: Floats) -> None:
    """Copy `values` to the front of `padded`, and set the rest of `padded` to 0."""
    for index in range(len(padded)):
        padded[index] = values[index] if index < len(values) else 0.0


@inline_kernel
def round_up_to_simd_width(count: int) -> int:
    """Return the smallest multiple of the vector width that is at least `count`."""
    return (count + LANES - 1) // LANES * LANES


def dense_tails(problem: Problem, deadline: float | None = None, out: Floats | None = None) -> Floats:
    """Return the delivery table [z, holder, padded requester], written to `out` if that is given.

    `deadline` is in seconds, and may be left out if all files have the same. At 0, only the own cache delivers.
    """
    deadline, users = float(problem.deadline if deadline is None else deadline), problem.users
    tails = np.empty((table_depth(problem), users, padded_width(problem))) if out is None else out
    if deadline > 0 and problem.delivery is None:
        rates = useful_rates(problem, problem.dense_rates(), _ALL)
        fill_dense_tails(rates, deadline, contact_sizes(problem), tails)
        if problem.contact_duration is not None:
            apply_durations(tails.reshape(len(tails), -1), next_segment_chance(problem))
        return tails
    tails.fill(0.0)
    if (measured := problem.delivery) is not None:
        tails[:, measured.holders, measured.requesters] = measured.at(deadline, len(tails))
    tails[:, np.arange(users), np.arange(users)] = 1.0
    return tails


def link_tails(problem: Problem, deadline: float | None = None) -> Links:
    """Return the delivery table of the pairs that meet. `deadline` is as in `dense_tails`."""
    links = LinkDelivery(problem)
    return Links(links.starts, links.requesters, links.tails(float(problem.deadline if deadline is None else deadline)))


class LinkDelivery:
    """The pairs that meet, in the order of `Links`, from which the delivery table of any deadline can be computed."""

    def __init__(self, problem: Problem) -> None:
        from scipy.sparse import csc_array, eye_array  # only large problems pay for the import

        pairs: Any = problem.rates
        measured = problem.delivery
        if measured is not None:  # each pair holds its place in the measured table, counted from 1
            places = np.arange(1.0, len(measured.holders) + 1)
            pairs = csc_array((places, (measured.requesters, measured.holders)), shape=pairs.shape)
        links = csc_array(csc_array(pairs) + eye_array(problem.users, format="csc") * np.inf)
        links.sort_indices()
        self.starts, self.requesters = links.indptr.astype(np.int64), links.indices.astype(np.int64)
        self.holders = np.repeat(np.arange(problem.users), np.diff(self.starts))
        self._problem, self._is_own = problem, self.requesters == self.holders
        if measured is not None:
            self._places = links.data[~self._is_own].astype(np.int64) - 1
        else:
            self._rates = useful_rates(problem, links.data, self.holders)
            self._sizes = np.broadcast_to(problem.per_contact, links.shape)[self.requesters, self.holders]
            self._rates[self._is_own], self._sizes[self._is_own] = np.inf, 1

    def tails(self, deadline: float, depth: int | None = None) -> Floats:
        """Return the delivery table [z, link] within `deadline` seconds, for z below `depth` or `table_depth`."""
        problem = self._problem
        tails = np.empty((depth or table_depth(problem), len(self.requesters)))
        if deadline > 0 and problem.delivery is None:
            fill_link_tails(self._rates, deadline, self._sizes, tails)
            if problem.contact_duration is not None:
                apply_durations(tails, next_segment_chance(problem))
            return tails
        tails[:] = self._is_own
        if problem.delivery is not None:
            tails[:, ~self._is_own] = problem.delivery.at(deadline, len(tails))[:, self._places]
        return tails


def next_segment_chance(problem: Problem) -> float:
    """Return the chance q that a contact of exponential length lasts for one more segment, or 0 without durations."""
    if problem.contact_duration is None or problem.segments_per_second is None:
        return 0.0
    return max(math.exp(-1 / problem.contact_duration / problem.segments_per_second), 1e-300)


def useful_rates(problem: Problem, rates: Floats, holders: Integers | slice) -> Floats:
    """Return the rates of the contacts at which the holder is willing, and which last for at least one segment.

    `holders` selects the holder of each entry along the last axis of `rates`. The result may be `rates` itself.
    """
    willingness = problem.willingness
    share = (willingness[holders] if isinstance(willingness, np.ndarray) else willingness) * (
        next_segment_chance(problem) or 1.0
    )
    if not isinstance(share, np.ndarray) and share > 0:
        return rates if share == 1 else rates * share
    return np.multiply(rates, share, out=np.zeros_like(rates), where=share > 0)  # infinity × 0 is no contact


@kernel
def apply_durations(tails: Floats, chance: float) -> None:
    """Turn [z, link] the tails of the number of useful contacts into the tails of the segments that they carry.

    After each segment a contact goes on with `chance`. So b of the first z segments end a contact, with a binomial
    chance, and one more segment then needs more than b contacts. The loops compute that binomial mean in place.
    """
    for step in range(1, len(tails)):
        for z in range(len(tails) - 1, step - 1, -1):
            row, before = tails[z], tails[z - 1]
            for link in range(len(row)):
                row[link] += chance * (before[link] - row[link])


@inline_kernel
def largest(values: Integers) -> int:
    """Return the maximum of `values` and −1. Unlike `ndarray.max`, this loop vectorises and compiles quickly."""
    best = -1
    for index in range(len(values)):
        best = max(best, values[index])
    return best


@inline_kernel
def tails_depth(segments: Integers, capacity: Integers) -> int:
    """Return the most segments of one file that any user can cache, and at least 1, from inside a kernel."""
    return max(1, min(largest(segments), largest(capacity)))


@kernel
def fill_dense_tails(rates: Floats, deadline: float, per_contact: Integers, tails: Floats) -> None:
    """Fill `tails` [z, holder, padded requester] with P[B M > z] for Poisson contacts at `rates`.

    The values are first computed at the front of the table, and for only half of the pairs if the rates are symmetric.
    """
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
    """Return whether a square matrix equals its transpose."""
    for row in range(len(rates)):
        for column in range(row):
            if rates[row, column] != rates[column, row]:
                return False
    return True


@inline_kernel
def _spread(computed: Floats, count: int, tails: Floats, is_symmetric: bool) -> None:
    """Move `count` packed values to their places in `tails` [holder, padded requester], and set the diagonal to 1.

    `computed` and `tails` share their memory, so the last value moves first.
    """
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
    """Fill `tails` [z, link] with P[B M > z], from each link's contact rate and segments a contact."""
    means = np.empty(len(rates))
    for link in range(len(rates)):
        means[link] = min(rates[link] * deadline, _ALWAYS)
    _poisson_tails(means, tails)
    for link in range(len(rates)):
        if per_contact[link] != 1:
            _contacts_to_segments(tails, link, per_contact[link])


@inline_kernel
def _contacts_to_segments(tails: Floats, link: int, per_contact: int) -> None:
    """Turn one link's tails of contacts into tails of segments in place, by P[B M > z] = P[M > ⌊z / B⌋]."""
    for z in range(len(tails) - 1, -1, -1):
        tails[z, link] = tails[z // per_contact, link] if per_contact else 0.0


@kernel
def _poisson_tails(means: Floats, tails: Floats) -> None:
    """Set tails[z, link] to the Poisson tail P[M > z]. Sums start at the far end, so that tiny tails keep their
    digits.
    """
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
    """Set mass[m, link] to the Poisson probability P[M = m] for each link's mean."""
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
    """Set far[link] to P[M ≥ last], where `last` is the last row of `mass`.

    A small tail is summed from its series, and a large one is 1 minus the probabilities below `last`.
    """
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
