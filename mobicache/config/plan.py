"""Check a composed config as a whole, and type its parts."""

import logging
from dataclasses import dataclass, replace
from typing import Any

from mobicache.base.checks import build_options, check_flag
from mobicache.base.config_file import escape_interpolations
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.config.composed import ComposedConfig
from mobicache.config.keys import ConfigTree
from mobicache.config.names import check_names
from mobicache.config.patterns import narrow_glob_matches
from mobicache.config.saved import grid_of, saved_config
from mobicache.config.stored_values import with_stored_values
from mobicache.config.unused import unused_key_warnings
from mobicache.report.claims import CLAIMS
from mobicache.report.plot_spec import PlotSpec
from mobicache.report.style_sheets import absolute_style
from mobicache.scenario.scenario import SCENARIO_KEYS
from mobicache.store.rows import RATIO, RESULTS, option_columns, short_name
from mobicache.sweep.runners.session import RunnerOptions
from mobicache.sweep.spec import SWEEPABLE_KEYS, SweepSpec

log = logging.getLogger(__name__)

_PLOT_AXES = ("x", "lines", "rows")
_USER_RATIO = "user_ratio"


@dataclass(frozen=True)
class Plan:
    request: SweepSpec
    runner: RunnerOptions
    dry_run: bool


def build_plan(composed: ComposedConfig, **functions: list[Any]) -> Plan:
    """`functions` replace the config's `strategies` or `metrics`, with lists that may hold functions."""
    check_names(composed)
    composed = with_stored_values(composed)
    axes, stand_ins = _axes(composed)
    config: ConfigTree = composed.points[0] | grid_of(composed) | functions
    config["plot"] = {k: stand_ins.get(str(v), v) if k in _PLOT_AXES else v for k, v in config["plot"].items()}
    plot, runner = build_options(PlotSpec, config["plot"]), build_options(RunnerOptions, config["runner"], "runner.")
    if (styles := list(map(absolute_style, plot.styles))) != plot.styles:  # a report may start in another folder
        config["plot"]["style"] = styles
    if config["paper_figure"] not in (None, *CLAIMS):
        raise unknown_name_error("paper_figure", config["paper_figure"], map(str, CLAIMS))
    matched = narrow_glob_matches(config, composed.points, composed.patterns - functions.keys())
    config |= matched
    config["metrics"] = _with_user_ratio(config, plot)
    request = SweepSpec.from_settings(config, composed.points, axes)
    _check_plot(plot, request)
    if ("out",) in composed.followers:
        log.warning("out follows a swept key, but a sweep has one folder: every point goes to %s.", request.out)
    named = {key: request.config[key] for key in [*functions, *matched]}
    saved = saved_config(composed) | escape_interpolations(named) | {"only": None}
    request = replace(request, key_warnings=tuple(unused_key_warnings(composed, request, plot, runner)))
    return Plan(replace(request, recipes=plot.recipes(), saved=saved), runner, check_flag("dry_run", config["dry_run"]))


def _axes(composed: ComposedConfig) -> tuple[list[str], dict[str, str]]:
    """The columns that tell the points apart. One of `vars` is no column, so the keys that follow it stand in."""
    axes: list[str] = []
    stand_ins: dict[str, str] = {}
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


def _with_user_ratio(config: ConfigTree, plot: PlotSpec) -> Any:
    """The metrics, and each user's ratio if the figure or the `users` table is to have it."""
    given = config["metrics"] if isinstance(config["metrics"], list) else list(filter(None, [config["metrics"]]))
    is_asked_for = RATIO in given or (plot.per_user and plot.y in (RATIO, _USER_RATIO))
    return [*given, _USER_RATIO] if is_asked_for and config["per_user"] is True else config["metrics"]


def _check_plot(plot: PlotSpec, request: SweepSpec) -> None:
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
