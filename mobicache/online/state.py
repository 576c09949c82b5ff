"""The state of a simulation in progress, as structured arrays that compiled code can change in place."""

from typing import Any, NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.problem import Placement

RecordArray = Any  # a structured array
Record = Any
NONE = -1  # the end of a linked list
STARTS, ONGOING, DURATION = range(3)  # in the order of RULES


def _columns(floats: str, longs: str, ints: str = "", flags: str = "") -> np.dtype[Any]:
    """Return the structured type whose fields have the given names, which are separated by spaces."""
    kinds = ((floats, np.float64), (longs, np.int64), (ints, np.int32), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


REQUEST = _columns("time delay", "next", "user file own lacking sources backhaul size", "is_open is_in_heap")
"""One request. While the request is open, `delay` holds the deadline of its file.

`next` is the number of the user's next open request. `sources` is the first NODE of the list of the holders that have
given segments to the request, or that it has queried. `backhaul` is the segments that it made helpers fetch.
`size` repeats the segments of its file, because a lookup in a large library misses the processor's cache.
"""

USER = _columns(
    "upload_budget upload_period budget_left renews_at exhausted_until busy_until",
    "first_open last_open nearby uploaded first_permanent last_permanent",
    flags="shared_link one_at_a_time fills_on_miss",
)
"""One device, with its limits from `LinkLimits`.

`budget_left` is valid until the time `renews_at`. `exhausted_until` is the end of the last period in which the budget
ran out. `nearby` is the first NODE of the list of the device's contacts that are under way.
"""

NODE = _columns("end busy_until", "segments", "user next withheld")
"""A node of a linked list of holders.

In a request's list of sources, `segments` is how many the holder has given. In a device's list of contacts, it is how
many the contact can still carry, `end` is when the contact ends, and a shared link is in use until `busy_until`.
A source's `segments` includes the `withheld` ones, which a helper fetched for this request and may not give to it. In
the queue of queries, `user` is the helper and `segments` is the number of the request.
"""

STREAM = _columns("due begun end retries_at", "request holder contact serial sent allowed")
"""The segments that one contact carries to one request under the rule `duration`.

Since the time `begun`, `sent` segments have arrived, and at most `allowed` fit before `end`. The next one arrives at
`due`; a stream that waits has done so since `due`, and cannot go on before `retries_at`. `contact` is a NODE, and
`serial` counts streams as they open.
"""

EXPIRY = _columns("time", "request")
"""An entry of the heap of deadlines: the request with that number expires at `time`."""

CURSOR = _columns(
    "now pause renewal counted_from segments_per_second",
    "rule contact loaded made expired mask reported finished free_node free_nodes first_stream last_stream "
    "waiting streams_opened most_nearby heap_size permanent last_permanent "
    "first_query last_query queried_helper querying_request held_before",
    flags="fills_on_miss has_file_deadlines has_budgets uses_ongoing_contacts keeps_sources must_schedule "
    "serves_only_at_starts",
)
"""The clock, the settings and the positions in all arrays of the state.

Requests are numbered in order of time. `loaded` of them are in the ring buffer, `made` have been made, and all below
`expired` are finished. `renewal` is the next time at which a renewed budget lets a blocked transfer go on.
`queried_helper` is the helper whose cache the policy is setting, or NONE; see `helper_queries`.
`serves_only_at_starts` says that segments pass only at the instant at which a contact starts.
"""


class SimulationState(NamedTuple):
    """All arrays that the event loop reads and changes."""

    cursor: RecordArray  # [1] of CURSOR
    placement: Placement
    segments: Integers  # [file]
    counts: Integers  # [file] the requests made so far
    per_contact: Integers  # [requester, holder], or [1, 1]
    users: RecordArray  # [user] of USER
    requests: RecordArray  # a ring buffer of REQUEST
    finished: Integers  # from `reported` to `finished`: the finished requests that the policy has not seen yet
    expiries: RecordArray  # a binary heap of EXPIRY, used only if the files' deadlines differ
    nodes: RecordArray  # a pool of NODE
    streams: RecordArray  # from `first_stream` to `last_stream`: the streams that are sending, sorted by `due`
    waiting: RecordArray  # the streams that wait for a link, a device or a budget, sorted by `request` and `serial`
    permanent: RecordArray  # of PAIR: the pairs of infinite rate, each listed under both of its users
    contact_start: Floats
    contact_end: Floats
    contact_pair: RecordArray


@inline_kernel
def request_at(state: SimulationState, number: int) -> Record:
    """Return the REQUEST record of the request with that number."""
    return state.requests[np.uint64(number & state.cursor[0]["mask"])]


@inline_kernel
def new_node(state: SimulationState, user: int, segments: int, following: int) -> int:
    """Take a list node from the pool, fill it in, and return its index."""
    cursor = state.cursor[0]
    index = cursor["free_node"]
    node = state.nodes[np.uint32(index)]
    cursor["free_node"] = node["next"]
    cursor["free_nodes"] -= 1
    node["user"], node["segments"], node["next"], node["withheld"] = user, segments, following, 0
    return index


@inline_kernel
def free_node(state: SimulationState, index: int) -> int:
    """Put a list node back into the pool, and return the index of the node that followed it."""
    cursor, node = state.cursor[0], state.nodes[np.uint32(index)]
    following = node["next"]
    node["next"], cursor["free_node"] = cursor["free_node"], index
    cursor["free_nodes"] += 1
    return following
