"""Small random recordings, and replay as it is defined: one request time after another."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mobicache.contacts.trace import Trace
from mobicache.model.problem import Problem

RULES = [{"rule": "starts"}, {"rule": "ongoing"}, {"rule": "duration", "segments_per_second": 0.5}]
WINDOWS = [(0, 40), (45, 48), (55, 100)]


def random_case(seed, users=None, contacts=30, tastes=False):
    """Whole seconds make ties and zero-length contacts common."""
    rng = np.random.default_rng(seed)
    users, files = users or int(rng.integers(2, 6)), int(rng.integers(1, 5))
    a = rng.integers(users, size=contacts)
    b = (a + rng.integers(1, users, contacts)) % users
    start = rng.integers(-10, 110, contacts) + (seed % 2) * rng.random(contacts)
    trace = Trace.from_contacts(a, b, start, start + rng.choice([0, 1, 3, 7, 30], contacts), users=range(users))
    problem = Problem(
        np.zeros((users, users)),
        rng.dirichlet(np.ones(files), users if tastes else None),
        rng.integers(1, 5, files),
        capacity=rng.integers(0, 6, users),
        deadline=float(rng.choice([5, 12, 40])),
        per_contact=rng.integers(0, 4, (users, users)) if seed % 3 else int(rng.integers(1, 3)),
        demand=np.append(1, rng.choice([0, 1, 2.5], users - 1)),
    )
    x = np.zeros((users, files), int)
    for user in range(users):
        slots = rng.permutation(np.repeat(np.arange(files), problem.segments))[: problem.capacity[user]]
        x[user] = np.bincount(slots, minlength=files)
    return trace, problem, x


def offers_at(t, trace, problem, rule="starts", segments_per_second=None):
    """[requester, holder] segments that can pass for a request at t."""
    offers = np.zeros((problem.users, problem.users), int)
    for a, b, start, end in zip(trace.a, trace.b, trace.start, trace.end, strict=True):
        if rule == "duration":
            count = math.floor(max(min(end, t + problem.deadline) - max(start, t), 0) * segments_per_second + 1e-9)
        else:
            count = t < start <= t + problem.deadline or (rule == "ongoing" and start <= t < end)
        offers[[a, b], [b, a]] += count
    offers *= 1 if rule == "duration" else problem.per_contact
    np.fill_diagonal(offers, problem.segments.max())
    return offers


def ratio_with(offers, problem, x):
    received = np.minimum(np.minimum(offers[..., None], x).sum(axis=-2), problem.segments)
    return (received * problem.preferences / problem.segments).sum(axis=-1) @ problem.demand


def literal_objective(trace, problem, windows, **rule):
    """The replayed ratio as a function of x, from the middle of every stretch in which nothing can change."""
    lags = np.arange(0, problem.deadline + 1, 1 / rule.get("segments_per_second", 1 / problem.deadline))
    changes = np.append(trace.start[:, None] - problem.deadline + lags, trace.end[:, None] - lags)
    stretches = [
        stretch
        for lo, hi in windows
        if hi - problem.deadline > lo
        for stretch in pairwise(np.unique(np.clip([lo, hi, *changes], lo, hi - problem.deadline)))
    ]
    offers = np.array([offers_at(np.mean(stretch), trace, problem, **rule) for stretch in stretches])
    return lambda x: np.average(ratio_with(offers, problem, x), weights=np.diff(stretches).ravel())


def with_deadlines(problem, seed):
    return replace(problem, deadline=np.random.default_rng(seed).permutation([5, 12, 24, 12])[: problem.files])


def request_times(trace, problem, windows, segments_per_second=None):
    """The middle of every stretch of request times in which nothing can change, and each stretch's share of them."""
    lags = np.arange(-4, 5) / (segments_per_second or np.inf)
    edges = np.append(trace.start[:, None] - np.append(0, problem.deadlines), trace.end)[:, None] + lags
    lasts = [(lo, hi - problem.longest_deadline) for lo, hi in windows if hi - problem.longest_deadline > lo]
    stretches = [pair for lo, hi in lasts for pair in pairwise(np.unique(np.clip([lo, hi, *edges.ravel()], lo, hi)))]
    lengths = np.diff(stretches).ravel()
    return np.mean(stretches, axis=1), lengths / lengths.sum()


def literal_outcomes(trace, problem, windows, rule="starts", segments_per_second=None):
    """A function of x that gives the segments collected and the delay, as [time, user, file], and the times' shares."""
    times, shares = request_times(trace, problem, windows, segments_per_second)
    sizes = np.broadcast_to(problem.per_contact, (problem.users,) * 2)
    waits = np.full((len(times), problem.users, problem.users, 4), np.inf)  # until a holder can give its z-th segment
    for a, b, start, end in zip(trace.a, trace.b, trace.start, trace.end, strict=True):
        for user, holder in ((a, b), (b, a)):
            wait = np.maximum(start - times, 0)[:, None] + np.arange(1, 5) / (segments_per_second or np.inf)
            if rule == "duration":
                passes = times[:, None] + wait <= end + 1e-9
            else:
                passes = (times < (start if rule == "starts" else end))[:, None] & (np.arange(4) < sizes[user, holder])
            passes &= np.broadcast_to(problem.willingness, problem.users)[holder] > 0
            waits[:, user, holder] = np.sort(np.hstack([waits[:, user, holder], np.where(passes, wait, np.inf)]))[:, :4]
    waits[:, range(problem.users), range(problem.users)] = 0

    def outcomes(x):
        held = np.arange(4) < x.T[..., None]  # [file, holder, z]
        arrivals = np.sort(np.where(held, waits[:, :, None], np.inf).reshape(len(times), *x.shape, -1))
        collected = np.minimum((arrivals <= problem.deadlines[:, None] + 1e-9).sum(axis=-1), problem.segments)
        delays = np.minimum(arrivals[:, :, range(problem.files), problem.segments - 1], problem.deadlines)
        return collected, delays, shares

    return outcomes
