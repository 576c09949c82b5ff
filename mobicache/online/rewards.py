"""The reward of one finished request for reinforcement learning, which follows the problem's objective."""

from collections.abc import Mapping
from dataclasses import replace

from mobicache.model.objectives import utility_row
from mobicache.model.problem import Problem
from mobicache.online.decisions import Request


class RequestReward:
    """A function that gives a finished request's value of the problem's objective, negated if that is minimised.

    The mean reward over requests is therefore the metric of the objective, or its negative for cost and delay.
    """

    def __init__(self, problem: Problem) -> None:
        objective, self._prices = problem.objective, problem.prices
        self._name = objective if isinstance(objective, str) else "utility"
        sizes = set(problem.segments.tolist()) if self._name == "utility" else ()
        self._utilities = {size: utility_row(objective, size).tolist() for size in sizes}
        self._mean_size = float(problem.popularity @ problem.segments)
        self._deadlines = problem.deadlines

    def contributions(self, request: Request, sources: Mapping[int, int]) -> dict[int, float]:
        """Return, by user, how much a finished request's reward would fall without the segments that the user gave.

        `sources` has the segments from each other user. The base station is taken to send the missing segments at the
        deadline. For the offloading ratio, the contributions add up to the reward of the request.
        """
        value, deadline, found = self(request), float(self._deadlines[request.file]), {}
        for user, given in {**sources, request.user: request.own}.items():
            if given:
                own, d2d = (0, request.d2d) if user == request.user else (request.own, request.d2d - given)
                without = replace(request, own=own, d2d=d2d, base_station=request.base_station + given, delay=deadline)
                found[user] = value - self(without)
        return found

    def backhaul_cost(self, request: Request, held: int) -> float:
        """Return what the objective charges if, after this request, its deciding user holds `held` of the file."""
        is_charged = request.requester is not None and self._name == "cost"
        return self._prices.backhaul * max(held - request.own, 0) if is_charged else 0.0

    def __call__(self, request: Request) -> float:
        if request.requester is not None:  # a query of a helper finishes no request
            return 0.0
        collected = request.own + request.d2d
        match self._name:
            case "offloading_ratio":
                return collected / request.segments
            case "hit_probability":
                return float(collected == request.segments)
            case "byte_ratio":
                return collected / self._mean_size
            case "cost":
                return -(self._prices.d2d * request.d2d + self._prices.base_station * request.base_station)
            case "mean_delay":
                return -request.delay
        return self._utilities[request.segments][collected]
