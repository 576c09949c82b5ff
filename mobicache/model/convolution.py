"""The distribution of the segments that requesters collect of one file, found by convolution over its holders."""

from mobicache.base.kernels import inline_kernel
from mobicache.model.arrays import Floats
from mobicache.model.simd import add_weighted_difference, clear_row, copy_row

# S_i is the number of segments of one file that requester i collects. Its distribution is kept as *levels*: the rows
# `base` to `base + K` of an array whose other axis is the padded requesters. With d_i the demand, level s is one of
#
#     missing:    d_i P[S_i < s], which gives the gain of one more segment in the offloading ratio;
#     marginal:   d_i E[steps[s − S_i]], which gives that gain for any utility, and equals missing if that is linear;
#     collected:  d_i P[S_i ≥ s], which sums to the objective without cancellation.
#
# One recursion adds a holder to all three kinds. It never divides, so zero and infinite rates need no special case.


@inline_kernel
def reset_missing(levels: Floats, base: int, top: int, demand: Floats) -> None:
    """Set levels 0 to `top`, from the row `base`, to the missing levels of a file that nobody holds."""
    clear_row(levels[base])
    for row in range(base + 1, base + top + 1):
        copy_row(levels[row], demand)


@inline_kernel
def reset_marginal(levels: Floats, base: int, top: int, demand: Floats, steps: Floats) -> None:
    """Set levels 0 to `top` to the marginal levels of a file that nobody holds, for the utility with these `steps`."""
    reset_missing(levels, base, top, demand)
    for level in range(1, top + 1):
        if steps[level] != 1:
            for requester in range(levels.shape[1]):
                levels[base + level, requester] *= steps[level]


@inline_kernel
def reset_collected(levels: Floats, top: int, demand: Floats) -> None:
    """Set levels 0 to `top` to the collected levels of a file that nobody holds."""
    copy_row(levels[0], demand)
    for row in range(1, top + 1):
        clear_row(levels[row])


@inline_kernel
def copy_levels(levels: Floats, source: int, base: int, top: int) -> None:
    """Copy levels 0 to `top` from the rows that start at `source` to the rows that start at `base`."""
    for level in range(top + 1):
        copy_row(levels[base + level], levels[source + level])


@inline_kernel
def add_holder(levels: Floats, base: int, top: int, tails: Floats, holder: int, held: int) -> None:
    """Update a file's levels up to `top` for one more holder, who caches `held` segments of the file.

    The update is level[s] += Σ_{z < held} tails[z] (level[s − z − 1] − level[s − z]).
    """
    for level in range(top, 0, -1):
        for z in range(min(held, level)):
            add_step(levels, base + level, base + level - z, tails, holder, z)


@inline_kernel
def add_step(levels: Floats, row: int, source: int, tails: Floats, holder: int, z: int) -> None:
    """Add the effect of a holder's segment number z to the level in `row`. `source` is a level of the other holders."""
    add_weighted_difference(levels[row], tails[z, holder], levels[source - 1], levels[source])


@inline_kernel
def add_link(levels: Floats, base: int, top: int, requester: int, tails: Floats, link: int, held: int) -> None:
    """Update one requester's levels for one more holder, whose delivery chances are column `link` of `tails`."""
    for row in range(base + top, base, -1):
        change = 0.0
        for z in range(min(held, row - base)):
            change += tails[z, link] * (levels[row - z - 1, requester] - levels[row - z, requester])
        levels[row, requester] += change


@inline_kernel
def expected_segments(levels: Floats, base: int, size: int) -> float:
    """Return the expected number of collected segments, Σ_i d_i E[min(S_i, K)], from a file's collected levels.

    From missing levels, the result is the expected number of segments that are still missing.
    """
    total = 0.0
    for row in range(base + 1, base + size + 1):
        for requester in range(levels.shape[1]):
            total += levels[row, requester]
    return total


@inline_kernel
def expected_utility(levels: Floats, base: int, size: int, steps: Floats) -> float:
    """Return the expected utility of one file from its collected levels, for the utility with these `steps`."""
    total = 0.0
    for level in range(1, size + 1):
        reached = 0.0
        for requester in range(levels.shape[1]):
            reached += levels[base + level, requester]
        total += steps[size - level + 1] * reached
    return total


@inline_kernel
def segment_gain(levels: Floats, row: int, tails: Floats, holder: int, held: int) -> float:
    """Return the gain from one more segment at a holder who has `held`: Σ_i tails[held, holder, i] × level_i.

    `row` must hold the file's missing or marginal level K − held, computed without this holder.
    """
    gain = 0.0
    for requester in range(levels.shape[1]):
        gain += tails[held, holder, requester] * levels[row, requester]
    return gain


# The levels of a file without one holder, from those of the holders before it and those of the holders after it.


@inline_kernel
def reset_unweighted(levels: Floats, base: int, size: int) -> None:
    """Set the missing levels of a file that nobody holds, with a weight of 1 for every requester."""
    for level in range(size + 1):
        for requester in range(levels.shape[1]):
            levels[base + level, requester] = min(level, 1)


@inline_kernel
def join_levels(levels: Floats, unweighted: int, weighted: int, lowest: int, size: int) -> None:
    """Convolve the levels of two groups of holders, and write levels `lowest` to `size` to the rows of those numbers.

    `unweighted` and `weighted` are the first rows of the two groups' levels.
    """
    for level in range(lowest, size + 1):
        for requester in range(levels.shape[1]):
            levels[level, requester] = 0.0
        for z in range(level):
            for requester in range(levels.shape[1]):
                exactly = levels[unweighted + z + 1, requester] - levels[unweighted + z, requester]
                levels[level, requester] += exactly * levels[weighted + level - z, requester]
