"""The baseline in which each user thinks only of its own requests.

It is the case of no cooperation in Guo, Duan and Zhang, "Cooperative Local Caching Under Heterogeneous File
Preferences" (arXiv:1510.04516), with each user as a group of its own.
"""

from numpy.random import Generator

from mobicache.model.arrays import Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.placements import empty_placement, empty_placements
from mobicache.model.problem import Placement, Problem
from mobicache.placement.popular import fill_in_order
from mobicache.placement.registry import strategy


def _selfish_batch(batch: ProblemBatch) -> Integers:
    tastes = batch.preferences if batch.has_tastes.any() else batch.popularity[:, None]
    return fill_in_order(empty_placements(batch), tastes, batch.segments, batch.capacity)


@strategy("selfish", batch=_selfish_batch, draws=False)
def own_favourites_first(problem: Problem, rng: Generator) -> Placement:
    """Fill each cache with the files that its own user requests most; the last one may be partial."""
    tastes = problem.preferences if problem.has_tastes else problem.popularity[None]
    return fill_in_order(empty_placement(problem), tastes, problem.segments, problem.capacity)
