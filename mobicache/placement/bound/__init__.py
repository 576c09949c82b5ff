"""Bounds on the best value of an objective, and the proofs of optimality that they lead to."""

import math

from mobicache.base.checks import check_number
from mobicache.base.errors import InputError
from mobicache.model.problem import Problem, check_problem
from mobicache.model.terms import objective_terms
from mobicache.placement.bound.budget import WorkBudget


def upper_bound(problem: Problem, *, effort: float = 1.0) -> float:
    """Return a value of the problem's objective that no placement can beat.

    For the objectives "cost" and "mean_delay", where lower is better, it is therefore a lower bound. For most problems
    of up to about 20 users with a submodular objective, it is the optimum itself.
    `effort` scales the work allowed. Work is counted and not timed, so the result is the same on every run.

    >>> rates = [[0, 0.01, 0.002], [0.01, 0, 0.005], [0.002, 0.005, 0]]
    >>> round(upper_bound(Problem(rates, [0.5, 0.3, 0.2], [2, 1, 3], capacity=2, deadline=120)), 8)
    0.76175299
    """
    from mobicache.placement.bound.solver import FEW_USERS, BoundSolver  # loads scipy.optimize

    check_problem(problem)
    check_boundable(problem)
    effort = check_number("effort", effort, maximum=1e6)
    solver = BoundSolver(problem.without_budgets(), WorkBudget())
    few = problem.users <= FEW_USERS
    if not (few and solver.prove(WorkBudget(work=4e9 * effort))):
        # The largest problems need a fixed number of steps more than they need a fixed time.
        solver.relax(WorkBudget(work=1e10 * effort * max(1.0, math.log10(problem.users) - 1)))
        budget = WorkBudget(work=effort * (8e9 if problem.users <= 60 else 2.4e9))  # few searches end with more users
        if solver.tighten(budget) and not few:
            solver.prove(budget)
    return solver.objective_bound


def check_boundable(problem: Problem) -> None:
    """Raise InputError if the bound would not hold for this problem.

    The bound ignores upload budgets. A budget only removes deliveries, so that is safe unless a delivery is a loss.
    """
    if problem.upload_budget is not None and not objective_terms(problem, coarse=True).is_monotone:
        raise InputError(
            "there is no bound on the cost with an upload_budget when prices.d2d is above prices.base_station, "
            "because a budget can then lower the cost; remove the budget"
        )
