"""What a method may know of a simulation's requests: their rate in the warm-up, and each file's count so far."""

import math
from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel
from mobicache.demand.requests import DrawnRequests, LoggedRequests
from mobicache.model.arrays import Floats
from mobicache.model.problem import Problem
from mobicache.online.state import RecordArray, SimulationState, request_at

_COUNTER = np.dtype([("counted", np.int64), *((name, np.float64) for name in ("since", "half_life", "total"))])
_RESCALE_AFTER = 200  # half-lives


def known_request_rate(problem: Problem, requests: DrawnRequests | LoggedRequests, warm_up: float) -> float | None:
    """Return the requests a second of a requesting user, as far as that is known before the scored requests.

    This is the rate at which requests are drawn, or else their rate in the warm-up. It is None if that has no requests.
    """
    if isinstance(requests, DrawnRequests):
        return requests.rate
    early = requests.count_before(warm_up) if warm_up else 0
    return early / warm_up / np.count_nonzero(problem.demand) if early else None


class RequestCounts(NamedTuple):
    """The weighted requests so far. A request at time t has the weight 2^((t − since) / half_life)."""

    counter: RecordArray  # [1] how many requests are `counted`, and the `total` of their weights
    weights: Floats  # [file]


def no_requests(files: int, now: float, half_life: float) -> RequestCounts:
    """Return the counts at the time `now`, before any request."""
    return RequestCounts(np.array([(0, now, half_life, 0.0)], _COUNTER), np.zeros(files))


@inline_kernel
def count_requests(state: SimulationState, counts: RequestCounts) -> None:
    """Add the requests made since the last call to the counts, with weights that grow by the half-life."""
    counter = counts.counter[0]
    while counter["counted"] < state.cursor[0]["made"]:
        request = request_at(state, counter["counted"])
        age = (request["time"] - counter["since"]) / counter["half_life"]
        if age > _RESCALE_AFTER:
            shrink = math.exp(-age * math.log(2))
            for file in range(len(counts.weights)):
                counts.weights[file] *= shrink
            counter["total"] *= shrink
            counter["since"], age = request["time"], 0.0
        weight = math.exp(age * math.log(2))
        counts.weights[request["file"]] += weight
        counter["total"] += weight
        counter["counted"] += 1
