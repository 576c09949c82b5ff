"""The baseline that spreads files by chance."""

import numpy as np
from numpy.random import Generator

from mobicache.base.kernels import strict_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.placements import empty_placement
from mobicache.model.problem import Placement, Problem
from mobicache.placement.registry import strategy


@strategy("random")
def random_by_popularity(problem: Problem, rng: Generator) -> Placement:
    """Each slot draws a file in proportion to its popularity, among those that the user does not yet hold whole."""
    placement, room = empty_placement(problem), problem.room
    leaves = 1 << (problem.files - 1).bit_length()
    tree, drawn = np.zeros(2 * leaves), np.empty(room.max(), np.int64)
    _draw_caches(problem.popularity, problem.segments, room, rng.random(room.sum()), tree, drawn, placement)
    return placement


@strict_kernel
def _draw_caches(
    popularity: Floats,
    segments: Integers,
    room: Integers,
    uniforms: Floats,
    tree: Floats,
    drawn: Integers,
    placement: Placement,
) -> None:
    """`tree` is a binary tree of sums over the files still on offer, so no draw is rejected however skewed p is."""
    leaves = len(tree) // 2
    # A file that nobody requests is drawn only when nothing else is left.
    for file in range(len(popularity)):
        tree[leaves + file] = popularity[file] + 1e-300
    for node in range(leaves - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    used = 0
    for user in range(len(room)):
        for slot in range(room[user]):
            file = drawn[slot] = _find_leaf(tree, uniforms[used + slot] * tree[1])
            placement[user, file] += 1
            if placement[user, file] == segments[file]:
                _set_leaf(tree, file, 0.0)
        for slot in range(room[user]):
            if tree[leaves + drawn[slot]] == 0:
                _set_leaf(tree, drawn[slot], popularity[drawn[slot]] + 1e-300)
        used += room[user]


@strict_kernel
def _find_leaf(tree: Floats, target: float) -> int:
    node, leaves = 1, len(tree) // 2
    while node < leaves:
        node *= 2
        if target >= tree[node] and tree[node + 1] > 0:
            target -= tree[node]
            node += 1
    return node - leaves


@strict_kernel
def _set_leaf(tree: Floats, leaf: int, weight: float) -> None:
    node = len(tree) // 2 + leaf
    tree[node] = weight
    while node > 1:
        node //= 2
        tree[node] = tree[2 * node] + tree[2 * node + 1]
