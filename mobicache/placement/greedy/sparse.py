"""Lazy greedy on `Links`: a gain or a pick touches only the holder's neighbours.

Each file has a heap of stale gains, which users enter by falling reach, and only when they could win. Its levels and
holdings are rows over all users, a *block*. The best files own a block each, as far as a budget linear in the links
goes. The rest, which have the fewest holders, take turns in block 0.
"""

from heapq import heappop, heappush, heapreplace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobicache.base.kernels import kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.borrowing import borrowing_kernel, borrowing_step
from mobicache.model.convolution import add_link, reset_missing
from mobicache.model.problem import Placement, Problem
from mobicache.model.tails import MAX_TABLE_BYTES, largest, link_count, link_tails
from mobicache.placement.keys import NO_KEY, gain_of, index_mask, index_of, pack
from mobicache.placement.shortlist import shortlisted_files


class _Network(NamedTuple):
    starts: Integers
    requesters: NDArray[np.uint32]  # narrow, to stay in the cache, and unsigned, to index without a test
    tails: Floats
    demand: Floats
    inward_starts: Integers  # the same links, by requester
    inward_holders: NDArray[np.uint32]
    inward_links: Integers


class _Files(NamedTuple):
    files: Integers  # [rank]
    weights: Floats  # [rank] p / K
    sizes: Integers  # [rank] K
    blocks: Integers  # [rank]
    bases: Integers  # [rank] the block's first row in `levels`
    levels: Floats  # [row, requester] missing levels
    held: NDArray[np.int16]  # [block, user]
    others: Floats  # [level, neighbour] missing levels without one holder


