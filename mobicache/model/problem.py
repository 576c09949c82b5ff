"""One caching problem: who meets whom, what they request, and how much each can store."""

import copy
from dataclasses import Field, dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from mobicache.base.checks import check_positive
from mobicache.base.errors import InputError, TooLargeError
from mobicache.model.arrays import Floats, Integers, as_numeric_array, check_counts, check_entries, check_shape
from mobicache.model.popularity import (
    check_probabilities,
    check_taste_size,
    mean_popularity,
    request_shares,
    rows_differ,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Placement: TypeAlias = Integers
"""[user, file]: how many segments of each file each user caches."""

MAX_USERS = 1_000_000
MAX_DENSE_USERS = 20_000
MAX_SEGMENTS = 10_000
MAX_COUNT = 10**12
MAX_PLACEMENT_CELLS = 2_000_000_000
MAX_SLOTS = 500_000_000


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """A validated problem. It keeps its own copies of the arrays.

    Args:
        rates: [user, user], dense or scipy.sparse. `rates[i, j]` (λ) is how many times a second requester i meets
            holder j, from 0 to infinity. The diagonal is ignored.
        popularity: [file] request probabilities (p) that sum to 1, in any order; or [user, file], such a row
            for each user. The attribute is always [file], the mean under `demand`; `preferences` has the rows.
        segments: one number or [file]: how many coded segments recover a file (K).
        capacity: one number or [user]: how many segments a user can cache (C).
        deadline: the seconds that a requester waits before it turns to the base station (T).
        per_contact: one number or [user, user]: how many segments one contact carries (B).
        demand: [user] request weights on any scale, equal by default. A fixed helper has weight 0.

    >>> Problem([[0, 0.01], [0.01, 0]], [0.7, 0.3], [2, 1], capacity=2, deadline=120)
    Problem(users=2, files=2, deadline=120)
    >>> Problem([[0, 0.01], [0.01, 0]], [[1, 0], [0.5, 0.5]], 1, capacity=1, deadline=120).popularity
    array([0.75, 0.25])
    """

    rates: "Floats | csr_array"
    popularity: Floats
    segments: Integers
    capacity: Integers
    deadline: float
    per_contact: int | Integers = 1
    demand: Floats = None  # type: ignore[assignment]
    _tastes = None  # [user, file], where the rows differ

    def __init__(
        self,
        rates: Any,
        popularity: Any = None,
        segments: Any = None,
        capacity: Any = None,
        deadline: float | None = None,
        per_contact: Any = 1,
        demand: Any = None,
        *,
        _tastes: Any = None,
    ) -> None:
        rates = _sparse_rates(rates) if hasattr(rates, "tocsr") else _dense_rates(rates)
        users = rates.shape[0]
        demand = _demand(demand, users)
        popularity, tastes = _popularity(_tastes if popularity is None else popularity, demand)
        files = len(popularity)
        if users * files > MAX_PLACEMENT_CELLS:
            raise TooLargeError(
                f"users × files must be at most {MAX_PLACEMENT_CELLS:,}, got {users:,} × {files:,}; "
                "merge the least popular files, which nobody would cache"
            )
        vars(self).update(
            rates=rates,
            popularity=popularity,
            segments=_one_or_each("segments", segments, files, "file", minimum=1, maximum=MAX_SEGMENTS),
            capacity=_one_or_each("capacity", capacity, users, "user", minimum=0, maximum=MAX_COUNT),
            deadline=check_positive("deadline", deadline),
            per_contact=_per_contact(per_contact, users),
            demand=demand,
        )
        if tastes is not None:
            vars(self).update(_tastes=tastes)
        if (slots := self.room.sum()) > MAX_SLOTS:
            raise TooLargeError(f"capacity must add up to at most {MAX_SLOTS:,} segments, got {slots:,}")

    @property
    def users(self) -> int:
        return len(self.capacity)

    @property
    def files(self) -> int:
        return len(self.popularity)

    @property
    def shape(self) -> tuple[int, int]:
        """(users, files), the shape of a placement."""
        return len(self.capacity), len(self.popularity)

    @property
    def has_tastes(self) -> bool:
        """Whether the users' popularities differ."""
        return self._tastes is not None

    @property
    def preferences(self) -> Floats:
        """[user, file] each user's popularity. Without tastes it is a read-only view that takes no memory."""
        return np.broadcast_to(self.popularity, (self.users, self.files)) if self._tastes is None else self._tastes

    @property
    def room(self) -> Integers:
        """[user] the capacity that can be used: no cache holds more than the whole library."""
        return np.minimum(self.capacity, self.segments.sum())

    def dense_rates(self) -> Floats:
        """[user, user] `rates` as a NumPy array. Do not write to it."""
        return self.rates if isinstance(self.rates, np.ndarray) else np.ascontiguousarray(self.rates.toarray())

    def without_tastes(self) -> "Problem":
        """The problem in which every user has the mean popularity. It shares this one's arrays."""
        plain = object.__new__(Problem)
        vars(plain).update(vars(self), _tastes=None)
        return plain

    def with_equal_rates(self) -> "Problem":
        """The problem in which every pair has the mean rate. It shares this one's other arrays."""
        rates = self.dense_rates() / max(1, self.users * (self.users - 1))
        rates.fill(rates.sum())
        np.fill_diagonal(rates, 0.0)
        even = object.__new__(Problem)
        vars(even).update(vars(self), rates=rates)
        return even

    def __repr__(self) -> str:
        tastes = ", with tastes" if self.has_tastes else ""
        return f"Problem(users={self.users}, files={self.files}, deadline={self.deadline:g}{tastes})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come out of Ray's object store read-only, for which every kernel would compile a second time.
        for name, value in state.items():
            read_only = isinstance(value, np.ndarray) and not value.flags.writeable
            vars(self)[name] = value.copy() if read_only else value


class _Fields:
    """The fields that `dataclasses.replace` copies: with tastes, `_tastes` stands in for `popularity`, their mean.

    So `replace` keeps the tastes unless it is given a popularity, even if that is the problem's own mean.
    """

    def __init__(self, plain: dict[str, Field[Any]]) -> None:
        tastes = copy.copy(plain["popularity"])
        tastes.name = "_tastes"
        self._plain, self._with_tastes = plain, plain | {"popularity": tastes}

    def __get__(self, problem: Problem | None, owner: type) -> dict[str, Field[Any]]:
        return self._with_tastes if problem is not None and problem.has_tastes else self._plain


Problem.__dataclass_fields__ = _Fields(Problem.__dataclass_fields__)  # type: ignore[assignment]


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a mobicache.Problem, got {type(problem).__name__}")


def _check_square(shape: tuple[int, ...], limit: int, advice: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise InputError(f"rates must be a square [user, user] matrix with at least one user, got shape {list(shape)}")
    if shape[0] > limit:
        raise TooLargeError(f"rates must have at most {limit:,} users, got {shape[0]:,}{advice}")


def _dense_rates(value: object) -> Floats:
    given = as_numeric_array("rates", value)
    _check_square(given.shape, MAX_DENSE_USERS, "; give a scipy.sparse matrix for more")
    rates = np.array(given, dtype=np.float64, order="C")
    np.fill_diagonal(rates, 0.0)
    check_entries("rates", rates, rates >= 0, "at least 0")
    return rates


def _sparse_rates(value: Any) -> "csr_array":
    from scipy.sparse import csr_array  # only those who have sparse rates pay for the import

    _check_square(value.shape, MAX_USERS, "")
    if value.dtype.kind not in "iuf":
        raise InputError(f"rates must hold real numbers, got {value.dtype}")
    rates = csr_array(value, dtype=np.float64, copy=True)
    rates.sum_duplicates()
    rows = np.repeat(np.arange(rates.shape[0]), np.diff(rates.indptr))
    rates.data[rows == rates.indices] = 0.0
    for entry in np.flatnonzero(~(rates.data >= 0))[:1]:
        raise InputError(f"rates[{rows[entry]}, {rates.indices[entry]}] must be at least 0, got {rates.data[entry]}")
    rates.eliminate_zeros()
    return rates


def _popularity(value: Any, demand: Floats) -> tuple[Floats, Floats | None]:
    """[file] the mean, and [user, file] the tastes if there are any."""
    is_sparse = hasattr(value, "toarray")
    given = value if is_sparse else as_numeric_array("popularity", value)
    if given.ndim not in (1, 2) or 0 in given.shape:
        raise InputError(f"popularity must be [file] or [user, file], got shape {list(given.shape)}")
    if given.ndim == 2:
        check_shape("popularity", given, (len(demand), given.shape[1]), "user and file")
        if not is_sparse and given.strides[0] == 0:  # the `preferences` of a plain problem, of any size
            given = given[0]
        else:
            check_taste_size(*given.shape)
    shares = check_probabilities("popularity", as_numeric_array("popularity", value.toarray()) if is_sparse else given)
    if shares.ndim == 1:
        return shares, None
    return (mean_popularity(shares, demand), shares) if rows_differ(shares) else (shares[0].copy(), None)


def _demand(value: object, users: int) -> Floats:
    if value is None:
        return np.full(users, 1 / users)
    return request_shares(check_shape("demand", as_numeric_array("demand", value), (users,), "user"))


def _one_or_each(name: str, value: object, length: int, axis: str, *, minimum: int, maximum: int) -> Integers:
    checked = check_counts(name, as_numeric_array(name, value), minimum=minimum, maximum=maximum)
    return check_shape(name, checked, (length,), axis) if checked.ndim else np.full(length, checked)


def _per_contact(value: object, users: int) -> int | Integers:
    given = as_numeric_array("per_contact", value)
    if given.ndim == 0:
        return int(check_counts("per_contact", given, maximum=MAX_COUNT))
    given = check_shape("per_contact", given, (users, users), "pair").copy()
    np.fill_diagonal(given, 0)
    return check_counts("per_contact", given, maximum=MAX_COUNT)
