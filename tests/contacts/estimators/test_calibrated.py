import tracemalloc

import numpy as np
import pytest
from scipy.sparse import csr_array

from mobicache.contacts.estimators import estimate_rates
from mobicache.contacts.estimators.calibrated import crowd_factor, time_alone
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import RequestClock
from mobicache.demand.popularity import zipf
from mobicache.evaluation.replay import replay
from mobicache.model.problem import Problem
from mobicache.placement.registry import place


def gamma_rates(rng, users, mean):
    upper = np.triu(rng.gamma(2, mean / 2, (users, users)), 1)
    return upper + upper.T


def poisson_contacts(rng, rates, horizon):
    pairs = np.triu_indices(len(rates), 1)
    a, b = np.repeat(pairs, rng.poisson(rates[pairs] * horizon), axis=1)
    return a, b, rng.uniform(0, horizon, len(a))


def instants(a, b, start, users):
    return Trace.from_contacts(a, b, start, start, users=range(users))


@pytest.mark.parametrize("deadline", [None, 10, 600, 10_000])
def test_plenty_of_poisson_contacts_give_back_their_rates(deadline):
    rng = np.random.default_rng(0)
    rates = gamma_rates(rng, 6, 1e-3)
    trace = instants(*poisson_contacts(rng, rates, 1e7), 6)
    estimate = estimate_rates(trace, [(0, 1e7)], "calibrated", deadline=deadline)
    # Pairs that meet within nearly every deadline can only be known to meet often.
    assert np.exp(-estimate * (deadline or 120)) == pytest.approx(np.exp(-rates * (deadline or 120)), abs=0.02)
    assert estimate.sum() == pytest.approx(rates.sum(), rel=0.1 if deadline == 10_000 else 0.02)


def test_few_contacts_are_shrunk_as_the_true_prior_would():
    rng = np.random.default_rng(0)
    rates = gamma_rates(rng, 150, 1e-5)
    trace = instants(*poisson_contacts(rng, rates, 1e5), 150)
    count, calibrated = (estimate_rates(trace, [(0, 1e5)], name) for name in ("count", "calibrated"))
    bayes = (2 + count * 1e5) / (2 / 1e-5 + 1e5) * (1 - np.eye(150))
    error = {"count": count - rates, "calibrated": calibrated - rates, "bayes": bayes - rates}
    assert error["calibrated"].var() < 1.05 * error["bayes"].var() < 0.4 * error["count"].var()


def test_a_burst_counts_as_about_one_contact():
    rng = np.random.default_rng(0)
    a, b, start = poisson_contacts(rng, gamma_rates(rng, 10, 1e-4), 1e6)
    bursts = instants(a.repeat(5), b.repeat(5), (start[:, None] + np.arange(5)).ravel(), 10)
    once, five_times = (
        estimate_rates(t, [(0, 1e6)], "calibrated", deadline=600) for t in (instants(a, b, start, 10), bursts)
    )
    assert five_times == pytest.approx(once, rel=0.05)


def test_time_alone_agrees_with_looking_at_every_request():
    rng = np.random.default_rng(0)
    a, b, start = poisson_contacts(rng, gamma_rates(rng, 5, 0.01), 300)
    trace = instants(a, b, start.round(), 6)
    requests = np.append(np.arange(0, 80), np.arange(150, 280))[:, None] + 0.5
    within = (requests < trace.start) & (trace.start <= requests + 20)
    expected = [1 - (within & ((trace.a == user) | (trace.b == user))).any(axis=1).mean() for user in range(6)]
    clock = RequestClock([(0, 100), (150, 300)], 20)
    assert time_alone(6, trace.a, trace.b, trace.start, clock) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("alone", "meetings", "factor"),
    [(np.exp(-2), 2, 1), (0.01, 2, 1), (0.5, 4, 0.5 + 0.5 * np.log(2) / 4), (0.05, 50, 0.95)],
    ids=["Poisson", "more regular", "crowds", "rarely alone"],
)
def test_the_crowd_factor(alone, meetings, factor):
    assert crowd_factor(np.full(2, alone), np.full(2, meetings)) == pytest.approx(factor)


