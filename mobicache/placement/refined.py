"""Greedy, improved by iterated local search."""

from functools import partial

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import whole
from mobicache.model.problem import Placement, Problem
from mobicache.model.ratio import offloading_ratio
from mobicache.placement.best_response import settle, workspace
from mobicache.placement.greedy import greedy
from mobicache.placement.local import MAX_ROUNDS
from mobicache.placement.registry import strategy
from mobicache.placement.shortlist import as_placement, check_search_size, shortlist

_MOST_RESTARTS = 300
_EMPTIED = (2, 3, 4, 6)  # caches, in turn; at five users the last is a fresh start


@strategy("refined", size_check=partial(check_search_size, "refined"))
def refined(problem: Problem, rng: Generator, *, restarts: int | None = None) -> Placement:
    """Greedy, then best responses, restarted with a few caches emptied; never below greedy.

    By default there are 300 `restarts` up to 18 users, and fewer above, where each costs more and adds less.
    """
    users = problem.users
    restarts = min(_MOST_RESTARTS, 100_000 // users**2) if restarts is None else whole("restarts", restarts)
    start = greedy(problem, rng)
    short = shortlist(problem)
    work = workspace(short)
    best = start.T[short.files].copy()
    best_ratio = settle(short, work, best, np.arange(users), MAX_ROUNDS)
    for restart in range(restarts):
        held = best.copy()
        held[:, rng.permutation(users)[: _EMPTIED[restart % len(_EMPTIED)]]] = 0
        # The other users may move first, into what the emptied ones gave up.
        ratio = settle(short, work, held, rng.permutation(users), MAX_ROUNDS)
        if ratio > best_ratio:
            best, best_ratio = held, ratio
    return max(start, as_placement(problem, short, best), key=partial(offloading_ratio, problem))
