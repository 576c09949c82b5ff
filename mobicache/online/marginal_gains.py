"""The kernels of the policy `marginal`."""

import math
from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel, no_alloc_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_holder, add_link, reset_missing, segment_gain
from mobicache.model.problem import Problem
from mobicache.model.tails import Links, dense_tails, link_count, link_tails, padded_demand, padded_width, table_depth
from mobicache.online.engine import Engine
from mobicache.online.event_loop import next_finished
from mobicache.online.state import Record, RecordArray, SimulationState, request_at

_DENSE_USERS = 256  # up to here, working on all at once wins however few pairs meet

_SLOT = np.dtype([("reach", np.float64), ("file", np.int64), ("version", np.int64)])
_CACHE = np.dtype([(name, np.int64) for name in ("first", "used", "room")])
_TALLY = np.dtype([("counted", np.int64), ("since", np.float64), ("half_life", np.float64)])
_RESCALE_AFTER = 200  # half-lives
_TIE = 1e-9  # gains this close differ by rounding, and the segment already held stays


# The *reach* of user j's segment z of a file: Σ_i d_i P[B M_ij > z] P[others give i less than K − z] / K.
#
# Where most pairs meet, all requesters are worked on at once. Where few do, only those whom j meets are, each with the
# holders whom that one meets, so that the steps depend on the neighbours alone.


class ReachNetwork(NamedTuple):
    """Either `tails` or `links` is empty. Requester i is reached by the `incoming` from first[i] to first[i + 1]."""

    demand: Floats
    tails: Floats
    links: Links
    first: Integers
    incoming: Integers  # [link, 2] the holder, and the link's place in `links`
    levels: Floats  # scratch
    reach: Floats  # [z] what `find_reach` found


def build_reach_network(problem: Problem) -> ReachNetwork:
    depth, demand, none = table_depth(problem), padded_demand(problem), np.empty(0, np.int64)
    if _few_meet(problem):
        tails, links, width = np.empty((0, 0, 0)), link_tails(problem), 1
    else:
        tails, links, width = dense_tails(problem), Links(none, none, np.empty((0, 0))), len(demand)
    order, meetings = np.argsort(links.requesters, kind="stable"), np.diff(links.starts)
    first = np.searchsorted(links.requesters[order], np.arange(problem.users + 1))
    incoming = np.column_stack((np.repeat(np.arange(len(meetings)), meetings)[order], order))
    levels = np.zeros((problem.segments.max() + 1, width))
    return ReachNetwork(demand, tails, links, first, incoming, levels, np.empty(depth))


def network_size(problem: Problem) -> int:
    """About how many numbers `build_reach_network` needs."""
    if _few_meet(problem):
        return (table_depth(problem) + 5) * link_count(problem)
    return (table_depth(problem) + 1) * problem.users * padded_width(problem)


def _few_meet(problem: Problem) -> bool:
    return problem.users > _DENSE_USERS and 10 * link_count(problem) < problem.users**2


@inline_kernel
def find_reach(state: SimulationState, network: ReachNetwork, user: int, file: int) -> None:
    """Set `network.reach` for the segments that the user holds of the file."""
    if len(network.tails):
        _over_all(state, network, user, file)
    else:
        _over_links(state, network, user, file)


@inline_kernel
def _over_all(state: SimulationState, network: ReachNetwork, user: int, file: int) -> None:
    size, levels = state.segments[file], network.levels
    reset_missing(levels, 0, size, network.demand)
    for other in range(len(state.placement)):
        if other != user and state.placement[other, file]:
            add_holder(levels, 0, size, network.tails, other, state.placement[other, file])
    for z in range(state.placement[user, file]):
        network.reach[z] = segment_gain(levels, size - z, network.tails, user, z) / size


