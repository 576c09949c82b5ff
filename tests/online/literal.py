"""The rules of a run, word for word and slowly, and random cases that are rich in ties."""

import heapq
import itertools
import math

import numpy as np
import pandas as pd
from scipy.stats import poisson

from mobicache.contacts.trace import Trace
from mobicache.model.problem import Problem

SEGMENT, CONTACT, DEADLINE, REQUEST = range(4)  # the order at equal times


class Literal:
    """`policy(run, user, file)` changes `run.x[user]`. `always` lists the (requester, holder) that never part."""

    def __init__(self, problem, policy, trace, log, rule="starts", speed=None, x=None, always=()):
        self.problem, self.policy, self.speed, self.always = problem, policy, speed, always
        self.x = np.zeros((problem.users, problem.files), int) if x is None else np.array(x)
        self.sizes = np.broadcast_to(problem.per_contact, (problem.users, problem.users))
        self.made, self.finished, self.uploads = [], [], np.zeros(problem.users, int)
        self.events, self.order = [], itertools.count()
        contacts = list(zip(trace.start, trace.end, trace.a, trace.b, strict=True))
        for contact, mutual in zip(contacts, getattr(trace, "mutual", [True] * len(contacts)), strict=True):
            self.push(contact[0], CONTACT, (*contact, mutual))
        for row in log.itertuples():
            self.push(row.time, REQUEST, row)
        while self.events:
            self.now, kind, _, event = heapq.heappop(self.events)
            if kind == CONTACT:
                _, end, a, b, mutual = event
                for requester, holder in ((a, b), (b, a))[: 1 + mutual]:
                    for request in self.waiting(requester):
                        self.offer(request, holder, end)
            elif kind == REQUEST:
                request = self.ask(event)
                for start, end, a, b in contacts:
                    if rule != "starts" and start <= self.now < end and event.user in (a, b):
                        self.offer(request, a + b - event.user, end)
                self.share_for_ever(event.user)
            elif kind == DEADLINE:
                self.finish(event)
            else:
                request, holder, begun, end, sent = event
                self.take(request, holder, 1)
                self.send(request, holder, begun, end, sent + 1)
            if not (self.events and self.events[0][:2] == (self.now, SEGMENT)):
                self.tell()

    def push(self, time, kind, event):
        heapq.heappush(self.events, (time, kind, next(self.order), event))

    def waiting(self, user):
        return [request for request in self.made if request["user"] == user and request["delay"] is None]

    def ask(self, row):
        own = self.x[row.user, row.file]
        request = {"time": row.time, "user": row.user, "file": row.file, "own": own, "d2d": 0, "delay": None}
        request |= {"base_station": self.problem.segments[row.file] - own, "from": {}, "number": len(self.made)}
        self.made.append(request)
        self.push(row.time + self.problem.deadline, DEADLINE, request)
        if not request["base_station"]:
            self.finish(request)
        return request

    def offer(self, request, holder, end):
        if self.speed:
            self.send(request, holder, self.now, min(end, request["time"] + self.problem.deadline), 0)
        else:
            self.take(request, holder, self.sizes[request["user"], holder])

    def send(self, request, holder, begun, end, sent):
        due = begun + (sent + 1) / self.speed
        if due <= end and request["delay"] is None and self.untaken(request, holder) > 0:
            self.push(due, SEGMENT, (request, holder, begun, end, sent))

    def untaken(self, request, holder):
        return self.x[holder, request["file"]] - request["from"].get(holder, 0)

    def take(self, request, holder, most):
        taken = min(most, self.untaken(request, holder), request["base_station"])
        if taken > 0 and request["delay"] is None:
            request["from"][holder] = request["from"].get(holder, 0) + taken
            request["d2d"] += taken
            request["base_station"] -= taken
            self.uploads[holder] += taken
            if not request["base_station"]:
                self.finish(request)

    def share_for_ever(self, user):
        for requester, holder in self.always:
            if user in (requester, holder) and self.sizes[requester, holder]:
                for request in self.waiting(requester):
                    self.take(request, holder, math.inf)

    def finish(self, request):
        if request["delay"] is None:
            request["delay"] = self.now - request["time"]
            self.finished.append(request["number"])

    def tell(self):
        while self.finished:
            self.finished.sort()
            request = self.made[self.finished.pop(0)]
            self.policy(self, request["user"], request["file"])
            self.share_for_ever(request["user"])

    def rows(self):
        return pd.DataFrame(self.made)[["time", "user", "file", "own", "d2d", "base_station", "delay"]]


