"""All that a run in progress consists of, as tables that kernels can change in place."""

from typing import Any, NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.problem import Placement

RecordArray = Any  # a structured array
Record = Any
NONE = -1  # the end of a linked list
STARTS, ONGOING, DURATION = range(3)  # in the order of RULES


def _columns(floats: str, longs: str, ints: str = "") -> np.dtype[Any]:
    kinds = ((floats, np.float64), (longs, np.int64), (ints, np.int32))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


REQUEST = _columns("time delay", "next", "user file own lacking sources is_open")
"""`next` is the user's next open request, and `sources` starts a list of LINKs: who gave how many segments."""

USER = _columns("", "first_open last_open nearby uploaded first_permanent last_permanent")
"""`nearby` starts a list of LINKs: who is in contact until when."""

LINK = _columns("value", "", "user next")

STREAM = _columns("due begun end", "request holder sent allowed")
"""Under the rule `duration`: segment `sent` + 1 of at most `allowed` arrives at `due`."""

CURSOR = _columns(
    "now pause deadline counted_from segments_per_second",
    "rule contact loaded made expired mask told finished free_link free_links first_stream last_stream "
    "permanent last_permanent",
)
"""Requests are numbered as they are `made`, of those `loaded`; all below `expired` are finished."""


class SimulationState(NamedTuple):
    cursor: RecordArray  # [1] of CURSOR
    placement: Placement
    segments: Integers  # [file]
    counts: Integers  # [file] the requests made so far
    per_contact: Integers  # [requester, holder], or [1, 1]
    users: RecordArray  # [user] of USER
    requests: RecordArray  # a ring of REQUEST
    finished: Integers  # from `told` to `finished`: the requests that the policy has yet to hear of
    links: RecordArray  # a pool of LINK
    streams: RecordArray  # from `first_stream` to `last_stream`, by `due`
    permanent: RecordArray  # of PAIR, each listed under both of its users
    contact_start: Floats
    contact_end: Floats
    contact_pair: RecordArray


@inline_kernel
def request_at(state: SimulationState, number: int) -> Record:
    return state.requests[np.uint64(number & state.cursor[0]["mask"])]


@inline_kernel
def new_link(state: SimulationState, user: int, value: float, following: int) -> int:
    cursor = state.cursor[0]
    index = cursor["free_link"]
    link = state.links[index]
    cursor["free_link"] = link["next"]
    cursor["free_links"] -= 1
    link["user"], link["value"], link["next"] = user, value, following
    return index


@inline_kernel
def free_link(state: SimulationState, index: int) -> int:
    """Return a link to the pool, and give the one that followed it."""
    cursor, link = state.cursor[0], state.links[index]
    following = link["next"]
    link["next"], cursor["free_link"] = cursor["free_link"], index
    cursor["free_links"] += 1
    return following
