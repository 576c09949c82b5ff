"""The event loop of the simulator.

The loop runs until a request finishes, so that a policy, compiled or not, is a loop around it. Events at equal times
happen in this order: budgets are renewed, segments arrive, contacts start, deadlines pass, requests are made, and
waiting streams start their next segments.
"""

import math

import numpy as np

from mobicache.base.kernels import inline_kernel
from mobicache.model.problem import MAX_COUNT
from mobicache.online.expiries import expiring_request, next_expiry, push_expiry
from mobicache.online.helper_queries import count_backhaul, pop_query, query_for_open_requests
from mobicache.online.state import DURATION, NONE, STARTS, SimulationState, request_at
from mobicache.online.streams import (
    begin_contact,
    deliver_segment,
    schedule_waiting_streams,
    serve_from_ongoing_contacts,
)
from mobicache.online.transfers import (
    close_request,
    first_servable,
    open_request,
    queue_finished_request,
    serve_open_requests,
    waits_for_budget,
)

OVER, PAUSED, NEEDS_CONTACTS, NEEDS_REQUESTS, NEEDS_ROOM = range(-5, 0)


@inline_kernel
def next_finished(state: SimulationState) -> int:
    """Process events until a request finishes or queries a helper, and return its number.

    The policy must then set the cache of the `deciding_user`.

    Return one of the negative codes above instead if the simulation is over, is paused, or needs input or memory.
    """
    cursor = state.cursor[0]
    if cursor["queried_helper"] != NONE:
        _queue_permanent_contacts(state, cursor["queried_helper"])
        count_backhaul(state)
    while not _is_isolated(state):
        if not _has_room(state):
            return NEEDS_ROOM
        arrival = math.inf
        if cursor["first_stream"] < cursor["last_stream"]:
            arrival = state.streams[cursor["first_stream"]]["due"]
        if cursor["permanent"] < cursor["last_permanent"]:
            _serve_permanent_contact(state)
            continue
        if cursor["first_query"] != NONE:
            return pop_query(state)
        if cursor["reported"] < cursor["finished"] and arrival > cursor["now"]:
            return _pop_finished_request(state)
        if cursor["made"] == cursor["loaded"]:
            return NEEDS_REQUESTS
        if cursor["contact"] == len(state.contact_start):
            return NEEDS_CONTACTS
        request_time, expiry = request_at(state, cursor["made"])["time"], next_expiry(state)
        meeting = state.contact_start[np.uint64(cursor["contact"])]
        now = min(arrival, meeting, expiry, request_time, cursor["renewal"])
        if expiry == math.inf and request_time == math.inf and arrival == math.inf:
            return OVER
        if cursor["must_schedule"] and now > cursor["now"]:
            schedule_waiting_streams(state)
            continue
        if now >= cursor["pause"]:
            return PAUSED
        cursor["now"] = now
        if cursor["renewal"] == now:
            cursor["renewal"], cursor["must_schedule"] = math.inf, True
            cursor["permanent"], cursor["last_permanent"] = 0, len(state.permanent)
        elif arrival == now:
            deliver_segment(state)
        elif meeting == now:
            _start_contacts(state, min(expiry, request_time))
        elif expiry == now:
            close_request(state, expiring_request(state))
            return _pop_finished_request(state)  # nothing else is queued, and no segment arrives at this time
        elif _is_isolated(state):  # `next_expiry` has just found that no request is open
            break
        elif _make_request(state):
            return _pop_finished_request(state)
    return _finish_isolated_request(state)


@inline_kernel
def room_needed(state: SimulationState) -> int:
    """Return the largest number of list nodes, or of streams, that one event can add."""
    cursor = state.cursor[0]
    return (cursor["made"] - cursor["expired"] + cursor["most_nearby"] + 2) << cursor["fills_on_miss"]


@inline_kernel
def _has_room(state: SimulationState) -> bool:
    """Return whether the pools of list nodes and streams are large enough for any next event."""
    cursor = state.cursor[0]
    free_streams = len(state.streams) - cursor["last_stream"] - cursor["waiting"]
    return min(cursor["free_nodes"], free_streams) >= room_needed(state)


@inline_kernel
def _pop_finished_request(state: SimulationState) -> int:
    """Remove the first request from the queue of finished requests, and return its number."""
    cursor = state.cursor[0]
    number = state.finished[np.uint64(cursor["reported"])]
    cursor["reported"] += 1
    if cursor["reported"] == cursor["finished"]:
        cursor["reported"] = cursor["finished"] = 0
    # These contacts are served after the policy has changed the user's cache.
    _queue_permanent_contacts(state, request_at(state, number)["user"])
    return number


@inline_kernel
def _queue_permanent_contacts(state: SimulationState, user: int) -> None:
    """Make the event loop serve the user's contacts of infinite rate before any other event."""
    cursor, row = state.cursor[0], state.users[np.uint32(user)]
    cursor["permanent"], cursor["last_permanent"] = row["first_permanent"], row["last_permanent"]


