"""Compute the exact times at which moving users come within radio range of each other.

Time is cut into slices. In each slice, a spatial hash finds the pairs whose bounding boxes come within range. Only
those pairs are followed leg by leg, solving for the times at which their distance crosses the range.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mobicache.base.checks import check_positive
from mobicache.base.errors import InputError, TooLargeError
from mobicache.base.kernels import strict_kernel
from mobicache.contacts.mobility.paths import Paths
from mobicache.contacts.trace import Trace

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Points = tuple[Integers, Floats, Floats, Floats, Floats]  # the offsets, t, x and y of Paths, and z or nothing
Vector = tuple[float, float, float]
Crossings = list[tuple[int, float]]  # (pair, time)

MAX_CONTACTS = 10_000_000
MAX_METRES = 1e12
_NEAR_PAIRS_ALLOWED = 10**6  # however few contacts are


@strict_kernel
def overlapping_boxes(boxes: NDArray[np.float64], limit: int) -> list[tuple[int, int]]:
    """Return the pairs a < b of boxes [box, (left, bottom, right, top)] that overlap, found with a spatial hash.

    The search stops early once it has more than `limit` pairs.
    """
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


def contacts_in_range(paths: Paths, radio_range: float) -> Trace:
    """Return the trace of the intervals in which two users are at most `radio_range` apart. Users are 0 to N - 1.

    >>> passing = Paths.from_points([[(0, -50, 0), (100, 50, 0)], [(0, 0, 3)]])
    >>> contacts_in_range(passing, 5).to_frame().round(9)
       a  b  start   end
    0  0  1   46.0  54.0
    """
    ids = np.arange(paths.users)
    return Trace.from_positions(ids, *path_contacts(paths, radio_range), users=ids)


def path_contacts(
    paths: Paths, radio_range: float, lives: Floats | None = None, z: Floats | None = None, limit: int | None = None
) -> tuple[Integers, Integers, Floats, Floats]:
    """Return four arrays [contact]: the two paths that come within range, and the contact's start and end.

    Raise TooLargeError if there are more than `limit` contacts.

    A path meets others only during its life [path, (first, last)], which is `paths.span` by default. `z` [point] is a
    third coordinate.
    """
    radio_range, limit = check_positive("radio_range", radio_range, maximum=MAX_METRES), limit or MAX_CONTACTS
    if (farthest := max(max(-axis.min(), axis.max()) for axis in (paths.x, paths.y))) > MAX_METRES:
        raise InputError(f"positions must be within {MAX_METRES:g} m of the origin, got {farthest:g}")
    lives = np.tile(paths.span, (paths.users, 1)) if lives is None else np.ascontiguousarray(lives)
    points = (paths.offsets, paths.t, paths.x, paths.y, np.empty(0) if z is None else z)
    by_birth, edges = np.argsort(lives[:, 0], kind="stable"), slice_edges(paths, radio_range, lives)
    pair, time, complete = _all_crossings(points, lives, by_birth, edges, radio_range, 2 * limit)
    if not complete:
        raise TooLargeError(
            f"with a range of {radio_range:g} m, the users have over {limit:,} contacts; "
            "use fewer users, a shorter time or a shorter range"
        )
    # A pair's crossings come in order of time, so they alternate between entering and leaving.
    order = np.argsort(pair, kind="stable")
    enters, leaves = order[::2], order[1::2]
    a, b = np.divmod(pair[enters], paths.users)
    return a, b, time[enters], time[leaves]


def slice_edges(paths: Paths, radio_range: float, lives: Floats) -> Floats:
    """Return the times that cut the paths into slices for the search for nearby pairs.

    In one slice a user moves about two radio ranges, or about the distance between users if that is more.
    """
    times = np.unique(paths.t)
    moments = np.searchsorted(times, lives[:, 1], side="right") - np.searchsorted(times, lives[:, 0])
    crowd = max(int(moments.sum()) / len(times), 1.0)  # the paths alive at a usual moment
    legs = np.hypot(np.diff(paths.x), np.diff(paths.y))
    legs[paths.offsets[1:-1] - 1] = 0.0
    # A leg crosses the area at most once, and users spread over it stand about 1 / sqrt(users) of it apart.
    slices = math.ceil(max(np.minimum(legs / (2 * radio_range), math.sqrt(crowd)).sum(), paths.users) / crowd)
    return np.interp(np.linspace(0, len(times) - 1, slices + 1), np.arange(len(times)), times)


@strict_kernel
def _all_crossings(
    points: Points, lives: Floats, by_birth: Integers, edges: Floats, radio_range: float, limit: int
) -> tuple[Integers, Floats, bool]:
    """Return the pair (as a × N + b) and the time of every entry into radio range and every exit from it.

    The third result is False if the search was abandoned because there were more than `limit` of them.
    """
    offsets, t = points[0], points[1]
    cursor = offsets[:-1].copy()  # each user's first point at or after the slice's beginning
    alive, living, born = np.empty_like(by_birth), 0, 0
    most_near = max(limit, _NEAR_PAIRS_ALLOWED)
    crossings = [(0, 0.0) for _ in range(0)]
    for edge in range(len(edges) - 1):
        begin, end = edges[edge], edges[edge + 1]
        before = np.inf if edge == len(edges) - 2 else end  # a birth or death on an edge belongs to the later slice
        while born < len(by_birth) and lives[by_birth[born], 0] < before:
            alive[living] = by_birth[born]
            living, born = living + 1, born + 1
        candidates, living = living, 0
        for user in alive[:candidates]:
            if lives[user, 1] >= begin:
                alive[living], cursor[user] = user, _first_point_from(t, cursor[user], offsets[user + 1], begin)
                living += 1
        boxes = _bounding_boxes(points, alive[:living], cursor, begin, end, radio_range / 2)
        near = overlapping_boxes(boxes, most_near)
        for one, other in near:
            a, b = alive[one], alive[other]
            first, last = max(lives[a, 0], lives[b, 0]), min(lives[a, 1], lives[b, 1])
            if first <= last:
                lo, hi = max(first, begin), min(last, end)
                _follow_pair(points, cursor, a, b, lo, hi, radio_range, first >= begin, last < before, crossings)
            if len(crossings) > limit or len(near) > most_near:
                return np.empty(0, np.int64), np.empty(0), False
    pair, time = np.empty(len(crossings), np.int64), np.empty(len(crossings))
    for row, crossing in enumerate(crossings):
        pair[row], time[row] = crossing
    return pair, time, True


@strict_kernel
def _first_point_from(t: Floats, point: int, stop: int, time: float) -> int:
    """Return the first index from `point` on whose time is at least `time`, or `stop` if there is none."""
    while point < stop and t[point] < time:
        point += 1
    return point


@strict_kernel
def _position(points: Points, user: int, ahead: int, time: float) -> Vector:
    """Return a user's position (x, y, z) at `time`, interpolated on the leg that ends at its point `ahead`."""
    offsets, t, x, y, z = points
    if ahead == offsets[user + 1]:
        return x[ahead - 1], y[ahead - 1], z[ahead - 1] if len(z) else 0.0
    if ahead == offsets[user] or t[ahead] == time:
        return x[ahead], y[ahead], z[ahead] if len(z) else 0.0
    done = (time - t[ahead - 1]) / (t[ahead] - t[ahead - 1])
    height = z[ahead - 1] + done * (z[ahead] - z[ahead - 1]) if len(z) else 0.0
    return x[ahead - 1] + done * (x[ahead] - x[ahead - 1]), y[ahead - 1] + done * (y[ahead] - y[ahead - 1]), height


