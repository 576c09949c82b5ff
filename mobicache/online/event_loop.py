"""The event loop of the simulator, with the events of contacts that have a duration."""

import math

import numpy as np

from mobicache.base.kernels import inline_kernel
from mobicache.model.problem import MAX_SEGMENTS
from mobicache.online.state import DURATION, NONE, STARTS, SimulationState, free_link, new_link, request_at
from mobicache.online.transfers import (
    can_give,
    close_request,
    contact_size,
    open_request,
    queue_finished_request,
    serve_open_requests,
    take_segments,
)

OVER, PAUSED, NEEDS_CONTACTS, NEEDS_REQUESTS, NEEDS_ROOM = range(-5, 0)


# Contacts that last: the rules `ongoing` and `duration`.


@inline_kernel
def begin_contact(state: SimulationState, requester: int, holder: int, end: float) -> None:
    """Note that the holder is near until `end`. Under `duration`, it starts sending to the open requests."""
    last, link = _drop_ended(state, requester), new_link(state, holder, end, NONE)
    if last == NONE:
        state.users[requester]["nearby"] = link
    else:
        state.links[last]["next"] = link
    number = state.users[requester]["first_open"] if state.cursor[0]["rule"] == DURATION else NONE
    while number != NONE:
        _begin_stream(state, number, holder, end)
        number = request_at(state, number)["next"]


@inline_kernel
def serve_from_ongoing_contacts(state: SimulationState, number: int) -> None:
    """Put a new request to the contacts under way, the oldest first."""
    request = request_at(state, number)
    _drop_ended(state, request["user"])
    link = state.users[request["user"]]["nearby"]
    while link != NONE and request["is_open"]:
        holder = state.links[link]["user"]
        if state.cursor[0]["rule"] == DURATION:
            _begin_stream(state, number, holder, state.links[link]["value"])
        else:
            take_segments(state, number, holder, contact_size(state, request["user"], holder))
        link = state.links[link]["next"]


@inline_kernel
def deliver_segment(state: SimulationState) -> None:
    """The segment that is due first arrives, if its holder still has it, and the next one sets out."""
    cursor = state.cursor[0]
    stream = state.streams[cursor["first_stream"]]
    cursor["first_stream"] += 1
    number, holder = stream["request"], stream["holder"]
    if number >= cursor["expired"] and request_at(state, number)["is_open"]:
        take_segments(state, number, holder, 1)
        _send(state, number, holder, stream["begun"], stream["end"], stream["sent"] + 1, stream["allowed"])


@inline_kernel
def _drop_ended(state: SimulationState, user: int) -> int:
    """Forget the user's contacts that are over, and give the last of the rest."""
    last, link = NONE, state.users[user]["nearby"]
    while link != NONE:
        if state.links[link]["value"] > state.cursor[0]["now"]:
            last, link = link, state.links[link]["next"]
        else:
            link = free_link(state, link)
            if last == NONE:
                state.users[user]["nearby"] = link
            else:
                state.links[last]["next"] = link
    return last


@inline_kernel
def _begin_stream(state: SimulationState, number: int, holder: int, end: float) -> None:
    cursor, asked = state.cursor[0], request_at(state, number)["time"]
    seconds = min(end - cursor["now"], cursor["deadline"] - (cursor["now"] - asked))
    allowed = int(min(seconds * cursor["segments_per_second"] * (1 + 1e-12), 1e9))  # the allowance of `Rule.transfers`
    _send(state, number, holder, cursor["now"], min(end, asked + cursor["deadline"]), 0, allowed)


@inline_kernel
def _send(state: SimulationState, number: int, holder: int, begun: float, end: float, sent: int, allowed: int) -> None:
    cursor, request = state.cursor[0], request_at(state, number)
    if sent >= allowed or not request["is_open"] or not can_give(state, request, holder):
        return
    due, place = min(begun + (sent + 1) / cursor["segments_per_second"], end), cursor["last_stream"]
    # Every segment takes equally long, so only rounding ever puts one before the last.
    while place > cursor["first_stream"] and state.streams[place - 1]["due"] > due:
        state.streams[place] = state.streams[place - 1]
        place -= 1
    stream = state.streams[place]
    stream["due"], stream["begun"], stream["end"] = due, begun, end
    stream["request"], stream["holder"], stream["sent"], stream["allowed"] = number, holder, sent, allowed
    cursor["last_stream"] += 1


# The event loop. It runs until a request finishes, so that a policy is a loop around it, compiled or not.
#
# At equal times, transfers come first, then deadlines, then new requests.


