"""Convert a trace into a list of events for each requester: the request times at which transfers open and close."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobicache.base.errors import InputError, TooLargeError
from mobicache.base.kernels import strict_kernel
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import RequestClock
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.model.placements import CacheLists
from mobicache.model.problem import Problem, check_problem

PIECE_TRANSFERS = 1 << 18
MAX_TRANSFERS = 10**9


class Timeline(NamedTuple):
    """The events of all requesters. Those of requester i are `offsets[i]:offsets[i + 1]`, in order of time.

    Every transfer that opens in a timeline also closes in it.
    """

    offsets: NDArray[np.int64]  # [user + 1]
    time: NDArray[np.float64]  # [event] on the request clock
    holder: NDArray[np.int32]  # [event]
    step: NDArray[np.int8]  # [event] +1 as a transfer opens, -1 as it closes


def check_users(trace: Trace, problem: Problem) -> None:
    """Raise InputError unless `trace` is a Trace with as many users as the problem."""
    if not isinstance(trace, Trace):
        raise InputError(f"trace must be a Trace, such as read_trace returns, got {type(trace).__name__}")
    check_problem(problem)
    if problem.users != len(trace.users):
        raise InputError(f"problem has {problem.users} users, but trace has {len(trace.users)}")


def check_replayable(problem: Problem) -> None:
    """Raise InputError if the problem has a limit on uploads that exact replay cannot honour."""
    advice = "serve requests one by one, with simulate, or with requests.rate in a sweep"
    if problem.upload_budget is not None and np.isfinite(problem.upload_budget).any():
        raise InputError(f"exact replay cannot honour upload_budget, under which requests compete; {advice}")
    if not np.isin(problem.willingness, (0, 1)).all():
        raise InputError(f"exact replay honours only a willingness of 0 or 1, because it draws nothing; {advice}")


def check_clock(clock: RequestClock, problem: Problem) -> None:
    """Raise InputError unless the request times of `clock` were made for the problem's longest deadline."""
    if problem.longest_deadline != clock.deadline:
        raise InputError(f"problem has deadline {problem.longest_deadline:g}, but the replay has {clock.deadline:g}")


def check_transfer_count(contacts: int, depth: int) -> None:
    """Raise TooLargeError if so many contacts of up to `depth` transfers each are too many to replay."""
    if contacts * depth > MAX_TRANSFERS:
        raise TooLargeError(
            f"replay takes at most {MAX_TRANSFERS:,} transfers, got {contacts:,} contacts of up to {depth:,} each; "
            "use fewer, larger segments"
        )


def caches_by_deadline(problem: Problem, caches: CacheLists) -> Iterator[tuple[float, CacheLists]]:
    """Yield each deadline that a cached file has, with the part of the caches that holds files of that deadline."""
    if not problem.has_file_deadlines:
        yield problem.deadline, caches
        return
    deadlines = problem.deadlines[caches.files]
    for deadline in np.unique(deadlines).tolist():
        slots = np.flatnonzero(deadlines == deadline)
        yield deadline, CacheLists(np.searchsorted(slots, caches.offsets), caches.files[slots], caches.held[slots])


def most_offered(problem: Problem, caches: CacheLists) -> NDArray[np.int64]:
    """Return, as [holder], the most segments of one file that each user can give. It is 0 if the user never helps."""
    most = np.zeros(problem.users, np.int64)
    np.maximum.at(most, np.repeat(np.arange(problem.users), np.diff(caches.offsets)), caches.held)
    return most * np.not_equal(problem.willingness, 0)


def useful_depth(problem: Problem, rule: ContactRule) -> int:
    """Return the largest number of transfers of one contact that any placement of the problem can use."""
    return max(1, int(min(problem.segments.max(), problem.capacity.max()))) if rule.name == "duration" else 1


