from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.sparse import csr_array
from scipy.stats import poisson

from mobicache.base.errors import InputError
from mobicache.evaluation.measures import measures
from tests.evaluation.recordings import RULES, WINDOWS, random_case
from tests.problems import TASTES, random_placement, untied_problem, with_tastes, worked_example

X = [[2, 0, 0], [0, 1, 1], [0, 0, 2]]


def from_users(problem, x, ratios, hits, delays):
    """The measures, from [user, file] means."""
    weights = problem.demand[:, None] * problem.preferences
    users = (ratios * problem.preferences).sum(axis=1)[problem.demand > 0]
    ratio, own = (weights * ratios).sum(), (weights * x / problem.segments).sum()
    fairness = users.sum() ** 2 / (len(users) * (users**2).sum()) if users.any() else 1
    found = {"offloading_ratio": ratio, "own_share": own, "d2d_share": ratio - own, "fairness": fairness}
    size, collected = (weights * problem.segments).sum(), (weights * ratios * problem.segments).sum()
    found |= {"byte_ratio": collected / size, "cost": 0.1 * (collected - (weights * x).sum()) + size - collected}
    return found | {"hit_probability": (weights * hits).sum(), "mean_delay": (weights * delays).sum()}


@pytest.mark.parametrize(
    ("popularity", "ratio", "hit", "delay", "fairness"),
    [
        (TASTES[0], 0.598089035498, 0.481342940030, 74.7285312968, 0.920936439606),
        (TASTES, 0.593022632577, 0.451783933341, 78.0998676886, 0.933859731616),
    ],
)
def test_the_worked_example(popularity, ratio, hit, delay, fairness):
    expected = {"offloading_ratio": ratio, "own_share": 1 / 3, "d2d_share": ratio - 1 / 3, "hit_probability": hit}
    expected |= {"mean_delay": delay, "fairness": fairness}
    found = measures(worked_example(popularity=popularity), np.array(X))
    assert list(found) == [*expected, "byte_ratio", "cost"]
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=2e-12)


@pytest.mark.parametrize("seed", range(4))
def test_the_model_equals_a_sum_over_all_numbers_of_contacts(seed):
    problem = with_tastes(untied_problem(seed, users=4, files=4), seed)
    x, counts = random_placement(problem, seed), np.array(list(product(range(5), repeat=4)))
    sizes = np.broadcast_to(problem.per_contact, (4, 4)) * (1 - np.eye(4, dtype=int))
    held = x[:, None] + np.minimum((counts[None] * sizes[:, None])[..., None], x).sum(axis=2)  # [user, counts, file]

    def mean_at(t, values):
        means = problem.rates[:, None] * t
        chances = np.where(counts == 4, poisson.sf(3, means), poisson.pmf(counts, means)).prod(axis=-1)
        return (chances[..., None] * values).sum(axis=1)

    ratios = mean_at(problem.deadline, np.minimum(held / problem.segments, 1))
    delays, _ = quad_vec(lambda t: mean_at(t, held < problem.segments), 0, problem.deadline, epsabs=1e-13)
    expected = from_users(problem, x, ratios, mean_at(problem.deadline, held >= problem.segments), delays)
    for rates in (problem.rates, csr_array(problem.rates)):
        assert measures(replace(problem, rates=rates), x) == pytest.approx(expected, abs=1e-11)


def served_at(t, trace, problem, x, rule, segments_per_second=None):
    """[3, user, file] the share, the hit and the delay of a request at t, segment by segment."""
    arrivals, last = [], t + problem.deadline
    for a, b, start, end in zip(trace.a, trace.b, trace.start, trace.end, strict=True):
        for user, holder in ((a, b), (b, a)):
            if rule == "duration":
                times = max(start, t) + np.arange(1, 5) / segments_per_second
                arrivals += [(time, user, holder, 1) for time in times if time <= min(end, last) + 1e-9]
            elif t < start <= last or (rule == "ongoing" and start <= t < end):
                size = np.broadcast_to(problem.per_contact, (problem.users,) * 2)[user, holder]
                arrivals.append((max(start, t), user, holder, size))
    have, left = x.copy(), np.repeat(x[None], problem.users, axis=0)
    delay = np.where(have >= problem.segments, 0, problem.deadline)
    for time, user, holder, size in sorted(arrivals):
        taken = np.minimum(left[user, holder], size)
        left[user, holder] -= taken
        have[user] += taken
        delay[user] = np.where(have[user] >= problem.segments, np.minimum(delay[user], time - t), delay[user])
    return np.array([np.minimum(have / problem.segments, 1), have >= problem.segments, delay])


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["rule"])
def test_a_replay_equals_serving_a_request_at_every_time(rule):
    for seed in range(0, 24, 2):  # these have whole seconds, so the delay is linear within each
        trace, problem, x = random_case(seed, tastes=seed >= 12)
        times = [np.mean(second) for lo, hi in WINDOWS for second in pairwise(np.arange(lo, hi - problem.deadline + 1))]
        means = np.mean([served_at(t, trace, problem, x, **rule) for t in times], axis=0)
        assert measures(problem, x, trace, WINDOWS, **rule) == pytest.approx(from_users(problem, x, *means), abs=1e-10)


def test_an_own_metric_for_each_user_is_weighted_by_demand_and_cannot_write_to_the_placement():
    def cached(problem, x):
        found, x[:] = x[:, 0].copy(), 0
        return found

    found = measures(worked_example(demand=[3, 1, 0]), np.array(X), metrics=[cached, "own_share"])
    assert found["cached"] == 1.5
    assert found["own_share"] == pytest.approx(0.75 * 0.5 + 0.25 * (0.3 + 0.2 / 3))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"metrics": lambda problem, x: [1, 2]}, "one for each of 3 users, got shape"),
        ({"metrics": lambda problem, x: np.nan}, "finite numbers"),
        ({"metrics": lambda problem, x: None}, "must return a number"),
        ({"metrics": lambda problem: 1}, "must take"),
        ({"metrics": "hit_probabilty"}, "hit_probability"),
        ({"windows": [(0, 1)]}, "no trace was given"),
    ],
)
def test_what_cannot_be_measured_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        measures(worked_example(), X, **given)
