"""Find the keys that a config sets, but that have no effect on its run.

Each part of a scenario lists its unused keys, with reasons, in its attribute `unused`. The rules here cover the other
keys. A key gets a warning only if it has no effect at any of the points that set it.
"""

from collections.abc import Iterator

from mobicache.base.checks import option_names
from mobicache.config.compose import ComposedConfig
from mobicache.config.files import bundled_folder
from mobicache.config.interpolation import is_interpolated
from mobicache.config.keys import ConfigTree, flatten, key_path, leaves, value_at
from mobicache.plugins.origin import is_built_in
from mobicache.report.labels import format_plain, name_aliases
from mobicache.report.plot_spec import PlotSpec, no_effect_warning, unused_plot_keys
from mobicache.store.rows import MEASURES, option_columns, short_name
from mobicache.sweep.resources import Resources
from mobicache.sweep.runners.session import RunnerOptions
from mobicache.sweep.spec import SweepSpec

Reasons = dict[str, str]  # by key


def unused_key_warnings(
    composed: ComposedConfig, request: SweepSpec, plot: PlotSpec, runner: RunnerOptions
) -> list[str]:
    """Return a warning for each key without effect. What the bundled configs set is not the user's, and gets none."""
    shared = _unused_run_keys(request, runner) | _unused_figure_keys(composed, request, plot) | _unused_vars(composed)
    defaults, found = _bundled_values(composed), {}
    for key in dict.fromkeys([*(key for point in request.points for key in point.unused), *shared]):
        reasons = [
            shared.get(key) or point.unused.get(key)
            for value, point in zip(composed.column(key_path(key)), request.points, strict=True)
            if value is not None and value is not False and value != defaults.get(key)
        ]
        written = value_at(composed.written, key_path(key))
        is_default = key not in composed.swept and is_interpolated(written) and written == defaults.get(key)
        if reasons and all(reasons) and not is_default:
            found[key] = str(reasons[0])
    found |= {
        key: "all its values give the same run" for key in _swept_without_effect(composed, request) if key not in found
    }
    return [no_effect_warning(key, reason) for key, reason in found.items()]


def _bundled_values(composed: ComposedConfig) -> ConfigTree:
    """Return the values that the bundled config files set, by dotted key."""
    values: ConfigTree = {}
    for layer in composed.layers:
        if layer.file.is_relative_to(bundled_folder()):
            values |= flatten({layer.package: layer.settings} if layer.package else layer.settings)
    return values


def _swept_without_effect(composed: ComposedConfig, request: SweepSpec) -> Iterator[str]:
    """Yield the swept keys along which neither the scenario nor the strategies' settings change."""
    changing = composed.changes_along([(point.scenario, point.settings) for point in request.points])
    for dimension, (keys, size) in enumerate(zip(composed.dimensions, composed.shape, strict=True)):
        if size > 1 and dimension not in changing:
            yield from keys


def _unused_run_keys(request: SweepSpec, runner: RunnerOptions) -> Reasons:
    """Return the keys of the runner and the stopping rule that have no effect on this sweep, each with the reason."""
    budget, reasons = request.budget, {}
    if not any(method.uses_time_limit for method in request.methods):
        reasons["time_limit"] = "no strategy of this run takes it (timeout stops any strategy)"
    if all(metric.name != "cost" and is_built_in(metric.plugin.function) for metric in request.metrics) and all(
        is_built_in(method.function) for method in request.methods
    ):
        prices = ("prices.d2d", "prices.base_station", "prices.backhaul")
        reasons |= dict.fromkeys(prices, "cost is neither the objective nor in metrics")
    if budget.precision is None:
        reasons |= dict.fromkeys(("min_realizations", "max_realizations", "precision_metric"), "precision is not set")
    elif budget.realizations != budget.max_realizations:
        reasons["realizations"] = "precision decides the count, up to max_realizations"
    if runner.kind == "serial":
        reasons |= dict.fromkeys(("runner.workers", "runner.address"), "runner=serial runs in this process")
        keys = (f"resources.{short_name(m.name)}.{key}" for m in request.methods for key in option_names(Resources))
        reasons |= dict.fromkeys(keys, "runner=serial reserves nothing; runner=ray does")
    return reasons


def _unused_figure_keys(composed: ComposedConfig, request: SweepSpec, plot: PlotSpec) -> Reasons:
    """Return the keys under `plot` that have no effect on this sweep's figure, each with the reason."""
    reasons = unused_plot_keys(plot)
    methods = {name for method in request.methods for name in (method.setting, *name_aliases(method.name))}
    for key, names_given in (("colours", plot.colours), ("markers", plot.markers)):
        for name in names_given:
            if reason := reasons.get(f"plot.{key}") or "this run has no such strategy" * (name not in methods):
                reasons[f"plot.{key}.{name}"] = reason
        reasons.pop(f"plot.{key}", None)  # each name has its own warning
    if not plot.swept_keys() and not plot.labels:
        return reasons
    values: dict[str, set[object]] = {}
    for scenario in request.scenarios:
        for key, value in scenario.parameters().items():
            values.setdefault(key, set()).add(value)
    options = [item for method in request.methods for item in option_columns(method.name, method.options).items()]
    varying = {"strategy", *request.axes, *map(".".join, composed.dependent_keys), *dict(options)}
    varying |= {key for key, its in values.items() if len(its) > 1}
    for name, key in plot.swept_keys().items():
        if key not in varying:
            reasons.setdefault(f"plot.{name}", f"{key} is not swept")
    names = {*varying, *values, *MEASURES, plot.x, plot.y, "model", "replayed", *(m.name for m in request.metrics)}
    names |= methods
    names |= {format_plain(value) for value in (*(v for its in values.values() for v in its), *(v for _, v in options))}
    unknown = (name for name in plot.labels if name not in names and name.partition("(")[0] not in names)
    return reasons | {f"plot.labels.{name}": "nothing in this run has that name" for name in unknown}


def _unused_vars(composed: ComposedConfig) -> Reasons:
    """Return the keys under `vars` that no other key refers to, each with the reason."""
    section = composed.written.get("vars")
    references = " ".join(str(value) for _, value in leaves(composed.written) if is_interpolated(value))
    references += " ".join(str(layer.settings.get("grid")) for layer in composed.layers)
    unused = (name for name in section if str(name) not in references) if isinstance(section, dict) else ()
    return {f"vars.{name}": "no other key refers to it" for name in unused if f"vars.{name}" not in composed.swept}
