"""The interface through which metrics read how requests were served, by the model, a replay or a simulation."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from mobicache.evaluation.model_delays import model_delays, model_outcomes, model_utilities
from mobicache.evaluation.replay import Replayer
from mobicache.evaluation.replay_delays import replay_delays
from mobicache.model.arrays import Floats
from mobicache.model.placements import CacheLists, check_any_placement
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio


class Service(Protocol):
    """What a metric can read about how requests were served.

    Each attribute that starts with `user_` is an array [user] of means over that user's own requests. Its value may be
    NaN for a user whose weight is 0.
    """

    @property
    def offloading_ratio(self) -> float: ...

    @property
    def weights(self) -> Floats:
        """Return each user's share of all requests, as [user]. The shares sum to 1."""

    @property
    def user_ratio(self) -> Floats:
        """Return each user's mean share of a requested file that comes from caches."""

    @property
    def user_own_share(self) -> Floats:
        """Return each user's mean share of a requested file that is already in its own cache."""

    @property
    def user_hit_probability(self) -> Floats:
        """Return each user's probability that a request does not need the base station."""

    @property
    def user_delay(self) -> Floats:
        """Return each user's mean seconds until a file is complete, or until its deadline if that comes first."""

    @property
    def user_size(self) -> Floats:
        """Return each user's mean number of segments that a requested file needs."""

    @property
    def user_segments(self) -> Floats:
        """Return each user's mean number of segments of a request that come from caches, its own included."""

    @property
    def user_own_segments(self) -> Floats:
        """Return each user's mean number of segments of a request that are already in its own cache."""

    def user_utility(self, row: Callable[[int], Floats]) -> Floats:
        """Return each user's mean utility of a request, where `row(K)[s]` is the utility of s of K segments."""


class _FixedCaches:
    """The base class of services for a fixed placement. Each value is computed when it is first read, and cached."""

    def __init__(self, problem: Problem, x: object) -> None:
        self._problem = problem
        self._placement = check_any_placement(problem, x)

    @property
    def weights(self) -> Floats:
        return self._problem.demand

    @cached_property
    def user_own_share(self) -> Floats:
        problem, (_, files, held), holders = self._problem, self._caches, self._caches.holders()
        shares = problem.preferences[holders, files] * (held / problem.segments[files])
        return np.minimum(np.bincount(holders, shares, problem.users), 1.0)

    @cached_property
    def user_size(self) -> Floats:
        problem = self._problem
        popularity = problem.preferences if problem.has_tastes else problem.popularity
        return np.full(problem.users, popularity @ problem.segments)

    @cached_property
    def user_own_segments(self) -> Floats:
        problem, (_, files, held), holders = self._problem, self._caches, self._caches.holders()
        return np.bincount(holders, problem.preferences[holders, files] * held, problem.users).astype(np.float64)

    @cached_property
    def _caches(self) -> CacheLists:
        return CacheLists.of(self._placement)


class ModelService(_FixedCaches):
    """How a fixed placement serves requests in the model, where contacts are Poisson at the problem's rates.

    >>> problem = Problem([[0, 0.01], [0.01, 0]], [1.0], [1], capacity=1, deadline=100)
    >>> ModelService(problem, [[1], [0]]).user_delay.round(2).tolist()
    [0.0, 63.21]
    """

    @cached_property
    def offloading_ratio(self) -> float:
        return offloading_ratio(self._problem, self._placement)

    @property
    def user_ratio(self) -> Floats:
        return self._outcomes[0]

    @property
    def user_hit_probability(self) -> Floats:
        return self._outcomes[1]

    @cached_property
    def user_delay(self) -> Floats:
        return model_delays(self._problem, self._caches)

    @cached_property
    def user_segments(self) -> Floats:
        return self.user_utility(lambda size: np.arange(size + 1.0))

    def user_utility(self, row: Callable[[int], Floats]) -> Floats:
        return model_utilities(self._problem, self._caches, row)

    @cached_property
    def _outcomes(self) -> tuple[Floats, Floats]:
        return model_outcomes(self._problem, self._caches)


class ReplayService(_FixedCaches):
    """How a fixed placement serves requests on recorded contacts. The problem's rates are not used."""

    def __init__(self, replayer: Replayer, problem: Problem, x: object) -> None:
        replayer.check_fits(problem)
        super().__init__(problem, x)
        self._replayer = replayer

    @cached_property
    def offloading_ratio(self) -> float:
        return self._replayer.ratio(self._problem, self._placement)

    @cached_property
    def user_ratio(self) -> Floats:
        return self._replayer.user_ratios(self._problem, self._placement)

    @cached_property
    def user_segments(self) -> Floats:
        return self._replayer.user_segments(self._problem, self._placement)

    def user_utility(self, row: Callable[[int], Floats]) -> Floats:
        return self._replayer.user_utility(self._problem, self._placement, row)

    @property
    def user_hit_probability(self) -> Floats:
        return self._hits_and_delays[0]

    @property
    def user_delay(self) -> Floats:
        return self._hits_and_delays[1]

    @cached_property
    def _hits_and_delays(self) -> tuple[Floats, Floats]:
        replayer = self._replayer
        return replay_delays(replayer.trace, replayer.clock, replayer.rule, self._problem, self._caches)
