"""Who requests what: the checks on `popularity` and `demand`, and the mean of the users' tastes.

Each works along the last axes, so a batch gets the very bits that its problems get one at a time.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mobicache.base.errors import InputError, TooLargeError
from mobicache.model.arrays import Floats, check_weights

MAX_TASTE_CELLS = 100_000_000
_ROUNDING = 1e-5  # single precision, or a table printed to a few digits


def check_taste_size(users: int, files: int) -> None:
    """Call it before drawing or reading tastes, which take 8 bytes for each user and file."""
    if users * files > MAX_TASTE_CELLS:
        raise TooLargeError(
            f"with a popularity for each user, users × files must be at most {MAX_TASTE_CELLS:,}, "
            f"got {users:,} × {files:,}; keep only the most requested files"
        )


def check_probabilities(name: str, given: NDArray[Any]) -> Floats:
    """[..., file] rows that sum to 1."""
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
    """[..., user] `demand`, scaled to sum 1."""
    demand = check_weights("demand", given)
    if not (has_requests := demand.any(axis=-1)).all():
        row = np.unravel_index(np.argmin(has_requests), has_requests.shape)
        raise InputError(f"demand{_subscript(row)} must be above 0 for at least one user, got only zeros")
    return _normalised(demand)


def rows_differ(preferences: Floats) -> NDArray[np.bool_]:
    """[...] whether [..., user, file] holds tastes, and not one popularity many times."""
    return np.asarray((preferences != preferences[..., :1, :]).any(axis=(-2, -1)))


def mean_popularity(preferences: Floats, demand: Floats) -> Floats:
    """[..., file] Σ_i d_i p_if. Not by BLAS, whose rounding differs between columns and would break their ties."""
    return _normalised((preferences * demand[..., None]).sum(axis=-2))


def _normalised(shares: Floats) -> Floats:
    """Rows scaled in place to sum 1. Those that already do stay bit for bit, so validating twice changes nothing."""
    with np.errstate(over="ignore"):
        largest, totals = shares.max(axis=-1, keepdims=True), shares.sum(axis=-1, keepdims=True)
    if (is_off := (largest > 1) | (abs(totals - 1) > 1e-13)).any():
        shares /= np.where(is_off, largest, 1)  # the sum cannot overflow
        shares /= np.where(is_off, shares.sum(axis=-1, keepdims=True), 1)
    return shares


def _subscript(index: tuple[Any, ...]) -> str:
    return f"[{', '.join(map(str, index))}]" if index else ""
