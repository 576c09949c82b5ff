"""Fixed helpers: nodes that cache for others and request nothing."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mobicache.base.checks import check_integer
from mobicache.base.errors import InputError
from mobicache.contacts.trace import Ids, choose_users
from mobicache.model.arrays import Floats
from mobicache.model.problem import MAX_COUNT, Problem


def helper_rows(helpers: Any, ids: Ids, places: Sequence[Any] = ()) -> NDArray[np.intp]:
    """The positions in `ids` of a trace's `places`, and of `helpers`: a list of ids, text such as "1-17", or None."""
    is_helper = np.isin(ids, places)
    if helpers is not None:
        try:
            chosen = choose_users(helpers if isinstance(helpers, list) else str(helpers), ids)
        except InputError as error:
            raise InputError(f"helpers={helpers}: {error}") from None
        if len(unknown := np.setdiff1d(chosen, ids)):
            raise InputError(f"helpers={helpers} names {unknown[0]}, who is not among the users")
        is_helper |= np.isin(ids, chosen)
    return np.flatnonzero(is_helper)


def without_helpers(demand: Floats, rows: NDArray[np.intp]) -> Floats:
    """[user] `demand`, with 0 at the helpers' `rows`."""
    demand = demand.copy()
    demand[rows] = 0
    if not demand.any():
        raise InputError(f"{'the helpers leave' if len(rows) else 'demand leaves'} no user who requests anything")
    return demand


def with_helpers(problem: Problem, rows: NDArray[np.intp], helper_capacity: object = None) -> Problem:
    capacity = problem.capacity.copy()
    if helper_capacity is not None:
        capacity[rows] = check_integer("helper_capacity", helper_capacity, maximum=MAX_COUNT)
    return replace(problem, demand=without_helpers(problem.demand, rows), capacity=capacity)
