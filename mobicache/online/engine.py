"""The object through which a policy drives a simulation. It supplies the event loop with contacts and requests."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mobicache.base.kernels import no_alloc_kernel
from mobicache.base.sampling import Floats, Indices
from mobicache.demand.requests import RequestStream
from mobicache.evaluation.contact_rules import RULES
from mobicache.model.arrays import Integers
from mobicache.model.placements import empty_placement
from mobicache.model.problem import Placement
from mobicache.online.contact_streams import ContactStream, contact_records
from mobicache.online.event_loop import NEEDS_CONTACTS, NEEDS_REQUESTS, NEEDS_ROOM, OVER, next_finished, room_needed
from mobicache.online.limits import LinkLimits
from mobicache.online.resumable import ResumableIterator
from mobicache.online.run_statistics import RunStatistics
from mobicache.online.state import (
    CURSOR,
    EXPIRY,
    NODE,
    NONE,
    REQUEST,
    STREAM,
    USER,
    Record,
    RecordArray,
    SimulationState,
    free_node,
)
from mobicache.online.workload import Workload


class Engine:
    """One simulation in progress. All caches start empty.

    A policy edits `placement` between steps. It reports the segments that it has the base station send to
    `statistics.add_fill`. With `keep_sources`, `take_sources` tells who served each request that `step` returns.
    """

    def __init__(self, workload: Workload, keep_rows: bool = True, keep_sources: bool = False) -> None:
        problem = workload.problem
        self.workload, self.problem = workload, problem
        self.statistics = RunStatistics(workload, keep_rows)
        self.placement = empty_placement(problem)
        # Each stream ends in an event that never comes.
        never = np.array([math.inf])
        self._contacts = ResumableIterator(
            workload.contacts, [ContactStream(never, never, contact_records([0], [0], False))]
        )
        self._requests = ResumableIterator(workload.requests, [RequestStream(never, *np.zeros((2, 1), np.int32))])
        self._deadlines = problem.deadlines if problem.has_file_deadlines else problem.deadlines[:1]
        users = _user_records(workload.limits)
        rule = "duration" if workload.limits.one_at_a_time.any() else workload.rule.name
        cursor = np.zeros(1, CURSOR)
        self._cursor, self._pause = cursor[0], math.inf
        for name, value in {
            "now": workload.schedule.start,
            "pause": self._pause,
            "renewal": math.inf,
            "counted_from": self.statistics.counted_from,
            "segments_per_second": workload.rule.segments_per_second or problem.segments_per_second or 0.0,
            "rule": RULES.index(rule),
            "serves_only_at_starts": rule == "starts" and not len(workload.contacts.permanent),
            "uses_ongoing_contacts": workload.rule.name != "starts",
            "free_node": NONE,
            "first_query": NONE,
            "queried_helper": NONE,
            "fills_on_miss": workload.limits.fills_on_miss.any(),
            "keeps_sources": keep_sources,
            "most_nearby": problem.users,
            "has_file_deadlines": problem.has_file_deadlines,
            "has_budgets": np.isfinite(workload.limits.upload_budget).any(),
        }.items():
            self._cursor[name] = value
        self.state = SimulationState(
            cursor,
            self.placement,
            problem.segments,
            np.zeros(problem.files, np.int64),
            np.array(problem.per_contact, np.int64, ndmin=2, order="C"),
            users,
            np.zeros(1, REQUEST),
            np.empty(1, np.int64),
            np.empty(1, EXPIRY),
            np.empty(0, NODE),
            np.empty(0, STREAM),
            np.empty(0, STREAM),
            _by_user(workload.contacts.permanent, users),
            *next(self._contacts),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._cursor = self.state.cursor[0]  # a copied view no longer shows its array

    @property
    def now(self) -> float:
        return float(self._cursor["now"])

    @property
    def queried_helper(self) -> int | None:
        """Return the helper that the request from the last `step` has queried, or None if that request finished."""
        helper = int(self._cursor["queried_helper"])
        return None if helper == NONE else helper

    def run(self, loop: Callable[..., int], *arguments: Any, until: float = math.inf) -> int:
        """Call the compiled function `loop(state, *arguments)` until it returns a request's number, OVER or PAUSED.

        `loop` must return the last result of `next_finished`. When that result asks for more contacts, requests or
        memory, this method supplies them and calls `loop` again. The simulation pauses just before the time `until`.
        """
        if until != self._pause:  # writing to a record would slow every step of a policy in Python
            self._cursor["pause"] = self._pause = until
        while True:
            outcome = loop(self.state, *arguments)
            if outcome == NEEDS_CONTACTS:
                start, end, pair = next(self._contacts)
                self.state = self.state._replace(contact_start=start, contact_end=end, contact_pair=pair)
                self._cursor["contact"] = 0
            elif outcome == NEEDS_REQUESTS:
                self._load(next(self._requests))
            elif outcome == NEEDS_ROOM:
                self._make_room()
            else:
                if outcome == OVER:
                    self.statistics.add_requests(self.state.requests, int(self._cursor["expired"]))
                return outcome

    def step(self) -> Record | None:
        """Simulate until the next request finishes, and return its REQUEST record, or None if the simulation is over.

        The record is valid only until the next step. Under `helper_fill=miss`, a step also ends when a request
        queries a helper; see `queried_helper`.
        """
        number = self.run(_advance, True)
        return None if number == OVER else self.state.requests[number % len(self.state.requests)]

    def take_sources(self, request: Record) -> dict[int, int]:
        """Return the segments that each holder gave to a finished request, and free the memory of that list.

        The result is empty without `keep_sources`. With it, call this once for each request that `step` returns.
        """
        sources = {}
        while self.queried_helper is None and (node := request["sources"]) != NONE:
            source = self.state.nodes[node]
            if given := int(source["segments"] - source["withheld"]):
                sources[int(source["user"])] = given
            request["sources"] = free_node(self.state, node)
        return sources

    def serve(self, until: float = math.inf) -> bool:
        """Simulate with unchanged caches until just before the time `until`. Return False if the simulation ends
        first.
        """
        if self.run(_advance, False, until=until) == OVER:
            return False
        self._cursor["now"] = until
        return True

    def refill(self, placement: Placement) -> None:
        """Replace all caches with a feasible placement. The segments that they did not hold before count as fill."""
        changed = np.nonzero(placement != self.placement)
        self.statistics.add_fill(self.now, int((placement[changed] - self.placement[changed]).clip(0).sum()))
        self.placement[changed] = placement[changed]
        self._cursor["permanent"], self._cursor["last_permanent"] = 0, len(self.state.permanent)

    def _load(self, piece: RequestStream) -> None:
        """Append a chunk of future requests to the ring buffer, and enlarge the buffer if it is too small."""
        ring, expired, loaded = self.state.requests, int(self._cursor["expired"]), int(self._cursor["loaded"])
        self.statistics.add_requests(ring, expired)
        if (needed := loaded - expired + len(piece.time)) > len(ring):
            kept, size = np.arange(expired, loaded), 1 << needed.bit_length()
            self.state = self.state._replace(
                requests=np.zeros(size, REQUEST),
                finished=_resized(self.state.finished[: self._cursor["finished"]], size),
                expiries=_resized(self.state.expiries[: self._cursor["heap_size"]], size),
            )
            self.state.requests[kept % size] = ring[kept % len(ring)]
            self._cursor["mask"] = size - 1
        _write(self.state.requests, loaded, *piece, self._deadlines, self.state.segments)
        self._cursor["loaded"] += len(piece.time)

    def _make_room(self) -> None:
        """Enlarge the pools of list nodes and streams, so that the next event cannot overflow them."""
        cursor, nodes, needed = self._cursor, self.state.nodes, int(room_needed(self.state))
        if cursor["free_nodes"] < needed:
            added = np.zeros(len(nodes) + 2 * needed, NODE)
            added["next"] = np.append(len(nodes) + np.arange(1, len(added)), cursor["free_node"])
            cursor["free_node"] = len(nodes)
            cursor["free_nodes"] += len(added)
            nodes = np.append(nodes, added)
        sending = self.state.streams[cursor["first_stream"] : cursor["last_stream"]]
        waiting = self.state.waiting[: cursor["waiting"]]
        size = 2 * (len(sending) + len(waiting) + needed) + 4096
        cursor["first_stream"], cursor["last_stream"] = 0, len(sending)
        self.state = self.state._replace(nodes=nodes, streams=_resized(sending, size), waiting=_resized(waiting, size))


def _resized(used: RecordArray, size: int) -> RecordArray:
    """Return an array of `size` entries that starts with a copy of `used`. The other entries are not initialised."""
    array = np.empty(size, used.dtype)
    array[: len(used)] = used
    return array


def _user_records(limits: LinkLimits) -> RecordArray:
    """Return the USER records at the start of a simulation, with each device's limits."""
    users = np.zeros(len(limits.willingness), USER)
    for name in ("upload_budget", "upload_period", "shared_link", "one_at_a_time", "fills_on_miss"):
        users[name] = getattr(limits, name)
    users["first_open"] = users["nearby"] = NONE
    users["renews_at"] = users["exhausted_until"] = users["busy_until"] = -math.inf
    return users


