"""The config that gives a sweep's points again, on any day and in any shell."""

import math
from collections.abc import Iterable
from copy import deepcopy
from datetime import datetime
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mobicache.base.config_file import escape_interpolations
from mobicache.config.composed import ComposedConfig
from mobicache.config.files import model_keys
from mobicache.config.interpolation import depends_on_environment, is_interpolated, registered_resolvers, resolve_config
from mobicache.config.keys import ConfigTree, KeyPath, key_path, set_value, value_at
from mobicache.sweep.spec import SWEEPABLE_KEYS


def saved_config(composed: ComposedConfig, *, interpolations: bool = True) -> ConfigTree:
    """Everything is resolved but the keys that follow a swept one.

    Those keep their interpolation where it gives every point's value from the config alone. Otherwise their values
    join the grid, together with the keys that they follow.
    """
    written = {path: value_at(composed.written, path) for path in composed.followers if interpolations}
    kept = {path: text for path, text in written.items() if is_interpolated(text) and not depends_on_environment(text)}
    kept = {path: text for path, text in kept.items() if path[0] in (*SWEEPABLE_KEYS, "vars")}
    if kept and not _gives_every_point(composed, kept):
        kept = {}
    config = escape_interpolations(composed.points[0] | grid_of(composed, _listed(composed, kept)))
    config["contacts"] = _whole_section(config["contacts"])
    for path, text in kept.items():
        set_value(config, path, text)
    return config


def grid_of(composed: ComposedConfig, followers: Iterable[KeyPath] = ()) -> ConfigTree:
    """`grid` and `together`, with resolved values."""
    columns = {key: composed.column(key_path(key)) for key in [*composed.swept, *map(".".join, followers)]}
    if "contacts" in columns:
        columns["contacts"] = [
            {key: value for key, value in _whole_section(section).items() if f"contacts.{key}" not in columns}
            for section in columns["contacts"]
        ]
    own = {key: {number} for number, keys in enumerate(composed.dimensions) for key in keys}
    spans = {key: composed.changes_along(column) | own.get(key, set()) for key, column in columns.items()}
    grid: ConfigTree = {}
    together, start = [], 0
    for stop in range(1, len(composed.shape) + 1):
        # Dimensions that one key ties become one, with those between them: `part` goes by the order of the points.
        if not any(min(span) < stop <= max(span) for span in spans.values()):
            keys = [key for key, span in spans.items() if start <= min(span) < stop]
            stride, size = math.prod(composed.shape[stop:]), math.prod(composed.shape[start:stop])
            grid |= {key: columns[key][: size * stride : stride] for key in keys}
            together += [keys] if len(keys) > 1 else []
            start = stop
    return {"grid": grid, "together": together}


def _listed(composed: ComposedConfig, kept: Iterable[KeyPath]) -> list[KeyPath]:
    return [path for path in composed.followers if path not in kept and path[0] in SWEEPABLE_KEYS]


def _gives_every_point(composed: ComposedConfig, kept: dict[KeyPath, Any]) -> bool:
    changing = [*map(key_path, composed.swept), *_listed(composed, kept)]
    config = escape_interpolations(composed.points[0])
    for path, text in kept.items():
        set_value(config, path, text)
    live = OmegaConf.create(config)
    with registered_resolvers(datetime.now(), ""):
        for point in composed.points:
            changed = {path[0]: deepcopy(config[path[0]]) for path in changing}
            for path in changing:
                set_value(changed, path, escape_interpolations(value_at(point, path)))
            live.update(changed)
            try:
                again = resolve_config(live)
            except OmegaConfBaseException:
                return False
            if any(repr(value_at(again, path)) != repr(value_at(point, path)) for path in kept):
                return False
    return True


def _whole_section(contacts: ConfigTree) -> ConfigTree:
    """A group of the user's may leave out keys, to which the bundled one of its model would give values."""
    return contacts | {key: None for key in model_keys(str(contacts.get("model"))) if key not in contacts}