def level_budget(problem: Problem) -> int:
    """How many numbers the files' own blocks may take."""
    return min(128 * link_count(problem), MAX_TABLE_BYTES // 16)


def fill_sparse(problem: Problem, placement: Placement, budget: int) -> None:
    starts, requesters, tails = link_tails(problem)
    users, degrees = problem.users, np.diff(starts)
    inward = np.argsort(requesters, kind="stable")
    inward_starts = np.searchsorted(requesters[inward], np.arange(users + 1))
    holders = np.repeat(np.arange(users, dtype=np.uint32), degrees)
    network = _Network(
        starts, requesters.astype(np.uint32), tails, problem.demand, inward_starts, holders[inward], inward
    )
    reach = np.add.reduceat(tails[0] * problem.demand[requesters], starts[:-1])
    files = _allot_blocks(problem, budget // users, degrees.max())
    _fill(network, files, np.argsort(-reach, kind="stable"), reach, problem.room, placement)


def _allot_blocks(problem: Problem, rows: int, most_neighbours: int) -> _Files:
    files = shortlisted_files(problem)
    sizes = problem.segments[files]
    shared_rows, ends = sizes.max() + 1, np.cumsum(sizes + 1)
    owns = ends <= rows
    blocks = np.where(owns, np.arange(1, len(files) + 1), 0)
    bases = np.where(owns, shared_rows + ends - sizes - 1, 0)
    levels = np.empty((shared_rows + min(rows, ends[-1]), problem.users))
    levels[0], levels[1:shared_rows] = 0.0, problem.demand
    held = np.zeros((blocks.max() + 1, problem.users), np.int16)
    others = np.zeros((shared_rows, most_neighbours))
    return _Files(files, problem.popularity[files] / sizes, sizes, blocks, bases, levels, held, others)


@kernel
def _fill(network: _Network, files: _Files, by_reach: Integers, reach: Floats, room: Integers, x: Placement) -> None:
    """The heaps hold negated keys, since heapq puts the smallest first."""
    ranks, slots = len(files.files), room.sum()
    user_mask, file_mask = index_mask(len(room)), index_mask(ranks)
    heaps = [[-NO_KEY] for _ in range(ranks)]
    holders = [[0][:0] for _ in range(ranks)]
    entered, tops = np.zeros(ranks, np.int64), np.zeros(ranks, np.int64)
    opened = 0
    while slots:
        is_new = opened < ranks and (opened == 0 or len(holders[opened - 1]) > 0)
        rank = opened if is_new else index_of(largest(tops[:opened]), file_mask)
        heap, file, takes_turns = heaps[rank], files.files[rank], files.blocks[rank] == 0
        user = index_of(-heap[0], user_mask)
        if takes_turns:
            for holder in holders[rank]:
                _load(network, files, rank, holder, x[holder, file])
        if is_new:
            opened += 1
            if not takes_turns:
                reset_missing(files.levels, files.bases[rank], files.sizes[rank], network.demand)
        elif room[user]:
            heapreplace(heap, -pack(_add_segment(network, files, rank, user), user, user_mask))
            x[user, file] = held = files.held[files.blocks[rank], user]
            if held == 1:
                holders[rank].append(user)
            room[user] -= 1
            slots -= 1
        entered[rank] = _settle(network, files, rank, heap, by_reach, entered[rank], reach, room)
        gain = files.weights[rank] * gain_of(-heap[0], user_mask)
        tops[rank] = pack(gain, rank, file_mask) if len(heap) > 1 else NO_KEY
        if takes_turns:
            for holder in holders[rank]:
                _unload(network, files, rank, holder)


@kernel
def _settle(
    network: _Network,
    files: _Files,
    rank: int,
    heap: list[int],
    by_reach: Integers,
    entered: int,
    reach: Floats,
    room: Integers,
) -> int:
    """Work until the heap's top is the file's best gain, up to date. Returns how many users have entered by then."""
    mask, exact = index_mask(len(room)), NO_KEY
    while True:
        key = -heap[0]
        user = index_of(key, mask)
        if entered < len(room) and pack(reach[by_reach[entered]], by_reach[entered], mask) > key:
            newcomer = by_reach[entered]
            entered += 1
            if room[newcomer]:
                heappush(heap, -pack(_gain(network, files, rank, newcomer), newcomer, mask))
        elif key in (exact, NO_KEY):
            return entered
        elif not room[user] or files.held[files.blocks[rank], user] == files.sizes[rank]:
            heappop(heap)
        else:
            fresh = pack(_gain(network, files, rank, user), user, mask)
            heapreplace(heap, -fresh)
            exact = max(exact, fresh)


@borrowing_step
def _gain(network: _Network, files: _Files, rank: int, user: int) -> float:
    held = files.held[files.blocks[rank], user]
    if held:
        _convolve_others(network, files, rank, user, files.sizes[rank] - held)
    return _segment_gain(network, files, rank, user, held)


@borrowing_step
def _segment_gain(network: _Network, files: _Files, rank: int, user: int, segment: int) -> float:
    """The gain of the user's segment number `segment`. For a holder, `files.others` must be set."""
    first, last = network.starts[user], network.starts[user + 1]
    tails, level, gain = network.tails[segment, first:last], files.sizes[rank] - segment, 0.0
    if files.held[files.blocks[rank], user]:
        for neighbour in range(len(tails)):
            gain += tails[neighbour] * files.others[level, neighbour]
    else:
        missing, requesters = files.levels[files.bases[rank] + level], network.requesters[first:last]
        for neighbour in range(len(tails)):
            gain += tails[neighbour] * missing[requesters[neighbour]]
    return gain


@borrowing_kernel
def _convolve_others(network: _Network, files: _Files, rank: int, user: int, top: int) -> None:
    """Set `files.others` up to level `top`, for each neighbour of `user`."""
    held = files.held[files.blocks[rank]]
    own, held[user] = held[user], 0
    for neighbour, requester in enumerate(network.requesters[network.starts[user] : network.starts[user + 1]]):
        for level in range(1, top + 1):
            files.others[level, neighbour] = network.demand[requester]
        first = network.inward_starts[requester]
        for index, holder in enumerate(network.inward_holders[first : network.inward_starts[requester + 1]]):
            if held[holder]:
                link = network.inward_links[first + index]
                add_link(files.others, 0, top, neighbour, network.tails, link, held[holder])
    held[user] = own


@borrowing_kernel
def _add_segment(network: _Network, files: _Files, rank: int, user: int) -> float:
    """Returns the gain of the user's next segment, which is cheap now that the others' levels are at hand."""
    base, size, held = files.bases[rank], files.sizes[rank], files.held[files.blocks[rank], user]
    if held:
        _convolve_others(network, files, rank, user, size - held)
    next_gain = _segment_gain(network, files, rank, user, held + 1) if held + 1 < min(size, len(network.tails)) else 0.0
    if not held:
        _load(network, files, rank, user, 1)
        return next_gain
    for neighbour, link in enumerate(range(network.starts[user], network.starts[user + 1])):
        for level in range(1, size - held + 1):
            step = files.others[level - 1, neighbour] - files.others[level, neighbour]
            files.levels[base + held + level, network.requesters[link]] += network.tails[held, link] * step
    files.held[files.blocks[rank], user] += 1
    return next_gain


@borrowing_step
def _load(network: _Network, files: _Files, rank: int, holder: int, held: int) -> None:
    files.held[files.blocks[rank], holder] = held
    for link in range(network.starts[holder], network.starts[holder + 1]):
        requester = network.requesters[link]
        add_link(files.levels, files.bases[rank], files.sizes[rank], requester, network.tails, link, held)


@borrowing_step
def _unload(network: _Network, files: _Files, rank: int, holder: int) -> None:
    """Leave block 0 as it was, at the cost of the holder's neighbours only."""
    files.held[0, holder] = 0
    for level in range(1, files.sizes[rank] + 1):
        for requester in network.requesters[network.starts[holder] : network.starts[holder + 1]]:
            files.levels[level, requester] = network.demand[requester]