def _by_user(permanent: RecordArray, users: RecordArray) -> RecordArray:
    """Return the permanent contacts, listed once under each of their two users. Store each user's range in `users`."""
    owners = np.column_stack((permanent["a"], permanent["b"])).ravel()
    counts = np.bincount(owners, minlength=len(users))
    users["first_permanent"], users["last_permanent"] = np.cumsum(counts) - counts, np.cumsum(counts)
    return permanent[np.argsort(owners, kind="stable") // 2]


@no_alloc_kernel
def _write(
    ring: RecordArray, first: int, time: Floats, user: Indices, file: Indices, deadlines: Floats, segments: Integers
) -> None:
    """Copy a chunk of requests into the ring buffer, starting at the request number `first`.

    `deadlines` is [file], or has one entry if all files share it.
    """
    for index in range(len(time)):
        request = ring[np.uint64((first + index) & (len(ring) - 1))]
        request["time"], request["user"], request["file"] = time[index], user[index], file[index]
        request["delay"], request["backhaul"] = deadlines[np.uint32(min(file[index], len(deadlines) - 1))], 0
        request["size"] = segments[np.uint32(file[index])]


@no_alloc_kernel
def _advance(state: SimulationState, one: bool) -> int:
    """Run the event loop without changing any cache. With `one`, stop as soon as a request finishes."""
    while True:
        outcome = next_finished(state)
        if one or outcome < 0:
            return outcome
