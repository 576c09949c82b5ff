"""Add and rewrite the shards of a locked folder, and move outdated or damaged ones out of their table.

All shards of a table have the same columns and types, because polars and DuckDB refuse a folder whose files differ.
When new rows bring a column, each older shard is replaced by a copy that has it. pandas takes the columns from the
first file, so names count down: it then reads every column even if a crash interrupts the replacing.

No step needs an atomic rename, which object storage lacks. A new file is always written before the old one is deleted.
A crash between the two leaves duplicate rows, which mobicache's readers skip and the next run removes.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa

from mobicache.base.errors import InputError, RunError
from mobicache.base.files import Location, atomic_write, delete_file, move_file
from mobicache.store.aggregates import AggregateSpec
from mobicache.store.duplicates import deduplicate
from mobicache.store.encoding import EncodedShard, encode_shard, has_columns, joint_schema, schema_of, with_columns
from mobicache.store.locks import LockCheck
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import RowBlock
from mobicache.store.shards import Coverage, Shard, open_shard
from mobicache.store.spans import span_difference
from mobicache.store.staging import StagedShard

SUPERSEDED, DAMAGED = "superseded", "damaged"
_FIRST_NUMBER = 9_999_998


class TableFiles:
    """The writer of one table's Parquet files. It keeps the list `stored.shards[table]` equal to what is stored."""

    def __init__(self, stored: StoredSweep, table: str, check_lock: LockCheck) -> None:
        self._check_lock = check_lock
        self._stored, self._table, self._folder = stored, table, stored.folder / table
        self._aligned = pa.schema([])  # the columns that all shards had when that was last checked
        self._dropped: set[str] = set()  # the columns of outdated metrics, while `compact` removes them
        self._index()

    @property
    def shards(self) -> list[Shard]:
        return self._stored.shards[self._table]

    def holding(self, scenario: str) -> list[Shard]:
        """Return the table's shards that have valid rows of a scenario."""
        return self._by_scenario.get(scenario, [])

    def write(self, blocks: Sequence[RowBlock], aggregate_specs: Sequence[AggregateSpec] = ()) -> None:
        """Encode blocks of rows, and write them as a new shard. Call `align_columns` or `compact` afterwards."""
        self.write_encoded(encode_shard(blocks, aggregate_specs, self._columns))

    def write_encoded(self, encoded: EncodedShard) -> None:
        """Add a shard that is already encoded. Call `align_columns` or `compact` afterwards."""
        schema = schema_of(encoded.content)
        if not has_columns(schema, columns := joint_schema([self._columns, schema])):
            encoded = with_columns(self._table, encoded.content, columns)
        self._put(encoded, self._number - 1)

    def add_staged(self, staged: StagedShard) -> None:
        """Add a shard that a worker has written, by renaming it. Call `align_columns` or `compact` afterwards."""
        try:
            shard = open_shard(staged.path)
        except (FileNotFoundError, InputError) as error:
            raise RunError(f"cannot read {staged.path}, which a worker has just written") from error
        is_aligned = shard.schema.equals(self._columns)
        if not (is_aligned or has_columns(shard.schema, columns := joint_schema([self._columns, shard.schema]))):
            self._put(with_columns(self._table, staged.path.read_bytes(), columns), self._number - 1)
            delete_file(staged.path)
            return
        self._check_lock()
        move_file(staged.path, path := _shard_path(self._folder, self._number - 1, staged.checksum))
        self._register(replace(shard, path=path))

    def align_columns(self) -> None:
        """Replace each shard whose columns or types differ from the table's."""
        if self._aligned.equals(columns := self._columns):
            return
        for shard in [shard for shard in self.shards if not has_columns(shard.schema, columns)]:
            encoded = with_columns(self._table, shard.path.read_bytes(), columns)
            self._put(encoded, shard.number or self._number - 1)
            self._delete(shard)
        self._index()
        self._aligned = self._columns

    def compact(self, aggregate_specs: Sequence[AggregateSpec] = (), *, set_aside: bool) -> None:
        """Rewrite the table's shards without their outdated and duplicate rows.

        With `set_aside`, the removed rows are kept in `superseded/`. A crash halfway leaves duplicates, which readers
        skip.
        """
        self._stored.shards[self._table] = deduplicate(self.shards)
        in_use = {name for shard in self.shards for group in shard.kept if group.spans for name in group.metrics}
        self._dropped = {name for shard in self.shards for group in shard.written for name in group.metrics} - in_use
        self._index()
        for shard in [shard for shard in self.shards if not shard.is_whole]:
            if set_aside:
                self._save_superseded(shard)
            self._rewrite(shard, aggregate_specs)
        self._index()
        self._aligned = pa.schema([])
        self.align_columns()
        self._dropped = set()

    def set_aside(self, rows: Coverage, aggregate_specs: Sequence[AggregateSpec] = ()) -> None:
        """Move these realizations out of the table, to the folder of superseded rows."""
        self.shards[:] = [
            replace(shard, kept=[replace(g, spans=span_difference(g.spans, rows.get(g.key, []))) for g in shard.kept])
            for shard in self.shards
        ]
        self.compact(aggregate_specs, set_aside=True)

    def _index(self) -> None:
        """Rebuild the lookup of shards by scenario, the table's schema and the lowest shard number
        from the list of shards.
        """
        self._by_scenario: dict[str, list[Shard]] = defaultdict(list)
        self._columns, self._number = pa.schema([]), _FIRST_NUMBER + 1
        for shard in self.shards:
            self._add_to_index(shard)

    def _add_to_index(self, shard: Shard) -> None:
        """Add one shard to the lookup by scenario, to the table's schema and to the lowest shard number."""
        for scenario in shard.ends:
            self._by_scenario[scenario].append(shard)
        if shard.is_whole and not shard.schema.equals(self._columns):
            self._columns = joint_schema([self._columns, [c for c in shard.schema if c.name not in self._dropped]])
        self._number = min(self._number, shard.number or self._number)

    def _put(self, encoded: EncodedShard, number: int) -> Shard:
        """Write an encoded shard under a sequence number, add it to the table's list of shards, and return it."""
        self._check_lock()
        return self._register(open_shard(_write(self._folder, encoded, number)))

    def _register(self, shard: Shard) -> Shard:
        """Add a newly written shard to the table's list of shards, and return the listed copy."""
        shard = replace(shard, scenarios=self._stored.manifest.scenarios)
        self._stored.memo.mark_verified(shard)
        self.shards.append(shard)
        self._add_to_index(shard)
        return shard

    def _delete(self, shard: Shard) -> None:
        self._check_lock()
        delete_file(shard.path)
        self.shards.remove(shard)

    def _rewrite(self, shard: Shard, aggregate_specs: Sequence[AggregateSpec]) -> None:
        """Write the valid rows of a shard to a new file, and then delete the old file."""
        if blocks := shard.blocks():
            self.write(blocks, aggregate_specs)
        self._delete(shard)

    def _save_superseded(self, shard: Shard) -> None:
        """Save the outdated and duplicate rows of a shard in `superseded/`, before the shard is rewritten."""
        self._check_lock()
        if not shard.coverage:
            move_aside(shard.path, SUPERSEDED)
            return
        dropped = [
            replace(old, spans=span_difference(old.spans, new.spans)) if old.metrics == new.metrics else old
            for old, new in zip(shard.written, shard.kept, strict=True)
        ]
        encoded = encode_shard(replace(shard, kept=dropped).blocks())
        _write(self._stored.folder / SUPERSEDED / self._table, encoded, shard.number or _FIRST_NUMBER)


def move_aside(path: Location, reason: str) -> Location:
    """Move a shard out of its table into the folder named `reason`, such as `damaged`, and return its new folder."""
    destination = path.parents[1] / reason / path.parent.name
    move_file(path, destination / path.name)
    return destination


def _shard_path(folder: Location, number: int, checksum: str) -> Location:
    return folder / f"part-{number:07d}-{checksum}.parquet"


def _write(folder: Location, encoded: EncodedShard, number: int) -> Location:
    """Write an encoded shard to a file that is named by its sequence number and checksum, and return the path."""
    path = _shard_path(folder, number, encoded.checksum)
    with atomic_write(path) as file:
        file.write(encoded.content)
    return path
