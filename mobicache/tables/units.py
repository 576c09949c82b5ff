"""Parse and convert units of time: a name such as `ms`, or the length of a step such as `5min`."""

import re
from fractions import Fraction
from typing import TYPE_CHECKING

from mobicache.base.errors import InputError, unknown_name_error

if TYPE_CHECKING:  # `mobicache --help` imports this module, and must not load NumPy
    import numpy as np
    from numpy.typing import NDArray

SPREADSHEET = "spreadsheet"  # days since 30 December 1899
HHMMSS = "hhmmss"  # a time of day without colons
TIME_UNITS = {
    "ns": ("nanos", "nanosecond", "nanoseconds"),
    "us": ("μs", "µs", "usec", "micros", "microsecond", "microseconds"),
    "ms": ("msec", "millis", "millisecond", "milliseconds"),
    "s": ("sec", "secs", "second", "seconds"),
    "min": ("mins", "minute", "minutes"),
    "h": ("hr", "hrs", "hour", "hours"),
    "d": ("day", "days"),
    SPREADSHEET: (),
    HHMMSS: (HHMMSS,),
}
UNIT_SPELLINGS = {spelling: unit for unit, others in TIME_UNITS.items() for spelling in (unit, *others)}
PER_SECOND = {"ns": 1e9, "us": 1e6, "ms": 1e3}
SECONDS_PER_UNIT = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPREADSHEET_EPOCH = 25569  # its number for 1 January 1970
_STEP = re.compile(r"([0-9]{1,9}/[1-9][0-9]{0,8}|[0-9]{0,9}\.?[0-9]{1,18})\s*(\w*)")


def canonical_unit(name: str, written: object) -> str:
    """Return the standard spelling of a unit of time, or raise InputError. A bare number is a step of so many seconds.

    >>> [canonical_unit("time_unit", unit) for unit in ("Hours", "5 minutes", "1/30s", 300)]
    ['h', '5min', '1/30s', '300s']
    """
    text = str(written).strip().lower()
    count, unit = (step[1], step[2] or "s") if (step := _STEP.fullmatch(text)) else ("", text)
    if unit not in UNIT_SPELLINGS or (unit in (SPREADSHEET, HHMMSS) and (count or name != "time_unit")):
        raise InputError(f"{unknown_name_error(name, written, SECONDS_PER_UNIT)}, or a step such as 5min")
    if count and not Fraction(count):
        raise InputError(f"{name} must be longer than 0, got {written!r}")
    return count + UNIT_SPELLINGS[unit]


def as_seconds(value: object) -> object:
    """Convert text such as "5min" to a number of seconds. Return any other value unchanged, for the caller to check."""
    if not isinstance(value, str):
        return value
    step = _STEP.fullmatch(text := value.strip().lower())
    if step and (unit := UNIT_SPELLINGS.get(step[2] or "s")) in SECONDS_PER_UNIT:
        return float(Fraction(step[1])) * SECONDS_PER_UNIT[unit]
    try:
        return float(text)
    except ValueError:
        return value


def step_length(unit: str) -> float | None:
    """Return the seconds in one step if times in this unit count steps, and None otherwise.

    A unit counts steps if it was given with a number, as 5min is, or if it is longer than a second.
    """
    if step := _STEP.fullmatch(unit):
        return float(Fraction(step[1])) * SECONDS_PER_UNIT[step[2]]
    return SECONDS_PER_UNIT[unit] if SECONDS_PER_UNIT.get(unit, 0) > 1 else None


def format_unit(unit: str) -> str:
    """Return the name of a unit of time for a message, such as "milliseconds" or "steps of 5min"."""
    return (TIME_UNITS.get(unit, [f"steps of {unit}"]) or ["spreadsheet days"])[-1]


def in_seconds(values: "NDArray[np.float64]", unit: str) -> "NDArray[np.float64]":
    """Convert times in the given unit to seconds. A spreadsheet's day numbers become Unix time."""
    if unit in PER_SECOND:
        return values / PER_SECOND[unit]
    if unit == SPREADSHEET:
        return ((values.clip(-1e15, 1e15) - _SPREADSHEET_EPOCH) * SECONDS_PER_UNIT["d"]).round(3)
    step = step_length(unit)
    return values if step is None else (values.clip(-1e15, 1e15) * step).round(6)
