"""Expand a config and its overrides into one plain dictionary for each point of the grid."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import yaml
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mobicache.base.config_file import MAX_DEPTH, checked_size, escape_interpolations
from mobicache.base.errors import InputError, TooLargeError
from mobicache.config import grammar
from mobicache.config.defaults import ConfigLayer, config_layers
from mobicache.config.files import BUNDLED, PRIMARY, SearchPath
from mobicache.config.grammar import MAX_POINTS
from mobicache.config.grid import Dimension, apply_overrides
from mobicache.config.groups import ConfigGroups
from mobicache.config.interpolation import (
    depends_on_environment,
    is_interpolated,
    keys_resolved_per_point,
    registered_resolvers,
    resolve_config,
    resolve_keys,
    resolve_value,
)
from mobicache.config.keys import ConfigTree, KeyPath, flatten, is_text, key_path, leaves, set_value, value_at
from mobicache.config.overrides import Override, canonical_key, latest_overrides
from mobicache.store.rows import short_name

log = logging.getLogger(__name__)

_MAX_VALUES_IN_ALL_POINTS = 50_000_000
_TOO_DEEP = f"the config is nested more than {MAX_DEPTH} levels deep, which is the limit"

Branch = tuple[ConfigTree, list[Dimension]]  # one contact model's config, and what is swept on it


# A sweep's config, at each point of its grid.


@dataclass(frozen=True)
class ComposedConfig:
    """The resolved config at every point of a sweep's grid, with the layout of that grid.

    Attributes:
        points: One plain dictionary for each point. The last dimension changes fastest.
        dimensions: The swept keys of each dimension.
        shape: The number of values along each dimension.
        written: The config before interpolation, with the first contact model.
        layers: The files that were merged.
        patterns: The keys whose values came from `glob(...)`.
        pinned: The values from the clock or the environment, which a command must state to find this sweep again.
    """

    points: list[ConfigTree]
    dimensions: list[list[str]]
    shape: list[int]
    written: ConfigTree
    layers: list[ConfigLayer] = field(default_factory=list)
    patterns: frozenset[str] = frozenset()
    pinned: ConfigTree = field(default_factory=dict)

    @property
    def swept(self) -> list[str]:
        """All keys that are swept."""
        return [key for keys in self.dimensions for key in keys]

    def column(self, path: KeyPath) -> list[Any]:
        """Return the value of one key at every point of the grid."""
        return [value_at(point, path) for point in self.points]

    def changes_along(self, column: list[Any]) -> set[int]:
        """Return the indices of the grid dimensions along which a list of values, one for each point, varies."""
        texts, found = list(map(repr, column)), set()
        for dimension, size in enumerate(self.shape):
            stride = math.prod(self.shape[dimension + 1 :])
            if any(text != texts[at - stride] for at, text in enumerate(texts) if at // stride % size):
                found.add(dimension)
        return found

    @cached_property
    def dependent_keys(self) -> dict[KeyPath, set[int]]:
        """The keys that are not swept but depend on a swept key by interpolation, each with the dimensions that it
        varies along.
        """
        swept, found = [key_path(key) for key in self.swept], {}
        for path, _ in leaves(self.written):
            if not any(path[: len(other)] == other for other in swept):
                found[path] = self.changes_along(self.column(path))
        return {path: dimensions for path, dimensions in found.items() if dimensions}

    def driven_by(self, key: str) -> list[str]:
        """Return the keys outside `vars` that vary along the same grid dimension as a swept key."""
        dimension = next(number for number, keys in enumerate(self.dimensions) if key in keys)
        following = [".".join(path) for path, dimensions in self.dependent_keys.items() if dimension in dimensions]
        swept = [k for k in self.swept if dimension in self.changes_along(self.column(key_path(k)))]
        return [other for other in [*swept, *following] if not other.startswith("vars.")]

    def own_keys_of_models(self) -> list[str]:
        """Return the keys under `contacts` whose values differ between two points that have the same contact model."""
        seen: dict[tuple[str, str], set[str]] = {}
        for section in self.column(("contacts",)):
            for key, value in section.items():
                seen.setdefault((section["model"], key), set()).add(repr(value))
        return [f"contacts.{key}" for (_, key), values in seen.items() if len(values) > 1]


def compose_sweeps(overrides: Sequence[Override], search: SearchPath = BUNDLED) -> list[ComposedConfig]:
    """Compose one sweep for each experiment that the overrides select. Several get a folder each, inside `out` if it is
    set.
    """
    given, started = {override.key: override for override in overrides}, datetime.now()
    if "experiment" not in given or len(given["experiment"].values) == 1:
        return [compose_points(overrides, search, started)]
    choices, sweeps = given["experiment"].values, []
    for choice in choices:
        own = [replace(given["experiment"], values=[choice])]
        if "out" in given and (out := given["out"].values[0]) is not None:
            folder, options = re.split(r"(?=\?\w+=|$)", str(out), maxsplit=1)  # a URL can end with options
            own.append(Override("out", [f"{folder}/{Path(str(choice)).stem}{options}"]))
        sweep = compose_points([*overrides, *own], search, started)
        sweeps.append(replace(sweep, pinned=sweep.pinned | {"experiment": choice, "out": sweep.points[0]["out"]}))
    folders = [sweep.points[0]["out"] for sweep in sweeps]
    for choice, folder in zip(choices, folders, strict=True):
        if folders.count(folder) > 1:
            raise InputError(f"experiment={choice} would share the folder {folder} with another; run one at a time")
    return sweeps


def compose_points(
    overrides: Sequence[Override], search: SearchPath = BUNDLED, now: datetime | None = None
) -> ComposedConfig:
    """Merge the config files with the overrides, and expand the grid into points. The last override of a key wins."""
    latest = latest_overrides(overrides)
    given = {key: override.values for key, override in latest.items()}
    patterns = frozenset(key for key, override in latest.items() if override.is_pattern)
    choice, runner = (_single_choice(group, given.pop(group, [None])) for group in ("experiment", "runner"))
    primary, experiment = search.primary(), (choice and search.experiment(choice.replace(r"\${", "${"))) or None
    name = next((f.stem for f in (experiment, primary) if f and f.stem.strip(".") and f.stem != PRIMARY), "sweep")
    with config_errors(), registered_resolvers(now or datetime.now(), name):
        layers, groups = config_layers(search, primary, experiment), ConfigGroups(search)
        config = groups.merged(layers)
        _check_deleted_values(overrides, config)
        if runner:
            groups.use_runner(config, runner)
        for key in given.keys() & {"strategies", "metrics"}:
            _drop_options(config, key, given[key][0])
        if "contacts" in patterns:
            given["contacts"] = _with_input(given["contacts"], config, groups, list(given))
        models, branches = _branches(config, given, latest, groups, search)
        for branch, _ in branches:
            _set_default_names(branch, escape_interpolations(name))
        composed = _expand(models, branches)
    return replace(composed, layers=layers, patterns=patterns, pinned=_pinned(composed))


@contextmanager
def config_errors() -> Iterator[None]:
    """Within this context, convert the errors of Hydra, OmegaConf and PyYAML into an InputError that names the key."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        key, cause = getattr(error, "full_key", None), str(error).splitlines()[0]
        if "maximum recursion depth" in cause:  # OmegaConf changes the type of an error
            raise TooLargeError(_TOO_DEEP) from None
        cause = re.sub(r"^\w+ raised while resolving interpolation: ", "", cause).replace("_mobicache", "the config")
        raise InputError(f"{str(key or 'the config').strip()}: {cause}") from None
    except RecursionError:  # references can nest containers that are each within the limit, or form a cycle
        raise TooLargeError(_TOO_DEEP) from None


