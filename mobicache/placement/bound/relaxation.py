"""Relaxations that give an upper bound for a problem of any size."""

import numpy as np

from mobicache.model.arrays import Floats
from mobicache.model.problem import Problem
from mobicache.model.tails import Links
from mobicache.placement.bound.budget import WorkBudget
from mobicache.placement.bound.envelope import LINES, best_holder_profits, envelope
from mobicache.placement.bound.file_classes import FileClasses
from mobicache.placement.bound.pricing import Duals

_BLOCK_CELLS = 1_000_000

# Steps and softness shrink geometrically from the first iteration to the last.
_CHOICE_STEP = np.array([6.0, 0.3])[:, None, None]
_LOG_PRICE_STEP = 0.08
_FINE_WORK = 1e9
_LAST_PACE = 0.006
_SOFTNESS = (0.05, 0.0007)
_CHOICE_RANGE = np.array([LINES - 1.0, 1.0])[:, None, None]


# The quickest bound: every requester draws on a pool of all the caches, and no delivery goes to waste.


def pooled_bound(problem: Problem, budget: WorkBudget) -> tuple[float, float, Floats]:
    """Return a quick upper bound that lets every requester use any segment that can reach it.

    A requester recovers at most K segments of a file, and in all at most those that can reach it, which is a fractional
    knapsack. Two estimates follow the bound: the mean worth of the last file that gets room, and [holder] the price of
    a slot.
    """
    users, room = problem.users, problem.room
    bound, last_worth, prices = 0.0, 0.0, np.zeros(users)
    rows = max(1, _BLOCK_CELLS * users // max(problem.rates.size, users * problem.files * problem.has_tastes, 1))
    for first in range(0, users, rows):
        block = slice(first, first + rows)
        if first and budget.exhausted:
            return bound + problem.demand[first:].sum(), last_worth, prices
        rates, demand = problem.rates[block], problem.demand[block]
        requester, holder = rates.nonzero()
        with np.errstate(over="ignore"):
            mean = problem.deadline * (rates[requester, holder] if isinstance(rates, np.ndarray) else rates.data)
        chance = -np.expm1(-mean) * (np.broadcast_to(problem.per_contact, (users, users))[block][requester, holder] > 0)
        supply = room[block] + np.bincount(requester, chance * room[holder], len(demand))
        popularity = problem.preferences[block] if problem.has_tastes else problem.popularity[None]
        ratios, marginal = _knapsacks(popularity / problem.segments, problem, supply.astype(np.float64))
        bound += float((demand * ratios).sum())
        last_worth += float((demand * marginal).sum())
        prices[block] += demand * marginal
        prices += np.bincount(holder, chance * (demand * marginal)[requester], users)
    return bound, last_worth, prices


def _knapsacks(worth: Floats, problem: Problem, supply: Floats) -> tuple[Floats, Floats]:
    """Solve each requester's fractional knapsack. Return the most that its `supply` of segments is worth, and the worth
    of the last segment taken.

    `worth` is [requester, file], or one row for all requesters.
    """
    order = np.argsort(-worth, kind="stable")
    worth, sizes = np.take_along_axis(worth, order, 1), problem.segments[order]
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


def step_work(problem: Problem, links: Links, classes: FileClasses) -> float:
    """Estimate the work of one gradient step of `relax`, in the units of a WorkBudget."""
    segments, sizes = np.unique(classes.segments, return_counts=True)
    levels = np.minimum(segments, len(links.tails))
    on_links = len(links.requesters) * (np.minimum(levels, 3) * (12 + sizes) + 2 * levels)
    cache_misses = 2.0 if problem.users > 2000 else 1.0
    return cache_misses * float((5e4 + on_links + problem.users * sizes * (120 + 20 * levels)).sum())


def relax(
    problem: Problem, links: Links, classes: FileClasses, prices: Floats, steps: int, budget: WorkBudget
) -> Duals:
    """Minimise the relaxed Lagrangian bound by `steps` gradient steps from `prices`, and return the lowest one met."""
    room = problem.room
    best = Duals(prices, np.full(len(classes), np.inf), np.inf)
    groups, fine, price_adam = [], budget.work >= _FINE_WORK, _Adam(prices.shape)
    for segments in np.unique(classes.segments):
        if budget.exhausted:
            return best
        members = np.flatnonzero(classes.segments == segments)
        choice = np.tile(_CHOICE_RANGE / 3, (1, problem.users, len(members)))
        demand = classes.audiences[members % len(classes.audiences), : problem.users].T.copy()
        lines, most = envelope(int(segments), fine), np.minimum(room, segments)
        groups.append((members, lines, most, demand, choice, _Adam(choice.shape)))
    for softness, pace in zip(np.geomspace(*_SOFTNESS, steps), np.geomspace(1, _LAST_PACE, steps), strict=True):
        profits, used = np.empty(len(classes)), np.zeros(problem.users)
        for members, lines, most, demand, choice, adam in groups:
            if budget.exhausted:
                return best
            worth, count = classes.worth[members], classes.count[members]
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
