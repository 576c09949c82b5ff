"""Keep a search for any objective from ending below its own result for the offloading ratio.

A search can get stuck sooner on another objective than on the ratio, above all on one that is not submodular. So it
also solves the problem for the ratio, and keeps whichever placement is better by the objective.
"""

from functools import partial

from mobicache.model.problem import Placement, Problem
from mobicache.model.ratio import objective_score


def ratio_problems(problem: Problem) -> list[Problem]:
    """Return a list of the same problem with the ratio as its objective, or an empty list if it has that already."""
    return [] if problem.objective == "offloading_ratio" else [problem.with_objective("offloading_ratio")]


def best_of(problem: Problem, placements: list[Placement]) -> Placement:
    """Return the first of the placements that are best by the problem's objective."""
    return max(placements, key=partial(objective_score, problem)) if len(placements) > 1 else placements[0]