@inline_kernel
def _serve_permanent_contact(state: SimulationState) -> None:
    """Serve the next queued contact of infinite rate. Only the holder's upload budget limits what it carries."""
    cursor = state.cursor[0]
    pair = state.permanent[cursor["permanent"]]
    cursor["permanent"] += 1
    query_for_open_requests(state, pair["a"], pair["b"])
    if _segments_per_contact(state, pair["a"], pair["b"]):
        serve_open_requests(state, state.users[pair["a"]]["first_open"], pair["b"], MAX_COUNT)
        waits_for_budget(state, pair["b"])


@inline_kernel
def _segments_per_contact(state: SimulationState, requester: int, holder: int) -> int:
    """Return the problem's `per_contact` for one pair."""
    return state.per_contact[requester, holder] if len(state.per_contact) > 1 else state.per_contact[0, 0]


@inline_kernel
def _start_contacts(state: SimulationState, until: float) -> None:
    """Start the next contact, and then later ones up to the time `until` for as long as no other event is due."""
    cursor = state.cursor[0]
    contact, needed, rule = cursor["contact"], room_needed(state), cursor["rule"]
    stop, is_last = min(cursor["pause"], cursor["renewal"]), rule == DURATION
    starts_all = rule != STARTS or cursor["fills_on_miss"]
    while True:
        pair = state.contact_pair[np.uint64(contact)]
        requester, holder = pair["a"], pair["b"]
        for _ in range(1 + pair["mutual"]):
            number = first_servable(state, state.users[np.uint32(requester)]["first_open"], holder)
            if number != NONE or starts_all:
                _start_contact(state, contact, requester, holder, number)
                is_last |= cursor["finished"] > 0 or cursor["free_nodes"] < needed or cursor["first_query"] != NONE
            requester, holder = holder, requester
        contact += 1
        if is_last or contact == len(state.contact_start):
            break
        start = state.contact_start[np.uint64(contact)]
        if start > until or start >= stop:
            break
        cursor["now"] = start
    cursor["contact"] = contact


@inline_kernel
def _start_contact(state: SimulationState, contact: int, requester: int, holder: int, number: int) -> None:
    """Start one direction of a contact. `number` is the oldest request that the holder can serve, or NONE."""
    cursor, size = state.cursor[0], _segments_per_contact(state, requester, holder)
    if cursor["fills_on_miss"]:
        query_for_open_requests(state, requester, holder)
    if cursor["rule"] != DURATION:
        if cursor["segments_per_second"]:  # the contact's drawn length says how much it carries
            size = int(min((state.contact_end[contact] - cursor["now"]) * cursor["segments_per_second"], MAX_COUNT))
        size = serve_open_requests(state, number, holder, size)
    if cursor["rule"] != STARTS:
        begin_contact(state, requester, holder, state.contact_end[contact], size)


@inline_kernel
def _is_isolated(state: SimulationState) -> bool:
    """Return whether no request is open, and no other event comes before the next request or while it could wait."""
    cursor = state.cursor[0]
    number, contact = cursor["made"], cursor["contact"]
    if cursor["expired"] != number or not cursor["serves_only_at_starts"]:
        return False
    if number + 1 >= cursor["loaded"] or contact == len(state.contact_start):
        return False
    request = request_at(state, number)
    expiry, meeting = request["time"] + request["delay"], state.contact_start[np.uint64(contact)]
    return (expiry <= request_at(state, number + 1)["time"]) & (expiry < meeting) & (expiry < cursor["pause"])


@inline_kernel
def _finish_isolated_request(state: SimulationState) -> int:
    """Make and finish the next request in one step, and return its number. `_is_isolated` must be true.

    Nobody can serve the request, so it needs no place in the lists of open requests, deadlines or finished requests.
    """
    cursor, number = state.cursor[0], _take_own_segments(state)
    request = request_at(state, number)
    request["delay"] *= request["lacking"] != 0
    request["is_open"], request["sources"] = False, NONE
    cursor["now"], cursor["expired"] = request["time"] + request["delay"], number + 1
    return number


@inline_kernel
def _take_own_segments(state: SimulationState) -> int:
    """Count the next request as made, give it the segments in its user's own cache, and return its number."""
    cursor = state.cursor[0]
    number = cursor["made"]
    cursor["made"] += 1
    request = request_at(state, number)
    file = np.uint32(request["file"])
    state.counts[file] += 1
    own = state.placement[np.uint32(request["user"]), file]
    request["own"], request["lacking"] = own, request["size"] - own
    return number


@inline_kernel
def _make_request(state: SimulationState) -> bool:
    """Make the next request, and return whether its user's own segments finish it. Otherwise it stays open."""
    cursor, number = state.cursor[0], _take_own_segments(state)
    request = request_at(state, number)
    if not request["lacking"]:
        request["is_open"], request["delay"], request["sources"] = False, 0.0, NONE
        queue_finished_request(state, number)
        return True
    open_request(state, number)
    if cursor["has_file_deadlines"]:
        push_expiry(state, number)
    _queue_permanent_contacts(state, request["user"])
    if cursor["uses_ongoing_contacts"]:
        serve_from_ongoing_contacts(state, number)
    return False
