"""The model, replay and the measures, written slowly from their definitions. No code is shared with the package.

An *outcome* is a dictionary of [user, file] arrays, each the mean over that user's requests for that file.
"""

import itertools
import math

import numpy as np
from scipy.stats import poisson

from tests.online.literal import literal_fairness
from tests.reference import Paper


def count_rates(contacts, windows, users):
    rates = np.zeros((users, users))
    for a, b, start in zip(contacts.a, contacts.b, contacts.start, strict=True):
        rates[[a, b], [b, a]] += any(lo <= start < hi for lo, hi in windows)
    return rates / np.diff(windows).sum()


def model_outcome(problem, x):
    def collected(user, file, seconds):
        """[s] the chance to have s segments after so many seconds."""
        law, meetings = np.eye(x[user, file] + 1)[-1], np.arange(40)
        for holder in np.flatnonzero(x[:, file]):
            if holder != user:
                chances = poisson.pmf(meetings, problem.rates[user, holder] * seconds)
                law = np.convolve(
                    law, np.bincount(np.minimum(meetings * problem.per_contact, x[holder, file]), chances)
                )
        return law

    outcome = {name: np.zeros(x.shape) for name in ("segments", "hit", "delay")}
    nodes, weights = np.polynomial.legendre.leggauss(10)
    for user, file in np.ndindex(x.shape):
        size, deadline = problem.segments[file], problem.deadline
        law = collected(user, file, deadline)
        outcome["segments"][user, file] = law @ np.minimum(np.arange(len(law)), size)
        outcome["hit"][user, file] = law[size:].sum()
        waiting = [collected(user, file, seconds)[:size].sum() for seconds in (nodes + 1) / 2 * deadline]
        outcome["delay"][user, file] = weights @ waiting * deadline / 2
    return outcome


def replay_outcome(problem, x, contacts, windows, rule, speed):
    """Average over the middles of the stretches of request times in which every measure is linear."""
    deadline, most = problem.deadline, problem.segments.max()
    lags = np.arange(-most, most + 1) / speed if speed else np.zeros(1)
    changes = np.add.outer(np.concatenate([contacts.start - deadline, contacts.start, contacts.end]), lags).ravel()
    edges = [np.unique(np.clip([lo, hi, *changes], lo, hi - deadline)) for lo, hi in windows]
    outcome, total = {name: np.zeros(x.shape) for name in ("segments", "hit", "delay")}, 0.0
    for first, last in (stretch for own in edges for stretch in itertools.pairwise(own)):
        arrivals = sorted(_arrivals((first + last) / 2, problem, contacts, rule, speed))
        total += last - first
        for user, file in np.ndindex(x.shape):
            size, have, left = problem.segments[file], x[user, file], x[:, file].tolist()
            delay = 0.0 if have == size else deadline
            for wait, requester, holder, count in arrivals:
                if requester == user and have < size:
                    taken = min(count, left[holder], size - have)
                    have, left[holder] = have + taken, left[holder] - taken
                    delay = wait if have == size else delay
            for name, value in (("segments", have), ("hit", have == size), ("delay", delay)):
                outcome[name][user, file] += value * (last - first)
    return {name: sums / total for name, sums in outcome.items()}


def _arrivals(time, problem, contacts, rule, speed):
    """Yield (wait, requester, holder, segments) for each transfer that a request at `time` could use."""
    due = time + problem.deadline
    for row in np.flatnonzero((contacts.start <= due) & (contacts.end > time)):
        start, end, a, b = contacts.start[row], contacts.end[row], contacts.a[row], contacts.b[row]
        begin = max(start, time)
        if rule == "duration":
            transfers = [(begin + k / speed, 1) for k in range(1, math.floor((min(end, due) - begin) * speed) + 1)]
        else:
            transfers = [(begin, problem.per_contact)] * bool(start > time or rule == "ongoing")
        for (arrival, count), pair in itertools.product(transfers, [(a, b), (b, a)]):
            yield arrival - time, *pair, count


def expected_measures(problem, x, outcome, weights):
    """The measures of a fixed placement, where `weights` [user, file] say how often each request is made."""
    weights = weights / weights.sum()
    asks = weights.sum(axis=1) > 0
    ratios = (weights * outcome["segments"] / problem.segments).sum(axis=1)[asks] / weights.sum(axis=1)[asks]
    ratio, own = (weights * outcome["segments"] / problem.segments).sum(), (weights * x / problem.segments).sum()
    return {
        "offloading_ratio": ratio,
        "user_ratio": ratio,
        "own_share": own,
        "d2d_share": ratio - own,
        "hit_probability": (weights * outcome["hit"]).sum(),
        "mean_delay": (weights * outcome["delay"]).sum(),
        "fairness": ratios.sum() ** 2 / (len(ratios) * (ratios**2).sum()) if ratios.any() else 1.0,
        "stored_segments": weights.sum(axis=1) @ x.sum(axis=1),
    }


def simulated_measures(run, is_scored, fill, has_trace):
    """The measures of a literal run, of whose requests those that are `is_scored` came after the warm-up."""
    rows = run.rows()
    scored, size = rows[is_scored], run.problem.segments[rows["file"]]
    ratio = ((rows["own"] + rows["d2d"]) / size)[is_scored].mean()
    uploads = sum(sum(request["from"].values()) for request in itertools.compress(run.made, is_scored))
    return {
        "offloading_ratio": ratio,
        "user_ratio": ratio,
        "own_share": (rows["own"] / size)[is_scored].mean(),
        "d2d_share": (rows["d2d"] / size)[is_scored].mean(),
        "hit_probability": (scored["base_station"] == 0).mean(),
        "mean_delay": scored["delay"].mean(),
        "fairness": literal_fairness(scored, run.problem.deadline, has_trace) if ratio else 1.0,
        "fill": fill,
        "net_traffic": (rows["base_station"].sum() + fill) / size.sum(),
        "uploads": uploads / run.problem.users,
        "stored_segments": run.x.sum(axis=1)[scored["user"]].mean(),
    }


def most_popular_files(problem):
    x = np.zeros((problem.users, problem.files), int)
    for user, file in itertools.product(range(problem.users), np.argsort(-problem.popularity, kind="stable")):
        x[user, file] = min(problem.segments[file], problem.capacity[user] - x[user].sum())
    return x


def is_greedy(problem, x):
    """Whether the paper's greedy reaches `x` under some way of breaking ties."""
    paper, failed = Paper(problem), set()

    def reaches(held):
        if held.tobytes() in failed:
            return False
        has_room = (held.sum(axis=1) < problem.capacity)[:, None] & (held < problem.segments)
        gains = {(j, f): paper.priority(j, f, held[:, f].tolist()) for j, f in np.argwhere(has_room).tolist()}
        if max(gains.values(), default=0) < 1e-15:
            return True
        for cell in [cell for cell, gain in gains.items() if gain > max(gains.values()) - 1e-12]:
            grown = held.copy()
            grown[cell] += 1
            if held[cell] < x[cell] and reaches(grown):
                return True
        failed.add(held.tobytes())
        return False

    return reaches(np.zeros_like(x))
