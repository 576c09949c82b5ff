"""Resolve the names in a sweep's `metrics`, and compute the offloading ratio and those metrics for each decision."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mobicache.base.errors import InputError
from mobicache.base.files import preserve_working_directory
from mobicache.evaluation.metrics import MetricTraits, measure, metric_traits, metrics, supplied_to_metric
from mobicache.evaluation.metrics.registry import may_be_biased_by_noise, mean_over_requests, user_weights
from mobicache.evaluation.service import Service
from mobicache.model.arrays import Floats, Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.problem import AnyPlacement, Problem
from mobicache.model.ratio import offloading_ratio, offloading_ratios
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.pickling import FunctionWithModules
from mobicache.plugins.plugin import Plugin
from mobicache.scenario.cases import Cases
from mobicache.scenario.parts.links import LinksPart
from mobicache.scenario.parts.objective import ObjectivePart
from mobicache.scenario.scenario import SCENARIO_KEYS, Scenario
from mobicache.store.manifest import NOISE_BIAS
from mobicache.store.rows import (
    DAY,
    MEASURES,
    PROBLEM_SIZE,
    RATIO,
    UTILITY,
    Columns,
    is_simulated,
    objective_metric,
    setting_of,
    short_name,
)
from mobicache.sweep.methods.method import Decision
from mobicache.sweep.methods.selection import options_by_name

# The keys that become columns only where they are set are free as names of metrics in every other sweep.
_ALWAYS_COLUMNS = {*SCENARIO_KEYS} - {*LinksPart.keys, *ObjectivePart.keys}
_TAKEN = {*MEASURES, *_ALWAYS_COLUMNS, DAY, "scenario", "strategy", "setting", "realization", "proven_optimal", "gap"}
_USER_RATIO = "user_ratio"


_TAKEN |= {*PROBLEM_SIZE}
_TAKEN |= {"user", "contact_rate", "popular_share", "speed"}  # of `users`
_TAKEN |= {"realizations", "days", "stopped", "baseline", "difference", "relative", "proven_share"}  # of summaries


@dataclass(frozen=True)
class Metric:
    """One metric of a sweep: the name of its column, its function, and the options that the config gives it."""

    name: str
    plugin: Plugin
    options: dict[str, Any]
    code: str | None  # the version of the function alone
    traits: MetricTraits
    takes_rng: bool

    @property
    def version(self) -> str | None:
        """The version of the metric's values. It covers the options, so changing one outdates the column."""
        return self._with_keywords(self.code)

    @property
    def simulated_version(self) -> str | None:
        """The version of the metric's values where requests are served one by one."""
        revision = self.traits.simulated_revision
        is_revised = revision and is_built_in(self.plugin.function)
        return self._with_keywords(f"revision {revision}") if is_revised else self.version

    def _with_keywords(self, code: str | None) -> str | None:
        """Return a code version extended by the metric's options, and by whether the metric takes a
        random generator.
        """
        words = [*["rng"] * self.takes_rng, *[setting_of("options", self.options)] * bool(self.options)]
        return f"{code or 'revision 1'} with {' and '.join(words)}" if words else code

    @property
    def description(self) -> dict[str, Any]:
        """The metric's label, direction, possible bias and options, which the manifest stores for the report."""
        bias = NOISE_BIAS if may_be_biased_by_noise(self.plugin.function) else None
        described = {"label": self.traits.label, "lower_is_better": self.traits.lower_is_better, "bias": bias}
        return described | ({"options": self.options} if self.options else {})

    def lacks_utility(self, problem: Problem) -> bool:
        """Return whether this is the metric of a user's own objective, and the problem has a built-in objective."""
        reads_objective = self.name == UTILITY and is_built_in(self.plugin.function) and not self.options
        return reads_objective and isinstance(problem.objective, str)

    def check(self, scenarios: Sequence[Scenario]) -> None:
        """Refuse the metric if a scenario lacks the key that it needs, or has a key of the metric's name."""
        if any(self.name in scenario.parameters() for scenario in scenarios):
            raise InputError(f"a column named {self.name!r} exists already; give your metric another name")
        if all(self.lacks_utility(scenario.template()) for scenario in scenarios):
            raise InputError("the metric utility needs an objective of your own; set it, or leave the metric out")
        if (key := self.traits.needs) and any(key not in _keys_met(scenario) for scenario in scenarios):
            raise InputError(f"the metric {self.name} needs {key}; set it, or leave the metric out")


