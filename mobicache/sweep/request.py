"""A whole sweep, validated from plain settings before anything starts."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from mobicache.base.checks import flag, positive
from mobicache.base.errors import InputError, unknown_name
from mobicache.base.options import build, option_names
from mobicache.store.rows import UPPER_BOUND
from mobicache.sweep.budget import Budget
from mobicache.sweep.methods import Method, method_of
from mobicache.sweep.scenario import Scenario
from mobicache.sweep.sources.catalogue import source_type
from mobicache.sweep.sources.source import Settings, Source

_ON_FAILURE = ("continue", "stop")
SWEEP_KEYS = ["strategies", "bound", "time_limit", "per_user", "out", "on_failure", "only", *option_names(Budget)]


@dataclass(frozen=True)
class Request:
    scenarios: list[Scenario]
    axes: list[str]  # the swept keys
    methods: list[Method]
    budget: Budget
    per_user: bool
    out: Path
    stop_on_failure: bool
    only: tuple[str, int] | None  # one scenario and realization
    config: dict[str, Any]

    @classmethod
    def from_settings(cls, config: dict[str, Any], points: Sequence[Settings], axes: list[str]) -> Self:
        """`points` are whole configs, one for each scenario; `config` gives what they share."""
        if config["on_failure"] not in _ON_FAILURE:
            raise unknown_name("on_failure", config["on_failure"], _ON_FAILURE)
        methods, budget, scenarios = _methods(config), build(Budget, config), _scenarios(points)
        for scenario in scenarios:
            scenario.template()
            for method in methods:
                method.check(scenario)
        only = None if config["only"] is None else _only(config["only"], scenarios, budget)
        per_user, out = flag("per_user", config["per_user"]), Path(str(config["out"])).expanduser()
        config = config | {"strategies": [method.name for method in methods]}
        return cls(scenarios, axes, methods, budget, per_user, out, config["on_failure"] == "stop", only, config)

    @property
    def versions(self) -> dict[str, str | None]:
        return {method.name: method.version for method in self.methods}


def _methods(config: Settings) -> list[Method]:
    choices = config["strategies"] if isinstance(config["strategies"], list) else [config["strategies"]]
    if not choices:
        raise InputError("strategies must name at least one strategy, got []")
    time_limit = positive("time_limit", config["time_limit"])
    bound = [UPPER_BOUND] if flag("bound", config["bound"]) else []
    methods: dict[str, Method] = {}
    for method in (method_of(choice, time_limit) for choice in choices + bound):
        if methods.setdefault(method.name, method).function is not method.function:
            raise InputError(f"two different strategies are named {method.name!r}")
    return list(methods.values())


def _scenarios(points: Sequence[Settings]) -> list[Scenario]:
    sources: dict[str, Source] = {}
    scenarios: dict[str, Scenario] = {}
    for point in points:
        settings, deadline = dict(point["contacts"]), positive("deadline", point["deadline"])
        model = str(settings.pop("model"))
        key = json.dumps([model, settings, deadline], sort_keys=True, default=str)
        if key not in sources:
            sources[key] = source_type(model)(settings, deadline)
        source = sources[key]
        users = len(source.user_ids) if point["users"] is None and source.user_ids is not None else point["users"]
        scenario = build(Scenario, {**point, "source": source, "contacts": model, "users": users})
        scenarios.setdefault(scenario.identity, scenario)
    return list(scenarios.values())


def _only(text: object, scenarios: list[Scenario], budget: Budget) -> tuple[str, int]:
    match = re.fullmatch(r"(\w+):(\d+)", str(text))
    if not match:
        raise InputError(f"only must be SCENARIO:REALIZATION, as a failure prints it, got {text!r}")
    if match[1] not in (scenario.identity for scenario in scenarios):
        raise InputError(f"only={text} names no scenario of this sweep; its settings or input must have changed")
    if int(match[2]) >= budget.checkpoints()[-1]:
        raise InputError(f"only={text} is past the sweep's {budget.checkpoints()[-1]} realizations")
    return match[1], int(match[2])
