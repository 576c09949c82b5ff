"""Relaxations that give an upper bound for a problem of any size.

Both replace the utility by a concave majorant, and count every segment that arrives by the deadline as if it arrived at
once. So they hold for every objective, and are loosest for the hit probability and the mean delay.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from mobicache.model.arrays import Floats, Integers
from mobicache.model.problem import Problem
from mobicache.model.tails import Links, useful_rates
from mobicache.model.terms import Terms, objective_terms
from mobicache.placement.bound.budget import WorkBudget
from mobicache.placement.bound.envelope import LINES, Envelope, best_holder_profits, envelope
from mobicache.placement.bound.file_classes import FileClasses
from mobicache.placement.bound.pricing import Duals
from mobicache.placement.majorant import majorant_increments, steepest_slopes

_BLOCK_CELLS = 1_000_000

# Steps and softness shrink geometrically from the first iteration to the last.
_CHOICE_STEP = np.array([6.0, 0.3])[:, None, None]
_LOG_PRICE_STEP = 0.08
_FINE_WORK = 1e9
_LAST_PACE = 0.006
_SOFTNESS = (0.05, 0.0007)
_CHOICE_RANGE = np.array([LINES - 1.0, 1.0])[:, None, None]


def _delivered_and_own_shares(terms: Terms) -> tuple[float, float]:
    """Return two weights such that the score is at most: the first × the utility at the deadline + the second × the
    utility of the own cache."""
    later = float(terms.shares[terms.instants > 0].sum())
    return max(later, 0.0), float(terms.shares[terms.instants == 0].sum()) + min(later, 0.0)


# The quickest bound: every requester draws on a pool of all the caches, and no delivery goes to waste.


def pooled_bound(problem: Problem, budget: WorkBudget) -> tuple[float, float, Floats]:
    """Return a quick upper bound that lets every requester use any segment that can reach it.

    A requester recovers at most K segments of a file, and in all at most those that can reach it, which is a fractional
    knapsack. Two estimates follow the bound: the mean worth of the last file that gets room, and [holder] the price of
    a slot.
    """
    users, room, terms = problem.users, problem.room, objective_terms(problem)
    # A file's utility is at most its steepest slope times the segments, and at most its utility when whole.
    slopes = steepest_slopes(terms.steps, terms.step_rows, problem.segments)
    lengths = terms.steps.cumsum(axis=1)[terms.step_rows, problem.segments] / slopes
    with np.errstate(divide="ignore"):
        segments_per_unit = 1 / (terms.worth * slopes)
    delivered_share, own_share = _delivered_and_own_shares(terms)
    bound, last_worth, prices = 0.0, 0.0, np.zeros(users)
    for block, requester, holder, chance in _first_segment_chances(problem):
        demand = problem.demand[block]
        if block.start and budget.exhausted:
            return bound + problem.demand[block.start :].sum() * (lengths / segments_per_unit).max(), last_worth, prices
        supply = room[block] + np.bincount(requester, chance * room[holder], len(demand))
        worth = (problem.preferences[block] if problem.has_tastes else problem.popularity[None]) / segments_per_unit
        values, marginal = _knapsacks(worth, lengths, supply.astype(np.float64))
        values, marginal = delivered_share * values, delivered_share * marginal
        own_values, own_marginal = (
            _knapsacks(worth, lengths, room[block].astype(np.float64)) if own_share else (0.0, 0.0)
        )
        bound += float((demand * (values + own_share * own_values)).sum())
        last_worth += float((demand * marginal).sum())
        prices[block] += demand * (marginal + own_share * own_marginal)
        prices += np.bincount(holder, chance * (demand * marginal)[requester], users)
    return bound, last_worth, prices


def _first_segment_chances(problem: Problem) -> Iterator[tuple[slice, Integers, Integers, Floats]]:
    """Yield blocks of requesters, each with its pairs: the requester's place in the block, the holder, and the chance
    that the holder delivers at least one segment within the longest deadline."""
    users, pairs, measured, deadline = problem.users, problem.rates, problem.delivery, problem.longest_deadline
    if measured is not None:
        chances = measured.tails[measured.times <= deadline, 0].max(axis=0)
        pairs = csr_array((chances, (measured.requesters, measured.holders)), shape=(users, users))
        pairs.eliminate_zeros()
    rows = max(1, _BLOCK_CELLS * users // max(pairs.size, users * problem.files * problem.has_tastes, 1))
    for first in range(0, users, rows):
        block = slice(first, first + rows)
        entries = pairs[block]
        requester, holder = (index.astype(np.int64, copy=False) for index in entries.nonzero())
        chance = entries[requester, holder] if isinstance(entries, np.ndarray) else entries.data
        if measured is None:
            carries = np.broadcast_to(problem.per_contact, (users, users))[block][requester, holder] > 0
            with np.errstate(over="ignore"):
                chance = -np.expm1(-deadline * useful_rates(problem, chance, holder)) * carries
        yield block, requester, holder, chance


def _knapsacks(worth: Floats, lengths: Floats, supply: Floats) -> tuple[Floats, Floats]:
    """Solve each requester's fractional knapsack. Return the most that its `supply` of segments is worth, and the worth
    of the last segment taken.

    `worth` is [requester, file], or one row for all requesters. A file takes at most its `lengths` of the supply.
    """
    order = np.argsort(-worth, kind="stable")
    worth, sizes = np.take_along_axis(worth, order, 1), lengths[order]
    before = sizes.cumsum(axis=1) - sizes
    row = np.arange(len(supply)) % len(worth)
    started = np.searchsorted(before[0], supply) if len(worth) == 1 else (before < supply[:, None]).sum(axis=1)
    last = row, np.clip(started, 1, np.count_nonzero(worth, axis=1).clip(1)) - 1
    whole = np.c_[np.zeros(len(worth)), (worth * sizes).cumsum(axis=1)]
    return whole[last] + worth[last] * np.minimum(supply - before[last], sizes[last]), worth[last]


# A bound at any size: every requester bounds its recovery of every class of files by a line of the envelope.
#
# Any lines and any prices give a valid bound. Gradient steps on a softened copy of it only look for a low one.


class _Adam:
    """The Adam optimiser. It divides each gradient by its running size, so users and files of any weight move alike."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._mean, self._square, self._steps = np.zeros(shape), np.zeros(shape), 0

    def direction(self, gradient: Floats) -> Floats:
        self._steps += 1
        self._mean += 0.3 * (gradient - self._mean)
        self._square += max(0.1, 1 / self._steps) * (gradient * gradient - self._square)
        return self._mean / (np.sqrt(self._square) + 1e-9)


