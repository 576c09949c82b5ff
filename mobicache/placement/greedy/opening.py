"""When greedy has to look at one more file."""

from mobicache.base.kernels import inline_kernel
from mobicache.placement.keys import key_gain

_ROUNDING = 1 + 1e-6  # an audience sums to 1 only nearly, and a key drops the last bits


@inline_kernel
def should_open_next_file(has_tastes: bool, last_is_held: bool, next_key: int, top_key: int, mask: int) -> bool:
    """Whether the closed file of highest p/K, whose key is `next_key`, could beat the best open file's gain.

    Without tastes it cannot while the file opened before it has no holder. With tastes, no gain is above p/K.
    """
    if not has_tastes:
        return last_is_held
    return top_key < 0 or _ROUNDING * key_gain(next_key, mask) > key_gain(top_key, mask)
