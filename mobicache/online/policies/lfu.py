"""Least frequently used."""

from functools import partial

from numpy.random import Generator

from mobicache.model.problem import Problem
from mobicache.online.registry import Driver, PolicyTraits, policy


@policy("lfu", traits=PolicyTraits(whole_files=True))
def least_frequently_used(problem: Problem, rng: Generator) -> Driver:
    """Keep whole files; evict the one used least since it entered, and of equals the least recently used."""
    from mobicache.online.whole_files import keep_whole_files

    return partial(keep_whole_files, restamp=True, count=True)