def _keys_met(scenario: Scenario) -> set[str]:
    """Return the keys that a metric may need. Any requests that are served one by one count as `requests.rate`."""
    keys = set(scenario.parameters())
    return keys | {"requests.rate"} if is_simulated(scenario.parameters()) else keys


def resolve_metrics(
    config: Mapping[str, Any], points: Iterable[Mapping[str, Any]] = (), *, plots_user_ratio: bool = False
) -> tuple[Metric, ...]:
    """Return every metric that a sweep with this config computes, each with its options.

    The objective of each of the sweep's `points` is measured without being asked for.
    With `per_user=true`, each user's ratio joins them if `metrics` names the offloading ratio, or if the figure shows
    the users' ratios (`plots_user_ratio`).
    """
    given, found = config.get("metrics"), dict[str, Metric]()
    choices = [] if given is None else given if isinstance(given, list) else [given]
    if config.get("per_user") is True and (plots_user_ratio or RATIO in choices):
        choices = [*choices, _USER_RATIO]
    choices = [*choices, *sorted({objective_metric(point) for point in points}.intersection(metrics.names()))]
    for choice in choices:
        if isinstance(choice, str) and choice in MEASURES:  # every row has these
            continue
        metric = _metric(choice, options_by_name(config))
        if found.setdefault(metric.name, metric).plugin.function is not metric.plugin.function:
            raise InputError(f"two different metrics are named {metric.name!r}")
    return tuple(found.values())


def check_options_not_swept(metrics: Iterable[Metric], points: Sequence[Mapping[str, Any]]) -> None:
    """Raise InputError if the points of a sweep give a metric different options. A metric has only one column."""
    for metric in metrics:
        name = short_name(metric.name)
        if any(options_by_name(point).get(name, {}) != metric.options for point in points):
            raise InputError(
                f"options.{name} cannot be swept, because the metric {metric.name} has one column. Define a metric for "
                "each value, for example with functools.partial, and list them all in metrics."
            )


def _metric(choice: Any, options: Mapping[str, dict[str, Any]]) -> Metric:
    """Load one metric by name or function, and check its options. Raise InputError if its column name is taken."""
    plugin = metrics.plugin(choice)
    name = plugin.name if callable(choice) else short_name(plugin.name)
    # The decorator registers the bare function, but the loader wraps it if its file imports the user's other modules.
    bare = plugin.function.__wrapped__ if isinstance(plugin.function, FunctionWithModules) else plugin.function
    if name in _TAKEN or (name in metrics.names() and metrics.get(name) not in (plugin.function, bare)):
        raise InputError(f"a column named {name!r} exists already; give your metric another name")
    own, supplied = options.get(short_name(name), {}), supplied_to_metric(plugin)
    plugin.check(own, f"options.{short_name(name)}.", supplied)
    return Metric(name, plugin, own, plugin.version(), metric_traits(plugin.function), "rng" in supplied)


@dataclass
class Measurements:
    """The placements and the measured values of one method on some realizations. `rows` says which of the cases."""

    rows: slice
    placements: Integers | list[AnyPlacement] | None  # [realization, user, file], or one sparse placement in a list
    results: dict[str, Any]  # each a number, or [realization]
    users: Columns = field(default_factory=dict)  # [realization, user], of the metrics that give those
    tables: dict[str, Columns] = field(default_factory=dict)  # further rows of a single realization
    errors: dict[str, BaseException] = field(default_factory=dict)  # by metric; the row is kept without it


