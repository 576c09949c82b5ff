"""Scheduling, on a simulated cluster with known costs."""

import heapq
from types import SimpleNamespace

import pytest

from mobicache.sweep.job import Job
from mobicache.sweep.scheduling import Backlog


def simulate(costs, realizations, cores):
    """The time taken, and the batches of each job."""
    backlog = Backlog()
    jobs = {
        Job(SimpleNamespace(identity=str(i), users=1), (SimpleNamespace(setting="a"),)): c for i, c in enumerate(costs)
    }
    for job in jobs:
        backlog.add(job, [(0, realizations)])
    now, running, batches = 0.0, [], {job: [] for job in jobs}
    while True:
        while len(running) < cores and (batch := backlog.take(cores)):
            batches[batch.job].append(batch.realizations)
            heapq.heappush(running, (now + 0.002 + jobs[batch.job] * len(batch.realizations), id(batch), batch))
        if not running:
            return now, list(batches.values())
        now, _, batch = heapq.heappop(running)
        backlog.measured(batch, jobs[batch.job] * len(batch.realizations))


@pytest.mark.parametrize("cores", [1, 2, 64])
def test_cores_stay_busy_when_costs_differ_ten_thousandfold(cores):
    costs = [1e-4, 1e-4, 1e-3, 1e-2, 1.0, 1e-4]
    seconds, batches = simulate(costs, 3000, cores)
    assert seconds < 1.05 * 3000 * sum(costs) / cores
    for cost, ranges in zip(costs, batches, strict=True):
        assert sorted(number for numbers in ranges for number in numbers) == list(range(3000))
        assert max(map(len, ranges)) * cost <= 1


def test_cheap_realizations_go_in_large_batches():
    _, (batches,) = simulate([5e-5], 1_000_000, 2)
    assert len(batches) < 80


def test_the_time_left_is_estimated_from_every_batch():
    backlog, job = Backlog(), Job(SimpleNamespace(identity="a", users=1), (SimpleNamespace(setting="a"),))
    backlog.add(job, [(0, 10)])
    assert backlog.seconds_each(job) is None
    for seconds in (30, 50, 1):
        backlog.measured(backlog.take(1), seconds)
    assert backlog.seconds_each(job) == 27
