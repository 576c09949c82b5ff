"""Longitude and latitude as points in space, where distances are right at the poles and across the date line."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

RADIUS = 6_378_137.0  # WGS 84, at the equator
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_BLOCK = 2**18


def to_cartesian(lon: Floats, lat: Floats) -> Floats:
    """[(x, y, z), point] in metres from the earth's centre, turned so that z points up where the points lie."""
    sample = slice(None, None, len(lon) // 1000 + 1)
    x, y, z = _on_ellipsoid(lon[sample], lat[sample]).mean(axis=1)
    east, north = np.radians(np.round(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])))
    across = np.array([-np.sin(east), np.cos(east), 0])
    up = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    turn = np.array([across, np.cross(up, across), up])
    points = np.empty((3, len(lon)))
    for first in range(0, len(lon), _BLOCK):
        block = slice(first, first + _BLOCK)
        x, y, z = _on_ellipsoid(lon[block], lat[block])
        points[:, block] = turn[:, :1] * x + turn[:, 1:2] * y + turn[:, 2:] * z
    # To a tenth of a millimetre, which hides the last bit of a sine, where processors differ.
    return np.round(points, 4, out=points)


def interpolate_on_sphere(starts: Floats, ends: Floats, shares: Floats) -> Floats:
    """The points [3, point] so far along the way between others, on the surface and not through the earth."""
    chord = starts + shares * (ends - starts)
    radius = (1 - shares) * np.linalg.norm(starts, axis=0) + shares * np.linalg.norm(ends, axis=0)
    return chord * (radius / np.linalg.norm(chord, axis=0).clip(1))


def _on_ellipsoid(lon: Floats, lat: Floats) -> Floats:
    lon, lat = np.radians(lon), np.radians(lat)
    sine = np.sin(lat)
    normal = RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
    from_axis = normal * np.cos(lat)
    return np.array([from_axis * np.cos(lon), from_axis * np.sin(lon), normal * (1 - _ECCENTRICITY_SQUARED) * sine])
