"""The names in `metrics`, each of which becomes a column."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from mobicache.base.errors import InputError
from mobicache.evaluation.metrics import MetricTraits, check_metric, metric_traits, metrics
from mobicache.evaluation.metrics.registry import may_be_biased_by_noise
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.versions import callable_name, code_version
from mobicache.scenario.scenario import SCENARIO_KEYS, Scenario
from mobicache.store.manifest import NOISE_BIAS
from mobicache.store.rows import DAY, MEASURES, short_name

_TAKEN = {*MEASURES, *SCENARIO_KEYS, DAY, "scenario", "strategy", "setting", "realization", "proven_optimal", "gap"}
_TAKEN |= {"user", "contact_rate", "popular_share", "speed"}  # of `users`
_TAKEN |= {"realizations", "days", "stopped", "baseline", "difference", "relative", "proven_share"}  # of summaries


@dataclass(frozen=True)
class Metric:
    name: str
    reference: str  # as it was given
    function: Callable[..., Any]
    version: str | None
    traits: MetricTraits

    @property
    def simulated_version(self) -> str | None:
        """The version of the metric's values where requests are served one by one."""
        revision = self.traits.simulated_revision
        return f"revision {revision}" if revision and is_built_in(self.function) else self.version

    @property
    def description(self) -> dict[str, Any]:
        """What a report needs to know of the metric, for the manifest."""
        bias = NOISE_BIAS if may_be_biased_by_noise(self.function) else None
        return {"label": self.traits.label, "lower_is_better": self.traits.lower_is_better, "bias": bias}

    def check(self, scenarios: Iterable[Scenario]) -> None:
        """Refuse the metric if a scenario lacks the key that it needs."""
        if (key := self.traits.needs) and any(key not in _keys_met(scenario) for scenario in scenarios):
            raise InputError(f"the metric {self.name} needs {key}; set it, or leave the metric out")


def _keys_met(scenario: Scenario) -> set[str]:
    """Return the keys that a metric may need. Replayed requests serve it as well as those at a rate."""
    keys = set(scenario.parameters())
    return keys | {"requests.rate"} if "requests.replay" in keys else keys


def resolve_metrics(given: object) -> tuple[Metric, ...]:
    found: dict[str, Metric] = {}
    for choice in [] if given is None else given if isinstance(given, list) else [given]:
        if isinstance(choice, str) and choice in MEASURES:  # every row has these
            continue
        metric = _metric(choice)
        if found.setdefault(metric.name, metric).function is not metric.function:
            raise InputError(f"two different metrics are named {metric.name!r}")
    return tuple(found.values())


def _metric(choice: Any) -> Metric:
    function, reference = (choice, callable_name(choice)) if callable(choice) else (metrics.get(choice), choice)
    name = reference if callable(choice) else short_name(reference)
    if name in _TAKEN or (name in metrics.names() and metrics.get(name) is not function):
        raise InputError(f"a column named {name!r} exists already; give your metric another name")
    check_metric(function)
    return Metric(name, reference, function, code_version(function), metric_traits(function))
