"""Look up built-in and user-supplied contact models by name."""

import importlib
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from mobicache.base.errors import unknown_name_error
from mobicache.plugins.registry import Registry

if TYPE_CHECKING:  # listing the names must not load numba or scipy
    from mobicache.scenario.part import Settings
    from mobicache.scenario.sources.source import ContactSource

# Imported when chosen, so that a sweep on Gamma rates loads no trace reader.
_OURS = {
    "gamma": ("gamma", "GammaSource"),
    "waypoint": ("mobility", "WaypointSource"),
    "slaw": ("mobility", "SlawSource"),
    "trace": ("trace", "TraceSource"),
    "matrix": ("matrix", "MatrixSource"),
}
_users_models: Registry[Callable[..., Any]] = Registry(
    "contact model", __name__, "mobicache.contact_models", ("users", "rng")
)


def model_names() -> list[str]:
    return [*_OURS, *_users_models.names()]


def model_summary(name: str) -> str:
    return str(source_type(name).__doc__) if name in _OURS else _users_models.summary(name)


def source_type(name: str) -> "Callable[[Settings, float], ContactSource]":
    """Return the constructor of the named contact source. It takes the section `contacts` and the deadline."""
    if name in _OURS:
        module, attribute = _OURS[name]
        return getattr(importlib.import_module(f"mobicache.scenario.sources.{module}"), attribute)
    if ":" not in name and name not in model_names():
        raise unknown_name_error("contact model", name, model_names())
    from mobicache.scenario.sources.custom import CustomSource

    return partial(CustomSource, _users_models.plugin(name))
