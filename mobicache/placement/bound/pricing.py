"""The pricing step of column generation, and the Lagrangian bound that it gives."""

import copy
import dataclasses
import heapq
from dataclasses import dataclass

import numpy as np

from mobicache.model.arrays import Floats, Integers
from mobicache.model.problem import Problem
from mobicache.model.tables import dense_tables
from mobicache.model.tails import padded_width, table_depth
from mobicache.model.terms import objective_terms
from mobicache.placement.bound.budget import WorkBudget
from mobicache.placement.bound.file_classes import FileClasses
from mobicache.placement.bound.search import (
    PricingProblem,
    branch_and_bound,
    hill_climb,
    init_search_root,
    new_search_tree,
)

_MAX_USERS = 200
_MAX_LEVELS = 4e6
_MAX_TAILS = 5e7
_MAX_CHOICES = 2e5
_SLICE = 2e7  # work between two looks at the clock
_CALL_WORK = 3e4
_KEPT = 16  # columns that one search hands back

PricedColumns = tuple[Integers, Floats]
"""[column, user] the segments cached in each column, and [column] the profit of each."""

_FIRST_WORK, _GROWTH = 4e6, 5
_STAGES = 8  # for whole files, where a search that proves less is much shorter


# Lagrangian duality, on which every bound here rests.


@dataclass(frozen=True)
class Duals:
    """Cache prices, the files' profits at those prices, and the Lagrangian bound that follows from them.

    For any prices μ >= 0, no placement's value exceeds Σ_j μ_j C_j + Σ_f profit_f. Here profit_f is at least what file
    f adds under any column, less the price of that column.
    """

    prices: Floats  # [user]
    profits: Floats  # [class], infinite where not known
    bound: float

    @staticmethod
    def of(prices: Floats, profits: Floats, room: Integers, count: Floats) -> "Duals":
        return Duals(prices, profits, float((prices * room).sum() + (profits * count).sum()))


# The pricing step: with a price on every cache, each file chooses its holders by itself.


def is_searchable(problem: Problem, classes: FileClasses) -> bool:
    """Return whether columns can be searched: the tables must be small, and scoring one column must be quick."""
    lanes = padded_width(problem) * len(objective_terms(problem).instants)
    levels = lanes * problem.users * int(problem.segments.max())
    small = levels <= _MAX_LEVELS and problem.users * len(classes) <= _MAX_CHOICES
    small &= levels * len(np.unique(classes.deadlines)) <= _MAX_TAILS
    return problem.users <= _MAX_USERS and small and levels * table_depth(problem) <= 20 * _SLICE


