"""Caches of uneven size."""

from collections.abc import Iterable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mobicache.base.checks import check_number


def draw_capacities(
    capacity: NDArray[np.int64], among: NDArray[np.intp], spread: float, rngs: Iterable[Generator]
) -> NDArray[np.int64]:
    """[realization, user] `capacity`, in which the equal ones at `among` are spread evenly over C × (1 ± spread).

    They are rounded, and dealt in random order. Their sum stays, so a comparison across `spread` shows the effect of
    unevenness alone.

    >>> sorted(draw_capacities(np.full(5, 8), np.arange(5), 0.5, [np.random.default_rng(0)])[0].tolist())
    [4, 6, 8, 10, 12]
    """
    users, mean = len(among), capacity[among[0]]
    steps = np.arange(1 - users, users, 2) / max(users - 1, 1)
    levels = mean + np.rint(steps * (check_number("capacity_spread", spread, maximum=1) * mean)).astype(np.int64)
    dealt = [rng.permutation(levels) for rng in rngs]
    drawn = np.tile(capacity, (len(dealt), 1))
    drawn[:, among] = dealt
    return drawn
