"""The model, replay and the measures, written slowly from their definitions. No code is shared with the package.

An *outcome* describes each user's requests for each file. Its `law` [user, file, s] is the chance to collect s segments
by the deadline, and its `delay` [user, file] is the mean delay.
"""

import functools
import itertools
import math

import numpy as np

from tests.online.literal import literal_fairness

MOST_SEGMENTS = 3
D2D_PRICE, BASE_STATION_PRICE, BACKHAUL_PRICE = 0.3, 2, 0.7


def count_rates(contacts, windows, users):
    rates = np.zeros((users, users))
    for a, b, start in zip(contacts.a, contacts.b, contacts.start, strict=True):
        rates[[a, b], [b, a]] += any(lo <= start < hi for lo, hi in windows)
    return rates / np.diff(windows).sum()


def measured_tails(problem, contacts, windows, seconds, speed):
    """[requester, holder, z] the share of request times at which a pair's contacts carry more than z in `seconds`."""
    tails, total = np.zeros((problem.users, problem.users, MOST_SEGMENTS)), 0.0
    helps = np.broadcast_to(problem.willingness, problem.users)
    for time, length in _request_times(problem, contacts, windows, seconds, speed):
        total, laws = total + length, {}
        for row in np.flatnonzero((contacts.start <= time + seconds) & (contacts.end > time)):
            carried = math.floor((min(contacts.end[row], time + seconds) - max(contacts.start[row], time)) * speed)
            for pair in itertools.permutations([contacts.a[row], contacts.b[row]]):
                law = np.bincount([0, carried], [1 - helps[pair[1]], helps[pair[1]]])
                laws[pair] = np.convolve(laws.get(pair, [1.0]), law)
        for pair, law in laws.items():
            tails[pair] += [length * law[z + 1 :].sum() for z in range(MOST_SEGMENTS)]
    return tails / total


class Model:
    """What requesters collect from independent holders. `tails` has the `measured_tails` by deadline, if any."""

    def __init__(self, problem, tails=None):
        self.problem, self.tails = problem, tails
        self.delivered, self.file_value = functools.cache(self.delivered), functools.cache(self.file_value)

    def delivered(self, user, holder, seconds):
        """[v] the chance that the holder's contacts carry v segments, for v below MOST_SEGMENTS."""
        problem = self.problem
        if self.tails:
            return -np.diff(self.tails[seconds][user, holder], prepend=1.0)
        one = np.arange(MOST_SEGMENTS) == problem.per_contact
        if problem.contact_duration:
            q = math.exp(-1 / (problem.contact_duration * problem.segments_per_second))
            one = q ** np.arange(MOST_SEGMENTS) * (1 - q)
        mean = problem.rates[user, holder] * np.broadcast_to(problem.willingness, problem.users)[holder] * seconds
        law, of_meetings = np.zeros(MOST_SEGMENTS), np.eye(MOST_SEGMENTS)[0] * math.exp(-mean)
        for meetings in range(1, 30):
            law, of_meetings = law + of_meetings, np.convolve(of_meetings, one)[:MOST_SEGMENTS] * mean / meetings
        return law

    def collected(self, user, file, column, seconds):
        """[s] the chance to have s of the file's segments after so many seconds."""
        law = np.eye(column[user] + 1)[-1]
        for holder, held in enumerate(column):
            if held and holder != user:
                fewer = self.delivered(user, holder, seconds)[:held]
                law = np.convolve(law, [*fewer, 1 - fewer.sum()])
        return np.bincount(np.minimum(np.arange(len(law)), self.problem.segments[file]), law, MOST_SEGMENTS + 1)

    def outcome(self, x, with_delay=True):
        outcome = _empty_outcome(x)
        nodes, weights = np.polynomial.legendre.leggauss(12)
        for user, file in np.ndindex(x.shape):
            size, deadline = self.problem.segments[file], self.problem.deadlines[file]
            outcome["law"][user, file] = self.collected(user, file, x[:, file], deadline)
            if with_delay:
                times = (nodes + 1) / 2 * deadline
                waiting = [self.collected(user, file, x[:, file], seconds)[:size].sum() for seconds in times]
                outcome["delay"][user, file] = weights @ waiting * deadline / 2
        return outcome

    def file_value(self, objective, file, column, is_weighted=True):
        """One file's part of a submodular objective, up to a constant and a common factor. Higher is better.

        Unless it `is_weighted` by the popularity, it is the value of one request for the file.
        """
        problem, size, value = self.problem, self.problem.segments[file], 0.0
        for user in range(problem.users):
            law = self.collected(user, file, column, problem.deadlines[file])
            worth = request_measures(np.arange(len(law)).clip(max=size), column[user], size)
            worth |= {"byte_ratio": worth["segments"], "cost": -worth["cost"]}
            value += problem.demand[user] * problem.preferences[user, file] ** is_weighted * (law @ worth[objective])
        return value


def request_measures(segments, own, size):
    """The measures of requests for files of `size` that collect `segments`, of which `own` are in their own cache."""
    return {
        "offloading_ratio": segments / size,
        "hit_probability": segments == size,
        "segments": segments,
        "cost": D2D_PRICE * (segments - own) + BASE_STATION_PRICE * (size - segments),
        "utility": np.sqrt(segments / size),
    }


def _empty_outcome(x):
    return {"law": np.zeros((*x.shape, MOST_SEGMENTS + 1)), "delay": np.zeros(x.shape)}


