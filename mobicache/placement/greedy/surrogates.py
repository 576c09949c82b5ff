"""Submodular stand-ins for an objective on which greedy would fail.

Under the hit probability, the first segments of a file gain nothing until the last one makes it whole. Adding the best
single segment then does far worse than optimising the offloading ratio. Greedy therefore runs on objectives that are
similar and submodular, and the true objective chooses among the results.
"""

import numpy as np

from mobicache.model.arrays import Floats
from mobicache.model.problem import Problem
from mobicache.model.terms import Terms, utility_terms

_EXPONENTS = (1.0, 1.5, 2.0, 4.0)  # hits gain most near 1.5 to 2, and the delay near 3


def submodular_surrogates(problem: Problem, terms: Terms) -> list[Terms]:
    """Return the objectives that greedy optimises in place of `terms`: `terms` alone if that is submodular.

    A utility that is not concave is replaced by the least concave function above it. That function overrates a file
    which is only partly collected, so the weights are also raised to powers above 1, which favours fewer files.
    """
    if terms.is_submodular:
        return [terms]
    if not terms.is_monotone:  # D2D costs more than the base station, so only the own cache saves anything
        return [terms._replace(shares=terms.shares.clip(0), is_submodular=True, is_monotone=True)]
    row_of_size = dict(zip(problem.segments.tolist(), terms.step_rows.tolist(), strict=True))
    concave = utility_terms(problem, lambda size: _concave_envelope(terms.steps[row_of_size[size], size:0:-1]))
    weights = terms.weights * concave.worth
    relative = weights / (weights.max() or 1.0)
    return [
        concave._replace(
            weights=weights * relative ** (exponent - 1),
            worth=terms.worth * concave.worth * relative ** (exponent - 1),
            instants=terms.instants,
            shares=terms.shares,
            is_submodular=True,
        )
        for exponent in _EXPONENTS
    ]


def _concave_envelope(increments: Floats) -> Floats:
    """Return the least concave function on 0 to K that is at least the running sum of K `increments`.

    >>> _concave_envelope(np.array([3.0, 0.0, 2.0])).tolist()
    [0.0, 3.0, 4.0, 5.0]
    """
    values, corners = np.append(0.0, increments.cumsum()), [0]

    def slope(start: int, end: int) -> float:
        """Return the mean increment between two numbers of segments."""
        return float(values[end] - values[start]) / (end - start)

    for point in range(1, len(values)):
        while len(corners) > 1 and slope(corners[-2], corners[-1]) <= slope(corners[-1], point):
            corners.pop()
        corners.append(point)
    return np.interp(np.arange(len(values)), corners, values[corners])
