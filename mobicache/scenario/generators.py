"""The built-in scenario functions (`scenario=NAME`), from which the benchmark draws most of its scenarios.

Both return contacts with times, so every strategy and policy can run on them, including one that asks for `history`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import check_integer, check_number, check_positive
from mobicache.contacts.trace import Trace
from mobicache.demand import popularity
from mobicache.model.arrays import Floats
from mobicache.model.problem import Problem
from mobicache.plugins.registry import Registry
from mobicache.scenario.user_case import Case

scenario_functions: Registry[Callable[..., Any]] = Registry("scenario", __name__, "mobicache.scenarios", ("rng",))

_MOST_USERS, _MOST_CONTACTS = 1000, 10_000_000
_RATE_SHAPE = 4.43  # of the Gamma distribution of contact rates, as for contacts=gamma
_TRAINING_SECONDS, _TEST_SECONDS = 20_000.0, 12_000.0
_DAY, _OPENS, _CLOSES = 86_400.0, 9 * 3600.0, 17 * 3600.0
_TRAINING_DAYS, _TEST_DAYS = 3, 2


@scenario_functions.register("poisson_network")
def poisson_network(
    rng: Generator,
    *,
    users: int = 20,
    files: int = 100,
    zipf: float = 0.8,
    capacity: int = 8,
    rate: float = 0.002,
    linked: float = 1.0,
    groups: int = 1,
    between_groups: float = 0.02,
    tastes: float = 0.0,
    deadlines: Sequence[float] = (120,),
    upload_budget: float | None = None,
    upload_period: float | None = None,
    request_rate: float | None = None,
) -> Case:
    """Draw Poisson contacts at Gamma-distributed rates, which the strategies are told exactly.

    Args:
        rate: The mean contact rate of a linked pair of users in one group, per second.
        linked: The probability that a pair of users is linked. Other pairs never meet.
        groups: The number of equal groups into which the users are divided.
        between_groups: The factor on the rate of two users in different groups.
        deadlines: The deadlines in seconds, of which each file draws one.
    """
    a, b = np.triu_indices(check_integer("users", users, minimum=2, maximum=_MOST_USERS), 1)
    seconds, groups = _TRAINING_SECONDS + _TEST_SECONDS, check_integer("groups", groups, minimum=1)
    rates = rng.gamma(_RATE_SHAPE, check_positive("rate", rate, maximum=_MOST_CONTACTS / seconds / len(a)), len(a))
    rates *= (rng.random(len(a)) < check_number("linked", linked, maximum=1)) / _RATE_SHAPE
    rates *= np.where(a % groups == b % groups, 1.0, check_number("between_groups", between_groups, maximum=1))
    pair = np.arange(len(a)).repeat(rng.poisson(rates * seconds))
    start = rng.uniform(0, seconds, len(pair))
    matrix = np.zeros((users, users))
    matrix[a, b] = matrix[b, a] = rates
    choices = [check_positive("deadlines", each) for each in np.ravel(deadlines).tolist() or [None]]
    law = popularity.zipf(files, zipf)
    if check_number("tastes", tastes, maximum=1):
        law = popularity.draw_tastes(law, np.full(users, 1 / users), tastes, [rng])[0]
    problem = Problem(
        matrix,
        law,
        rng.integers(1, 4, files),
        capacity,
        deadline=choices[0] if len(choices) == 1 else rng.choice(choices, files),
        upload_budget=upload_budget,
        upload_period=upload_period,
        request_rate=request_rate,
    )
    trace = Trace.from_contacts(a[pair], b[pair], start, start, users=range(users))
    return Case(problem, trace, train=[0, _TRAINING_SECONDS], test=[_TRAINING_SECONDS, seconds])


@scenario_functions.register("office_days")
def office_days(rng: Generator) -> Case:
    """Draw five days of an office with 24 people. Rates are counted on three days, and the last two days are scored.

    Counted rates mislead here in the ways that they do on real traces: contacts come in bursts, people are absent on
    some days, and how often a pair meets changes from day to day.
    """
    users, teams, files, days = 24, 4, 100, _TRAINING_DAYS + _TEST_DAYS
    a, b = np.triu_indices(users, 1)
    sociability = rng.gamma(3, 1 / 3, users)
    meetings_a_day = sociability[a] * sociability[b] * np.where(a % teams == b % teams, 6.0, 0.5)
    is_present = rng.random((days, users)) < 0.85
    expected = meetings_a_day * rng.gamma(2, 1 / 2, (days, len(a))) * is_present[:, a] * is_present[:, b]
    day, pair = np.divmod(np.arange(expected.size).repeat(rng.poisson(expected).ravel()), len(a))
    begins = day * _DAY + rng.uniform(_OPENS, _CLOSES, len(pair))
    burst = rng.geometric(1 / 4, len(pair))  # a meeting has this many contacts, one each minute
    start = begins.repeat(burst) + 60 * (np.arange(burst.sum()) - (burst.cumsum() - burst).repeat(burst))
    trace = Trace.from_contacts(a[pair].repeat(burst), b[pair].repeat(burst), start, start + 20, users=range(users))
    hours: Floats = np.arange(days)[:, None] * _DAY + np.array([_OPENS, _CLOSES])
    problem = Problem(np.zeros((users, users)), popularity.zipf(files, 0.8), rng.integers(1, 4, files), 8, 1800)
    return Case(problem, trace, train=hours[:_TRAINING_DAYS], test=hours[_TRAINING_DAYS:], estimator="count")
