"""The *reach* of user j's segment z of a file: Σ_i d_i P[B M_ij > z] P[others give i less than K − z] / K.

Where most pairs meet, all requesters are worked on at once. Where few do, only those whom j meets are, each with the
holders whom that one meets, so that the steps depend on the neighbours alone.
"""

from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_holder, add_link, reset_missing, segment_gain
from mobicache.model.problem import Problem
from mobicache.model.tails import Links, dense_tails, link_count, link_tails, padded_demand, padded_width, table_depth
from mobicache.online.state import SimulationState

_DENSE_USERS = 256  # up to here, working on all at once wins however few pairs meet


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
