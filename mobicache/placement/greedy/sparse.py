"""Lazy greedy on sparse rates, where each step touches only the holder's neighbours."""

from heapq import heappop, heappush, heapreplace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobicache.base.kernels import inline_kernel, kernel, no_alloc_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_link, reset_missing
from mobicache.model.placements import sparse_placement
from mobicache.model.prefetch import prefetch
from mobicache.model.problem import AnyPlacement, Problem
from mobicache.model.tables import link_tables
from mobicache.model.tails import MAX_TABLE_BYTES, Links, link_count
from mobicache.model.terms import Terms, objective_terms
from mobicache.placement.packed_keys import (
    NO_KEY,
    index_mask,
    key_gain,
    key_index,
    pack_key,
    set_leaf,
    should_open_next_file,
)
from mobicache.placement.shortlist import shortlisted_files

_BAND = 0.93  # of the best stale gain
_AHEAD = 4  # users whose links are being loaded while one user's gain is computed


# Gains and picks on `Links`, which touch only the holder's neighbours.
#
# A file's levels and holdings are rows over all users, a *block*. A file gets a block of its own with its first holder,
# as far as a budget linear in the links goes. The rest, which have the fewest holders, take turns in block 0.


class SparseNetwork(NamedTuple):
    """The pairs of users who meet, indexed by holder and by requester, with their delivery tables."""

    starts: Integers
    requesters: NDArray[np.uint32]  # narrow, to stay in the cache, and unsigned, to index without a test
    tails: Floats  # [class, z, link]
    demand: Floats  # [requester]; here a requester is a lane of `model.tables`
    inward_starts: Integers  # the same links, by requester
    inward_holders: NDArray[np.uint32]
    inward_links: Integers
    reach: Floats  # [class, user] the gain of the first segment of a file that nobody holds, or a bound on it
    by_reach: Integers  # [class, place] the users, best first


class OpenFiles(NamedTuple):
    """The working arrays of the files that greedy may cache. A file's *rank* is its place in the order of weight."""

    files: Integers  # [rank]
    weights: Floats  # [rank]
    sizes: Integers  # [rank] K
    blocks: Integers  # [rank]
    bases: Integers  # [rank] the block's first row in `levels`
    levels: Floats  # [row, requester] missing levels
    held: NDArray[np.int16]  # [block, user]
    others: Floats  # [level, neighbour] missing levels without one holder
    offers: Integers  # [offer, 2] scratch: a neighbour, and a link over which another holder reaches it
    lifts: Floats  # [rank, requester] p_if / p_f, which weighs the levels; empty without tastes
    classes: Integers  # [rank]
    rises: Floats | None  # [rank, m] steps[m + 1] − steps[m]; None for a linear utility
    files_differ: bool  # in more than their weights


def build_sparse_network(links: Links, demand: Floats) -> SparseNetwork:
    """Return the links of `link_tables`, indexed both by holder and by requester."""
    from scipy.sparse import csc_array  # only large problems pay for the import

    starts, requesters, tails = links
    by_requester = csc_array((np.arange(len(requesters)), requesters, starts)).tocsr()
    inward = (by_requester.indptr.astype(np.int64), by_requester.indices.astype(np.uint32), by_requester.data)
    reach = np.array([np.add.reduceat(table[0] * demand[requesters], starts[:-1]) for table in tails])
    outward = (starts, requesters.astype(np.uint32), tails, demand)
    return SparseNetwork(*outward, *inward, reach, np.argsort(-reach, kind="stable"))


