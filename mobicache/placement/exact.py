"""The strategy `exact`: a proven optimum or, if time runs out, the best placement found and its optimality gap."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import check_positive
from mobicache.base.errors import TooLargeError
from mobicache.model.placements import empty_placement
from mobicache.model.problem import Problem
from mobicache.model.tails import is_sparse, link_count, table_depth
from mobicache.placement.bound.budget import WorkBudget
from mobicache.placement.ratio_start import ratio_problems
from mobicache.placement.registry import Solution, place, strategy

if TYPE_CHECKING:
    from mobicache.placement.bound.solver import BoundSolver

_WORK_A_SECOND = 1e9
_MIN_WORK = 1e7  # work that is done however short the limit
_REFINED_OVER_GREEDY = 250
_LOCAL_SEARCH_OVER_GREEDY = 50
_NON_SUBMODULAR_SLOWDOWN = 12  # of `refined`, which then computes the exact gain of most moves


@strategy("exact", draws=False, revision=2)
def exact(problem: Problem, rng: Generator, *, time_limit: float = 60.0) -> Solution:
    """Find and prove an optimum by column generation and an integer program, in at most `time_limit` seconds.

    The phases share the time by counted work, so a run that ends before the limit always gives the same result.
    """
    budget = WorkBudget(seconds=check_positive("time_limit", time_limit))
    return _search(problem, budget, min(time_limit, 1e9) * _WORK_A_SECOND)


def _search(problem: Problem, budget: WorkBudget, work: float) -> Solution:
    """Run the phases of `exact` until the `budget`'s time ends. Each phase gets its share of `work`."""
    from mobicache.placement.bound.solver import FEW_USERS, BoundSolver  # loads scipy.optimize

    solver = BoundSolver(problem, budget)
    greedy_work = _greedy_work(problem) * len(solver.terms.instants)
    _offer_first_placement(solver, greedy_work, work)
    if not solver.terms.is_monotone:
        solver.offer(empty_placement(problem), 0.0)
    if problem.users <= FEW_USERS:
        solver.prove(budget.part(min(work / 3, 3e9)))
    solver.relax(budget.part(min(work / 4, 3e10)))
    solver.tighten(budget.part(min(work / 10, 4e9)))
    _offer_refined(solver, greedy_work, budget.part(work / 4))
    for other in [] if solver.proven or budget.exhausted else ratio_problems(problem):
        solver.offer(_search(other, WorkBudget(seconds=budget.seconds / 3), work).placement)
    solver.dive(budget.part(work / 2))
    solver.prove(budget)
    assert solver.placement is not None
    return Solution(solver.placement, solver.proven, 0.0 if solver.proven else solver.gap)


def _greedy_work(problem: Problem) -> float:
    """Return a high estimate of the work that greedy takes, in about nanoseconds.

    Greedy and `refined` cannot be interrupted, so `exact` starts them only if they will end in time.
    """
    if is_sparse(problem):
        pairs, cost = link_count(problem), 60
    else:
        pairs, cost = problem.users**2, 15
    slots, longest = float(problem.room.sum()), int(problem.segments.max())
    return cost * pairs * (longest * slots / problem.users + table_depth(problem)) + slots * min(slots, problem.files)


def _offer_first_placement(solver: "BoundSolver", greedy_work: float, work: float) -> None:
    """Give the solver its first placement: greedy's if there is time for it, and otherwise that of `popular`."""
    problem = solver.problem
    with suppress(TooLargeError):
        if greedy_work <= max(work / 2, _MIN_WORK):
            return solver.offer(place(problem, "greedy"))
    placement = place(problem, "popular")
    if ratio_problems(problem):  # the quick underestimate below is one of the ratio
        return solver.offer(placement)
    with suppress(TooLargeError):
        if greedy_work <= 4 * work:  # scoring takes a fraction of greedy's time
            return solver.offer(placement)
    cached = np.argsort(-problem.popularity, kind="stable")[: problem.room.max()]
    own_shares = placement[:, cached] * problem.preferences[:, cached] / problem.segments[cached]
    return solver.offer(placement, float(problem.demand @ own_shares.sum(axis=1)))


def _offer_refined(solver: "BoundSolver", greedy_work: float, budget: WorkBudget) -> None:
    """Give the solver the placement of `refined` if the budget allows it, without restarts if they would take too
    long.
    """
    if solver.proven:
        return
    greedy_work *= 1 if solver.terms.is_submodular else _NON_SUBMODULAR_SLOWDOWN
    for factor, options in ((_REFINED_OVER_GREEDY, {}), (_LOCAL_SEARCH_OVER_GREEDY, {"restarts": 0})):
        if factor * greedy_work + 5 * _MIN_WORK <= min(budget.work, budget.seconds * _WORK_A_SECOND):
            with suppress(TooLargeError):
                solver.offer(place(solver.problem, "refined", 0, **options))
            return
