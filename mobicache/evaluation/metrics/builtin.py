"""The built-in metrics of how requests were served.

K is the size of a file, and S is the number of its segments that a requester has by the deadline, its own included.
"""

from functools import partial
from typing import Any

import numpy as np

from mobicache.base.errors import InputError
from mobicache.evaluation.metrics.registry import mean_over_requests, metric
from mobicache.evaluation.service import Service
from mobicache.model.arrays import Floats
from mobicache.model.objectives import check_objective, utility_row
from mobicache.model.problem import Placement, Problem


@metric("own_share", label="Share from the own cache")
def own_share(problem: Problem, x: Placement | None, *, service: Service) -> Floats:
    """Return each user's share of requested data that is in its own cache."""
    return service.user_own_share


@metric("d2d_share", label="Share from other devices")
def d2d_share(problem: Problem, x: Placement | None, *, service: Service) -> float:
    """Return the share of requested data that comes from other devices: the offloading ratio minus `own_share`."""
    return max(service.offloading_ratio - mean_over_requests(service.user_own_share, service.weights), 0.0)


@metric("hit_probability", label="Hit probability", lower_is_better=False)
def hit_probability(problem: Problem, x: Placement | None, *, service: Service) -> Floats:
    """Return each user's probability P[S ≥ K] that a request does not need the base station."""
    return service.user_hit_probability


@metric("mean_delay", label="Mean delay (s)", lower_is_better=True)
def mean_delay(problem: Problem, x: Placement | None, *, service: Service) -> Floats:
    """Return each user's mean seconds until a file is complete. The base station completes it at the deadline."""
    return service.user_delay


@metric("byte_ratio", label="Byte offloading ratio", lower_is_better=False)
def byte_ratio(problem: Problem, x: Placement | None, *, service: Service) -> float:
    """Return the share of all requested segments that come from caches, in which large files count for more."""
    collected, requested = (mean_over_requests(v, service.weights) for v in (service.user_segments, service.user_size))
    return min(collected / requested, 1.0)


@metric("cost", label="Cost of a request", lower_is_better=True)
def cost(problem: Problem, x: Placement | None, *, service: Service) -> Floats:
    """Return each user's mean price of a request: its D2D and base-station segments, and its share of the backhaul."""
    d2d = np.maximum(service.user_segments - service.user_own_segments, 0.0)
    base_station = np.maximum(service.user_size - service.user_segments, 0.0)
    backhaul, prices = getattr(service, "backhaul_per_request", 0.0), problem.prices
    return prices.d2d * d2d + prices.base_station * base_station + prices.backhaul * backhaul


@metric("utility", label="Utility", lower_is_better=False)
def utility(problem: Problem, x: Placement | None, *, service: Service, table: Any = None) -> Floats:
    """Return each user's mean utility of a request, under `table` or else under the problem's own utility.

    `table` takes the same forms as a utility that is given as the problem's `objective`.
    """
    chosen = problem.objective if table is None else check_objective(table)
    if isinstance(chosen, str):
        raise InputError(
            f"the metric utility needs a utility, but the objective is {chosen}; "
            "give one as the objective, or list it as in options.utility.table=[0,0.2,1]"
        )
    return service.user_utility(partial(utility_row, chosen))


@metric("fairness", label="Fairness (Jain's index)", lower_is_better=False, simulated_revision=2)
def fairness(problem: Problem, x: Placement | None, *, service: Service) -> float:
    """Return Jain's index of the ratios of the users who request. It is 1 if the ratios are equal, even at 0.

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
    """Return the offloading ratio of each user's own requests."""
    return service.user_ratio
