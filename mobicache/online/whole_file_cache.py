"""The compiled implementation of the eviction policies `lru`, `fifo` and `lfu`, which cache only whole files.

The three share one kernel, because each kernel compiles a copy of the event loop.
"""

from typing import Any, NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel, no_alloc_kernel
from mobicache.model.tails import check_table_size
from mobicache.online.engine import Engine
from mobicache.online.event_loop import next_finished
from mobicache.online.eviction_heap import ENTRY, Heaps, count_use, pop_root, push_file
from mobicache.online.eviction_queue import LINK, append_file, empty_queues, move_to_end, pop_first
from mobicache.online.helper_queries import deciding_user
from mobicache.online.state import Record, RecordArray, SimulationState, request_at

_CACHE = np.dtype([(name, np.int64) for name in ("first", "files", "free", "capacity", "clock", "spare")])
"""One user's cache, which holds `files` files and has room for `free` more segments.

Its heap or list starts at the index `first`. `clock` is the heap's last timestamp. `spare` starts the chain of the
list's freed links, and equals `first` if there are none.
"""


class _Caches(NamedTuple):
    users: RecordArray  # [user] of _CACHE
    entries: RecordArray  # the heaps, if uses are counted
    links: RecordArray  # the lists, otherwise
    place: RecordArray  # [user, file] in the user's heap or in `links`, while the file is held
    restamp: bool
    count_uses: bool


def keep_whole_files(engine: Engine, *, restamp: bool, count: bool) -> None:
    """Run a simulation in which a full cache evicts its least used file, and among equals the oldest timestamp.

    A file gets a timestamp when it enters the cache. With `restamp` or `count`, it gets a new one at every use.
    Without `count`, uses are not counted, so the timestamp alone decides.
    """
    problem = engine.problem
    most = np.minimum(problem.room, problem.files)
    check_table_size(problem, 3 * int(most.sum()), "a policy of whole files", "use smaller caches")
    users, ends = np.zeros(problem.users, _CACHE), np.cumsum(most + 1)  # a list also needs its sentinel
    users["first"], users["free"], users["capacity"] = ends - most - 1, problem.room, problem.room
    entries = np.empty(ends[-1] if count else 0, ENTRY)
    links = np.empty(0, LINK) if count else empty_queues(users, ends[-1])
    engine.run(_serve, _Caches(users, entries, links, np.empty(engine.placement.shape, np.uint32), restamp, count))


@no_alloc_kernel
def _serve(state: SimulationState, caches: _Caches) -> int:
    """Run the event loop, and update a cache after each finished request, until the loop needs the engine."""
    while True:
        number = next_finished(state)
        if number < 0:
            return number
        _use(state, caches, request_at(state, number))


@inline_kernel
def _use(state: SimulationState, caches: _Caches, request: Record) -> None:
    """Update the deciding user's cache after a request: record a hit, or insert the file and evict others."""
    user: Any = np.uint32(deciding_user(state, request))
    file: Any = np.uint32(request["file"])
    cache, size = caches.users[user], request["size"]
    if state.placement[user, file]:
        if caches.count_uses:
            count_use(Heaps(caches.entries, caches.place), cache, user, file)
        elif caches.restamp:
            move_to_end(caches.links, cache, caches.place[user, file])
    elif size <= cache["capacity"]:
        while cache["free"] < size:
            _evict(state, caches, cache, user)
        if caches.count_uses:
            push_file(Heaps(caches.entries, caches.place), cache, user, file)
        else:
            caches.place[user, file] = append_file(caches.links, cache, file, size)
        state.placement[user, file] = size
        cache["free"] -= size
        cache["files"] += 1


@inline_kernel
def _evict(state: SimulationState, caches: _Caches, cache: Record, user: int) -> None:
    """Remove the file that is first in the order of eviction from the user's cache."""
    cache["files"] -= 1
    if caches.count_uses:
        file = pop_root(Heaps(caches.entries, caches.place), cache, user)
        size = state.segments[file]
    else:
        file, size = pop_first(caches.links, cache)
    state.placement[user, np.uint32(file)] = 0
    cache["free"] += size
