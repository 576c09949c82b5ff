"""The quickest bound: every requester draws on a pool of all the caches, and no delivery goes to waste."""

import numpy as np

from mobicache.model.arrays import Floats
from mobicache.model.problem import Problem
from mobicache.placement.bound.budget import WorkBudget

_BLOCK_CELLS = 1_000_000


def pooled_bound(problem: Problem, budget: WorkBudget) -> tuple[float, float, Floats]:
    """The bound, the mean worth of the last file that gets any room, and [holder] what one more slot would add.

    A requester recovers at most K segments of a file, and in all at most the segments that can reach it: a knapsack.
    """
    users, room = problem.users, problem.room
    bound, last_worth, prices = 0.0, 0.0, np.zeros(users)
    rows = max(1, _BLOCK_CELLS * users // max(problem.rates.size, users * problem.files * problem.has_tastes, 1))
    for first in range(0, users, rows):
        block = slice(first, first + rows)
        if first and budget.exhausted:
            return bound + problem.demand[first:].sum(), last_worth, prices
        rates, demand = problem.rates[block], problem.demand[block]
        requester, holder = rates.nonzero()
        with np.errstate(over="ignore"):
            mean = problem.deadline * (rates[requester, holder] if isinstance(rates, np.ndarray) else rates.data)
        chance = -np.expm1(-mean) * (np.broadcast_to(problem.per_contact, (users, users))[block][requester, holder] > 0)
        supply = room[block] + np.bincount(requester, chance * room[holder], len(demand))
        popularity = problem.preferences[block] if problem.has_tastes else problem.popularity[None]
        ratios, marginal = _knapsacks(popularity / problem.segments, problem, supply.astype(np.float64))
        bound += float((demand * ratios).sum())
        last_worth += float((demand * marginal).sum())
        prices[block] += demand * marginal
        prices += np.bincount(holder, chance * (demand * marginal)[requester], users)
    return bound, last_worth, prices


def _knapsacks(worth: Floats, problem: Problem, supply: Floats) -> tuple[Floats, Floats]:
    """[requester] the most that `supply` segments can be worth, and the last one's worth; `worth` may be one row."""
    order = np.argsort(-worth, kind="stable")
    worth, sizes = np.take_along_axis(worth, order, 1), problem.segments[order]
    before = sizes.cumsum(axis=1) - sizes
    row = np.arange(len(supply)) % len(worth)
    started = np.searchsorted(before[0], supply) if len(worth) == 1 else (before < supply[:, None]).sum(axis=1)
    last = row, np.clip(started, 1, np.count_nonzero(worth, axis=1).clip(1)) - 1
    whole = np.c_[np.zeros(len(worth)), (worth * sizes).cumsum(axis=1)]
    return whole[last] + worth[last] * np.minimum(supply - before[last], sizes[last]), worth[last]
