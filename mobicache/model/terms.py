"""Every objective written in one form, so that the kernels need no code for any single objective.

    value = baseline + sign × score
    score = Σ_f weights[f] Σ_c shares[c] Σ_i a_if Σ_{s=1..K} steps[step_rows[f], K − s + 1] P[S_if(instants[c]) ≥ s]

Here a_if is the share of the requests for file f that user i makes, and S_if(t) is the number of segments that i has at
the share t of the file's deadline. A higher score is always better. Most objectives look at the deadline alone. The
cost also looks at instant 0, when only the own cache has delivered. The mean delay is an integral over many instants.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.objectives import utility_row
from mobicache.model.problem import Problem

Utility = Callable[[int], Floats]
"""A function from K to the K + 1 utilities of holding 0 to K segments."""

QUADRATURE_NODES = 16
CONTACTS_IN_A_PANEL = 8.0  # the n-th derivative is at most (2 Σλ)^n, so the 16 nodes err by under 1e-16
SHORTEST_PANEL = 1e-18  # of the deadline
_ROUNDING = 1e-13  # steps that differ by less count as equal


class Terms(NamedTuple):
    """The coefficients of an objective in the formula at the top of this module."""

    weights: Floats  # [file] the popularity times `worth`
    worth: Floats  # [file] the most that one segment adds to the score of one request
    steps: Floats  # [row, m] what the next segment adds when m are lacking, from 0 to 1 in units of `worth`; 0 at m = 0
    step_rows: Integers  # [file]
    instants: Floats  # [copy] shares of the deadline
    shares: Floats  # [copy] the weight of each instant; they sum to at most 1
    baseline: float  # the value of empty caches
    sign: float  # −1 if the value is minimised, and 1 otherwise
    is_linear: bool  # every step is 1
    is_submodular: bool  # no segment raises the gain of another
    is_monotone: bool  # no segment lowers the score


def objective_terms(problem: Problem, coarse: bool = False) -> Terms:
    """Return the coefficients of the problem's objective.

    The instants of the mean delay give about 12 digits. With `coarse` they are far fewer and give about 3.
    """
    popularity, sizes, objective = problem.popularity, problem.segments, problem.objective
    if objective == "offloading_ratio":
        return _linear_terms(problem, 1 / sizes)._replace(weights=popularity / sizes)
    if objective == "byte_ratio":
        return _linear_terms(problem, np.full(problem.files, 1 / (popularity * sizes).sum()))
    if objective == "cost":
        return _cost_terms(problem)
    if not isinstance(objective, str):
        return utility_terms(problem, partial(utility_row, objective))
    hits = utility_terms(problem, lambda size: (np.arange(size + 1) // size).astype(np.float64))
    if objective == "hit_probability":
        return hits
    # The delay is T − ∫₀ᵀ P[S(t) ≥ K] dt.
    deadlines, (instants, shares) = problem.deadlines, _delay_quadrature(problem, coarse)
    weights = popularity * deadlines
    return hits._replace(
        weights=weights, worth=deadlines, instants=instants, shares=shares, baseline=float(weights.sum()), sign=-1.0
    )


def utility_terms(problem: Problem, utility: Utility) -> Terms:
    """Return the coefficients of the mean of `utility` over requests."""
    sizes, rows = np.unique(problem.segments, return_inverse=True)
    steps, floors = np.zeros((len(sizes), sizes[-1] + 1)), np.empty(len(sizes))
    for row, size in enumerate(sizes.tolist()):
        utilities = utility(size)
        steps[row, size:0:-1], floors[row] = np.diff(utilities), utilities[0]
    largest, used = steps.max(axis=1), np.arange(1, sizes[-1] + 1) <= sizes[:, None]
    steps[largest > 0] /= largest[largest > 0, None]
    steps[largest == 0, 1:] = 1.0  # the file's weight is 0, so any steps will do
    terms = _linear_terms(problem, largest[rows])._replace(baseline=float((problem.popularity * floors[rows]).sum()))
    if (steps[:, 1:][used] >= 1 - _ROUNDING).all():
        return terms
    is_concave = bool((np.diff(steps)[used] >= -_ROUNDING).all())
    return terms._replace(steps=steps, step_rows=rows.astype(np.int64), is_linear=False, is_submodular=is_concave)


@inline_kernel
def panel_growth(segments: int) -> float:
    """Return a quadrature panel's width over its start. The time of the K-th contact is sharp to one part in √K."""
    return min(1.0, 3 / math.sqrt(max(segments, 1)))


def gauss_legendre(count: int) -> tuple[Floats, Floats]:
    """Return the nodes and the weights of the Gauss-Legendre rule with `count` nodes on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _linear_terms(problem: Problem, worth: Floats) -> Terms:
    """Return the coefficients of an objective to which every segment of file f adds `worth[f]`."""
    steps, rows = np.ones((1, problem.segments.max() + 1)), np.zeros(problem.files, np.int64)
    steps[0, 0] = 0.0
    return Terms(problem.popularity * worth, worth, steps, rows, np.ones(1), np.ones(1), 0.0, 1.0, True, True, True)


def _cost_terms(problem: Problem) -> Terms:
    """Return the coefficients of the cost, which is base_station × K − (base_station − d2d) × s − d2d × own."""
    d2d, base_station = problem.prices.d2d, problem.prices.base_station
    scale = max(d2d, base_station)
    copies, is_monotone = 1 + (d2d > 0), d2d <= base_station
    return _linear_terms(problem, np.full(problem.files, scale))._replace(
        instants=np.array([1.0, 0.0][:copies]),
        shares=np.array([base_station - d2d, d2d][:copies]) / (scale or 1.0),
        baseline=base_station * float((problem.popularity * problem.segments).sum()),
        sign=-1.0,
        is_submodular=is_monotone,
        is_monotone=is_monotone,
    )


def _delay_quadrature(problem: Problem, coarse: bool) -> tuple[Floats, Floats]:
    """Return the nodes and weights of a rule on [0, 1] whose panels are narrowest at 0, where the chances rise fast."""
    nodes, weights = gauss_legendre(4 if coarse else QUADRATURE_NODES)
    growth = panel_growth(int(problem.segments.max())) * (4 if coarse else 1)
    narrowest = max(CONTACTS_IN_A_PANEL / max(_most_contacts(problem), 1.0), SHORTEST_PANEL)
    edges = [0.0]
    while edges[-1] < 1:
        edges.append(min(edges[-1] + max(narrowest, edges[-1] * growth), 1.0))
    starts, widths = np.array(edges[:-1])[:, None], np.diff(edges)[:, None]
    return (starts + widths * nodes).ravel(), (widths * weights).ravel()


def _most_contacts(problem: Problem) -> float:
    """Return the most contacts that any requester expects within a deadline, leaving out infinite rates.

    A measured table has no rates. It is linear between its times, and gets a single panel.
    """
    if problem.delivery is not None:
        return 0.0
    rates = problem.rates.copy()
    values = rates if isinstance(rates, np.ndarray) else rates.data
    values[np.isinf(values)] = 0.0
    with np.errstate(over="ignore"):
        return float(rates.sum(axis=1).max() * problem.longest_deadline)
