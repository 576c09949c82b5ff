"""Least recently used."""

from functools import partial

from numpy.random import Generator

from mobicache.model.problem import Problem
from mobicache.online.registry import Driver, PolicyTraits, policy


@policy("lru", traits=PolicyTraits(whole_files=True))
def least_recently_used(problem: Problem, rng: Generator) -> Driver:
    """Keep whole files; evict the one that the user itself asked for longest ago."""
    from mobicache.online.whole_files import keep_whole_files

    return partial(keep_whole_files, restamp=True, count=False)