def step_work(problem: Problem, network: dict[float, Links], classes: FileClasses) -> float:
    """Estimate the work of one gradient step of `relax`, in the units of a WorkBudget."""
    segments, sizes = np.array([(classes.segments[members[0]], len(members)) for members in classes.groups()]).T
    links = next(iter(network.values()))
    levels = np.minimum(segments, len(links.tails))
    on_links = len(links.requesters) * (np.minimum(levels, 3) * (12 + sizes) + 2 * levels)
    cache_misses = 2.0 if problem.users > 2000 else 1.0
    return cache_misses * float((5e4 + on_links + problem.users * sizes * (120 + 20 * levels)).sum())


def relax(
    problem: Problem, network: dict[float, Links], classes: FileClasses, prices: Floats, steps: int, budget: WorkBudget
) -> Duals:
    """Minimise the relaxed Lagrangian bound by `steps` gradient steps from `prices`, and return the lowest one met.

    `network` has the delivery table of each deadline.
    """
    room, terms = problem.room, objective_terms(problem)
    best = Duals(prices, np.full(len(classes), np.inf), np.inf)
    groups, fine, price_adam = [], budget.work >= _FINE_WORK, _Adam(prices.shape)
    for members in classes.groups():
        if budget.exhausted:
            return best
        file, segments = classes.files[members[0]], int(classes.segments[members[0]])
        choice = np.tile(_CHOICE_RANGE / 3, (1, problem.users, len(members)))
        demand = classes.audiences[members % len(classes.audiences), : problem.users].T.copy()
        lines, most = (
            _score_envelope(terms, terms.steps[terms.step_rows[file]], segments, fine),
            np.minimum(room, segments),
        )
        groups.append((members, lines, most, demand, choice, _Adam(choice.shape)))
    for softness, pace in zip(np.geomspace(*_SOFTNESS, steps), np.geomspace(1, _LAST_PACE, steps), strict=True):
        profits, used = np.empty(len(classes)), np.zeros(problem.users)
        for members, lines, most, demand, choice, adam in groups:
            if budget.exhausted:
                return best
            worth, count, links = classes.worth[members], classes.count[members], network[classes.deadlines[members[0]]]
            profits[members], held, slopes = best_holder_profits(
                links, lines, choice, demand, worth, most, prices, softness
            )
            used += (held * count).sum(axis=1)
            choice -= pace * _CHOICE_STEP * adam.direction(slopes)
            np.clip(choice, 0, _CHOICE_RANGE, out=choice)
        duals = Duals.of(prices, profits, room, classes.count)
        if duals.bound < best.bound:
            best = duals
        prices = prices * np.exp(pace * _LOG_PRICE_STEP * price_adam.direction(used - room))
    return best


def _score_envelope(terms: Terms, steps: Floats, segments: int, fine: bool) -> Envelope:
    """Return linear upper bounds on the score of one request for a file, in units of the file's worth."""
    knots, own, reward = envelope(segments, fine, tuple(majorant_increments(steps, segments).tolist()))
    delivered_share, own_share = _delivered_and_own_shares(terms)
    return Envelope(knots, delivered_share * own + own_share * np.arange(segments + 1), delivered_share * reward)
