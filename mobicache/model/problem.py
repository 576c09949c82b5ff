"""One caching problem: who meets whom, what they request, and how much each can store."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, Union, cast

import numpy as np

from mobicache.base.checks import check_positive
from mobicache.base.errors import InputError, TooLargeError
from mobicache.model.arrays import Floats, Integers, as_numeric_array, check_counts, check_entries, check_shape
from mobicache.model.deadlines import check_deadline
from mobicache.model.measured_delivery import MeasuredDelivery
from mobicache.model.objectives import OBJECTIVES, Objective, Prices, check_objective, check_prices, utility_row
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

AnyPlacement: TypeAlias = Union[Placement, "csr_array"]
"""A placement that is either dense, or an int64 CSR array with sorted indices, no duplicates and no stored zeros."""

MAX_USERS = 1_000_000
MAX_DENSE_USERS = 20_000
MAX_SEGMENTS = 10_000
MAX_COUNT = 10**12
MAX_PLACEMENT_CELLS = 2_000_000_000
MAX_SLOTS = 500_000_000

_DEFAULT_PRICES = Prices()
_DELIVERY_FIELDS = ("contact_duration", "delivery", "willingness")
Constructor = TypeVar("Constructor", bound=Callable[..., None])


def _keeping_tastes(constructor: Constructor) -> Constructor:
    """Make `dataclasses.replace` keep the users' tastes, unless its caller gives a popularity.

    `replace` passes its caller's keywords first, and then the other fields in their order, in which `_tastes` comes
    before `popularity`. A popularity that follows `_tastes` is therefore only the copied mean of the tastes, unless
    it differs from `_mean_popularity`: then the caller has changed it in a dictionary from `asdict`.
    """

    @wraps(constructor)
    def construct(*arguments: Any, **keywords: Any) -> None:
        mean, names = keywords.pop("_mean_popularity", None), list(keywords)
        follows_tastes = keywords.get("_tastes") is not None and "popularity" in names[names.index("_tastes") :]
        if follows_tastes and (mean is None or np.array_equal(keywords["popularity"], mean)):
            keywords["popularity"] = None
        constructor(*arguments, **keywords)

    return cast(Constructor, construct)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """A caching problem, whose arguments are validated and copied when it is created.

    Args:
        rates: [user, user], dense or scipy.sparse. `rates[i, j]` (λ) is how many times a second requester i meets
            holder j, from 0 to infinity. The diagonal is ignored.
        popularity: [file] request probabilities (p) that sum to 1, in any order; or [user, file], such a row
            for each user. The attribute is always [file], the mean under `demand`; `preferences` has the rows.
        segments: one number or [file]: how many coded segments recover a file (K).
        capacity: one number or [user]: how many segments a user can cache (C).
        deadline: one number or [file]: the seconds that a requester waits before it turns to the base station (T).
            The attribute is one number if all files share it. `deadlines` is always [file].
        per_contact: one number or [user, user]: how many segments one contact carries (B).
        demand: [user] request weights on any scale, equal by default. A fixed helper has weight 0.
        contact_duration: the mean length of a contact in seconds. Lengths are exponential, and a contact of length d
            carries ⌊d × `segments_per_second`⌋ segments in place of `per_contact`.
        segments_per_second: the speed of a link. It needs `contact_duration` or `delivery`.
        delivery: a `MeasuredDelivery`, which the model uses in place of `rates` and `per_contact`.
        willingness: one number or [holder]: the chance that a holder helps at a contact.
        objective: what strategies optimise: "offloading_ratio", "hit_probability", "byte_ratio", "cost", "mean_delay",
            or a utility of collecting s of K segments. A utility is a function `utility(s, K)`, a list by s, or a
            mapping from K to such a list. It must not fall as s grows.
        prices: a mapping with any of "d2d", "base_station" and "backhaul": the prices of one segment in "cost".
        upload_budget: one number or [user]: the most segments that a device sends in each `upload_period`.
        upload_period: one number or [user]: the seconds after which an upload budget is renewed.
        request_rate: one number or [user]: a user's requests a second, which say how soon a budget runs out.
            Given for each user, it is also the default of `demand`.

    >>> Problem([[0, 0.01], [0.01, 0]], [0.7, 0.3], [2, 1], capacity=2, deadline=120)
    Problem(users=2, files=2, deadline=120)
    >>> Problem([[0, 0.01], [0.01, 0]], [[1, 0], [0.5, 0.5]], 1, capacity=1, deadline=120).popularity
    array([0.75, 0.25])
    """

    rates: "Floats | csr_array"
    _tastes: Floats | None = field(default=None, kw_only=True)  # [user, file], where the rows differ
    popularity: Floats
    segments: Integers
    capacity: Integers
    deadline: float  # or FileDeadlines
    per_contact: int | Integers = 1
    demand: Floats = None  # type: ignore[assignment]
    # An instance stores these fields only where they differ from the defaults, because its state enters the version
    # of every user's function that reads it.
    contact_duration: float | None = None
    segments_per_second: float | None = None
    delivery: MeasuredDelivery | None = None
    willingness: float | Floats = 1.0
    objective: Objective = OBJECTIVES[0]
    prices: Prices = _DEFAULT_PRICES
    upload_budget: float | Floats | None = None
    upload_period: float | Floats | None = None
    request_rate: float | Floats | None = None
    # A field that is never stored. It gives `_keeping_tastes` a second copy of the mean, if there are tastes.
    _mean_popularity: Any = field(default=property(lambda p: p.popularity if p.has_tastes else None), kw_only=True)

    # These two are stored rather than computed, because small problems are placed in a few microseconds.
    has_basic_delivery = True  # `rates`, one `deadline` and `per_contact` alone say what a holder delivers
    is_basic = True  # in addition, the objective is the offloading ratio

    @_keeping_tastes
    def __init__(
        self,
        rates: Any,
        popularity: Any = None,
        segments: Any = None,
        capacity: Any = None,
        deadline: Any = None,
        per_contact: Any = 1,
        demand: Any = None,
        *,
        contact_duration: float | None = None,
        segments_per_second: float | None = None,
        delivery: MeasuredDelivery | None = None,
        willingness: Any = 1.0,
        objective: Any = OBJECTIVES[0],
        prices: Any = None,
        upload_budget: Any = None,
        upload_period: Any = None,
        request_rate: Any = None,
        _tastes: Any = None,
    ) -> None:
        rates = _sparse_rates(rates) if hasattr(rates, "tocsr") else _dense_rates(rates)
        users = rates.shape[0]
        limits = _upload_limits(users, upload_budget, upload_period, request_rate)
        if demand is None and isinstance(request_rates := limits.get("request_rate"), np.ndarray):
            demand = request_rates if request_rates.any() else None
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
            deadline=check_deadline(deadline, files),
            per_contact=_per_contact(per_contact, users),
            demand=demand,
        )
        if tastes is not None:
            vars(self).update(_tastes=tastes)
        vars(self).update(limits)
        self._set_objective(objective, prices)
        self._set_delivery(contact_duration, segments_per_second, delivery, willingness)
        self._mark_if_not_basic()
        if (slots := self.room.sum()) > MAX_SLOTS:
            raise TooLargeError(f"capacity must add up to at most {MAX_SLOTS:,} segments, got {slots:,}")

    def _set_objective(self, objective: object, prices: object) -> None:
        """Validate the objective and the prices, and store those that differ from the defaults."""
        if (checked := check_objective(objective)) != OBJECTIVES[0]:
            vars(self).update(objective=checked)
        if not isinstance(checked, str):
            for size in np.unique(self.segments).tolist():
                utility_row(checked, size)
        if prices is not None and (given := check_prices(prices)) != _DEFAULT_PRICES:
            vars(self).update(prices=given)

    def _set_delivery(self, duration: object, speed: object, delivery: Any, willingness: object) -> None:
        """Validate what decides how much a holder delivers, and store what differs from the defaults."""
        if willingness is not None and not (type(willingness) is float and willingness == 1):
            chances = _number_or_each_user("willingness", willingness, self.users, "between 0 and 1", 0, 1)
            if np.any(chances != 1):
                vars(self).update(willingness=chances)
        if speed is not None:
            vars(self).update(segments_per_second=check_positive("segments_per_second", speed))
            if duration is None and delivery is None:
                raise InputError("segments_per_second needs contact_duration, the mean length of a contact in seconds")
        if duration is not None:
            vars(self).update(contact_duration=check_positive("contact_duration", duration))
            if speed is None:
                raise InputError("contact_duration needs segments_per_second, the speed of a link")
            if delivery is not None or isinstance(self.per_contact, np.ndarray) or self.per_contact != 1:
                other = "per_contact" if delivery is None else "delivery"
                raise InputError(f"contact_duration and {other} both say how much a contact carries; give only one")
        if delivery is not None:
            delivery = MeasuredDelivery(**delivery) if isinstance(delivery, dict) else delivery  # from `asdict`
            if not isinstance(delivery, MeasuredDelivery):
                raise InputError(f"delivery must be a MeasuredDelivery, got {type(delivery).__name__}")
            delivery.check_fits(self.users, self.deadlines, self.willingness)
            vars(self).update(delivery=delivery)

    def _mark_if_not_basic(self) -> None:
        """Bring `has_basic_delivery` and `is_basic` up to date. They are stored only where they are False."""
        state = vars(self)
        state.pop("has_basic_delivery", None)
        state.pop("is_basic", None)
        if self.has_file_deadlines or not state.keys().isdisjoint(_DELIVERY_FIELDS):
            state.update(has_basic_delivery=False, is_basic=False)
        elif "objective" in state:
            state.update(is_basic=False)

    @property
    def deadlines(self) -> Floats:
        """The deadline of each file in seconds, as [file]."""
        return np.array(self.deadline) if self.has_file_deadlines else np.full(self.files, self.deadline)

    @property
    def has_file_deadlines(self) -> bool:
        """Whether the files' deadlines differ."""
        return isinstance(self.deadline, np.ndarray)

    @property
    def longest_deadline(self) -> float:
        """The longest of the files' deadlines in seconds."""
        return float(self.deadlines.max()) if self.has_file_deadlines else self.deadline

    @property
    def users(self) -> int:
        """The number of users, helpers included."""
        return len(self.capacity)

    @property
    def files(self) -> int:
        """The number of files in the library."""
        return len(self.popularity)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a placement, which is (users, files)."""
        return len(self.capacity), len(self.popularity)

    @property
    def has_tastes(self) -> bool:
        """Whether the users' popularities differ."""
        return self._tastes is not None

    @property
    def preferences(self) -> Floats:
        """Each user's popularity of each file, as [user, file]. Without tastes it is a view that takes no memory."""
        return np.broadcast_to(self.popularity, (self.users, self.files)) if self._tastes is None else self._tastes

    @property
    def room(self) -> Integers:
        """The number of segments that each user can really cache: its capacity, or the whole library if that is
        less.
        """
        return np.minimum(self.capacity, self.segments.sum())

    def dense_rates(self) -> Floats:
        """Return the contact rates as a dense [user, user] array, which the caller must not change."""
        return self.rates if isinstance(self.rates, np.ndarray) else np.ascontiguousarray(self.rates.toarray())

    def without_tastes(self) -> "Problem":
        """Return the problem in which every user has the mean popularity. The result shares this problem's arrays."""
        return self._changed(_tastes=None)

    def without_budgets(self) -> "Problem":
        """Return the problem with no limit on uploads. The result shares this problem's arrays."""
        if self.upload_budget is None:
            return self
        unlimited = self._changed()
        del vars(unlimited)["upload_budget"]
        return unlimited

    def with_objective(self, objective: Any) -> "Problem":
        """Return the problem with another objective. The result shares this problem's arrays."""
        changed = self._changed()
        vars(changed).pop("objective", None)
        changed._set_objective(objective, None)
        changed._mark_if_not_basic()
        return changed

    def with_equal_rates(self) -> "Problem":
        """Return the problem in which every pair has the mean contact rate, or the mean of a measured table."""
        rates = self.dense_rates() / max(1, self.users * (self.users - 1))
        rates.fill(rates.sum())
        np.fill_diagonal(rates, 0.0)
        if self.delivery is not None:
            return self._changed(rates=rates, delivery=self.delivery.averaged_over_pairs(self.users))
        return self._changed(rates=rates)

    def _changed(self, **attributes: object) -> "Problem":
        """Return a shallow copy with some attributes replaced, without validating them."""
        changed = object.__new__(Problem)
        vars(changed).update(vars(self), **attributes)
        changed._mark_if_not_basic()
        return changed

    def __repr__(self) -> str:
        tastes = ", with tastes" if self.has_tastes else ""
        shortest = f"{self.deadlines.min():g} to " if self.has_file_deadlines else ""
        name = self.objective if isinstance(self.objective, str) else "utility"
        objective = "" if name == OBJECTIVES[0] else f", objective={name}"
        sizes = f"users={self.users}, files={self.files}"
        return f"Problem({sizes}, deadline={shortest}{self.longest_deadline:g}{objective}{tastes})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come out of Ray's object store read-only, for which every kernel would compile a second time.
        for name, value in state.items():
            read_only = isinstance(value, np.ndarray) and not value.flags.writeable
            vars(self)[name] = value.copy() if read_only else value


