"""Column generation: a linear program mixes the columns found so far, and its duals price the next ones.

The bound comes from the prices and from complete searches, so it does not depend on the tolerances of the solver.
"""

from typing import Any, cast

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csc_array

from mobicache.model.arrays import Floats, Integers
from mobicache.placement.bound.budget import WorkBudget
from mobicache.placement.bound.pricing import Duals, PricedColumns, Pricer

_SCALE = 1e4  # HiGHS's tolerances are absolute
_MIN_IMPROVEMENT = 1e-10
_FIRST_WORK = 2e6
_PIVOT_WORK = 3.0  # for each entry of the matrix
_COLUMNS_A_ROW = 5
_ROUNDING_MARGIN = 0.1
_DIVE_ROUNDS = 3

ColumnChoice = tuple[Integers, Integers]
"""[cached file] its class, and [cached file, user] its column."""


def usage_matrix(owners: Integers, columns: Integers, classes: int) -> csc_array:
    """Return the constraint matrix [user + class, column]: a column uses segments of each cache, and one file of its
    class.
    """
    column, user = np.nonzero(columns)
    rows, count = np.r_[user, columns.shape[1] + owners], len(owners)
    taken = np.r_[columns[column, user], np.ones(count)]
    return csc_array((taken, (rows, np.r_[column, np.arange(count)])), shape=(columns.shape[1] + classes, count))


