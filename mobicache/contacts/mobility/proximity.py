"""Exact contacts between moving users.

Time is cut into slices. In each, a hashed grid finds the pairs whose bounding boxes come within range, and only those
are followed leg by leg, solving for the times at which their distance crosses the range.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mobicache.base.checks import positive
from mobicache.base.errors import InputError, TooLargeError
from mobicache.base.kernels import strict_kernel
from mobicache.contacts.mobility.paths import Paths
from mobicache.contacts.trace import Trace

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Points = tuple[Integers, Floats, Floats, Floats]  # the offsets, t, x and y of Paths
Crossings = list[tuple[int, float]]  # (pair, time)

MAX_CONTACTS = 10_000_000
MAX_METRES = 1e12


def contacts_in_range(paths: Paths, radio_range: float) -> Trace:
    """The intervals of `paths.span` in which two users are at most `radio_range` apart. Users are 0 to N - 1.

    >>> passing = Paths.from_points([[(0, -50, 0), (100, 50, 0)], [(0, 0, 3)]])
    >>> contacts_in_range(passing, 5).to_frame().round(9)
       a  b  start   end
    0  0  1   46.0  54.0
    """
    radio_range = positive("radio_range", radio_range, maximum=MAX_METRES)
    if (farthest := max(np.abs(paths.x).max(), np.abs(paths.y).max())) > MAX_METRES:
        raise InputError(f"positions must be within {MAX_METRES:g} m of the origin, got {farthest:g}")
    points = (paths.offsets, paths.t, paths.x, paths.y)
    pair, time, complete = _all_crossings(points, slice_edges(paths, radio_range), radio_range, 2 * MAX_CONTACTS)
    if not complete:
        raise TooLargeError(
            f"{paths.users:,} users with a range of {radio_range:g} m have over {MAX_CONTACTS:,} contacts; "
            "use fewer users, a shorter time or a shorter range"
        )
    # A pair's crossings come in order of time, so they alternate between entering and leaving.
    order = np.argsort(pair, kind="stable")
    enters, leaves = order[::2], order[1::2]
    a, b = np.divmod(pair[enters], paths.users)
    ids = np.arange(paths.users)
    return Trace.from_positions(ids, a, b, time[enters], time[leaves], users=ids)


def slice_edges(paths: Paths, radio_range: float) -> Floats:
    """Times between which a user moves about two ranges, or about the gap between users where that is more."""
    legs = np.hypot(np.diff(paths.x), np.diff(paths.y))
    legs[paths.offsets[1:-1] - 1] = 0.0
    # A leg crosses the area at most once, and users spread over it stand about 1 / sqrt(users) of it apart.
    slices = math.ceil(np.minimum(legs / (2 * radio_range), math.sqrt(paths.users)).sum() / paths.users)
    times = np.unique(paths.t)
    return np.interp(np.linspace(0, len(times) - 1, max(slices, 1) + 1), np.arange(len(times)), times)


@strict_kernel
def _all_crossings(points: Points, edges: Floats, radio_range: float, limit: int) -> tuple[Integers, Floats, bool]:
    """The pair a N + b and the time of every entry into range and exit from it, and whether `limit` sufficed."""
    offsets, t, _, _ = points
    users = len(offsets) - 1
    cursor = offsets[:-1].copy()  # each user's first point at or after the slice's beginning
    crossings = [(0, 0.0) for _ in range(0)]
    for edge in range(len(edges) - 1):
        begin, end = edges[edge], edges[edge + 1]
        for user in range(users):
            while cursor[user] < offsets[user + 1] and t[cursor[user]] < begin:
                cursor[user] += 1
        near = overlapping_boxes(_bounding_boxes(points, cursor, begin, end, radio_range / 2), limit)
        for a, b in near:
            _follow_pair(points, cursor, a, b, begin, end, radio_range, edge == 0, edge == len(edges) - 2, crossings)
            if len(crossings) > limit or len(near) > limit:
                return np.empty(0, np.int64), np.empty(0), False
    pair, time = np.empty(len(crossings), np.int64), np.empty(len(crossings))
    for row, crossing in enumerate(crossings):
        pair[row], time[row] = crossing
    return pair, time, True


@strict_kernel
def _position(points: Points, user: int, ahead: int, time: float) -> tuple[float, float]:
    """Where `user` is at `time`, on the way to its point `ahead`."""
    offsets, t, x, y = points
    if ahead == offsets[user + 1]:
        return x[ahead - 1], y[ahead - 1]
    if ahead == offsets[user] or t[ahead] == time:
        return x[ahead], y[ahead]
    done = (time - t[ahead - 1]) / (t[ahead] - t[ahead - 1])
    return x[ahead - 1] + done * (x[ahead] - x[ahead - 1]), y[ahead - 1] + done * (y[ahead] - y[ahead - 1])


@strict_kernel
def _bounding_boxes(points: Points, cursor: Integers, begin: float, end: float, margin: float) -> Floats:
    """Each user's path from `begin` to `end`, widened by `margin`, as [user, (left, bottom, right, top)]."""
    offsets, t, x, y = points
    boxes = np.empty((len(cursor), 4))
    for user in range(len(cursor)):
        ahead = cursor[user]
        left, bottom = right, top = _position(points, user, ahead, begin)
        arrived = False
        while not arrived:
            arrived = ahead == offsets[user + 1] or t[ahead] >= end
            at_x, at_y = _position(points, user, ahead, end) if arrived else (x[ahead], y[ahead])
            left, bottom, right, top = min(left, at_x), min(bottom, at_y), max(right, at_x), max(top, at_y)
            ahead += 1
        # A little more, so that rounding cannot hide a pair that is exactly in range.
        pad = margin + 1e-9 * (margin + max(-left, -bottom, right, top))
        boxes[user, 0], boxes[user, 1], boxes[user, 2], boxes[user, 3] = (
            left - pad,
            bottom - pad,
            right + pad,
            top + pad,
        )
    return boxes


