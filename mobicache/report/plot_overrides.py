"""Save the plot keys given to `mobicache report` in report.json, and apply them to a folder's results.

A saved key stays in effect until a run sets the same key.
"""

import json
import logging
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from mobicache.base.checks import build_options, option_names
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.base.files import Location, write_text
from mobicache.report.curves import Curves, build_curves, rows_matching
from mobicache.report.labels import format_plain, name_aliases
from mobicache.report.plot_spec import BY_NAME, PlotSpec, dotted, no_effect_warning, unused_plot_keys
from mobicache.report.results import Results
from mobicache.report.style_sheets import absolute_style, read_styles
from mobicache.store.manifest import Manifest
from mobicache.store.rows import UPPER_BOUND

REMEMBERED_NAME = "report.json"

_KEYS = ["title", *(f"plot.{name}" for name in option_names(PlotSpec))]
_BY_NAME = tuple(f"plot.{name}" for name in BY_NAME)

Keys = dict[str, Any]  # dotted, such as plot.labels.greedy

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PlotOverrides:
    """The `title` and `plot` keys of a folder: those of its latest run, overridden by those saved in report.json."""

    of_run: Keys
    remembered: Keys
    replaced: Keys  # what the run had for each remembered key when that was set

    @classmethod
    def read(cls, folder: Location, manifest: Manifest) -> Self:
        of_run = dict(dotted({key: manifest.config.get(key) for key in ("title", "plot")}))
        if not (path := folder / REMEMBERED_NAME).exists():
            return cls(of_run, {}, {})
        try:
            stored = json.loads(path.read_bytes())
            return cls(of_run, dict(stored["keys"]), dict(stored["replaced"]))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"cannot read {path} ({error}). Remove it: it holds only the figure's keys.") from error

    def write(self, folder: Location) -> None:
        if self.remembered or (folder / REMEMBERED_NAME).exists():
            replaced = {key: self.replaced.get(key) for key in self.remembered}
            write_text(folder / REMEMBERED_NAME, json.dumps({"keys": self.remembered, "replaced": replaced}, indent=1))

    @property
    def title(self) -> str:
        """Return the title that the user gave, or "" if there is none."""
        return str((self.of_run | self.remembered).get("title") or "")

    def spec(self) -> PlotSpec:
        settings: Keys = {}
        for key, value in (self.of_run | self.remembered).items():
            if _has_name(key):
                _, section, name = key.split(".", 2)
                settings[section] = {**(settings.get(section) or {}), name: value}
            else:
                settings[key.removeprefix("plot.")] = value
        return build_options(PlotSpec, settings)

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """Return these keys with the changes applied. A null resets one key, and `plot=null` discards all saved
        keys.
        """
        remembered, replaced = dict(self.remembered), dict(self.replaced)
        for key, value in dotted(changes):
            if key == "plot" and value is None:
                remembered = {}
                continue
            if key not in _KEYS and not _has_name(key):
                raise _no_such_key(key)
            if key in _BY_NAME and value is not None:
                PlotSpec(**{key.removeprefix("plot."): value})
            if key == "plot.style" and value is not None:
                value = [absolute_style(style) for style in PlotSpec(style=value).styles]
            for name in [k for k in self.of_run | remembered if k.startswith(f"{key}.")] if key in _BY_NAME else [key]:
                remembered[name], replaced[name] = value, self.of_run.get(name)
        return replace(self, remembered=remembered, replaced=replaced)

    def after_run(self, command: str) -> Self:
        """Discard the saved keys that a run has set, either on its command line or by a change in its experiment
        file.
        """
        typed = {word.lstrip("+~").partition("=")[0] for word in shlex.split(command) if "=" in word or "~" in word}
        defaults = dict(dotted({"title": None, "plot": vars(PlotSpec())}))

        def is_set(key: str) -> bool:
            edited = key != "title" and self.of_run.get(key) not in (defaults.get(key), self.replaced.get(key))
            return key in typed or edited

        return replace(self, remembered={key: value for key, value in self.remembered.items() if not is_set(key)})


def _has_name(key: str) -> bool:
    """Return whether a key sets the value for one name, as `plot.labels.greedy` does."""
    return key.startswith(tuple(f"{section}." for section in _BY_NAME))


def _no_such_key(key: str) -> InputError:
    if (above := ".".join(key.split(".")[:2])) in _KEYS:
        return InputError(f"{above} takes a value, not keys of its own, got {key}")
    if key.startswith("plot.") or f"plot.{key}" in _KEYS:
        return unknown_name_error("key", above, _KEYS)
    return InputError(
        f"report computes nothing, so it takes only title and the plot keys; {key} is for `mobicache run`"
    )


def checked_curves(
    results: Results, styling: PlotOverrides, changes: Mapping[str, Any]
) -> tuple[PlotOverrides, Curves]:
    """Apply new plot keys to a folder's keys, and return the combined keys and the curves that they describe.

    A new key that does not fit the results raises InputError. An older key that does not fit gives only a warning, so
    it cannot prevent a report.
    """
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
        log.warning("The figure has the default style instead: %s", error)
        curves = replace(curves, spec=replace(curves.spec, style=None))
    for key, reason in unused_plot_keys(curves.spec, curves.kind).items():
        if any(name == key or name.startswith(f"{key}.") for name in typed) and getattr(
            curves.spec, key.removeprefix("plot.")
        ):
            log.warning("%s", no_effect_warning(key, reason))
    _warn_of_missing_values(results, curves)
    return styling, curves


def _warn_of_missing_values(results: Results, curves: Curves) -> None:
    """Warn of strategies that have no value to draw. A bound is left out, since it bounds the objective alone."""
    means = results.means[~results.means["setting"].isin([*curves.points["setting"], curves.baseline])]
    wanted = means[means["strategy"] != UPPER_BOUND]
    if curves.spec.strategies:
        wanted = pd.concat(wanted[rows_matching(wanted, name)] for name in curves.spec.strategies)
    if len(wanted):
        log.warning(
            "Not drawn, because there are no stored values of %s: %s", curves.y, ", ".join(wanted["setting"].unique())
        )


def _fallback(results: Results, styling: PlotOverrides, error: InputError) -> Curves:
    """Warn that the saved plot keys do not fit the results, and return curves with the run's keys or the defaults."""
    try:
        curves, whose = build_curves(results, replace(styling, remembered={}).spec()), "the run's own"
    except InputError:
        curves, whose = build_curves(results, PlotSpec()), "the default"
    log.warning("The figure has %s plot keys: %s", whose, error)
    return curves


def _check_names(results: Results, spec: PlotSpec, typed: set[str]) -> None:
    """Raise InputError if a newly typed plot key names an unknown strategy or swept key. Warn of an unknown label."""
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
    for key in typed:
        if key.startswith(("plot.colours.", "plot.markers.")) and (name := key.split(".", 2)[2]) not in settings:
            raise unknown_name_error(f"strategy in {key}", name, settings)
    values = {format_plain(value) for key in results.keys for value in means[key].unique()}
    known = settings | values | {*means.columns, spec.x, spec.y, "model", "replayed"}
    for name in spec.labels:
        if f"plot.labels.{name}" in typed and name not in known and name.partition("(")[0] not in settings:
            log.warning("plot.labels: %s", unknown_name_error("name", name, {*settings, *results.keys, spec.y}))