def check_problem(problem: object) -> None:
    """Raise InputError if the argument is not a `Problem`."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a mobicache.Problem, got {type(problem).__name__}")


def check_no_budget(problem: Problem) -> None:
    """Raise InputError if the problem limits uploads, which the closed form of the model cannot honour."""
    if problem.upload_budget is not None and np.isfinite(problem.upload_budget).any():
        raise InputError(
            "the closed-form model cannot honour upload_budget; simulate the requests, "
            "or use problem.without_budgets() for the value with no limit"
        )


def _check_square(shape: tuple[int, ...], limit: int, advice: str) -> None:
    """Raise InputError unless `shape` is that of a square matrix of rates, for 1 to `limit` users."""
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise InputError(f"rates must be a square [user, user] matrix with at least one user, got shape {list(shape)}")
    if shape[0] > limit:
        raise TooLargeError(f"rates must have at most {limit:,} users, got {shape[0]:,}{advice}")


def _dense_rates(value: object) -> Floats:
    """Return a validated float64 copy of dense contact rates, with a zero diagonal."""
    given = as_numeric_array("rates", value)
    _check_square(given.shape, MAX_DENSE_USERS, "; give a scipy.sparse matrix for more")
    rates = np.array(given, dtype=np.float64, order="C")
    np.fill_diagonal(rates, 0.0)
    check_entries("rates", rates, rates >= 0, "at least 0")
    return rates


def _sparse_rates(value: Any) -> "csr_array":
    """Return a validated CSR copy of sparse contact rates, with no diagonal and no stored zeros."""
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
    """Return the validated mean popularity [file], and the users' own rows [user, file] or None if those are all
    equal.
    """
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
    """Return each user's share of the requests. If `value` is None, the shares are equal."""
    if value is None:
        return np.full(users, 1 / users)
    return request_shares(check_shape("demand", as_numeric_array("demand", value), (users,), "user"))


