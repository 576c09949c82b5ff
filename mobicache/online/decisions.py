"""Run a policy that is written in plain Python. It is called for each finished request and returns a cache."""

import copy
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from mobicache.base.errors import InputError
from mobicache.base.kernels import no_alloc_kernel
from mobicache.model.arrays import Integers, check_entries
from mobicache.model.placements import as_integers
from mobicache.model.problem import Placement, Problem
from mobicache.online.engine import Engine
from mobicache.online.registry import Policy, first_arguments, unwrapped, with_policy_modules
from mobicache.online.state import Record
from mobicache.plugins.versions import callable_name


@dataclass(slots=True)
class Request:
    """A request that has just finished, as a policy sees it. The requesting user has the whole file at this moment.

    The request was made at `time` and finished `delay` seconds later. `segments` is the size of the file, and `own`,
    `d2d` and `base_station` say how many of those segments came from each source. `capacity` is the size of the user's
    cache. `placement` [user, file] shows all caches, and `counts` [file] shows how often each file has been requested
    so far. Both arrays are read-only, and they change as the simulation goes on.

    Under `helper_fill=miss`, the policy also sees each request that passes a helper. `user` is then the helper, and
    `requester` is the user who asks; otherwise `requester` is None. `time` is that of the contact, `own` is what the
    helper holds of the file, and `base_station` is what it would have to fetch. `d2d` and `delay` are 0.
    """

    time: float
    user: int
    file: int
    segments: int
    own: int
    d2d: int
    base_station: int
    delay: float
    capacity: int
    placement: Placement = field(repr=False, compare=False)
    counts: Integers = field(repr=False, compare=False)
    problem: Problem = field(repr=False, compare=False)
    rng: Generator = field(repr=False, compare=False)
    requester: int | None = field(default=None, repr=False)


class DecisionProcess:
    """A simulation that is driven from Python: call `next_request`, then `set_cache`, and repeat."""

    def __init__(self, engine: Engine, problem: Problem, rng: Generator) -> None:
        self._engine = engine
        self._capacity = engine.problem.capacity.tolist()
        # A copy, so that whatever a policy writes cannot reach the run, or the policies it is compared with.
        self.problem = copy.deepcopy(problem)
        self._shared = (_read_only(engine.placement), _read_only(engine.state.counts), self.problem, rng)
        self._user = self._file = 0
        self._row: Record = None
        self._has_queries = bool(engine.workload.limits.fills_on_miss.any())

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        engine = self._engine  # a copied view no longer shows its array
        self._shared = (_read_only(engine.placement), _read_only(engine.state.counts), *self._shared[2:])

    def next_request(self) -> Request | None:
        """Simulate until the next request finishes and return that request, or None if the simulation is over."""
        row = self._row = self._engine.step()
        if row is None:
            return None
        time, delay, _, user, file, own, lacking, _, _, size, _, _ = row.item()
        self._user, self._file = user, file
        if self._has_queries and (helper := self._engine.queried_helper) is not None:
            self._user, held = helper, int(self._engine.placement[helper, file])
            query = (self._engine.now, helper, file, size, held, 0, size - held, 0.0)
            return Request(*query, self._capacity[helper], *self._shared, user)
        d2d, (placement, counts, problem, rng) = size - own - lacking, self._shared
        capacity = self._capacity[user]
        return Request(time, user, file, size, own, d2d, lacking, delay, capacity, placement, counts, problem, rng)

    def take_sources(self) -> dict[int, int]:
        """Return the segments that each holder gave to the last request. Call it at once; see `Engine.take_sources`."""
        return self._engine.take_sources(self._row)

    def cache(self) -> Integers:
        """Return a copy of the cache [file] of the user whose request finished last."""
        return self._engine.placement[self._user].copy()

    def set_cache(self, cache: object) -> int:
        """Replace the cache of the user whose request finished last, or raise InputError if `cache` is infeasible.

        Return the fill: the number of segments added of files other than the one that the user has just fetched.
        """
        problem, user = self._engine.problem, self._user
        wanted = as_integers(cache, problem.segments.shape, "file")
        fill = _replace(self._engine.placement[user], wanted, problem.segments, self._capacity[user], self._file)
        if fill < 0:
            check_entries("cache", wanted, wanted >= 0, "at least 0")
            check_entries("cache", wanted, wanted <= problem.segments, "at most the file's number of segments")
            raise InputError(f"it holds {wanted.sum()} segments, above the capacity of {self._capacity[user]}")
        if fill:
            self._engine.statistics.add_fill(self._engine.now, fill)
        return fill


def feasible_cache(wanted: Integers, held: Integers, fetched: int | None, capacity: int, prefetch: bool) -> Integers:
    """Return the cache [file] that results when an agent that has `held` asks for `wanted`.

    The agent drops what it does not want, and then adds segments of the `fetched` file while there is room. With
    `prefetch`, it then adds other files in the order of their numbers.
    """
    cache = np.minimum(wanted, held)
    if fetched is not None:
        cache[fetched] = min(wanted[fetched], cache[fetched] + capacity - cache.sum())
    if prefetch:
        cache += np.diff(np.minimum(np.cumsum(wanted - cache), capacity - cache.sum()), prepend=0)
    return cache


def run_python_policy(
    engine: Engine, problem: Problem, policy: Policy, rng: Generator, options: Mapping[str, Any]
) -> None:
    """Run a simulation to its end under a user's policy, which returns a new cache or edits the given one in place."""
    decisions = DecisionProcess(engine, problem, rng)
    with with_policy_modules(policy) as plain:
        decide = partial(plain, **options)
        if inspect.isclass(unwrapped(plain)):
            known = {"problem": decisions.problem, "rng": rng}
            decide = decide(*(known[name] for name in first_arguments(plain, options)))
        _call_for_each_request(engine, decisions, decide, callable_name(plain))


def _call_for_each_request(engine: Engine, decisions: DecisionProcess, decide: Policy, name: str) -> None:
    """Call the policy for each finished request, and store the cache that it chooses."""
    while request := decisions.next_request():
        cache, user = decisions.cache(), request.user
        answer = decide(request, cache)
        try:
            decisions.set_cache(cache if answer is None else answer)
        except InputError as error:
            where = f"user {user} an invalid cache at {engine.now:.15g} s"
            raise InputError(f"the policy {name} gave {where}: {error}") from None


def _read_only(array: Integers) -> Integers:
    view = array.view()
    view.flags.writeable = False
    return view


@no_alloc_kernel
def _replace(cache: Integers, wanted: Integers, segments: Integers, capacity: int, fetched: int) -> int:
    """Overwrite `cache` with `wanted`, and return how many segments it gained of files other than `fetched`.

    If `wanted` is infeasible, change nothing and return −1.
    """
    signs = stored = gained = 0
    for file in range(len(cache)):
        signs |= wanted[file] | (segments[file] - wanted[file])
        stored += wanted[file]
        gained += max(wanted[file] - cache[file], 0)
    if signs < 0 or stored > capacity:
        return -1
    gained -= max(wanted[fetched] - cache[fetched], 0)
    for file in range(len(cache)):
        cache[file] = wanted[file]
    return gained
