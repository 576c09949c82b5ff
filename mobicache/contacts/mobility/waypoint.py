"""The random waypoint model: straight legs between uniform points of a square, with no pauses."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mobicache.base.checks import check_flag, check_integer, check_number, check_positive, set_frozen_fields
from mobicache.base.errors import InputError
from mobicache.base.kernels import strict_kernel
from mobicache.contacts.mobility.paths import MAX_LEGS, MAX_USERS, Paths, check_expected_size, cut_to_horizon
from mobicache.contacts.mobility.proximity import MAX_CONTACTS, MAX_METRES

_MEAN_LEG = 0.5214  # of the side
_CROWDING = 1.3683  # how much more often users meet than if they were spread evenly


@dataclass(frozen=True)
class WaypointOptions:
    """The parameters of the random waypoint model, in metres and seconds.

    The defaults are the paper's, except for the horizon, which the paper does not give.

    A user's mean speed m is uniform on [min_speed, 2 speed - min_speed], or equal to `speed` with `same_mean`.
    Each of its legs has a speed uniform on [min_speed, 2 m - min_speed]. With min_speed = 0 slow legs pile up for ever,
    so results depend on `horizon`. Above 0, walks start in the stationary state.
    """

    speed: float = 3.0
    min_speed: float = 0.0
    same_mean: bool = False
    side: float = 300.0
    radio_range: float = 30.0
    horizon: float = 7200.0

    def __post_init__(self) -> None:
        for name in ("speed", "min_speed"):
            set_frozen_fields(self, **{name: check_number(name, getattr(self, name), maximum=MAX_METRES)})
        for name in ("side", "radio_range", "horizon"):
            set_frozen_fields(self, **{name: check_positive(name, getattr(self, name), maximum=MAX_METRES)})
        check_flag("same_mean", self.same_mean)
        if self.min_speed > self.speed:
            raise InputError(f"min_speed must be at most speed, which is {self.speed:g}, got {self.min_speed:g}")

    def check_size(self, users: int) -> None:
        """Raise TooLargeError, without simulating, if these options would produce too many legs or contacts."""
        users = check_integer("users", users, minimum=1, maximum=MAX_USERS)
        crossings = self.horizon * self.speed / self.side
        check_expected_size(MAX_LEGS, users * crossings / _MEAN_LEG, "legs", users, self.horizon)
        reach = self.radio_range / self.side
        # Beyond a reach of about a half, pairs meet less often again because they seldom part.
        meetings = 2 * _CROWDING * max(min(reach, 1 - reach), 0) * 4 / math.pi * crossings + min(math.pi * reach**2, 1)
        check_expected_size(MAX_CONTACTS, users * (users - 1) / 2 * meetings, "contacts", users, self.horizon)


@dataclass(frozen=True, eq=False)
class WaypointPaths(Paths):
    """The paths of the random waypoint model, together with each user's mean speed."""

    mean_speed: NDArray[np.float64]  # [user] the mean of the law that its legs' speeds are drawn from


def random_waypoint(options: WaypointOptions, users: int, rng: Generator) -> WaypointPaths:
    """Simulate the random waypoint model, and return the users' paths from time 0 to `options.horizon`."""
    options.check_size(users)
    slowest = options.min_speed
    spread = 0.0 if options.same_mean else options.speed - slowest
    mean_speed = options.speed + spread * rng.uniform(-1, 1, int(users))
    # With a stream for each user, another speed or horizon keeps the same waypoints.
    streams = map(np.random.default_rng, rng.integers(2**63, size=int(users)))
    walks = (
        _walk(options.side, slowest, max(2 * mean - slowest, slowest), options.horizon, stream)
        for mean, stream in zip(mean_speed, streams, strict=True)
    )
    paths = Paths.from_points(cut_to_horizon(walk, options.horizon) for walk in walks)
    return WaypointPaths(paths.offsets, paths.t, paths.x, paths.y, mean_speed)


@strict_kernel
def _walk(
    side: float, slowest: float, fastest: float, horizon: float, rng: Generator
) -> list[tuple[float, float, float]]:
    """Simulate one user's legs between random waypoints until `horizon`, and return the corners (t, x, y)."""
    if slowest > 0:
        x, y, to_x, to_y = _stationary_leg(side, rng)
        speed = slowest * (fastest / slowest) ** rng.random()  # time on a leg goes as 1 / speed
    else:
        x, y, to_x, to_y = side * rng.random(), side * rng.random(), side * rng.random(), side * rng.random()
        speed = fastest * (1 - rng.random())
    time = 0.0
    walk = [(time, x, y)]
    while time < horizon and speed > 0:
        time += math.hypot(to_x - x, to_y - y) / speed
        x, y = to_x, to_y
        walk.append((time, x, y))
        to_x, to_y = side * rng.random(), side * rng.random()
        speed = fastest - (fastest - slowest) * rng.random()
    return walk


@strict_kernel
def _stationary_leg(side: float, rng: Generator) -> tuple[float, float, float, float]:
    """Draw a position and a destination from the stationary state of the random waypoint model.

    A leg is drawn with probability proportional to its length, and the position is uniform on that leg.
    """
    while True:
        x, y, to_x, to_y = rng.random(), rng.random(), rng.random(), rng.random()
        if rng.random() * math.sqrt(2) < math.hypot(to_x - x, to_y - y):
            done = rng.random()
            return side * (x + done * (to_x - x)), side * (y + done * (to_y - y)), side * to_x, side * to_y
