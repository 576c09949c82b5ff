"""Continuous greedy (Calinescu, Chekuri, Pál and Vondrák), with the multilinear extension computed exactly.

In a fractional placement user j caches its k-th segment of file f with probability y_fjk, independently. Its count X_jf
is then independent of its contacts, so P[min(B M, X) > z] = P[B M > z] P[X > z]: the same convolution, on scaled tails.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import check_integer
from mobicache.base.errors import InputError
from mobicache.base.kernels import inline_kernel, no_alloc_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import (
    add_holder,
    copy_levels,
    join_levels,
    reset_unweighted,
    segment_gain,
)
from mobicache.model.problem import Placement, Problem
from mobicache.model.tails import check_table_size, padded_width, table_depth
from mobicache.model.terms import objective_terms
from mobicache.placement.best_response import reset_file_levels
from mobicache.placement.ratio_start import best_of, ratio_problems
from mobicache.placement.registry import strategy
from mobicache.placement.shortlist import (
    Shortlist,
    as_placement,
    build_shortlist,
    check_search_size,
    shortlisted_sizes,
)


class _Scratch(NamedTuple):
    """The scratch arrays of continuous greedy, allocated once so that its kernels allocate nothing."""

    levels: Floats  # [row, padded requester] a stack of missing levels
    scaled: Floats  # [z, 1, padded requester] one holder's tails times P[X > z]
    counts: Floats  # [k + 1, count] the distribution of how many of the first k segments are cached
    gains: Floats  # [k] of the next segment, given k are cached
    holders: Integers  # [user]


def _check_size(problem: Problem) -> None:
    """Raise InputError unless the objective is submodular, and TooLargeError if the tables would not fit in memory."""
    terms = objective_terms(problem, coarse=True)
    if not terms.is_submodular:
        raise InputError(
            "continuous needs a submodular objective, under which each further segment gains less, and this "
            "problem's objective is not one; use refined"
        )
    check_search_size("continuous", problem, coarse=True)
    depth, longest = table_depth(problem), int(problem.segments.max())
    shares = len(shortlisted_sizes(problem)) * problem.users * depth
    rows = (problem.users + 3) * (longest + 1) + depth * problem.users
    check_table_size(
        problem, 6 * shares + rows * len(terms.instants) * padded_width(problem) + depth**2, "continuous", "use refined"
    )


@strategy("continuous", size_check=_check_size, draws=False)
def continuous_greedy(problem: Problem, rng: Generator, *, steps: int = 20) -> Placement:
    """Grow a fractional placement along its gradient, then round it. It reaches 1 − 1/e of the optimum as `steps`
    grows.
    """
    steps = check_integer("steps", steps, minimum=1, maximum=10**6)
    short = build_shortlist(problem, coarse=True)
    scratch = _scratch(short)
    chosen = np.zeros((len(short.files), problem.users, short.tails.shape[1]))
    for _ in range(steps):
        chosen += _best_caches(_gradient(short, scratch, chosen / steps), short.room)
    placement = as_placement(problem, short, _rounded(short, scratch, chosen / steps))
    for_ratio = [continuous_greedy(other, rng, steps=steps) for other in ratio_problems(problem)]
    return best_of(problem, [placement, *for_ratio])


def _scratch(short: Shortlist) -> _Scratch:
    """Allocate the scratch arrays that continuous greedy needs for the shortlisted files."""
    depth, users, width = short.tails.shape[1:]
    levels = np.empty(((users + 3) * (short.sizes.max() + 1), width))
    counts = np.empty((depth + 1, depth + 1))
    return _Scratch(levels, np.empty((depth, 1, width)), counts, np.empty(depth), np.empty(users, np.int64))


def _gradient(short: Shortlist, scratch: _Scratch, shares: Floats) -> Floats:
    """Return [rank, user, k] the gradient of the multilinear extension at the fractional placement `shares`.

    An entry is −inf where the file has no k-th segment.
    """
    slopes = np.full(shares.shape, -np.inf)
    _fill_gradient(short, scratch, shares, slopes)
    return slopes


def _best_caches(worth: Floats, room: Integers) -> Floats:
    """Return a [rank, user, k] array that is 1 at each user's `room` segments of highest `worth`, and 0 elsewhere."""
    best = np.zeros(worth.shape)
    for user, slots in enumerate(room):
        values = -worth[:, user].ravel()
        if slots:
            candidates = np.flatnonzero(values <= np.partition(values, slots - 1)[slots - 1])
            best[:, user].flat[candidates[np.argsort(values[candidates], kind="stable")[:slots]]] = 1.0
    return best


def _rounded(short: Shortlist, scratch: _Scratch, shares: Floats) -> Integers:
    """Round the fractional placement `shares` to whole segments [rank, user] by pipage rounding, one user at a time.

    Pipage steps move one user's shares to a whole cache within their support, and never lower the ratio. With the other
    users fixed, the best such cache can be found outright, so this takes that one.
    """
    for user in range(shares.shape[1]):
        gains = np.full(shares[:, :1].shape, -np.inf)
        _fill_user_gains(short, scratch, shares, user, gains)
        shares[:, user] = _best_caches(gains, short.room[user : user + 1])[:, 0]
    return shares.sum(axis=2).astype(np.int64)


