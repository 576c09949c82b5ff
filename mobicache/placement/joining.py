"""The levels of a file without one holder, from those of the holders before it and those of the holders after it."""

from mobicache.base.kernels import inline_kernel
from mobicache.model.arrays import Floats


@inline_kernel
def reset_unweighted(levels: Floats, base: int, size: int) -> None:
    """The missing levels of no holders, with a weight of 1 for every requester."""
    for level in range(size + 1):
        for requester in range(levels.shape[1]):
            levels[base + level, requester] = min(level, 1)


@inline_kernel
def join_levels(levels: Floats, unweighted: int, weighted: int, lowest: int, size: int) -> None:
    """Rows `lowest` to `size` become those missing levels of two groups of holders together."""
    for level in range(lowest, size + 1):
        for requester in range(levels.shape[1]):
            levels[level, requester] = 0.0
        for z in range(level):
            for requester in range(levels.shape[1]):
                exactly = levels[unweighted + z + 1, requester] - levels[unweighted + z, requester]
                levels[level, requester] += exactly * levels[weighted + level - z, requester]
