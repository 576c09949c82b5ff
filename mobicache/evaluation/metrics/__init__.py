"""Metrics: functions that measure a placement, or how the requests were served."""

from mobicache.evaluation.metrics.registry import (
    MetricFunction,
    MetricTraits,
    measure,
    metric,
    metric_traits,
    metrics,
    supplied_to_metric,
)

__all__ = ["MetricFunction", "MetricTraits", "measure", "metric", "metric_traits", "metrics", "supplied_to_metric"]