def _one_or_each(name: str, value: object, length: int, axis: str, *, minimum: int, maximum: int) -> Integers:
    """Return `length` validated whole numbers, from one number for all or from one number for each `axis`."""
    checked = check_counts(name, as_numeric_array(name, value), minimum=minimum, maximum=maximum)
    return check_shape(name, checked, (length,), axis) if checked.ndim else np.full(length, checked)


def _per_contact(value: object, users: int) -> int | Integers:
    """Return the validated segments that a contact carries: one number, or [user, user] with a zero diagonal."""
    given = as_numeric_array("per_contact", value)
    if given.ndim == 0:
        return int(check_counts("per_contact", given, maximum=MAX_COUNT))
    given = check_shape("per_contact", given, (users, users), "pair").copy()
    np.fill_diagonal(given, 0)
    return check_counts("per_contact", given, maximum=MAX_COUNT)


def _upload_limits(users: int, budget: object, period: object, request_rate: object) -> dict[str, float | Floats]:
    """Return those of `upload_budget`, `upload_period` and `request_rate` that are given, validated, by name."""
    limits = {}
    for name, value, rule, lowest, highest in (
        ("upload_budget", budget, "at least 0", 0, np.inf),
        ("upload_period", period, "above 0", 1e-300, np.inf),
        ("request_rate", request_rate, "a finite number, at least 0", 0, 1e300),
    ):
        if value is not None:
            limits[name] = _number_or_each_user(name, value, users, rule, lowest, highest)
    if budget is not None and period is None:
        raise InputError("upload_budget needs upload_period, the seconds after which the budget is renewed")
    return limits


def _number_or_each_user(name: str, value: object, users: int, rule: str, low: float, high: float) -> float | Floats:
    """Return one number or [user] within [low, high]. `rule` describes that range in the error message."""
    given = as_numeric_array(name, value).astype(np.float64)
    if given.ndim:
        check_shape(name, given, (users,), "user")
    check_entries(name, given, (given >= low) & (given <= high), rule)
    return given if given.ndim else float(given)
