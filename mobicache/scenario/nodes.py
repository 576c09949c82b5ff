"""Turn some users into helpers, which cache for others and request nothing, and draw caches of unequal size."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mobicache.base.checks import check_integer, check_number
from mobicache.base.errors import InputError
from mobicache.contacts.trace import Ids, choose_users
from mobicache.model.arrays import Floats
from mobicache.model.problem import MAX_COUNT, Problem


def helper_rows(helpers: Any, ids: Ids, places: Sequence[Any] = ()) -> NDArray[np.intp]:
    """Return the indices in `ids` of the users who are helpers.

    Args:
        helpers: The helpers' ids, as a list or as text such as "1-17"; or None.
        ids: The ids of all users.
        places: The ids of a trace's places, such as access points. These are always helpers.
    """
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
    """Return a copy of `demand` [user] with 0 at the helpers' `rows`. Raise InputError if no user still requests."""
    demand = demand.copy()
    demand[rows] = 0
    if not demand.any():
        raise InputError(f"{'the helpers leave' if len(rows) else 'demand leaves'} no user who requests anything")
    return demand


def with_helpers(problem: Problem, rows: NDArray[np.intp], helper_capacity: object = None) -> Problem:
    """Return the problem in which the users at `rows` request nothing, and have `helper_capacity` if that is given."""
    capacity = problem.capacity.copy()
    if helper_capacity is not None:
        capacity[rows] = check_integer("helper_capacity", helper_capacity, maximum=MAX_COUNT)
    return replace(problem, demand=without_helpers(problem.demand, rows), capacity=capacity)


def draw_capacities(
    capacity: NDArray[np.int64], among: NDArray[np.intp], spread: float, rngs: Iterable[Generator]
) -> NDArray[np.int64]:
    """Return [realization, user] capacities, in which the users `among` have sizes spread evenly over C × (1 ± spread).

    C is the capacity that those users have in `capacity`. The sizes are rounded and assigned in random order. Their sum
    does not change, so a comparison across `spread` shows the effect of inequality alone.

    >>> sorted(draw_capacities(np.full(5, 8), np.arange(5), 0.5, [np.random.default_rng(0)])[0].tolist())
    [4, 6, 8, 10, 12]
    """
    users, mean = len(among), capacity[among[0]]
    steps = np.arange(1 - users, users, 2) / max(users - 1, 1)
    levels = mean + np.rint(steps * (check_number("capacity_spread", spread, maximum=1) * mean)).astype(np.int64)
    dealt = [rng.permutation(levels) for rng in rngs]
    drawn = np.tile(capacity, (len(dealt), 1))
    drawn[:, among] = dealt
    return drawn
