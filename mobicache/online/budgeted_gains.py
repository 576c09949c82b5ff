"""The compiled implementation of the policy `marginal` under upload budgets.

A user values its cache as in the strategy `balanced` (see `placement.balanced.responses`), with the popularity that has
been counted so far. Each time it decides, it also updates the share of a period in which it serves, and its price.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel, no_alloc_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.budgets import coverage, period_lengths, total_request_rate
from mobicache.model.problem import Problem
from mobicache.model.tails import link_count, table_depth
from mobicache.model.terms import objective_terms
from mobicache.online.engine import Engine
from mobicache.online.event_loop import next_finished
from mobicache.online.helper_queries import deciding_user
from mobicache.online.request_counts import RequestCounts, count_requests, no_requests
from mobicache.online.state import RecordArray, SimulationState, request_at
from mobicache.placement.balanced.fluid import (
    FluidModel,
    Offers,
    add_offer,
    build_fluid_model,
    clear_offers,
    empty_offers,
)
from mobicache.placement.balanced.responses import HELPING, LOAD, OWN, add_values, serving_share, upload_price

_ENTRY = np.dtype([(name, np.int64) for name in ("file", "version", "computed_at")])
_LIFETIME = 10  # requests for each user after which stored values are computed again, since the prices move
_TIE = 1e-9  # losses this close, relative to the cache's value, differ by rounding, and the segment already held stays


class _Memory(NamedTuple):
    """What the policy remembers between requests. An *entry* stands for one file in one cache."""

    model: FluidModel
    offers: Offers  # scratch
    counts: RequestCounts
    rate: float  # requests a second of all users; 0 if it must be counted
    start: float  # the time at which the simulation began
    periods: Floats  # [user] the seconds of a budget period in which requests are made
    serving: Floats  # [user]
    prices: Floats  # [user]
    room: Integers  # [user]
    versions: Integers  # [file] how often the caches' shares of it have changed
    first: Integers  # [user] a user's entries are those from `first` to `end`
    end: Integers
    entries: RecordArray  # of _ENTRY
    values: Floats  # [kind, entry, n] for a popularity of 1


def memory_size(problem: Problem) -> int:
    """Return an estimate of how many numbers `keep_best_under_budgets` stores."""
    copies, depth = len(objective_terms(problem, coarse=True).instants) + 1, table_depth(problem) + 1
    tables = (depth * len(np.unique(problem.deadlines)) + 3) * copies * link_count(problem)
    return tables + 3 * (depth + 1) * int(_entries(problem).sum()) + 2 * problem.files * int(problem.segments.max() + 1)


def _entries(problem: Problem) -> Integers:
    """Return [user] the most files that a cache holds while a new one is considered."""
    return np.minimum(problem.room + 1, problem.files)


def keep_best_under_budgets(engine: Engine, problem: Problem, half_life: float) -> None:
    """Run a simulation in which each user keeps, of the segments it has fetched, those that do most within budgets."""
    users, files = problem.shape
    uniform = replace(problem, popularity=np.full(files, 1 / files))
    model = build_fluid_model(uniform, objective_terms(uniform, coarse=True), np.arange(files), np.zeros(users))
    lengths = _entries(problem)
    first = np.cumsum(lengths) - lengths
    memory = _Memory(
        model._replace(preferences=np.ones((1, files))),
        empty_offers(model),
        no_requests(files, engine.now, half_life),
        total_request_rate(problem),
        engine.now,
        period_lengths(problem, engine.workload.schedule.intervals),
        (model.budgets > 0).astype(np.float64),
        np.zeros(users),
        problem.room,
        np.zeros(files, np.int64),
        first,
        first.copy(),
        np.zeros(lengths.sum(), _ENTRY),
        np.zeros((3, lengths.sum(), table_depth(problem) + 1)),
    )
    engine.run(_serve, memory)


@no_alloc_kernel
def _serve(state: SimulationState, memory: _Memory) -> int:
    while True:
        number = next_finished(state)
        if number < 0:
            return number
        count_requests(state, memory.counts)
        request = request_at(state, number)
        _choose(state, memory, deciding_user(state, request), request["file"])


@no_alloc_kernel
def _choose(state: SimulationState, memory: _Memory, user: int, file: int) -> None:
    """Add the fetched file to the user's cache, then drop the segments whose loss harms least until the rest fit."""
    cursor, cache, before = state.cursor[0], state.placement[user], state.placement[user, file]
    if not memory.room[user]:
        return
    rate = memory.rate if memory.rate > 0 else cursor["made"] / max(cursor["now"] - memory.start, 1e-9)
    memory.model.requests[user] = rate * memory.periods[user]
    if not before:
        entry = memory.entries[memory.end[user]]
        entry["file"], entry["version"] = file, -1
        memory.end[user] += 1
    cache[file], used = min(state.segments[file], memory.room[user]), 0
    for row in range(memory.first[user], memory.end[user]):
        _refresh(state, memory, user, row)
        used += cache[memory.entries[row]["file"]]
    for _ in range(used - memory.room[user]):
        row = _least_loss(memory, cache, user, file, before)
        dropped = memory.entries[row]["file"]
        cache[dropped] -= 1
        memory.versions[dropped] += dropped != file
        if not cache[dropped]:
            _remove(memory, user, row)
    memory.versions[file] += cache[file] != before
    _, helping, load = _totals(memory, cache, user)
    memory.serving[user] = coverage(load * memory.model.requests[user], memory.model.budgets[user])
    memory.prices[user] = upload_price(memory.model, user, helping, load)


