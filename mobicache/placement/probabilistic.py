"""The baselines in which every user draws its cache from one distribution."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from mobicache.base.errors import TooLargeError
from mobicache.model.arrays import Floats, Integers
from mobicache.model.placements import placement_of_slots, to_dense
from mobicache.model.problem import AnyPlacement, Placement, Problem
from mobicache.model.tails import dense_tails, table_depth
from mobicache.placement.registry import strategy

CachingDistribution: TypeAlias = Callable[[float], Floats]
"""A function from a water-filling level to [file] the mean segments that a cache holds. The means rise with the level,
from 0 at −HIGHEST_LEVEL to at least a full cache at +HIGHEST_LEVEL."""

_MAX_TABLE = 10**6  # the longest file's segments × those that one cache can hold of it
_LOG_RANGE = 30  # no slope is above e³⁰, and those below e⁻³⁰ are rounding


HIGHEST_LEVEL = 750.0
_HALVINGS = 50


def log_popularity(problem: Problem) -> Floats:
    """Return [file] the logarithm of the popularity, kept finite so that an unrequested file can fill leftover room."""
    return np.log(problem.popularity + 1e-300)


def draw_caches(problem: Problem, means_at: CachingDistribution, shifts: Callable[[int], Floats]) -> AnyPlacement:
    """Return a placement whose caches are drawn by systematic sampling from the mean segments that `means_at` gives.

    The files' means are laid end to end, and a cache takes the files under points that are one segment apart. So it is
    exactly full, and holds each file's mean rounded up or down. Lengths are integers (ticks), which add without
    rounding. `shifts(count)` gives the first points of `count` users of one capacity, each uniform on [0, 1).
    """
    room = problem.room
    drawn, first_slots = np.empty(room.sum(), np.int64), room.cumsum() - room
    ticks = min(2**36, 2**62 // int(problem.segments.sum()))  # to a segment
    for slots in np.unique(room[room > 0]).tolist():
        users = np.flatnonzero(room == slots)
        first_points = np.minimum((shifts(len(users)) * ticks).astype(np.int64), ticks - 1)
        drawn[first_slots[users, None] + np.arange(slots)] = np.searchsorted(
            _interval_ends(means_at, slots, ticks), first_points[:, None] + ticks * np.arange(slots), side="right"
        )
    return placement_of_slots(problem, drawn)


def _interval_ends(means_at: CachingDistribution, slots: int, ticks: int) -> Integers:
    """Return [file] the cumulative mean segments in ticks, at the water-filling level that fills a cache of `slots`.

    The level is found by bisection. Ties go to the first file.
    """

    def lengths(level: float) -> Integers:
        return (means_at(level) * ticks).astype(np.int64)

    low, high = -HIGHEST_LEVEL, HIGHEST_LEVEL
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if lengths(middle).sum() < slots * ticks else (low, middle)
    short, long = lengths(low).cumsum(), lengths(high).cumsum()
    return short + np.minimum(long - short, slots * ticks - short[-1])


# The baseline of probabilistic caching: users draw their caches independently of each other.
#
# Błaszczyszyn and Giovanidis, "Optimal Geographic Caching in Cellular Networks", ICC 2015 (arXiv:1409.7626), do so for
# whole files. A holder gains less from each further segment, so of all distributions with a mean of m segments, the
# best holds ⌊m⌋ or ⌈m⌉. A file's value is concave in m, so at the optimum all partly held files have the same slope.


def _check_size(problem: Problem) -> None:
    """Raise TooLargeError if the files are too long for the tables of the strategy `independent`."""
    longest, depth = int(problem.segments.max()), table_depth(problem)
    if longest * depth > _MAX_TABLE:
        raise TooLargeError(
            f"independent takes K × min(K, C) up to {_MAX_TABLE:,}, got {longest:,} × {depth:,}; use fewer segments"
        )


def _independent(problem: Problem, rng: Generator) -> AnyPlacement:
    """Return the placement of the strategy `independent`, which is sparse for a large problem."""
    return draw_caches(problem, _best_distribution(problem), rng.random)


@strategy("independent", size_check=_check_size, sparse_form=_independent)
def independent(problem: Problem, rng: Generator) -> Placement:
    """Draw every cache independently from the distribution that would be best if all pairs met at the mean rate.

    As a baseline, it plans for the offloading ratio under every objective.
    Where capacities differ, each user takes the distribution that would be best if all caches had the size of its own.
    """
    return to_dense(_independent(problem, rng))


def _best_distribution(problem: Problem) -> CachingDistribution:
    """Return the caching distribution that maximises the ratio if all pairs meet at the mean rate.

    It inverts the files' slopes by interpolation. Files of one size and deadline share a curve.
    The curves lie end to end, so one look-up serves all
    files.
    """
    deadlines, deadline_of_file = np.unique(problem.deadlines, return_inverse=True)
    longest = int(problem.segments.max())
    kinds, kind_of_file = np.unique(deadline_of_file * (longest + 1) + problem.segments, return_inverse=True)
    deadline_of_kind, sizes = np.divmod(kinds, longest + 1)
    held, chances = _grid(table_depth(problem), problem.users)
    slopes = [
        _slopes(problem, _mean_tails(problem, deadline, longest), held, chances, sizes[deadline_of_kind == index])
        for index, deadline in enumerate(deadlines.tolist())
    ]
    costs = -np.log(np.maximum(np.vstack(slopes), np.exp(1 - _LOG_RANGE)))
    means = np.minimum(held + chances, sizes[:, None])
    starts = 2 * (_LOG_RANGE + 1) * np.arange(len(sizes))
    curves = (np.maximum.accumulate(costs, axis=1) + starts[:, None]).ravel()
    log_weights, start_of_file = log_popularity(problem) - np.log(problem.segments), starts[kind_of_file]
    lowest, highest = curves.reshape(costs.shape)[kind_of_file[:, None], [0, -1]].T
    most = means[kind_of_file, -1]

    def means_at(level: float) -> Floats:
        cost = log_weights + level + start_of_file
        inside = np.minimum(np.interp(cost, curves, means.ravel()), most)
        return np.where(cost < lowest, 0.0, np.where(cost >= highest, most, inside))

    return means_at


def _grid(depth: int, users: int) -> tuple[Integers, Floats]:
    """Return a rising grid of mean segments, as [point] the segments surely held and [point] the chance of one more."""
    even = np.linspace(0, 1, min(33, 2 + 512 // depth))
    first = np.union1d(even, np.geomspace(0.05 / users, 1, 48))  # among many users, a small chance is many copies
    held = np.repeat(np.arange(depth), [len(first)] + [len(even)] * (depth - 1))
    return held, np.concatenate([first, np.tile(even, depth - 1)])


def _slopes(problem: Problem, tails: Floats, held: Integers, chances: Floats, sizes: Integers) -> Floats:
    """Return [size, point] the derivative of E[min(S, K)] in the mean segments that each cache holds of a file.

    The derivative is the expected gain of one more segment, summed over the holders.
    """
    has_cache = problem.room > 0
    holders, holder_demand = int(has_cache.sum()), problem.demand[has_cache].sum()
    counts = np.arange(len(tails))
    holds_more = np.clip((held + chances)[:, None] - counts, 0, 1)
    own, one_other = (-np.diff(more, prepend=1.0) for more in (holds_more, holds_more * tails))
    all_but_two = _sum_of(one_other, max(holders - 2, 0))
    all_but_one = _convolve(all_but_two, one_other) if holders > 1 else all_but_two
    reach = tails[held, None]
    # The segment serves its own holder, the requesters without a cache, and the other holders.
    masses = (holder_demand + (1 - holder_demand) * holders * reach) * all_but_one + holder_demand * (
        holders - 1
    ) * reach * _convolve(all_but_two, own)
    useful = sizes[:, None] - held - 1  # the most that the others may give, if the segment is to count
    return np.where(useful >= 0, masses.cumsum(axis=1)[np.arange(len(held)), useful.clip(0)], 0.0)


def _mean_tails(problem: Problem, deadline: float, length: int) -> Floats:
    """Return [z] the chance that a holder can deliver more than z segments, for a random pair at the mean contact
    rate.
    """
    users, per_contact = problem.users, np.array(problem.per_contact)
    if problem.delivery is not None:
        measured = problem.delivery.at(deadline, table_depth(problem)).sum(axis=1) / max(1, users * (users - 1))
        return np.pad(measured, (0, length - len(measured)))
    if per_contact.ndim and users > 1:
        per_contact = per_contact[~np.eye(users, dtype=bool)]
    amounts, pairs = np.unique(np.minimum(per_contact, length), return_counts=True)
    willingness = np.broadcast_to(problem.willingness, users)
    with np.errstate(over="ignore"):
        total = problem.rates.sum()
        if (willingness < 1).any():
            total = problem.rates.sum(axis=0)[willingness > 0] @ willingness[willingness > 0]
    rates = np.full((2, 2), total / max(1, users * (users - 1)))
    duration, speed = problem.contact_duration, problem.segments_per_second
    average_pairs = (
        Problem(rates, [1], length, length, deadline, amount, contact_duration=duration, segments_per_second=speed)
        for amount in amounts
    )
    tails = np.column_stack([dense_tails(pair)[:, 0, 1] for pair in average_pairs])
    return tails @ pairs / pairs.sum()


def _sum_of(masses: Floats, count: int) -> Floats:
    """Return [point, amount] the distribution of the sum of `count` independent draws from `masses`, cut to its
    length.
    """
    total = np.zeros_like(masses)
    total[:, 0] = 1
    for bit in f"{count:b}":
        total = _convolve(total, total)
        total = _convolve(total, masses) if bit == "1" else total
    return total


def _convolve(first: Floats, second: Floats) -> Floats:
    """Convolve two sets of distributions [point, amount] by FFT, and cut the result to their length."""
    length = first.shape[1]
    padded = 1 << (2 * length - 1).bit_length()
    return np.fft.irfft(np.fft.rfft(first, padded) * np.fft.rfft(second, padded), padded)[:, :length]


# The baseline from peer-to-peer networks, where it makes a blind search shortest.
#
# Cohen and Shenker, "Replication Strategies in Unstructured Peer-to-Peer Networks", SIGCOMM 2002.


def _square_root(problem: Problem, rng: Generator) -> AnyPlacement:
    """Return the placement of the strategy `square_root`, which is sparse for a large problem."""
    log_roots = log_popularity(problem) / 2

    def means_at(level: float) -> Floats:
        return np.exp(np.minimum(log_roots + level, 0)) * problem.segments

    # The users' sampling points are evenly spaced, so a file's total is exact up to rounding, not only on average.
    return draw_caches(problem, means_at, lambda count: (rng.permutation(count) + rng.random()) / count)


@strategy("square_root", sparse_form=_square_root)
def square_root(problem: Problem, rng: Generator) -> Placement:
    """Give each file copies in proportion to the square root of its popularity, and deal them out to random users.

    A copy is K segments. What a file would get beyond a copy in every cache goes to the others.
    """
    return to_dense(_square_root(problem, rng))
