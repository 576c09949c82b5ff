"""Best-response local search: each user in turn refills its cache optimally, given the others', until none gains."""

from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel, no_alloc_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_holder, copy_levels, expected_segments, reset_marginal, segment_gain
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
    reach: Floats  # [audience, or deadline class] the share of a file's requests that the current user can serve
    tails: Floats  # [class × depth + z, holder, lane] the delivery tables joined, so that a gain slices no array
    first_tails: Integers  # [rank] the file's first row in `tails`
    totals: Floats  # [rank] the sum of a file's levels while nobody holds it
    knapsack: Floats  # [0: value by slots used, 1: value by segments of one file], for a non-submodular objective
    amounts: Integers  # [rank, slots used] the knapsack's choices; no rows for a submodular objective


def new_workspace(short: Shortlist) -> Workspace:
    """Allocate the scratch arrays that the best-response search needs for the shortlisted files."""
    bases = np.concatenate(([0], np.cumsum(short.sizes + 1)))
    keys, wanted = np.zeros((2, len(short.files)), np.int64)
    levels = np.empty((2 * bases[-1], short.audiences.shape[1]))
    holders = np.empty(len(short.room) + 1, np.int64)
    reach = np.empty(len(short.audiences) if len(short.audiences) > 1 else len(short.tails))
    # Rounding makes shares that add up to 1 give exactly 1.
    totals = short.steps.cumsum(axis=1)[short.step_rows, short.sizes] * short.audiences.sum(axis=1).round(12)
    ranks, slots = (0, 0) if short.is_submodular else (len(short.files), short.room.max() + 1)
    knapsack, amounts = np.empty((2, slots)), np.empty((ranks, slots), np.int64)
    tails, first_tails = short.tails.reshape(-1, *short.tails.shape[2:]), short.classes * short.tails.shape[1]
    return Workspace(levels, bases, keys, wanted, holders, reach, tails, first_tails, totals, knapsack, amounts)


@inline_kernel
def reset_file_levels(short: Shortlist, levels: Floats, base: int, rank: int) -> None:
    """Write at row `base` of `levels` the missing levels of a shortlisted file that nobody holds."""
    audience = short.audiences[requester_weights_row(short.audiences, rank)]
    reset_marginal(levels, base, short.sizes[rank], audience, short.steps[short.step_rows[rank]])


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
    score = 0.0
    for rank in range(len(held)):
        score += _score_of_levels(short, work, rank)
    return score


@inline_kernel
def file_score(short: Shortlist, work: Workspace, held: Integers, rank: int) -> float:
    """Return what one file contributes to the value of the placement `held`, convolving its holders anew."""
    _convolve(short, work, held, rank, work.bases[rank], held.shape[1])
    return _score_of_levels(short, work, rank)


@inline_kernel
def _score_of_levels(short: Shortlist, work: Workspace, rank: int) -> float:
    """Return what one file contributes to the placement's value, from the missing levels already in the workspace."""
    missed = expected_segments(work.levels, work.bases[rank], short.sizes[rank])
    return short.weights[rank] * (work.totals[rank] - missed)


@no_alloc_kernel
def _convolve(short: Shortlist, work: Workspace, held: Integers, rank: int, base: int, skipped: int) -> None:
    """Write a file's missing levels at row `base` of the workspace, counting every holder but the user `skipped`."""
    count = 0
    for user in range(held.shape[1]):
        work.holders[count] = user
        count += (held[rank, user] > 0) & (user != skipped)
    reset_file_levels(short, work.levels, base, rank)
    tails = short.tails[short.classes[rank]]
    for index in range(count):
        holder = work.holders[index]
        add_holder(work.levels, base, short.sizes[rank], tails, holder, held[rank, holder])


@inline_kernel
def _base_without(work: Workspace, held: Integers, rank: int, user: int) -> int:
    """Return the workspace row at which a file's missing levels without `user` start."""
    return work.bases[rank] + (work.bases[-1] if held[rank, user] else 0)


@inline_kernel
def _gain(short: Shortlist, work: Workspace, held: Integers, rank: int, user: int, segment: int) -> float:
    """Return what `user` adds to the placement's value by one more segment of a file, if it holds `segment` of them."""
    row = _base_without(work, held, rank, user) + short.sizes[rank] - segment
    return short.weights[rank] * segment_gain(work.levels, row, work.tails, user, work.first_tails[rank] + segment)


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
    highest, has_tastes = 0.0, len(short.audiences) > 1
    for index in range(len(work.reach)):
        rank, deadline_class = (index, short.classes[index]) if has_tastes else (0, index)
        work.reach[index] = segment_gain(short.audiences, rank, short.tails[deadline_class], user, 0)
        highest = max(highest, short.weights[rank] * work.reach[index])
    if short.is_submodular:
        is_full = stored == short.room[user]
        best = _best_cache(short, work, held, user, weakest if is_full else 0.0)
    else:
        best, used = _best_cache_by_knapsack(short, work, held, user)
        is_full = stored >= used
    if is_full and best <= worth + _TOLERANCE * (abs(worth) + highest):
        return False
    _apply_best_cache(short, work, held, user)
    return True


@inline_kernel
def _best_cache(short: Shortlist, work: Workspace, held: Integers, user: int, floor: float) -> float:
    """Write one user's best cache into `work.wanted`, and return what that cache adds to the placement's value.

    With a submodular objective, gains fall within a file, so taking the best segment each time is optimal. A file is
    skipped if its highest possible
    gain, weight × reach, is below `floor`, the gain of the weakest cached segment.
    """
    mask = index_mask(len(held))
    for rank in range(len(held)):
        reach = work.reach[rank if len(short.audiences) > 1 else short.classes[rank]]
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


@no_alloc_kernel
def _best_cache_by_knapsack(short: Shortlist, work: Workspace, held: Integers, user: int) -> tuple[float, int]:
    """Write one user's best cache into `work.wanted` for any objective. Return what it adds, and the slots it uses.

    Where gains can rise within a file, the choice is a multiple-choice knapsack, which dynamic programming solves.
    Ties go to more segments and to the files of lower rank.
    """
    room, best, values = short.room[user], work.knapsack[0], work.knapsack[1]
    for slots in range(room + 1):
        best[slots] = 0.0
    values[0] = 0.0
    for rank in range(len(held) - 1, -1, -1):
        most = min(room, short.sizes[rank])
        for segment in range(most):
            values[segment + 1] = values[segment] + _gain(short, work, held, rank, user, segment)
        for slots in range(room, -1, -1):
            work.amounts[rank, slots] = 0
            for amount in range(1, min(most, slots) + 1):
                if best[slots - amount] + values[amount] >= best[slots]:
                    best[slots], work.amounts[rank, slots] = best[slots - amount] + values[amount], amount
    free = room
    for rank in range(len(held)):
        work.wanted[rank] = work.amounts[rank, free]
        free -= work.wanted[rank]
    return best[room], room - free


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
                add_holder(work.levels, base, size, short.tails[short.classes[rank]], user, held[rank, user])
