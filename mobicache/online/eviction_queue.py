"""The order in which `lru` and `fifo` evict files: a circular doubly linked list for each user.

A user's list starts at the sentinel `links[cache["first"]]`. The file after the sentinel is evicted first. Every
operation takes constant time.
"""

import numpy as np

from mobicache.base.kernels import inline_kernel
from mobicache.online.state import Record, RecordArray

# The fields are unsigned, so that compiled code need not check for negative indices.
LINK = np.dtype([(name, np.uint32) for name in ("previous", "next", "file", "size")])


def empty_queues(caches: RecordArray, entries: int) -> RecordArray:
    """Return a pool of so many LINK records, in which each of the `caches` has an empty list."""
    links, sentinels = np.empty(entries, LINK), caches["first"]
    links["previous"][sentinels] = links["next"][sentinels] = caches["spare"] = sentinels
    return links


@inline_kernel
def append_file(links: RecordArray, cache: Record, file: int, size: int) -> int:
    """Add a file to the end of a cache's list, and return the index of its link."""
    index = np.uint32(cache["spare"])
    if index == cache["first"]:  # no link has been freed, so the links in use are the first ones
        index = np.uint32(cache["first"] + cache["files"] + 1)
    else:
        cache["spare"] = links[index]["next"]
    links[index]["file"], links[index]["size"] = file, size
    _link_last(links, cache, index)
    return index  # type: ignore[return-value]


@inline_kernel
def move_to_end(links: RecordArray, cache: Record, index: int) -> None:
    """Move the link at `index` to the end of a cache's list, so that its file is evicted last."""
    _unlink(links, index)
    _link_last(links, cache, index)


@inline_kernel
def pop_first(links: RecordArray, cache: Record) -> tuple[int, int]:
    """Remove the first file from a cache's list, and return the file and its size."""
    index = links[np.uint32(cache["first"])]["next"]
    _unlink(links, index)
    links[index]["next"], cache["spare"] = cache["spare"], index
    return links[index]["file"], links[index]["size"]


@inline_kernel
def _unlink(links: RecordArray, index: int) -> None:
    """Join the two neighbours of the link at `index`, which takes that link out of its list."""
    previous, following = links[index]["previous"], links[index]["next"]
    links[previous]["next"], links[following]["previous"] = following, previous


@inline_kernel
def _link_last(links: RecordArray, cache: Record, index: int | np.uint32) -> None:
    """Insert the link at `index` just before the sentinel of a cache's list."""
    sentinel = np.uint32(cache["first"])
    last = links[sentinel]["previous"]
    links[index]["previous"], links[index]["next"] = last, sentinel
    links[last]["next"] = links[sentinel]["previous"] = index
