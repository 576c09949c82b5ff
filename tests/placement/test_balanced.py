"""`balanced` and its fluid estimate, against simulation and against cases whose answer is plain."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.stats import poisson

import mobicache as mc
from mobicache.model.budgets import coverage, displaced_share, period_lengths, total_request_rate
from mobicache.model.objectives import MINIMISED, OBJECTIVES
from mobicache.model.terms import objective_terms
from mobicache.placement.balanced.fluid import build_fluid_model, estimate_score, listed_caches
from tests.problems import gamma_problem, odd_problems

PERIOD, RATE = 36_000, 1 / 600
FEATURES = {
    **{name: {"objective": name} for name in OBJECTIVES},
    "utility": {"objective": lambda s, size: (s / size) ** 0.5},
    "tastes": {"popularity": np.random.default_rng(0).dirichlet(30 * mc.zipf(30, 0.6), 8)},
    "helpers": {"demand": [1] * 6 + [0] * 2, "upload_budget": [8] * 6 + [np.inf, 40]},
    "deadlines": {"deadline": np.resize([20, 120, 720], 30)},
    "durations": {"contact_duration": 30, "segments_per_second": 0.1},
    "willingness": {"willingness": [1, 0.5, 0, 1] * 2},
    "for_each_user": {
        "demand": None,
        "request_rate": np.linspace(0.2, 2, 8) * RATE,
        "upload_budget": [0, 4, 8, np.inf] * 2,
        "upload_period": [PERIOD] * 4 + [PERIOD / 2] * 4,
    },
}


def limited(**changes):
    limits = {"upload_budget": 8, "upload_period": PERIOD, "request_rate": RATE}
    return replace(gamma_problem(5, 8, 30, 3, 4), **limits | changes)


def simulated_score(problem, x):
    """The simulated objective, as an improvement over empty caches."""
    name, terms = problem.objective if isinstance(problem.objective, str) else "utility", objective_terms(problem)
    run = mc.simulate(problem, x, duration=100 * PERIOD, rows=False)
    value = run.offloading_ratio if name == "offloading_ratio" else run.metric(name)
    return terms.baseline - value if name in MINIMISED else value - terms.baseline


def estimated_score(problem, x):
    requests = total_request_rate(problem) * period_lengths(problem)
    model = build_fluid_model(problem, objective_terms(problem, coarse=True), np.arange(problem.files), requests)
    return estimate_score(model, listed_caches(x, problem.room))[0]


@pytest.mark.parametrize("feature", FEATURES)
def test_it_beats_both_baselines_in_simulation_by_what_it_estimates(feature):
    problem = limited(**FEATURES[feature])
    placements = [mc.place(problem, name) for name in ("balanced", "greedy", "popular")]
    scores = [simulated_score(problem, x) for x in placements]
    assert scores[0] > 1.02 * max(scores[1:])
    assert [estimated_score(problem, x) for x in placements] == pytest.approx(scores, rel=0.05)


@pytest.mark.parametrize("feature", ["offloading_ratio", "cost", "mean_delay", "tastes", "deadlines"])
def test_without_limits_it_is_greedy_and_its_estimate_is_the_model(feature):
    endless = limited(**FEATURES[feature], upload_budget=np.inf)
    problem, terms = endless.without_budgets(), objective_terms(endless)
    for same in (problem, endless, replace(endless, request_rate=None)):
        np.testing.assert_array_equal(x := mc.place(same, "balanced"), mc.place(problem, "greedy"))
    value = terms.baseline + terms.sign * estimated_score(endless, x)
    assert value == pytest.approx(mc.objective_value(problem, x), rel=1e-3 if feature == "mean_delay" else 1e-8)


def test_with_budgets_of_zero_each_user_caches_for_itself():
    problem = limited(**FEATURES["tastes"], upload_budget=0.9, request_rate=None)
    alone = replace(problem.without_budgets(), rates=np.zeros((8, 8)))
    assert mc.offloading_ratio(alone, mc.place(problem, "balanced")) == pytest.approx(
        mc.offloading_ratio(alone, mc.place(alone))
    )


def test_a_scarce_upload_goes_to_the_file_that_it_helps_most():
    """The helper can send 10 segments either way. Each is a whole request of file 1, but a quarter of one of file 0."""
    problem = mc.Problem([[0, 1], [1, 0]], [0.9, 0.1], [4, 1], [0, 1], 120, demand=[1, 0], request_rate=1)
    problem = replace(problem, upload_budget=10, upload_period=1000)
    assert (mc.place(problem)[1].tolist(), mc.place(problem, "balanced")[1].tolist()) == ([1, 0], [0, 1])


def test_sparse_rates_give_the_same_placement():
    problem = limited()
    sparse = replace(problem, rates=csr_array(problem.rates))
    np.testing.assert_array_equal(mc.place(sparse, "balanced"), mc.place(problem, "balanced"))


def test_hours_without_requests_use_no_budget():
    days = [[day * 86_400 + 100, day * 86_400 + 100 + 8192 + 120] for day in range(3)]
    by_day = limited(upload_period=86_400)
    x = mc.place(by_day, "balanced", history_windows=days)
    np.testing.assert_array_equal(x, mc.place(limited(upload_period=8192), "balanced"))
    assert (x != mc.place(by_day, "balanced")).any()


@settings(max_examples=40)
@given(odd_problems() | odd_problems(tastes=True), st.sampled_from(OBJECTIVES), st.data())
def test_odd_problems_get_a_placement_that_is_estimated_no_worse(problem, objective, data):
    budgets = st.lists(st.sampled_from([0, 1, 7, 1e300, np.inf]), min_size=problem.users, max_size=problem.users)
    rate, period = data.draw(st.sampled_from([0, 0.01, 1e300])), data.draw(st.sampled_from([1e-300, 1000, 1e300]))
    problem = replace(
        problem, objective=objective, upload_budget=data.draw(budgets), upload_period=period, request_rate=rate
    )
    ours, theirs = (estimated_score(problem, mc.place(problem, name)) for name in ("balanced", "greedy"))
    assert ours >= theirs - 1e-9 * abs(theirs)


@pytest.mark.parametrize("budget", [1, 3, 10, 100])
def test_coverage_is_near_that_of_a_poisson_load(budget):
    for load in budget * np.array([0.1, 0.5, 1, 2, 10]):
        assert coverage(load, budget) == pytest.approx(poisson.sf(np.arange(budget), load).sum() / load, abs=0.05)
        slope = np.log(coverage(load * 1.0001, budget) / coverage(load, budget)) / np.log(1.0001)
        assert displaced_share(load, budget) == pytest.approx(-slope, abs=1e-3)


@pytest.mark.parametrize(("key", "value"), [("request_rate", None), ("upload_period", np.inf)])
def test_it_refuses_to_guess_how_soon_a_budget_runs_out(key, value):
    with pytest.raises(mc.InputError, match=key):
        mc.place(limited(**{key: value}), "balanced")


def test_a_search_that_would_take_too_long_is_refused():
    problem = mc.Problem(np.ones((100, 100)), mc.zipf(2000, 1), 40, 40, 1, upload_budget=1, upload_period=1)
    with pytest.raises(mc.TooLargeError, match="balanced would need"):
        mc.place(problem, "balanced")
