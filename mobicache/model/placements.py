"""Create placements, check that they are feasible, and convert them between their dense and sparse forms."""

import mmap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mobicache.base.errors import InputError, TooLargeError
from mobicache.base.kernels import kernel
from mobicache.model.arrays import Integers, as_numeric_array, check_counts, check_entries, check_shape
from mobicache.model.batch import ProblemBatch
from mobicache.model.problem import MAX_COUNT, AnyPlacement, Placement, Problem, check_problem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_CONVERTED_CELLS = 250_000_000  # the largest sparse placement that is made dense without being asked for: 2 GB

_LARGE = 2**22  # cells
_CHUNK = 2**18  # cells searched at a time
_INT64 = np.dtype(np.int64)


def is_large(problem: Problem) -> bool:
    """Return whether a dense placement of the problem is so large that a sparse one is quicker to build and to read."""
    users, files = problem.shape
    return users * files >= _LARGE


def is_kept_sparse(problem: Problem) -> bool:
    """Return whether a sweep keeps the problem's placements sparse, as it does for a large one with sparse rates."""
    return not isinstance(problem.rates, np.ndarray) and is_large(problem)


def empty_placement(problem: Problem) -> Placement:
    """Return a [user, file] placement of zeros. In a large one, only the memory pages that get written take memory."""
    return dense_zeros(problem.shape)


def dense_zeros(shape: tuple[int, int]) -> Placement:
    """Return int64 zeros as in `empty_placement`, or raise TooLargeError if the system refuses the memory."""
    try:
        if shape[0] * shape[1] < _LARGE or not hasattr(mmap, "MAP_PRIVATE"):
            return np.zeros(shape, _INT64)
        # NumPy would ask for huge pages, and one segment in each makes the whole array resident.
        pages = mmap.mmap(-1, 8 * shape[0] * shape[1], flags=mmap.MAP_PRIVATE)
    except (MemoryError, OSError):
        raise TooLargeError(
            f"a dense placement of {shape[0]:,} users and {shape[1]:,} files takes "
            f"{8e-9 * shape[0] * shape[1]:.1f} GB, which the system refused; ask for a sparse one with sparse=True"
        ) from None
    return np.frombuffer(pages, np.int64).reshape(shape)


def empty_placements(batch: ProblemBatch) -> Integers:
    """Return [realization, user, file] zeros: an empty placement for each problem of the batch."""
    return np.zeros((len(batch), batch.template.users, batch.template.files), np.int64)


def sparse_placement(shape: tuple[int, int], users: Any, files: Any, held: Any) -> "csr_array":
    """Return the sparse placement in which `users[n]` caches `held[n]` segments of `files[n]`. Repeats are added."""
    from scipy.sparse import csr_array  # only those who have sparse placements pay for the import

    placement = csr_array((held, (users, files)), shape=shape)
    placement.eliminate_zeros()
    return placement


def placement_of_slots(problem: Problem, files: Integers) -> AnyPlacement:
    """Return the placement in which each cache slot holds one segment of its entry of `files`.

    `files` lists the `problem.room` slots of each user in turn. The result is sparse if the problem `is_large`.
    """
    users = np.arange(problem.users).repeat(problem.room)
    if is_large(problem):
        return sparse_placement(problem.shape, users, files, np.ones(len(files), _INT64))
    cells = np.bincount(users * problem.files + files, minlength=problem.users * problem.files)
    return cells.astype(_INT64, copy=False).reshape(problem.shape)


def to_dense(placement: AnyPlacement) -> Placement:
    """Return a checked placement as a dense array, which is the placement itself if that is dense already."""
    if isinstance(placement, np.ndarray):
        return placement
    dense, caches = dense_zeros(placement.shape), CacheLists.of(placement)
    dense[caches.holders(), caches.files] = caches.held
    return dense


def to_sparse(placement: AnyPlacement) -> "csr_array":
    """Return a checked placement as a CSR array, which is the placement itself if that is sparse already."""
    if not isinstance(placement, np.ndarray):
        return placement
    caches = CacheLists.of(placement)
    return sparse_placement(placement.shape, caches.holders(), caches.files, caches.held)


