"""The positions of a scenario's users over time, from a mobility model or from a file of positions."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mobicache.contacts.mobility.paths import Floats, Paths, to_cartesian, to_degrees

Rows = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Movements:
    """The paths from which a trace's contacts follow, and the positions of any helpers that stand still.

    A *position* is (x, y) in metres, or (longitude, latitude) in degrees if `rotation` is set. A *point* is the same
    place in the coordinates of the paths, which are always metres.

    Attributes:
        paths: The paths. A user who leaves and returns has several.
        owners: [path] the row of each path's user in the trace, or -1 if the path is not used.
        lives: [path, (first, last)] the times between which each path can meet others.
        radio_range: The metres within which two users meet.
        side: The side of a mobility model's square, or None for a file.
        z: [point] the third coordinate of paths on the earth's surface.
        rotation: The matrix that `to_cartesian` used for paths on the earth's surface.
        standing_rows: [helper] the rows of the helpers that stand still.
        standing_positions: [helper, 2] their positions.
    """

    paths: Paths
    owners: Rows
    lives: Floats
    radio_range: float
    side: float | None = None
    z: Floats | None = None
    rotation: Floats | None = None
    standing_rows: Rows = field(default_factory=lambda: np.empty(0, np.intp))
    standing_positions: Floats = field(default_factory=lambda: np.empty((0, 2)))

    @classmethod
    def of_walks(cls, paths: Paths, radio_range: float, side: float) -> "Movements":
        """Return the movements of a mobility model, in which each user has one path that lasts all the time."""
        return cls(paths, np.arange(paths.users), np.tile(paths.span, (paths.users, 1)), radio_range, side)

    @property
    def axes(self) -> list[Floats]:
        """Return the two or three coordinates of the paths, each as [point]."""
        return [self.paths.x, self.paths.y, *([] if self.z is None else [self.z])]

    def path_of_points(self) -> Rows:
        """Return the index of the path that each point belongs to, as [point]."""
        return np.repeat(np.arange(self.paths.users), np.diff(self.paths.offsets))

    def to_points(self, positions: Floats) -> Floats:
        """Convert positions [n, 2] to points [n, axis]."""
        return positions if self.rotation is None else to_cartesian(positions[:, 0], positions[:, 1], self.rotation).T

    def to_positions(self, points: Floats) -> Floats:
        """Convert points [n, axis] to positions [n, 2]."""
        return points if self.rotation is None else to_degrees(points.T, self.rotation).T

    def columns(self) -> dict[str, NDArray[np.generic]]:
        """Return the columns of the table that `load_positions` describes, sorted by user and then by time."""
        paths, path, standing = self.paths, self.path_of_points(), np.arange(len(self.standing_rows)).repeat(2)
        time = np.append(paths.t, np.tile(paths.span, len(self.standing_rows)))
        user = np.append(self.owners[path], self.standing_rows[standing])
        path = np.append(path, paths.users + standing)
        positions = np.vstack([self.to_positions(np.column_stack(self.axes)), self.standing_positions[standing]])
        names = ("x", "y") if self.rotation is None else ("lon", "lat")
        columns = {"time": time, "user": user, **dict(zip(names, positions.T, strict=True))}
        if self.side is None:
            columns["path"] = path
        order = np.lexsort((time, user))
        return {name: column[order[user[order] >= 0]] for name, column in columns.items()}
