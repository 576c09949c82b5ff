"""The quickest bound: pour all caches into one, and let no delivery go to waste."""

import numpy as np

from mobicache.model.arrays import Floats
from mobicache.model.problem import Problem
from mobicache.placement.bound.budget import Budget
from mobicache.placement.bound.classes import FileClasses

_BLOCK_CELLS = 1_000_000


def reach(problem: Problem, budget: Budget) -> Floats:
    """[holder] the share of the demand that one cached segment can reach, or more than that if the budget ends."""
    reached = problem.demand.copy()
    rates, per_contact = problem.rates, problem.per_contact
    rows = max(1, _BLOCK_CELLS * problem.users // max(rates.size, 1))
    for first in range(0, problem.users, rows):
        if first and budget.exhausted:
            return np.minimum(reached + problem.demand[first:].sum(), 1.0)
        block = rates[first : first + rows]
        requester, holder = block.nonzero()
        with np.errstate(over="ignore"):
            mean = problem.deadline * (block[requester, holder] if isinstance(block, np.ndarray) else block.data)
        requester = requester + first
        carries = (per_contact[requester, holder] if isinstance(per_contact, np.ndarray) else per_contact) > 0
        reached += np.bincount(holder, -np.expm1(-mean) * carries * problem.demand[requester], problem.users)
    return reached


def pooled_bound(problem: Problem, classes: FileClasses, reached: Floats) -> tuple[float, float]:
    """The bound, and the worth of the last file that gets any room.

    A file's recovered segments are at most K, and at most the summed reach of its cached segments: a knapsack.
    """
    order = np.argsort(-classes.worth, kind="stable")
    wanted = (classes.segments * classes.count)[order]
    supply = (reached * problem.room).sum()
    given = np.clip(supply - np.r_[0, wanted.cumsum()[:-1]], 0, wanted)
    marginal_worth = classes.worth[order[max(int(np.count_nonzero(given)), 1) - 1]]
    return float((given * classes.worth[order]).sum()), float(marginal_worth)
