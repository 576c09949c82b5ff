"""Apply overrides to a config, and find the dimensions of its grid."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from mobicache.base.config_file import escape_interpolations
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.config.files import SearchPath
from mobicache.config.interpolation import is_interpolated, resolve_value
from mobicache.config.keys import ConfigTree, flatten, is_section, key_path, leaves, merge_value, value_at
from mobicache.config.overrides import canonical_key, parse_override

Dimension = dict[str, list[Any]]  # keys that move together, each with as many values

_SECTIONS = ("contacts", "runner", "plot", "vars")


def apply_overrides(config: ConfigTree, given: Mapping[str, list[Any]], search: SearchPath) -> list[Dimension]:
    """Write the single-valued overrides into `config`, and return the dimensions of the grid that remains.

    An override of a key that the experiment sweeps replaces that axis of the grid.
    """
    grid = _grid_of(config["grid"], config)
    once_swept = {*grid, *given}
    for key, values in given.items():
        if key == "grid":
            grid = _grid_of(values[0], config)
        elif key.startswith("grid."):
            grid[canonical_key(key.removeprefix("grid."))] = values[0] if len(values) == 1 else values
        elif len(values) > 1:
            grid[key] = values
        else:
            for replaced in [swept for swept in grid if _sets(key, values[0], swept)]:
                del grid[replaced]
            if key != "contacts":
                merge_value(config, key_path(key), values[0])
    for section in _SECTIONS:
        if not isinstance(config[section], dict):
            raise InputError(f"{section} must be a section of keys and values, got {config[section]!r}")
    axes = {key: _values(key, values, config, search) for key, values in grid.items() if values is not None}
    groups = _groups(config["together"], axes, once_swept)
    config["grid"], config["together"] = {}, []
    return [_by_leaf(dimension, config) for dimension in _dimensions(axes, groups)]


def _grid_of(section: Any, config: ConfigTree) -> ConfigTree:
    """Return a `grid` section as a flat dictionary from dotted keys to their values."""
    section = escape_interpolations(resolve_value(section, config)) if isinstance(section, str) else section
    if not isinstance(section, dict | None):
        raise InputError(f"grid must be a section of keys and values, got {section!r}")
    return {canonical_key(key): values for key, values in flatten(section or {}).items()}


def _sets(key: str, value: Any, swept: str) -> bool:
    """Return whether the override `key=value` sets the key `swept`, directly or as part of a section.

    For example, `options.soft=null` ends a sweep of any option of that strategy.
    """
    if swept == key or key == "contacts" or not swept.startswith(f"{key}."):
        return swept == key
    return not isinstance(value, dict) or swept in flatten({key: value})


def _values(key: str, values: Any, config: ConfigTree, search: SearchPath) -> list[Any]:
    """Return the list of values of one grid axis, which may be written as a list, an interpolation or a sweep
    expression.

    An interpolation inside a single value is resolved later, at its point, unless it refers to the swept key or the
    grid.
    """
    if is_interpolated(values) and (isinstance(values, str) or any(s in str(values) for s in (f"{{{key}}}", "{grid."))):
        values = escape_interpolations(resolve_value(values, config))
        values = [values] if isinstance(values, int | float) else values
    if isinstance(values, str) and ("," in values or "(" in values):
        values = parse_override(f"{key}={values}", multirun=True, search=search).values_for(
            config["contacts"].get("model")
        )
    if not isinstance(values, list) or not values:
        raise InputError(f"grid.{key} must be a list of values, got {values!r}")
    return values


def _groups(together: Any, axes: Collection[str], once_swept: Collection[str]) -> list[list[str]]:
    """Validate `together`, and return its groups of keys. A key that an override has set to one value is left out."""
    together = together or []
    groups = together if isinstance(together, list) and all(isinstance(g, list) for g in together) else [together]
    if not all(isinstance(g, list) and len(g) > 1 and all(isinstance(key, str) for key in g) for g in groups):
        raise InputError(f"together must list swept keys, as [users,capacity] or [[a,b],[c,d]], got {together!r}")
    keys = [canonical_key(key) for group in groups for key in group]
    for key in keys:
        if key not in axes and key not in once_swept:
            raise unknown_name_error("swept key in together", key, axes)
        if keys.count(key) > 1:
            raise InputError(f"together names {key} twice; list all keys that move with it in one group")
    return [[key for key in map(canonical_key, group) if key in axes] for group in groups]


def _dimensions(axes: Dimension, groups: list[list[str]]) -> Iterable[Dimension]:
    """Group the axes into grid dimensions. The contact model comes first, because it determines which other keys
    exist.
    """
    found: dict[str, Dimension] = {}
    for key in sorted(axes, key=lambda key: key != "contacts"):
        leader = next((group[0] for group in groups if key in group), key)
        found.setdefault(leader, {})[key] = axes[key]
    for dimension in found.values():
        if len(set(map(len, dimension.values()))) > 1:
            counts = ", ".join(f"{key} has {len(values)}" for key, values in dimension.items())
            raise InputError(f"keys that are swept together need as many values each, but {counts}")
    return found.values()


def _by_leaf(dimension: Dimension, config: ConfigTree) -> Dimension:
    """Rewrite a sweep over whole config sections as a sweep in which the keys of those sections change together."""
    found: Dimension = {}
    for key, values in dimension.items():
        if key == "contacts" or not all(is_section(key_path(key), value) for value in values):
            found[key] = values
            continue
        each = [dict(leaves(value, key_path(key))) for value in values]
        for path in dict.fromkeys(path for section in each for path in section):
            found[".".join(path)] = [section.get(path, value_at(config, path)) for section in each]
    return found or dimension
