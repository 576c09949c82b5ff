"""A fluid approximation of upload budgets: how much of what a holder is asked for does its budget cover?

A holder's *load* is the segments that it would send in one period if it never ran out, and its *coverage* is the share
of the load that it does send, E[min(load, budget)] / E[load]. It serves from the start of a period until it runs out,
so the coverage is also the share of the period during which it serves.
"""

import math

import numpy as np

from mobicache.base.errors import InputError
from mobicache.base.kernels import inline_kernel
from mobicache.model.arrays import Floats
from mobicache.model.problem import Problem

_SHARPEST = 16.0  # loads are known only roughly, so even a large budget gets a rounded corner
_MANY_PERIODS = 1000  # an interval that holds more periods than this cuts too few of them to matter
_HUGE = 1e100  # rates and periods are cut to this, so that their products stay finite


def whole_budgets(problem: Problem) -> Floats:
    """Return [user] the whole segments that each device may send in a period, which is infinite without a limit."""
    return np.floor(np.full(problem.users, np.inf if problem.upload_budget is None else problem.upload_budget))


def check_can_plan(problem: Problem, name: str) -> None:
    """Raise InputError if the problem does not tell the strategy `name` how soon its budgets run out."""
    budgets = whole_budgets(problem)
    if not (is_limited := (budgets > 0) & (budgets < np.inf)).any():
        return
    if problem.request_rate is None:
        raise InputError(
            f"{name} must know how soon an upload_budget runs out; give request_rate, the requests a second of each "
            "user. Requests with given times need it only if they have no warm-up to count it from"
        )
    if np.isinf(np.full(problem.users, problem.upload_period)[is_limited]).any():
        raise InputError(f"{name} needs a finite upload_period; if a budget is never renewed, give the run's length")


def total_request_rate(problem: Problem) -> float:
    """Return the requests a second of all users together, or 0 if the problem has no `request_rate`."""
    if problem.request_rate is None:
        return 0.0
    return float(np.full(problem.users, problem.request_rate)[problem.demand > 0].clip(max=_HUGE).sum())


def period_lengths(problem: Problem, intervals: Floats | None = None) -> Floats:
    """Return [user] the seconds of a budget period in which requests are made.

    If requests are made only in `intervals` [interval, 2], such as working hours, this is less than `upload_period`.
    """
    periods = np.full(problem.users, problem.upload_period).clip(max=_HUGE)
    if intervals is None:
        return periods
    distinct, index = np.unique(periods, return_inverse=True)
    return np.array([_seconds_with_requests(intervals, period) for period in distinct.tolist()])[index]


def _seconds_with_requests(intervals: Floats, period: float) -> float:
    """Return how much of a period lies in the `intervals`, as a mean over requests. Periods start at its multiples.

    >>> _seconds_with_requests(np.array([[20, 60], [120, 160]]), period=100)
    40.0
    """
    seconds: dict[int, float] = {}
    for start, end in intervals[intervals[:, 0] < intervals[:, 1]].tolist():
        if end - start > _MANY_PERIODS * period:
            return period
        for number in range(int(start // period), int(end // period) + 1):
            seconds[number] = seconds.get(number, 0.0) + min(end, (number + 1) * period) - max(start, number * period)
    total = sum(seconds.values())
    return min(sum(length**2 for length in seconds.values()) / total, period) if total > 0 else period


@inline_kernel
def coverage(load: float, budget: float) -> float:
    """Return the share of a random load with the mean `load` that `budget` covers.

    This is min(1, budget / load) with a rounded corner: a random load that equals the budget on average still exceeds
    it in some periods, which loses a share of about 0.5 / √budget.
    """
    if budget <= 0:
        return 0.0
    if load <= 1e-9 * budget:
        return 1.0
    exponent = _sharpness(budget)
    if load > budget:
        return float(budget / load * (1 + (budget / load) ** exponent) ** (-1 / exponent))
    return float((1 + (load / budget) ** exponent) ** (-1 / exponent))


@inline_kernel
def displaced_share(load: float, budget: float) -> float:
    """Return the share of one more upload that only takes the place of another: from 0 when idle to 1 when overloaded.

    It is minus the derivative of log `coverage` by log `load`.
    """
    if load <= 1e-9 * budget:
        return 0.0
    return float(1 / (1 + (budget / load) ** _sharpness(budget)))


@inline_kernel
def _sharpness(budget: float) -> float:
    """Return the exponent that rounds the corner of `coverage`. A larger budget has a sharper corner."""
    return min(max(1.4 * math.sqrt(budget), 1.5), _SHARPEST)
