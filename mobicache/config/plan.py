"""Check a composed config as a whole, and turn it into the plan of a run."""

import logging
import re
from collections.abc import Callable, Collection
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

from mobicache.base.checks import build_options, check_flag
from mobicache.base.config_file import escape_interpolations
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.base.files import locate
from mobicache.config.compose import ComposedConfig
from mobicache.config.dump import grid_of, saved_config
from mobicache.config.keys import ConfigTree, key_path, set_value
from mobicache.config.unknown_keys import check_names
from mobicache.config.unused_keys import unused_key_warnings
from mobicache.report.claims import CLAIMS
from mobicache.report.plot_spec import USER_RATIO, PlotSpec
from mobicache.report.style_sheets import absolute_style
from mobicache.scenario.scenario import SCENARIO_KEYS, Scenario, with_own_objectives
from mobicache.store.manifest import MANIFEST_NAME, Manifest
from mobicache.store.rows import RATIO, RESULTS, SCENARIO_FUNCTION, option_columns, shared_objective, short_name
from mobicache.sweep.measuring import resolve_metrics
from mobicache.sweep.methods.selection import MethodSettings
from mobicache.sweep.runners.session import RunnerOptions
from mobicache.sweep.spec import SWEEPABLE_KEYS, SweepSpec

log = logging.getLogger(__name__)

_NOISY_DIGITS, _MEANT_DIGITS, _NOISE_AROUND_ZERO = 15, 12, 1e-14

_PLOT_AXES = ("x", "lines", "rows")


# Keep only those strategies and metrics from a `glob(...)` that the sweep's scenarios allow.


def narrow_glob_matches(
    config: ConfigTree, points: list[ConfigTree], patterns: Collection[str], shared: dict[str, Any]
) -> dict[str, list[str]]:
    """Return, by key, the strategies and metrics from a `glob(...)` that can run on all of the sweep's scenarios.

    A warning names each one that is left out. If none can run, all are kept, so that the sweep is refused with the
    cause.
    """
    keys = [key for key in _CHECKS if key in patterns]
    scenarios = [Scenario.of(point, shared) for point in points] if keys else []
    found = {}
    for key in keys:
        names, usable = config[key] if isinstance(config[key], list) else [config[key]], []
        for name in names:
            try:
                if isinstance(name, str) and ":" not in name:  # a function that the user named is never left out
                    _CHECKS[key](name, config, scenarios)
                usable.append(name)
            except InputError as error:
                log.warning(
                    "%s is left out: %s", name, re.sub(rf"^(the metric )?{re.escape(name)} ", "it ", str(error))
                )
        found[key] = usable or names
    return found


def _check_strategy(name: str, config: ConfigTree, scenarios: list[Scenario]) -> None:
    [method] = MethodSettings(config | {"strategies": name, "bound": False}).at({})
    for scenario in scenarios:
        method.check(scenario)


def _check_metric(name: str, config: ConfigTree, scenarios: list[Scenario]) -> None:
    for metric in resolve_metrics(config | {"metrics": name}):
        metric.check(scenarios)


_CHECKS: dict[str, Callable[[str, ConfigTree, list[Scenario]], None]] = {
    "strategies": _check_strategy,
    "metrics": _check_metric,
}


# Reuse a folder's values where they differ from the requested ones only by a rounding error.
#
# A float range once gave 0.30000000000000004, as NumPy's still does. A request for 0.3 then takes the stored number
# itself, so rows are not computed twice, and every row is still that of the value in its column.


def with_stored_values(composed: ComposedConfig) -> ComposedConfig:
    """Replace each number of a config by the value stored in the output folder, if the two differ only by a rounding
    error.
    """
    folder = locate(str(composed.points[0]["out"]))
    if not (folder / MANIFEST_NAME).is_file():
        return composed
    stored: dict[str, set[float]] = {}
    for key, value in (item for values in Manifest.read(folder).scenarios.values() for item in values.items()):
        if isinstance(value, float):
            stored.setdefault(key, set()).add(value)
    points = composed.points
    for key, values in stored.items():
        column = [value if type(value) in (int, float) else None for value in composed.column(key_path(key))]
        equivalents = _stored_equivalents({value for value in column if value is not None}, values)
        points = deepcopy(points) if equivalents else points
        for asked, there in equivalents.items():
            log.info("%s holds %s=%r, which stands for %r in this run.", folder, key, there, asked)
        for point, number in zip(points, column, strict=True):
            if number in equivalents:
                set_value(point, key_path(key), equivalents[number])
    return replace(composed, points=points)


def _stored_equivalents(asked: set[float], stored: set[float]) -> dict[float, float]:
    """Map each requested number to a stored number that differs from it only by a rounding error.

    A number that is itself stored is not mapped. Nor is one whose match is also requested, as the two are meant to
    differ.
    """
    free = sorted(stored - asked)
    by_meaning = {_without_rounding_error(value): value for value in free}
    found = {value: by_meaning.get(value, _without_rounding_error(value)) for value in sorted(asked - stored)}
    return {
        value: equivalent for value, equivalent in found.items() if equivalent in stored and equivalent not in asked
    }


