"""The paths of moving users, in the plane or on the earth's surface."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mobicache.base.checks import set_frozen_fields
from mobicache.base.errors import InputError, TooLargeError

MAX_USERS = 100_000
MAX_LEGS = 5_000_000

Floats = NDArray[np.float64]

RADIUS = 6_378_137.0  # WGS 84, at the equator
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_BLOCK = 2**18


@dataclass(frozen=True, eq=False)
class Paths:
    """Piecewise-linear paths in the plane, in seconds and metres.

    User u's points are `offsets[u]:offsets[u + 1]` of `t`, `x` and `y`: at least one, with times that never fall.
    Two points at one time are a jump. A user rests at its first point before it and at its last point after it.

    >>> Paths.from_points([[(0, 0, 0), (10, 30, 40)], [(0, 5, 5)]]).positions(5.0).tolist()
    [[15.0, 20.0], [5.0, 5.0]]
    """

    offsets: NDArray[np.int64]  # [user + 1]
    t: NDArray[np.float64]  # [point]
    x: NDArray[np.float64]  # [point]
    y: NDArray[np.float64]  # [point]

    def __post_init__(self) -> None:
        set_frozen_fields(self, **{name: _finite_vector(name, getattr(self, name)) for name in ("t", "x", "y")})
        if not len(self.t) == len(self.x) == len(self.y):
            raise InputError(f"t, x and y must be equally long, got {len(self.t)}, {len(self.x)} and {len(self.y)}")
        offsets = np.asarray(self.offsets)
        is_vector = offsets.dtype.kind in "iu" and offsets.ndim == 1 and len(offsets) > 1
        if not is_vector or offsets[0] != 0 or offsets[-1] != len(self.t) or (offsets[1:] <= offsets[:-1]).any():
            raise InputError(f"offsets must rise from 0 to {len(self.t)}, by a point or more a user, got {offsets}")
        set_frozen_fields(self, offsets=offsets.astype(np.int64))
        falls = np.setdiff1d(np.flatnonzero(self.t[1:] < self.t[:-1]) + 1, offsets)
        if len(falls):
            point = falls[0]
            user = np.searchsorted(offsets, point) - 1
            raise InputError(f"t must not fall, but user {user} goes from {self.t[point - 1]} to {self.t[point]}")

    @classmethod
    def from_points(cls, users: Iterable[ArrayLike]) -> "Paths":
        """Build the paths from one array [point, (t, x, y)] for each user."""
        arrays = [np.asarray(points) for points in users]
        if not arrays or any(points.ndim != 2 or points.shape[1] != 3 for points in arrays):
            raise InputError(f"each user needs rows of (t, x, y), got shapes {[points.shape for points in arrays]}")
        return cls(np.cumsum([0, *map(len, arrays)]), *np.concatenate(arrays).T)

    @property
    def users(self) -> int:
        return len(self.offsets) - 1

    @property
    def span(self) -> tuple[float, float]:
        """Return the earliest and the latest time of any point on any path."""
        return float(self.t.min()), float(self.t.max())

    def points(self, user: int) -> NDArray[np.float64]:
        """Return one user's path as an array [point, (t, x, y)]."""
        own = slice(self.offsets[user], self.offsets[user + 1])
        return np.column_stack([self.t[own], self.x[own], self.y[own]])

    def positions(self, time: ArrayLike) -> NDArray[np.float64]:
        """Return every user's position, as [user, (x, y)] for one time or as [user, time, (x, y)] for several."""
        at = np.asarray(time, dtype=np.float64)
        paths = (self.points(user).T for user in range(self.users))
        return np.array([np.stack([np.interp(at, t, x), np.interp(at, t, y)], axis=-1) for t, x, y in paths])


