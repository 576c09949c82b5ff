"""Measures over users where requests are served one by one."""

import numpy as np
import pytest

import mobicache as mc
from mobicache.evaluation.metrics import measure, metrics
from mobicache.evaluation.metrics.registry import may_be_biased_by_noise
from tests.online.literal import literal_fairness, random_case


@pytest.mark.parametrize("has_trace", [False, True])
@pytest.mark.parametrize("requests", [9, 120])
def test_fairness_follows_its_definition(has_trace, requests):
    for seed in range(6):
        problem, trace, log = random_case(seed, requests)
        run = mc.simulate(problem, "greedy", trace if has_trace else None, log)
        assert run.fairness == pytest.approx(literal_fairness(run.requests, problem.deadline, has_trace), abs=1e-9)


@pytest.mark.parametrize("rate", [0.001, 0.1])  # at the higher rate, a user's requests share their contacts
def test_fairness_has_the_value_of_the_model_on_average(rate):
    rng = np.random.default_rng(0)
    rates = np.triu(rng.gamma(0.5, 0.004, (12, 12)), 1)
    problem = mc.Problem(rates + rates.T, mc.zipf(12, 0.6), 1, capacity=2, deadline=120)
    x = mc.place(problem)
    runs = [mc.simulate(problem, x, request_rate=rate, duration=80 / rate, seed=seed) for seed in range(200)]
    truth, found = mc.measures(problem, x)["fairness"], np.array([run.fairness for run in runs])
    plain = np.mean([run.user_ratio.mean() ** 2 / np.mean(run.user_ratio**2) for run in runs])
    assert abs(found.mean() - truth) < 3 * found.std() / np.sqrt(len(found)) < (truth - plain) / 2


def test_a_metric_over_devices_counts_those_that_request_nothing():
    problem = mc.Problem([[0, 1], [1, 0]], [1.0], 1, capacity=[0, 1], deadline=60, demand=[1, 0])
    run = mc.simulate(problem, "greedy", request_rate=0.01, duration=1000)

    @mc.metric("sent_by_a_device", over="devices")
    def sent(problem, x, *, service):
        return service.uploads

    del metrics._functions["sent_by_a_device"]
    assert measure(sent, problem, None, run)[0] == run.counted_requests / 2
    with pytest.raises(mc.InputError, match="value of over"):
        mc.metric("sent", over="helpers")


def test_a_metric_is_suspect_unless_it_reads_only_totals():
    def lowest(service):
        return service.user_ratio.min()

    suspect = [
        lambda problem, x, *, service: service.user_delay.max(),
        lambda problem, x, *, service: lowest(service),
        lambda problem, x, *, service: min(service.user_ratio[user] for user in range(problem.users)),
    ]
    safe = [lambda problem, x: x.sum(), lambda problem, x, *, service: 1 - service.offloading_ratio]
    assert list(map(may_be_biased_by_noise, suspect + safe)) == [True] * 3 + [False] * 2
