"""Turn the paths that were read from a file of positions into contacts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.ids import Ids, UserChoice
from mobicache.contacts.mobility.movements import Movements
from mobicache.contacts.mobility.paths import Paths
from mobicache.contacts.readers.trace_builder import Codes, TraceBuilder
from mobicache.tables.ids import is_numeric_id, typed_ids
from mobicache.tables.options import ReadOptions
from mobicache.tables.table import ReadWarning, Table

Floats = NDArray[np.float64]


def require_range(table: Table, options: ReadOptions, whose: str = "") -> None:
    """Raise InputError if the option radio_range, which a file of positions needs, was not given."""
    if options.radio_range is None:
        raise InputError(
            f"{table.name} holds positions{whose}, not contacts: "
            "set radio_range, the metres within which two users meet"
        )


def require_seconds(table: Table, options: ReadOptions) -> None:
    """Raise InputError if a time_unit other than seconds was given for a movement file."""
    if options.time_unit not in (None, "s"):
        raise InputError(f"{table.name}: movement files are in seconds, got time_unit {options.time_unit!r}")


@dataclass(frozen=True, eq=False)
class Tracks:
    """Paths, and the user who owns each in `owners` [path]. A user who leaves and returns has several paths.

    `lives` and `z` are as for `path_contacts`, and `rotation` is as for `Movements`.
    """

    paths: Paths
    owners: Codes
    lives: Floats | None = None
    z: Floats | None = None
    rotation: Floats | None = None

    @classmethod
    def of_nodes(
        cls,
        builder: TraceBuilder,
        nodes: Codes,
        offsets: NDArray[np.int64],
        points: Floats,
        lives: Floats | None,
    ) -> "Tracks":
        """Build the tracks of a simulator's nodes, with one path for each.

        `points` [point, (t, x, y)] holds the path of the code `nodes[k]` from `offsets[k]` to `offsets[k + 1]`.
        """
        builder.notes.append(f"The paths of {len(nodes):,} nodes have {len(points):,} points.")
        return cls(Paths(offsets, *points.T), nodes, lives)

    def add_contacts(self, builder: TraceBuilder, options: ReadOptions, users: UserChoice | None) -> None:
        # Imported here so that reading any other format does not load the compiler.
        """Add to the trace builder a contact for each interval in which two paths are within radio range."""
        from mobicache.contacts.mobility.proximity import path_contacts

        radio_range = options.radio_range or 0.0
        # Where users wait, the last point of anyone ends the trace, so nobody can be left out beforehand.
        tracks = self if self.lives is None else self._only(builder.chosen(users)[self.owners], self.lives)
        try:
            a, b, start, end = path_contacts(tracks.paths, radio_range, tracks.lives, tracks.z, options.max_contacts)
        except TooLargeError as error:
            raise TooLargeError(f"{error}, or raise max_contacts") from None
        builder.add(tracks.owners[a], tracks.owners[b], start, end)
        builder.everyone_is_a_user = True
        builder.notes.append(f"Each time that two users come within {radio_range:g} m counts as one row.")
        if len(builder.names) == 1:
            advice = "name a folder with a file for each user, or set columns to say which holds the id"
            builder.notes.append(ReadWarning(f"These are the positions of one user, who can meet nobody: {advice}."))
        elif not len(a):
            builder.notes.append(
                ReadWarning(f"No two users are ever within radio_range, {radio_range:g} m, of each other.")
            )

    def movements(self, names: list[str], users: Ids, radio_range: float) -> Movements:
        """Return the movements of a trace's `users`. `names` [code] are the ids of the owners, as the file has them."""
        codes = [code for code, name in enumerate(names) if users.dtype == object or is_numeric_id(name)]
        row_of_id, rows = {user: row for row, user in enumerate(users.tolist())}, np.full(len(names), -1)
        rows[codes] = [row_of_id.get(user, -1) for user in typed_ids([names[code] for code in codes]).tolist()]
        lives = np.tile(self.paths.span, (self.paths.users, 1)) if self.lives is None else self.lives
        kept = self._only(rows[self.owners] >= 0, lives)
        lives = lives[rows[self.owners] >= 0]
        return Movements(kept.paths, rows[kept.owners], lives, radio_range, z=kept.z, rotation=self.rotation)

    def _only(self, keep: NDArray[np.bool_], lives: Floats) -> "Tracks":
        """Return only the paths for which the mask `keep` is true."""
        if keep.all():
            return self
        paths, lengths = self.paths, np.diff(self.paths.offsets)
        points = np.repeat(keep, lengths)
        kept = Paths(np.append(0, np.cumsum(lengths[keep])), paths.t[points], paths.x[points], paths.y[points])
        return Tracks(kept, self.owners[keep], lives[keep], None if self.z is None else self.z[points], self.rotation)
