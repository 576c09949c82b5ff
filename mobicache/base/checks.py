"""Validate single values, and build frozen options classes from plain settings."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from mobicache.base.errors import InputError, unknown_name_error

Options = TypeVar("Options")


# Checks on single values, each returning the value in its canonical type.


def check_number(name: str, value: object, *, minimum: float = 0.0, maximum: float = math.inf) -> float:
    """Return `value` as a float. Raise InputError, naming `name`, unless it is a finite number in [minimum,
    maximum].
    """
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < math.inf:
        raise InputError(f"{name} must be a finite number, got {value!r}")
    if float(value) < minimum:
        raise InputError(f"{name} must be at least {minimum:.15g}, got {value}")
    if float(value) > maximum:
        raise InputError(f"{name} must be at most {maximum:.15g}, got {value}")
    return float(value) + 0.0  # -0.0 becomes 0.0


def check_positive(name: str, value: object, *, maximum: float = math.inf) -> float:
    """Return `value` as a float. Raise InputError, naming `name`, unless it is finite, above 0 and at most
    `maximum`.
    """
    checked = check_number(name, value, minimum=-math.inf, maximum=maximum)
    if checked <= 0:
        raise InputError(f"{name} must be above 0, got {value}")
    return checked


def check_integer(name: str, value: object, *, minimum: int = 0, maximum: int = 2**62) -> int:
    """Return `value` as an int. Raise InputError, naming `name`, unless it is a whole number in [minimum, maximum].

    >>> check_integer("capacity", 5.0)
    5
    """
    checked = check_number(name, value, minimum=minimum, maximum=maximum)
    if not checked.is_integer():
        raise InputError(f"{name} must be a whole number, got {value}")
    return int(value) if isinstance(value, Integral) else int(checked)


def check_flag(name: str, value: object) -> bool:
    """Return `value` if it is True or False. Otherwise raise InputError, naming `name`."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, got {value!r}")
    return value


# Build a frozen options class from plain settings.


def option_names(kind: Any) -> list[str]:
    """Return the names of the constructor arguments of the dataclass `kind`, which are also its config keys."""
    return [field.name for field in fields(kind) if field.init]


def check_keys(settings: Iterable[object], known: Iterable[str], prefix: str = "") -> None:
    """Raise InputError if `settings` has a key that is not in `known`. The message puts `prefix` before each key."""
    names = [prefix + name for name in known]
    for key in settings:
        if f"{prefix}{key}" not in names:
            raise unknown_name_error("key", f"{prefix}{key}", names)


def build_options(kind: type[Options], settings: Mapping[str, Any], prefix: str = "") -> Options:
    """Build the dataclass `kind` from the entries of `settings` that match its fields. None selects a field's
    default.
    """
    given = {name: settings[name] for name in option_names(kind) if settings.get(name) is not None}
    for field in fields(kind):  # type: ignore[arg-type]
        if field.name not in given and field.default is MISSING and field.default_factory is MISSING:
            raise InputError(f"{prefix}{field.name} needs a value")
    return kind(**given)


def set_frozen_fields(options: object, **checked: object) -> None:
    """Assign fields of a frozen dataclass instance, so that `__post_init__` can store their validated values."""
    vars(options).update(checked)