def _finite_vector(name: str, values: ArrayLike) -> NDArray[np.float64]:
    """Return the values as a contiguous vector of floats, or raise InputError unless all are finite numbers."""
    try:
        # Writable and contiguous, so that kernels compile for one type only.
        vector = np.require(values, np.float64, ["C", "W", "E"])
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    if vector.ndim != 1:
        raise InputError(f"{name} must have one dimension, got shape {vector.shape}")
    if not np.isfinite(vector).all():
        raise InputError(f"{name} must be finite, got {vector[~np.isfinite(vector)][0]}")
    return vector


def check_expected_size(limit: float, expected: float, what: str, users: int, horizon: float) -> None:
    """Raise TooLargeError if a mobility model is expected to produce more than `limit` legs or contacts."""
    if expected > limit:
        raise TooLargeError(
            f"users={users} over horizon={horizon:g} s would make about {expected:.1e} {what}, and the limit is "
            f"{limit:.0e}; use fewer users or a shorter horizon"
        )


def cut_to_horizon(walk: ArrayLike, horizon: float) -> NDArray[np.float64]:
    """Return the part of a walk [point, (t, x, y)] from time 0 to `horizon`, with both ends interpolated."""
    points = np.asarray(walk, np.float64)
    t, x, y = points.T
    first, last = ((at, np.interp(at, t, x), np.interp(at, t, y)) for at in (0.0, horizon))
    return np.vstack([first, points[(t > 0) & (t < horizon)], last])


def local_rotation(lon: Floats, lat: Floats) -> Floats:
    """Return the matrix [3, 3] that rotates the earth's axes, so that z points up where the given points lie."""
    sample = slice(None, None, len(lon) // 1000 + 1)
    x, y, z = _on_ellipsoid(lon[sample], lat[sample]).mean(axis=1)
    east, north = np.radians(np.round(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])))
    across = np.array([-np.sin(east), np.cos(east), 0])
    up = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    return np.array([across, np.cross(up, across), up])


def to_cartesian(lon: Floats, lat: Floats, rotation: Floats | None = None) -> Floats:
    """Convert longitudes and latitudes to coordinates [(x, y, z), point] in metres from the earth's centre.

    The axes are rotated by `rotation`, which is the points' `local_rotation` by default. Distances are right even at
    the poles and across the date line.
    """
    turn = local_rotation(lon, lat) if rotation is None else rotation
    points = np.empty((3, len(lon)))
    for first in range(0, len(lon), _BLOCK):
        block = slice(first, first + _BLOCK)
        x, y, z = _on_ellipsoid(lon[block], lat[block])
        points[:, block] = turn[:, :1] * x + turn[:, 1:2] * y + turn[:, 2:] * z
    # To a tenth of a millimetre, which hides the last bit of a sine, where processors differ.
    return np.round(points, 4, out=points)


def to_degrees(points: Floats, rotation: Floats) -> Floats:
    """Convert the result [(x, y, z), point] of `to_cartesian` back to degrees [(longitude, latitude), point]."""
    x, y, z = rotation.T @ points
    return np.degrees([np.arctan2(y, x), np.arctan2(z, (1 - _ECCENTRICITY_SQUARED) * np.hypot(x, y))]).round(9)


def interpolate_on_sphere(starts: Floats, ends: Floats, shares: Floats) -> Floats:
    """Return the points [3, point] at the given shares of the way from `starts` to `ends`, along the earth's
    surface.
    """
    chord = starts + shares * (ends - starts)
    radius = (1 - shares) * np.linalg.norm(starts, axis=0) + shares * np.linalg.norm(ends, axis=0)
    return chord * (radius / np.linalg.norm(chord, axis=0).clip(1))


def _on_ellipsoid(lon: Floats, lat: Floats) -> Floats:
    """Convert degrees of longitude and latitude to earth-centred coordinates in metres on the WGS 84 ellipsoid."""
    lon, lat = np.radians(lon), np.radians(lat)
    sine = np.sin(lat)
    normal = RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
    from_axis = normal * np.cos(lat)
    return np.array([from_axis * np.cos(lon), from_axis * np.sin(lon), normal * (1 - _ECCENTRICITY_SQUARED) * sine])