def check_convertible(shape: tuple[int, ...], task: str) -> None:
    """Raise TooLargeError, naming the `task` that needs a dense placement, if a sparse one is too large for that."""
    if shape[0] * shape[1] > MAX_CONVERTED_CELLS:
        raise TooLargeError(
            f"{task} needs a dense placement, so with a sparse one users × files must be at most "
            f"{MAX_CONVERTED_CELLS:,}, got {shape[0]:,} × {shape[1]:,}"
        )


# What makes a placement valid: 0 ≤ x_jf ≤ K_f, and Σ_f x_jf ≤ C_j.


def check_placement(problem: Problem, x: object, task: str = "this function") -> Placement:
    """Return `x` as a C-ordered int64 [user, file] array. Raise InputError, naming the fault, if it is not feasible.

    A sparse `x` that is too large to be made dense is refused, with a message that names the `task`.
    """
    placement = check_any_placement(problem, x)
    if isinstance(placement, np.ndarray):
        return placement
    check_convertible(problem.shape, task)
    return to_dense(placement)


def check_any_placement(problem: Problem, x: Any) -> AnyPlacement:
    """Return `x` as an `AnyPlacement`, sparse if `x` is. Raise InputError, naming the fault, if it is not feasible."""
    check_problem(problem)
    if type(x) is not np.ndarray and hasattr(x, "tocoo"):
        return _check_sparse(problem, x)
    placement = as_integers(x, problem.shape, "user and file")
    if not is_feasible(placement, problem.segments, problem.capacity):
        check_entries("placement", placement, placement >= 0, "at least 0")
        check_entries("placement", placement, placement <= problem.segments, "at most the file's number of segments")
        _check_capacity(problem, placement.sum(axis=1))
    return placement


def _check_sparse(problem: Problem, x: Any) -> "csr_array":
    """Return a validated CSR copy of a placement in any scipy.sparse format, with the errors of a dense one."""
    check_shape("placement", x, problem.shape, "user and file")
    if x.dtype.kind not in "biuf":
        raise InputError(f"placement must hold real numbers, got {x.dtype}")
    given = x.tocoo()
    # Repeated entries are added as floats, which cannot wrap around. Repeated flags stay flags, as in `toarray`.
    values = given.data.astype(bool if x.dtype == bool else np.float64)
    placement = sparse_placement(problem.shape, given.row, given.col, values)
    held, files = placement.data, placement.indices
    for valid, rule in (
        (np.isfinite(held) & (held == np.floor(held, dtype=np.float64)), "a whole number"),
        (held >= 0, "at least 0"),
        (held <= problem.segments[files], "at most the file's number of segments"),
    ):
        for entry in np.flatnonzero(~valid)[:1]:
            user = np.searchsorted(placement.indptr, entry, side="right") - 1
            raise InputError(f"placement[{user}, {files[entry]}] must be {rule}, got {held[entry]:.15g}")
    placement.data = held.astype(_INT64)
    _check_capacity(problem, placement.sum(axis=1))
    return placement


def _check_capacity(problem: Problem, stored: Integers) -> None:
    """Raise InputError if any user's `stored` segments are more than its capacity."""
    for user in np.flatnonzero(stored > problem.capacity)[:1]:
        raise InputError(
            f"placement gives user {user} {stored[user]} segments, above its capacity of {problem.capacity[user]}"
        )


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
    def of(cls, placement: AnyPlacement) -> "CacheLists":
        """Return the lists of cached files of a checked placement, dense or sparse."""
        if not isinstance(placement, np.ndarray):
            return cls(*(part.astype(_INT64) for part in (placement.indptr, placement.indices, placement.data)))
        flat = placement.ravel()  # NumPy finds flags far quicker than integers, and chunks keep the flags few
        cells = [start + np.flatnonzero(flat[start : start + _CHUNK] != 0) for start in range(0, len(flat), _CHUNK)]
        holders, files = np.divmod(np.concatenate(cells), placement.shape[1])
        return cls(np.searchsorted(holders, np.arange(len(placement) + 1)), files, placement[holders, files])

    def holders(self) -> Integers:
        """Return the user to whom each entry of `files` and `held` belongs."""
        return np.arange(len(self.offsets) - 1).repeat(np.diff(self.offsets))
