"""Measure a placement: the offloading ratio and any metrics in one call, and measures of single users."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mobicache.base.checks import check_integer, check_keys
from mobicache.base.errors import InputError
from mobicache.contacts.trace import Trace
from mobicache.evaluation.metrics import MetricFunction, measure, supplied_to_metric
from mobicache.evaluation.metrics import metrics as registry
from mobicache.evaluation.replay import Replayer
from mobicache.evaluation.service import ModelService, ReplayService, Service
from mobicache.evaluation.timeline import check_users
from mobicache.model.arrays import Floats, Integers
from mobicache.model.placements import CacheLists, check_any_placement
from mobicache.model.problem import AnyPlacement, Problem
from mobicache.plugins.plugin import Plugin

STANDARD = ("own_share", "d2d_share", "hit_probability", "mean_delay", "fairness", "byte_ratio", "cost")


def measures(
    problem: Problem,
    x: object,
    trace: Trace | None = None,
    windows: Any = None,
    rule: str | None = None,
    *,
    segments_per_second: float | None = None,
    metrics: Iterable[str | MetricFunction] | str | MetricFunction = STANDARD,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int = 0,
) -> dict[str, float]:
    """Return the offloading ratio and other metrics of a placement x [user, file], as a dictionary by name.

    The placement may be dense or `scipy.sparse`.
    `metrics` lists the names or functions of the metrics. Without a `trace`, they are computed in the Poisson model.
    With one, they are computed by replay of its `windows`, by default of the whole trace.
    `options` holds each metric's options under its name. A metric that takes `rng` gets a generator of `seed`.

    >>> found = measures(Problem([[0, 0.01], [0.01, 0]], [1.0], [1], capacity=1, deadline=100), [[1], [0]])
    >>> round(found["d2d_share"], 4), round(found["mean_delay"], 1)
    (0.3161, 31.6)
    """
    placement = check_any_placement(problem, x)
    plugins = _by_name(standard_metrics(problem) if metrics is STANDARD else metrics)
    check_keys(options or {}, plugins, "options.")
    keywords = {name: metric_keywords(plugin, (options or {}).get(name, {}), seed) for name, plugin in plugins.items()}
    service: Service
    if trace is not None:
        check_users(trace, problem)
        span = trace.span if windows is None else windows
        replayer = Replayer.of(trace, problem, span, rule, segments_per_second)
        service = ReplayService(replayer, problem, placement)
    elif windows is not None or rule not in (None, "starts") or segments_per_second is not None:
        raise InputError("windows, rule and segments_per_second belong to a replay, but no trace was given")
    else:
        service = ModelService(problem, placement)
    found = {"offloading_ratio": service.offloading_ratio}
    return found | {
        name: measure(plugin.function, problem, placement, service, **keywords[name])[0]
        for name, plugin in plugins.items()
    }


def standard_metrics(problem: Problem) -> tuple[str, ...]:
    """Return the names of the metrics that are measured by default. They include a user's own objective."""
    return STANDARD if isinstance(problem.objective, str) else (*STANDARD, "utility")


def _by_name(choices: Iterable[str | MetricFunction] | str | MetricFunction) -> dict[str, Plugin]:
    """Return the chosen metrics as a dictionary from name to function. Raise InputError if two share a name."""
    plugins: dict[str, Plugin] = {}
    for choice in [choices] if isinstance(choices, str) or not isinstance(choices, Iterable) else choices:
        if choice == "offloading_ratio":
            continue
        plugin = registry.plugin(choice)
        name = plugin.name if callable(choice) else plugin.name.rpartition(":")[2]
        if name == "offloading_ratio" or plugins.setdefault(name, plugin).function is not plugin.function:
            raise InputError(f"two metrics are named {name!r}; give one of them another name")
    return plugins


def metric_keywords(plugin: Plugin, options: Mapping[str, Any], seed: int) -> dict[str, Any]:
    """Check a metric's options, and return them together with a new `rng` if the metric asks for one."""
    plugin.check(options, supplied=(supplied := supplied_to_metric(plugin)))
    rng = np.random.default_rng(check_integer("seed", seed, maximum=2**64))
    return {**options, **({"rng": rng} if "rng" in supplied else {})}


def popular_share(problem: Problem, placements: Integers | AnyPlacement) -> Floats:
    """Return, as [..., user], the share of each cache that holds the C most popular files, where C is its capacity.

    The share is NaN for a user without a cache. `placements` may also be one sparse placement.

    >>> problem = Problem([[0]], popularity=[0.2, 0.5, 0.3], segments=2, capacity=2, deadline=1)
    >>> popular_share(problem, np.array([[1, 1, 0]]))
    array([0.5])
    """
    by_popularity = np.argsort(-problem.popularity, kind="stable")
    shares = np.full(placements.shape[:-1], np.nan)
    if not isinstance(placements, np.ndarray):
        caches = CacheLists.of(placements)
        is_popular = np.argsort(by_popularity)[caches.files] < problem.capacity[caches.holders()]
        held = np.bincount(caches.holders(), caches.held * is_popular, problem.users)
        return np.divide(held, problem.capacity, out=shares, where=problem.capacity > 0)
    for capacity in np.unique(problem.capacity[problem.capacity > 0]):
        held = placements.take(by_popularity[:capacity], axis=-1).sum(axis=-1)
        np.divide(held, capacity, out=shares, where=problem.capacity == capacity)
    return shares
