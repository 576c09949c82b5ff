"""Checks on single values, each returning the value in its canonical type."""

import math
from numbers import Integral, Real

from mobicache.base.errors import InputError


def check_number(name: str, value: object, *, minimum: float = 0.0, maximum: float = math.inf) -> float:
    """A finite number within [minimum, maximum]."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < math.inf:
        raise InputError(f"{name} must be a finite number, got {value!r}")
    if float(value) < minimum:
        raise InputError(f"{name} must be at least {minimum:.15g}, got {value}")
    if float(value) > maximum:
        raise InputError(f"{name} must be at most {maximum:.15g}, got {value}")
    return float(value) + 0.0  # -0.0 becomes 0.0


def check_positive(name: str, value: object, *, maximum: float = math.inf) -> float:
    """A finite number above zero."""
    checked = check_number(name, value, minimum=-math.inf, maximum=maximum)
    if checked <= 0:
        raise InputError(f"{name} must be above 0, got {value}")
    return checked


def check_integer(name: str, value: object, *, minimum: int = 0, maximum: int = 2**62) -> int:
    """A whole number within [minimum, maximum].

    >>> check_integer("capacity", 5.0)
    5
    """
    checked = check_number(name, value, minimum=minimum, maximum=maximum)
    if not checked.is_integer():
        raise InputError(f"{name} must be a whole number, got {value}")
    return int(value) if isinstance(value, Integral) else int(checked)


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, got {value!r}")
    return value
