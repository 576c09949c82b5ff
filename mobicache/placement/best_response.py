"""Best-response local search: each user in turn refills its cache optimally, given the others', until none gains."""

from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel, no_alloc_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_holder, copy_levels, expected_segments, reset_missing, segment_gain
from mobicache.model.tails import largest
from mobicache.placement.packed_keys import NO_KEY, index_mask, key_gain, key_index, pack_key
from mobicache.placement.shortlist import Shortlist, requester_weights_row

_TOLERANCE = 1e-11  # relative to a user's highest gain; it exceeds rounding errors, so the search ends


class Workspace(NamedTuple):
    """The scratch arrays of the best-response search, allocated once so that its kernels allocate nothing."""

    levels: Floats  # [row, padded requester]: each file's missing levels, then the same without the user in turn
    bases: Integers  # [rank + 1] a file's first row; the last entry is the distance to the second copy
    keys: Integers  # [rank] the gain of the user's next segment
    wanted: Integers  # [rank] the user's best cache
    holders: Integers  # [user + 1]
    reach: Floats  # [audience] the share of a file's requests that the current user can serve


def new_workspace(short: Shortlist) -> Workspace:
    """Allocate the scratch arrays that the best-response search needs for the shortlisted files."""
    bases = np.concatenate(([0], np.cumsum(short.sizes + 1)))
    keys, wanted = np.zeros((2, len(short.files)), np.int64)
    levels = np.empty((2 * bases[-1], short.tails.shape[2]))
    holders = np.empty(len(short.room) + 1, np.int64)
    return Workspace(levels, bases, keys, wanted, holders, np.empty(len(short.audiences)))


@no_alloc_kernel
def iterate_best_responses(short: Shortlist, work: Workspace, held: Integers, order: Integers, rounds: int) -> float:
    """Let the users in `order` take turns to choose their best cache, until none changes or `rounds` rounds have
    passed.

    The placement `held` [rank, user] is changed in place, and its value is returned.
    """
    for rank in range(len(held)):
        _convolve(short, work, held, rank, work.bases[rank], len(order))
    turns = unchanged = 0
    while unchanged < len(order) and turns < rounds * len(order):
        unchanged = 1 if _take_turn(short, work, held, order[turns % len(order)]) else unchanged + 1
        turns += 1
    ratio = 0.0
    for rank in range(len(held)):
        ratio += _ratio_of_levels(short, work, rank)
    return ratio


@inline_kernel
def file_ratio(short: Shortlist, work: Workspace, held: Integers, rank: int) -> float:
    """Return what one file contributes to the value of the placement `held`, convolving its holders anew."""
    _convolve(short, work, held, rank, work.bases[rank], held.shape[1])
    return _ratio_of_levels(short, work, rank)


@inline_kernel
def _ratio_of_levels(short: Shortlist, work: Workspace, rank: int) -> float:
    """Return what one file contributes to the placement's value, from the missing levels already in the workspace."""
    size = short.sizes[rank]
    return short.weights[rank] * (size - expected_segments(work.levels, work.bases[rank], size))


@no_alloc_kernel
def _convolve(short: Shortlist, work: Workspace, held: Integers, rank: int, base: int, skipped: int) -> None:
    """Write a file's missing levels at row `base` of the workspace, counting every holder but the user `skipped`."""
    count = 0
    for user in range(held.shape[1]):
        work.holders[count] = user
        count += (held[rank, user] > 0) & (user != skipped)
    reset_missing(work.levels, base, short.sizes[rank], short.audiences[requester_weights_row(short.audiences, rank)])
    for index in range(count):
        holder = work.holders[index]
        add_holder(work.levels, base, short.sizes[rank], short.tails, holder, held[rank, holder])


@inline_kernel
def _base_without(work: Workspace, held: Integers, rank: int, user: int) -> int:
    """Return the workspace row at which a file's missing levels without `user` start."""
    return work.bases[rank] + (work.bases[-1] if held[rank, user] else 0)


@inline_kernel
def _gain(short: Shortlist, work: Workspace, held: Integers, rank: int, user: int, segment: int) -> float:
    """Return what `user` adds to the placement's value by one more segment of a file, if it holds `segment` of them."""
    row = _base_without(work, held, rank, user) + short.sizes[rank] - segment
    return short.weights[rank] * segment_gain(work.levels, row, short.tails, user, segment)


@inline_kernel
def _take_turn(short: Shortlist, work: Workspace, held: Integers, user: int) -> bool:
    """Replace one user's cache by its best response to the other caches, and return whether the cache changed."""
    stored, worth, weakest = 0, 0.0, np.inf
    for rank in range(len(held)):
        work.wanted[rank] = 0
        if held[rank, user]:
            _convolve(short, work, held, rank, _base_without(work, held, rank, user), user)
            for segment in range(held[rank, user]):
                gain = _gain(short, work, held, rank, user, segment)
                stored, worth, weakest = stored + 1, worth + gain, min(weakest, gain)
    highest = 0.0
    for audience in range(len(work.reach)):
        work.reach[audience] = segment_gain(short.audiences, audience, short.tails, user, 0)
        highest = max(highest, short.weights[audience] * work.reach[audience])
    is_full = stored == short.room[user]
    best = _best_cache(short, work, held, user, weakest if is_full else 0.0)
    if is_full and best <= worth + _TOLERANCE * (worth + highest):
        return False
    _apply_best_cache(short, work, held, user)
    return True


@inline_kernel
def _best_cache(short: Shortlist, work: Workspace, held: Integers, user: int, floor: float) -> float:
    """Write one user's best cache into `work.wanted`, and return what that cache adds to the placement's value.

    Gains fall within a file, so taking the best segment each time is optimal. A file is skipped if its highest possible
    gain, weight × reach, is below `floor`, the gain of the weakest cached segment.
    """
    mask = index_mask(len(held))
    for rank in range(len(held)):
        reach = work.reach[requester_weights_row(short.audiences, rank)]
        is_candidate = held[rank, user] > 0 or short.weights[rank] * reach >= floor
        work.keys[rank] = pack_key(_gain(short, work, held, rank, user, 0), rank, mask) if is_candidate else NO_KEY
    worth = 0.0
    for slot in range(short.room[user]):
        key = largest(work.keys)
        rank = key_index(key, mask)
        worth += key_gain(key, mask)
        work.wanted[rank] += 1
        work.keys[rank] = NO_KEY
        if work.wanted[rank] < short.sizes[rank] and slot + 1 < short.room[user]:
            work.keys[rank] = pack_key(_gain(short, work, held, rank, user, work.wanted[rank]), rank, mask)
    return worth


@inline_kernel
def _apply_best_cache(short: Shortlist, work: Workspace, held: Integers, user: int) -> None:
    """Give `user` the cache in `work.wanted`, and update the missing levels of the files that changed."""
    for rank in range(len(held)):
        if work.wanted[rank] != held[rank, user]:
            base, size = work.bases[rank], short.sizes[rank]
            if held[rank, user]:
                copy_levels(work.levels, _base_without(work, held, rank, user), base, size)
            held[rank, user] = work.wanted[rank]
            if held[rank, user]:
                add_holder(work.levels, base, size, short.tails, user, held[rank, user])
