"""Control experiments for greedy, which hide from it who meets whom, or who wants what."""

from functools import partial

from numpy.random import Generator

from mobicache.model.arrays import Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.problem import Placement, Problem
from mobicache.placement.greedy import check_greedy_size, greedy, greedy_batch
from mobicache.placement.registry import strategy
from mobicache.placement.shortlist import check_search_size

# The control for greedy: what is left of its gain without knowing who meets whom.


@strategy("blind", size_check=partial(check_search_size, "blind", coarse=True), draws=False)
def blind(problem: Problem, rng: Generator) -> Placement:
    """Run greedy with every pair's rate replaced by the mean over all pairs."""
    return greedy(problem.with_equal_rates(), rng)


# The control for greedy under tastes: what is left of its gain without knowing who wants what.
#
# Chen and Yang, "Caching Policy for Cache-enabled D2D Communications by Learning User Preference" (arXiv:1707.08409),
# compare caching by each user's preference with caching by the popularity over all users.


def _pooled_batch(batch: ProblemBatch) -> Integers:
    """Return the placements [realization, user, file] of the strategy `pooled` for a whole batch of problems."""
    return greedy_batch(batch.without_tastes())


def _check_size(problem: Problem) -> None:
    """Raise TooLargeError if greedy cannot take the problem once its tastes are averaged."""
    check_greedy_size(problem.without_tastes())


@strategy("pooled", batch=_pooled_batch, size_check=_check_size, draws=False)
def pooled(problem: Problem, rng: Generator) -> Placement:
    """Run greedy with every user's popularity replaced by the mean over all requests."""
    return greedy(problem.without_tastes(), rng)
