"""Compute the path of each node from the movement commands in a file for the network simulator ns-2."""

import math

import numpy as np
from numpy.typing import NDArray

from mobicache.base.kernels import strict_kernel


@strict_kernel
def follow_commands(
    bounds: NDArray[np.int64], commands: NDArray[np.float64], homes: NDArray[np.float64], start: float
) -> tuple[NDArray[np.int64], NDArray[np.float64], int]:
    """Return the offsets [node + 1] and points [point, (t, x, y)] of every node's path, and the jumps after arrivals.

    Node k is at `homes[k]`, (x, y, z), at the time `start`. It obeys `commands[bounds[k]:bounds[k + 1]]`, rows of
    (t, x, y, speed, z) in time order. A new leg interrupts the one under way, and a z of NaN keeps the height.
    A speed of NaN is a jump in whichever of x and y is not NaN, after which a leg under way goes on.
    """
    points = np.empty((2 * len(commands) + 3 * np.isnan(commands[:, 3]).sum() + len(homes), 3))
    offsets = np.zeros(len(homes) + 1, np.int64)
    used = late_jumps = 0
    for node in range(len(homes)):
        x, y, z = homes[node, 0], homes[node, 1], homes[node, 2]
        used = _append(points, used, start, x, y)
        leg, under_way = (0.0, 0.0, 0.0, 0.0), False  # the destination and the velocity
        for index in range(bounds[node], bounds[node + 1]):
            now, to_x, to_y, speed = commands[index, 0], commands[index, 1], commands[index, 2], commands[index, 3]
            to_z = z if math.isnan(commands[index, 4]) else commands[index, 4]
            until = commands[index + 1, 0] if index + 1 < bounds[node + 1] else math.inf
            used = _append(points, used, now, x, y)
            if math.isnan(speed):
                x, y = x if math.isnan(to_x) else to_x, y if math.isnan(to_y) else to_y
                used = _append(points, used, now, x, y)
                if under_way and until > now:
                    used, x, y, under_way = _resume(points, used, now, until, x, y, leg)
                elif until > now and ((leg[2] != 0 and x != leg[0]) or (leg[3] != 0 and y != leg[1])):
                    late_jumps += 1
            elif speed > 0 and (to_x != x or to_y != y or to_z != z):
                takes = math.hypot(math.hypot(to_x - x, to_y - y), to_z - z) / speed
                leg = (to_x, to_y, (to_x - x) / takes, (to_y - y) / takes) if takes else (to_x, to_y, 0.0, 0.0)
                under_way = now + takes > until
                if under_way:
                    share = (until - now) / takes
                    x, y, z = x + share * (to_x - x), y + share * (to_y - y), z + share * (to_z - z)
                else:
                    x, y, z = to_x, to_y, to_z
                    used = _append(points, used, now + takes, x, y)
            else:
                leg, under_way = (0.0, 0.0, 0.0, 0.0), False
        offsets[node + 1] = used
    return offsets, points[:used], late_jumps


@strict_kernel
def _resume(
    points: NDArray[np.float64],
    used: int,
    now: float,
    until: float,
    x: float,
    y: float,
    leg: tuple[float, float, float, float],
) -> tuple[int, float, float, bool]:
    """Continue a node's leg after a jump. Return the points used, its x and y at `until`, and whether it still moves.

    As in ns-2's `update_position`, the velocity stays, and each coordinate stops at the destination's on its own.
    """
    to_x, to_y, speed_x, speed_y = leg
    x, y = to_x if (to_x - x) * speed_x < 0 else x, to_y if (to_y - y) * speed_y < 0 else y
    takes_x, takes_y = (to_x - x) / speed_x if speed_x else 0.0, (to_y - y) / speed_y if speed_y else 0.0
    for takes in (0.0, min(takes_x, takes_y), max(takes_x, takes_y)):
        if now + takes <= until:
            at_x, at_y = x + speed_x * min(takes, takes_x), y + speed_y * min(takes, takes_y)
            used = _append(points, used, now + takes, at_x, at_y)
    x, y = x + speed_x * min(until - now, takes_x), y + speed_y * min(until - now, takes_y)
    return used, x, y, now + max(takes_x, takes_y) > until


@strict_kernel
def _append(points: NDArray[np.float64], used: int, t: float, x: float, y: float) -> int:
    """Write the point (t, x, y) at index `used` of `points`, and return the new number of points."""
    points[used, 0], points[used, 1], points[used, 2] = t, x, y
    return used + 1
