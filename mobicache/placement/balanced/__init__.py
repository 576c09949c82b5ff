"""The strategy `balanced`, which places with the devices' upload budgets in mind."""

from typing import Any

import numpy as np
from numpy.random import Generator

from mobicache.base.errors import TooLargeError
from mobicache.contacts.windows import check_windows
from mobicache.model.arrays import Integers
from mobicache.model.budgets import check_can_plan, period_lengths, total_request_rate, whole_budgets
from mobicache.model.placements import empty_placement
from mobicache.model.problem import Placement, Problem
from mobicache.model.tails import link_count
from mobicache.model.terms import Terms, objective_terms
from mobicache.placement.balanced.fluid import build_fluid_model, empty_offers, estimate_score, listed_caches
from mobicache.placement.balanced.responses import TRIALS, respond_in_turn
from mobicache.placement.greedy import check_greedy_size, greedy_placement
from mobicache.placement.registry import place, strategy
from mobicache.placement.shortlist import shortlisted_files

MAX_WORK = 10**10  # steps in one round
_ROUNDS = 8


def check_balanced_size(problem: Problem) -> None:
    """Raise TooLargeError if the problem is too large for greedy, or for the search under budgets."""
    check_greedy_size(problem)
    if np.isfinite(whole_budgets(problem)).any():
        terms = objective_terms(problem, coarse=True)
        sizes = problem.segments[_candidate_files(problem, terms)]
        steps = int((sizes * np.minimum(sizes, problem.room.max())).sum())
        work = link_count(problem) * len(terms.instants) * steps + TRIALS * int(problem.room.sum()) * len(sizes)
        if work > MAX_WORK:
            raise TooLargeError(
                f"balanced would need {work:.1e} steps a round, and the limit is {MAX_WORK:.0e}; "
                "use fewer users, files or segments, or set negligible rates to 0"
            )


@strategy("balanced", size_check=check_balanced_size, draws=False, reads_budgets=True)
def balanced(problem: Problem, rng: Generator, *, history_windows: Any = None) -> Placement:
    """Start from greedy, and let each user in turn choose the cache that is best under the upload budgets.

    Every round is scored by a fluid estimate of the objective under the budgets, and the best placement is returned.
    Without a finite budget, the result is greedy's. If requests are made only in windows, `history_windows` gives those
    of the training data, from which follows how much of a period has requests.
    """
    unlimited = problem.without_budgets()
    if np.isinf(whole_budgets(problem)).all() or not problem.room.any():
        return greedy_placement(unlimited)
    check_can_plan(problem, "balanced")
    intervals = None if history_windows is None else check_windows(history_windows) - [0, problem.longest_deadline]
    requests = total_request_rate(problem) * period_lengths(problem, intervals)
    terms = objective_terms(problem, coarse=True)
    starts = [greedy_placement(unlimited), place(unlimited, "popular")]
    files = np.union1d(_candidate_files(problem, terms), np.flatnonzero(sum(start.sum(axis=0) for start in starts)))
    model, room = build_fluid_model(problem, terms, files, requests), problem.room
    offers, best, best_score = empty_offers(model), starts[0][:, files], -np.inf
    for start in starts:
        caches, prices = listed_caches(start[:, files], room), np.zeros(problem.users)
        for finished in range(_ROUNDS + 1):
            score, serving = estimate_score(model, caches)
            if score > best_score:
                best, best_score = caches.held.copy(), score
            if not finished:
                respond_in_turn(model, caches, offers, room, serving, prices, False)
            if finished == _ROUNDS or not respond_in_turn(model, caches, offers, room, serving, prices, True):
                break
    placement = empty_placement(problem)
    placement[:, files] = best
    return placement


def _candidate_files(problem: Problem, terms: Terms) -> Integers:
    """Return the files worth caching. Prices change how files of different sizes rank, so each size keeps its best."""
    return shortlisted_files(problem, terms._replace(is_linear=False, is_submodular=False))
