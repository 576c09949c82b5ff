"""The one process that adds rows to a sweep's folder."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from mobicache.base.errors import InputError, RunError
from mobicache.base.files import PARTIAL_SUFFIX
from mobicache.store.manifest import MANIFEST_NAME, Manifest
from mobicache.store.reader import StoredSweep, coverage_of
from mobicache.store.rows import RESULTS, TABLES, Block
from mobicache.store.shards import DamagedShardError, Shard, write_shard
from mobicache.store.spans import Spans

log = logging.getLogger(__name__)

_LOCK_NAME = ".lock"
_MOST_BUFFERED_ROWS = 300_000
# Rows wait a twentieth of the run's age: a crash costs little, and a day's run leaves under 300 shards.
_WAIT_SHARE, _SHORTEST_WAIT, _LONGEST_WAIT = 0.05, 1.0, 900.0


def open_or_begin(folder: Path) -> StoredSweep:
    """What a folder holds, which may be nothing. Writes nothing."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"out={folder} is a file, not a folder")
    return StoredSweep(folder, None if (folder / MANIFEST_NAME).exists() else Manifest())


def is_stale(shard: Shard, versions: Mapping[str, str | None]) -> bool:
    """Whether the shard came from another version of a strategy that is now asked for."""
    return shard.version is not None and any(
        versions.get(name, shard.version) != shard.version for _, name in shard.coverage
    )


def is_being_written(folder: Path) -> bool:
    if not (folder / _LOCK_NAME).exists():
        return False
    try:
        with FileLock(folder / _LOCK_NAME, timeout=0):
            return False
    except OSError as error:
        return isinstance(error, Timeout)


@contextmanager
def writing_to(folder: Path, versions: Mapping[str, str | None]) -> Iterator["StoreWriter"]:
    """Lock the folder, repair it, and keep all that was added however the block ends."""
    open_or_begin(folder)  # a newer format is refused before anything is touched
    lock = FileLock(folder / _LOCK_NAME, timeout=1)  # `status` holds it for an instant
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"another run is writing to {folder}. Wait for it, or choose another folder with out=."
        ) from None
    except OSError as error:
        raise InputError(f"cannot write to out={folder}: {error.strerror}") from error
    try:
        _repair(folder, versions)
        writer = StoreWriter(open_or_begin(folder))
        try:
            yield writer
        finally:
            writer.flush()
    finally:
        lock.release()


def _repair(folder: Path, versions: Mapping[str, str | None]) -> None:
    for place in (folder, *(folder / table for table in TABLES)):
        for leftover in place.glob(f".*{PARTIAL_SUFFIX}"):
            leftover.unlink()
    stored = open_or_begin(folder)
    stale = set()
    for shard in (shard for shards in stored.shards.values() for shard in shards):
        if is_stale(shard, versions):
            stale |= {name for _, name in shard.coverage}
            _set_aside(shard.path, "superseded")
            continue
        try:
            shard.read(categories=["scenario", "strategy"])
        except DamagedShardError:
            stored.damaged.append(shard.path)
    for name in sorted(stale):
        log.warning(
            "%s has changed. Its outdated rows are now in %s, and will be recomputed.", name, folder / "superseded"
        )
    for path in stored.damaged:
        log.warning(
            "%s is damaged. It is now in %s, and its rows will be recomputed.", path, _set_aside(path, "damaged")
        )


def _set_aside(path: Path, reason: str) -> Path:
    destination = path.parents[1] / reason / path.parent.name
    try:
        destination.mkdir(parents=True, exist_ok=True)
        path.replace(destination / path.name)
    except OSError as error:
        raise RunError(f"cannot move {path} to {destination}: {error.strerror}") from error
    return destination


class StoreWriter:
    """Gathers blocks into shards."""

    def __init__(self, stored: StoredSweep) -> None:
        self.stored = stored
        self.manifest = stored.manifest
        self._covered = {table: coverage_of(stored.shards[table]) for table in TABLES}
        self._newest = {table: shards[0] for table, shards in stored.shards.items() if shards}
        self._buffer: dict[tuple[str, str | None, str], list[Block]] = defaultdict(list)
        self._buffered_rows = 0
        self._opened = self._flushed = time.monotonic()
        self._manifest_changed = False

    def add(self, block: Block) -> None:
        """Rows that were stored before are left out: one table can lack what the other has."""
        if covered := self._covered[block.table].get((block.scenario, block.strategy)):
            block = block.where(~_within(block.realizations, covered))
        if len(block):
            # Rows that can go stale get shards of their own, which can be set aside whole.
            self._buffer[block.table, block.version, block.strategy if block.version else ""].append(block)
            self._buffered_rows += len(block)

    def manifest_changed(self) -> None:
        self._manifest_changed = True

    def flush_if_due(self) -> None:
        now = time.monotonic()
        wait = min(max(_WAIT_SHARE * (now - self._opened), _SHORTEST_WAIT), _LONGEST_WAIT)
        if self._buffered_rows >= _MOST_BUFFERED_ROWS or now - self._flushed >= wait:
            self.flush()

    def flush(self) -> None:
        if self._manifest_changed:
            self.manifest.write(self.stored.folder)
            self._manifest_changed = False
        while self._buffer:
            (table, *_), blocks = self._buffer.popitem()
            parameters = self.manifest.scenarios if table == RESULTS else {}
            self._newest[table] = write_shard(self.stored.folder / table, blocks, parameters, self._newest.get(table))
        self._buffered_rows, self._flushed = 0, time.monotonic()


def _within(numbers: NDArray[np.int64], spans: Spans) -> NDArray[np.bool_]:
    return np.asarray(np.searchsorted(np.ravel(spans), numbers, side="right") % 2 == 1)
