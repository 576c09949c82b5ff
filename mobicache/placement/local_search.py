"""The strategies that use local search: `local` and `refined`."""

from functools import partial

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import check_integer
from mobicache.model.problem import Placement, Problem
from mobicache.model.ratio import offloading_ratio
from mobicache.model.tails import check_table_size
from mobicache.placement.annealing import anneal, annealing_rows
from mobicache.placement.best_response import iterate_best_responses, new_workspace
from mobicache.placement.greedy import greedy
from mobicache.placement.registry import strategy
from mobicache.placement.shortlist import Shortlist, as_placement, build_shortlist, check_search_size

MAX_ROUNDS = 10**6


# The distributed strategy: there is no coordinator, and each user changes only its own cache.


@strategy("local", size_check=partial(check_search_size, "local"), draws=False)
def take_turns(problem: Problem, rng: Generator, *, rounds: int = MAX_ROUNDS) -> Placement:
    """Start from empty caches, and let each user in turn refill its own optimally until none gains.

    `rounds` stops it sooner, after that many turns for each user.
    """
    rounds = check_integer("rounds", rounds, minimum=1, maximum=MAX_ROUNDS)
    short = build_shortlist(problem)
    held = np.zeros((len(short.files), problem.users), np.int64)
    iterate_best_responses(short, new_workspace(short), held, np.arange(problem.users), rounds)
    return as_placement(problem, short, held)


# Greedy, improved by local search with restarts.


@strategy("refined", size_check=partial(check_search_size, "refined"), revision=2)
def refined(problem: Problem, rng: Generator, *, restarts: int | None = None) -> Placement:
    """Improve greedy's placement by local search with restarts. The result is never worse than greedy's.

    The search takes best responses until no user gains. Each of the `restarts` anneals the best placement so far and
    searches again. By default there are 4 on the smallest problems, and fewer as they cost more, down to none.
    """
    short = build_shortlist(problem)
    restarts = _affordable_restarts(short) if restarts is None else check_integer("restarts", restarts)
    if restarts:
        rows = annealing_rows(problem.users, int(short.room.sum()), len(short.files), int(short.sizes.max()))
        check_table_size(problem, rows * short.tails.shape[2], "refined", "use restarts=0")
    start, work = greedy(problem, rng), new_workspace(short)
    best = start.T[short.files].copy()
    best_ratio = iterate_best_responses(short, work, best, np.arange(problem.users), MAX_ROUNDS)
    for _ in range(restarts):
        held = best.copy()
        anneal(short, work, held, best_ratio, rng)
        ratio = iterate_best_responses(short, work, held, rng.permutation(problem.users), MAX_ROUNDS)
        if ratio > best_ratio:
            best, best_ratio = held, ratio
    # The search's own sums round differently, so the final choice uses the value that the caller will see.
    return max(start, as_placement(problem, short, best), key=partial(offloading_ratio, problem))


def _affordable_restarts(short: Shortlist) -> int:
    """Return the default number of annealing restarts: 4 on the smallest problems, and fewer as each costs more."""
    effort = int(short.room.sum()) * short.tails.shape[2] * int(short.sizes.max())
    return 0 if not 0 < effort < 1_000_000 else min(4, 1 + 4000 // effort)
