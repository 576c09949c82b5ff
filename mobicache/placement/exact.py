"""A proven optimum, or when time runs out the best placement found and how far from optimal it can be."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import check_positive
from mobicache.base.errors import TooLargeError
from mobicache.model.problem import Problem
from mobicache.model.tails import is_sparse, link_count, table_depth
from mobicache.placement.bound.budget import WorkBudget
from mobicache.placement.registry import Solution, place, strategy

if TYPE_CHECKING:
    from mobicache.placement.bound.solver import BoundSolver

_WORK_A_SECOND = 1e9
_TRIFLE = 1e7  # work that is done however short the limit
_REFINED_IN_GREEDIES = 250
_ONE_SEARCH_IN_GREEDIES = 50


@strategy("exact", draws=False, revision=2)
def exact(problem: Problem, rng: Generator, *, time_limit: float = 60.0) -> Solution:
    """Column generation, then an integer program in HiGHS, for at most `time_limit` seconds.

    The phases share the time by counted work, so a run that ends before the limit always gives the same result.
    """
    budget = WorkBudget(seconds=check_positive("time_limit", time_limit))
    work = min(time_limit, 1e9) * _WORK_A_SECOND
    from mobicache.placement.bound.solver import FEW_USERS, BoundSolver  # loads scipy.optimize

    prover = BoundSolver(problem, budget)
    greedy_work = _greedy_work(problem)
    _start(prover, greedy_work, work)
    if problem.users <= FEW_USERS:
        prover.prove(budget.part(min(work / 3, 3e9)))
    prover.relax(budget.part(min(work / 4, 3e10)))
    prover.tighten(budget.part(min(work / 10, 4e9)))
    _refine(prover, greedy_work, budget.part(work / 4))
    prover.dive(budget.part(work / 2))
    prover.prove(budget)
    assert prover.placement is not None
    if prover.proven:
        return Solution(prover.placement, proven_optimal=True, gap=0.0)
    return Solution(prover.placement, gap=1 - prover.ratio / prover.bound)


def _greedy_work(problem: Problem) -> float:
    """A high estimate. Greedy and `refined` cannot be interrupted, so they start only if they will end in time."""
    if is_sparse(problem):
        pairs, cost = link_count(problem), 60
    else:
        pairs, cost = problem.users**2, 15
    slots, longest = float(problem.room.sum()), int(problem.segments.max())
    return cost * pairs * (longest * slots / problem.users + table_depth(problem)) + slots * min(slots, problem.files)


def _start(prover: "BoundSolver", greedy_work: float, work: float) -> None:
    """Greedy where there is time for it, else `popular`."""
    problem = prover.problem
    with suppress(TooLargeError):
        if greedy_work <= max(work / 2, _TRIFLE):
            return prover.offer(place(problem, "greedy"))
    placement = place(problem, "popular")
    with suppress(TooLargeError):
        if greedy_work <= 4 * work:  # scoring takes a fraction of greedy's time
            return prover.offer(placement)
    cached = np.argsort(-problem.popularity, kind="stable")[: problem.room.max()]
    own_shares = placement[:, cached] * problem.preferences[:, cached] / problem.segments[cached]
    return prover.offer(placement, float(problem.demand @ own_shares.sum(axis=1)))


def _refine(prover: "BoundSolver", greedy_work: float, budget: WorkBudget) -> None:
    """`refined`, without its restarts if they would take too long."""
    if prover.proven:
        return
    for greedies, options in ((_REFINED_IN_GREEDIES, {}), (_ONE_SEARCH_IN_GREEDIES, {"restarts": 0})):
        if greedies * greedy_work + 5 * _TRIFLE <= min(budget.work, budget.seconds * _WORK_A_SECOND):
            with suppress(TooLargeError):
                prover.offer(place(prover.problem, "refined", 0, **options))
            return
