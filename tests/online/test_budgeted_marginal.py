"""`marginal` under upload budgets, and the request rate that a simulation gives to `balanced`."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import mobicache as mc
from mobicache.online.marginal_gains import keep_highest_gains
from mobicache.online.simulate import run_workload
from mobicache.online.workload import build_workload
from tests.placement.test_balanced import FEATURES, PERIOD, limited

TRAFFIC = {"duration": 30 * PERIOD, "warm_up": 10 * PERIOD}


@pytest.mark.parametrize("feature", ["offloading_ratio", "deadlines", "durations", "willingness", "for_each_user"])
def test_it_comes_near_balanced_and_beats_ignoring_the_budgets(feature):
    problem = limited(**FEATURES[feature])
    marginal, balanced = (mc.simulate(problem, name, **TRAFFIC) for name in ("marginal", "balanced"))
    unaware = run_workload(
        build_workload(problem, **TRAFFIC), partial(keep_highest_gains, problem=problem, half_life=np.inf)
    )
    assert marginal.offloading_ratio > max(0.96 * balanced.offloading_ratio, 1.02 * unaware.offloading_ratio)
    assert marginal.placement.sum(axis=1).tolist() == [4] * 8 and marginal.fill == 0


def test_it_follows_the_objective():
    hits = [
        mc.simulate(limited(objective=objective), "marginal", **TRAFFIC).metric("hit_probability")
        for objective in ("hit_probability", "byte_ratio")
    ]
    assert hits[0] > 1.1 * hits[1]


def test_it_fills_helpers_on_a_miss():
    run = mc.simulate(limited(**FEATURES["helpers"]), "marginal", helper_fill="miss", **TRAFFIC)
    assert run.placement.sum(axis=1).tolist() == [4] * 8


def test_infinite_budgets_change_nothing():
    endless = limited(upload_budget=np.inf)
    ours, plain = (mc.simulate(its, "marginal", **TRAFFIC).requests for its in (endless, endless.without_budgets()))
    pd.testing.assert_frame_equal(ours, plain)


def test_given_requests_tell_their_rate_only_from_the_warm_up():
    problem, told = limited(request_rate=None), []
    times = np.append(np.arange(0, 8000, 100), np.arange(8000, 9000))  # ten times as many are scored
    requests = {"time": times, "user": times // 100 % 8, "file": times // 100 % 30}

    def remember(problem, rng):
        told.append(problem.request_rate)
        return np.zeros(problem.shape, int)

    mc.simulate(problem, remember, requests=requests, warm_up=8000)
    assert told == [pytest.approx(1 / 800)]
    with pytest.raises(mc.InputError, match="request_rate"):
        mc.simulate(problem, "balanced", requests=requests)
    assert mc.simulate(problem, "marginal", requests=requests).offloading_ratio > 0  # it counts the rate as it goes


def test_a_simulation_in_windows_tells_balanced_the_hours():
    problem, days = replace(limited(), upload_period=86_400), [[0, 8000], [86_400, 94_400]]
    placement = mc.simulate(problem, "balanced", windows=days).placement
    np.testing.assert_array_equal(placement, mc.place(problem, "balanced", history_windows=days))
    assert (placement != mc.place(problem, "balanced")).any()
