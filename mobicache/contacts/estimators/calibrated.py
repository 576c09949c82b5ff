"""Rates for placing caches on a later day: counts corrected for bursts, for chance, and for time spent alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobicache.contacts.estimators.pairs import MAX_DENSE_USERS, Rates, starting_in, symmetric
from mobicache.contacts.estimators.registry import estimators
from mobicache.contacts.request_clock import RequestClock
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import Windows

Floats = NDArray[np.float64]
Users = NDArray[np.integer]

USUAL_DEADLINE = 120.0  # the paper's. One that is too short only leaves the rates nearer to the plain counts.


class Pairs(NamedTuple):
    """A value for each of some pairs a < b."""

    a: Users
    b: Users
    value: Floats

    def user_totals(self, users: int) -> Floats:
        return np.add(np.bincount(self.a, self.value, users), np.bincount(self.b, self.value, users), dtype=np.float64)


@estimators.register("calibrated")
def calibrated(trace: Trace, windows: Windows, deadline: float | None) -> Rates:
    """Counts with bursts merged, shrunk towards the users' activity, and lowered for time spent alone.

    Only contacts that start in the windows are looked at. Above 1,000 users, only pairs that met get a rate.
    """
    users, inside, lengths = len(trace.users), starting_in(trace, windows), np.diff(windows)
    a, b, start = trace.a[inside], trace.b[inside], trace.start[inside]
    if not len(start):
        return symmetric(users, a, b, start)
    # A window shows nothing about waits as long as itself.
    wait, observed = min(deadline or USUAL_DEADLINE, float(lengths.max()) / 2), float(lengths.sum())
    met = effective_counts(users, a, b, start, wait, observed)
    alone = time_alone(users, a, b, start, RequestClock(windows, wait))
    factor = crowd_factor(alone, met.user_totals(users) * wait / observed)
    expected = shrink(users, met)
    return symmetric(users, expected.a, expected.b, expected.value * factor / observed)


def effective_counts(users: int, a: Users, b: Users, start: Floats, wait: float, observed: float) -> Pairs:
    """For each pair that met, how many Poisson contacts would be as likely as its own to fall within a `wait`.

    A contact serves the requests of the `wait` before it, but for those that the pair's previous contact served.
    If that is a share q of the `observed` time, the Poisson rate is -ln(1 - q) / wait. No count is ever raised.
    """
    pair = a.astype(np.int64) * users + b
    order = np.argsort(pair, kind="stable")
    pair, served = pair[order], np.minimum(np.diff(start[order], prepend=-np.inf), wait)
    first = np.flatnonzero(np.diff(pair, prepend=-1))
    served[first] = wait
    share = np.minimum(np.add.reduceat(served, first) / observed, 1.0)
    with np.errstate(divide="ignore"):
        counts = np.minimum(-np.log1p(-share) * observed / wait, np.diff(first, append=len(pair)))
    return Pairs(pair[first] // users, pair[first] % users, counts)


def shrink(users: int, met: Pairs) -> Pairs:
    """Each pair's expected count given its observed count n, by empirical Bayes. The total stays as it was.

    The prior is a gamma law with mean μ_ij ∝ activity_i activity_j and variance d μ_ij², so the expectation is
    μ (1 + d n) / (1 + d μ). The dispersion d is the variance of the counts about μ that Poisson noise leaves over.
    """
    total = met.value.sum()
    activity = _shrunk_to_mean(met.user_totals(users))
    activity *= np.sqrt(total / _sum_over_pairs(activity))
    prior_squares = _sum_over_pairs(activity**2)
    squared_error = met.value @ (met.value - 2 * activity[met.a] * activity[met.b]) + prior_squares
    dispersion = max(squared_error - total, 0.0) / prior_squares
    a, b, counts = met if users > MAX_DENSE_USERS else _with_unmet_pairs(users, met)
    prior = activity[a] * activity[b]
    expected = prior * (1 + dispersion * counts) / (1 + dispersion * prior)
    return Pairs(a, b, expected * (total / expected.sum()))


def time_alone(users: int, a: Users, b: Users, start: Floats, clock: RequestClock) -> Floats:
    """For each user, the share of requests after which it starts no contact within the clock's deadline."""
    user = np.column_stack([a, b]).ravel()
    order = np.argsort(user, kind="stable")
    user, contact = user[order], order // 2
    opens, closes = clock.read(start - clock.deadline)[contact], clock.read(start)[contact]
    np.maximum(opens[1:], closes[:-1], out=opens[1:], where=user[1:] == user[:-1])
    return 1 - np.bincount(user, closes - opens, users) / clock.total


def crowd_factor(alone: Floats, meetings: Floats) -> float:
    """What to multiply all rates by, because people meet many others at once and then nobody.

    With `meetings` [user] expected within a deadline, the model has a user alone with probability exp(-meetings).
    Some factor s makes that right on average, as popular files need it to be; rare files need the mean, so 1.
    With P the true share of time `alone` [user], the compromise is P + (1 - P) s, and never below 1 - P.
    """
    present = meetings > 0
    share, meetings = float(alone[present].mean()), meetings[present]
    matching, step = 0.5, 0.25
    for _ in range(40):
        matching += step if np.exp(-matching * meetings).mean() > share else -step
        step /= 2
    return max(share + (1 - share) * matching, 1 - share)


def _shrunk_to_mean(counts: Floats) -> Floats:
    """Poisson counts, each moved towards their mean by the share of their variance that is noise."""
    mean = counts.mean()
    return mean + (counts - mean) * (1 - mean / max(counts.var(), mean))


def _sum_over_pairs(values: Floats) -> float:
    """Σ_{i<j} values_i values_j."""
    return float(values[1:] @ np.cumsum(values)[:-1])


def _with_unmet_pairs(users: int, met: Pairs) -> Pairs:
    counts = np.zeros((users, users))
    counts[met.a, met.b] = met.value
    a, b = np.triu_indices(users, 1)
    return Pairs(a, b, counts[a, b])
