"""The metrics of the traffic that caching causes, and of who pays for it. All except `fill` need a simulation."""

from typing import Any

from mobicache.base.checks import check_number
from mobicache.base.errors import InputError
from mobicache.evaluation.metrics.registry import metric
from mobicache.evaluation.service import Service
from mobicache.model.arrays import Floats, Integers
from mobicache.model.problem import Placement, Problem

_SIMULATED_COST: dict[str, Any] = {"lower_is_better": True, "needs": "requests.rate"}


@metric("fill", label="Fill (segments)", lower_is_better=True)
def fill(problem: Problem, x: Placement | None, *, service: Service) -> float:
    """Return the segments that the base station sent to caches without a request. A fixed placement is all fill."""
    return float(x.sum()) if x is not None and not hasattr(service, "fill") else _simulated(service, "fill")


@metric("net_traffic", label="Net traffic", **_SIMULATED_COST)
def net_traffic(problem: Problem, x: Placement | None, *, service: Service) -> float:
    """Return the base station's traffic, with fill, backhaul and warm-up, divided by its traffic without caches."""
    return _simulated(service, "net_traffic")


@metric("net_offloading_ratio", label="Net offloading ratio", lower_is_better=False, needs="requests.rate")
def net_offloading_ratio(problem: Problem, x: Placement | None, *, service: Service) -> float:
    """Return the offloading ratio, less the fill after the warm-up as a share of the segments requested then."""
    return _simulated(service, "net_offloading_ratio")


@metric("backhaul", label="Backhaul (segments for each request)", **_SIMULATED_COST)
def backhaul(problem: Problem, x: Placement | None, *, service: Service) -> float:
    """Return the mean number of segments that a request made helpers fetch under `helper_fill=miss`."""
    return _simulated(service, "backhaul_per_request", "backhaul")


@metric("uploads", label="Uploads (segments)", over="devices", revision=2, **_SIMULATED_COST)
def uploads(problem: Problem, x: Placement | None, *, service: Service) -> Integers:
    """Return the segments that each device, helpers included, sent to others after the warm-up."""
    return _simulated(service, "uploads")


@metric("max_uploads", label="Uploads of the busiest device (segments)", **_SIMULATED_COST)
def max_uploads(problem: Problem, x: Placement | None, *, service: Service) -> float:
    """Return the segments that the busiest device sent to others after the warm-up."""
    return float(_simulated(service, "uploads", "max_uploads").max())


@metric("budget_exhausted", label="Share of devices whose budget ran out", over="devices", **_SIMULATED_COST)
def budget_exhausted(problem: Problem, x: Placement | None, *, service: Service) -> Floats:
    """Return 1 for each device that had no upload budget left at some time after the warm-up, and 0 for the others."""
    return _simulated(service, "budget_exhausted").astype(float)


@metric("energy", label="D2D energy of a device (J)", over="devices", **_SIMULATED_COST)
def energy(
    problem: Problem, x: Placement | None, *, service: Service, joules_sent: float = 1.0, joules_received: float = 1.0
) -> Floats:
    """Return the joules that each device spent on sending and receiving segments over D2D links after the warm-up."""
    sent, received = (_simulated(service, name, "energy") for name in ("uploads", "downloads"))
    return check_number("joules_sent", joules_sent) * sent + check_number("joules_received", joules_received) * received


def _simulated(service: Service, attribute: str, metric_name: str | None = None) -> Any:
    """Return an attribute that only the result of a simulation has. Raise InputError for any other service."""
    if not hasattr(service, attribute):
        raise InputError(
            f"the metric {metric_name or attribute} needs requests that are served one by one; set requests.rate"
        )
    return getattr(service, attribute)
