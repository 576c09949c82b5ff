"""Metrics: what is measured of a placement, or of how it served the requests."""

from mobicache.evaluation.metrics.registry import (
    MetricFunction,
    MetricTraits,
    check_metric,
    measure,
    metric,
    metric_traits,
    metrics,
)

__all__ = ["MetricFunction", "MetricTraits", "check_metric", "measure", "metric", "metric_traits", "metrics"]
