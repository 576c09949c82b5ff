"""How segments reach a request, and how it finishes."""

import numpy as np

from mobicache.base.kernels import inline_kernel
from mobicache.online.state import NONE, Record, SimulationState, free_link, new_link, request_at


@inline_kernel
def contact_size(state: SimulationState, requester: int, holder: int) -> int:
    return state.per_contact[requester, holder] if len(state.per_contact) > 1 else state.per_contact[0, 0]


@inline_kernel
def serve_open_requests(state: SimulationState, requester: int, holder: int, contacts: int) -> None:
    """Give each of the requester's open requests what that many contacts with the holder carry."""
    number = state.users[np.uint32(requester)]["first_open"]
    while number != NONE:
        request = request_at(state, number)
        following = request["next"]
        if state.placement[np.uint32(holder), np.uint32(request["file"])]:
            take_segments(state, number, holder, contacts * contact_size(state, requester, holder))
        number = following


@inline_kernel
def take_segments(state: SimulationState, number: int, holder: int, most: int) -> None:
    """An open request takes up to `most` of the holder's segments that it does not have yet."""
    request = request_at(state, number)
    source = _source(state, request, holder)
    taken = min(most, _untaken(state, request, holder, source), request["lacking"])
    if taken <= 0:
        return
    request["lacking"] -= taken
    if request["time"] >= state.cursor[0]["counted_from"]:
        state.users[holder]["uploaded"] += taken
    if not request["lacking"]:
        close_request(state, number, min(state.cursor[0]["now"] - request["time"], state.cursor[0]["deadline"]))
    elif source == NONE:
        request["sources"] = new_link(state, holder, float(taken), request["sources"])
    else:
        state.links[source]["value"] += taken


@inline_kernel
def can_give(state: SimulationState, request: Record, holder: int) -> bool:
    return _untaken(state, request, holder, _source(state, request, holder)) > 0


@inline_kernel
def _source(state: SimulationState, request: Record, holder: int) -> int:
    link = np.int64(request["sources"])
    while link != NONE and state.links[link]["user"] != holder:
        link = state.links[link]["next"]
    return link  # type: ignore[return-value]


@inline_kernel
def _untaken(state: SimulationState, request: Record, holder: int, source: int) -> int:
    return state.placement[holder, request["file"]] - (0 if source == NONE else int(state.links[source]["value"]))


@inline_kernel
def open_request(state: SimulationState, number: int) -> None:
    request = request_at(state, number)
    user = state.users[request["user"]]
    request["next"], request["sources"], request["is_open"] = NONE, NONE, 1
    if user["first_open"] == NONE:
        user["first_open"] = number
    else:
        request_at(state, user["last_open"])["next"] = number
    user["last_open"] = number


@inline_kernel
def close_request(state: SimulationState, number: int, delay: float) -> None:
    """Finish an open request. What it still lacks comes from the base station."""
    request = request_at(state, number)
    user = state.users[request["user"]]
    if user["first_open"] == number:
        user["first_open"] = request["next"]
    else:
        earlier = user["first_open"]
        while request_at(state, earlier)["next"] != number:
            earlier = request_at(state, earlier)["next"]
        request_at(state, earlier)["next"] = request["next"]
        if user["last_open"] == number:
            user["last_open"] = earlier
    while request["sources"] != NONE:
        request["sources"] = free_link(state, request["sources"])
    request["is_open"], request["delay"] = 0, delay
    queue_finished_request(state, number)


@inline_kernel
def queue_finished_request(state: SimulationState, number: int) -> None:
    """Queue a finished request for the policy, which hears of those that finish together in the order of asking."""
    cursor = state.cursor[0]
    place = cursor["finished"]
    while place > cursor["told"] and state.finished[place - 1] > number:
        state.finished[place] = state.finished[place - 1]
        place -= 1
    state.finished[place] = number
    cursor["finished"] += 1