@inline_kernel
def _over_links(state: SimulationState, network: ReachNetwork, user: int, file: int) -> None:
    size, held, levels, links = state.segments[file], state.placement[user, file], network.levels, network.links
    for z in range(held):
        network.reach[z] = 0.0
    for link in range(links.starts[user], links.starts[user + 1]):
        requester = links.requesters[link]
        if requester != user and state.placement[requester, file] == size:
            continue
        for level in range(1, size + 1):
            levels[level, 0] = network.demand[requester]
        for index in range(network.first[requester], network.first[requester + 1]):
            other = network.incoming[index, 0]
            if other != user and state.placement[other, file]:
                add_link(levels, 0, size, 0, links.tails, network.incoming[index, 1], state.placement[other, file])
        for z in range(held):
            network.reach[z] += links.tails[z, link] * levels[size - z, 0] / size


# The work of the policy `marginal`.
#
# A segment's gain is its file's count of requests times its reach. Reach changes only when a cache's share of that file
# does, so it is kept until then.


class _Memory(NamedTuple):
    network: ReachNetwork
    tally: RecordArray  # [1]
    counts: Floats  # [file]; a request at time t counts 2^((t − since) / half_life)
    versions: Integers  # [file] how often the caches' shares of it have changed
    caches: RecordArray  # [user]
    slots: RecordArray  # a user's are `used` from `first` on, a file's together and in order; then room for a new file


def keep_highest_gains(engine: Engine, problem: Problem, half_life: float) -> None:
    caches, lengths = np.zeros(problem.users, _CACHE), problem.room + table_depth(problem)
    caches["first"], caches["room"] = np.cumsum(lengths) - lengths, problem.room
    memory = _Memory(
        build_reach_network(problem),
        np.array([(0, engine.now, half_life)], _TALLY),
        np.zeros(problem.files),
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
        _count_requests(state, memory)
        request = request_at(state, number)
        _choose(state, memory, request["user"], request["file"])


@inline_kernel
def _count_requests(state: SimulationState, memory: _Memory) -> None:
    tally = memory.tally[0]
    while tally["counted"] < state.cursor[0]["made"]:
        request = request_at(state, tally["counted"])
        age = (request["time"] - tally["since"]) / tally["half_life"]
        if age > _RESCALE_AFTER:
            shrink = math.exp(-age * math.log(2))
            for file in range(len(memory.counts)):
                memory.counts[file] *= shrink
            tally["since"], age = request["time"], 0.0
        memory.counts[request["file"]] += math.exp(age * math.log(2))
        tally["counted"] += 1


@inline_kernel
def _choose(state: SimulationState, memory: _Memory, user: int, file: int) -> None:
    """Add all of the file that could be kept, then drop the segments of least gain until the rest fit."""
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
    index = cache["first"]
    while index < cache["first"] + cache["used"]:
        file = memory.slots[index]["file"]
        held = state.placement[user, file]
        if memory.slots[index]["version"] != memory.versions[file]:
            find_reach(state, memory.network, user, file)
            for z in range(held):
                slot = memory.slots[index + z]
                slot["reach"], slot["version"] = memory.network.reach[z], memory.versions[file]
        index += held


@inline_kernel
def _least_gain(state: SimulationState, memory: _Memory, cache: Record, user: int, new_file: int, before: int) -> int:
    """The file whose last segment gains least. Of equals, a new segment goes first, then the file fetched last."""
    index, least, chosen = cache["first"], math.inf, new_file
    while index < cache["first"] + cache["used"]:
        file = memory.slots[index]["file"]
        index += state.placement[user, file]
        gain = memory.counts[file] * memory.slots[index - 1]["reach"]
        is_new = file == new_file and state.placement[user, file] > before
        if gain <= least * (1 + _TIE if is_new else 1.0):
            least, chosen = gain, file
    return chosen


@inline_kernel
def _remove(memory: _Memory, cache: Record, file: int, segments: int) -> None:
    """Close up over the file's last segments."""
    end = cache["first"] + cache["used"]
    after = end
    while memory.slots[after - 1]["file"] != file:
        after -= 1
    for index in range(after, end):
        memory.slots[index - segments] = memory.slots[index]
    cache["used"] -= segments
