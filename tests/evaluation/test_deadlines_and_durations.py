"""Replay with a deadline for each file, a link speed, unwilling holders and any utility; and measured deliveries."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from mobicache.base.errors import InputError
from mobicache.evaluation import measured_deliveries
from mobicache.evaluation.measured_deliveries import with_measured_deliveries
from mobicache.evaluation.measures import measures
from mobicache.evaluation.replay import Replayer, replay
from mobicache.evaluation.service import ReplayService
from tests.evaluation.recordings import RULES, WINDOWS, literal_outcomes, random_case, request_times, with_deadlines


def bumpy(size):
    return 1 + np.arange(size + 1) ** 2 / size


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["rule"])
def test_replay_equals_the_definition_with_deadlines_and_unwilling_holders(rule):
    for seed in range(8):
        trace, problem, x = random_case(seed, contacts=14, tastes=seed % 4 == 3)
        problem = replace(with_deadlines(problem, seed), willingness=1.0 * (np.arange(problem.users) != seed))
        collected, delays, shares = literal_outcomes(trace, problem, WINDOWS, **rule)(x)
        service = ReplayService(Replayer.of(trace, problem, WINDOWS, **rule), problem, x)
        for found, values in [
            (service.user_ratio, collected / problem.segments),
            (service.user_segments, collected),
            (service.user_utility(bumpy), 1 + collected**2 / problem.segments),
            (service.user_hit_probability, collected == problem.segments),
            (service.user_delay, delays),
        ]:
            np.testing.assert_allclose(found, shares @ (values * problem.preferences).sum(axis=-1), atol=1e-9)
        assert replay(trace, problem, x, WINDOWS, **rule) == service.offloading_ratio


def test_replay_uses_the_link_speed_of_the_problem():
    trace, plain, x = random_case(5)
    problem = replace(plain, per_contact=1, contact_duration=9, segments_per_second=0.5)
    expected = measures(plain, x, trace, WINDOWS, "duration", segments_per_second=0.5)
    assert measures(problem, x, trace, WINDOWS) == measures(problem, x, trace, WINDOWS, "duration") == expected
    assert replay(trace, problem, x, WINDOWS) == expected["offloading_ratio"]
    assert replay(trace, problem, x, WINDOWS, segments_per_second=0.1) < expected["offloading_ratio"]
    with pytest.raises(InputError, match="use the rule 'duration'"):
        replay(trace, problem, x, WINDOWS, "starts")


@pytest.mark.parametrize("limit", [{"willingness": 0.5}, {"upload_budget": 3, "upload_period": 100}])
def test_replay_refuses_a_limit_that_it_cannot_honour(limit):
    trace, problem, x = random_case(0)
    with pytest.raises(InputError, match=f"{next(iter(limit))}.*simulate"):
        replay(trace, replace(problem, **limit), x, WINDOWS)
    with pytest.raises(InputError, match=next(iter(limit))):
        measures(replace(problem, **limit), x, trace)


@pytest.mark.parametrize("seed", range(4))
def test_the_measured_table_is_the_share_of_request_times(seed, monkeypatch):
    monkeypatch.setattr(measured_deliveries, "PIECE_TRANSFERS", 12)
    trace, problem, _ = random_case(seed, users=3, contacts=16)
    willingness = [1, 0.3, 0] if seed % 2 else [1, 1, 1]
    problem = replace(with_deadlines(problem, seed), willingness=willingness)
    delivery = with_measured_deliveries(problem, trace, WINDOWS, 0.5).delivery
    times, shares = request_times(trace, problem, WINDOWS, 0.5)
    for deadline in set(problem.deadlines):
        found, expected = np.zeros((2, 4, 3, 3))
        depth = problem.segments.max()
        found[:depth, delivery.requesters, delivery.holders] = delivery.at(deadline, depth)
        for (t, share), (i, j) in product(zip(times, shares, strict=True), product(range(3), repeat=2)):
            seconds = np.minimum(trace.end, t + deadline) - np.maximum(trace.start, t)
            sizes = seconds[(trace.a == min(i, j)) & (trace.b == max(i, j)) & (seconds >= 2)] // 2
            for helps in product([0, 1], repeat=len(sizes)):
                chance = np.prod(np.where(helps, willingness[j], 1 - willingness[j]))
                expected[:depth, i, j] += share * chance * (sizes @ helps > np.arange(depth))
        assert expected.any()
        np.testing.assert_allclose(found, expected, atol=1e-12)