def _check_deleted_values(overrides: Sequence[Override], config: ConfigTree) -> None:
    """Raise InputError for an override `~key=value` if the key has another value, as Hydra does."""
    for number, override in enumerate(overrides):
        if override.expected is not None:
            key, earlier = override.key, latest_overrides(overrides[:number])
            path = {"contacts": ("contacts", "model"), "runner": ("runner", "kind")}.get(key, key_path(key))
            value = resolve_value(earlier[key].values[0] if key in earlier else value_at(config, path), config)
            if value != override.expected and not (is_text(key) and str(value) == override.expected):
                found, expected = grammar.format_value(value), grammar.format_value(override.expected)
                raise InputError(f"cannot delete {key}: its value is {found}, not {expected}")


def _single_choice(group: str, choices: list[Any]) -> str | None:
    """Return the single choice of a config group that cannot be swept. Raise InputError if there are several."""
    if len(choices) > 1:
        raise InputError(f"{group} cannot be swept; run one at a time")
    return None if choices[0] is None else str(choices[0])


def _with_input(models: list[str], config: ConfigTree, groups: ConfigGroups, keys: list[str]) -> list[str]:
    """Return the contact models that a glob matched, without those that need an input file and were given none."""
    lacking = [model for model in models if ":" not in model and groups.needs_a_file(config, model, keys)]
    if lacking and lacking != models:
        log.warning("contacts=%s is left out, for want of contacts.path.", ",".join(lacking))
    return [model for model in models if model not in lacking] or models


