"""Caches drawn from a *law*, which says how many segments of each file a cache holds on average.

The averages are laid end to end, and a cache takes the files under a comb whose teeth are one segment apart. So it is
exactly full, and holds each file's average rounded up or down. Lengths are whole *ticks*, which add without rounding.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mobicache.model.arrays import Floats, Integers
from mobicache.model.placements import empty_placement
from mobicache.model.problem import Placement, Problem

CachingDistribution: TypeAlias = Callable[[float], Floats]
"""[file] the averages at a water level. They rise with it, from 0 at −HIGHEST_LEVEL to a full cache or more at +."""

HIGHEST_LEVEL = 750.0
_HALVINGS = 50


def log_popularity(problem: Problem) -> Floats:
    """[file] finite, so that a file that nobody requests is cached when nothing else is left."""
    return np.log(problem.popularity + 1e-300)


def draw_caches(problem: Problem, law: CachingDistribution, shifts: Callable[[int], Floats]) -> Placement:
    """`shifts(count)` gives the combs of `count` users of one capacity their shifts, each uniform on [0, 1)."""
    placement, room = empty_placement(problem), problem.room
    ticks = min(2**36, 2**62 // int(problem.segments.sum()))  # to a segment
    for slots in np.unique(room[room > 0]).tolist():
        users = np.flatnonzero(room == slots)
        first_teeth = np.minimum((shifts(len(users)) * ticks).astype(np.int64), ticks - 1)
        files = np.searchsorted(_ends(law, slots, ticks), first_teeth[:, None] + ticks * np.arange(slots), side="right")
        np.add.at(placement, (users[:, None], files), 1)
    return placement


def _ends(law: CachingDistribution, slots: int, ticks: int) -> Integers:
    """[file] where each average ends, at the level at which they fill the cache. Ties go to the first file."""

    def lengths(level: float) -> Integers:
        return (law(level) * ticks).astype(np.int64)

    low, high = -HIGHEST_LEVEL, HIGHEST_LEVEL
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if lengths(middle).sum() < slots * ticks else (low, middle)
    short, long = lengths(low).cumsum(), lengths(high).cumsum()
    return short + np.minimum(long - short, slots * ticks - short[-1])