class MasterProblem:
    """The restricted master problem of column generation: the columns found so far, and their best fractional mix."""

    def __init__(self, pricer: Pricer, prices: Floats) -> None:
        """Start with no columns. `prices` [user] estimates the cache prices, around which the first columns are
        sought.
        """
        self.pricer = pricer
        self.prices, self.floors = prices, np.zeros(len(pricer.classes))
        self._values: dict[tuple[int, bytes], float] = {}
        self._starts = np.zeros((len(pricer.classes), len(pricer.room)), np.int64)
        self._mix: list[tuple[float, int, Integers]] = []  # how many files, of which class, get which column
        self._pruned_at = 0.0

    def _add(self, index: int, found: PricedColumns, prices: Floats) -> bool:
        """Store the columns of file class `index` that were `found` at `prices`, and return whether any was new."""
        before = len(self._values)
        columns, profits = found
        if len(profits):
            for column, value in zip(columns, profits + (columns * prices).sum(axis=1), strict=True):
                self._values.setdefault((index, column.tobytes()), value)
        return len(self._values) > before

    def settle(self, budget: WorkBudget, rounds: float = np.inf) -> None:
        """Solve the linear program and add columns, until local search finds none that helps or `rounds` have
        passed.
        """
        if not self._values:
            self._add_first_columns(budget)
        while self._solve(budget) and rounds > 0:
            added, rounds = False, rounds - 1
            for index in np.flatnonzero(self.pricer.classes.count).tolist():
                if budget.exhausted:
                    return
                floor = self.floors[index] + _MIN_IMPROVEMENT
                found = self.pricer.climb(index, self.prices, self._starts[index], floor, budget)
                added |= self._add(index, found, self.prices)
            if not added:
                return

    def certify(self, budget: WorkBudget) -> Duals:
        """Return the best Lagrangian bound found by alternating `settle` with complete searches for improving columns.

        Searches get little work at first, so that an easy improvement moves the prices before a hard proof starts.
        """
        best = Duals(self.prices, np.full(len(self.floors), np.inf), np.inf)
        added, work, profits = True, _FIRST_WORK, best.profits
        while not budget.exhausted:
            if added:
                self.settle(budget)
                added, work, profits = False, _FIRST_WORK, np.full(len(self.floors), np.inf)
            for index in np.flatnonzero(np.isinf(profits)).tolist():
                profits[index], found = self.pricer.best(index, self.prices, self.floors[index] + 1e-12, budget, work)
                added |= self._add(index, found, self.prices) and found[1].max() > self.floors[index] + _MIN_IMPROVEMENT
            duals = Duals.of(self.prices, profits.copy(), self.pricer.room, self.pricer.classes.count)
            if duals.bound <= best.bound:
                best = duals
            if not added and duals.bound < np.inf:
                break
            work *= 8
        return best

    def dive(self, budget: WorkBudget) -> ColumnChoice:
        """Round the linear program to whole columns by diving: fix the columns used most, solve the rest, and repeat.

        Once the budget ends, the columns of the last mix are taken as far as they fit.
        """
        master, fixed = self, []
        while master._mix:
            room, count = master.pricer.room.copy(), master.pricer.classes.count.copy()
            for rank, (files, index, column) in enumerate(sorted(master._mix, key=lambda entry: -entry[0])):
                for _ in range(max(int(files + _ROUNDING_MARGIN), rank == 0 or budget.exhausted)):
                    if count[index] and (column <= room).all():
                        fixed.append((index, column))
                        room -= column
                        count[index] -= 1
            if budget.exhausted or np.array_equal(count, master.pricer.classes.count):
                break
            values, master = master._values, MasterProblem(self.pricer.with_left(room, count), master.prices)
            master._values = {
                key: value
                for key, value in values.items()
                if count[key[0]] and (np.frombuffer(key[1], np.int64) <= room).all()
            }
            master.settle(budget, rounds=_DIVE_ROUNDS)
        columns = np.array([column for _, column in fixed], np.int64).reshape(-1, len(self.prices))
        return np.array([index for index, _ in fixed], np.int64), columns

    def _add_first_columns(self, budget: WorkBudget) -> None:
        """Find the first columns of each file class by local search, at several multiples of the estimated prices."""
        for prices in np.outer([0.6, 0.8, 1.0, 1.2], self.prices):
            for index in np.flatnonzero(self.pricer.classes.count).tolist():
                if not budget.exhausted:
                    self._add(index, self.pricer.climb(index, prices, self._starts[index], 0.0, budget), prices)

    def _solve(self, budget: WorkBudget) -> bool:
        """Solve the linear program, and update the cache prices and each class's best profit from its duals.

        Return False if the budget ended or the solver failed.
        """
        if not self._values:
            self.prices = np.zeros_like(self.prices)
            return True
        if budget.exhausted:
            return False
        users, count = len(self.prices), self.pricer.classes.count
        owners = np.array([index for index, _ in self._values])
        columns = np.frombuffer(b"".join(column for _, column in self._values), np.int64).reshape(-1, users)
        values = np.fromiter(self._values.values(), np.float64)
        usage = usage_matrix(owners, columns, len(count))
        pivots = int(min(budget.work / (_PIVOT_WORK * usage.nnz) + 1, 2**31 - 1))
        result = linprog(
            -_SCALE * values,
            A_ub=cast(Any, usage),  # the stubs leave out sparse arrays
            b_ub=np.r_[self.pricer.room, count],
            method="highs-ds",
            options={"presolve": False, "time_limit": max(budget.seconds, 1e-3), "maxiter": pivots},
        )
        budget.spend(2e6 + 4e3 * len(values) + _PIVOT_WORK * result.nit * usage.nnz)
        if result.status != 0 or result.x is None or result.fun is None:
            return False
        self.prices = np.maximum(-result.ineqlin.marginals[:users] / _SCALE, 0.0)
        profits = values - (columns * self.prices).sum(axis=1)
        self.floors = np.zeros(len(count))
        np.maximum.at(self.floors, owners, profits)
        by_profit = np.argsort(profits, kind="stable")
        self._starts[owners[by_profit]] = columns[by_profit]
        self._mix = [(result.x[c], int(owners[c]), columns[c]) for c in np.flatnonzero(result.x > 1e-7)]
        keep = _COLUMNS_A_ROW * (users + len(np.unique(owners)))
        # Dropping columns only after progress rules out cycling.
        if len(values) > 2 * keep and -result.fun > self._pruned_at * (1 + 1e-9):
            self._pruned_at, keys = -result.fun, list(self._values)
            shortfall = np.where(result.x > 0, -1.0, self.floors[owners] - profits)
            self._values = {keys[c]: values[c] for c in np.sort(np.argsort(shortfall, kind="stable")[:keep])}
        return True
