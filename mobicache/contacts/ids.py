"""Convert users' ids to all whole numbers or all text, and select users by id or by range."""

import re
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mobicache.base.errors import InputError

Ids: TypeAlias = NDArray[Any]  # int64, or objects that are all str
UserChoice: TypeAlias = str | int | Iterable[int | str]

_ID_RANGE = re.compile(r"([0-9]{1,30})\s*(?:[-–—]|\.\.)\s*([0-9]{1,30})")


def as_ids(name: str, values: ArrayLike) -> Ids:
    """Return ids as an int64 array if all are whole numbers, and as an array of strings otherwise."""
    ids = np.asarray(values)
    if ids.ndim != 1:
        raise InputError(f"{name} must be a flat list of ids, got shape {ids.shape}")
    if ids.dtype.kind == "i" or not len(ids):
        return ids.astype(np.int64, copy=False)
    if ids.dtype.kind in "uf" and (np.abs(ids) < 2**53).all() and (ids % 1 == 0).all():
        return ids.astype(np.int64)
    listed = [_one_id(name, value) for value in ids.tolist()]
    if all(isinstance(value, int) and abs(value) < 2**63 for value in listed):
        return np.array(listed, np.int64)
    return np.array([str(value) for value in listed], object)


def choose_users(users: UserChoice, known: Ids) -> Ids:
    """Return the sorted ids that the selection `users` names.

    A range selects the `known` ids inside it. A single id is selected even if it is not known.

    >>> choose_users("1-20, 30", np.array([4, 15, 25])).tolist()
    [4, 15, 30]
    """
    items: list[Any]
    if isinstance(users, str):
        items = [users] if users in known.tolist() else [item.strip() for item in re.split("[,;]", users)]
    else:
        items = list(users) if isinstance(users, Iterable) else [users]
    names = {str(value) for value in known.tolist()}
    wanted = [str(_one_id("users", item)) for item in items if item != ""]
    if known.dtype == object and not names.issuperset(wanted):
        from mobicache.tables.ids import find_spellings  # loads Arrow

        positions = find_spellings(wanted, known.tolist())
        wanted = [item if at < 0 else known[at] for item, at in zip(wanted, positions, strict=True)]
    chosen: set[str] = set()
    for item in wanted:
        if item not in names and (bounds := _ID_RANGE.fullmatch(item)):
            low, high = int(bounds[1]), int(bounds[2])
            if low > high:
                raise InputError(f"users: the range {item!r} runs backwards")
            chosen.update(name for name in names if name.isdecimal() and len(name) <= 30 and low <= int(name) <= high)
        else:
            chosen.add(item)
    numbers = all(re.fullmatch(r"0|-?[1-9][0-9]{0,18}", name) and abs(int(name)) < 2**63 for name in chosen)
    ordered = np.sort(known)
    present = f"the ids run from {ordered[0]} to {ordered[-1]}" if len(known) else "there are none"
    if not chosen or (len(known) and not chosen & names):
        raise InputError(f"{_shown(users)} picks none of the users: {present}")
    if known.dtype == object or (not numbers and not len(known)):
        return np.array(sorted(chosen), object)
    if not numbers:
        raise InputError(f"users must be whole numbers or ranges such as '1-17,21-98', got {_shown(users)}: {present}")
    return np.array(sorted(map(int, chosen)), np.int64)


def _shown(value: object) -> str:
    """Return a value's repr, shortened to 80 characters for a message."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def _one_id(name: str, value: object) -> int | str:
    """Return one id as an int or a str, or raise InputError if it is neither a whole number nor text."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        return int(float(value))
    raise InputError(f"{name} must hold whole numbers or text, got {value!r}")


def as_text(ids: Ids) -> Ids:
    """Return an array of ids as strings."""
    return ids if ids.dtype == object else ids.astype(str).astype(object)