@inline_kernel
def next_finished(state: SimulationState) -> int:
    """The number of the next request to finish, or a negative reason for stopping short of it."""
    cursor = state.cursor[0]
    while True:
        if not _has_room(state):
            return NEEDS_ROOM
        arrival = math.inf
        if cursor["first_stream"] < cursor["last_stream"]:
            arrival = state.streams[cursor["first_stream"]]["due"]
        if cursor["permanent"] < cursor["last_permanent"]:
            pair = state.permanent[cursor["permanent"]]
            cursor["permanent"] += 1
            serve_open_requests(state, pair["a"], pair["b"], MAX_SEGMENTS)
            continue
        if cursor["told"] < cursor["finished"] and arrival > cursor["now"]:
            return _tell(state)
        if cursor["made"] == cursor["loaded"]:
            return NEEDS_REQUESTS
        if cursor["contact"] == len(state.contact_start):
            return NEEDS_CONTACTS
        asking, expiry = request_at(state, cursor["made"])["time"], _next_expiry(state)
        meeting = state.contact_start[cursor["contact"]]
        now = min(arrival, meeting, expiry, asking)
        if expiry == math.inf and asking == math.inf and arrival == math.inf:
            return OVER
        if now >= cursor["pause"]:
            return PAUSED
        cursor["now"] = now
        if arrival == now:
            deliver_segment(state)
        elif meeting == now:
            _meet(state, min(expiry, asking))
        elif expiry == now:
            close_request(state, cursor["expired"], cursor["deadline"])
        else:
            _ask(state)


@inline_kernel
def room_needed(state: SimulationState) -> int:
    """The most links, or streams, that one event can add."""
    return state.cursor[0]["made"] - state.cursor[0]["expired"] + len(state.users) + 2


@inline_kernel
def _has_room(state: SimulationState) -> bool:
    cursor = state.cursor[0]
    return min(cursor["free_links"], len(state.streams) - cursor["last_stream"]) >= room_needed(state)


@inline_kernel
def _tell(state: SimulationState) -> int:
    cursor = state.cursor[0]
    number = state.finished[cursor["told"]]
    cursor["told"] += 1
    if cursor["told"] == cursor["finished"]:
        cursor["told"] = cursor["finished"] = 0
    _wake_permanent(state, request_at(state, number)["user"])  # once the policy has changed this user's cache
    return number


@inline_kernel
def _wake_permanent(state: SimulationState, user: int) -> None:
    cursor, row = state.cursor[0], state.users[user]
    cursor["permanent"], cursor["last_permanent"] = row["first_permanent"], row["last_permanent"]


@inline_kernel
def _next_expiry(state: SimulationState) -> float:
    """All requests wait equally long, so the oldest open one expires first."""
    cursor = state.cursor[0]
    while cursor["expired"] < cursor["made"]:
        request = request_at(state, cursor["expired"])
        if request["is_open"]:
            return request["time"] + cursor["deadline"]
        cursor["expired"] += 1
    return math.inf


@inline_kernel
def _meet(state: SimulationState, until: float) -> None:
    """Handle the next contact, and those after it up to `until` for as long as nothing else needs doing."""
    cursor = state.cursor[0]
    contact, needed = cursor["contact"], room_needed(state)
    while True:
        pair = state.contact_pair[np.uint64(contact)]
        requester, holder = pair["a"], pair["b"]
        for _ in range(1 + pair["mutual"]):
            if cursor["rule"] != STARTS:
                begin_contact(state, requester, holder, state.contact_end[contact])
            if cursor["rule"] != DURATION:
                serve_open_requests(state, requester, holder, 1)
            requester, holder = holder, requester
        contact += 1
        if cursor["finished"] or cursor["rule"] == DURATION or cursor["free_links"] < needed:
            break
        if contact == len(state.contact_start):
            break
        start = state.contact_start[np.uint64(contact)]
        if start > until or start >= cursor["pause"]:
            break
        cursor["now"] = start
    cursor["contact"] = contact


@inline_kernel
def _ask(state: SimulationState) -> None:
    cursor = state.cursor[0]
    number = cursor["made"]
    cursor["made"] += 1
    request = request_at(state, number)
    state.counts[request["file"]] += 1
    request["own"] = state.placement[request["user"], request["file"]]
    request["lacking"] = state.segments[request["file"]] - request["own"]
    if not request["lacking"]:
        request["is_open"], request["delay"] = 0, 0.0
        queue_finished_request(state, number)
        return
    open_request(state, number)
    _wake_permanent(state, request["user"])
    if cursor["rule"] != STARTS:
        serve_from_ongoing_contacts(state, number)
