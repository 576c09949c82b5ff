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

SHAKE = 0.2
KIND = 0


@strategy("refined", size_check=partial(check_search_size, "refined"))
def refined(problem: Problem, rng: Generator, *, restarts: int | None = None) -> Placement:
    """Greedy, then best responses, restarted from shaken placements; never below greedy."""
    users = problem.users
    restarts = min(200, 400_000 // users**2) if restarts is None else whole("restarts", restarts)
    start = greedy(problem, rng)
    short = shortlist(problem)
    work = workspace(short)
    best = start.T[short.files].copy()
    best_ratio = settle(short, work, best, np.arange(users), MAX_ROUNDS)
    for restart in range(restarts):
        held, order = best.copy(), rng.permutation(users)
        if KIND == 0 or (KIND == 2 and restart % 2):
            shaken = short._replace(weights=short.weights * rng.lognormal(0, SHAKE, len(held)))
            settle(shaken, work, held, order, 1)
        else:
            held[:, order[:3]] = 0
        ratio = settle(short, work, held, order, MAX_ROUNDS)
        if ratio > best_ratio:
            best, best_ratio = held, ratio
    return max(start, as_placement(problem, short, best), key=partial(offloading_ratio, problem))
