"""Let workers write their large shards straight to the disk of a results folder, so that the driver only renames them.

Copying the bytes would otherwise be most of the driver's work. A staged file is hidden and is no part of a table until
the driver, which holds the folder's lock, has renamed it. A worker that cannot see the folder sends the bytes instead.
"""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from mobicache.base.files import Location
from mobicache.base.remote_path import PARTIAL_SUFFIX
from mobicache.store.encoding import EncodedShard


@dataclass(frozen=True)
class StagedShard:
    """A complete Parquet file that a worker has written under a hidden name, with its table and its checksum."""

    table: str
    path: Path
    checksum: str


@dataclass(frozen=True)
class StagingArea:
    """The permission to stage shards in one results folder, which holds while the empty file `marker` exists.

    The marker has a random name, so a worker that finds it sees the driver's folder and not another with that path.
    """

    marker: Path

    def stage(self, encoded: EncodedShard) -> EncodedShard | StagedShard:
        """Write a shard beside the marker and return its record. Return the shard itself if that is not possible."""
        path = self.marker.with_stem(f"{self.marker.stem}-{secrets.token_hex(8)}")
        with suppress(OSError):
            owner = self.marker.stat().st_uid
            with path.open("xb") as file:
                file.write(encoded.content)
                file.flush()
                os.fsync(file.fileno())
            # The driver may be unable to read another user's file, and it may have finished meanwhile.
            if path.stat().st_uid == owner and self.marker.exists():
                return StagedShard(encoded.table, path, encoded.checksum)
        with suppress(OSError):
            path.unlink()
        return encoded


@contextmanager
def staging_area(folder: Location) -> Iterator[StagingArea | None]:
    """Yield a staging area in a locked folder, or None on object storage. Delete the unused files in it at the end.

    After a crash, the next run deletes those files as it does any half-written file.
    """
    if not isinstance(folder, Path):
        yield None
        return
    marker = folder.absolute() / f".staged-{secrets.token_hex(8)}{PARTIAL_SUFFIX}"
    with suppress(OSError):  # the workers then send bytes, and writing those names the cause
        marker.touch()
    try:
        yield StagingArea(marker)
    finally:
        with suppress(OSError):
            marker.unlink()
            for leftover in marker.parent.glob(f"{marker.stem}-*"):
                leftover.unlink(missing_ok=True)