@strict_kernel
def _bounding_boxes(
    points: Points, users: Integers, cursor: Integers, begin: float, end: float, margin: float
) -> Floats:
    """Return the 2-D bounding box of each user's path from `begin` to `end`, widened by `margin`."""
    offsets, t, x, y, _ = points
    boxes = np.empty((len(users), 4))
    for row, user in enumerate(users):
        ahead = cursor[user]
        left, bottom, _height = _position(points, user, ahead, begin)
        right, top, arrived = left, bottom, False
        while not arrived:
            arrived = ahead == offsets[user + 1] or t[ahead] >= end
            at_x, at_y, _height = _position(points, user, ahead, end) if arrived else (x[ahead], y[ahead], 0.0)
            left, bottom, right, top = min(left, at_x), min(bottom, at_y), max(right, at_x), max(top, at_y)
            ahead += 1
        # A little more, so that rounding cannot hide a pair that is exactly in range.
        pad = margin + 1e-9 * (margin + max(-left, -bottom, right, top))
        boxes[row, 0], boxes[row, 1], boxes[row, 2], boxes[row, 3] = left - pad, bottom - pad, right + pad, top + pad
    return boxes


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
    """Append to `crossings` the times from `begin` to `end` at which two users enter or leave each other's range.

    Whether the pair is in range is decided once at each corner of either path and at each edge of a slice, from the
    same numbers on both sides of it. So rounding can neither split a contact there nor leave one open.
    """
    offsets, t = points[0], points[1]
    pair, now = a * len(cursor) + b, begin
    ahead_a, ahead_b = (
        _first_point_from(t, cursor[a], offsets[a + 1], now),
        _first_point_from(t, cursor[b], offsets[b + 1], now),
    )
    apart = _minus(_position(points, a, ahead_a, now), _position(points, b, ahead_b, now))
    inside = _dot(apart, apart) <= radio_range * radio_range
    if inside and is_first:
        crossings.append((pair, begin))
    while now < end:
        corner_a = t[ahead_a] if ahead_a < offsets[a + 1] else np.inf
        corner_b = t[ahead_b] if ahead_b < offsets[b + 1] else np.inf
        then = min(corner_a, corner_b, end)
        next_apart = _minus(_position(points, a, ahead_a, then), _position(points, b, ahead_b, then))
        ends_inside = _dot(next_apart, next_apart) <= radio_range * radio_range
        if not (inside and ends_inside):
            enters, leaves, meets = _chord(apart, _minus(next_apart, apart), radio_range)
            passes = meets and then > now  # a jump meets nobody on its way
            if not inside and (ends_inside or passes):
                crossings.append((pair, min(now + enters * (then - now), then)))
            if not ends_inside and (inside or passes):
                crossings.append((pair, min(now + leaves * (then - now), then)))
        now, apart, inside = then, next_apart, ends_inside
        ahead_a += corner_a == then
        ahead_b += corner_b == then
    if inside and is_last:
        crossings.append((pair, end))


@strict_kernel
def _chord(at: Vector, move: Vector, radius: float) -> tuple[float, float, bool]:
    """Return the shares of a straight move at which a point enters and leaves a sphere around the origin.

    They are the roots s of |at + s move| = radius, clipped to [0, 1]. The third result is whether the closest approach
    is inside the sphere and within the move.
    """
    length_squared = _dot(move, move)
    if length_squared == 0:
        return 0.0, 0.0, False
    nearest = -_dot(at, move) / length_squared
    # The cross product gives the miss distance without the cancellation of b² - 4ac.
    (x, y, z), (dx, dy, dz) = at, move
    cross = (x * dy - y * dx, y * dz - z * dy, z * dx - x * dz)
    half_squared = (radius * radius - _dot(cross, cross) / length_squared) / length_squared
    half = math.sqrt(max(half_squared, 0.0))
    meets = half_squared >= 0 and 0 < nearest < 1
    return min(max(nearest - half, 0.0), 1.0), min(max(nearest + half, 0.0), 1.0), meets


@strict_kernel
def _minus(u: Vector, v: Vector) -> Vector:
    return u[0] - v[0], u[1] - v[1], u[2] - v[2]


@strict_kernel
def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]
