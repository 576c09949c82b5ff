"""Let helpers learn from the requests that pass them, under `helper_fill=miss`.

An open request *queries* each helper once, at their first contact. After the transfers of that contact, the policy sets
the helper's cache. The segments of the requested file that it adds come over the helper's backhaul. The request that
caused the fetch cannot take them, so they count as offloaded only when they serve another request.
"""

from mobicache.base.kernels import inline_kernel
from mobicache.online.state import NONE, Record, SimulationState, free_node, new_node, request_at
from mobicache.online.transfers import find_source


@inline_kernel
def query_for_open_requests(state: SimulationState, requester: int, holder: int) -> None:
    """Make each of the requester's open requests query the holder, oldest first, if the holder fetches on a miss."""
    number = state.users[requester]["first_open"] if state.users[holder]["fills_on_miss"] else NONE
    while number != NONE:
        query_helper(state, number, holder)
        number = request_at(state, number)["next"]


@inline_kernel
def query_helper(state: SimulationState, number: int, holder: int) -> None:
    """Queue an open request's query for the policy, if the holder fetches on a miss and is new to the request."""
    cursor, request = state.cursor[0], request_at(state, number)
    if not state.users[holder]["fills_on_miss"] or find_source(state, request, holder) != NONE:
        return
    request["sources"] = new_node(state, holder, 0, request["sources"])
    query = new_node(state, holder, number, NONE)
    if cursor["first_query"] == NONE:
        cursor["first_query"] = query
    else:
        state.nodes[cursor["last_query"]]["next"] = query
    cursor["last_query"] = query


@inline_kernel
def pop_query(state: SimulationState) -> int:
    """Remove the first query from the queue, make its helper the deciding user, and return its request's number."""
    cursor = state.cursor[0]
    query = state.nodes[cursor["first_query"]]
    cursor["queried_helper"], cursor["querying_request"] = query["user"], query["segments"]
    cursor["held_before"] = state.placement[query["user"], request_at(state, query["segments"])["file"]]
    cursor["first_query"] = free_node(state, cursor["first_query"])
    return cursor["querying_request"]


@inline_kernel
def count_backhaul(state: SimulationState) -> None:
    """Count the segments that the policy made the queried helper fetch, and withhold them from the querying request."""
    cursor = state.cursor[0]
    helper, request = cursor["queried_helper"], request_at(state, cursor["querying_request"])
    fetched = max(state.placement[helper, request["file"]] - cursor["held_before"], 0)
    request["backhaul"] += fetched
    if request["is_open"]:
        source = state.nodes[find_source(state, request, helper)]
        source["segments"] += fetched
        source["withheld"] = fetched
    cursor["queried_helper"] = NONE


@inline_kernel
def deciding_user(state: SimulationState, request: Record) -> int:
    """Return the user whose cache the policy must set: the helper that the request queried, or else its own user."""
    helper = state.cursor[0]["queried_helper"]
    return request["user"] if helper == NONE else helper
