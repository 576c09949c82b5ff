"""The built-in metrics."""

from typing import Any

from mobicache.base.errors import InputError
from mobicache.evaluation.metrics.registry import mean_over_requests, metric
from mobicache.evaluation.service import Service
from mobicache.model.arrays import Floats, Integers
from mobicache.model.problem import Placement, Problem

# Metrics of how requests were served. S is what a requester has by the deadline, its own segments included.


@metric("own_share", label="Share from the own cache")
def own_share(problem: Problem, x: Placement | None, *, service: Service) -> Floats:
    """The share of requested data that is in the requester's own cache."""
    return service.user_own_share


@metric("d2d_share", label="Share from other devices")
def d2d_share(problem: Problem, x: Placement | None, *, service: Service) -> float:
    """The share of requested data that comes from other devices: the offloading ratio less `own_share`."""
    return max(service.offloading_ratio - mean_over_requests(service.user_own_share, service.weights), 0.0)


@metric("hit_probability", label="Hit probability", lower_is_better=False)
def hit_probability(problem: Problem, x: Placement | None, *, service: Service) -> Floats:
    """The chance that a request does not need the base station: P[S ≥ K]."""
    return service.user_hit_probability


@metric("mean_delay", label="Mean delay (s)", lower_is_better=True)
def mean_delay(problem: Problem, x: Placement | None, *, service: Service) -> Floats:
    """Seconds until the file is whole; the deadline if the base station finishes it."""
    return service.user_delay


@metric("fairness", label="Fairness (Jain's index)", lower_is_better=False, simulated_revision=2)
def fairness(problem: Problem, x: Placement | None, *, service: Service) -> float:
    """Jain's index of the ratios of the users who request: 1 if they are equal, even at 0.

    The index is 1 / (1 + c), where c is the variance of the ratios over the square of their mean. In a simulation
    each ratio is the mean of a sample, so the sampling variance is subtracted from c. The estimate of c can then be
    negative, and the index above 1. Cutting it off at 1 would bias the mean over realizations.
    """
    requesting = service.weights > 0
    ratios = service.user_ratio[requesting]
    if not ratios.any():
        return 1.0
    if (variances := getattr(service, "user_ratio_variance", None)) is not None:
        noise = variances[requesting].mean() * (1 - 1 / len(ratios))
        c = (ratios.var() - noise) / ratios.mean() ** 2
        return float(1 - c / (1 + abs(c)))  # 1 / (1 + c), continued symmetrically so that it has no pole at c = -1
    scaled = ratios / ratios.max()  # the squares cannot underflow
    return min(float(scaled.sum() ** 2 / (len(scaled) * (scaled**2).sum())), 1.0)


@metric("user_ratio", label="User's offloading ratio", lower_is_better=False)
def user_ratio(problem: Problem, x: Placement | None, *, service: Service) -> Floats:
    """Each user's own offloading ratio."""
    return service.user_ratio


# Metrics of the traffic that caches cause. All but `fill` exist only where requests are served one by one.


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
