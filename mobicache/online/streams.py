"""Contacts that last, under the rules `ongoing` and `duration`.

Under `duration`, a stream sends the segments of one contact to one request, one after the other. A stream waits while
its shared link or one of its devices is busy, or while the holder's upload budget has run out.
"""

import math

import numpy as np

from mobicache.base.kernels import inline_kernel
from mobicache.online.helper_queries import query_helper
from mobicache.online.state import DURATION, NONE, Record, SimulationState, free_node, new_node, request_at
from mobicache.online.transfers import can_give, take_segments, waits_for_budget

_CLOCK_ROUNDING = 4e-15  # a share of the time on the clock; a segment that fits exactly must not be lost to rounding


@inline_kernel
def begin_contact(state: SimulationState, requester: int, holder: int, end: float, size: int) -> None:
    """Add a contact that lasts until `end` to the requester's list. Under `ongoing` it can carry `size` segments.

    Under `duration`, open a stream to each of the requester's open requests.
    """
    last, contact = _drop_ended_contacts(state, requester), new_node(state, holder, size, NONE)
    state.nodes[contact]["end"], state.nodes[contact]["busy_until"] = end, -math.inf
    if last == NONE:
        state.users[requester]["nearby"] = contact
    else:
        state.nodes[last]["next"] = contact
    number = state.users[requester]["first_open"] if state.cursor[0]["rule"] == DURATION else NONE
    while number != NONE:
        _open_stream(state, number, contact)
        number = request_at(state, number)["next"]


@inline_kernel
def serve_from_ongoing_contacts(state: SimulationState, number: int) -> None:
    """Serve a new request from its user's contacts that are under way, starting with the oldest contact."""
    request = request_at(state, number)
    _drop_ended_contacts(state, request["user"])
    contact = state.users[request["user"]]["nearby"]
    while contact != NONE and request["is_open"]:
        node = state.nodes[contact]
        query_helper(state, number, node["user"])
        if state.cursor[0]["rule"] == DURATION:
            _open_stream(state, number, contact)
        else:
            taken = take_segments(state, number, node["user"], node["segments"])
            node["segments"] -= taken * state.users[node["user"]]["shared_link"]
        contact = node["next"]


@inline_kernel
def deliver_segment(state: SimulationState) -> None:
    """Deliver the segment that is due first, if its holder may still give it, and go on with its stream."""
    cursor = state.cursor[0]
    stream = state.streams[cursor["first_stream"]]
    cursor["first_stream"] += 1
    if _has_open_request(state, stream):
        take_segments(state, stream["request"], stream["holder"], 1)
        stream["sent"] += 1
        _send_or_wait(state, stream)
    cursor["must_schedule"] = cursor["waiting"] > 0


@inline_kernel
def schedule_waiting_streams(state: SimulationState) -> None:
    """Start a segment of each waiting stream that is free to send, oldest request first, and drop those that ended."""
    cursor, kept = state.cursor[0], 0
    for index in range(cursor["waiting"]):
        stream = state.waiting[np.uint64(index)]
        if stream["retries_at"] > cursor["now"] or _retry(state, stream):
            if kept < index:
                state.waiting[np.uint64(kept)] = stream
            kept += 1
    cursor["waiting"], cursor["must_schedule"] = kept, False


@inline_kernel
def _retry(state: SimulationState, stream: Record) -> bool:
    """Start the next segment of a waiting stream if that is possible. Return whether the stream must go on waiting."""
    cursor, holder = state.cursor[0], stream["holder"]
    now = cursor["now"]
    if stream["due"] < now:
        stream["begun"], stream["sent"] = now, 0
        stream["allowed"] = _segments_within(cursor, stream["end"] - now + _CLOCK_ROUNDING * abs(now))
    if not stream["allowed"] or not _has_open_request(state, stream):
        return False
    request, link = request_at(state, stream["request"]), state.nodes[stream["contact"]]
    sender, receiver = state.users[holder], state.users[request["user"]]
    stream["retries_at"] = max(link["busy_until"], sender["busy_until"], receiver["busy_until"])
    if stream["retries_at"] > now or waits_for_budget(state, holder):
        return True
    if can_give(state, request, holder):
        due = _start_segment(state, stream)
        if sender["shared_link"]:
            link["busy_until"] = due
        if sender["one_at_a_time"]:
            sender["busy_until"] = due
        if receiver["one_at_a_time"]:
            receiver["busy_until"] = due
    return False


