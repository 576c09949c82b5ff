"""Measures of single users."""

import numpy as np

from mobicache.model.arrays import Floats, Integers
from mobicache.model.problem import Problem


def popular_share(problem: Problem, placements: Integers) -> Floats:
    """[..., user] the share of a cache of capacity C that the C most popular files take; NaN without a cache.

    >>> problem = Problem([[0]], popularity=[0.2, 0.5, 0.3], segments=2, capacity=2, deadline=1)
    >>> popular_share(problem, np.array([[1, 1, 0]]))
    array([0.5])
    """
    by_popularity = np.argsort(-problem.popularity, kind="stable")
    shares = np.full(placements.shape[:-1], np.nan)
    for capacity in np.unique(problem.capacity[problem.capacity > 0]):
        held = placements.take(by_popularity[:capacity], axis=-1).sum(axis=-1)
        np.divide(held, capacity, out=shares, where=problem.capacity == capacity)
    return shares