def allocate_blocks(
    problem: Problem, terms: Terms, network: SparseNetwork, files: Integers, classes: Integers, budget: int
) -> OpenFiles:
    """Return the working arrays of `files`. All start in block 0, and `budget` numbers are left for their own."""
    rows, most_neighbours = budget // len(network.demand), np.diff(network.starts).max()
    sizes = problem.segments[files]
    shared_rows, (blocks, bases) = sizes.max() + 1, np.zeros((2, len(files)), np.int64)
    levels = np.empty((shared_rows + min(rows, (sizes + 1).sum()), len(network.demand)))
    levels[0], levels[1:shared_rows] = 0.0, network.demand
    held = np.zeros((min(len(files), rows // 2) + 1, problem.users), np.int16)
    others = np.zeros((shared_rows, most_neighbours))
    most_offers = np.add.reduceat(np.diff(network.inward_starts)[network.requesters], network.starts[:-1]).max()
    offers = np.empty((most_offers + 1, 2), np.int64)
    popularity, lifts = problem.popularity[files], np.empty((0, 0))
    if problem.has_tastes:
        lifts = np.ascontiguousarray(np.tile(problem.preferences.T[files], len(terms.instants)))
        lifts /= np.where(popularity > 0, popularity, 1)[:, None]
    rises = None if terms.is_linear else np.diff(terms.steps)[terms.step_rows[files]]
    files_differ = problem.has_tastes or len(network.tails) > 1 or not terms.is_linear
    weights = terms.weights[files]
    return OpenFiles(
        files, weights, sizes, blocks, bases, levels, held, others, offers, lifts, classes, rises, files_differ
    )


@inline_kernel
def next_gain(network: SparseNetwork, files: OpenFiles, rank: int, user: int) -> float:
    """Return the gain of one more segment of an open file at a user, before the file's weight is applied."""
    held = files.held[files.blocks[rank], user]
    if held:
        _convolve_others(network, files, rank, user, files.sizes[rank] - held)
    return _segment_gain(network, files, files.rises, rank, user, held)


@inline_kernel
def _segment_gain(
    network: SparseNetwork, files: OpenFiles, rises: Floats | None, rank: int, user: int, segment: int
) -> float:
    """Return the gain of the user's segment number `segment`. If the user is a holder, `files.others` must be set.

    A concave utility is a sum of linear ones that stop 0, 1, 2, ... segments short of K, with the weights `rises`.
    That is `files.rises`, which is a separate argument so that the compiler can remove the sum if it is None.
    """
    level, gain = files.sizes[rank] - segment, 0.0
    if rises is None:
        return _linear_gain(network, files, rank, user, segment, level)
    for short in range(level):
        gain += rises[rank, short] * _linear_gain(network, files, rank, user, segment, level - short)
    return gain


@inline_kernel
def _linear_gain(network: SparseNetwork, files: OpenFiles, rank: int, user: int, segment: int, level: int) -> float:
    """Return the chance that the segment reaches a requester who gets fewer than `level` from the other holders."""
    first, last = network.starts[user], network.starts[user + 1]
    tails, gain = network.tails[files.classes[rank], segment, first:last], 0.0
    missing, requesters = files.levels[files.bases[rank] + level], network.requesters[first:last]
    holds = files.held[files.blocks[rank], user] > 0
    if len(files.lifts):
        for neighbour, requester in enumerate(requesters):
            lacking = files.others[level, neighbour] if holds else missing[requester]
            gain += tails[neighbour] * lacking * files.lifts[rank, requester]
    elif holds:
        for neighbour in range(len(tails)):
            gain += tails[neighbour] * files.others[level, neighbour]
    else:
        for neighbour in range(len(tails)):
            gain += tails[neighbour] * missing[requesters[neighbour]]
    return gain


@no_alloc_kernel
def _convolve_others(network: SparseNetwork, files: OpenFiles, rank: int, user: int, top: int) -> None:
    """Set `files.others` to the missing levels up to `top` that each neighbour of `user` has without that user."""
    held, tails = files.held[files.blocks[rank]], network.tails[files.classes[rank]]
    requesters, offers, count = network.requesters[network.starts[user] : network.starts[user + 1]], files.offers, 0
    # In a large network each of these look-ups misses the cache. Taken in stages with no branches, the misses overlap.
    for requester in requesters:
        for place in range(network.inward_starts[requester], network.inward_starts[requester + 1] + 15, 16):
            prefetch(network.inward_holders, place)
    own, held[user] = held[user], 0
    for neighbour, requester in enumerate(requesters):
        for level in range(1, top + 1):
            files.others[level, neighbour] = network.demand[requester]
        first = network.inward_starts[requester]
        for index, holder in enumerate(network.inward_holders[first : network.inward_starts[requester + 1]]):
            offers[np.uint64(count), 0], offers[np.uint64(count), 1] = neighbour, first + index
            count += held[holder] > 0
    held[user] = own
    for offer in range(count):
        prefetch(network.inward_links, offers[offer, 1])
    for offer in range(count):
        prefetch(tails, network.inward_links[offers[offer, 1]])
    for offer in range(count):
        neighbour, place = offers[offer, 0], offers[offer, 1]
        holder = network.inward_holders[place]
        add_link(files.others, 0, top, neighbour, tails, network.inward_links[place], held[holder])


@no_alloc_kernel
def add_segment(network: SparseNetwork, files: OpenFiles, rank: int, user: int) -> float:
    """Give a user one more segment of an open file, update the levels, and return the gain of the user's next
    segment.
    """
    base, size, held = files.bases[rank], files.sizes[rank], files.held[files.blocks[rank], user]
    if held:
        _convolve_others(network, files, rank, user, size - held)
    tails = network.tails[files.classes[rank]]
    has_next = held + 1 < min(size, len(tails))
    next_gain = _segment_gain(network, files, files.rises, rank, user, held + 1) if has_next else 0.0
    if not held:
        add_new_holder(network, files, rank, user, 1)
        return next_gain
    for neighbour, link in enumerate(range(network.starts[user], network.starts[user + 1])):
        for level in range(1, size - held + 1):
            step = files.others[level - 1, neighbour] - files.others[level, neighbour]
            files.levels[base + held + level, network.requesters[link]] += tails[held, link] * step
    files.held[files.blocks[rank], user] += 1
    return next_gain


@inline_kernel
def add_new_holder(network: SparseNetwork, files: OpenFiles, rank: int, holder: int, held: int) -> None:
    """Update an open file's levels for a user who had none of the file, and who gets `held` segments."""
    files.held[files.blocks[rank], holder] = held
    first, last, base = network.starts[holder], network.starts[holder + 1], files.bases[rank]
    requesters = network.requesters[first:last]
    for row in range(base + files.sizes[rank], base, -1):
        for z in range(min(held, row - base)):  # neighbours innermost, so that their cache misses overlap
            tails, level = network.tails[files.classes[rank], z, first:last], files.levels[row]
            lower, upper = files.levels[row - z - 1], files.levels[row - z]
            for neighbour, requester in enumerate(requesters):
                level[requester] += tails[neighbour] * (lower[requester] - upper[requester])


@inline_kernel
def reset_scratch_block(network: SparseNetwork, files: OpenFiles, rank: int, holder: int) -> None:
    """Remove a holder's effect from the shared block 0, touching only the holder's neighbours."""
    files.held[0, holder] = 0
    for level in range(1, files.sizes[rank] + 1):
        for requester in network.requesters[network.starts[holder] : network.starts[holder + 1]]:
            files.levels[level, requester] = network.demand[requester]


# Lazy greedy on `Links`.
#
# Users become candidates for a file by falling reach, and only when they could win. Those with a stale gain near the
# best are in a heap. The others wait in a reserve and are recomputed a band at a time, which brings the file's levels
# into the cache once for all of them. With tastes a user's reach depends on the file, so all start in the reserve.


def level_budget(problem: Problem) -> int:
    """Return how many numbers the files' own blocks of levels may take in all."""
    return min(128 * link_count(problem), MAX_TABLE_BYTES // 32)


def greedy_on_links(problem: Problem, budget: int, terms: Terms | None = None) -> AnyPlacement:
    """Return greedy's sparse placement for submodular `terms`, by default those of the problem's objective."""
    terms = objective_terms(problem) if terms is None else terms
    files = np.argsort(-terms.weights, kind="stable") if problem.has_tastes else shortlisted_files(problem, terms)
    links, classes, demand = link_tables(problem, files, terms)
    network = build_sparse_network(links, demand)
    del links
    entries = _fill(network, allocate_blocks(problem, terms, network, files, classes, budget), problem.room)
    return sparse_placement(problem.shape, *entries)


@kernel
def _fill(network: SparseNetwork, files: OpenFiles, room: Integers) -> Integers:
    """Add the segment of highest gain until no user has `room` left. Return the rows user, file and segments held."""
    ranks, slots = len(files.files), room.sum()
    user_mask, file_mask = index_mask(len(room)), index_mask(ranks)
    heaps = [[-NO_KEY] for _ in range(ranks)]
    reserves = [[NO_KEY] for _ in range(ranks)]
    holders = [[0][:0] for _ in range(ranks)]
    counts = [[0][:0] for _ in range(ranks)]  # what the holders hold; kept up to date only for files that take turns
    blocks, free_row = 1, len(files.others)
    entered, floors, tops = np.zeros(ranks, np.int64), np.zeros(ranks, np.int64), np.full(2 * ranks, NO_KEY)
    opened, has_tastes = 0, len(files.lifts) > 0
    while slots:
        last_is_held = opened == 0 or len(holders[opened - 1]) > 0
        is_new = opened < ranks and should_open_next_file(
            files.files_differ, last_is_held, pack_key(files.weights[opened], opened, file_mask), tops[1], file_mask
        )
        rank = opened if is_new else key_index(tops[1], file_mask)
        heap, end = heaps[rank], free_row + files.sizes[rank] + 1
        user = key_index(-heap[0], user_mask)
        if not is_new and room[user] and not len(holders[rank]) and end <= len(files.levels):
            files.blocks[rank], files.bases[rank] = blocks, free_row
            reset_missing(files.levels, free_row, files.sizes[rank], network.demand)
            blocks, free_row = blocks + 1, end
        takes_turns = files.blocks[rank] == 0
        for place in range(1, min(3, len(heap))):  # one of these users is examined next
            if heap[place] != -NO_KEY:
                _prefetch_links(network, files.classes[rank], key_index(-heap[place], user_mask))
        if takes_turns:
            for index, holder in enumerate(holders[rank]):
                add_new_holder(network, files, rank, holder, counts[rank][index])
        if is_new:
            opened, floors[rank] = opened + 1, pack_key(np.inf, 0, user_mask)
            if has_tastes:
                entered[rank] = len(room)
                for newcomer in range(len(room)):
                    reserves[rank].append(_fresh_key(network, files, rank, room, newcomer, user_mask))
        elif room[user]:
            heapreplace(heap, -pack_key(add_segment(network, files, rank, user), user, user_mask))
            if files.held[files.blocks[rank], user] == 1:
                holders[rank].append(user)
                counts[rank].append(1)
            room[user] -= 1
            slots -= 1
        entered[rank], floors[rank] = _settle(
            network, files, rank, room, heap, reserves[rank], entered[rank], floors[rank]
        )
        gain = files.weights[rank] * key_gain(-heap[0], user_mask)
        set_leaf(tops, rank, pack_key(gain, rank, file_mask) if len(heap) > 1 else NO_KEY)
        if takes_turns:
            for index, holder in enumerate(holders[rank]):
                counts[rank][index] = files.held[0, holder]
                reset_scratch_block(network, files, rank, holder)
    entries, entry = np.empty((3, sum([len(some) for some in holders])), np.int64), 0
    for rank in range(ranks):
        for index, holder in enumerate(holders[rank]):
            entries[0, entry], entries[1, entry] = holder, files.files[rank]
            entries[2, entry] = files.held[files.blocks[rank], holder] if files.blocks[rank] else counts[rank][index]
            entry += 1
    return entries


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
    """Recompute gains until the top of a file's heap is its true best gain. Return the new `entered` and `floor`.

    The heap holds negated keys, since heapq puts the smallest first. Every key in `reserve` is below `floor`.
    """
    mask, exact, row = index_mask(len(room)), NO_KEY, files.classes[rank]
    while True:
        key, newcomer = -heap[0], network.by_reach[row, entered] if entered < len(room) else -1
        waiting = pack_key(network.reach[row, newcomer], newcomer, mask) if newcomer >= 0 else NO_KEY
        # A file with a block of its own lets in the whole band at once, while its levels are in the cache.
        if waiting >= max(floor, 0) and (waiting > key or files.blocks[rank]):
            user, entered = newcomer, entered + 1
            _prefetch_links(network, row, network.by_reach[row, min(entered + _AHEAD, len(room) - 1)])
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
    """Return a new floor just below the file's best key, and move the reserve's keys that stay above it to the heap."""
    mask, kept = index_mask(len(room)), 0
    for key in reserve:
        best = max(best, key)
    if best == NO_KEY:
        return NO_KEY
    floor = pack_key(_BAND * key_gain(best, mask), mask, mask)
    due = []
    for key in reserve:
        if key < floor:
            reserve[kept] = key
            kept += 1
        elif room[key_index(key, mask)]:
            due.append(key_index(key, mask))
    for place, user in enumerate(due):
        _prefetch_links(network, files.classes[rank], due[min(place + _AHEAD, len(due) - 1)])
        key = _fresh_key(network, files, rank, room, user, mask)
        if key >= floor:
            heappush(heap, -key)
        elif key != NO_KEY:
            reserve[kept] = key
            kept += 1
    del reserve[kept:]
    return floor


@inline_kernel
def _prefetch_links(network: SparseNetwork, row: int, user: int) -> None:
    """Start to load a user's neighbours, and its chances of giving them a first segment in the deadline class `row`."""
    first, last = network.starts[user], network.starts[user + 1]
    table = row * network.tails.shape[1] * network.tails.shape[2]
    for link in range(first, last + 7, 8):  # a cache line holds 8 chances, or 16 neighbours
        prefetch(network.tails, table + link)
    for link in range(first, last + 15, 16):
        prefetch(network.requesters, link)


@inline_kernel
def _fresh_key(network: SparseNetwork, files: OpenFiles, rank: int, room: Integers, user: int, mask: int) -> int:
    """Return the up-to-date key of a user's next segment of a file, or NO_KEY if the user cannot take one."""
    if not room[user] or files.held[files.blocks[rank], user] == files.sizes[rank]:
        return NO_KEY
    return pack_key(next_gain(network, files, rank, user), user, mask)
