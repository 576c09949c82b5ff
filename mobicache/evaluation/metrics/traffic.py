"""Metrics of the traffic that caches cause. All but `fill` exist only where requests are served one by one."""

from typing import Any

from mobicache.base.errors import InputError
from mobicache.evaluation.metrics.registry import metric
from mobicache.evaluation.service import Service
from mobicache.model.arrays import Integers
from mobicache.model.problem import Placement, Problem


@metric("fill", label="Fill (segments)", lower_is_better=True)
def fill(problem: Problem, x: Placement | None, *, service: Service) -> float:
    """The segments that the base station sent to caches unasked: all of a fixed placement."""
    return float(x.sum()) if x is not None and not hasattr(service, "fill") else _simulated(service, "fill")


@metric("net_traffic", label="Net traffic", lower_is_better=True, needs="requests.rate")
def net_traffic(problem: Problem, x: Placement | None, *, service: Service) -> float:
    """What the base station sent, fill and warm-up included, over what it would send without caches."""
    return _simulated(service, "net_traffic")


@metric("uploads", label="Uploads (segments)", lower_is_better=True, needs="requests.rate", over="devices", revision=2)
def uploads(problem: Problem, x: Placement | None, *, service: Service) -> Integers:
    """The segments that each device, helpers included, passed to others after the warm-up."""
    return _simulated(service, "uploads")


def _simulated(service: Service, name: str) -> Any:
    if not hasattr(service, name):
        raise InputError(f"the metric {name} needs requests that are served one by one; set requests.rate")
    return getattr(service, name)
