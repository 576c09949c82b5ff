"""The rules of a run, word for word and slowly, and random cases that are rich in ties."""

import heapq
import itertools
import math
from collections import Counter

import numpy as np
import pandas as pd
from scipy.stats import poisson

from mobicache.contacts.trace import Trace
from mobicache.model.problem import Problem

RENEWAL, SEGMENT, CONTACT, DEADLINE, REQUEST = range(5)  # the order at equal times


class Literal:
    """`policy(run, user, file)` changes `run.x[user]`. `always` lists the (requester, holder) that never part.

    `draws` [contact, 2] are the uniform numbers that decide whether a and b help. With `speed`, segments take time;
    without it, a problem's link speed makes a contact carry at once what its length allows.
    """

    def __init__(self, problem, policy, trace, log, rule="starts", speed=None, x=None, always=(), draws=None, **flags):
        self.problem, self.policy, self.speed, self.always, users = problem, policy, speed, always, problem.users
        self.x = np.zeros((users, problem.files), int) if x is None else np.array(x)
        self.sizes = np.broadcast_to(problem.per_contact, (users, users))
        self.made, self.finished, self.uploads = [], [], np.zeros(users, int)
        self.events, self.order, self.blocked, self.busy, self.sent = [], itertools.count(), [], {}, Counter()
        self.budget = np.full(users, math.inf if problem.upload_budget is None else problem.upload_budget)
        self.period = np.full(users, 1e9 if problem.upload_period is None else problem.upload_period)
        self.willingness = np.full(users, problem.willingness)
        self.shared, self.single = (np.full(users, flags.get(name, False)) for name in ("shared_link", "one_at_a_time"))
        self.fills = (problem.demand == 0) & (problem.capacity > 0) & (flags.get("helper_fill") == "miss")
        links, self.queries = [], []
        for row, (start, end, a, b) in enumerate(zip(trace.start, trace.end, trace.a, trace.b, strict=True)):
            both = []
            for requester, holder, side in ((a, b, 1), (b, a, 0))[
                : 1 + (not hasattr(trace, "mutual") or trace.mutual[row])
            ]:
                if draws is None or draws[row, side] < self.willingness[holder]:
                    size = self.sizes[requester, holder]
                    if problem.segments_per_second:
                        size = math.floor((end - start) * problem.segments_per_second)
                    both.append({"start": start, "end": end, "requester": requester, "holder": holder, "left": size})
            self.push(start, CONTACT, both)
            links += both
        for row in log.itertuples():
            self.push(row.time, REQUEST, row)
        last = log.time.max() + problem.longest_deadline
        for time in {time for period in self.period for time in np.arange(period, last + 1, period)}:
            self.push(time, RENEWAL, None)
        while self.events:
            self.now, kind, _, event = heapq.heappop(self.events)
            if kind == CONTACT:
                for link in event:
                    for request in self.waiting(link["requester"]):
                        self.offer(request, link)
            elif kind == REQUEST:
                request = self.ask(event)
                for link in links if rule != "starts" else ():
                    if link["start"] <= self.now < link["end"] and link["requester"] == event.user:
                        self.offer(request, link)
                self.share_for_ever(event.user)
            elif kind == DEADLINE:
                self.finish(event)
            elif kind == RENEWAL:
                for user in range(users):
                    self.share_for_ever(user)
            else:
                self.take(event[2], event[3]["holder"], 1)
                self.send(event)
            if not (self.events and self.events[0][:2] == (self.now, SEGMENT)):
                self.tell()
            if not (self.events and self.events[0][0] == self.now):
                self.unblock()

    def push(self, time, kind, event):
        heapq.heappush(self.events, (time, kind, next(self.order), event))

    def waiting(self, user):
        return [request for request in self.made if request["user"] == user and request["delay"] is None]

    def ask(self, row):
        own = self.x[row.user, row.file]
        request = {"time": row.time, "user": row.user, "file": row.file, "own": own, "d2d": 0, "delay": None}
        request |= {"base_station": self.problem.segments[row.file] - own, "from": {}, "number": len(self.made)}
        request |= {"fetched": {}}  # by each helper that it has queried
        self.made.append(request)
        self.push(row.time + self.problem.deadlines[row.file], DEADLINE, request)
        if not request["base_station"]:
            self.finish(request)
        return request

    def query(self, request, holder):
        if self.fills[holder] and request["delay"] is None and holder not in request["fetched"]:
            request["fetched"][holder] = 0
            self.queries.append((request, holder))

    def offer(self, request, link):
        self.query(request, link["holder"])
        if self.speed:
            self.send((request["number"], next(self.order), request, link))
        else:
            link["left"] -= self.take(request, link["holder"], link["left"]) * self.shared[link["holder"]]

    def send(self, stream):
        *_, request, link = stream
        if self.has_time(request, link) and self.untaken(request, link["holder"]) > 0:
            if self.needs(link) or not self.budget_left(link["holder"]):
                self.blocked.append(stream)
            else:
                self.push(self.now + 1 / self.speed, SEGMENT, stream)

    def has_time(self, request, link):
        end = min(link["end"], request["time"] + self.problem.deadlines[request["file"]])
        return request["delay"] is None and self.now + 1 / self.speed <= end

    def needs(self, link):
        """The devices and the link that a segment occupies."""
        devices = [("device", user) for user in (link["requester"], link["holder"]) if self.single[user]]
        return devices + [("link", id(link))] * int(self.shared[link["holder"]])

    def unblock(self):
        streams, self.blocked = sorted(self.blocked), []
        for stream in (stream for stream in streams if self.has_time(*stream[2:])):
            *_, request, link = stream
            if any(self.busy.get(one, -math.inf) > self.now for one in self.needs(link)) or not self.budget_left(
                link["holder"]
            ):
                self.blocked.append(stream)
            elif self.untaken(request, link["holder"]) > 0:
                self.busy |= dict.fromkeys(self.needs(link), self.now + 1 / self.speed)
                self.push(self.now + 1 / self.speed, SEGMENT, stream)

    def budget_left(self, holder):
        return np.floor(self.budget[holder]) - self.sent[holder, self.now // self.period[holder]]

    def untaken(self, request, holder):
        return self.x[holder, request["file"]] - request["from"].get(holder, 0) - request["fetched"].get(holder, 0)

    def take(self, request, holder, most):
        taken = int(min(most, self.untaken(request, holder), request["base_station"], self.budget_left(holder)))
        if taken <= 0 or request["delay"] is not None:
            return 0
        request["from"][holder] = request["from"].get(holder, 0) + taken
        request["d2d"] += taken
        request["base_station"] -= taken
        self.uploads[holder] += taken
        self.sent[holder, self.now // self.period[holder]] += taken
        if not request["base_station"]:
            self.finish(request)
        return taken

    def share_for_ever(self, user):
        for requester, holder in self.always:
            if user in (requester, holder) and self.willingness[holder]:
                for request in self.waiting(requester):
                    self.query(request, holder)
                    self.take(request, holder, math.inf if self.sizes[requester, holder] else 0)

    def finish(self, request):
        if request["delay"] is None:
            request["delay"] = self.now - request["time"]
            self.finished.append(request["number"])

    def tell(self):
        while self.queries or self.finished:
            if self.queries:
                request, helper = self.queries.pop(0)
                held = self.x[helper, request["file"]]
                self.policy(self, helper, request["file"])
                request["fetched"][helper] = max(self.x[helper, request["file"]] - held, 0)
                self.share_for_ever(helper)
                continue
            self.finished.sort()
            request = self.made[self.finished.pop(0)]
            self.policy(self, request["user"], request["file"])
            self.share_for_ever(request["user"])

    def backhaul(self):
        return [sum(request["fetched"].values()) for request in self.made]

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
    """Keep the segments whose loss would harm the problem's objective most.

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
                values.append(count * _value_of_file(run, column, held))
            steps = np.diff(values)
            for z, gain in enumerate(steps * (abs(steps) > 1e-14 * count)):  # the rest is rounding
                gains.append((float(f"{gain:.9e}"), z < run.x[user, held], -fetched.get((user, held), 0), held))
        kept = [held for *_, held in sorted(gains, reverse=True)[: problem.capacity[user]]]
        run.x[user] = np.bincount(np.array(kept, int), minlength=problem.files)

    return policy


def _value_of_file(run, column, file):
    """The mean over requesters of what the problem's objective gives one request for the file; higher is better."""
    problem, size, value = run.problem, run.problem.segments[file], 0.0
    deadline = problem.deadlines[file]
    meetings = vars(run).setdefault("meetings", {})
    if deadline not in meetings:
        meetings[deadline] = poisson.pmf(np.arange(30), (problem.rates * problem.willingness * deadline)[..., None])
    for requester in range(problem.users):
        collected = np.eye(column[requester] + 1)[-1]
        for holder in np.flatnonzero(column):
            if holder != requester:
                passed = np.minimum(np.arange(30) * run.sizes[requester, holder], column[holder])
                collected = np.convolve(collected, np.bincount(passed, meetings[deadline][requester, holder]))
        s = np.minimum(np.arange(len(collected)), size)
        cost = problem.prices.d2d * (s - column[requester]) + problem.prices.base_station * (size - s)
        values = {"offloading_ratio": s / size, "byte_ratio": s, "cost": -cost}
        value += (
            problem.demand[requester]
            * collected
            @ (values[problem.objective] if problem.objective in values else problem.objective(s, size))
        )
    return value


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
