"""The content library that is read from a user's table: its files, their request counts, and the log if there is
one.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mobicache.base.checks import check_integer
from mobicache.base.errors import InputError

Floats = NDArray[np.float64]
Positions = NDArray[np.integer]

_ROUNDING = 1e-12  # 0.3 / 0.1 is three segments


@dataclass(frozen=True, eq=False, repr=False)
class RequestLog:
    """The rows of a request log as arrays. An attribute is None if the log has no such column.

    The rows are in the file's order, or in order of time if the log has several files.

    `file` [row] holds positions in the library's names, and `user` [row] positions in `users`, the sorted ids as text.
    A row stands for `count` [row] requests, or for one. `time` [row] is seconds; `no_time` says why it is None.
    """

    file: Positions
    users: list[str] | None = None
    user: Positions | None = None
    count: Floats | None = None
    time: Floats | None = None
    no_time: str = "the log has no column of times"

    def times(self) -> Floats:
        """Return the time of each row in seconds, or raise InputError with the reason if the log has no times."""
        if self.time is None:
            raise InputError(f"the times of the requests are needed, but {self.no_time}")
        return self.time

    def of_files(self, positions: Positions) -> "RequestLog":
        """Return the log with each file renumbered by `positions` [file], and without the rows of files mapped to
        -1.
        """
        file = positions.astype(np.int32)[self.file]
        if (kept := file >= 0).all():
            return replace(self, file=file)
        user, count, time = (None if cells is None else cells[kept] for cells in (self.user, self.count, self.time))
        return replace(self, file=file[kept], user=user, count=count, time=time)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False, repr=False)
class Library:
    """The files that users can request, with their `names`, `requests` (counts), `sizes` and `deadlines`, all [file].

    Sizes are bytes and deadlines are seconds. Either is None if the table has no such column. The files are in a
    table's order, or for a log in order of falling popularity.

    `left_out` is the share of all requests that went to files no longer here. `notes` say how the file was read.
    """

    names: list[str]
    requests: Floats
    sizes: Floats | None = None
    log: RequestLog | None = None
    left_out: float = 0.0
    notes: tuple[str, ...] = ()
    deadlines: Floats | None = None

    def __repr__(self) -> str:
        return f"Library({len(self.names)} files, {self.requests.sum():.15g} requests)"

    @property
    def popularity(self) -> Floats:
        """Return each file's share of all requests."""
        return self.requests / self.requests.sum()

    def select(self, files: Positions) -> "Library":
        """Return a library of only the files at these positions, in this order."""
        positions = np.full(len(self.names), -1)
        positions[files] = np.arange(len(files))
        return replace(
            self,
            names=[self.names[file] for file in files.tolist()],
            requests=self.requests[files],
            sizes=None if self.sizes is None else self.sizes[files],
            deadlines=None if self.deadlines is None else self.deadlines[files],
            log=self.log and self.log.of_files(positions),
            left_out=self.left_out + (1 - self.left_out) * float(self.popularity[positions < 0].sum()),
        )

    def most_requested(self, files: int | None) -> "Library":
        """Return a library of at most `files` of the most requested files, in their present order. None keeps all.

        A note in the result says what share of the requests is left out.

        >>> kept = Library(["a", "b", "c"], np.array([3.0, 1, 4])).most_requested(2)
        >>> kept.names, kept.left_out
        (['a', 'c'], 0.125)
        """
        if files is None or (files := check_integer("files", files, minimum=1)) >= len(self.names):
            return self
        kept = self.select(np.sort(np.argsort(-self.requests, kind="stable")[:files]))
        note = (
            f"Keeping the {files:,} most requested of {len(self.names):,} files leaves out {100 * kept.left_out:.3g}% "
            f"of the requests. Ratios are of the rest; times {1 - kept.left_out:.3g}, they are of all."
        )
        return replace(kept, notes=(*self.notes, note))

    def segments(self, segment_size: float | None, max_segments: int, limit: int) -> tuple[NDArray[np.int64], float]:
        """Return the number of segments of each file, ⌈size ÷ segment size⌉, and the segment size in bytes.

        The default segment size cuts the largest file into `max_segments`. Raise InputError if a file would exceed
        `limit`.
        """
        if self.sizes is None:
            raise InputError("the library has no sizes to cut into segments")
        segment_size = segment_size or float(self.sizes.max()) / max_segments
        segments = np.ceil(self.sizes / segment_size * (1 - _ROUNDING)).clip(1)
        if segments.max() > limit:
            name = self.names[segments.argmax()]
            raise InputError(f"{name!r} would have over {limit:,} segments; use a larger segment size")
        return segments.astype(np.int64), segment_size
