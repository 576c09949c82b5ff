"""Write a composed config as text: to save with the results, and for --cfg and --info."""

import math
from collections.abc import Iterable
from copy import deepcopy
from datetime import datetime
from importlib.metadata import entry_points
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mobicache.base.config_file import as_yaml, escape_interpolations
from mobicache.base.errors import unknown_name_error
from mobicache.config.compose import ComposedConfig
from mobicache.config.files import SearchPath, model_keys
from mobicache.config.interpolation import depends_on_environment, is_interpolated, registered_resolvers, resolve_config
from mobicache.config.keys import (
    EQUIVALENTS,
    SWEEPER_PARAMS,
    ConfigTree,
    KeyPath,
    key_path,
    leaves,
    set_value,
    value_at,
)
from mobicache.sweep.spec import SWEEPABLE_KEYS

# The config that gives a sweep's points again, on any day and in any shell.


def saved_config(composed: ComposedConfig, *, interpolations: bool = True) -> ConfigTree:
    """Return a config that reproduces the points of a sweep on any day and in any shell, to be saved with the results.

    All interpolations are resolved, except in keys that depend on a swept key. Those keep their interpolation if it
    gives every point's value from the config alone. Otherwise their values are added to the grid, and are swept
    together with the keys that they depend on.
    """
    written = {path: value_at(composed.written, path) for path in composed.dependent_keys if interpolations}
    kept = {path: text for path, text in written.items() if is_interpolated(text) and not depends_on_environment(text)}
    kept = {path: text for path, text in kept.items() if path[0] in (*SWEEPABLE_KEYS, "vars")}
    if kept and not _gives_every_point(composed, kept):
        kept = {}
    config = escape_interpolations(composed.points[0] | grid_of(composed, _listed(composed, kept)))
    config["contacts"] = _whole_section(config["contacts"])
    for path, text in kept.items():
        set_value(config, path, text)
    return config


def grid_of(composed: ComposedConfig, dependent_keys: Iterable[KeyPath] = ()) -> ConfigTree:
    """Return the config keys `grid` and `together` that describe a sweep, with resolved values."""
    columns = {key: composed.column(key_path(key)) for key in [*composed.swept, *map(".".join, dependent_keys)]}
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
    """Return the keys that depend on a swept key and whose values must be listed in the saved grid."""
    return [path for path in composed.dependent_keys if path not in kept and path[0] in SWEEPABLE_KEYS]


def _gives_every_point(composed: ComposedConfig, kept: dict[KeyPath, Any]) -> bool:
    """Return whether the interpolations in `kept` would reproduce their values at every point of the saved config."""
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
    """Return a `contacts` section with null for each key of its model that it lacks.

    A user's config group may leave keys out, and the bundled group would otherwise fill them when the config is loaded
    again.
    """
    return contacts | {key: None for key in model_keys(str(contacts.get("model"))) if key not in contacts}


# What --cfg and --info print.


def config_text(composed: ComposedConfig, which: str, package: str | None = None, resolve: bool = False) -> str:
    """Return the YAML text that `--cfg` prints. For `job` it is an experiment file that runs the same points.

    Hydra's own keys have no values here, so they appear only as comments.
    """
    config = saved_config(composed, interpolations=not resolve)
    if package not in (None, "_global_"):
        paths = {path[:end] for path, _ in leaves(config) for end in range(1, len(path) + 1)} | {(k,) for k in config}
        if key_path(str(package)) not in paths:
            raise unknown_name_error(
                "--package", package, (".".join(p) for p in paths if p[:-1] == key_path(str(package))[:-1])
            )
        value = value_at(config, key_path(str(package)))
        return (f"# @package {package}\n" if isinstance(value, dict) else "") + as_yaml(value)
    return (hydra_text() if which != "job" else "") + (as_yaml(config) if which != "hydra" else "")


def hydra_text() -> str:
    """Return comment lines that name the mobicache equivalent of each of Hydra's own settings."""
    lines = {SWEEPER_PARAMS: "honoured, as part of the grid", **EQUIVALENTS}
    return "".join(f"# {key}: {text}\n" for key, text in lines.items())


def info_text(topic: str, composed: ComposedConfig, search: SearchPath) -> str:
    """Return the text that `--info` prints about a topic, such as the config search path."""
    layers = composed.layers
    plugins = [
        entry
        for group in entry_points().groups
        if group.startswith("mobicache.")
        for entry in _entry_point_lines(group)
    ]
    topics = {
        "searchpath": ("Config search path", [str(folder) for folder in search.all_folders]),
        "defaults": (
            "Defaults list: later files win",
            [f"{layer.name:<28}{layer.package or '_global_':<12}{layer.file}" for layer in layers],
        ),
        "defaults-tree": ("Defaults tree", ["  " * layer.depth + layer.name for layer in layers]),
        "plugins": ("Installed plug-ins", plugins or ["none"]),
        "config": ("Config", config_text(composed, "job").splitlines()),
    }
    if topic not in ("all", *topics):
        raise unknown_name_error("--info", topic, ["all", *topics])
    shown = topics.values() if topic == "all" else [topics[topic]]
    return "\n".join("\n".join([f"# {title}", *lines, ""]) for title, lines in shown)


def _entry_point_lines(group: str) -> list[str]:
    """Return one line of text for each installed entry point in a group."""
    return [f"{group}: {entry.name} = {entry.value}" for entry in entry_points(group=group)]
