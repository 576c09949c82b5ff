"""Cache what was computed from a folder's rows in a hidden file, so that later readers need not read the rows again.

The file is safe to delete.
"""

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
    """A cache of the sums over shards, and of which shards have passed their checksum test.

    The keys hold each shard's size, timestamps and inode, so any change to a shard invalidates its entries.
    """

    def __init__(self, folder: Location) -> None:
        self._path = folder / CACHE_NAME
        self._stamps: dict[Location, str] = {}
        self._entries: dict[str, dict[str, Any]] = {}  # by the stamps of one or two shards, then by spec
        self._changed = False
        with contextlib.suppress(OSError, ValueError):
            checksum, _, text = self._path.read_bytes().decode().partition("\n")
            if checksum == _checksum(text):
                self._entries = json.loads(text)

    def verify(self, shard: Shard) -> None:
        """Raise DamagedShardError if a shard fails its checksum test. A shard that passed before is not read again."""
        if self._stamp(shard) not in self._entries:
            shard.verify()
            self.mark_verified(shard)

    def mark_verified(self, shard: Shard) -> None:
        """Record that a shard is undamaged, so that later readers skip its checksum test."""
        self._entries.setdefault(self._stamp(shard), {})
        self._changed = True

    def aggregate(self, spec: AggregateSpec, shards: Sequence[Shard], compute: Callable[[], Aggregate]) -> Aggregate:
        """Return the sums that `spec` describes over one or two shards, from the cache or else by
        calling `compute`.
        """
        if not all(shard.is_whole for shard in shards):
            return compute()
        key = " ".join(map(self._stamp, shards))
        if aggregate_name(spec) in self._entries.get(key, {}):
            return aggregate_from_json(self._entries[key][aggregate_name(spec)])
        if is_worth_keeping(sums := compute(), sum(shard.rows for shard in shards)):
            self._entries.setdefault(key, {})[aggregate_name(spec)] = aggregate_to_json(sums)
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
        """Write the cache entries of the given shards to the cache file. Do nothing if the folder is read-only."""
        if self._changed:
            live = {self._stamps.get(shard.path) for shard in shards}
            text = json.dumps({key: entry for key, entry in self._entries.items() if live.issuperset(key.split())})
            with contextlib.suppress(RunError):
                write_text(self._path, f"{_checksum(text)}\n{text}")
            self._changed = False

    def _stamp(self, shard: Shard) -> str:
        """Return a shard's cache key, which is a hash of its name, size, timestamps and inode."""
        if shard.path not in self._stamps:
            status = shard.path.stat()
            facts = shard.table, shard.path.name, status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
            self._stamps[shard.path] = _checksum(json.dumps(facts))
        return self._stamps[shard.path]


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]
