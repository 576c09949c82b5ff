"""Find the open request whose deadline comes next.

With one deadline for all files, that is the oldest open request. Otherwise a binary heap orders the requests.
"""

import math

from mobicache.base.kernels import inline_kernel
from mobicache.online.state import Record, SimulationState, request_at


@inline_kernel
def next_expiry(state: SimulationState) -> float:
    """Return the time at which the next open request expires, or infinity if no request is open."""
    cursor = state.cursor[0]
    while cursor["heap_size"] and not request_at(state, state.expiries[0]["request"])["is_open"]:
        _pop(state)
    # A finished request keeps its place in the ring buffer for as long as the heap refers to it.
    while cursor["expired"] < cursor["made"]:
        request = request_at(state, cursor["expired"])
        if request["is_in_heap"]:
            return state.expiries[0]["time"]
        if request["is_open"]:
            return request["time"] + request["delay"]
        cursor["expired"] += 1
    return math.inf


@inline_kernel
def expiring_request(state: SimulationState) -> int:
    """Return the number of the request whose time `next_expiry` has just returned."""
    cursor = state.cursor[0]
    return state.expiries[0]["request"] if cursor["heap_size"] else cursor["expired"]


@inline_kernel
def push_expiry(state: SimulationState, number: int) -> None:
    """Add the newest request to the heap of deadlines."""
    cursor, request, heap = state.cursor[0], request_at(state, number), state.expiries
    place, time = cursor["heap_size"], request["time"] + request["delay"]
    while place and heap[(place - 1) // 2]["time"] > time:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place]["time"], heap[place]["request"], request["is_in_heap"] = time, number, True
    cursor["heap_size"] += 1


@inline_kernel
def _pop(state: SimulationState) -> None:
    """Remove the first entry from the heap of deadlines."""
    cursor, heap = state.cursor[0], state.expiries
    request_at(state, heap[0]["request"])["is_in_heap"] = False
    cursor["heap_size"] -= 1
    place, last = 0, cursor["heap_size"]
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += _is_earlier(heap[child + 1], heap[child])
        if not _is_earlier(heap[child], heap[last]):
            break
        heap[place] = heap[child]
        place = child
    heap[place] = heap[last]


@inline_kernel
def _is_earlier(first: Record, second: Record) -> bool:
    """Return whether the first heap entry expires before the second. At equal times, the older request does."""
    is_older = first["request"] < second["request"]
    return (first["time"] < second["time"]) | ((first["time"] == second["time"]) & is_older)
