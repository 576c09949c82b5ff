"""Validate `popularity` and `demand`, and compute the mean of the users' tastes.

Each function works along the last axes, so a batch gets exactly the values that its problems get one at a time.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mobicache.base.errors import InputError, TooLargeError
from mobicache.model.arrays import Floats, check_weights

MAX_TASTE_CELLS = 100_000_000
_ROUNDING = 1e-5  # single precision, or a table printed to a few digits


def check_taste_size(users: int, files: int) -> None:
    """Raise TooLargeError if a popularity for each user and file would be too large. Call this before creating one."""
    if users * files > MAX_TASTE_CELLS:
        raise TooLargeError(
            f"with a popularity for each user, users × files must be at most {MAX_TASTE_CELLS:,}, "
            f"got {users:,} × {files:,}; keep only the most requested files"
        )


def check_probabilities(name: str, given: NDArray[Any]) -> Floats:
    """Return [..., file] rows rescaled to sum to 1. Raise InputError if a row's sum is off by more than rounding."""
    shares = check_weights(name, given)
    with np.errstate(over="ignore"):
        totals = shares.sum(axis=-1)
    if (is_off := abs(totals - 1) > _ROUNDING).any():
        row = np.unravel_index(np.argmax(is_off), is_off.shape)
        raise InputError(
            f"{name}{_subscript(row)} must sum to 1, got a sum of {totals[row]:.9g}; "
            "divide request counts by their total"
        )
    return _normalised(shares)


def request_shares(given: NDArray[Any]) -> Floats:
    """Return [..., user] request weights scaled to sum to 1. Raise InputError if a row has only zeros."""
    demand = check_weights("demand", given)
    if not (has_requests := demand.any(axis=-1)).all():
        row = np.unravel_index(np.argmin(has_requests), has_requests.shape)
        raise InputError(f"demand{_subscript(row)} must be above 0 for at least one user, got only zeros")
    return _normalised(demand)


def rows_differ(preferences: Floats) -> NDArray[np.bool_]:
    """Return, for each [user, file] matrix along the leading axes, whether its users' popularities differ."""
    return np.asarray((preferences != preferences[..., :1, :]).any(axis=(-2, -1)))


def mean_popularity(preferences: Floats, demand: Floats) -> Floats:
    """Return [..., file] the mean of the users' popularities, weighted by `demand`.

    A matrix product is not used, because its rounding differs between columns and would break ties between files.
    """
    return _normalised((preferences * demand[..., None]).sum(axis=-2))


def _normalised(shares: Floats) -> Floats:
    """Scale each row in place to sum to 1. A row that already does is unchanged, so validating twice changes
    nothing.
    """
    with np.errstate(over="ignore"):
        largest, totals = shares.max(axis=-1, keepdims=True), shares.sum(axis=-1, keepdims=True)
    if (is_off := (largest > 1) | (abs(totals - 1) > 1e-13)).any():
        shares /= np.where(is_off, largest, 1)  # the sum cannot overflow
        shares /= np.where(is_off, shares.sum(axis=-1, keepdims=True), 1)
    return shares


def _subscript(index: tuple[Any, ...]) -> str:
    """Return an array index as text for an error message, such as "[1, 2]", or "" for no index."""
    return f"[{', '.join(map(str, index))}]" if index else ""