def _drop_options(config: ConfigTree, key: str, chosen: Any) -> None:
    """Remove the options and resources of the strategies or metrics that an override of `key` leaves out."""
    before, after = (
        {short_name(str(name)) for name in (names if isinstance(names, list) else [names])}
        for names in (config[key], chosen)
    )
    for name in set() if is_interpolated(chosen) else before - after:
        for section in (config["options"], config.get("resources")):
            if isinstance(section, dict):
                section.pop(name, None)
        if isinstance(config["grid"], dict):
            grid = flatten(config["grid"]).items()
            config["grid"] = {k: None if f"{canonical_key(k)}.".startswith(f"options.{name}.") else v for k, v in grid}


def _branches(
    config: ConfigTree, given: dict[str, Any], overrides: dict[str, Override], groups: ConfigGroups, search: SearchPath
) -> tuple[list[str], list[Branch]]:
    """Apply the overrides once for each contact model of the sweep, because each model has keys of its own.

    Return the keys that are swept together with the model, and each model's config with its grid dimensions.
    """

    def given_for(model: object) -> dict[str, Any]:
        return given | {key: each.values_for(model) for key, each in overrides.items() if each.for_users_model}

    first_model = given.get("contacts", [value_at(config, ("contacts", "model"))])[0]
    first = next(iter(apply_overrides(deepcopy(config), given_for(first_model), search)), {})
    models = first if "contacts" in first else {}
    branches = []
    for number, model in enumerate(models.get("contacts") or given.get("contacts", [None])):
        branch = deepcopy(config)
        is_another = model is not None and groups.use_model(branch, model)
        if is_another and "contacts" in given and isinstance(branch["grid"], dict):  # they were the other model's
            branch["grid"] = {k: None if k.startswith("contacts.") else v for k, v in flatten(branch["grid"]).items()}
        dimensions = apply_overrides(branch, given_for(value_at(branch, ("contacts", "model"))), search)
        if models:
            for key in dimensions.pop(0).keys() - {"contacts"}:
                set_value(branch, key_path(key), models[key][number])
        branches.append((branch, dimensions))
    return list(models), branches


def _set_default_names(config: ConfigTree, name: str) -> None:
    """Set the output folder and the title from the experiment's name, unless the config sets them."""
    if config["out"] is None:
        config["out"] = f"runs/{name}"
    if config["title"] is None:
        config["title"] = name


def _expand(models: list[str], branches: list[Branch]) -> ComposedConfig:
    """Expand the grids of all contact models into one list of points. Raise TooLargeError if there are too many."""
    shapes = [[len(next(iter(dimension.values()))) for dimension in dimensions] for _, dimensions in branches]
    if (size := sum(map(math.prod, shapes))) > MAX_POINTS:
        raise TooLargeError(f"a sweep takes at most {MAX_POINTS:,} points, got {Decimal(size):,.12g}")
    if size * checked_size(branches[0][0], "the config") > _MAX_VALUES_IN_ALL_POINTS:
        raise TooLargeError(f"the configs of a sweep's points hold at most {_MAX_VALUES_IN_ALL_POINTS:,} values in all")
    points = [point for branch, shape in zip(branches, shapes, strict=True) for point in _points(*branch, shape)]
    keys, written = [[list(dimension) for dimension in dimensions] for _, dimensions in branches], branches[0][0]
    if not models:
        return ComposedConfig(points, keys[0], shapes[0], written)
    if all(other == keys[0] for other in keys):
        return ComposedConfig(points, [models, *keys[0]], [len(branches), *shapes[0]], written)
    # The models' grids differ, so the points are a mere list.
    others = (key for branch in keys for dimension in branch for key in dimension if not key.startswith("contacts."))
    return ComposedConfig(points, [list(dict.fromkeys([*models, *others]))], [len(points)], written)


def _points(config: ConfigTree, dimensions: list[Dimension], shape: list[int]) -> Iterator[ConfigTree]:
    """Yield the resolved config at each point of one contact model's grid."""
    live, sections = OmegaConf.create(config), {key_path(key)[0] for dimension in dimensions for key in dimension}
    changing, first = keys_resolved_per_point(config, sections), None
    for place in product(*map(range, shape)):
        changed = {section: deepcopy(config.get(section)) for section in sections}
        for dimension, index in zip(dimensions, place, strict=True):
            for key, values in dimension.items():
                set_value(changed, key_path(key), values[index])
        for section, value in changed.items():
            live[section] = value
        first = first or resolve_config(live)
        yield deepcopy(first) | resolve_keys(live, changing)


def _pinned(composed: ComposedConfig) -> ConfigTree:
    """Return the config values that came from the clock or the environment, and the output folder if it may depend on
    them.
    """
    outside = [path for path, value in leaves(composed.written) if depends_on_environment(value)]
    paths = [*outside, *([("out",)] if outside and is_interpolated(composed.written["out"]) else [])]
    fixed = [path for path in paths if ".".join(path) not in composed.swept and path not in composed.dependent_keys]
    return {".".join(path): value_at(composed.points[0], path) for path in fixed}