@strict_kernel
def overlapping_boxes(boxes: Floats, limit: int) -> list[tuple[int, int]]:
    """The pairs a < b of boxes that overlap. It gives up once it has more than `limit`."""
    users = len(boxes)
    mean_square = 0.0
    for user in range(users):
        mean_square += max(boxes[user, 2] - boxes[user, 0], boxes[user, 3] - boxes[user, 1]) ** 2 / users
    # With cells of the root mean square size, the boxes cover at most 9 cells each on average, however uneven they are.
    cell = max(math.sqrt(mean_square), 1e-100)
    buckets = 16
    while buckets < 8 * users:
        buckets *= 2
    newest = np.zeros(buckets, np.int64)  # each bucket's chain of entries; entry 0 ends a chain
    older, owner = np.empty(10 * users + 1, np.int64), np.empty(10 * users + 1, np.int64)
    compared_with = np.zeros(users, np.int64)
    pairs = [(0, 0) for _ in range(0)]
    entries = 0
    for b in range(users):
        left, bottom, right, top = boxes[b, 0], boxes[b, 1], boxes[b, 2], boxes[b, 3]
        compared_with[b] = b
        for column in range(math.floor(left / cell), math.floor(right / cell) + 1):
            for row in range(math.floor(bottom / cell), math.floor(top / cell) + 1):
                bucket = ((column * 73856093 + row) * 2654435761 >> 16) & (buckets - 1)
                entry = newest[bucket]
                while entry:
                    a = owner[entry]
                    if compared_with[a] != b:
                        compared_with[a] = b
                        if (
                            boxes[a, 0] <= right
                            and left <= boxes[a, 2]
                            and boxes[a, 1] <= top
                            and bottom <= boxes[a, 3]
                        ):
                            pairs.append((a, b))
                    entry = older[entry]
                entries += 1
                older[entries], owner[entries], newest[bucket] = newest[bucket], b, entries
        if len(pairs) > limit:
            break
    return pairs


@strict_kernel
def _follow_pair(
    points: Points,
    cursor: Integers,
    a: int,
    b: int,
    begin: float,
    end: float,
    radio_range: float,
    is_first: bool,
    is_last: bool,
    crossings: Crossings,
) -> None:
    """Record the pair's crossings from `begin` to `end`.

    Whether the pair is in range is decided once at each corner of either path and at each edge of a slice, from the
    same numbers on both sides of it. So rounding can neither split a contact there nor leave one open.
    """
    offsets, t, _, _ = points
    pair, ahead_a, ahead_b = a * len(cursor) + b, cursor[a], cursor[b]
    (a_x, a_y), (b_x, b_y) = _position(points, a, ahead_a, begin), _position(points, b, ahead_b, begin)
    now, x, y = begin, a_x - b_x, a_y - b_y
    inside = x * x + y * y <= radio_range * radio_range
    if inside and is_first:
        crossings.append((pair, begin))
    while now < end:
        corner_a = t[ahead_a] if ahead_a < offsets[a + 1] else np.inf
        corner_b = t[ahead_b] if ahead_b < offsets[b + 1] else np.inf
        then = min(corner_a, corner_b, end)
        (a_x, a_y), (b_x, b_y) = _position(points, a, ahead_a, then), _position(points, b, ahead_b, then)
        next_x, next_y = a_x - b_x, a_y - b_y
        ends_inside = next_x * next_x + next_y * next_y <= radio_range * radio_range
        if not (inside and ends_inside):
            enters, leaves, meets = _chord(x, y, next_x - x, next_y - y, radio_range)
            passes = meets and then > now  # a jump meets nobody on its way
            if not inside and (ends_inside or passes):
                crossings.append((pair, min(now + enters * (then - now), then)))
            if not ends_inside and (inside or passes):
                crossings.append((pair, min(now + leaves * (then - now), then)))
        now, x, y, inside = then, next_x, next_y, ends_inside
        ahead_a += corner_a == then
        ahead_b += corner_b == then
    if inside and is_last:
        crossings.append((pair, end))


@strict_kernel
def _chord(x: float, y: float, dx: float, dy: float, radius: float) -> tuple[float, float, bool]:
    """The roots s of |(x, y) + s (dx, dy)| = radius, held to [0, 1], and whether the nearest point is within both."""
    length_squared = dx * dx + dy * dy
    if length_squared == 0:
        return 0.0, 0.0, False
    nearest = -(x * dx + y * dy) / length_squared
    # The cross product gives the miss distance without the cancellation of b² - 4ac.
    half_squared = (radius * radius - (x * dy - y * dx) ** 2 / length_squared) / length_squared
    half = math.sqrt(max(half_squared, 0.0))
    meets = half_squared >= 0 and 0 < nearest < 1
    return min(max(nearest - half, 0.0), 1.0), min(max(nearest + half, 0.0), 1.0), meets