def _request_times(problem, contacts, windows, deadline, speed):
    """Yield the middle and the length of each stretch of request times in which every measure is linear."""
    lags = np.arange(-MOST_SEGMENTS, MOST_SEGMENTS + 1) / speed if speed else np.zeros(1)
    changes = np.add.outer(np.concatenate([contacts.start - deadline, contacts.start, contacts.end]), lags).ravel()
    for lo, hi in windows:
        for first, last in itertools.pairwise(np.unique(np.clip([lo, hi, *changes], lo, hi - problem.deadlines.max()))):
            yield (first + last) / 2, last - first


def replay_outcome(problem, x, contacts, windows, rule, speed):
    outcome, sizes, columns = _empty_outcome(x), problem.segments.tolist(), x.T.tolist()
    for deadline in np.unique(problem.deadlines):
        requests = list(itertools.product(range(problem.users), np.flatnonzero(problem.deadlines == deadline)))
        times = list(_request_times(problem, contacts, windows, deadline, speed))
        total = sum(length for _, length in times)
        for time, length in times:
            arrivals = sorted(_arrivals(time, deadline, problem, contacts, rule, speed))
            for user, file in requests:
                size, have, left = sizes[file], columns[file][user], columns[file].copy()
                delay = 0.0 if have == size else deadline
                for wait, requester, holder, count in arrivals:
                    if requester == user and have < size:
                        taken = min(count, left[holder], size - have)
                        have, left[holder] = have + taken, left[holder] - taken
                        delay = wait if have == size else delay
                outcome["law"][user, file, have] += length / total
                outcome["delay"][user, file] += delay * length / total
    return outcome


def _arrivals(time, deadline, problem, contacts, rule, speed):
    """Yield (wait, requester, holder, segments) for each transfer that a request at `time` could use."""
    due = time + deadline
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
    size = problem.segments[:, None]
    each = request_measures(np.arange(MOST_SEGMENTS + 1).clip(max=size), x[..., None], size)
    shares = {name: weights * (outcome["law"] * values).sum(axis=2) for name, values in each.items()}
    ratios = shares["offloading_ratio"].sum(axis=1)[asks] / weights.sum(axis=1)[asks]
    ratio, own = shares["offloading_ratio"].sum(), (weights * x / problem.segments).sum()
    return {
        "offloading_ratio": ratio,
        "user_ratio": ratio,
        "own_share": own,
        "d2d_share": ratio - own,
        **{name: shares[name].sum() for name in ("hit_probability", "cost", "utility")},
        "byte_ratio": shares["segments"].sum() / (weights * problem.segments).sum(),
        "mean_delay": (weights * outcome["delay"]).sum(),
        "fairness": ratios.sum() ** 2 / (len(ratios) * (ratios**2).sum()) if ratios.any() else 1.0,
        "stored_segments": weights.sum(axis=1) @ x.sum(axis=1),
    }


def simulated_measures(problem, x, rows, is_scored, fill, has_trace):
    """The measures of a run that ends with the caches `x`. The requests that are `is_scored` follow the warm-up."""
    scored, size = rows[is_scored], problem.segments[rows["file"]]
    ratio = ((rows["own"] + rows["d2d"]) / size)[is_scored].mean()
    each = request_measures(scored["own"] + scored["d2d"], scored["own"], size[is_scored])
    backhaul = rows["backhaul"] if "backhaul" in rows else 0 * rows["d2d"]
    each["cost"] += BACKHAUL_PRICE * backhaul[is_scored]
    return {
        "offloading_ratio": ratio,
        "user_ratio": ratio,
        "own_share": (rows["own"] / size)[is_scored].mean(),
        "d2d_share": (rows["d2d"] / size)[is_scored].mean(),
        **{name: each[name].mean() for name in ("hit_probability", "cost", "utility")},
        "byte_ratio": each["segments"].sum() / size[is_scored].sum(),
        "mean_delay": scored["delay"].mean(),
        "fairness": literal_fairness(scored, problem.deadlines.max(), has_trace) if ratio else 1.0,
        "fill": fill,
        "backhaul": backhaul[is_scored].mean(),
        "net_offloading_ratio": ratio - fill * is_scored.all() / size.sum(),  # any fill comes at the very start
        "net_traffic": (rows["base_station"].sum() + fill + backhaul.sum()) / size.sum(),
        "uploads": scored["d2d"].sum() / problem.users,
        "stored_segments": x.sum(axis=1)[scored["user"]].mean(),
    }


def most_popular_files(problem):
    x = np.zeros((problem.users, problem.files), int)
    for user, file in itertools.product(range(problem.users), np.argsort(-problem.popularity, kind="stable")):
        x[user, file] = min(problem.segments[file], problem.capacity[user] - x[user].sum())
    return x


def is_greedy(model, objective, x):
    """Whether adding the segment of highest gain again and again reaches `x`, under some way of breaking ties."""
    problem, failed = model.problem, set()

    def gain(user, file, held):
        column = held[:, file]
        grown = column + (np.arange(problem.users) == user)
        return model.file_value(objective, file, tuple(grown)) - model.file_value(objective, file, tuple(column))

    def reaches(held):
        if held.tobytes() in failed:
            return False
        has_room = (held.sum(axis=1) < problem.capacity)[:, None] & (held < problem.segments)
        gains = {(j, f): gain(j, f, held) for j, f in np.argwhere(has_room).tolist()}
        if max(gains.values(), default=0) < 1e-13:
            return True
        for cell in [cell for cell, gain in gains.items() if gain > max(gains.values()) - 1e-12]:
            grown = held.copy()
            grown[cell] += 1
            if held[cell] < x[cell] and reaches(grown):
                return True
        failed.add(held.tobytes())
        return False

    return reaches(np.zeros_like(x))
