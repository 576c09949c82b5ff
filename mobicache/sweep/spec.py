"""Validate plain settings before a run starts, and turn them into the specification of a whole sweep."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from mobicache.base.checks import build_options, check_flag, check_positive, option_names
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.base.files import Location, locate
from mobicache.scenario.part import Settings
from mobicache.scenario.scenario import SCENARIO_KEYS, Scenario, with_own_objectives
from mobicache.scenario.unused_keys import unused_keys
from mobicache.store.aggregates import AggregateSpecs
from mobicache.store.rows import FILES, MEASURES, PLACEMENTS, RESULTS, USERS, shared_objective
from mobicache.sweep.measuring import Metric, check_options_not_swept, resolve_metrics
from mobicache.sweep.methods.method import Method
from mobicache.sweep.methods.selection import MethodSettings
from mobicache.sweep.stopping_rule import StoppingRule

_ON_FAILURE = ("continue", "stop")
_TABLE_KEYS = {"per_user": USERS, "per_file": FILES, "placements": PLACEMENTS}
SWEEPABLE_KEYS = [*SCENARIO_KEYS, "options"]
SWEEP_KEYS = ["strategies", "options", "bound", "time_limit", "metrics", *_TABLE_KEYS, *option_names(StoppingRule)]


@dataclass(frozen=True)
class Partition:
    """One of several equal parts of a sweep, as `part=2/8` selects it for a job array."""

    number: int = 1
    parts: int = 1

    @classmethod
    def parse(cls, text: object) -> Self:
        """Return the part that a text such as "2/8" names, or the whole sweep for None. Raise
        InputError for other text.
        """
        if text is None:
            return cls()
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", str(text))
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(f"part must be K/N with K from 1 to N, such as part=2/8, got {text!r}")
        return cls(int(match[1]), int(match[2]))

    def of(self, point: int, realizations: int, whole_points: bool) -> range:
        """Return the realizations that this part computes of the sweep's scenario number `point`.

        The parts rotate from one scenario to the next, so that all get about equal work. With `whole_points`, one part
        gets all realizations of the scenario.

        >>> [Partition(number, 3).of(0, 10, whole_points=False) for number in (1, 2, 3)]
        [range(0, 3), range(3, 6), range(6, 10)]
        """
        turn = (self.number - 1 - point) % self.parts
        if whole_points:
            return range(0 if turn else realizations)
        return range(realizations * turn // self.parts, realizations * (turn + 1) // self.parts)


SWEEP_KEYS += ["out", "part", "timeout", "on_failure", "only", "resources"]
_WINDOW_KEYS = {"contacts.train", "contacts.test", "contacts.dataset"}

Refusals = dict[tuple[str, str], str]  # why a method cannot run on a scenario, by scenario and setting


class GridPoint(NamedTuple):
    """The scenario, strategy settings and unused keys of one point of the grid. Several points may share a scenario."""

    scenario: str
    settings: tuple[str, ...]  # of its strategies
    unused: dict[str, str]  # the keys that have no effect on it, each with the reason


@dataclass(frozen=True)
class SweepSpec:
    """The validated description of a whole sweep: its scenarios, methods, metrics, stopping rule and results folder."""

    scenarios: list[Scenario]
    axes: list[str]  # the swept keys
    methods: list[Method]  # every strategy setting
    methods_of: dict[str, list[Method]]  # by scenario
    metrics: tuple[Metric, ...]
    tables: tuple[str, ...]
    budget: StoppingRule
    share: Partition
    out: Location
    timeout: float | None  # seconds for one strategy on one realization
    stop_on_failure: bool
    only: tuple[str, int] | None  # one scenario and realization
    config: dict[str, Any]
    recipes: AggregateSpecs = field(default_factory=dict)  # the sums that its figure needs
    saved: dict[str, Any] = field(default_factory=dict)  # the config that runs it again
    method_warnings: tuple[str, ...] = ()
    points: tuple[GridPoint, ...] = ()
    key_warnings: tuple[str, ...] = ()  # of keys that have no effect
    refusals: Refusals = field(default_factory=dict)

    @classmethod
    def from_settings(
        cls,
        config: dict[str, Any],
        points: Sequence[Settings],
        axes: list[str],
        shared: dict[str, Any],
        *,
        plots_user_ratio: bool = False,
        allow_refusals: bool = False,
    ) -> Self:
        """Validate a sweep's settings, and return its specification. Raise InputError for an invalid setting.

        `points` holds a whole config for each point of the grid, and `config` holds what the points share. `shared`
        caches the input files that several scenarios read. With `allow_refusals`, a method that cannot run on a
        scenario is listed in `refusals` and left out of that scenario.
        """
        if config["on_failure"] not in _ON_FAILURE:
            raise unknown_name_error("on_failure", config["on_failure"], _ON_FAILURE)
        objectives = with_own_objectives(points, shared)
        metrics = resolve_metrics(config, objectives, plots_user_ratio=plots_user_ratio)
        check_options_not_swept(metrics, points)
        settings = MethodSettings(config, [metric.name for metric in metrics])
        objective = shared_objective(objectives)
        default = {"precision_metric": objective} if any(metric.name == objective for metric in metrics) else {}
        budget = build_options(StoppingRule, config | ({} if config.get("precision_metric") else default))
        if budget.precision_metric not in (known := [*MEASURES, *(metric.name for metric in metrics)]):
            raise InputError(
                f"precision_metric={budget.precision_metric} is not measured; add it to metrics, or choose from: "
                + ", ".join(known)
            )
        refusals: Refusals | None = {} if allow_refusals else None
        scenarios, methods_of, method_warnings, grid_points = _scenarios(points, settings, shared, refusals)
        for metric in metrics:
            metric.check(scenarios)
        names = {"strategies": list(settings.choices), "metrics": [metric.plugin.name for metric in metrics]}
        return cls(
            scenarios=scenarios,
            axes=axes,
            methods=settings.in_order(),
            methods_of=methods_of,
            metrics=metrics,
            tables=(RESULTS, *(table for key, table in _TABLE_KEYS.items() if check_flag(key, config.get(key, False)))),
            budget=budget,
            share=Partition.parse(config.get("part")),
            out=locate(str(config["out"])),
            timeout=None if config.get("timeout") is None else check_positive("timeout", config["timeout"]),
            stop_on_failure=config["on_failure"] == "stop",
            only=None if config["only"] is None else _only(config["only"], scenarios, budget),
            config=config | names,
            method_warnings=method_warnings,
            points=grid_points,
            refusals=refusals or {},
        )

    @property
    def is_idle(self) -> bool:
        """Whether this part of a divided sweep has nothing to compute, because the other parts have all the work."""
        most, whole_points = self.budget.checkpoints()[-1], self.budget.precision is not None
        return not self.only and not any(self.share.of(n, most, whole_points) for n in range(len(self.scenarios)))

    @property
    def notes(self) -> list[str]:
        """The distinct notes of all scenarios, which the log and the report show."""
        return list(dict.fromkeys(note for scenario in self.scenarios for note in scenario.listed("notes")))

    @property
    def warnings(self) -> list[str]:
        """The warnings about the sweep's scenarios, methods, stopping rule and test windows."""
        found = list(dict.fromkeys(text for scenario in self.scenarios for text in scenario.listed("warnings")))
        found += [*self.method_warnings, *self.budget.warnings, *self.key_warnings]
        most, days = self.budget.checkpoints()[-1], max(scenario.test_days for scenario in self.scenarios)
        if most < days:
            found.append(f"{most} realizations reach only the first {most} of the {days} test days; ask for {days}.")
        tests: dict[object, set[object]] = {}
        for values in (scenario.parameters() for scenario in self.scenarios):
            tests.setdefault(values.get("contacts.path"), set()).add(values.get("contacts.test"))
        if not _WINDOW_KEYS.intersection(self.axes) and any(len(each - {None}) > 1 for each in tests.values()):
            found.append("The points are tested on different windows; set contacts.train and contacts.test.")
        return found


