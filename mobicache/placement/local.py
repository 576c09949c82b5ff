"""The distributed strategy: no coordinator, only users who look after their own caches."""

from functools import partial

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import check_integer
from mobicache.model.problem import Placement, Problem
from mobicache.placement.best_response import iterate_best_responses, new_workspace
from mobicache.placement.registry import strategy
from mobicache.placement.shortlist import as_placement, build_shortlist, check_search_size

MAX_ROUNDS = 10**6


@strategy("local", size_check=partial(check_search_size, "local"), draws=False)
def take_turns(problem: Problem, rng: Generator, *, rounds: int = MAX_ROUNDS) -> Placement:
    """From empty caches, each user in turn refills its own optimally, until none gains; at least half of the optimum.

    `rounds` stops it sooner, after that many turns for each user.
    """
    rounds = check_integer("rounds", rounds, minimum=1, maximum=MAX_ROUNDS)
    short = build_shortlist(problem)
    held = np.zeros((len(short.files), problem.users), np.int64)
    iterate_best_responses(short, new_workspace(short), held, np.arange(problem.users), rounds)
    return as_placement(problem, short, held)
