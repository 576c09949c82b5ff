"""The registry of rate estimators, the call that runs one, and the helpers that they share."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from mobicache.base.checks import check_flag, check_number
from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.trace import Trace, TrainingTrace, training_part
from mobicache.contacts.windows import Windows, check_windows, require_contacts
from mobicache.plugins.plugin import Plugin
from mobicache.plugins.registry import Registry

Floats: TypeAlias = NDArray[np.float64]
Users: TypeAlias = NDArray[np.integer]
Rates: TypeAlias = Floats | csr_array  # [user, user] contacts a second

MAX_DENSE_USERS = 1000

Estimator: TypeAlias = Callable[[Trace, Windows, float | None], Any]

estimators: Registry[Estimator] = Registry(
    "estimator", "mobicache.contacts.estimators", "mobicache.estimators", ("trace", "windows", "deadline")
)

_MAX_DENSE_ON_REQUEST = 20_000  # 3.2 GB


class PairValues(NamedTuple):
    """A sparse list of values for pairs of users, as three arrays [pair] with a < b."""

    a: Users
    b: Users
    value: Floats

    def user_totals(self, users: int) -> Floats:
        """Return, for each user, the sum of the values of the pairs that it belongs to."""
        return np.add(np.bincount(self.a, self.value, users), np.bincount(self.b, self.value, users), dtype=np.float64)


def starts_in_windows(trace: Trace, windows: Windows) -> NDArray[np.bool_]:
    """Return a mask [contact] of the contacts that start inside one of the windows [lo, hi)."""
    inside = np.zeros(len(trace), bool)
    for first, last in np.searchsorted(trace.start, windows):
        inside[first:last] = True
    return inside


def symmetric_matrix(users: int, a: Users, b: Users, values: Floats) -> csr_array:
    """Return the sparse [user, user] matrix with `values` at (a, b) and at (b, a). Repeated pairs add up."""
    upper = csr_array((values, (a, b)), shape=(users, users))
    return csr_array(upper + upper.T)


def estimate_rates(
    trace: Trace,
    windows: Any,
    estimator: str | Estimator = "count",
    *,
    deadline: float | None = None,
    sparse: bool | None = None,
    allow_empty: bool = False,
) -> Rates:
    """Estimate the contacts per second between a trace's users, as [user, user] in the order of `trace.users`.

    `estimator` is a name, `module:function`, or a function (trace, windows, deadline) -> rates. It is given only the
    part of the trace that lies in the windows. `deadline` is the one that the rates will be used with, if it is known.
    The result is sparse above 1,000 users unless `sparse` says otherwise. Windows without a contact usually mean a
    wrong clock, so they need `allow_empty`.

    >>> trace = Trace.from_contacts([1, 1, 2], [2, 2, 3], start=[0, 50, 100], end=[5, 55, 105])
    >>> estimate_rates(trace, [(0, 100)]).tolist()
    [[0.0, 0.02, 0.0], [0.02, 0.0, 0.0], [0.0, 0.0, 0.0]]
    """
    if not isinstance(trace, Trace):
        raise InputError(f"trace must be a Trace, such as read_trace returns, got {type(trace).__name__}")
    plugin = estimators.plugin(estimator)
    bounds, users = check_windows(windows), len(trace.users)
    deadline = None if deadline is None else check_number("deadline", deadline)
    sparse = users > MAX_DENSE_USERS if sparse is None else check_flag("sparse", sparse)
    if not sparse and users > _MAX_DENSE_ON_REQUEST:
        raise TooLargeError(f"sparse=False takes at most {_MAX_DENSE_ON_REQUEST:,} users, got {users:,}; leave it out")
    # A quiet window can lie outside the span of a trace that was cut, without any mistake in the clock.
    if not check_flag("allow_empty", allow_empty) and not (
        isinstance(trace, TrainingTrace) and starts_in_windows(trace, bounds).any()
    ):
        require_contacts(trace, bounds)
    plugin.check()
    rates = _checked_rates(plugin, plugin.function(training_part(trace, bounds), bounds, deadline), users)
    if sparse:
        return csr_array(rates)
    return rates.toarray() if isinstance(rates, csr_array) else rates


def _checked_rates(plugin: Plugin, result: Any, users: int) -> Rates:
    """Return an estimator's result as floats, or raise InputError unless it is a square matrix of rates of 0 or
    more.
    """
    try:
        rates = csr_array(result.tocsr()) if hasattr(result, "tocsr") else np.asarray(result)
    except (TypeError, ValueError):
        rates = np.empty(0, object)
    if rates.dtype.kind not in "iuf":
        raise InputError(f"the estimator {plugin.name!r} must return a matrix of numbers, got {result!r:.80}")
    if rates.shape != (users, users):
        raise InputError(f"the estimator {plugin.name!r} must return shape ({users}, {users}), got {rates.shape}")
    values = rates.data if isinstance(rates, csr_array) else rates
    if not (values >= 0).all():
        raise InputError(
            f"the estimator {plugin.name!r} must return rates of 0 or more, got {values[~(values >= 0)][0]}"
        )
    return rates.astype(np.float64, copy=False)