def _scenarios(
    points: Sequence[Settings], settings: MethodSettings, shared: dict[str, Any], refusals: Refusals | None
) -> tuple[list[Scenario], dict[str, list[Method]], tuple[str, ...], tuple[GridPoint, ...]]:
    """Build and check the scenarios of a grid. Return them, their methods, the warnings found and the grid points.

    Points that differ only in options are one scenario, so a strategy without those options runs once. A method that
    cannot run on a scenario is added to `refusals`. If that is None, its InputError is raised.
    """
    warnings: list[str] = []
    grid_points: list[GridPoint] = []
    scenarios: dict[str, Scenario] = {}
    methods: dict[str, set[Method]] = {}
    for point, its_methods in zip(points, [settings.at(point) for point in points], strict=True):
        scenario = Scenario.of(point, shared)
        grid_points.append(GridPoint(scenario.identity, tuple(m.setting for m in its_methods), unused_keys(scenario)))
        scenario = scenarios.setdefault(scenario.identity, scenario)
        scenario.check()
        warnings += scenario.link_warnings()
        for method in its_methods:
            if method not in methods.setdefault(scenario.identity, set()):
                try:
                    method.check(scenario)
                except InputError as error:
                    if refusals is None:
                        raise
                    refusals[scenario.identity, method.setting] = str(error)
                    continue
                warnings += method.warnings(scenario)
                methods[scenario.identity].add(method)
    in_order = settings.in_order()
    methods_of = {s: [m for m in in_order if m in found] for s, found in methods.items()}
    return list(scenarios.values()), methods_of, tuple(dict.fromkeys(warnings)), tuple(grid_points)


def _only(text: object, scenarios: list[Scenario], budget: StoppingRule) -> tuple[str, int]:
    """Parse `only=SCENARIO:REALIZATION` into its two values. Raise InputError if the sweep has no such realization."""
    match = re.fullmatch(r"(\w+):(\d+)", str(text))
    if not match:
        raise InputError(f"only must be SCENARIO:REALIZATION, as a failure prints it, got {text!r}")
    if match[1] not in (scenario.identity for scenario in scenarios):
        raise InputError(f"only={text} names no scenario of this sweep; its settings or input must have changed")
    if int(match[2]) >= budget.checkpoints()[-1]:
        raise InputError(f"only={text} is past the sweep's {budget.checkpoints()[-1]} realizations")
    return match[1], int(match[2])
