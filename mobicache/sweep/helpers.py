"""Fixed helpers: nodes that cache for others and request nothing."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mobicache.base.checks import whole
from mobicache.base.errors import InputError
from mobicache.contacts.trace import Ids, choose_users
from mobicache.model.problem import MAX_COUNT, Problem


def helper_rows(helpers: Any, ids: Ids) -> NDArray[np.intp]:
    """The positions in `ids` of the helpers, given as a list of ids or as text such as "1-17"."""
    try:
        chosen = choose_users(helpers if isinstance(helpers, list) else str(helpers), ids)
    except InputError as error:
        raise InputError(f"helpers={helpers}: {error}") from None
    if len(unknown := np.setdiff1d(chosen, ids)):
        raise InputError(f"helpers={helpers} names {unknown[0]}, who is not among the users")
    return np.flatnonzero(np.isin(ids, chosen))


def with_helpers(problem: Problem, rows: NDArray[np.intp], helper_capacity: object = None) -> Problem:
    demand, capacity = problem.demand.copy(), problem.capacity.copy()
    demand[rows] = 0
    if not demand.any():
        raise InputError("the helpers leave no user who requests anything")
    if helper_capacity is not None:
        capacity[rows] = whole("helper_capacity", helper_capacity, maximum=MAX_COUNT)
    return replace(problem, demand=demand, capacity=capacity)
