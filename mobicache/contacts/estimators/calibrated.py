"""Rates for placing caches on a later day: counts corrected for bursts, for change, and for time spent alone."""

import numpy as np

from mobicache.contacts.estimators.pairs import Floats, PairValues, Rates, Users, starts_in_windows, symmetric_matrix
from mobicache.contacts.estimators.registry import estimators
from mobicache.contacts.estimators.shrinkage import fit_shrinkage_weights, shrunk_counts
from mobicache.contacts.request_clock import RequestClock
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import Windows

MAX_FOLDS = 5
USUAL_DEADLINE = 120.0  # the paper's. One that is too short only leaves the rates nearer to the plain counts.


@estimators.register("calibrated")
def calibrated(trace: Trace, windows: Windows, deadline: float | None) -> Rates:
    """Counts with bursts merged, shrunk towards activity and the mean, and lowered for time spent alone.

    Only contacts that start in the windows are looked at. Above 1,000 users, only pairs that met get a rate.
    """
    users, inside, lengths = len(trace.users), starts_in_windows(trace, windows), np.diff(windows)
    a, b, start = trace.a[inside], trace.b[inside], trace.start[inside]
    if not len(start):
        return symmetric_matrix(users, a, b, start)
    # A window shows nothing about waits as long as itself.
    wait, observed = min(deadline or USUAL_DEADLINE, float(lengths.max()) / 2), float(lengths.sum())
    met = effective_counts(users, a, b, start, wait, observed)
    folds = min(max(len(windows), 2), MAX_FOLDS)
    cuts = np.searchsorted(RequestClock(windows, 0).read(start), observed * np.arange(1, folds) / folds)
    parts = zip(np.split(a, cuts), np.split(b, cuts), np.split(start, cuts), strict=True)
    weights = fit_shrinkage_weights(users, [effective_counts(users, *part, wait, observed / folds) for part in parts])
    expected = shrunk_counts(users, met, weights)
    # Whoever met nobody was probably away, which says nothing about how the others gather.
    present = met.user_totals(users) > 0
    alone = time_alone(users, a, b, start, RequestClock(windows, wait))
    factor = crowd_factor(alone[present], expected.user_totals(users)[present] * wait / observed)
    return symmetric_matrix(users, expected.a, expected.b, expected.value * factor / observed)


def effective_counts(users: int, a: Users, b: Users, start: Floats, wait: float, observed: float) -> PairValues:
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
    return PairValues(pair[first] // users, pair[first] % users, counts)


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
    share, matching, step = float(alone.mean()), 0.5, 0.25
    for _ in range(40):
        matching += step if np.exp(-matching * meetings).mean() > share else -step
        step /= 2
    return max(share + (1 - share) * matching, 1 - share)
