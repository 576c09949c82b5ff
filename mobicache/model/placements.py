"""Create placements, check that they are feasible, and convert them to lists of cached files."""

import mmap
from typing import NamedTuple

import numpy as np

from mobicache.base.errors import InputError
from mobicache.base.kernels import kernel
from mobicache.model.arrays import Integers, as_numeric_array, check_counts, check_entries, check_shape
from mobicache.model.batch import ProblemBatch
from mobicache.model.problem import MAX_COUNT, Placement, Problem, check_problem

_LARGE = 2**22  # cells
_INT64 = np.dtype(np.int64)


# What makes a placement valid: 0 ≤ x_jf ≤ K_f, and Σ_f x_jf ≤ C_j.


def empty_placement(problem: Problem) -> Placement:
    """Return a [user, file] placement of zeros. In a large one, only the memory pages that get written take memory."""
    shape = problem.shape
    if shape[0] * shape[1] < _LARGE or not hasattr(mmap, "MAP_PRIVATE"):
        return np.zeros(shape, _INT64)
    # NumPy would ask for huge pages, and one segment in each makes the whole array resident.
    pages = mmap.mmap(-1, 8 * shape[0] * shape[1], flags=mmap.MAP_PRIVATE)
    return np.frombuffer(pages, np.int64).reshape(shape)


def empty_placements(batch: ProblemBatch) -> Integers:
    """Return [realization, user, file] zeros: an empty placement for each problem of the batch."""
    return np.zeros((len(batch), batch.template.users, batch.template.files), np.int64)


def check_placement(problem: Problem, x: object) -> Placement:
    """Return `x` as a C-ordered int64 [user, file] array. Raise InputError, naming the fault, if it is not feasible."""
    check_problem(problem)
    placement = as_integers(x, problem.shape, "user and file")
    if not is_feasible(placement, problem.segments, problem.capacity):
        check_entries("placement", placement, placement >= 0, "at least 0")
        check_entries("placement", placement, placement <= problem.segments, "at most the file's number of segments")
        stored = placement.sum(axis=1)
        user = np.argmax(stored > problem.capacity)
        raise InputError(
            f"placement gives user {user} {stored[user]} segments, above its capacity of {problem.capacity[user]}"
        )
    return placement


def as_integers(x: object, shape: tuple[int, ...], axes: str) -> Integers:
    """Return placements as the C-ordered int64 array that the kernels take, copying them only if that is needed."""
    if type(x) is np.ndarray and x.shape == shape and x.dtype == _INT64 and x.flags.carray:
        return x
    if hasattr(x, "toarray"):
        x = x.toarray()
    if isinstance(x, np.ndarray) and x.dtype == bool:
        x = x.astype(np.int64)
    return check_counts(
        "placement", check_shape("placement", as_numeric_array("placement", x), shape, axes), maximum=MAX_COUNT
    )


@kernel
def is_feasible(placement: Placement, segments: Integers, capacity: Integers) -> bool:
    """Return whether every user caches between 0 and K segments of each file, and no more in all than its capacity."""
    signs = 0  # negative once any bound is broken; the loop has no branch, so it vectorises
    for user in range(len(capacity)):
        stored = 0
        for file in range(len(segments)):
            held = placement[user, file]
            signs |= held | (segments[file] - held)
            stored += held
        signs |= capacity[user] - stored
    return signs >= 0


# A placement as each user's list of cached files, for kernels that go through one requester at a time.


class CacheLists(NamedTuple):
    """A placement in compressed rows: user j caches `held[s]` segments of `files[s]` for s in
    `offsets[j]:offsets[j+1]`.
    """

    offsets: Integers
    files: Integers
    held: Integers

    @classmethod
    def of(cls, placement: Placement) -> "CacheLists":
        """Return the lists of cached files of a dense [user, file] placement."""
        holders, files = np.divmod(np.flatnonzero(placement), placement.shape[1])
        return cls(np.searchsorted(holders, np.arange(len(placement) + 1)), files, placement[holders, files])