def whole_files(name):
    queues, uses = {}, {}

    def policy(run, user, file):
        queue, size, capacity = queues.setdefault(user, []), run.problem.segments[file], run.problem.capacity[user]
        if file in queue:
            uses[user, file] += 1
            if name != "fifo":
                queue.remove(file)
                queue.append(file)
        elif size <= capacity:
            while run.x[user].sum() + size > capacity:
                evicted = min(queue, key=lambda held: uses[user, held]) if name == "lfu" else queue[0]
                queue.remove(evicted)
                run.x[user, evicted] = 0
            queue.append(file)
            run.x[user, file], uses[user, file] = size, 1

    return policy


def marginal(half_life=math.inf):
    """Keep the segments whose loss would lower the expected number of collected segments most.

    Of equal ones, a segment that is held stays before a new one, and then that of the file which was fetched earlier.
    """
    fetched = {}

    def policy(run, user, file):
        problem, gains = run.problem, []
        if run.x[user, file] < min(problem.segments[file], problem.capacity[user]):
            fetched[user, file] = max(fetched.values(), default=0) + 1
        for held in {file, *np.flatnonzero(run.x[user])}:
            count = sum(0.5 ** ((run.now - past["time"]) / half_life) for past in run.made if past["file"] == held)
            column, values = run.x[:, held].copy(), []
            most = problem.segments[held] if held == file else run.x[user, held]
            for segments in range(most + 1):
                column[user] = segments
                values.append(count * _ratio_of_file(run, column, problem.segments[held]))
            for z, gain in enumerate(np.diff(values)):
                gains.append((float(f"{gain:.9e}"), z < run.x[user, held], -fetched.get((user, held), 0), held))
        kept = [held for *_, held in sorted(gains, reverse=True)[: problem.capacity[user]]]
        run.x[user] = np.bincount(np.array(kept, int), minlength=problem.files)

    return policy


def _ratio_of_file(run, column, size):
    problem, ratio = run.problem, 0.0
    if not hasattr(run, "meetings"):
        run.meetings = poisson.pmf(np.arange(30), (problem.rates * problem.deadline)[..., None])
    for requester in range(problem.users):
        collected = np.eye(column[requester] + 1)[-1]
        for holder in np.flatnonzero(column):
            if holder != requester:
                passed = np.minimum(np.arange(30) * run.sizes[requester, holder], column[holder])
                collected = np.convolve(collected, np.bincount(passed, run.meetings[requester, holder]))
        ratio += problem.demand[requester] * collected @ np.minimum(np.arange(len(collected)), size) / size
    return ratio


def literal_fairness(rows, deadline, has_trace):
    means, variances = {}, {}
    rows = rows.assign(ratio=1 - rows.base_station / (rows.own + rows.d2d + rows.base_station))
    pooled = rows.groupby("user").ratio.var().mean()
    for user, own in rows.groupby("user"):
        requests = zip(own.time // deadline, own.ratio, strict=True)
        products = [a * b for (p, a), (q, b) in itertools.combinations(requests, 2) if q - p > 1 and not has_trace]
        means[user] = own.ratio.mean()
        usual = own.ratio.var() / len(own) if len(own) > 1 else pooled
        variances[user] = means[user] ** 2 - np.mean(products) if products else usual
    means, variances = pd.Series(means), pd.Series(variances)
    c = (means.var(ddof=0) - variances.mean() * (1 - 1 / len(means))) / means.mean() ** 2
    return 1 / (1 + c) if c >= 0 else 2 - 1 / (1 - c)


def random_case(seed, requests=120, span=300):
    """Times are whole seconds, so that events of every kind coincide."""
    rng = np.random.default_rng(seed)
    users, files, contacts = rng.integers(2, 6), rng.integers(1, 9), rng.integers(0, 2 * requests)
    problem = Problem(
        rng.exponential(0.03, (users, users)),
        np.full(files, 1 / files),
        rng.integers(1, 5, files),
        rng.integers(0, 10, users),
        deadline=int(rng.integers(1, 30)),
        per_contact=rng.integers(0, 4, (users, users)) if seed % 2 else int(rng.integers(1, 3)),
        demand=rng.uniform(0.1, 1, users),
    )
    start, (a, b) = rng.integers(0, span, contacts), rng.integers(users, size=(2, contacts))
    trace = Trace.from_contacts(a, b, start, start + rng.integers(0, 9, contacts), users=range(users))
    columns = {"time": (0, span), "user": (0, users), "file": (0, files)}
    log = pd.DataFrame({name: rng.integers(*bounds, requests) for name, bounds in columns.items()})
    return problem, trace, log.astype({"time": float})
