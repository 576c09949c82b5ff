"""What reading rows once has shown, kept so that the next reader need not. The file is safe to delete."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from mobicache.base.errors import RunError
from mobicache.base.files import Location, write_text
from mobicache.store.aggregates import (
    Aggregate,
    AggregateSpec,
    aggregate_from_json,
    aggregate_name,
    aggregate_to_json,
    is_worth_keeping,
)
from mobicache.store.shards import CACHE_NAME, Shard


class SummaryCache:
    """Everything is filed under the size, times and inode of the shards, so any change to one voids it."""

    def __init__(self, folder: Location) -> None:
        self._path = folder / CACHE_NAME
        self._stamps: dict[Location, str] = {}
        self._entries: dict[str, dict[str, Any]] = {}  # by the stamps of one or two shards, then by recipe
        self._changed = False
        with contextlib.suppress(OSError, ValueError):
            checksum, _, text = self._path.read_bytes().decode().partition("\n")
            if checksum == _checksum(text):
                self._entries = json.loads(text)

    def verify(self, shard: Shard) -> None:
        """Raises DamagedShardError."""
        if self._stamp(shard) not in self._entries:
            shard.verify()
            self.trust(shard)

    def trust(self, shard: Shard) -> None:
        self._entries.setdefault(self._stamp(shard), {})
        self._changed = True

    def tally(self, recipe: AggregateSpec, shards: Sequence[Shard], compute: Callable[[], Aggregate]) -> Aggregate:
        if not all(shard.is_whole for shard in shards):
            return compute()
        key = " ".join(map(self._stamp, shards))
        if aggregate_name(recipe) in self._entries.get(key, {}):
            return aggregate_from_json(self._entries[key][aggregate_name(recipe)])
        if is_worth_keeping(sums := compute(), sum(shard.rows for shard in shards)):
            self._entries.setdefault(key, {})[aggregate_name(recipe)] = aggregate_to_json(sums)
            self._changed = True
        return sums

    def cached(self, name: str, shard: Shard, compute: Callable[[], Any]) -> Any:
        """Return the JSON data that `compute` derives from one shard, from the cache if it is there under `name`."""
        if not shard.is_whole:
            return compute()
        if name not in self._entries.get(self._stamp(shard), {}):
            data = compute()
            self._entries.setdefault(self._stamp(shard), {})[name] = data
            self._changed = True
        return self._entries[self._stamp(shard)][name]

    def save(self, shards: Iterable[Shard]) -> None:
        """For the shards that still exist. A folder that cannot be written to goes without."""
        if self._changed:
            live = {self._stamps.get(shard.path) for shard in shards}
            text = json.dumps({key: entry for key, entry in self._entries.items() if live.issuperset(key.split())})
            with contextlib.suppress(RunError):
                write_text(self._path, f"{_checksum(text)}\n{text}")
            self._changed = False

    def _stamp(self, shard: Shard) -> str:
        if shard.path not in self._stamps:
            status = shard.path.stat()
            facts = shard.table, shard.path.name, status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
            self._stamps[shard.path] = _checksum(json.dumps(facts))
        return self._stamps[shard.path]


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]
