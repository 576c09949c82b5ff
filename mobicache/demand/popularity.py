"""Compute file popularity: the Zipf law, and preferences for each user that are drawn or estimated from counts."""

from collections.abc import Iterable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mobicache.base.checks import check_integer, check_number

MAX_FILES = 100_000_000

Floats = NDArray[np.float64]

_SHRINKAGES_TRIED = 10 ** np.arange(-1, 7.1, 0.25)


def zipf(files: int, exponent: float, plateau: float = 0.0) -> NDArray[np.float64]:
    """Return the Zipf request probabilities [file], p_f ∝ (f + q)^−γ, with the most popular file first.

    A `plateau` (q) above 0 gives the Mandelbrot–Zipf law, in which about the first q files are equally popular.

    >>> zipf(3, 1.0) * 11, zipf(3, 1.0, plateau=1) * 13
    (array([6., 3., 2.]), array([6., 4., 3.]))
    """
    ranks = np.arange(1.0, check_integer("files", files, minimum=1, maximum=MAX_FILES) + 1)
    if plateau := check_number("plateau", plateau):
        ranks = (ranks + plateau) / (1 + plateau)  # the first share stays 1, so not all of them can underflow
    shares = ranks ** -check_number("zipf exponent", exponent)
    return shares / shares.sum()


def draw_tastes(popularity: Floats, demand: Floats, tastes: float, rngs: Iterable[Generator]) -> Floats:
    """Draw each user's file preferences p_if = (1 − t) p_f + t q_if, as [realization, user, file].

    There is one realization for each generator in `rngs`.

    The files are laid end to end in random order, each as long as its `popularity` [file]. So are the users, each as
    long as its share of `demand` [user]. A user's favourites q_i are the files beside it. The mean under `demand` is
    therefore `popularity` in every realization, and at `tastes` (t) = 1 only a file that spans a cut is shared.

    >>> draw_tastes(np.array([0.5, 0.5]), np.ones(2), 0.6, [np.random.default_rng(0)])[0].max(axis=1)
    array([0.8, 0.8])
    """
    tastes, users, files = check_number("tastes", tastes, maximum=1), len(demand), len(popularity)
    keys = np.array([rng.random(users + files) for rng in rngs])
    user_start, user_end = _end_to_end(demand / demand.sum(), keys[:, :users])
    file_start, file_end = _end_to_end(popularity, keys[:, users:])
    overlap = np.minimum(user_end[:, :, None], file_end[:, None, :])
    overlap -= np.maximum(user_start[:, :, None], file_start[:, None, :])
    np.maximum(overlap, 0.0, out=overlap)
    lengths = overlap.sum(axis=2, keepdims=True)
    overlap *= np.divide(tastes, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    overlap += (1 - tastes) * popularity
    overlap[lengths[:, :, 0] == 0] = popularity  # whoever requests nothing has no favourites
    return overlap


def shrunk_tastes(counts: Floats, totals: Floats, shrinkage: float) -> Floats:
    """Estimate preferences [user, file] from request `counts`, shrunk towards the overall popularity p ∝ `totals`.

    The estimate is (n_if + θ p_f) / (n_i + θ).

    Each user is credited with `shrinkage` (θ) more requests, spread like everybody's. One without any gets p.

    >>> shrunk_tastes(np.array([[2.0, 0], [0, 0]]), np.array([5.0, 5]), shrinkage=2).tolist()
    [[0.75, 0.25], [0.5, 0.5]]
    """
    credit = np.where(counts.any(axis=1), shrinkage, 1.0)
    credited = counts + credit[:, None] * (totals / totals.sum())
    return credited / credited.sum(axis=1, keepdims=True)


def fitted_shrinkage(counts: Floats, totals: Floats) -> float:
    """Return the shrinkage θ for `shrunk_tastes` that best predicts each request from all the others (leave-one-out).

    Counts are whole, and `totals` includes them. Where nobody asks for a file twice, it is the largest that is tried.
    """
    users, files = np.nonzero((counts > 0) & (totals > 1))  # no θ predicts the only request for a file
    if not len(users):
        return float(_SHRINKAGES_TRIED[-1])
    seen, others = counts[users, files], counts.sum(axis=1)[users] - 1
    common = (totals[files] - 1) / (totals.sum() - 1)
    scores = [(seen * np.log((seen - 1 + tried * common) / (others + tried))).sum() for tried in _SHRINKAGES_TRIED]
    return float(_SHRINKAGES_TRIED[np.argmax(scores)])


def _end_to_end(lengths: Floats, keys: Floats) -> tuple[Floats, Floats]:
    """Lay intervals of these lengths end to end in the order of `keys`, and return their starts and their ends.

    Both results are [realization, interval].
    """
    order, rows = keys.argsort(axis=1), np.arange(len(keys))[:, None]
    edges = np.zeros((len(keys), len(lengths) + 1))
    np.cumsum(lengths[order], axis=1, out=edges[:, 1:])
    start, end = np.empty(keys.shape), np.empty(keys.shape)
    start[rows, order], end[rows, order] = edges[:, :-1], edges[:, 1:]
    return start, end
