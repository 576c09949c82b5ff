"""The compiled implementation of the policy `marginal`.

The gain of a segment is the number of requests for its file so far, times the segment's *reach*: what the segment adds
to the objective of one such request. For the offloading ratio, the reach of segment z at user j is

    Σ_i d_i P[j can give i more than z] P[the others give i less than K − z] / K.

A reach changes only when some cache's share of the file changes, so it is stored until then.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel, no_alloc_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_holder, add_link, reset_marginal, segment_gain
from mobicache.model.problem import Problem
from mobicache.model.tables import dense_tables, link_tables
from mobicache.model.tails import Links, link_count, padded_width, table_depth
from mobicache.model.terms import objective_terms
from mobicache.online.engine import Engine
from mobicache.online.event_loop import next_finished
from mobicache.online.helper_queries import deciding_user
from mobicache.online.request_counts import RequestCounts, count_requests, no_requests
from mobicache.online.state import Record, RecordArray, SimulationState, request_at

_DENSE_USERS = 256  # up to this many users, the dense tables are faster even if few pairs meet

_SLOT = np.dtype([("reach", np.float64), ("file", np.int64), ("version", np.int64)])
_CACHE = np.dtype([(name, np.int64) for name in ("first", "used", "room")])
_FILE = np.dtype([("divisor", np.float64), ("step_row", np.int64), ("deadline_class", np.int64)])
_TIE = 1e-9  # gains this close differ by rounding, and the segment already held stays


class ReachNetwork(NamedTuple):
    """The tables from which the reach of a segment is computed; see `model.tables` for classes and lanes.

    Where most pairs meet, the dense `tails` are used and `links` is empty. Otherwise `tails` is empty, and the links
    that reach lane i are `incoming[first[i] : first[i + 1]]`, so that the work depends only on a user's neighbours.
    """

    demand: Floats  # [lane]
    tails: Floats  # [class, z, holder, lane]
    links: Links
    first: Integers
    incoming: Integers  # [link, 2] the holder, and the link's place in `links`
    files: RecordArray  # [file] of _FILE; a segment is worth a step over the file's `divisor`
    steps: Floats  # [row, segments lacking]
    is_submodular: bool
    levels: Floats  # scratch
    reach: Floats  # [z] the result of `find_reach`


def build_reach_network(problem: Problem) -> ReachNetwork:
    """Return the tables for the problem's objective and deliveries. They do not depend on its popularity."""
    problem = replace(problem, popularity=np.full(problem.files, 1 / problem.files))
    terms, none = objective_terms(problem, coarse=True), np.empty(0, np.int64)
    if _few_meet(problem):
        links, classes, demand = link_tables(problem, terms=terms)
        tails, width = np.empty((0, 0, 0, 0)), 1
    else:
        tables, links = dense_tables(problem, terms=terms), Links(none, none, np.empty((0, 0, 0)))
        tails, classes, demand, width = tables.tails, tables.classes, tables.audiences[0], tables.tails.shape[-1]
    order, meetings = np.argsort(links.requesters, kind="stable"), np.diff(links.starts)
    first = np.searchsorted(links.requesters[order], np.arange(len(demand) + 1))
    incoming = np.column_stack((np.repeat(np.arange(len(meetings)), meetings)[order], order))
    files = np.empty(problem.files, _FILE)
    with np.errstate(divide="ignore"):
        files["divisor"] = problem.segments if problem.objective == "offloading_ratio" else 1 / terms.worth
    files["step_row"], files["deadline_class"] = terms.step_rows, classes
    scratch = np.zeros((problem.segments.max() + 1, width)), np.empty(table_depth(problem))
    return ReachNetwork(demand, tails, links, first, incoming, files, terms.steps, terms.is_submodular, *scratch)


def network_size(problem: Problem) -> int:
    """Return an estimate of how many numbers `build_reach_network` stores."""
    copies, depth = len(objective_terms(problem, coarse=True).instants), table_depth(problem)
    depth *= len(np.unique(problem.deadlines))
    if _few_meet(problem):
        return (depth + 5) * copies * link_count(problem)
    return (depth + 1) * copies * problem.users * padded_width(problem)


def _few_meet(problem: Problem) -> bool:
    """Return whether so few pairs meet that lists of links are faster than dense tables."""
    return problem.users > _DENSE_USERS and 10 * link_count(problem) < problem.users**2


@inline_kernel
def find_reach(state: SimulationState, network: ReachNetwork, user: int, file: int) -> None:
    """Compute the reach of each segment that the user holds of the file, and store it in `network.reach`.

    If the objective is not submodular, a segment may be worth much only because it completes the ones before it. Its
    reach is then the lowest mean reach of a run of segments that ends with it.
    """
    if len(network.tails):
        _dense_reach(state, network, user, file)
    else:
        _sparse_reach(state, network, user, file)
    for z in range(0 if network.is_submodular else state.placement[user, file] - 1, 0, -1):
        total = network.reach[z]
        for earlier in range(z - 1, -1, -1):
            total += network.reach[earlier]
            network.reach[z] = min(network.reach[z], total / (z - earlier + 1))


