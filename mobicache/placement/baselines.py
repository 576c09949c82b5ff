"""The baselines that ignore contacts and choose files by their popularity."""

import numpy as np
from numpy.random import Generator

from mobicache.base.kernels import strict_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.placements import (
    empty_placement,
    empty_placements,
    is_large,
    placement_of_slots,
    to_dense,
)
from mobicache.model.problem import AnyPlacement, Placement, Problem
from mobicache.model.stack import collapse_if_shared
from mobicache.placement.registry import strategy

# The baseline that ignores contacts: everyone caches the same files.


def _popular_batch(batch: ProblemBatch) -> Integers:
    """Return the placements [realization, user, file] of the strategy `popular` for a whole batch of problems."""
    return fill_in_order(
        empty_placements(batch), collapse_if_shared(batch.popularity)[:, None], batch.segments, batch.capacity
    )


def _popular(problem: Problem, rng: Generator) -> AnyPlacement:
    """Return the placement of the strategy `popular`, which is sparse for a large problem."""
    if not is_large(problem):
        return fill_in_order(empty_placement(problem), problem.popularity[None], problem.segments, problem.capacity)
    order, room = np.argsort(-problem.popularity, kind="stable"), problem.room
    file_of_slot = order[np.searchsorted(problem.segments[order].cumsum(), np.arange(room.max()), side="right")]
    return placement_of_slots(problem, file_of_slot[np.arange(room.sum()) - (room.cumsum() - room).repeat(room)])


@strategy("popular", batch=_popular_batch, draws=False, sparse_form=_popular)
def most_popular_first(problem: Problem, rng: Generator) -> Placement:
    """Fill every cache with the most requested files, over all users; the last one may be partial."""
    return to_dense(_popular(problem, rng))


def fill_in_order(placements: Integers, scores: Floats, segments: Integers, capacity: Integers) -> Integers:
    """Fill each cache in `placements` with whole files by falling score, then part of the next. Ties go to the first
    file.

    `placements` is [..., user, file], `scores` broadcasts to it, `segments` is [..., file] and `capacity` [..., user].
    """
    files = np.argsort(-scores, kind="stable")[..., : capacity.max(initial=0)]
    if is_shared := files.size == files.shape[-1]:  # one order for all, which is quicker to index by
        sizes = segments[..., None, files.ravel()]
    else:
        sizes = np.take_along_axis(segments[..., None, :], files, axis=-1)
    held = np.clip(capacity[..., None] - (sizes.cumsum(axis=-1) - sizes), 0, sizes)
    if is_shared:
        placements[..., files.ravel()] = held
    else:
        np.put_along_axis(placements, files, held, axis=-1)
    return placements


# The baseline in which each user caches for its own requests only.
#
# It is the case of no cooperation in Guo, Duan and Zhang, "Cooperative Local Caching Under Heterogeneous File
# Preferences" (arXiv:1510.04516), with each user as a group of its own.


def _selfish_batch(batch: ProblemBatch) -> Integers:
    """Return the placements [realization, user, file] of the strategy `selfish` for a whole batch of problems."""
    tastes = batch.preferences if batch.has_tastes.any() else batch.popularity[:, None]
    return fill_in_order(empty_placements(batch), tastes, batch.segments, batch.capacity)


def _selfish(problem: Problem, rng: Generator) -> AnyPlacement:
    """Return the placement of the strategy `selfish`, which is that of `popular` if there are no tastes."""
    if not problem.has_tastes:
        return _popular(problem, rng)
    return fill_in_order(empty_placement(problem), problem.preferences, problem.segments, problem.capacity)


@strategy("selfish", batch=_selfish_batch, draws=False, sparse_form=_selfish)
def own_favourites_first(problem: Problem, rng: Generator) -> Placement:
    """Fill each cache with the files that its own user requests most; the last one may be partial."""
    return to_dense(_selfish(problem, rng))


# The baseline that chooses files at random.


def _random(problem: Problem, rng: Generator) -> AnyPlacement:
    """Return the placement of the strategy `random`, which is sparse for a large problem."""
    room, leaves = problem.room, 1 << (problem.files - 1).bit_length()
    uniforms = rng.random(room.sum())
    tree, drawn = np.zeros(2 * leaves), np.empty(len(uniforms), np.int64)
    _draw_caches(problem.popularity, problem.segments.copy(), room, uniforms, tree, drawn)
    return placement_of_slots(problem, drawn)


@strategy("random", sparse_form=_random)
def random_by_popularity(problem: Problem, rng: Generator) -> Placement:
    """Fill each cache slot with a file drawn in proportion to popularity, among those the user does not yet hold
    whole.
    """
    return to_dense(_random(problem, rng))


@strict_kernel
def _draw_caches(
    popularity: Floats, lacking: Integers, room: Integers, uniforms: Floats, tree: Floats, drawn: Integers
) -> None:
    """Set `drawn` to a random file for each cache slot of each user in turn, using one of the `uniforms` for each.

    `lacking` [file] comes in as K and is left so. `tree` is a binary sum tree over the popularity of the files that
    can still be drawn, so no draw is ever rejected.
    """
    leaves = len(tree) // 2
    # A file that nobody requests is drawn only when nothing else is left.
    for file in range(len(popularity)):
        tree[leaves + file] = popularity[file] + 1e-300
    for node in range(leaves - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    used = 0
    for user in range(len(room)):
        for slot in range(used, used + room[user]):
            file = drawn[slot] = _find_leaf(tree, uniforms[slot] * tree[1])
            lacking[file] -= 1
            if not lacking[file]:
                _set_leaf(tree, file, 0.0)
        for file in drawn[used : used + room[user]]:
            if not lacking[file]:
                _set_leaf(tree, file, popularity[file] + 1e-300)
            lacking[file] += 1
        used += room[user]


@strict_kernel
def _find_leaf(tree: Floats, target: float) -> int:
    """Return the leaf of a binary sum tree at which the cumulative weight passes `target`."""
    node, leaves = 1, len(tree) // 2
    while node < leaves:
        node *= 2
        if target >= tree[node] and tree[node + 1] > 0:
            target -= tree[node]
            node += 1
    return node - leaves


@strict_kernel
def _set_leaf(tree: Floats, leaf: int, weight: float) -> None:
    """Set the weight of one leaf of a binary sum tree, and update the sums above it."""
    node = len(tree) // 2 + leaf
    tree[node] = weight
    while node > 1:
        node //= 2
        tree[node] = tree[2 * node] + tree[2 * node + 1]
