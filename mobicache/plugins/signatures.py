"""Read the parameters of a callable. No other module calls `inspect.signature`; a ruff rule checks that."""

import inspect
from collections.abc import Callable
from typing import Any

from mobicache.base.errors import InputError


def read_signature(function: Callable[..., Any]) -> inspect.Signature:
    """Return the signature of a callable. Raise InputError if it has none, as some compiled functions do not."""
    try:
        return inspect.signature(function)  # noqa: TID251
    except (TypeError, ValueError):
        raise InputError(f"cannot read the parameters of {function!r}; call it from a function of your own") from None
