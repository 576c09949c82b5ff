"""Follow ns-2 movement commands to the paths that they describe."""

import math

import numpy as np
from numpy.typing import NDArray

from mobicache.base.kernels import strict_kernel


@strict_kernel
def follow_commands(
    bounds: NDArray[np.int64], commands: NDArray[np.float64], homes: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The offsets [node + 1] and points [point, (t, x, y)] of every node's path.

    Node k starts at `homes[k]` and obeys `commands[bounds[k]:bounds[k + 1]]`, rows of (t, x, y, speed) in time order.
    A command interrupts the leg under way. A speed of NaN is a jump in whichever of x and y is not NaN.
    """
    points = np.empty((2 * len(commands) + len(homes), 3))
    offsets = np.zeros(len(homes) + 1, np.int64)
    used = 0
    for node in range(len(homes)):
        x, y = homes[node, 0], homes[node, 1]
        used = _append(points, used, 0.0, x, y)
        for index in range(bounds[node], bounds[node + 1]):
            now, to_x, to_y, speed = commands[index, 0], commands[index, 1], commands[index, 2], commands[index, 3]
            used = _append(points, used, now, x, y)
            if math.isnan(speed):
                x, y = x if math.isnan(to_x) else to_x, y if math.isnan(to_y) else to_y
                used = _append(points, used, now, x, y)
            elif speed > 0 and (to_x != x or to_y != y):
                takes = math.hypot(to_x - x, to_y - y) / speed
                interrupted = commands[index + 1, 0] if index + 1 < bounds[node + 1] else math.inf
                if now + takes > interrupted:
                    share = (interrupted - now) / takes
                    x, y = x + share * (to_x - x), y + share * (to_y - y)
                else:
                    x, y = to_x, to_y
                    used = _append(points, used, now + takes, x, y)
        offsets[node + 1] = used
    return offsets, points[:used]


@strict_kernel
def _append(points: NDArray[np.float64], used: int, t: float, x: float, y: float) -> int:
    points[used, 0], points[used, 1], points[used, 2] = t, x, y
    return used + 1