def transfer_sizes(problem: Problem, rule: ContactRule) -> NDArray[np.int64]:
    """Return the segments that one transfer carries, as [requester, holder], or as [1, 1] if all pairs agree."""
    sizes = np.array(1 if rule.name == "duration" else problem.per_contact, np.int64, ndmin=2, order="C")
    return np.minimum(sizes, problem.segments.max(), out=sizes)


def timelines(
    trace: Trace,
    clock: RequestClock,
    rule: ContactRule,
    depth: int,
    deadline: float,
    *,
    whole: bool = False,
    helps: NDArray[np.bool_] | None = None,
) -> Iterator[Timeline]:
    """Yield the timelines of consecutive intervals of request time, each small enough to keep memory use bounded.

    Args:
        depth: the most transfers of one contact.
        deadline: how long a request waits. It may be shorter than the deadline of `clock`.
        whole: yield a single timeline for all request times.
        helps: [contact, 2] whether the users a and b of each contact give segments in it. By default both do.
    """
    stop = int(np.searchsorted(trace.start, clock.windows[-1, 1], side="right"))
    check_transfer_count(stop, depth)
    # A piece also costs a pass over the users and their caches, so it should not be small beside them.
    piece = stop if whole else max(PIECE_TRANSFERS // depth, len(trace.users))
    carried, taken, since = np.empty(0, np.intp), 0, 0.0
    while taken < stop:
        first, taken = taken, min(stop, taken + max(piece, len(carried)))
        rows = np.append(carried, np.arange(first, taken))
        # No contact that is still to come serves a request made before this.
        until = clock.total if taken == stop else float(clock.read(trace.start[taken : taken + 1] - deadline)[0])
        start, end = trace.start[rows], trace.end[rows]
        contact, opens, closes = rule.transfers(start, end, deadline, depth)
        opens, closes = np.maximum(clock.read(opens), since), np.minimum(clock.read(closes), until)
        serves = opens < closes
        times, served_by = np.append(opens[serves], closes[serves]), rows[contact[serves]]
        order = np.argsort(times, kind="stable")
        gives = None if helps is None else helps[served_by]
        a, b = trace.a[served_by], trace.b[served_by]
        yield Timeline(*_group_by_requester(len(trace.users), a, b, gives, times, order))
        carried, since = rows[clock.read(np.nextafter(rule.last_request(start, end), np.inf)) > until], until


@strict_kernel
def _group_by_requester(
    users: int,
    a: NDArray[np.int32],
    b: NDArray[np.int32],
    gives: NDArray[np.bool_] | None,
    times: NDArray[np.float64],
    order: NDArray[np.intp],
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.int32], NDArray[np.int8]]:
    """Return the arrays of a Timeline, in which both users of each transfer get its opening and its closing event.

    `times` holds all openings and then all closings, and `order` sorts `times`. Where `gives` [transfer, 2] says
    that a user gives nothing, the other user's events have the step 0.
    """
    transfers = len(a)
    # Shifted by one, so that filling moves each requester's cursor onto its end.
    offsets = np.zeros(users + 2, np.int64)
    for transfer in range(transfers):
        offsets[a[transfer] + 2] += 2
        offsets[b[transfer] + 2] += 2
    for user in range(users):
        offsets[user + 2] += offsets[user + 1]
    time = np.empty(4 * transfers, np.float64)
    holder = np.empty(4 * transfers, np.int32)
    step = np.empty(4 * transfers, np.int8)
    for event in order:
        opens = event < transfers
        transfer = event if opens else event - transfers
        for requester, other, side in ((a[transfer], b[transfer], 1), (b[transfer], a[transfer], 0)):
            slot = offsets[requester + 1]
            offsets[requester + 1] += 1
            time[slot], holder[slot], step[slot] = times[event], other, 1 if opens else -1
            if gives is not None:  # noqa: SIM102 (numba removes the branch only in this form)
                if not gives[transfer, side]:
                    step[slot] = 0
    return offsets[:-1], time, holder, step
