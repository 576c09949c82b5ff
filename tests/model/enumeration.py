"""Every objective by literal enumeration, sharing no code with the kernels, and small problems with every feature."""

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.stats import nbinom, poisson

from mobicache.model.measured_delivery import MeasuredDelivery
from tests.problems import untied_problem, with_tastes


def root(s, K):
    return K + math.sqrt(s)


def square(s, K):
    return (s / K) ** 2


OBJECTIVES = ["offloading_ratio", "hit_probability", "byte_ratio", "cost", "mean_delay", root, square]
LAWS = ["per_contact", "durations", "measured"]
DEADLINES = ["one", "classes", "each"]


def featured_problem(seed, law, deadlines, users=3, files=4):
    """Odd seeds have tastes. All have uneven willingness, demand and caches."""
    rng = np.random.default_rng(seed)
    problem = untied_problem(seed, users, files)
    problem = with_tastes(problem, seed, 10 * files) if seed % 2 else problem
    deadline = {"one": 0.8, "classes": np.resize([0.3, 1.1], files), "each": rng.uniform(0.2, 1.5, files)}[deadlines]
    willingness, prices = rng.uniform(0.3, 1, users), {"d2d": 0.3, "base_station": 2}
    problem = replace(problem, deadline=deadline, willingness=willingness, prices=prices)
    if law == "durations":
        return replace(problem, per_contact=1, contact_duration=3, segments_per_second=0.5)
    if law == "measured":
        times, (requesters, holders) = np.unique(problem.deadlines), problem.rates.nonzero()
        tails = -np.sort(-rng.random((4, len(holders))), axis=0) * (times / times[-1])[:, None, None]
        return replace(problem, delivery=MeasuredDelivery(times, requesters, holders, tails, willingness))
    return problem


class Enumeration:
    def __init__(self, problem):
        self.problem, self.chances, self._file = problem, cache(self.chances), cache(self._file)

    def chances(self, i, j, seconds):
        """The chances that j could deliver 0, 1, 2, 3 and at least 4 segments to i."""
        problem, amounts = self.problem, np.arange(4)
        if i == j:
            return [0, 0, 0, 0, 1]
        if (table := problem.delivery) is not None:
            by_time = table.tails[:, :, (table.requesters == i) & (table.holders == j)].sum(axis=2)
            return -np.diff([1, *(np.interp(seconds, [0, *table.times], [0, *row]) for row in by_time.T), 0])
        mean = problem.dense_rates()[i, j] * seconds * np.broadcast_to(problem.willingness, problem.users)[j]
        counts = np.arange(60)[:, None]
        if problem.contact_duration:
            ends = 1 - math.exp(-1 / (problem.contact_duration * problem.segments_per_second))
            carried = np.vstack([amounts == 0, nbinom.pmf(amounts, counts[1:], ends)])
        else:
            carried = counts * np.broadcast_to(problem.per_contact, problem.rates.shape)[i, j] == amounts
        below = (poisson.pmf(counts, mean) * carried).sum(axis=0)
        return [*below, 1 - below.sum()]

    def _expected(self, i, column, size, seconds, value):
        holders, total = np.flatnonzero(column).tolist(), 0.0
        for amounts in itertools.product(range(5), repeat=len(holders)):
            chance = math.prod(self.chances(i, j, seconds)[a] for j, a in zip(holders, amounts, strict=True))
            total += chance * value(min(size, sum(min(a, column[j]) for j, a in zip(holders, amounts, strict=True))))
        return total

    def _file(self, objective, i, f, column):
        problem, (nodes, weights) = self.problem, np.polynomial.legendre.leggauss(12)
        K, T, prices = int(problem.segments[f]), problem.deadlines[f], problem.prices
        if objective == "mean_delay":
            waiting = [self._expected(i, column, K, T * (node + 1) / 2, lambda s: s < K) for node in nodes]
            return T / 2 * (weights @ waiting)
        value = {
            "offloading_ratio": lambda s: s / K,
            "hit_probability": lambda s: s == K,
            "byte_ratio": lambda s: s / (problem.popularity @ problem.segments),
            "cost": lambda s: prices.d2d * (s - column[i]) + prices.base_station * (K - s),
        }.get(objective, lambda s: objective(s, K))
        return self._expected(i, column, K, T, value)

    def by_user(self, objective, x):
        values = [
            [self._file(objective, i, f, tuple(column)) for f, column in enumerate(np.transpose(x).tolist())]
            for i in range(self.problem.users)
        ]
        return (self.problem.preferences * values).sum(axis=1)

    def value(self, objective, x):
        return self.problem.demand @ self.by_user(objective, x)

    def score(self, objective, x):
        return self.value(objective, x) * (-1 if objective in ("cost", "mean_delay") else 1)

    def greedy(self, objective):
        problem, x = self.problem, np.zeros(self.problem.shape, int)
        steps = np.eye(x.size, dtype=int).reshape(-1, *x.shape)
        while larger := [y for y in x + steps if (y <= problem.segments).all() and (y.sum(1) <= problem.room).all()]:
            x = max(larger, key=lambda y: self.score(objective, y))
        return x