def measure_all(metrics: Sequence[Metric], cases: Cases, placements: Integers, seconds: float) -> Measurements:
    """Score the placements of many realizations at once in the Poisson model. An error in any metric is raised."""
    problems, scored = cases.problems, cases.scored_problems
    assert isinstance(problems, ProblemBatch) and isinstance(scored, ProblemBatch)
    model = offloading_ratios(problems, placements)
    ratio = model if cases.scores_by_model else offloading_ratios(scored, placements)
    measured = Measurements(slice(None), placements, _results(ratio, model, seconds, Decision()))
    services = [cases.service(row, x) for row, x in enumerate(placements)] if metrics else []
    for metric in metrics:
        if metric.traits.batch and not metric.options and not metric.takes_rng:
            values = metric.traits.batch(scored, placements)
            weights = user_weights(metric.traits, np.asarray(scored.demand))
            means = values if values.ndim == 1 else list(map(mean_over_requests, values, weights))
            per_user: Any = None if values.ndim == 1 else values
        else:
            each = [_measure(metric, cases, row, x, services[row]) for row, x in enumerate(placements)]
            means = [mean for mean, _ in each]
            per_user = None if all(users is None for _, users in each) else np.stack([users for _, users in each])  # type: ignore[misc]
        measured.results[metric.name] = np.asarray(means, float)
        if per_user is not None:
            measured.users[metric.name] = per_user
    return measured


def measure_one(metrics: Sequence[Metric], cases: Cases, row: int, decision: Decision, seconds: float) -> Measurements:
    """Score one method's decision on one realization. An error in a metric is recorded, and the other
    metrics are kept.
    """
    rows, x = slice(row, row + 1), decision.placement
    if x is None:  # a bound on one measure of the model is no bound on anything else
        model = decision.bound if decision.bound_on == RATIO else np.nan
        others = {metric.name: decision.bound if metric.name == decision.bound_on else np.nan for metric in metrics}
        ratio = model if cases.scores_by_model else np.nan
        return Measurements(rows, None, _results(ratio, model, seconds, decision) | others)
    service = decision.service or cases.service(row, x)
    is_model = cases.scores_by_model and not decision.service
    model = service.offloading_ratio if is_model else offloading_ratio(cases.problems[row].without_budgets(), x)
    results = _results(service.offloading_ratio, model, seconds, decision)
    placements: Integers | list[AnyPlacement] = x[None] if isinstance(x, np.ndarray) else [x]
    measured = Measurements(rows, placements, results, tables=getattr(service, "tables", {}))
    for metric in metrics:
        try:
            results[metric.name], per_user = _measure(metric, cases, row, x, service)
        except (Exception, SystemExit) as error:
            measured.errors[metric.name] = error
        else:
            if per_user is not None:
                measured.users[metric.name] = per_user[None]
    return measured


def _measure(metric: Metric, cases: Cases, row: int, x: AnyPlacement, service: Service) -> tuple[float, Floats | None]:
    """Call a metric on one realization. Its `rng` starts anew, so that every strategy is scored on the same draws."""
    if metric.lacks_utility(cases.scored_problems[row]):  # another point of the sweep has one
        return np.nan, None
    keywords = copy.deepcopy(metric.options) if metric.options else {}
    if metric.takes_rng:
        keywords["rng"] = cases.streams("metric").of(cases.realizations[row])
    with preserve_working_directory():  # so that the next call finds its files where this one did
        return measure(metric.plugin.function, cases.scored_problems[row], x, service, **keywords)


def _results(ratio: Any, model_ratio: Any, seconds: float, decision: Decision) -> dict[str, Any]:
    """Return the columns that every result has: the two ratios, the running time, and the proof of optimality."""
    proof = {"proven_optimal": decision.proven_optimal, "gap": np.nan if decision.gap is None else decision.gap}
    return {RATIO: ratio, "model_ratio": model_ratio, "seconds": seconds} | proof
