"""Shrink pair counts towards what the users' activity and the mean predict, as far as held-out time says.

There are three guesses at a pair's share of all contacts: its own count, the product of its two users' counts, and the
same for every pair. Sums over all pairs have closed forms, so only the pairs that met are ever listed for fitting.
"""

import numpy as np
from scipy.sparse import csr_array

from mobicache.contacts.estimators.pairs import MAX_DENSE_USERS, Floats, PairValues


def fit_shrinkage_weights(users: int, folds: list[PairValues]) -> Floats:
    """Weights (own, activity, mean) that sum to 1: the least-squares fit of each fold's shares from the other folds'.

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
    """Each pair's expected count, with the total of `met`. Above 1,000 users, it is shared among the pairs that met."""
    activity, total = _activity(met.user_totals(users)), met.value.sum()
    a, b, counts = met if users > MAX_DENSE_USERS else _with_unmet_pairs(users, met)
    shares = weights[0] * counts / total + weights[1] * activity[a] * activity[b] + weights[2] * _even_share(users)
    return PairValues(a, b, shares * (total / shares.sum()))


def _inner_products(own: csr_array, target: csr_array) -> Floats:
    """[guess, (each guess, then `target`)] sums over all pairs. Both matrices are upper triangles that sum to 1."""
    activity = _activity(own.sum(axis=0) + own.sum(axis=1))
    own_activity = activity @ (own @ activity)
    products = np.full((3, 4), _even_share(len(activity)))
    products[0, [0, 1, 3]] = (own * own).sum(), own_activity, (own * target).sum()
    products[1, [0, 1, 3]] = own_activity, _sum_over_pairs(activity**2), activity @ (target @ activity)
    return products


def _least_squares(gram: Floats, moments: Floats) -> Floats:
    """The w ≥ 0 that minimises |X w - y|, from XᵀX and Xᵀy. Guesses can coincide, as they do for two users."""
    from scipy.optimize import nnls  # slow to import, and `count` has no need of it

    values, vectors = np.linalg.eigh(gram)
    independent = values > 1e-12 * values.max()
    roots, basis = np.sqrt(values[independent]), vectors.T[independent]
    return nnls(roots[:, None] * basis, basis @ moments / roots)[0]


def _shares(counts: csr_array) -> csr_array:
    return counts / counts.sum()


def _activity(totals: Floats) -> Floats:
    """The users' counts, scaled so that their products sum to 1 over all pairs."""
    return totals / np.sqrt(_sum_over_pairs(totals))


def _even_share(users: int) -> float:
    return 2 / (users * (users - 1))


def _sum_over_pairs(values: Floats) -> float:
    """Σ_{i<j} values_i values_j."""
    return float(values[1:] @ np.cumsum(values)[:-1])


def _with_unmet_pairs(users: int, met: PairValues) -> PairValues:
    counts = np.zeros((users, users))
    counts[met.a, met.b] = met.value
    a, b = np.triu_indices(users, 1)
    return PairValues(a, b, counts[a, b])