def test_absent_users_do_not_lower_the_others_rates():
    rng = np.random.default_rng(0)
    rates = gamma_rates(rng, 10, 5e-3)
    trace = instants(*poisson_contacts(rng, rates, 1e5), 20)
    assert estimate_rates(trace, [(0, 1e5)], "calibrated")[:10, :10].sum() == pytest.approx(rates.sum(), rel=0.03)


@pytest.mark.parametrize("lasting", ["pairs", "activity", "nothing"])
def test_only_what_lasts_from_day_to_day_is_kept(lasting):
    rng, users = np.random.default_rng(0), 60

    def by_activity():
        activity = rng.gamma(4, 1 / 4, users)
        return 1e-4 * np.outer(activity, activity) * (1 - np.eye(users))

    pairs, activity = gamma_rates(rng, users, 1e-4), by_activity()
    expected, draw_day = {
        "pairs": (pairs, lambda: pairs),
        "activity": (activity, lambda: activity * gamma_rates(rng, users, 1)),
        "nothing": (1e-4 * (1 - np.eye(users)), by_activity),
    }[lasting]
    days = [np.add(poisson_contacts(rng, draw_day(), 1e5), [[0], [0], [day * 2e5]]) for day in range(4)]
    trace, windows = instants(*np.hstack(days), users), [(day * 2e5, day * 2e5 + 1e5) for day in range(4)]
    count, calibrated = (estimate_rates(trace, windows, name) for name in ("count", "calibrated"))
    assert (calibrated - expected).var() < (1.05 if lasting == "pairs" else 0.3) * (count - expected).var()


def test_it_places_better_than_count_when_people_meet_in_crowds():
    rng = np.random.default_rng(0)
    a, b, start = poisson_contacts(rng, gamma_rates(rng, 40, 4e-3), 72_000)
    in_company, period = rng.random((40, 40)) < 0.5, (start // 1800).astype(int)
    met = in_company[a, period] & in_company[b, period]
    trace, ratios = instants(a[met], b[met], start[met], 40), {}
    for name in ("count", "calibrated"):
        problem = Problem(estimate_rates(trace, [(0, 36_000)], name), zipf(200, 1.2), 1 + np.arange(200) % 5, 10, 120)
        ratios[name] = replay(trace, problem, place(problem, "greedy"), [(36_000, 72_000)])
    assert ratios["calibrated"] > 1.03 * ratios["count"]


def test_nothing_outside_the_windows_matters():
    rng = np.random.default_rng(0)
    a, b, start = poisson_contacts(rng, gamma_rates(rng, 8, 2e-3), 9000)
    windows, inside = [(1000, 3000), (5000, 8000)], np.isin(start // 1000, [1, 2, 5, 6, 7])
    whole, cut = instants(a, b, start, 8), instants(a[inside], b[inside], start[inside], 8)
    assert (estimate_rates(whole, windows, "calibrated") == estimate_rates(cut, windows, "calibrated")).all()


@pytest.mark.parametrize("deadline", [None, 0, 1e-6, 60, 1e9])
def test_odd_traces_get_sound_rates(deadline):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        users, contacts, length = rng.choice([2, 3, 30]), rng.choice([0, 1, 2, 200]), rng.choice([1e-3, 30, 1e6])
        b = rng.integers(1, rng.integers(2, users + 1), contacts)
        trace = instants(np.zeros(contacts, int), b, rng.random(contacts) ** 8 * length * (seed % 3 > 0), users)
        count, rates = (
            estimate_rates(trace, [(0, length)], name, deadline=deadline, allow_empty=True)
            for name in ("count", "calibrated")
        )
        assert (rates == rates.T).all() and not rates.diagonal().any()
        assert (rates[count > 0] > 0).all()
        assert rates.sum() <= count.sum() * (1 + 1e-9)


def test_thousands_of_users_stay_sparse():
    rng = np.random.default_rng(0)
    a = rng.integers(10_000, size=50_000)
    trace = instants(a, (a + rng.integers(1, 6, len(a))) % 10_000, rng.uniform(0, 36_000, len(a)), 10_000)
    count = estimate_rates(trace, [(0, 36_000)])
    tracemalloc.start()
    rates = estimate_rates(trace, [(0, 36_000)], "calibrated")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert isinstance(rates, csr_array) and rates.nnz == count.nnz
    assert rates.sum() == pytest.approx(count.sum(), rel=0.02)
    assert peak < 30e6
