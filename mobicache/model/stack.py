"""Problems as plain arrays for the dense kernels. One problem is a stack of one, so it runs the code of a batch."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mobicache.base.kernels import kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.problem import Problem
from mobicache.model.tails import DENSE_USERS, contact_sizes

Stack: TypeAlias = tuple[Floats, float, Integers, Integers, Floats, Integers, Floats, Floats]
"""rates, deadline, per_contact, segments, popularity, capacity, demand, tastes.

Each array but `per_contact` either joins the realizations' values along its first axis, or is shared by all. Read it
with `realization_slice`. Without tastes, `tastes` is empty.
"""

_NO_TASTES = np.empty((0, 0))


def stack_of_one(problem: Problem) -> Stack:
    """Return a problem as a stack of one. A stack has no place for anything beyond basic delivery."""
    assert problem.has_basic_delivery
    return (
        problem.dense_rates(),
        problem.deadline,
        contact_sizes(problem),
        problem.segments,
        problem.popularity,
        problem.capacity,
        problem.demand,
        problem.preferences if problem.has_tastes else _NO_TASTES,
    )


def is_stackable(batch: ProblemBatch) -> bool:
    """Return whether one call of a dense kernel can handle the whole batch. If not, take its problems one at a time."""
    is_dense = batch.template.users <= DENSE_USERS and batch.template.has_basic_delivery
    return len(batch) > 0 and is_dense and batch.has_tastes.all() == batch.has_tastes.any()


def stack_of_batch(batch: ProblemBatch) -> Stack:
    """Return the arrays of a batch as a stack. The batch must pass `is_stackable`."""
    return (
        flatten_realizations(batch.rates),
        batch.template.deadline,
        contact_sizes(batch.template),
        flatten_realizations(batch.segments),
        flatten_realizations(collapse_if_shared(batch.popularity)),
        flatten_realizations(collapse_if_shared(batch.capacity)),
        flatten_realizations(collapse_if_shared(batch.demand)),
        flatten_realizations(collapse_if_shared(batch.preferences)) if batch.has_tastes[0] else _NO_TASTES,
    )


def flatten_realizations(array: NDArray[Any]) -> NDArray[Any]:
    """Return a view of an array [realization, n, ...] with its first two axes joined."""
    return array.reshape(-1, *array.shape[2:])


@kernel
def realization_slice(array: NDArray[Any], realization: int, length: int) -> NDArray[Any]:
    """Return one realization's `length` rows of a stack's array, or the whole array if all realizations share it."""
    start = realization * length if len(array) > length else 0
    return array[start : start + length]


def collapse_if_shared(array: NDArray[Any]) -> NDArray[Any]:
    """Return an array of a batch, reduced to its first realization if all realizations share the same values."""
    return array if array.flags.writeable else np.array(array[:1], order="C")
