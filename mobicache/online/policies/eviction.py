"""The classic eviction policies: LRU, FIFO and LFU."""

from functools import partial

from numpy.random import Generator

from mobicache.model.problem import Problem
from mobicache.online.registry import Driver, PolicyTraits, policy


@policy("lru", traits=PolicyTraits(whole_files=True))
def least_recently_used(problem: Problem, rng: Generator) -> Driver:
    """Keep whole files, and evict the file that the user itself requested longest ago."""
    from mobicache.online.whole_file_cache import keep_whole_files

    return partial(keep_whole_files, restamp=True, count=False)


@policy("fifo", traits=PolicyTraits(whole_files=True))
def first_in_first_out(problem: Problem, rng: Generator) -> Driver:
    """Keep whole files, and evict the file that entered the cache first."""
    from mobicache.online.whole_file_cache import keep_whole_files

    return partial(keep_whole_files, restamp=False, count=False)


@policy("lfu", traits=PolicyTraits(whole_files=True))
def least_frequently_used(problem: Problem, rng: Generator) -> Driver:
    """Keep whole files, and evict the file used least since it entered; among equals, the least recently used."""
    from mobicache.online.whole_file_cache import keep_whole_files

    return partial(keep_whole_files, restamp=True, count=True)