@inline_kernel
def _dense_reach(state: SimulationState, network: ReachNetwork, user: int, file: int) -> None:
    """Compute `network.reach` from the dense tables, for all requesters at once."""
    size, levels, row = state.segments[file], network.levels, network.files[file]
    tails = network.tails[row["deadline_class"]]
    reset_marginal(levels, 0, size, network.demand, network.steps[row["step_row"]])
    for other in range(len(state.placement)):
        held = state.placement[np.uint32(other), np.uint32(file)]
        if held and other != user:
            add_holder(levels, 0, size, tails, other, held)
    for z in range(state.placement[user, file]):
        network.reach[z] = segment_gain(levels, size - z, tails, user, z) / row["divisor"]


@inline_kernel
def _sparse_reach(state: SimulationState, network: ReachNetwork, user: int, file: int) -> None:
    """Compute `network.reach` from the lists of links, for one neighbour of the user after the other."""
    size, held, levels, links = state.segments[file], state.placement[user, file], network.levels, network.links
    row, users = network.files[file], len(state.placement)
    tails, steps = links.tails[row["deadline_class"]], network.steps[row["step_row"]]
    for z in range(held):
        network.reach[z] = 0.0
    for link in range(links.starts[user], links.starts[user + 1]):
        lane = links.requesters[link]
        requester = lane if lane < users else lane % users
        if requester != user and state.placement[requester, file] == size:
            continue
        for level in range(1, size + 1):
            levels[level, 0] = network.demand[lane] * steps[level]
        for index in range(network.first[lane], network.first[lane + 1]):
            other = network.incoming[index, 0]
            if other != user and state.placement[other, file]:
                add_link(levels, 0, size, 0, tails, network.incoming[index, 1], state.placement[other, file])
        for z in range(held):
            network.reach[z] += tails[z, link] * levels[size - z, 0] / row["divisor"]


class _Memory(NamedTuple):
    """What the policy remembers between requests: the counts of requests, and the reach of each cached segment."""

    network: ReachNetwork
    counts: RequestCounts
    versions: Integers  # [file] how often the caches' shares of it have changed
    caches: RecordArray  # [user]
    slots: RecordArray  # a user's are `used` from `first` on, a file's together and in order; then room for a new file


def keep_highest_gains(engine: Engine, problem: Problem, half_life: float) -> None:
    """Run a simulation in which each user keeps the segments of highest gain among those it has fetched."""
    caches, lengths = np.zeros(problem.users, _CACHE), problem.room + table_depth(problem)
    caches["first"], caches["room"] = np.cumsum(lengths) - lengths, problem.room
    memory = _Memory(
        build_reach_network(problem),
        no_requests(problem.files, engine.now, half_life),
        np.zeros(problem.files, np.int64),
        caches,
        np.empty(lengths.sum(), _SLOT),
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


@inline_kernel
def _choose(state: SimulationState, memory: _Memory, user: int, file: int) -> None:
    """Add the fetched file to the user's cache, then drop the segments of least gain until the rest fit."""
    cache, before = memory.caches[user], state.placement[user, file]
    offered = min(state.segments[file], cache["room"])
    if before == offered:
        return
    if before:
        _remove(memory, cache, file, before)
    for _ in range(offered):
        slot = memory.slots[cache["first"] + cache["used"]]
        slot["file"], slot["version"] = file, -1
        cache["used"] += 1
    state.placement[user, file] = offered
    if cache["used"] > cache["room"]:
        _refresh(state, memory, cache, user)
    while cache["used"] > cache["room"]:
        dropped = _least_gain(state, memory, cache, user, file, before)
        _remove(memory, cache, dropped, 1)
        state.placement[user, dropped] -= 1
        if dropped != file:
            memory.versions[dropped] += 1
    if state.placement[user, file] != before:
        memory.versions[file] += 1


@inline_kernel
def _refresh(state: SimulationState, memory: _Memory, cache: Record, user: int) -> None:
    """Recompute the stored reach of the user's segments whose file has changed in any cache."""
    index = cache["first"]
    while index < cache["first"] + cache["used"]:
        file = memory.slots[np.uint64(index)]["file"]
        held = state.placement[np.uint32(user), np.uint32(file)]
        if memory.slots[np.uint64(index)]["version"] != memory.versions[np.uint32(file)]:
            find_reach(state, memory.network, user, file)
            for z in range(held):
                slot = memory.slots[index + z]
                slot["reach"], slot["version"] = memory.network.reach[z], memory.versions[file]
        index += held


@inline_kernel
def _least_gain(state: SimulationState, memory: _Memory, cache: Record, user: int, new_file: int, before: int) -> int:
    """Return the cached file whose last segment has the least gain.

    Among equal gains, a segment that was just added is chosen first, and then the file that was fetched last.
    """
    index, least, chosen = cache["first"], math.inf, new_file
    while index < cache["first"] + cache["used"]:
        file = memory.slots[np.uint64(index)]["file"]
        held = state.placement[np.uint32(user), np.uint32(file)]
        index += held
        gain = memory.counts.weights[np.uint32(file)] * memory.slots[np.uint64(index - 1)]["reach"]
        is_new = (file == new_file) & (held > before)
        if gain <= least * (1 + _TIE if is_new else 1.0):
            least, chosen = gain, file
    return chosen


@inline_kernel
def _remove(memory: _Memory, cache: Record, file: int, segments: int) -> None:
    """Delete the last `segments` slots of the file from a user's list of slots, and close the gap."""
    end = cache["first"] + cache["used"]
    after = end
    while memory.slots[np.uint64(after - 1)]["file"] != file:
        after -= 1
    for index in range(after, end):
        memory.slots[np.uint64(index - segments)] = memory.slots[np.uint64(index)]
    cache["used"] -= segments