def _without_rounding_error(value: float) -> float:
    """Return the short decimal number that a float with a rounding error stands for, or else the float itself.

    >>> [_without_rounding_error(value) for value in (0.1 + 0.2, 0.9 - 0.3 - 0.3 - 0.3, 0.99999999999999)]
    [0.3, 0.0, 0.99999999999999]
    """
    if float(f"{value:.{_NOISY_DIGITS - 1}g}") == value:
        return value
    if abs(value) < _NOISE_AROUND_ZERO:
        return 0.0
    rounded = float(f"{value:.{_MEANT_DIGITS}g}")
    return rounded if abs(rounded - value) <= 1e-13 * abs(value) else value


# Validate a composed config, and convert its sections to typed options.


@dataclass(frozen=True)
class Plan:
    """A validated sweep, with the options of the runner that will compute it and whether this is only a dry run."""

    request: SweepSpec
    runner: RunnerOptions
    dry_run: bool


def build_plan(composed: ComposedConfig, *, allow_refusals: bool = False, **functions: list[Any]) -> Plan:
    """Validate a composed config, and return the plan of its sweep. Raise InputError for any invalid setting.

    `functions` replace the config's `strategies` or `metrics` with lists that may hold Python functions. With
    `allow_refusals`, a method that cannot run on a scenario is left out of that scenario, and is no error.
    """
    check_names(composed)
    composed = with_stored_values(composed)
    axes, stand_ins = _axes(composed)
    shared: dict[str, Any] = {}  # so that each input file is read once, and each scenario function is tried once
    config: ConfigTree = composed.points[0] | grid_of(composed) | functions
    config["plot"] = {k: stand_ins.get(str(v), v) if k in _PLOT_AXES else v for k, v in config["plot"].items()}
    if config["plot"].get("y") is None:
        is_of_results = build_options(PlotSpec, config["plot"]).table == RESULTS
        config["plot"]["y"] = shared_objective(with_own_objectives(composed.points, shared)) if is_of_results else RATIO
    plot, runner = build_options(PlotSpec, config["plot"]), build_options(RunnerOptions, config["runner"], "runner.")
    if (styles := list(map(absolute_style, plot.styles))) != plot.styles:  # a report may start in another folder
        config["plot"]["style"] = styles
    if config["paper_figure"] not in (None, *CLAIMS):
        raise unknown_name_error("paper_figure", config["paper_figure"], map(str, CLAIMS))
    matched = narrow_glob_matches(config, composed.points, composed.patterns, shared)
    config |= matched
    plots_user_ratio = plot.per_user and plot.y in (RATIO, USER_RATIO)
    request = SweepSpec.from_settings(
        config, composed.points, axes, shared, plots_user_ratio=plots_user_ratio, allow_refusals=allow_refusals
    )
    _check_plot(plot, request)
    if ("out",) in composed.dependent_keys:
        log.warning("out follows a swept key, but a sweep has one folder: every point goes to %s.", request.out)
    named = {key: request.config[key] for key in [*functions, *matched]}
    saved = saved_config(composed) | escape_interpolations(named) | {"only": None}
    request = replace(request, key_warnings=tuple(unused_key_warnings(composed, request, plot, runner)))
    return Plan(replace(request, recipes=plot.recipes(), saved=saved), runner, check_flag("dry_run", config["dry_run"]))


def _axes(composed: ComposedConfig) -> tuple[list[str], dict[str, str]]:
    """Return the result columns that distinguish the points of a sweep, and the column that stands for each swept
    `vars` key.

    A key under `vars` is not stored, so the keys that depend on it take its place.
    """
    axes: list[str] = []
    stand_ins = {"scenario": SCENARIO_FUNCTION}  # the column `scenario` holds the identity
    for keys, size in zip(composed.dimensions, composed.shape, strict=True):
        axes += [key for key in keys if not key.startswith("vars.")]
        if "contacts" in keys:
            axes += composed.own_keys_of_models()
        for key in (key for key in keys if key.startswith("vars.")):
            driven = [other for other in composed.driven_by(key) if other.partition(".")[0] in SWEEPABLE_KEYS]
            if not driven and size > 1:
                raise InputError(f"{key} is swept, but changes nothing; use it in another key, as in users=${{{key}}}")
            axes += driven
            stand_ins |= dict.fromkeys([key], *driven[:1])
    return list(dict.fromkeys(axes)), stand_ins


def _check_plot(plot: PlotSpec, request: SweepSpec) -> None:
    """Raise InputError if the figure needs a column or table that the sweep does not store. Warn of unknown strategy
    names.
    """
    options = [key for method in request.methods for key in option_columns(method.name, method.options)]
    keys = [*SCENARIO_KEYS, *request.scenarios[0].parameters(), *request.axes, *options, "strategy"]
    plot.check_names(keys, [metric.name for metric in request.metrics])
    tables = {RESULTS, *request.tables, *request.scenarios[0].listed("tables")}
    if plot.table not in tables:
        raise InputError(plot.how_to_store())
    names = {name for m in request.methods for name in (m.name, m.setting, short_name(m.name))}
    for name in plot.strategies or []:
        if name not in names:
            log.warning(
                "plot.strategies: %s. Unless it is stored, it is not drawn.", unknown_name_error("name", name, names)
            )
    if plot.relative_to not in (None, *names):
        log.warning(
            "plot.relative_to=%s is not among the strategies; unless it is stored, plain ratios are drawn.",
            plot.relative_to,
        )