@inline_kernel
def _drop_ended_contacts(state: SimulationState, user: int) -> int:
    """Remove the contacts that have ended from the user's list, and return the last remaining node, or NONE."""
    cursor, last, contact, count = state.cursor[0], NONE, state.users[user]["nearby"], 1
    while contact != NONE:
        if state.nodes[contact]["end"] > cursor["now"]:
            last, contact, count = contact, state.nodes[contact]["next"], count + 1
        else:
            contact = free_node(state, contact)
            if last == NONE:
                state.users[user]["nearby"] = contact
            else:
                state.nodes[last]["next"] = contact
    cursor["most_nearby"] = max(cursor["most_nearby"], count)
    return last


@inline_kernel
def _open_stream(state: SimulationState, number: int, contact: int) -> None:
    """Open a stream from a contact to an open request. The stream ends with the contact, or at the deadline."""
    cursor, request, node = state.cursor[0], request_at(state, number), state.nodes[contact]
    if not state.placement[node["user"], request["file"]]:
        return
    stream, now = state.waiting[len(state.waiting) - 1], cursor["now"]  # that place is always unused
    stream["request"], stream["holder"], stream["contact"] = number, node["user"], contact
    stream["begun"], stream["end"] = now, min(node["end"], request["time"] + request["delay"])
    stream["allowed"] = _segments_within(cursor, min(node["end"] - now, request["delay"] - (now - request["time"])))
    stream["serial"], stream["sent"] = cursor["streams_opened"], 0
    cursor["streams_opened"] += 1
    _send_or_wait(state, stream)


@inline_kernel
def _segments_within(cursor: Record, seconds: float) -> int:
    """Return how many whole segments a link sends in that time, with the allowance of `ContactRule.transfers`."""
    return int(max(min(seconds * cursor["segments_per_second"] * (1 + 1e-12), 1e9), 0.0))


@inline_kernel
def _has_open_request(state: SimulationState, stream: Record) -> bool:
    """Return whether the request that the stream serves is still open."""
    return stream["request"] >= state.cursor[0]["expired"] and request_at(state, stream["request"])["is_open"]


@inline_kernel
def _send_or_wait(state: SimulationState, stream: Record) -> None:
    """End a stream that has no time or nothing left to send. Otherwise start its next segment, or make it wait.

    A stream that may have to share a link or a device always waits for the scheduler, which runs after the other events
    of this instant.
    """
    cursor, request, holder = state.cursor[0], request_at(state, stream["request"]), stream["holder"]
    if stream["sent"] >= stream["allowed"] or not request["is_open"] or not can_give(state, request, holder):
        return
    sender = state.users[holder]
    may_compete = sender["shared_link"] | sender["one_at_a_time"] | state.users[request["user"]]["one_at_a_time"]
    if not may_compete and not waits_for_budget(state, holder):
        _start_segment(state, stream)
        return
    place = cursor["waiting"]
    while place and _is_served_later(state.waiting[place - 1], stream):
        state.waiting[place] = state.waiting[place - 1]
        place -= 1
    stream["due"] = stream["retries_at"] = cursor["now"]
    state.waiting[place] = stream
    cursor["waiting"] += 1
    cursor["must_schedule"] = True


@inline_kernel
def _is_served_later(first: Record, second: Record) -> bool:
    """Return whether the first stream has a younger request than the second, or the same request and a later start."""
    if first["request"] != second["request"]:
        return first["request"] > second["request"]
    return first["serial"] > second["serial"]


@inline_kernel
def _start_segment(state: SimulationState, stream: Record) -> float:
    """Copy a stream into the queue of those that are sending, and return the time at which its segment arrives."""
    cursor = state.cursor[0]
    due = min(stream["begun"] + (stream["sent"] + 1) / cursor["segments_per_second"], stream["end"])
    place = cursor["last_stream"]
    # Every segment takes equally long, so only rounding ever puts one before the last.
    while place > cursor["first_stream"] and state.streams[place - 1]["due"] > due:
        state.streams[place] = state.streams[place - 1]
        place -= 1
    stream["due"] = due
    state.streams[place] = stream
    cursor["last_stream"] += 1
    return due
