"""Upper bounds on the offloading ratio, and the proofs of optimality that they lead to."""

import math

from mobicache.base.checks import check_number
from mobicache.model.problem import Problem, check_problem
from mobicache.placement.bound.budget import WorkBudget

_ROUNDING = 1e-11


def upper_bound(problem: Problem, *, effort: float = 1.0) -> float:
    """An offloading ratio that no placement exceeds; for most problems of up to about 20 users, the optimum itself.

    `effort` scales the work allowed. Work is counted and not timed, so the result is the same on every run.

    >>> rates = [[0, 0.01, 0.002], [0.01, 0, 0.005], [0.002, 0.005, 0]]
    >>> round(upper_bound(Problem(rates, [0.5, 0.3, 0.2], [2, 1, 3], capacity=2, deadline=120)), 8)
    0.76175299
    """
    from mobicache.placement.bound.solver import FEW_USERS, BoundSolver  # loads scipy.optimize

    check_problem(problem)
    effort = check_number("effort", effort, maximum=1e6)
    solver = BoundSolver(problem, WorkBudget())
    few = problem.users <= FEW_USERS
    if not (few and solver.prove(WorkBudget(work=4e9 * effort))):
        # The largest problems need a fixed number of steps more than they need a fixed time.
        solver.relax(WorkBudget(work=1e10 * effort * max(1.0, math.log10(problem.users) - 1)))
        budget = WorkBudget(work=effort * (8e9 if problem.users <= 60 else 2.4e9))  # few searches end with more users
        if solver.tighten(budget) and not few:
            solver.prove(budget)
    return min(1.0, solver.bound * (1 + _ROUNDING))
