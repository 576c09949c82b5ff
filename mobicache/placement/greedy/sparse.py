"""Lazy greedy on `Links`.

Users enter a file's contest by falling reach, and only when they could win. Those whose stale gain is near the file's
best are in a heap. The others wait in a reserve and are recomputed a band at a time, which brings the file's levels
into the cache once for all of them. With tastes a user's reach depends on the file, so all start in the reserve.
"""

from heapq import heappop, heappush, heapreplace

import numpy as np

from mobicache.base.kernels import inline_kernel, kernel
from mobicache.model.arrays import Integers
from mobicache.model.convolution import reset_missing
from mobicache.model.problem import Placement, Problem
from mobicache.model.tails import MAX_TABLE_BYTES, link_count
from mobicache.placement.greedy.neighbours import (
    OpenFiles,
    SparseNetwork,
    add_new_holder,
    add_segment,
    allocate_blocks,
    build_sparse_network,
    next_gain,
    reset_scratch_block,
)
from mobicache.placement.greedy.opening import should_open_next_file
from mobicache.placement.keys import NO_KEY, index_mask, key_gain, key_index, pack_key, set_leaf

_BAND = 0.93  # of the best stale gain


def level_budget(problem: Problem) -> int:
    """How many numbers the files' own blocks may take."""
    return min(128 * link_count(problem), MAX_TABLE_BYTES // 16)


def fill_sparse(problem: Problem, placement: Placement, budget: int) -> None:
    network = build_sparse_network(problem)
    files = allocate_blocks(problem, budget // problem.users, np.diff(network.starts).max())
    _fill(network, files, problem.room, placement)


@kernel
def _fill(network: SparseNetwork, files: OpenFiles, room: Integers, x: Placement) -> None:
    ranks, slots = len(files.files), room.sum()
    user_mask, file_mask = index_mask(len(room)), index_mask(ranks)
    heaps = [[-NO_KEY] for _ in range(ranks)]
    reserves = [[NO_KEY] for _ in range(ranks)]
    holders = [[0][:0] for _ in range(ranks)]
    entered, floors, tops = np.zeros(ranks, np.int64), np.zeros(ranks, np.int64), np.full(2 * ranks, NO_KEY)
    opened, has_tastes = 0, len(files.lifts) > 0
    while slots:
        last_is_held = opened == 0 or len(holders[opened - 1]) > 0
        is_new = opened < ranks and should_open_next_file(
            has_tastes, last_is_held, pack_key(files.weights[opened], opened, file_mask), tops[1], file_mask
        )
        rank = opened if is_new else key_index(tops[1], file_mask)
        heap, file, takes_turns = heaps[rank], files.files[rank], files.blocks[rank] == 0
        user = key_index(-heap[0], user_mask)
        if takes_turns:
            for holder in holders[rank]:
                add_new_holder(network, files, rank, holder, x[holder, file])
        if is_new:
            opened, floors[rank] = opened + 1, pack_key(np.inf, 0, user_mask)
            if not takes_turns:
                reset_missing(files.levels, files.bases[rank], files.sizes[rank], network.demand)
            if has_tastes:
                entered[rank] = len(room)
                for newcomer in range(len(room)):
                    reserves[rank].append(_fresh_key(network, files, rank, room, newcomer, user_mask))
        elif room[user]:
            heapreplace(heap, -pack_key(add_segment(network, files, rank, user), user, user_mask))
            x[user, file] = held = files.held[files.blocks[rank], user]
            if held == 1:
                holders[rank].append(user)
            room[user] -= 1
            slots -= 1
        entered[rank], floors[rank] = _settle(
            network, files, rank, room, heap, reserves[rank], entered[rank], floors[rank]
        )
        gain = files.weights[rank] * key_gain(-heap[0], user_mask)
        set_leaf(tops, rank, pack_key(gain, rank, file_mask) if len(heap) > 1 else NO_KEY)
        if takes_turns:
            for holder in holders[rank]:
                reset_scratch_block(network, files, rank, holder)


@kernel
def _settle(
    network: SparseNetwork,
    files: OpenFiles,
    rank: int,
    room: Integers,
    heap: list[int],
    reserve: list[int],
    entered: int,
    floor: int,
) -> tuple[int, int]:
    """Work until the heap's top is the file's best gain, up to date. Returns the new `entered` and `floor`.

    The heap holds negated keys, since heapq puts the smallest first. Every key in `reserve` is below `floor`.
    """
    mask, exact = index_mask(len(room)), NO_KEY
    while True:
        key, newcomer = -heap[0], network.by_reach[entered] if entered < len(room) else -1
        waiting = pack_key(network.reach[newcomer], newcomer, mask) if newcomer >= 0 else NO_KEY
        if waiting > key and waiting >= floor:
            user, entered = newcomer, entered + 1
        elif key < floor:
            floor = _lower_floor(network, files, rank, room, heap, reserve, max(key, waiting))
            continue
        elif key in (exact, NO_KEY):
            return entered, floor
        else:
            user = key_index(-heappop(heap), mask)
        fresh = _fresh_key(network, files, rank, room, user, mask)
        if fresh >= max(floor, 0):
            heappush(heap, -fresh)
            exact = max(exact, fresh)
        elif fresh != NO_KEY:
            reserve.append(fresh)


@kernel
def _lower_floor(
    network: SparseNetwork, files: OpenFiles, rank: int, room: Integers, heap: list[int], reserve: list[int], best: int
) -> int:
    """Set the floor a little below the best key anywhere, and recompute the reserve's keys that are then above it."""
    mask, kept = index_mask(len(room)), 0
    for key in reserve:
        best = max(best, key)
    if best == NO_KEY:
        return NO_KEY
    floor = pack_key(_BAND * key_gain(best, mask), mask, mask)
    for key in reserve:
        if key >= floor:
            key = _fresh_key(network, files, rank, room, key_index(key, mask), mask)
        if key >= floor:
            heappush(heap, -key)
        elif key != NO_KEY:
            reserve[kept] = key
            kept += 1
    del reserve[kept:]
    return floor


@inline_kernel
def _fresh_key(network: SparseNetwork, files: OpenFiles, rank: int, room: Integers, user: int, mask: int) -> int:
    if not room[user] or files.held[files.blocks[rank], user] == files.sizes[rank]:
        return NO_KEY
    return pack_key(next_gain(network, files, rank, user), user, mask)
