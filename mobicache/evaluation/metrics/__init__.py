"""Metrics: what is measured of a placement, or of how it served the requests."""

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
