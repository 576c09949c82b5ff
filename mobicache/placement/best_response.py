"""Let users refill their own caches in turn, each optimally given the others', until none gains."""

from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel, no_alloc_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_holder, copy_levels, expected_segments, reset_missing, segment_gain
from mobicache.model.tails import largest
from mobicache.placement.packed_keys import NO_KEY, index_mask, key_gain, key_index, pack_key
from mobicache.placement.shortlist import Shortlist, requester_weights_row

_TOLERANCE = 1e-11  # of a user's best possible gain; rounding stays below it, so the turns end


class Workspace(NamedTuple):
    levels: Floats  # [row, padded requester]: each file's missing levels, then the same without the user in turn
    bases: Integers  # [rank + 1] a file's first row; the last entry is the distance to the second copy
    keys: Integers  # [rank] the gain of the user's next segment
    wanted: Integers  # [rank] the user's best cache
    holders: Integers  # [user + 1]
    reach: Floats  # [audience] the share of it that the user in turn can serve


def new_workspace(short: Shortlist) -> Workspace:
    bases = np.concatenate(([0], np.cumsum(short.sizes + 1)))
    keys, wanted = np.zeros((2, len(short.files)), np.int64)
    levels = np.empty((2 * bases[-1], short.tails.shape[2]))
    holders = np.empty(len(short.room) + 1, np.int64)
    return Workspace(levels, bases, keys, wanted, holders, np.empty(len(short.audiences)))


@no_alloc_kernel
def iterate_best_responses(short: Shortlist, work: Workspace, held: Integers, order: Integers, rounds: int) -> float:
    """Give the users turns in `order`, for at most `rounds` rounds. Changes held [rank, user]; returns its ratio."""
    for rank in range(len(held)):
        _convolve(short, work, held, rank, work.bases[rank], len(order))
    turns = quiet = 0
    while quiet < len(order) and turns < rounds * len(order):
        quiet = 1 if _respond(short, work, held, order[turns % len(order)]) else quiet + 1
        turns += 1
    ratio = 0.0
    for rank in range(len(held)):
        ratio += _ratio_of_levels(short, work, rank)
    return ratio


@inline_kernel
def file_ratio(short: Shortlist, work: Workspace, held: Integers, rank: int) -> float:
    """One file's part of the ratio."""
    _convolve(short, work, held, rank, work.bases[rank], held.shape[1])
    return _ratio_of_levels(short, work, rank)


@inline_kernel
def _ratio_of_levels(short: Shortlist, work: Workspace, rank: int) -> float:
    size = short.sizes[rank]
    return short.weights[rank] * (size - expected_segments(work.levels, work.bases[rank], size))


@no_alloc_kernel
def _convolve(short: Shortlist, work: Workspace, held: Integers, rank: int, base: int, skipped: int) -> None:
    """The file's missing levels without the user `skipped`."""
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
    return work.bases[rank] + (work.bases[-1] if held[rank, user] else 0)


@inline_kernel
def _gain(short: Shortlist, work: Workspace, held: Integers, rank: int, user: int, segment: int) -> float:
    row = _base_without(work, held, rank, user) + short.sizes[rank] - segment
    return short.weights[rank] * segment_gain(work.levels, row, short.tails, user, segment)


@inline_kernel
def _respond(short: Shortlist, work: Workspace, held: Integers, user: int) -> bool:
    """One user's turn; whether its cache changed."""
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
    _adopt(short, work, held, user)
    return True


@inline_kernel
def _best_cache(short: Shortlist, work: Workspace, held: Integers, user: int, floor: float) -> float:
    """Set `work.wanted` and return its worth. Gains fall within a file, so taking the best one each time is optimal.

    A file cannot gain more than weight × reach, and needs to beat `floor` to displace a cached segment.
    """
    mask = index_mask(len(held))
    for rank in range(len(held)):
        reach = work.reach[requester_weights_row(short.audiences, rank)]
        contends = held[rank, user] > 0 or short.weights[rank] * reach >= floor
        work.keys[rank] = pack_key(_gain(short, work, held, rank, user, 0), rank, mask) if contends else NO_KEY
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
def _adopt(short: Shortlist, work: Workspace, held: Integers, user: int) -> None:
    for rank in range(len(held)):
        if work.wanted[rank] != held[rank, user]:
            base, size = work.bases[rank], short.sizes[rank]
            if held[rank, user]:
                copy_levels(work.levels, _base_without(work, held, rank, user), base, size)
            held[rank, user] = work.wanted[rank]
            if held[rank, user]:
                add_holder(work.levels, base, size, short.tails, user, held[rank, user])
