"""From the Lagrangian bound to the optimum: an integer program over the few columns that can be part of it.

A placement falls short of the bound by exactly its columns' reduced costs plus the price of the room it leaves empty.
So a placement within `slack` of the bound uses only columns within `slack` of their file's best.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from mobicache.model.arrays import Floats, Integers
from mobicache.placement.bound.budget import Budget
from mobicache.placement.bound.duals import Duals
from mobicache.placement.bound.master import Choice, usage_matrix
from mobicache.placement.bound.pricing import Pricer

TOLERANCE = 1e-9
"""A placement this close to a bound, relatively, is optimal."""

_FIRST_SLACK = 5e-5
_SCALE = 1e3
_MAX_COLUMNS = 30_000
_COLUMN_WORK = 2e6  # HiGHS at the root
_NODE_WORK = 1e4  # for each column


@dataclass(frozen=True)
class Selection:
    """A bound, and the best choice found that is no worse than the incumbent."""

    bound: float
    chosen: Choice | None = None


def select(pricer: Pricer, duals: Duals, incumbent: float, budget: Budget) -> Selection:
    """Widen the slack until a placement lies within it. Each slack with no placement lowers the bound by as much."""
    slack, bound = _FIRST_SLACK * duals.bound, duals.bound
    while bound - incumbent > TOLERANCE / 2 * bound:
        slack = min(slack, duals.bound - incumbent)
        limit = int(min(_MAX_COLUMNS, budget.work / _COLUMN_WORK))
        candidates = _candidates(pricer, duals, slack, limit, budget)
        if candidates is None or budget.exhausted:
            break
        owners, columns, costs = candidates
        taken, least = _cheapest(pricer, duals.prices, owners, columns, costs, slack, budget)
        bound = min(bound, duals.bound - least)
        if taken is not None:
            return Selection(bound, (np.repeat(owners, taken), np.repeat(columns, taken, axis=0)))
        if least < slack:
            break
        slack *= 2 if len(costs) > 200 else 4
    return Selection(bound)


def _candidates(
    pricer: Pricer, duals: Duals, slack: float, limit: int, budget: Budget
) -> tuple[Integers, Integers, Floats] | None:
    """The class, the column and the reduced cost of everything within `slack`, or None if there is too much."""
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
    pricer: Pricer, prices: Floats, owners: Integers, columns: Integers, costs: Floats, slack: float, budget: Budget
) -> tuple[Integers | None, float]:
    """How often to take each column, if a choice within `slack` was found, and a cost that no choice is below.

    Costs are scaled by the slack, so HiGHS's tolerances of about 1e-6 are shares of the gap and not of the ratio.
    """
    count, room = pricer.classes.count, pricer.room
    usage = usage_matrix(owners, columns, len(count))
    usage = sparse.hstack([usage, sparse.eye_array(usage.shape[0], len(room))], format="csc")
    available = np.r_[room, count]
    most_empty = np.minimum(room, np.floor(slack / np.maximum(prices, 1e-300 + slack * 1e-15)))
    cost = np.minimum(np.r_[costs, prices] / slack, 1.0)
    nodes = int(min(budget.work / (_NODE_WORK * len(cost)) + 1, 2**31 - 1))
    result = milp(
        _SCALE * cost,
        constraints=[LinearConstraint(usage, available, available), LinearConstraint(cost, ub=1.0)],
        integrality=np.ones(len(cost), np.int64),
        bounds=Bounds(0, np.r_[count[owners], most_empty]),
        # Presolve does not watch the clock, and undoing it is what makes HiGHS print.
        options={"presolve": False, "mip_rel_gap": 0, "time_limit": max(budget.seconds, 1e-3), "node_limit": nodes},
    )
    budget.spend(len(cost) * (_COLUMN_WORK + _NODE_WORK * (result.mip_node_count or 0)))
    if result.x is None:
        return None, slack if result.status == 2 else 0.0
    taken = np.rint(result.x).astype(np.int64)
    if not np.array_equal(usage @ taken, available):
        return None, 0.0
    return taken[: len(owners)], slack * float(np.clip(result.mip_dual_bound / _SCALE, 0, 1))
