"""Gains and picks on `Links`, which touch only the holder's neighbours.

A file's levels and holdings are rows over all users, a *block*. The best files own a block each, as far as a budget
linear in the links goes. The rest, which have the fewest holders, take turns in block 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobicache.base.kernels import inline_kernel, no_alloc_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_link
from mobicache.model.problem import Problem
from mobicache.model.tails import link_tails


class SparseNetwork(NamedTuple):
    starts: Integers
    requesters: NDArray[np.uint32]  # narrow, to stay in the cache, and unsigned, to index without a test
    tails: Floats
    demand: Floats
    inward_starts: Integers  # the same links, by requester
    inward_holders: NDArray[np.uint32]
    inward_links: Integers
    reach: Floats  # [user] the gain of the first segment of a file that nobody holds
    by_reach: Integers  # the users, best first


class OpenFiles(NamedTuple):
    files: Integers  # [rank]
    weights: Floats  # [rank] p / K
    sizes: Integers  # [rank] K
    blocks: Integers  # [rank]
    bases: Integers  # [rank] the block's first row in `levels`
    levels: Floats  # [row, requester] missing levels
    held: NDArray[np.int16]  # [block, user]
    others: Floats  # [level, neighbour] missing levels without one holder
    lifts: Floats  # [rank, requester] p_if / p_f, which weighs the levels; empty without tastes


def build_sparse_network(problem: Problem) -> SparseNetwork:
    from scipy.sparse import csc_array  # only large problems pay for the import

    starts, requesters, tails = link_tails(problem)
    by_requester = csc_array((np.arange(len(requesters)), requesters, starts)).tocsr()
    inward = (by_requester.indptr.astype(np.int64), by_requester.indices.astype(np.uint32), by_requester.data)
    reach = np.add.reduceat(tails[0] * problem.demand[requesters], starts[:-1])
    outward = (starts, requesters.astype(np.uint32), tails, problem.demand)
    return SparseNetwork(*outward, *inward, reach, np.argsort(-reach, kind="stable"))


def allocate_blocks(problem: Problem, rows: int, most_neighbours: int) -> OpenFiles:
    files = np.argsort(-problem.popularity / problem.segments, kind="stable")
    if not problem.has_tastes:  # a file is opened only once the one before it has a holder
        files = files[: max(1, problem.room.sum())]
    sizes = problem.segments[files]
    shared_rows, ends = sizes.max() + 1, np.cumsum(sizes + 1)
    owns = ends <= rows
    blocks = np.where(owns, np.arange(1, len(files) + 1), 0)
    bases = np.where(owns, shared_rows + ends - sizes - 1, 0)
    levels = np.empty((shared_rows + min(rows, ends[-1]), problem.users))
    levels[0], levels[1:shared_rows] = 0.0, problem.demand
    held = np.zeros((blocks.max() + 1, problem.users), np.int16)
    others = np.zeros((shared_rows, most_neighbours))
    popularity, lifts = problem.popularity[files], np.empty((0, 0))
    if problem.has_tastes:
        lifts = np.ascontiguousarray(problem.preferences.T[files])
        lifts /= np.where(popularity > 0, popularity, 1)[:, None]
    return OpenFiles(files, popularity / sizes, sizes, blocks, bases, levels, held, others, lifts)


@inline_kernel
def next_gain(network: SparseNetwork, files: OpenFiles, rank: int, user: int) -> float:
    held = files.held[files.blocks[rank], user]
    if held:
        _convolve_others(network, files, rank, user, files.sizes[rank] - held)
    return _segment_gain(network, files, rank, user, held)


@inline_kernel
def _segment_gain(network: SparseNetwork, files: OpenFiles, rank: int, user: int, segment: int) -> float:
    """The gain of the user's segment number `segment`. For a holder, `files.others` must be set."""
    first, last = network.starts[user], network.starts[user + 1]
    tails, level, gain = network.tails[segment, first:last], files.sizes[rank] - segment, 0.0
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


@no_alloc_kernel
def add_segment(network: SparseNetwork, files: OpenFiles, rank: int, user: int) -> float:
    """Returns the gain of the user's next segment, which is cheap now that the others' levels are at hand."""
    base, size, held = files.bases[rank], files.sizes[rank], files.held[files.blocks[rank], user]
    if held:
        _convolve_others(network, files, rank, user, size - held)
    next_gain = _segment_gain(network, files, rank, user, held + 1) if held + 1 < min(size, len(network.tails)) else 0.0
    if not held:
        add_new_holder(network, files, rank, user, 1)
        return next_gain
    for neighbour, link in enumerate(range(network.starts[user], network.starts[user + 1])):
        for level in range(1, size - held + 1):
            step = files.others[level - 1, neighbour] - files.others[level, neighbour]
            files.levels[base + held + level, network.requesters[link]] += network.tails[held, link] * step
    files.held[files.blocks[rank], user] += 1
    return next_gain


@inline_kernel
def add_new_holder(network: SparseNetwork, files: OpenFiles, rank: int, holder: int, held: int) -> None:
    files.held[files.blocks[rank], holder] = held
    first, last, base = network.starts[holder], network.starts[holder + 1], files.bases[rank]
    requesters = network.requesters[first:last]
    for row in range(base + files.sizes[rank], base, -1):
        for z in range(min(held, row - base)):  # neighbours innermost, so that their cache misses overlap
            tails, level = network.tails[z, first:last], files.levels[row]
            lower, upper = files.levels[row - z - 1], files.levels[row - z]
            for neighbour, requester in enumerate(requesters):
                level[requester] += tails[neighbour] * (lower[requester] - upper[requester])


@inline_kernel
def reset_scratch_block(network: SparseNetwork, files: OpenFiles, rank: int, holder: int) -> None:
    """Leave block 0 as it was, at the cost of the holder's neighbours only."""
    files.held[0, holder] = 0
    for level in range(1, files.sizes[rank] + 1):
        for requester in network.requesters[network.starts[holder] : network.starts[holder + 1]]:
            files.levels[level, requester] = network.demand[requester]
