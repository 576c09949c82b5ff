"""The estimator `calibrated`, which predicts the contact rates of a later day.

It corrects the counts for bursts, for change between days, and for time spent alone. A pair's share of all contacts is
a weighted mean of three predictors: its own count, the product of its two users' counts, and an equal share. The
weights are fitted on held-out time. Sums over all pairs have closed forms, so the fit lists only the pairs that met.
"""

import numpy as np
from scipy.sparse import csr_array

from mobicache.contacts.estimators.registry import (
    MAX_DENSE_USERS,
    Floats,
    PairValues,
    Rates,
    Users,
    estimators,
    starts_in_windows,
    symmetric_matrix,
)
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import RequestClock, Windows

MAX_FOLDS = 5
USUAL_DEADLINE = 120.0  # the paper's. One that is too short only leaves the rates nearer to the plain counts.


def fit_shrinkage_weights(users: int, folds: list[PairValues]) -> Floats:
    """Fit the weights of three predictors of a pair's contacts: its own count, its users' activity, and the mean.

    The weights sum to 1. They are the least-squares fit of each fold's shares of contacts from the other folds' shares.

    Shares, not counts, so that a busy morning can predict a quiet afternoon.
    """
    counts = [csr_array((fold.value, (fold.a, fold.b)), shape=(users, users)) for fold in folds if len(fold.a)]
    if len(counts) < 2:
        return np.full(3, 1 / 3)
    products = np.zeros((3, 4))
    for held_out in counts:
        others = [fold for fold in counts if fold is not held_out]
        products += _inner_products(_shares(sum(others[1:], others[0])), _shares(held_out))
    weights = _least_squares(products[:, :3], products[:, 3])
    # Each fit saw one fold fewer than the estimate will, and longer counts are more reliable (Spearman-Brown).
    weights[0] *= len(counts) / (len(counts) - 1)
    return weights / weights.sum()


def shrunk_counts(users: int, met: PairValues, weights: Floats) -> PairValues:
    """Return each pair's expected number of contacts, as a weighted mean of three predictors with the total of `met`.

    Above 1,000 users, only the pairs that met get a share.
    """
    activity, total = _activity(met.user_totals(users)), met.value.sum()
    a, b, counts = met if users > MAX_DENSE_USERS else _with_unmet_pairs(users, met)
    shares = weights[0] * counts / total + weights[1] * activity[a] * activity[b] + weights[2] * _even_share(users)
    return PairValues(a, b, shares * (total / shares.sum()))


def _inner_products(own: csr_array, target: csr_array) -> Floats:
    """Return the inner products, over all pairs, of the three predictors with each other and with `target`, as [3, 4].

    Both arguments are upper triangular matrices that sum to 1.
    """
    activity = _activity(own.sum(axis=0) + own.sum(axis=1))
    own_activity = activity @ (own @ activity)
    products = np.full((3, 4), _even_share(len(activity)))
    products[0, [0, 1, 3]] = (own * own).sum(), own_activity, (own * target).sum()
    products[1, [0, 1, 3]] = own_activity, _sum_over_pairs(activity**2), activity @ (target @ activity)
    return products


def _least_squares(gram: Floats, moments: Floats) -> Floats:
    """Solve non-negative least squares: return the w ≥ 0 that minimises |X w - y|, given XᵀX and Xᵀy.

    XᵀX may be singular, because the predictors can coincide, as they do for two users.
    """
    from scipy.optimize import nnls  # slow to import, and `count` has no need of it

    values, vectors = np.linalg.eigh(gram)
    independent = values > 1e-12 * values.max()
    roots, basis = np.sqrt(values[independent]), vectors.T[independent]
    return nnls(roots[:, None] * basis, basis @ moments / roots)[0]


def _shares(counts: csr_array) -> csr_array:
    """Return the counts divided by their total."""
    return counts / counts.sum()


def _activity(totals: Floats) -> Floats:
    """Return the users' contact counts, scaled so that their products sum to 1 over all pairs."""
    return totals / np.sqrt(_sum_over_pairs(totals))


def _even_share(users: int) -> float:
    """Return one pair's share of the contacts if all pairs meet equally often."""
    return 2 / (users * (users - 1))


def _sum_over_pairs(values: Floats) -> float:
    """Return the sum of values[i] × values[j] over all i < j, in linear time."""
    return float(values[1:] @ np.cumsum(values)[:-1])


def _with_unmet_pairs(users: int, met: PairValues) -> PairValues:
    """Return the counts of all pairs of users, with 0 for the pairs that never met."""
    counts = np.zeros((users, users))
    counts[met.a, met.b] = met.value
    a, b = np.triu_indices(users, 1)
    return PairValues(a, b, counts[a, b])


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
    """Return each pair's contact count, reduced so that a burst of contacts counts for less.

    The result is the number of Poisson contacts that would be as likely as the pair's own to fall within a `wait`.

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
    """Return, for each user, the share of request times after which it starts no contact within the clock's
    deadline.
    """
    user = np.column_stack([a, b]).ravel()
    order = np.argsort(user, kind="stable")
    user, contact = user[order], order // 2
    opens, closes = clock.read(start - clock.deadline)[contact], clock.read(start)[contact]
    np.maximum(opens[1:], closes[:-1], out=opens[1:], where=user[1:] == user[:-1])
    return 1 - np.bincount(user, closes - opens, users) / clock.total


def crowd_factor(alone: Floats, meetings: Floats) -> float:
    """Return the factor by which to scale all contact rates, because people meet many others at once and then nobody.

    With `meetings` [user] expected within a deadline, the model has a user alone with probability exp(-meetings).
    Some factor s makes that right on average, as popular files need it to be; rare files need the mean, so 1.
    With P the true share of time `alone` [user], the compromise is P + (1 - P) s, and never below 1 - P.
    """
    share, matching, step = float(alone.mean()), 0.5, 0.25
    for _ in range(40):
        matching += step if np.exp(-matching * meetings).mean() > share else -step
        step /= 2
    return max(share + (1 - share) * matching, 1 - share)
