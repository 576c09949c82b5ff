"""Validate the config section `plot`, and find the keys in it that have no effect on a given kind of figure."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import Any

from mobicache.base.checks import check_flag, check_number, check_positive, set_frozen_fields
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.report.formulas import find_formulas
from mobicache.report.style_sheets import read_styles
from mobicache.store.aggregates import AggregateSpec, BinnedSpec
from mobicache.store.rows import FILES, MEASURES, RATIO, REQUESTS, RESULTS, TABLES, TIMELINE, USERS

USER_MEASURES = ("contact_rate", "popular_share", "speed")
USER_RATIO = "user_ratio"  # the metric that gives `users` its column of ratios
FILE_AXES = ("file", "popularity")
REQUEST_MEASURES = ("delay", "own", "d2d", "base_station")
TIME_AXES = ("time", "requests_per_user")
STRETCH, WARM_UP = "stretch", "warm_up"  # columns of a timeline

CHOICES = {
    "kind": ("lines", "bars", "dots", "heatmap", "cdf"),
    "over": (RESULTS, USERS, FILES, REQUESTS, TIMELINE),
    "best": ("highest", "lowest", "none"),
    "legend": ("below", "inside", "none"),
    "band": ("shade", "bars", "none"),
}
# The keys that take one value for each name, each with an example.
BY_NAME = {"labels": "Ours", "colours": "black", "markers": "s"}
_LARGEST_INCHES = 40

Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class PlotSpec:
    """The validated `plot` keys, which say what the figure and the table for a manuscript show.

    Each value of a swept key other than `x` and `lines` gets its own panel.
    """

    x: str | None = None  # the first swept key with numbers, by default
    y: str = RATIO
    lines: str | None = None  # a swept key to tell apart by line style
    relative_to: str | None = None  # a strategy whose mean counts as 1
    with_model: bool = False  # the model's ratio beside the replayed one
    bin_width: float | None = None  # of x, for users, requests and time
    log_x: bool = False
    log_y: bool = False
    kind: str | None = None  # lines for numbers and bars for categories, by default
    rows: str | None = None  # the swept key on the vertical axis of a heat map
    over: str | None = None  # the table that x and y are columns of
    style: str | list[str] | None = None  # later styles override earlier ones
    size: tuple[float, float] | None = None  # inches
    xlabel: str | None = None
    ylabel: str | None = None
    xlim: Limits | None = None
    ylim: Limits | None = None
    legend: str | None = None
    labels: dict[str, str] = field(default_factory=dict)  # for strategies, settings, keys, metrics and categories
    math: bool = False  # whether $...$ in labels, xlabel and ylabel is a formula
    colours: dict[str, str] = field(default_factory=dict)  # for strategies and settings, as is `markers`
    markers: dict[str, str] = field(default_factory=dict)
    band: str | None = None  # how confidence intervals are drawn
    strategies: list[str] | None = None  # the strategies to show, in order
    best: str | None = None  # what the table sets in bold; by default, as the metric states

    def __post_init__(self) -> None:
        for name in ("legend", "band"):
            if isinstance(getattr(self, name), bool):
                set_frozen_fields(self, **{name: None if getattr(self, name) else "none"})
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown_name_error(f"plot.{name}", getattr(self, name), choices)
        for name in ("with_model", "log_x", "log_y", "math"):
            check_flag(f"plot.{name}", getattr(self, name))
        for name in ("x", "y", "lines", "rows", "relative_to", "xlabel", "ylabel"):
            if getattr(self, name) is not None:
                set_frozen_fields(self, **{name: _text(f"plot.{name}", getattr(self, name))})
        set_frozen_fields(self, **{key: _texts_by_name(key, getattr(self, key)) for key in BY_NAME})
        _check_colours_and_markers(self.colours, self.markers)
        _ = self.formulas  # a bad formula is refused before anything is computed or written
        set_frozen_fields(
            self,
            bin_width=None if self.bin_width is None else check_positive("plot.bin_width", self.bin_width),
            size=None if self.size is None else _size(self.size),
            xlim=None if self.xlim is None else _limits("plot.xlim", self.xlim, self.log_x),
            ylim=None if self.ylim is None else _limits("plot.ylim", self.ylim, self.log_y),
            strategies=None if self.strategies is None else _texts("plot.strategies", self.strategies),
            style=None if self.style is None else _texts("plot.style", self.style),
        )
        if self.per_user and self.y == RATIO:
            set_frozen_fields(self, y=USER_RATIO)
        self._check_table()

    @cached_property
    def formulas(self) -> tuple[str, ...]:
        """Return the parts of the user's labels that are typeset as mathematics. There are none without `math`."""
        if not self.math:
            return ()
        labels = {"xlabel": self.xlabel, "ylabel": self.ylabel} | {f"labels.{k}": v for k, v in self.labels.items()}
        return tuple(formula for key, label in labels.items() for formula in find_formulas(f"plot.{key}", label or ""))

    @property
    def table(self) -> str:
        """Return the name of the stored table from which the figure is drawn."""
        if self.over:
            return self.over
        if self.kind != "cdf" and self.x in FILE_AXES:
            return FILES
        if self.kind != "cdf" and self.x in TIME_AXES:
            return REQUESTS if self.y in REQUEST_MEASURES else TIMELINE
        if self.y in USER_MEASURES or (self.kind != "cdf" and self.x in USER_MEASURES):
            return USERS
        if self.kind == "cdf" and (self.y == RATIO or self.y not in MEASURES):
            return REQUESTS if self.y in REQUEST_MEASURES else USERS
        return RESULTS

    @property
    def per_user(self) -> bool:
        return self.table == USERS

    @property
    def styles(self) -> list[str]:
        return list(self.style or [])

    def swept_keys(self) -> dict[str, str]:
        """Return those of `x`, `lines` and `rows` that are given and must name a swept key."""
        named = {"x": self.x if self.table == RESULTS else None, "lines": self.lines, "rows": self.rows}
        return {name: key for name, key in named.items() if key is not None}

    def check_names(self, keys: list[str], metrics: Collection[str] = ()) -> None:
        """Raise InputError for an unknown key, metric or style, so that a typing error is found before the sweep runs.

        A key that exists but is not swept is accepted.
        """
        for name, value in self.swept_keys().items():
            if value not in keys:
                raise unknown_name_error(f"plot.{name}", value, set(keys))
        known = {*MEASURES, *USER_MEASURES, *metrics, *([USER_RATIO] if self.per_user else [])}
        if self.table in (RESULTS, USERS) and self.y not in known:
            raise InputError(
                f"{unknown_name_error('plot.y', self.y, known)}. A metric must be named in metrics=[...] too."
            )
        read_styles(self.styles)

    def how_to_store(self) -> str:
        """Return a sentence that tells the user which keys a run needs in order to store the data for this figure."""
        other = ", or plot.over=results for a CDF over realizations" * (self.kind == "cdf" and self.per_user)
        metric = f" and metrics=[{USER_RATIO}]" * (self.y == USER_RATIO)
        return f"plot.y={self.y} needs a run with {TABLES[self.table]}{metric}{other}."

    def recipes(self) -> dict[str, list[AggregateSpec]]:
        """Return, by table, the sums that workers should store with the rows, so that drawing needs to read no rows."""
        columns = (*TIME_AXES, RATIO, "net_traffic", WARM_UP)
        recipes: dict[str, list[AggregateSpec]] = {TIMELINE: [BinnedSpec(STRETCH, name, None) for name in columns]}
        if self.kind != "cdf" and self.table in (USERS, FILES, REQUESTS) and self.x and self.bin_width:
            recipes[self.table] = [BinnedSpec(self.x, self.y, self.bin_width)]
        return recipes

    def _check_table(self) -> None:
        """Raise InputError if the axes, the kind of figure or `relative_to` do not fit the table that is drawn."""
        reads_rows = self.kind == "cdf" or self.table != RESULTS
        if (
            self.kind != "cdf"
            and self.per_user
            and (self.x in (None, self.y) or not (self.over or self.x in USER_MEASURES))
        ):
            raise InputError(
                f"plot.y={self.y} needs plot.kind=cdf, or plot.x to be another of {', '.join(USER_MEASURES)}; "
                f"got {self.x!r}"
            )
        if self.table == FILES and self.kind != "cdf" and self.x is None:
            raise InputError("plot.over=files needs plot.kind=cdf, or a column as plot.x, such as popularity or copies")
        if reads_rows and self.relative_to is not None:
            raise InputError(f"plot.relative_to compares means of realizations; it does not apply to this {self.y}")
        if reads_rows and self.kind not in (None, "lines", "cdf"):
            raise InputError(f"plot.kind={self.kind} needs swept keys; {self.table} are drawn as lines or as a cdf")


