"""The strategies that use local search: `local` and `refined`."""

from functools import partial

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import check_integer
from mobicache.model.problem import Placement, Problem
from mobicache.model.tails import check_table_size
from mobicache.placement.annealing import anneal, annealing_rows
from mobicache.placement.best_response import iterate_best_responses, new_workspace
from mobicache.placement.greedy import greedy
from mobicache.placement.ratio_start import best_of, ratio_problems
from mobicache.placement.registry import strategy
from mobicache.placement.shortlist import Shortlist, as_placement, build_shortlist, check_search_size

MAX_ROUNDS = 10**6


# The distributed strategy: there is no coordinator, and each user changes only its own cache.


@strategy("local", size_check=partial(check_search_size, "local", coarse=True), draws=False)
def take_turns(problem: Problem, rng: Generator, *, rounds: int = MAX_ROUNDS) -> Placement:
    """Start from empty caches, and let each user in turn refill its own optimally until none gains.

    `rounds` stops it sooner, after that many turns for each user. Under another objective than the ratio, the users
    also take turns from the result for the ratio, because from empty caches no single user may be able to gain.
    """
    rounds = check_integer("rounds", rounds, minimum=1, maximum=MAX_ROUNDS)
    short = build_shortlist(problem, coarse=True)
    work = new_workspace(short)
    for_ratio = [take_turns(other, rng, rounds=rounds) for other in ratio_problems(problem)]
    results = []
    for held in [np.zeros((len(short.files), problem.users), np.int64), *(x.T[short.files].copy() for x in for_ratio)]:
        iterate_best_responses(short, work, held, np.arange(problem.users), rounds)
        results.append(as_placement(problem, short, held))
    return best_of(problem, results + for_ratio)


# Greedy, improved by local search with restarts.


@strategy("refined", size_check=partial(check_search_size, "refined", coarse=True), revision=2)
def refined(problem: Problem, rng: Generator, *, restarts: int | None = None) -> Placement:
    """Improve greedy's placement by local search with restarts. The result is never worse than greedy's.

    The search takes best responses until no user gains. Each of the `restarts` anneals the best placement so far and
    searches again. By default there are 4 on the smallest problems, and fewer as they cost more, down to none.
    Under another objective than the ratio, the search starts from its own result for the ratio if that is better.
    """
    for_ratio = [refined(other, rng, restarts=restarts) for other in ratio_problems(problem)]
    short = build_shortlist(problem, coarse=True)
    restarts = _affordable_restarts(short) if restarts is None else check_integer("restarts", restarts)
    if restarts:
        rows = annealing_rows(problem.users, int(short.room.sum()), len(short.files), int(short.sizes.max()))
        check_table_size(problem, rows * short.audiences.shape[1], "refined", "use restarts=0")
    start, work = best_of(problem, [greedy(problem, rng), *for_ratio]), new_workspace(short)
    best = start.T[short.files].copy()
    best_score = iterate_best_responses(short, work, best, np.arange(problem.users), MAX_ROUNDS)
    for restart in range(restarts):
        held = best.copy()
        anneal(short, work, held, best_score, restart, rng)
        score = iterate_best_responses(short, work, held, rng.permutation(problem.users), MAX_ROUNDS)
        if score > best_score:
            best, best_score = held, score
    # The search's own sums round differently, so the final choice uses the value that the caller will see.
    return best_of(problem, [start, as_placement(problem, short, best)])


def _affordable_restarts(short: Shortlist) -> int:
    """Return the default number of annealing restarts: 4 on the smallest problems, and fewer as each costs more."""
    effort = int(short.room.sum()) * short.audiences.shape[1] * int(short.sizes.max())
    return 0 if not 0 < effort < 1_000_000 else min(4, 1 + 4000 // effort)
