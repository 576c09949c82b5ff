"""Apply a folder's plot keys to its results. A key just typed must fit them; an older one must not stop a report."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.report.curves import Curves, build_curves, rows_matching
from mobicache.report.labels import format_plain, name_aliases
from mobicache.report.plot_spec import PlotSpec, dotted
from mobicache.report.remembered import PlotOverrides
from mobicache.report.results import Results
from mobicache.report.style_sheets import read_styles
from mobicache.report.unused_keys import no_effect_warning, unused_plot_keys
from mobicache.store.rows import UPPER_BOUND

log = logging.getLogger(__name__)


def checked_curves(
    results: Results, styling: PlotOverrides, changes: Mapping[str, Any]
) -> tuple[PlotOverrides, Curves]:
    """The styling with the changes, and its curves."""
    styling = styling.changed(changes)
    typed = {key for key, value in dotted(changes) if value is not None}
    try:
        spec = styling.spec()
        _check_names(results, spec, typed)
        curves = build_curves(results, spec)
    except InputError as error:
        if typed:
            raise
        curves = _fallback(results, styling, error)
    try:
        read_styles(curves.spec.styles)
    except InputError as error:
        if "plot.style" in typed:
            raise
        log.warning("The figure has the default style: %s", error)
        curves = replace(curves, spec=replace(curves.spec, style=None))
    for key, reason in unused_plot_keys(curves.spec, curves.kind).items():
        if key in typed and getattr(curves.spec, key.removeprefix("plot.")):
            log.warning("%s", no_effect_warning(key, reason))
    _name_those_without_values(results, curves)
    return styling, curves


def _name_those_without_values(results: Results, curves: Curves) -> None:
    """A bound is only ever one on the ratio, so nobody misses it."""
    means = results.means[~results.means["setting"].isin([*curves.points["setting"], curves.baseline])]
    wanted = means[means["strategy"] != UPPER_BOUND]
    if curves.spec.strategies:
        wanted = pd.concat(wanted[rows_matching(wanted, name)] for name in curves.spec.strategies)
    if len(wanted):
        log.warning("Not drawn, for want of stored values of %s: %s", curves.y, ", ".join(wanted["setting"].unique()))


def _fallback(results: Results, styling: PlotOverrides, error: InputError) -> Curves:
    try:
        curves, whose = build_curves(results, replace(styling, remembered={}).spec()), "the run's own"
    except InputError:
        curves, whose = build_curves(results, PlotSpec()), "the default"
    log.warning("The figure has %s plot keys: %s", whose, error)
    return curves


def _check_names(results: Results, spec: PlotSpec, typed: set[str]) -> None:
    means = results.means
    settings = {*means["setting"], *(name for strategy in means["strategy"] for name in name_aliases(strategy))}
    for key, names in (("plot.strategies", spec.strategies or []), ("plot.relative_to", [spec.relative_to])):
        for name in names if key in typed else []:
            if not rows_matching(means, str(name)).any():
                raise unknown_name_error(f"strategy in {key}", name, settings)
    axes = {f"plot.{name}": key for name, key in spec.swept_keys().items()}
    for key, name in axes.items():
        if key in typed and name not in (None, "strategy", *results.keys):
            raise InputError(
                f"{key} must vary in this sweep: {unknown_name_error('key', name, ['strategy', *results.keys])}"
            )
    values = {format_plain(value) for key in results.keys for value in means[key].unique()}
    known = settings | values | {*means.columns, spec.x, spec.y, "model", "replayed"}
    for name in spec.labels:
        if f"plot.labels.{name}" in typed and name not in known and name.partition("(")[0] not in settings:
            log.warning("plot.labels: %s", unknown_name_error("name", name, {*settings, *results.keys, spec.y}))
