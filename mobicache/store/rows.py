"""Define the names of the stored tables and columns, and the blocks of rows that workers hand to the store."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mobicache.store.spans import Spans, in_spans, span_intersection, span_union

RESULTS = "results"
USERS = "users"
FILES = "files"
PLACEMENTS = "placements"
TIMELINE = "timeline"
REQUESTS = "requests"
# Each table, with the setting that stores it.
TABLES = {
    RESULTS: "",
    USERS: "per_user=true",
    FILES: "per_file=true",
    PLACEMENTS: "placements=true",
    TIMELINE: "requests.rate",
    REQUESTS: "requests.store=true",
}

RATIO = "offloading_ratio"
SECONDS = "seconds"
REQUEST_SHARE = "request_share"  # the weight of a row of `files` in the ratio of its result
UTILITY = "utility"  # the metric of an objective that is a user's own function or table
MEASURES = (RATIO, "model_ratio", SECONDS, "network_contact_rate")  # of every row of results
DAY = "day"  # rows that have this column are independent only from one day to another
# A user's scenario function: the column of its name, and the columns of each realization's numbers of users and files.
SCENARIO_FUNCTION, PROBLEM_SIZE = "scenario.function", ("problem_users", "problem_files")

# Stored like strategies, but no network can have them.
UPPER_BOUND = "upper_bound"
HINDSIGHT = "hindsight"

# Among a manifest's facts of a scenario: its keys without effect, and the target at which its sampling was to stop.
UNUSED, PRECISION = "unused", "precision"

Parameters = dict[str, bool | int | float | str]
Columns = dict[str, NDArray[Any]]


def is_simulated(parameters: Mapping[str, Any]) -> bool:
    """Return whether a scenario with these parameters serves its requests one by one."""
    return any(key.startswith("requests.") for key in parameters)


def objective_metric(parameters: Mapping[str, Any]) -> str:
    """Return the name of the metric that the strategies optimise in a scenario with these parameters or settings.

    >>> objective_metric({}), objective_metric({"objective": "cost"}), objective_metric({"objective": "mine.py:f"})
    ('offloading_ratio', 'cost', 'utility')
    """
    objective = parameters.get("objective") or RATIO
    return objective if isinstance(objective, str) and objective.isidentifier() else UTILITY


def shared_objective(scenarios: Iterable[Mapping[str, Any]]) -> str:
    """Return the metric that all these scenarios optimise, or the offloading ratio if they differ."""
    found = set(map(objective_metric, scenarios))
    return found.pop() if len(found) == 1 else RATIO


def short_name(name: str) -> str:
    """Return the name of a strategy or metric without its file and its options, as used in `options` and in columns.

    >>> short_name("ideas/mine.py:soft"), short_name("soft(cut='a:b')")
    ('soft', 'soft')
    """
    return re.sub(r"(?<=\w)\(.*\)$", "", name).rpartition(":")[2]


def canonical(value: Any) -> Any:
    """Return nested lists and dictionaries with each whole float replaced by an int, so that 5.0 is spelt like 5."""
    if isinstance(value, dict):
        return {key: canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def setting_of(strategy: str, options: Mapping[str, Any]) -> str:
    """Return the name of a strategy setting: the strategy's name, followed by its options in parentheses.

    >>> setting_of("refined", {"restarts": 5.0}), setting_of("greedy", {})
    ('refined(restarts=5)', 'greedy')
    """
    words = [f"{key}={json.dumps(canonical(options[key]), ensure_ascii=False)}" for key in sorted(options)]
    return f"{strategy}({', '.join(words)})" if words else strategy


def option_columns(strategy: str, options: Mapping[str, Any]) -> Parameters:
    """Return a strategy's options as result columns, under names such as `options.refined.restarts`."""
    return {f"options.{short_name(strategy)}.{key}": _cell(value) for key, value in options.items()}


def _cell(value: Any) -> bool | float | str:
    """Convert an option's value to a type that a column can hold. Lists and dictionaries become JSON text."""
    if type(value) is int:  # one column must hold 1 and 0.5 alike
        return float(value)
    return value if isinstance(value, bool | float | str) else json.dumps(value)


@dataclass(frozen=True)
class RowGroup:
    """The description of some rows of one scenario and one strategy setting: their realizations and code versions.

    `spans` are the realizations that were computed; one can have no rows, as an empty placement does.
    `version` is that of the strategy's code, and `metrics` has that of each metric; None is our first revision.
    """

    scenario: str
    strategy: str
    spans: Spans
    options: dict[str, Any] = field(default_factory=dict)
    version: str | None = None
    metrics: dict[str, str | None] = field(default_factory=dict)

    @cached_property
    def setting(self) -> str:
        return setting_of(self.strategy, self.options)

    @property
    def key(self) -> tuple[str, str]:
        return self.scenario, self.setting


@dataclass(frozen=True)
class RowBlock:
    """The rows of one scenario and strategy setting in one table, as NumPy columns in the order of realization.

    `parameters` are the scenario's parameters.
    """

    table: str
    group: RowGroup
    columns: Columns
    parameters: Parameters = field(default_factory=dict)

    @property
    def realizations(self) -> NDArray[np.int64]:
        return self.columns["realization"]

    def __len__(self) -> int:
        return len(self.realizations)

    def cut(self, spans: Spans) -> Self:
        """Return a block with only the rows whose realization lies in `spans`."""
        if (kept := span_intersection(self.group.spans, spans)) == self.group.spans:
            return self
        rows = in_spans(self.realizations, kept)
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, group=replace(self.group, spans=kept), columns=columns)

    @classmethod
    def joined(cls, blocks: Iterable[Self]) -> list[Self]:
        """Concatenate the blocks that have the same table, scenario, setting, code versions and columns."""
        alike: dict[object, list[Self]] = defaultdict(list)
        for block in blocks:
            group = block.group
            if group.spans:
                kind = block.table, group.key, group.version, frozenset(group.metrics.items()), frozenset(block.columns)
                alike[kind].append(block)
        return [parts[0] if len(parts) == 1 else parts[0]._with_rows_of(parts) for parts in alike.values()]

    def _with_rows_of(self, parts: list[Self]) -> Self:
        """Return a copy of this block that holds the rows of all `parts`, in the order of realization."""
        parts = sorted(parts, key=lambda part: part.group.spans[0])
        columns = in_order({name: np.concatenate([part.columns[name] for part in parts]) for name in self.columns})
        spans = span_union(span for part in parts for span in part.group.spans)
        return replace(self, group=replace(self.group, spans=spans), columns=columns)


def in_order(columns: Columns) -> Columns:
    """Return the columns with their rows sorted by realization. The rows of one realization keep their order."""
    numbers = columns["realization"]
    if (numbers[1:] >= numbers[:-1]).all():
        return columns
    order = np.argsort(numbers, kind="stable")
    return {name: values[order] for name, values in columns.items()}
