"""The distributed strategy: no coordinator, only users who look after their own caches."""

from functools import partial

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import whole
from mobicache.model.problem import Placement, Problem
from mobicache.placement.best_response import settle, workspace
from mobicache.placement.registry import strategy
from mobicache.placement.shortlist import as_placement, check_search_size, shortlist

MAX_ROUNDS = 10**6


@strategy("local", size_check=partial(check_search_size, "local"), draws=False)
def take_turns(problem: Problem, rng: Generator, *, rounds: int = MAX_ROUNDS) -> Placement:
    """From empty caches, each user in turn refills its own optimally, until none gains; at least half of the optimum.

    `rounds` stops it sooner, after that many turns for each user.
    """
    rounds = whole("rounds", rounds, minimum=1, maximum=MAX_ROUNDS)
    short = shortlist(problem)
    held = np.zeros((len(short.files), problem.users), np.int64)
    settle(short, workspace(short), held, np.arange(problem.users), rounds)
    return as_placement(problem, short, held)
