"""The policy `marginal`: each user applies the rule of the greedy strategy to the segments that it has fetched."""

import math
from functools import partial

from numpy.random import Generator

from mobicache.base.checks import check_positive
from mobicache.model.problem import Problem
from mobicache.model.tails import check_table_size
from mobicache.online.registry import Driver, PolicyTraits, policy


@policy("marginal", traits=PolicyTraits(ignores_tastes=True))
def highest_marginal_gain(problem: Problem, rng: Generator, *, half_life: float | None = None) -> Driver:
    """Of the segments held and those just fetched, keep the ones that add most to the problem's objective.

    The policy reads the delivery table, the demand and the other caches, and counts all users' requests. It never reads
    the popularity. With `half_life`, a request counts half as much after that many seconds.
    """
    from mobicache.online.marginal_gains import keep_highest_gains, network_size

    numbers = network_size(problem) + 3 * int(problem.room.sum())
    check_table_size(problem, numbers, "marginal", "use fewer users or segments")
    half_life = math.inf if half_life is None else check_positive("half_life", half_life)
    return partial(keep_highest_gains, problem=problem, half_life=half_life)
