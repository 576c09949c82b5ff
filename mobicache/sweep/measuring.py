"""Score what a method decided: the ratio, and the metrics."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mobicache.base.files import preserve_working_directory
from mobicache.evaluation.metrics import measure
from mobicache.evaluation.metrics.registry import mean_over_requests, user_weights
from mobicache.model.arrays import Floats, Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.ratio import offloading_ratio, offloading_ratios
from mobicache.scenario.cases import Cases
from mobicache.store.rows import RATIO, Columns
from mobicache.sweep.methods.method import Decision
from mobicache.sweep.metrics import Metric


@dataclass
class Measurements:
    """One method on some rows of the cases."""

    rows: slice
    placements: Integers | None  # [realization, user, file]
    results: dict[str, Any]  # each a number, or [realization]
    users: Columns = field(default_factory=dict)  # [realization, user], of the metrics that give those
    tables: dict[str, Columns] = field(default_factory=dict)  # further rows of a single realization
    errors: dict[str, BaseException] = field(default_factory=dict)  # by metric; the row is kept without it


def measure_all(metrics: Sequence[Metric], cases: Cases, placements: Integers, seconds: float) -> Measurements:
    """By the model. Any error is raised."""
    problems, scored = cases.problems, cases.scored_problems
    assert isinstance(problems, ProblemBatch) and isinstance(scored, ProblemBatch)
    model = offloading_ratios(problems, placements)
    ratio = model if cases.scores_by_model else offloading_ratios(scored, placements)
    measured = Measurements(slice(None), placements, _results(ratio, model, seconds, Decision()))
    services = [cases.service(row, x) for row, x in enumerate(placements)] if metrics else []
    for metric in metrics:
        if metric.traits.batch:
            values = metric.traits.batch(scored, placements)
            weights = user_weights(metric.traits, np.asarray(scored.demand))
            means = values if values.ndim == 1 else list(map(mean_over_requests, values, weights))
            per_user: Any = None if values.ndim == 1 else values
        else:
            each = [_measure(metric, *case) for case in zip(scored, placements, services, strict=True)]
            means = [mean for mean, _ in each]
            per_user = None if all(users is None for _, users in each) else np.stack([users for _, users in each])  # type: ignore[misc]
        measured.results[metric.name] = np.asarray(means, float)
        if per_user is not None:
            measured.users[metric.name] = per_user
    return measured


def measure_one(metrics: Sequence[Metric], cases: Cases, row: int, decision: Decision, seconds: float) -> Measurements:
    rows, x = slice(row, row + 1), decision.placement
    if x is None:  # a bound on the model is no bound on anything else
        ratio = decision.bound if cases.scores_by_model else np.nan
        unknown = dict.fromkeys((metric.name for metric in metrics), np.nan)
        return Measurements(rows, None, _results(ratio, decision.bound, seconds, decision) | unknown)
    service = decision.service or cases.service(row, x)
    is_model = cases.scores_by_model and not decision.service
    model = service.offloading_ratio if is_model else offloading_ratio(cases.problems[row], x)
    results = _results(service.offloading_ratio, model, seconds, decision)
    measured = Measurements(rows, x[None], results, tables=getattr(service, "tables", {}))
    for metric in metrics:
        try:
            results[metric.name], per_user = _measure(metric, cases.scored_problems[row], x, service)
        except (Exception, SystemExit) as error:
            measured.errors[metric.name] = error
        else:
            if per_user is not None:
                measured.users[metric.name] = per_user[None]
    return measured


def _measure(metric: Metric, *case: Any) -> tuple[float, Floats | None]:
    with preserve_working_directory():  # so that the next call finds its files where this one did
        return measure(metric.function, *case)


def _results(ratio: Any, model_ratio: Any, seconds: float, decision: Decision) -> dict[str, Any]:
    proof = {"proven_optimal": decision.proven_optimal, "gap": np.nan if decision.gap is None else decision.gap}
    return {RATIO: ratio, "model_ratio": model_ratio, "seconds": seconds} | proof