@no_alloc_kernel
def _fill_gradient(short: Shortlist, scratch: _Scratch, shares: Floats, slopes: Floats) -> None:
    """Write the gradient of the multilinear extension at the fractional placement `shares` into `slopes`.

    A holder's slope needs the convolution of all other holders: those on one side come from a stack, and are joined
    with those on the other.
    """
    levels = scratch.levels
    for rank in range(len(shares)):
        size, tails, count = short.sizes[rank], short.tails[short.classes[rank]], 0
        before, stack = size + 1, 2 * (size + 1)
        reset_file_levels(short, levels, stack, rank)
        for user in range(shares.shape[1]):
            if _has_shares(shares[rank, user]):
                scratch.holders[count] = user
                count += 1
                copy_levels(levels, stack, stack + size + 1, size)
                stack += size + 1
                _add_fractional(tails, scratch, stack, size, user, shares[rank, user])
        for user in range(shares.shape[1]):
            if not _has_shares(shares[rank, user]):
                gain = segment_gain(levels, stack + size, tails, user, 0)
                slopes[rank, user, :size] = short.weights[rank] * gain
        reset_unweighted(levels, before, size)
        for user in scratch.holders[:count][::-1]:
            stack -= size + 1
            join_levels(levels, before, stack, 1, size)
            _holder_slopes(short, scratch, rank, user, shares[rank, user], slopes[rank, user])
            _add_fractional(tails, scratch, before, size, user, shares[rank, user])


@no_alloc_kernel
def _fill_user_gains(short: Shortlist, scratch: _Scratch, shares: Floats, user: int, gains: Floats) -> None:
    """Set gains[rank, 0, k] to the gain of `user`'s k-th segment of each file, given the other users' fractional
    caches.

    Only as many segments are priced as the user has shares above 0.
    """
    for rank in range(len(shares)):
        if _has_shares(shares[rank, user]):
            size, tails, support = short.sizes[rank], short.tails[short.classes[rank]], 0
            reset_file_levels(short, scratch.levels, 0, rank)
            for other in range(shares.shape[1]):
                if other != user and _has_shares(shares[rank, other]):
                    _add_fractional(tails, scratch, 0, size, other, shares[rank, other])
            for share in shares[rank, user]:
                if share > 0:
                    gain = segment_gain(scratch.levels, size - support, tails, user, support)
                    gains[rank, 0, support] = short.weights[rank] * gain
                    support += 1


@inline_kernel
def _has_shares(shares: Floats) -> bool:
    """Return whether a user caches any segment of a file with a probability above 0."""
    total = 0.0
    for share in shares:
        total += share
    return total > 0


@no_alloc_kernel
def _count_distribution(shares: Floats, counts: Floats) -> None:
    """Set counts[k, c] to the probability that c of the first k segments are cached, each with its chance in
    `shares`.
    """
    counts[0, 0] = 1.0
    for k, share in enumerate(shares):
        counts[k + 1, 0] = counts[k, 0] * (1 - share)
        for count in range(1, k + 1):
            counts[k + 1, count] = counts[k, count] * (1 - share) + counts[k, count - 1] * share
        counts[k + 1, k + 1] = counts[k, k] * share


@no_alloc_kernel
def _add_fractional(tails: Floats, scratch: _Scratch, base: int, size: int, user: int, shares: Floats) -> None:
    """Convolve into a file's missing levels one holder that caches each segment with the probability in `shares`."""
    _count_distribution(shares, scratch.counts)
    exceeds, most = 0.0, 0
    for z in range(len(shares) - 1, -1, -1):
        exceeds += scratch.counts[len(shares), z + 1]
        if exceeds > 0:
            most += 1
            for requester in range(tails.shape[2]):
                scratch.scaled[z, 0, requester] = tails[z, user, requester] * exceeds
    if most:
        add_holder(scratch.levels, base, size, scratch.scaled, 0, most)


@no_alloc_kernel
def _holder_slopes(short: Shortlist, scratch: _Scratch, rank: int, user: int, shares: Floats, slopes: Floats) -> None:
    """Write into `slopes` the derivative of the multilinear extension in each of one holder's shares of one file.

    The derivative is the gain of one more segment, averaged over how many of the holder's other segments are cached.
    """
    size, tails, gains = short.sizes[rank], short.tails[short.classes[rank]], scratch.gains
    copies = min(size, len(shares))
    _count_distribution(shares, scratch.counts)
    for held in range(copies):
        gains[held] = short.weights[rank] * segment_gain(scratch.levels, size - held, tails, user, held)
    for k in range(copies - 1, -1, -1):  # `gains` is already averaged over the segments after k
        slopes[k] = 0.0
        for count in range(k + 1):
            slopes[k] += scratch.counts[k, count] * gains[count]
        for count in range(k):
            gains[count] += shares[k] * (gains[count + 1] - gains[count])
