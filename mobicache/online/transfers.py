"""Transfer segments from a holder to open requests, within the holder's limits, and finish requests."""

import math

import numpy as np

from mobicache.base.kernels import inline_kernel
from mobicache.online.state import NONE, Record, SimulationState, free_node, new_node, request_at


@inline_kernel
def first_servable(state: SimulationState, number: int, holder: int) -> int:
    """Return the first open request, from `number` on in its user's list, whose file the holder caches; or NONE."""
    while number != NONE:
        request = request_at(state, number)
        if state.placement[np.uint32(holder), np.uint32(request["file"])]:
            break
        number = request["next"]
    return number


@inline_kernel
def serve_open_requests(state: SimulationState, number: int, holder: int, size: int) -> int:
    """Serve a user's open requests, from `number` to the youngest, from a contact that carries `size` segments.

    Return how many segments the contact can carry afterwards, which is still `size` unless its link is shared.
    """
    while number != NONE:
        following = request_at(state, number)["next"]
        size -= take_segments(state, number, holder, size) * state.users[np.uint32(holder)]["shared_link"]
        number = first_servable(state, following, holder)
    return size


@inline_kernel
def take_segments(state: SimulationState, number: int, holder: int, most: int) -> int:
    """Give an open request up to `most` segments that it has not yet taken from the holder, and return how many.

    Every segment that passes between two devices passes through this function, which enforces the upload budget.
    """
    cursor, request, sender = state.cursor[0], request_at(state, number), state.users[np.uint32(holder)]
    source = find_source(state, request, holder)
    taken = min(most, _untaken(state, request, holder, source), request["lacking"])
    if taken > 0 and cursor["has_budgets"]:
        taken = int(min(taken, budget_left(sender, cursor["now"])))
        sender["budget_left"] -= taken
        if not sender["budget_left"]:
            sender["exhausted_until"] = sender["renews_at"]
    if taken <= 0:
        return 0
    request["lacking"] -= taken
    if request["time"] >= cursor["counted_from"]:
        sender["uploaded"] += taken
    if source == NONE:
        request["sources"] = new_node(state, holder, taken, request["sources"])
    else:
        state.nodes[source]["segments"] += taken
    if not request["lacking"]:
        request["delay"] = min(cursor["now"] - request["time"], request["delay"])
        close_request(state, number)
    return taken


@inline_kernel
def budget_left(user: Record, now: float) -> float:
    """Return how many more segments a device may send at the time `now`. Renew its budget if a new period has begun."""
    if now >= user["renews_at"]:
        periods = np.floor(now / user["upload_period"]) + 1
        if periods * user["upload_period"] <= now:  # the division was rounded down across the start of a period
            periods += 1
        user["budget_left"], user["renews_at"] = user["upload_budget"], periods * user["upload_period"]
    return user["budget_left"]


@inline_kernel
def waits_for_budget(state: SimulationState, holder: int) -> bool:
    """Return whether the holder's budget has run out. If it has, schedule an event for the budget's renewal."""
    cursor, sender = state.cursor[0], state.users[np.uint32(holder)]
    if not cursor["has_budgets"] or budget_left(sender, cursor["now"]):
        return False
    cursor["renewal"] = min(cursor["renewal"], sender["renews_at"] if sender["upload_budget"] else math.inf)
    return True


@inline_kernel
def can_give(state: SimulationState, request: Record, holder: int) -> bool:
    """Return whether the holder caches a segment that the request has not taken from it yet."""
    return _untaken(state, request, holder, find_source(state, request, holder)) > 0


@inline_kernel
def find_source(state: SimulationState, request: Record, holder: int) -> int:
    """Return the node that counts the segments which the request has taken from the holder, or NONE."""
    node = np.int64(request["sources"])
    while node != NONE and state.nodes[np.uint32(node)]["user"] != holder:
        node = state.nodes[np.uint32(node)]["next"]
    return node  # type: ignore[return-value]


@inline_kernel
def _untaken(state: SimulationState, request: Record, holder: int, source: int) -> int:
    """Return the holder's segments of the requested file, minus those that the request has already taken from it."""
    held = state.placement[np.uint32(holder), np.uint32(request["file"])]
    return held - (0 if source == NONE else state.nodes[np.uint32(source)]["segments"])


@inline_kernel
def open_request(state: SimulationState, number: int) -> None:
    """Append a new request to the list of its user's open requests."""
    request = request_at(state, number)
    user = state.users[np.uint32(request["user"])]
    request["next"], request["sources"], request["is_open"] = NONE, NONE, True
    if user["first_open"] == NONE:
        user["first_open"] = number
    else:
        request_at(state, user["last_open"])["next"] = number
    user["last_open"] = number


@inline_kernel
def close_request(state: SimulationState, number: int) -> None:
    """Finish an open request. The base station sends the segments that the request still lacks."""
    request = request_at(state, number)
    user = state.users[np.uint32(request["user"])]
    if user["first_open"] == number:
        user["first_open"] = request["next"]
    else:
        earlier = user["first_open"]
        while request_at(state, earlier)["next"] != number:
            earlier = request_at(state, earlier)["next"]
        request_at(state, earlier)["next"] = request["next"]
        if user["last_open"] == number:
            user["last_open"] = earlier
    while request["sources"] != NONE and not state.cursor[0]["keeps_sources"]:
        request["sources"] = free_node(state, request["sources"])
    request["is_open"] = False
    queue_finished_request(state, number)


@inline_kernel
def queue_finished_request(state: SimulationState, number: int) -> None:
    """Queue a finished request for the policy. Requests that finish together are queued oldest first."""
    cursor = state.cursor[0]
    place = cursor["finished"]
    while place > cursor["reported"] and state.finished[place - 1] > number:
        state.finished[place] = state.finished[place - 1]
        place -= 1
    state.finished[np.uint64(place)] = number
    cursor["finished"] += 1