def dotted(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted key and the value of each entry in a nested mapping.

    This also restores a name with dots, such as mine.py:soft, which the config turns into nested sections.

    >>> dict(dotted({"mine": {"py:soft": "Soft"}}))
    {'mine.py:soft': 'Soft'}
    """
    for name, value in section.items():
        yield from dotted(value, f"{prefix}{name}.") if isinstance(value, Mapping) else [(f"{prefix}{name}", value)]


def _text(name: str, value: object) -> str:
    if isinstance(value, list | tuple | Mapping):
        raise InputError(f"{name} must be one text, got {value!r}. Quote a value with brackets in it.")
    return str(value)


def _texts_by_name(key: str, section: object) -> dict[str, str]:
    """Validate a key such as `plot.labels`, and return the text that it has for each name."""
    if not isinstance(section, Mapping):
        raise InputError(
            f"plot.{key} takes a text for each name, as in plot.{key}.greedy={BY_NAME[key]}; got {section}"
        )
    return {name: _text(f"plot.{key}.{name}", text) for name, text in dotted(section) if text is not None}


def _check_colours_and_markers(colours: Mapping[str, str], markers: Mapping[str, str]) -> None:
    """Raise InputError for a colour or a marker that matplotlib does not know."""
    if not colours and not markers:  # matplotlib is slow to import
        return
    from matplotlib.colors import is_color_like
    from matplotlib.markers import MarkerStyle

    for name, colour in colours.items():
        if not is_color_like(colour):
            raise InputError(f"plot.colours.{name} must be a colour such as firebrick or #0072B2, got {colour!r}")
    known = [marker for marker in MarkerStyle.markers if isinstance(marker, str) and marker.strip()]
    for name, marker in markers.items():
        if marker not in known:
            raise InputError(f"plot.markers.{name} must be one of {' '.join(known)}; got {marker!r}")


def _texts(name: str, value: object) -> list[str]:
    items = value if isinstance(value, list | tuple) else [value]
    if not items:
        raise InputError(f"{name} must name at least one, got []")
    return list(dict.fromkeys(_text(name, item) for item in items))


def _two(name: str, value: object, meaning: str) -> list[object]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{name} must be {meaning}, got {value!r}")
    return list(value)


def _size(value: object) -> tuple[float, ...]:
    sides = _two("plot.size", value, "[width,height] in inches")
    return tuple(check_number("plot.size", side, minimum=1, maximum=_LARGEST_INCHES) for side in sides)


def _limits(name: str, value: object, log: bool) -> Limits:
    """Validate the [low, high] limits of an axis and return them. Either end may be None."""
    ends = _two(name, value, "[low,high], with null for an end to leave free")
    low, high = (None if end is None else check_number(name, end, minimum=-inf) for end in ends)
    if low is not None and high is not None and low >= high:
        raise InputError(f"{name} must rise from low to high, got {value!r}")
    if log and any(end is not None and end <= 0 for end in (low, high)):
        raise InputError(f"{name} must be above 0 on a logarithmic axis, got {value!r}")
    return low, high


def no_effect_warning(key: str, reason: str) -> str:
    """Return the text of the warning that a config key has no effect, with the reason."""
    return f"{key} has no effect: {reason}."


def unused_plot_keys(spec: PlotSpec, kind: str | None = None) -> dict[str, str]:
    """Return the keys that this figure ignores, each with the reason. `kind` is the one drawn, if that is known."""
    kind = kind or spec.kind
    shows_means = spec.table == RESULTS and kind != "cdf"
    has_categories = kind in ("bars", "dots", "heatmap")
    rules = [
        (["rows"], kind != "heatmap", "it is the side of plot.kind=heatmap"),
        (["lines", "legend"], kind == "heatmap", "a heat map has no lines and no legend"),
        (["colours", "markers", "band"], kind == "heatmap", "a heat map has no curves"),
        (["markers"], kind == "bars", "bars have no markers"),
        (["band"], kind == "cdf", "a CDF has no confidence interval"),
        (["math"], not spec.formulas, "no label has a formula between two $ signs"),
        (["log_x", "xlim"], has_categories, f"plot.kind={kind} draws its x values as categories"),
        (["x"], kind == "cdf", "plot.kind=cdf has plot.y along its x axis"),
        (["bin_width"], shows_means or kind == "cdf", "only users, files, requests and time are gathered into bins"),
        (["best"], spec.table != RESULTS, f"the table sets nothing in bold for {spec.table}"),
        (
            ["with_model"],
            not shows_means or spec.y != RATIO or spec.relative_to is not None,
            f"the model is drawn only beside plain means of {RATIO}",
        ),
    ]
    return {f"plot.{name}": reason for names, applies, reason in rules if applies for name in names}
