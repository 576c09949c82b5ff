"""First in, first out."""

from functools import partial

from numpy.random import Generator

from mobicache.model.problem import Problem
from mobicache.online.registry import Driver, PolicyTraits, policy


@policy("fifo", traits=PolicyTraits(whole_files=True))
def first_in_first_out(problem: Problem, rng: Generator) -> Driver:
    """Keep whole files; evict the one that entered first."""
    from mobicache.online.whole_files import keep_whole_files

    return partial(keep_whole_files, restamp=False, count=False)
