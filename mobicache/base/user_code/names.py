"""Names for callables that have none of their own."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mobicache.base.user_code.fingerprint import Fingerprint

_LONGEST_VALUE = 24


def callable_name(function: Callable[..., Any]) -> str:
    """A name that is the same in every process, and tells a callable from its like with other settings.

    >>> callable_name(partial(round, ndigits=2))
    'round(ndigits=2)'
    """
    name = getattr(function, "__name__", None)
    if isinstance(function, partial) and name in (None, getattr(function.func, "__name__", None)):
        return _call(callable_name(function.func), [*map(_shown, function.args), *_settings(function.keywords)])
    if name == "<lambda>":
        return f"lambda_{_tag(function)}"
    return name if isinstance(name, str) else _object_name(function)


def _object_name(item: object) -> str:
    """Shows the constructor's arguments that the object has kept; other attributes may change as it runs."""
    try:
        parameters = list(inspect.signature(type(item)).parameters)
    except (TypeError, ValueError):
        return f"{type(item).__name__}_{_tag(item)}"
    kept = {name: getattr(item, key) for name in parameters for key in (f"_{name}", name) if hasattr(item, key)}
    if len(kept) < len(parameters):
        return f"{type(item).__name__}_{_tag(item)}"
    return _call(type(item).__name__, _settings(kept))


def _call(name: str, arguments: list[str]) -> str:
    return f"{name}({', '.join(arguments)})" if arguments else name


def _settings(values: dict[str, Any]) -> list[str]:
    return [f"{name}={_shown(value)}" for name, value in sorted(values.items())]


def _shown(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if callable(value) and not getattr(value, "__closure__", None) and hasattr(value, "__name__"):
        return callable_name(value)
    items = value if type(value) in (list, tuple) else [value]
    if all(type(item) in (type(None), bool, int, float, str) for item in items) and len(repr(value)) <= _LONGEST_VALUE:
        return repr(value)
    return f"{type(value).__name__}_{_tag(value)}"


def _tag(item: object) -> str:
    """Leaves out the helpers, so that editing one gives a new version under the same name."""
    return Fingerprint(item, follow_globals=False).digest[:6]
