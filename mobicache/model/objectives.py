"""What a placement is optimised for: the built-in objectives, their prices, and a user's own utility."""

import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mobicache.base.checks import build_options, check_keys, check_number, option_names, set_frozen_fields
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.model.arrays import Floats, as_numeric_array, check_entries

OBJECTIVES = ("offloading_ratio", "hit_probability", "byte_ratio", "cost", "mean_delay")
MINIMISED = ("cost", "mean_delay")

Objective: TypeAlias = str | Callable[[int, int], float] | tuple[float, ...] | dict[int, tuple[float, ...]]
"""A name in OBJECTIVES, a function `utility(s, K)`, one utility for each s, or such a row for each K."""


@dataclass(frozen=True)
class Prices:
    """The price of sending one segment over each kind of link, in any one unit. An own cached segment is free.

    Args:
        d2d: the price of a segment from another device.
        base_station: the price of a segment from the base station.
        backhaul: the price of a segment that a helper fetches after a miss. A fixed placement causes none.
    """

    d2d: float = 0.1
    base_station: float = 1.0
    backhaul: float = 0.0

    def __post_init__(self) -> None:
        set_frozen_fields(self, **{name: check_number(f"prices.{name}", self[name]) for name in self.keys()})

    def keys(self) -> list[str]:
        """Return the names of the prices, so that `dict(prices)` works."""
        return option_names(Prices)

    def __getitem__(self, name: str) -> float:
        return vars(self)[name]


def check_prices(value: object) -> Prices:
    """Return `Prices` from a mapping of some of its fields. None gives the default prices."""
    if isinstance(value, Prices):
        return value
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f'prices must be a mapping such as {{"d2d": 0.1, "base_station": 1}}, got {value!r}')
    check_keys(value or {}, option_names(Prices), "prices.")
    return build_options(Prices, value or {})


def check_objective(value: Any) -> Objective:
    """Return an objective in its canonical type. A list of rows is keyed by K, which is a row's length minus 1."""
    if value is None:
        return OBJECTIVES[0]
    if isinstance(value, str):
        if value not in OBJECTIVES:
            raise unknown_name_error("objective", value, OBJECTIVES)
        return str(value)
    if callable(value):
        return value
    if isinstance(value, Mapping):
        rows = {str(size): _table_row(row) for size, row in value.items()}
        for size, row in rows.items():
            if size != str(len(row) - 1):
                raise InputError(f"objective[{size}] must list the utility of 0 to {size} segments, got {list(row)}")
        return {len(row) - 1: row for row in rows.values()}
    if np.iterable(value) and len(items := list(value)) and all(map(np.iterable, items)):
        by_size = {len(row) - 1: row for row in map(_table_row, items)}
        if len(by_size) < len(items):
            raise InputError("objective must have one row for each K, with the K + 1 utilities of 0 to K segments")
        return by_size
    return _table_row(value)


def utility_row(objective: Objective, size: int) -> Floats:
    """Return a user's utilities of holding 0 to `size` segments of a file that needs `size`.

    Raise InputError if a utility is missing, is not a finite number, or is lower than the one before it.

    >>> utility_row(lambda s, K: (s / K) ** 2, 2).tolist()
    [0.0, 0.25, 1.0]
    """
    if callable(objective):
        row: Any = [_call_utility(objective, held, size) for held in range(size + 1)]
    else:
        row = objective.get(size, ()) if isinstance(objective, dict) else objective[: size + 1]
        if len(row) <= size:
            raise InputError(f"objective must give the utility of 0 to {size} segments, since a file has K = {size}")
    utilities = np.array(row, np.float64)
    for held in np.flatnonzero(np.diff(utilities) < 0)[:1]:
        raise InputError(
            f"objective: a utility must not fall as segments grow, but for K = {size} it falls "
            f"from {row[held]} at s = {held} to {row[held + 1]} at s = {held + 1}"
        )
    return utilities


def _call_utility(utility: Callable[[int, int], Any], held: int, size: int) -> float:
    """Return `utility(held, size)`, and raise InputError if the call fails or does not give a finite number."""
    try:
        value = utility(held, size)
    except Exception as error:
        raise InputError(f"objective: utility(s={held}, K={size}) raised {type(error).__name__}: {error}") from error
    value = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
    name = f"objective: utility(s={held}, K={size})"
    return check_number(name, int(value) if isinstance(value, bool) else value, minimum=-np.inf)


def _table_row(value: object) -> tuple[float, ...]:
    """Return one row of a utility table, and raise InputError unless it lists at least two finite numbers."""
    row = as_numeric_array("objective", value)
    if row.ndim != 1 or len(row) < 2:
        raise InputError(
            "objective must be a name, a function utility(s, K), or the utilities of 0, 1, 2, ... segments, "
            f"got {reprlib.repr(value)}"
        )
    check_entries("objective", row, np.isfinite(row), "a finite number")
    return tuple(row.astype(np.float64).tolist())
