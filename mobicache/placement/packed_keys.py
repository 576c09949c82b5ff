"""Priority keys that pack a gain and its index into one integer, and the comparisons made on them."""

import numpy as np

from mobicache.base.kernels import inline_kernel
from mobicache.model.arrays import Integers

NO_KEY = -1  # below every key; `key | NO_KEY` is NO_KEY

_ROUNDING = 1 + 1e-6  # an audience sums to 1 only nearly, and a key drops the last bits


# A gain and its index in one integer, so that the argmax is a plain maximum: no branches, and it vectorises.
#
# Floats that are not negative order as their bits do. The lowest bits give way to the index, inverted so that the
# first index wins a tie. With 16 indices, gains within 4e-15 of each other count as tied; with 1,000, within 2e-13.


@inline_kernel
def index_mask(count: int) -> int:
    """Return the mask of the lowest bits that are needed to hold an index below `count`."""
    mask = 0
    while mask < count - 1:
        mask = 2 * mask + 1
    return mask & 0xFFFFFFFF  # shows the compiler that no index is negative, which spares a test at each use


@inline_kernel
def pack_key(gain: float, index: int, mask: int) -> int:
    """Return an integer key that sorts by `gain`, and prefers the lower `index` among equal gains."""
    bits = max(int(np.float64(gain).view(np.int64)), 0)  # rounding can leave a zero gain just below 0
    return (bits | mask) - index


@inline_kernel
def key_index(key: int, mask: int) -> int:
    """Return the index that is packed in a key."""
    return ~key & mask


@inline_kernel
def key_gain(key: int, mask: int) -> float:
    """Return the gain that is packed in a key, without the lowest bits that gave way to the index."""
    return np.int64(key & ~mask).view(np.float64)


@inline_kernel
def set_leaf(tree: Integers, index: int, key: int) -> None:
    """Set one key of a tournament tree, and update the maxima above it.

    The second half of `tree` holds the keys. Node n holds the larger of nodes 2n and 2n + 1, so node 1 is the largest.
    """
    node = len(tree) // 2 + index
    tree[node] = key
    while node > 1:
        key = max(key, tree[node ^ 1])
        node >>= 1
        tree[node] = key


# When greedy has to look at one more file.


@inline_kernel
def should_open_next_file(files_differ: bool, last_is_held: bool, next_key: int, top_key: int, mask: int) -> bool:
    """Return whether the closed file of highest weight, whose key is `next_key`, could beat the best open gain.

    If files differ only in weight, the closed file cannot win while the file opened before it has no holder. If they
    also differ in tastes, deadline or utility, all that is known is that no gain is above the file's weight.
    """
    if not files_differ:
        return last_is_held
    return top_key < 0 or _ROUNDING * key_gain(next_key, mask) > key_gain(top_key, mask)
