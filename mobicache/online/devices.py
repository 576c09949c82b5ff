"""A simulation as the devices see it: whose turn it is, what each device observes, and what its action does.

The PettingZoo environment and `AgentPolicy` both use this module, so an agent observes the same in training and in a
sweep. The module needs no optional package.
"""

from typing import Any

import numpy as np

from mobicache.base.errors import TooLargeError
from mobicache.base.sampling import seeded_generator
from mobicache.model.arrays import check_entries
from mobicache.model.placements import as_integers
from mobicache.model.problem import Problem
from mobicache.online.decisions import DecisionProcess, Request, feasible_cache
from mobicache.online.engine import Engine

Observation = dict[str, Any]

NO_FILE = -1
MAX_COUNTERS = 50_000_000


def check_size(problem: Problem) -> None:
    """Raise TooLargeError if the devices' counters, one for each user and each file, would need too much memory."""
    if (counters := problem.users * (problem.users + problem.files)) > MAX_COUNTERS:
        raise TooLargeError(f"agents need users × (users + files) to be at most {MAX_COUNTERS:,}, got {counters:,}")


class DeviceTurns:
    """A simulation in which the devices take turns: call `next_turn`, then `observe` and `act`, and repeat.

    A device has a turn whenever one of its requests finishes. Under `helper_fill=miss`, a helper has a turn whenever a
    request passes it. With `prefetch`, any other device that has a cache but requests nothing has one turn in each
    round. A round has as many finished requests as there are requesting users.

    Attributes:
        user: The device whose turn it is.
        request: The request that has just finished or passed a helper, or None in a turn that no request caused.
        sources: The segments that each other device gave to that request, if it has finished.
        file_order: [file] the problem's number of each file in observations and actions. Zipf's law numbers the files
            by popularity, so without `shuffle_files` the position of a file would reveal its true rank.
        rng: The generator for an agent's random choices. It depends only on the seed of the workload.
    """

    def __init__(self, engine: Engine, prefetch: bool, shuffle_files: bool) -> None:
        problem, seed = engine.problem, engine.workload.seed
        check_size(problem)
        engine.state.cursor["keeps_sources"] = True  # a sweep builds its engine before it knows the policy
        self.engine, self._prefetch, self.rng = engine, prefetch, seeded_generator(seed, "policy")
        self._decisions = DecisionProcess(engine, problem, self.rng)
        files, users = problem.files, problem.users
        self.file_order = seeded_generator(seed, "file order").permutation(files) if shuffle_files else np.arange(files)
        self._position = np.argsort(self.file_order)
        self._segments, self._deadlines = problem.segments[self.file_order], problem.deadlines[self.file_order]
        self._own_requests, self._served = np.zeros((2, users, files), np.int64)  # in the order of `file_order`
        self._sent = np.zeros((users, users), np.int64)  # [holder, requester]
        has_no_turn = (problem.demand == 0) & (problem.capacity > 0) & ~engine.workload.limits.fills_on_miss
        self._helpers = np.flatnonzero(has_no_turn & prefetch).tolist()
        self._round, self._finished = np.count_nonzero(problem.demand), 0
        self._waiting: list[int] = []  # the helpers that have not had their turn in this round
        self.user = 0
        self.request: Request | None = None
        self.sources: dict[int, int] = {}

    def next_turn(self) -> bool:
        """Simulate until a device has a turn. Return False if the simulation is over instead."""
        if self._waiting:
            self.user, self.request, self.sources = self._waiting.pop(0), None, {}
            return True
        self.request = request = self._decisions.next_request()
        if request is None:
            return False
        self.sources = self._decisions.take_sources()
        self.user, file = request.user, self._position[request.file]
        self._own_requests[request.user, file] += 1
        if request.requester is not None:  # it has only passed a helper
            return True
        for holder, segments in self.sources.items():
            self._served[holder, file] += segments
            self._sent[holder, request.user] += segments
        self._finished += 1
        if self._finished % self._round == 0:
            self._waiting = list(self._helpers)
        return True

    def observe(self, user: int) -> Observation:
        """Return what a device knows at this moment, in new arrays. All of it is about the past or the present."""
        engine, order = self.engine, self.file_order
        request = self.request if user == self.user else None
        cache, sources = engine.placement[user][order], np.zeros(len(self._sent), np.int64)
        for holder, segments in self.sources.items() if request else ():
            sources[holder] = segments
        served_to, served_by = self._sent[user].copy(), self._sent[:, user].copy()
        exchanged = served_to + served_by
        partners = exchanged.nonzero()[0]
        partners_hold = exchanged[partners] @ engine.placement[partners] / max(exchanged.sum(), 1)
        return {
            "user": np.int64(user),
            "file": np.int64(self._position[request.file] if request else NO_FILE),
            "time": np.array(engine.now - engine.workload.schedule.start),
            "capacity": np.array(engine.problem.capacity[user], np.int64),
            "budget_left": np.array(self._budget_share(user)),
            "segments": self._segments.copy(),
            "deadlines": self._deadlines.copy(),
            "cache": cache,
            "others": engine.placement.sum(axis=0)[order] - cache,
            "partners": partners_hold[order],
            "requests": engine.state.counts[order],
            "own_requests": self._own_requests[user].copy(),
            "served": self._served[user].copy(),
            "served_to": served_to,
            "served_by": served_by,
            "sources": sources,
        }

    def act(self, action: object) -> int:
        """Change the cache of the device whose turn it is, and return how many segments it prefetched.

        `action` [file] has the segments that the device wants to hold. A number above a file's size means all of it.
        """
        engine, request = self.engine, self.request
        wanted = as_integers(action, self._segments.shape, "file")
        if wanted.min() < 0:
            check_entries("action", wanted, wanted >= 0, "at least 0")
        held, capacity = engine.placement[self.user][self.file_order], engine.problem.capacity[self.user]
        fetched = self._position[request.file] if request else None
        cache = feasible_cache(np.minimum(wanted, self._segments), held, fetched, capacity, self._prefetch)
        if request:
            return self._decisions.set_cache(cache[self._position])
        placement = engine.placement.copy()
        placement[self.user] = cache[self._position]
        engine.refill(placement)
        return int((cache - held).clip(0).sum())

    def _budget_share(self, user: int) -> float:
        """Return the share of its upload budget that a device has left in this period, or 1 if it has no budget."""
        device = self.engine.state.users[user]
        if not (budget := float(device["upload_budget"])):
            return 0.0
        is_whole = budget == np.inf or self.engine.now >= device["renews_at"]
        return 1.0 if is_whole else float(device["budget_left"]) / budget
