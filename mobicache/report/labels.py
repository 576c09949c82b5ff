"""Give keys, measures, strategies and values the names that figures and tables show. The names are not escaped."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mobicache.report.marks import with_mark_label
from mobicache.store.rows import UPPER_BOUND

OPTIONS = "options."

LOWER_BOUND = "lower bound"  # the label of `upper_bound` where the objective is minimised
_STRATEGIES = {UPPER_BOUND: "upper bound"}
_BESIDE = {"offloading_ratio": "replayed", "model_ratio": "model"}
_SYMBOLS = {"zipf": "γ"}
_AXES = {
    "offloading_ratio": "Offloading ratio",
    "model_ratio": "Offloading ratio in the model",
    "seconds": "Time for one placement (s)",
    "network_contact_rate": "Contacts in the network (1/s)",
    "contact_rate": "A user's contact rate (1/s)",
    "popular_share": "Cache share of the top C files",
    "speed": "A user's mean speed (m/s)",
    "file": "Index of the file",
    "popularity": "Popularity of a file (share of the requests)",
    "request_share": "A file's share of the scored requests",
    "copies": "Copies of a file in all caches",
    "time": "Time (s)",
    "requests_per_user": "Requests so far for each user",
    "net_traffic": "Base station traffic ÷ demand, so far",
    "delay": "Delay of a request (s)",
    "own": "Segments from the own cache",
    "d2d": "Segments from other users",
    "base_station": "Segments from the base station",
    "strategy": "Strategy",
    "users": "Users N",
    "files": "Files F",
    "zipf": "Zipf exponent γ",
    "max_segments": "Largest file (segments)",
    "capacity": "Capacity C (segments)",
    "helper_capacity": "Capacity of a helper (segments)",
    "helper_count": "Helpers that stand still",
    "helper_positions": "Positions of the helpers",
    "helper_fill": "Fill of the helpers",
    "prices.backhaul": "Price of a segment over the backhaul",
    "deadline": "Deadline T (s)",
    "per_contact": "Segments for each contact B",
    "objective": "Objective",
    "prices.d2d": "Price of a segment from a device",
    "prices.base_station": "Price of a segment from the base station",
    "library.deadlines": "Deadlines that the files draw from (s)",
    "contact_duration": "Mean duration of a contact (s)",
    "segments_per_second": "Link speed (segments a second)",
    "willingness": "Chance that a holder helps",
    "upload_budget": "Upload budget (segments in a period)",
    "upload_period": "Period of the upload budget (s)",
    "tastes": "Difference in tastes",
    "plateau": "Plateau of the Zipf law",
    "capacity_spread": "Spread of the capacities",
    "library.holdout": "Share of the log held out",
    "contacts.history": "Days of training",
    "requests.rate": "Requests of a user (1/s)",
    "requests.drift": "Popularity trades of a file (1/s)",
    "scenario.function": "Scenario",
    "requests.model": "Request model",
    "contacts": "Contact model",
    "contacts.dataset": "Data set",
    "contacts.estimator": "Rate estimator",
    "contacts.mean_rate": "Mean contact rate of a pair (1/s)",
    "contacts.speed": "Speed (m/s)",
    "contacts.radio_range": "Radio range (m)",
    "contacts.side": "Side of the area (m)",
    "contacts.horizon": "Simulated time (s)",
}


@dataclass(frozen=True)
class Labels:
    """The display names for one figure.

    The user's labels (`chosen`) override a metric's own label and the built-in names. A measure's warning mark is added
    to whichever label it gets.
    """

    chosen: Mapping[str, str]
    metrics: Mapping[str, Mapping[str, Any]]
    marks: Mapping[str, str] = field(default_factory=dict)

    def axis(self, key: str) -> str:
        """Return the axis label of a key or measure, with the measure's warning mark if it has one."""
        return with_mark_label(self._axis(key), self.marks.get(key))

    def _axis(self, key: str) -> str:
        if key in self.chosen:
            return self.chosen[key]
        if key.startswith(OPTIONS):
            owner, _, option = key.removeprefix(OPTIONS).rpartition(".")
            return f"{option} of {self.chosen.get(owner, owner)}"
        return str(self.metrics.get(key, {}).get("label") or _AXES.get(key, key))

    def key(self, key: str) -> str:
        """Return a name for a key that is short enough for a legend or a column heading."""
        short = key.rpartition(".")[2] if key.startswith(OPTIONS) else key.removeprefix("contacts.")
        return self.chosen.get(key, _SYMBOLS.get(key, short))

    def value(self, value: object) -> str:
        text = format_plain(value) or "none"
        return self.chosen.get(text, text)

    def setting(self, key: str, value: object) -> str:
        """Return a key and its value as the text "key = value", for a legend or the title of a panel."""
        if key == "measure":
            return self.chosen.get(_BESIDE[str(value)], _BESIDE[str(value)])
        return f"{self.key(key)} = {self.value(value)}"

    def series(self, series: str, strategy: str, alone: bool) -> str:
        """Return the legend label of a series.

        The user's label for a strategy replaces its name. The options stay, unless the series is the strategy's only
        one (`alone`).
        """
        if series in self.chosen and (alone or series != strategy):
            return self.chosen[series]
        for name in name_aliases(strategy):
            if name in self.chosen:
                return self.chosen[name] if alone else f"{self.chosen[name]} {options_in(series, strategy)}".strip()
        return strategy_label(series)


def name_aliases(strategy: str) -> list[str]:
    """Return the names by which a user can refer to a strategy: `mine.py:soft` can also be called `soft`."""
    return [strategy, strategy.rpartition(":")[2]]


def options_in(setting: str, strategy: str) -> str:
    """Return the part of a strategy setting that lists its options.

    >>> options_in("refined(restarts=5)", "refined")
    '(restarts=5)'
    """
    return next((setting.removeprefix(name) for name in name_aliases(strategy) if setting.startswith(name)), setting)


def strategy_label(name: str) -> str:
    return _STRATEGIES.get(name, name)


def format_plain(value: Any) -> str:
    """Format a config value as a user would type it. None and NaN give an empty text."""
    if pd.api.types.is_bool(value):
        return str(value).lower()
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:.10g}"
    return "" if value is None else str(value)