@inline_kernel
def _refresh(state: SimulationState, memory: _Memory, user: int, row: int) -> None:
    """Compute the values of one of the user's entries again, if they are old or if the file has changed in a cache."""
    model, entry, made = memory.model, memory.entries[row], state.cursor[0]["made"]
    file = entry["file"]
    if entry["version"] == memory.versions[file] and made - entry["computed_at"] < _LIFETIME * len(memory.room):
        return
    entry["version"], entry["computed_at"] = memory.versions[file], made
    for kind in range(3):
        for held in range(memory.values.shape[2]):
            memory.values[kind, row, held] = 0.0
    for link in range(model.starts[user], model.starts[user + 1]):
        within, lane = serving_share(model, memory.serving, link), model.lanes[link]
        if within == 0:
            continue
        clear_offers(memory.offers, file)
        for index in range(model.first[lane], model.first[lane + 1]):
            holder = model.holders[model.incoming[index]]
            held = state.placement[holder, file]
            if held and holder != user:
                chance = min(memory.serving[holder] / within, 1.0)
                add_offer(model, memory.offers, model.incoming[index], file, held, chance, memory.prices[holder])
        add_values(model, state.placement, memory.offers, link, file, memory.values, row)


@inline_kernel
def _totals(memory: _Memory, cache: Integers, user: int) -> tuple[float, float, float]:
    """Return the own gain, the helping gain and the load of the user's cache, under the counted popularity."""
    own, helping, load = 0.0, 0.0, 0.0
    for row in range(memory.first[user], memory.end[user]):
        file = memory.entries[row]["file"]
        share = memory.counts.weights[file] / memory.counts.counter[0]["total"]
        own += share * memory.values[OWN, row, cache[file]]
        helping += share * memory.values[HELPING, row, cache[file]]
        load += share * memory.values[LOAD, row, cache[file]]
    return own, helping, load


@inline_kernel
def _least_loss(memory: _Memory, cache: Integers, user: int, new_file: int, before: int) -> int:
    """Return the entry that loses least for each segment if its last segments go. Of equal ones, a new segment goes."""
    values, requests, budget = memory.values, memory.model.requests[user], memory.model.budgets[user]
    _, helping, load = _totals(memory, cache, user)
    helped, least, chosen = coverage(load * requests, budget) * helping, math.inf, memory.first[user]
    for row in range(memory.first[user], memory.end[user]):
        file = memory.entries[row]["file"]
        held, share = cache[file], memory.counts.weights[file] / memory.counts.counter[0]["total"]
        for kept in range(held):
            less_helping = helping - share * (values[HELPING, row, held] - values[HELPING, row, kept])
            less_load = load - share * (values[LOAD, row, held] - values[LOAD, row, kept])
            loss = helped - coverage(less_load * requests, budget) * less_helping
            loss = (loss + share * (values[OWN, row, held] - values[OWN, row, kept])) / (held - kept)
            if file == new_file and held > before:
                loss -= _TIE * (abs(loss) + abs(helped))
            if loss <= least:
                least, chosen = loss, row
    return chosen


@inline_kernel
def _remove(memory: _Memory, user: int, row: int) -> None:
    """Delete one of the user's entries, by moving the user's last entry to its place."""
    memory.end[user] -= 1
    last = memory.end[user]
    memory.entries[row] = memory.entries[last]
    for kind in range(3):
        for held in range(memory.values.shape[2]):
            memory.values[kind, row, held] = memory.values[kind, last, held]
