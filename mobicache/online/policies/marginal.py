"""The policy `marginal`: each user applies the rule of the greedy strategy to the segments that it has fetched."""

import math
from functools import partial

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import check_positive
from mobicache.model.budgets import whole_budgets
from mobicache.model.problem import Problem
from mobicache.model.tails import check_table_size
from mobicache.online.registry import Driver, PolicyTraits, policy


@policy("marginal", traits=PolicyTraits(ignores_tastes=True))
def highest_marginal_gain(problem: Problem, rng: Generator, *, half_life: float | None = None) -> Driver:
    """Of the segments held and those just fetched, keep the ones that add most to the problem's objective.

    The policy reads the delivery table, the demand and the other caches, and counts all users' requests. It never reads
    the popularity. With `half_life`, a request counts half as much after that many seconds. Under upload budgets, it
    values a cache as the strategy `balanced` does.
    """
    if np.isfinite(whole_budgets(problem)).any():
        from mobicache.online.budgeted_gains import keep_best_under_budgets, memory_size

        keep, numbers = keep_best_under_budgets, memory_size(problem)
    else:
        from mobicache.online.marginal_gains import keep_highest_gains, network_size

        keep, numbers = keep_highest_gains, network_size(problem) + 3 * int(problem.room.sum())
    check_table_size(problem, numbers, "marginal", "use fewer users or segments")
    half_life = math.inf if half_life is None else check_positive("half_life", half_life)
    return partial(keep, problem=problem, half_life=half_life)
