"""Validate array arguments, and convert them to the array types that the kernels take."""

import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mobicache.base.errors import InputError, TooLargeError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def as_numeric_array(name: str, value: object) -> NDArray[Any]:
    """Return `value` as an array of numbers, without a needless copy. Raise InputError for text, booleans or ragged
    lists.
    """
    try:
        array = np.asarray(value)
        if array.dtype == object and not any(isinstance(item, str | bytes | None) for item in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is None or array.dtype.kind not in "iuf" or np.ma.is_masked(value):
        raise InputError(f"{name} must be a number or a rectangular array of numbers, got {reprlib.repr(value)}")
    return array


def check_entries(
    name: str, array: NDArray[Any], valid: NDArray[np.bool_], rule: str, error: type[InputError] = InputError
) -> None:
    """Raise `error` if any entry is not `valid`. The message gives the first such entry's index and value, and the
    `rule`.
    """
    if not valid.all():
        index = np.unravel_index(np.argmin(valid), array.shape)
        where = f"[{', '.join(map(str, index))}]" if index else ""
        raise error(f"{name}{where} must be {rule}, got {array[index]}")


def check_shape(name: str, array: NDArray[Any], shape: tuple[int, ...], axes: str) -> NDArray[Any]:
    """Return `array`, or raise InputError if it does not have `shape`. `axes` names the axes in the message."""
    if array.shape != shape:
        expected = f"shape {list(shape)}, one value for each {axes}"
        raise InputError(f"{name} must have {expected}, but it has shape {list(array.shape)}")
    return array


def check_counts(name: str, array: NDArray[Any], *, minimum: int = 0, maximum: int) -> Integers:
    """Return an int64 copy of `array`. Raise InputError unless all entries are whole numbers within [minimum,
    maximum].
    """
    if array.dtype.kind == "f":
        array = array.astype(np.float64, copy=False)
        check_entries(name, array, np.isfinite(array) & (array == np.floor(array)), "a whole number")
    check_entries(name, array, array >= minimum, f"at least {minimum}")
    check_entries(name, array, array <= maximum, f"at most {maximum:,}", TooLargeError)
    return np.array(array, dtype=np.int64, order="C")


def check_weights(name: str, array: NDArray[Any]) -> Floats:
    """Return a float64 copy of `array`. Raise InputError unless all entries are finite and not negative."""
    check_entries(name, array, np.isfinite(array) & (array >= 0), "a finite number, at least 0")
    return np.ascontiguousarray(array, dtype=np.float64) + 0.0  # -0.0 becomes 0.0
