"""Contacts that last: the rules `ongoing` and `duration`."""

from mobicache.base.kernels import inline_kernel
from mobicache.online.state import DURATION, NONE, SimulationState, free_link, new_link, request_at
from mobicache.online.transfers import can_give, contact_size, take_segments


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
