"""The lowest bound and the best placement known for one problem, and the steps that bring them together."""

from functools import cached_property

import numpy as np

from mobicache.model.placements import empty_placement
from mobicache.model.problem import Placement, Problem
from mobicache.model.ratio import objective_score
from mobicache.model.tails import link_count, link_tails, table_depth
from mobicache.model.terms import objective_terms
from mobicache.placement.bound.budget import WorkBudget
from mobicache.placement.bound.file_classes import FileClasses, coarsen_classes, file_classes
from mobicache.placement.bound.master import ColumnChoice, MasterProblem
from mobicache.placement.bound.pricing import Duals, Pricer, is_searchable, tighten_duals
from mobicache.placement.bound.relaxation import pooled_bound, relax, step_work
from mobicache.placement.bound.selection import TOLERANCE, select_columns

FEW_USERS = 18
"""With at most this many users, a proof is usually quicker than the relaxation."""

_MAX_NUMBERS = 100_000_000  # in the tables of the relaxation
_LINK_WORK = 1000
_STEPS = (25, 60, 200)  # too few to beat the pooled bound, worth fewer classes, plenty
_CLASS_STEPS = (1.04, 1.07, 1.1, 1.15, 1.25, 1.4, 1.6)
_SMALLEST = 1e-280
_ROUNDING = 1e-11
_SHARES = ("offloading_ratio", "hit_probability", "byte_ratio")  # objectives that are at most 1


class BoundSolver:
    """Holds the lowest upper bound and the best placement known for a problem, with methods that improve each.

    `bound` is valid at all times and only falls. `placement` is feasible, and its `score` only rises.
    Both are scores: how much better the objective is than with empty caches.
    """

    def __init__(self, problem: Problem, budget: WorkBudget) -> None:
        self.problem, self.terms = problem, objective_terms(problem)
        self.placement: Placement | None = None
        self.score = self.bound = 0.0
        self._classes, self._class_of = file_classes(problem)
        self._relaxed: tuple[FileClasses, Duals] | None = None
        if len(self._classes):
            self.bound, self._marginal_worth, prices = pooled_bound(problem, budget)
            self._prices = 0.85 * prices  # an estimate to start from

    @property
    def proven(self) -> bool:
        """Whether the best placement is within the tolerance of the bound, and so is optimal."""
        return self.bound - self.score <= TOLERANCE * self.bound

    @property
    def objective_bound(self) -> float:
        """The bound in the objective's own units, widened to cover rounding. It is a lower bound if lower is better."""
        bound = self.terms.baseline + self.terms.sign * self.bound * (1 + _ROUNDING)
        if self.terms.sign < 0:
            return max(0.0, bound * (1 - _ROUNDING))
        return min(1.0, bound) if self.problem.objective in _SHARES else bound + _ROUNDING * abs(self.terms.baseline)

    @property
    def gap(self) -> float:
        """The distance from the best placement's objective to the bound, as a share of the larger of the two."""
        bound, value = (self.terms.baseline + self.terms.sign * score for score in (self.bound, self.score))
        if self.terms.sign < 0:
            return 1 - max(bound, 0.0) / value if value > 0 else 0.0
        return 1 - value / bound if value >= 0 else (bound - value) / max(bound, -value)

    def offer(self, placement: Placement, score: float | None = None) -> None:
        """Keep `placement` if it is the best so far. A given `score` may understate it."""
        score = objective_score(self.problem, placement) if score is None else score
        if self.placement is None or score > self.score:
            self.placement, self.score = placement, score

    def relax(self, budget: WorkBudget) -> None:
        """Lower the bound by the relaxation, with as many classes and steps as the budget's work pays for."""
        problem = self.problem
        if self.proven or budget.exhausted:
            return
        deadlines = np.unique(self._classes.deadlines).tolist()
        links = link_count(problem) * len(deadlines)
        if (
            links * (table_depth(problem) + 6) > _MAX_NUMBERS
            or links * _LINK_WORK + 10 * problem.rates.size > budget.work
        ):
            return
        network = {deadline: link_tails(problem, deadline) for deadline in deadlines}
        for class_step in _CLASS_STEPS:
            classes = coarsen_classes(self._classes, class_step, 0.55 * self._marginal_worth)
            steps = int(min(budget.work / step_work(problem, network, classes), _STEPS[2]))
            fits = problem.users * len(classes) <= _MAX_NUMBERS / 32
            if fits and steps >= _STEPS[1]:
                break
        if fits and steps >= _STEPS[0]:
            duals = relax(problem, network, classes, self._prices, steps, budget)
            self._relaxed, self.bound = (classes, duals), min(self.bound, duals.bound)

    def tighten(self, budget: WorkBudget) -> bool:
        """Lower the bound by replacing the relaxation's profits with exact ones. Return whether all were replaced in
        the budget.
        """
        if self._relaxed is None or budget.exhausted or not self._can_search(self._relaxed[0]):
            return False
        classes, duals = self._relaxed
        duals, complete = tighten_duals(Pricer(self.problem, classes), duals, budget)
        self.bound = min(self.bound, duals.bound)
        return complete

    def dive(self, budget: WorkBudget) -> None:
        """Look for a better placement by rounding the linear program."""
        if self._can_search(self._classes) and not self.proven and not budget.exhausted:
            self._master.settle(budget.part(budget.work / 2))
            self._offer_choice(self._master.dive(budget.part(budget.work / 2)))

    def prove(self, budget: WorkBudget) -> bool:
        """Try to prove an optimum by column generation and then the integer program. Return whether that gave a
        bound.
        """
        if self.proven or not self._can_search(self._classes) or budget.exhausted:
            return self.proven
        pricer = self._master.pricer
        duals = self._master.certify(budget)
        if duals.bound == np.inf:
            return False
        selection = select_columns(pricer, duals, self.score / pricer.unit, budget)
        self.bound = min(self.bound, selection.bound * pricer.unit)
        if selection.chosen:
            self._offer_choice(selection.chosen)
        return True

    def _can_search(self, classes: FileClasses) -> bool:
        """Return whether the problem is small enough, and its bound large enough, to search the columns of these
        classes.
        """
        return self.bound > _SMALLEST and is_searchable(self.problem, classes)

    @cached_property
    def _master(self) -> MasterProblem:
        pricer = Pricer(self.problem, self._classes)
        return MasterProblem(pricer, (self._relaxed[1].prices if self._relaxed else self._prices) / pricer.unit)

    def _offer_choice(self, choice: ColumnChoice) -> None:
        """Turn a choice of columns into a placement, and keep that if it is the best so far."""
        owners, columns = choice
        placement = empty_placement(self.problem)
        for index in np.unique(owners):
            chosen = columns[owners == index]
            placement[:, np.flatnonzero(self._class_of == index)[: len(chosen)]] = chosen.T
        self.offer(placement)
