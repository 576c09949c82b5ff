"""From the Lagrangian bound to the optimum: an integer program over the few columns that can be part of it.

A placement falls short of the bound by exactly its columns' reduced costs plus the price of the room it leaves empty.
So a placement within `slack` of the bound uses only columns within `slack` of their file's best.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from mobicache.model.arrays import Floats, Integers
from mobicache.placement.bound.budget import WorkBudget
from mobicache.placement.bound.master import ColumnChoice, usage_matrix
from mobicache.placement.bound.pricing import Duals, Pricer

TOLERANCE = 1e-9
"""A placement this close to a bound, relatively, is optimal."""

_FIRST_SLACK = 5e-5
_SCALE = 1e3
_FEW_COLUMNS = 1000  # more than this at the first slack, and a narrower one is tried first
_NARROWINGS = 3
_MAX_COLUMNS = 20_000
_UNINTERRUPTIBLE_SECONDS = 1e-8  # times the columns squared: how long HiGHS may go without looking at the clock
_COLUMN_WORK = 2e6  # HiGHS at the root
_NODE_WORK = 1e4  # for each column


@dataclass(frozen=True)
class ColumnSelection:
    """The result of the integer program: an upper bound, and the columns of a placement that beats the incumbent, if
    any.
    """

    bound: float
    chosen: ColumnChoice | None = None


def select_columns(pricer: Pricer, duals: Duals, incumbent: float, budget: WorkBudget) -> ColumnSelection:
    """Solve the integer program over the columns within a slack of the bound, widening the slack until a placement
    fits.

    Each slack within which no placement lies lowers the bound by that much. `incumbent` is the best value known.
    """
    slack, bound, chosen = _FIRST_SLACK * duals.bound, duals.bound, None
    may_narrow = _NARROWINGS
    while bound - incumbent > TOLERANCE / 2 * bound and not budget.exhausted:
        slack = min(slack, duals.bound - incumbent)
        limit = int(min(_MAX_COLUMNS, budget.work / _COLUMN_WORK))
        candidates = _candidates(pricer, duals, slack, min(limit, _FEW_COLUMNS) if may_narrow else limit, budget)
        if candidates is None and may_narrow:
            slack, may_narrow = slack / 5, may_narrow - 1
            continue
        if candidates is None:
            break
        owners, columns, costs = candidates
        taken, cost, least = _cheapest(pricer, duals.prices, owners, columns, costs, slack, budget)
        bound = min(bound, duals.bound - min(least, slack))
        if duals.bound - cost > incumbent:
            incumbent, chosen = duals.bound - cost, (np.repeat(owners, taken), np.repeat(columns, taken, axis=0))
        if least < slack:
            break
        slack, may_narrow = slack * (2 if len(costs) > 200 else 4), 0
    return ColumnSelection(bound, chosen)


def _candidates(
    pricer: Pricer, duals: Duals, slack: float, limit: int, budget: WorkBudget
) -> tuple[Integers, Integers, Floats] | None:
    """Return the class, the segments and the reduced cost of every column within `slack`, or None if they exceed
    `limit`.
    """
    owners, columns, costs = [], [], []
    for index, best in enumerate(duals.profits):
        near = pricer.near_best(index, duals.prices, best, slack, limit, budget) if limit > 0 else None
        if near is None:
            return None
        found, profits = near
        limit -= len(profits)
        if best <= slack:
            found, profits = np.vstack([found, np.zeros_like(pricer.room)]), np.append(profits, 0.0)
        owners.append(np.full(len(profits), index))
        columns.append(found)
        costs.append(best - profits)
    return np.concatenate(owners), np.vstack(columns), np.concatenate(costs)


def _cheapest(
    pricer: Pricer, prices: Floats, owners: Integers, columns: Integers, costs: Floats, slack: float, budget: WorkBudget
) -> tuple[Integers, float, float]:
    """Solve the integer program that picks columns of the least total reduced cost.
    Return how often each column is taken, the total cost, and a proven lower bound on that cost.

    Costs are scaled by the slack, so HiGHS's tolerances of about 1e-6 are shares of the gap and not of the ratio.
    No row limits the cost to the slack: on such a row HiGHS spends quadratic time and memory, whatever its time limit.
    """
    nothing = np.zeros_like(owners)
    if budget.seconds < _UNINTERRUPTIBLE_SECONDS * len(costs) ** 2:
        return nothing, np.inf, 0.0
    count, room = pricer.classes.count, pricer.room
    usage = usage_matrix(owners, columns, len(count))
    usage = sparse.hstack([usage, sparse.eye_array(usage.shape[0], len(room))], format="csc")
    available = np.r_[room, count]
    most_empty = np.minimum(room, np.floor(slack / np.maximum(prices, 1e-300 + slack * 1e-15)))
    cost = np.minimum(np.r_[costs, prices] / slack, 1.0)
    nodes = int(min(budget.work / (_NODE_WORK * len(cost)) + 1, 2**31 - 1))
    result = milp(
        _SCALE * cost,
        constraints=LinearConstraint(usage, available, available),
        integrality=np.ones(len(cost), np.int64),
        bounds=Bounds(0, np.r_[count[owners], most_empty]),
        # Presolve does not watch the clock, and undoing it is what makes HiGHS print.
        options={"presolve": False, "mip_rel_gap": 0, "time_limit": max(budget.seconds, 1e-3), "node_limit": nodes},
    )
    budget.spend(len(cost) * (_COLUMN_WORK + _NODE_WORK * (result.mip_node_count or 0)))
    if result.x is None:
        infeasible = result.message.startswith("The problem is infeasible")  # status 2 also stands for a model error
        return nothing, np.inf, np.inf if infeasible else 0.0
    taken = np.rint(result.x).astype(np.int64)
    if not np.array_equal(usage @ taken, available):
        return nothing, np.inf, 0.0
    return taken[: len(owners)], slack * float((cost * taken).sum()), slack * max(result.mip_dual_bound / _SCALE, 0.0)