class Pricer:
    """Solves the pricing problem of column generation: the most profitable columns of a file class at given prices.

    Profits and prices are in multiples of `unit`, the most that one segment can add. So tolerances mean the same
    whether the optimum is near 1 or near 1e-12.
    """

    def __init__(self, problem: Problem, classes: FileClasses) -> None:
        self.classes, self.room = classes, problem.room
        terms = objective_terms(problem)
        tables = dense_tables(problem, classes.files, terms=terms)
        self._tables, self._is_submodular = tables, terms.is_submodular
        _, depth, _, width = tables.tails.shape
        self._hazards = -np.log1p(-np.minimum(tables.tails[:, 0], 1 - 1e-16))
        self.unit = 0.0
        for deadline_class in np.unique(tables.classes):
            members, chances = np.flatnonzero(tables.classes == deadline_class), tables.tails[deadline_class, 0]
            audiences = tables.audiences[members] if len(tables.audiences) > 1 else tables.audiences
            reach = np.einsum("ai,ji->aj", audiences.clip(0), chances[self.room > 0])
            self.unit = max(self.unit, float((reach.max(axis=1) * classes.worth[members]).max()))
        self.unit = self.unit or 1.0  # no segment adds anything
        self._weights = classes.worth[:, None] / self.unit * tables.audiences
        self._most = np.minimum(self.room, classes.segments[:, None])
        self._tree = new_search_tree(problem.users, int(classes.segments.max()), depth, width, terms.is_submodular)
        self._found, self._profits = np.empty((_KEPT, problem.users), np.int64), np.empty(_KEPT)
        self._pass_work = 8 + width / 5

    def _pricing_problem(self, index: int, prices: Floats) -> PricingProblem:
        """Return the kernels' input for file class `index` at the cache `prices`."""
        tables, deadline_class = self._tables, self._tables.classes[index]
        return PricingProblem(
            tables.tails[deadline_class], self._hazards[deadline_class], self._weights[index], self._most[index],
            prices, int(tables.sizes[index]), tables.steps[tables.step_rows[index]], self._is_submodular,
        )  # fmt: skip

    def with_left(self, room: Integers, count: Floats) -> "Pricer":
        """Return a copy of this pricer that has only `room` [user] cache slots and `count` [class] files left."""
        left = copy.copy(self)
        left.room, left.classes = room, dataclasses.replace(self.classes, count=count)
        left._most = np.minimum(self._most, room)
        return left

    def climb(self, index: int, prices: Floats, start: Integers, floor: float, budget: WorkBudget) -> PricedColumns:
        """Run local search from the column `start`, and return the columns met whose profit is above `floor`."""
        pricing, effort = self._pricing_problem(index, prices), int(_SLICE / self._pass_work)
        count, spent = hill_climb(pricing, self._tree.missing, start.copy(), floor, effort, self._found, self._profits)
        budget.spend(_CALL_WORK + spent * self._pass_work)
        return self._found[:count].copy(), self._profits[:count].copy()

    def best(
        self, index: int, prices: Floats, floor: float, budget: WorkBudget, work: float
    ) -> tuple[float, PricedColumns]:
        """Search all columns of a class. Return the highest profit (at least `floor`), and columns found above `floor`.

        The profit is infinite if `work` or the budget ran out before the search ended.
        """
        done, floor, count = self._search(index, prices, floor, 0.0, (self._found, self._profits), budget, work)
        return floor if done else np.inf, (self._found[:count].copy(), self._profits[:count].copy())

    def near_best(
        self, index: int, prices: Floats, best: float, slack: float, limit: int, budget: WorkBudget
    ) -> PricedColumns | None:
        """Return every column that has no useless segment and a profit within `slack` of `best`.

        Return None if there are more than `limit`, or if the budget ends.
        """
        found, profits = np.empty((limit, len(prices)), np.int64), np.empty(limit)
        done, _, count = self._search(index, prices, best - slack, slack, (found, profits), budget, np.inf)
        return (found[:count].copy(), profits[:count].copy()) if done and count <= limit else None

    def _search(
        self,
        index: int,
        prices: Floats,
        floor: float,
        slack: float,
        into: PricedColumns,
        budget: WorkBudget,
        work: float,
    ) -> tuple[bool, float, int]:
        """Run branch and bound in short slices, checking the budget in between, and write the columns found to `into`.

        Return whether the search ended, the final floor, and the number of columns found.
        """
        pricing = self._pricing_problem(index, prices)
        init_search_root(pricing, self._tree, slack)
        depth = count = 0
        while depth >= 0 and work > 0 and not budget.exhausted and not (slack and count > len(into[1])):
            effort = int(min(work, _SLICE) / self._pass_work) + 1
            depth, floor, count, spent = branch_and_bound(
                pricing, self._tree, depth, floor, slack, effort, *into, count
            )
            work -= spent * self._pass_work
            budget.spend(_CALL_WORK + spent * self._pass_work)
        return depth < 0, floor, count


# Tightening costs less than a proof: searches lower the files' profits, first where that gains most for the work.


def tighten_duals(pricer: Pricer, relaxed: Duals, budget: WorkBudget) -> tuple[Duals, bool]:
    """Lower the relaxation's profits by searching columns. Return the new duals, and whether every profit is exact.

    Each search shows that no column is above a floor, and the floors fall in stages to the best column known.
    Searches get harder with the file's worth, so a class starts only after a success with the one below it.
    """
    classes, prices, profits = pricer.classes, relaxed.prices / pricer.unit, relaxed.profits / pricer.unit
    floors: dict[int, list[float]] = {}
    queue: list[tuple[float, int, float]] = []

    def plan(index: int, work: float) -> None:
        if index not in floors:
            known = pricer.climb(index, prices, np.zeros_like(pricer.room), 0.0, budget)[1].max(initial=0.0) + 1e-12
            stages = _STAGES if classes.segments[index] == 1 and known < profits[index] else 1
            floors[index] = np.linspace(known, profits[index], stages, endpoint=False).tolist()
        gain = classes.count[index] * (profits[index] - floors[index][-1])
        heapq.heappush(queue, (work / max(gain, 1e-3), index, work))

    for first in [int(members[0]) for members in classes.groups()]:
        plan(first, _FIRST_WORK)
    while queue and not budget.exhausted:
        (_, index, work), before = heapq.heappop(queue), budget.work
        profit = pricer.best(index, prices, floors[index][-1], budget, work)[0]
        profits[index], work = min(profits[index], profit), max(_GROWTH * (before - budget.work), _FIRST_WORK)
        if profit == np.inf or (profit == floors[index].pop() and floors[index]):
            plan(index, work)
        if profit < np.inf and index + 1 < len(classes) and index + 1 not in floors:
            plan(index + 1, work)
    return Duals.of(relaxed.prices, profits * pricer.unit, pricer.room, classes.count), not queue
