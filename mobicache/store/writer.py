"""Add rows to a sweep's results folder. Only one process, which holds the folder's lock, does this at a time."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

from mobicache.base.errors import InputError, RunError
from mobicache.base.files import Location, delete_file
from mobicache.base.remote_path import PARTIAL_SUFFIX
from mobicache.store.aggregates import AggregateSpecs
from mobicache.store.duplicates import conflicting_realizations
from mobicache.store.encoding import EncodedShard
from mobicache.store.locks import LockCheck, lock_folder
from mobicache.store.manifest import FORMAT_VERSION, MANIFEST_NAME, Manifest
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import RESULTS, TABLES, RowBlock, RowGroup
from mobicache.store.shards import Shard, coverage_of
from mobicache.store.spans import span_difference, span_intersection, span_union
from mobicache.store.staging import StagedShard
from mobicache.store.table_files import DAMAGED, SUPERSEDED, TableFiles, move_aside

log = logging.getLogger(__name__)

_MOST_BUFFERED_ROWS = 300_000
# Rows are buffered for 5% of the time run so far. So a crash loses little, and a day's run leaves under 300 shards.
_WAIT_SHARE, _SHORTEST_WAIT, _LONGEST_WAIT = 0.05, 1.0, 900.0
_MANIFEST_SHARE = 0.01  # of a run's time may go to rewriting the manifest, which grows with the number of points


def open_or_empty(folder: Location) -> StoredSweep:
    """Return a snapshot of a results folder, or an empty snapshot if there is no sweep yet. Nothing is written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"out={folder} is a file, not a folder")
    return StoredSweep(folder, None if (folder / MANIFEST_NAME).exists() else Manifest())


@contextmanager
def open_writer(
    folder: Location,
    update_manifest: Callable[[StoredSweep], object] = lambda _: None,
    aggregate_specs: AggregateSpecs | None = None,
) -> Iterator["StoreWriter"]:
    """Lock a results folder, repair it, and yield a writer for it. Added rows are stored even if the block raises.

    Args:
        update_manifest: updates the manifest, after the folder is locked and before it is repaired.
        aggregate_specs: the sums to store in the footers of each table, beside the default ones.
    """
    if (folder / MANIFEST_NAME).exists():
        Manifest.read(folder)  # a newer format is refused before anything is touched
    else:
        open_or_empty(folder)
    with lock_folder(folder) as check_lock, _errors_naming(folder):
        # Rows may be written while a user's strategy runs, and that may have changed the working folder.
        stored = open_or_empty(folder.absolute())
        update_manifest(stored)
        stored.follow_manifest()
        stored.manifest.format_version = FORMAT_VERSION
        check_lock()
        stored.manifest.write(folder)  # from here on no reader sees the outdated rows
        _repair(stored)
        writer = StoreWriter(stored, aggregate_specs or {}, check_lock)
        try:
            yield writer
        finally:
            writer.write_manifest()
            writer.flush()
            stored.remember()


@contextmanager
def _errors_naming(folder: Location) -> Iterator[None]:
    """Make a RunError from the block name the folder as the user typed it, and not by its absolute path."""
    absolute = str(folder.absolute())
    try:
        yield
    except RunError as error:
        error.args = (str(error).replace(absolute, str(folder)),)
        raise


def _repair(stored: StoredSweep) -> None:
    """Delete half-written files, move damaged shards to `damaged/`, and warn of rows whose code has changed."""
    folder = stored.folder
    for place in (folder, *(folder / table for table in TABLES)):
        for leftover in place.glob(f".*{PARTIAL_SUFFIX}"):
            delete_file(leftover)
    changed = {name for s in stored.shards[RESULTS] for group in s.written for name in _outdated(stored, group)}
    for name in sorted(changed):
        log.warning("The %s has changed. Its outdated rows are now in %s.", name, folder / SUPERSEDED)
    while stored.damaged:
        path = stored.damaged.pop()
        log.warning("%s is damaged. It is now in %s, and its rows will be recomputed.", path, move_aside(path, DAMAGED))
        if path.parent.name == RESULTS:
            stored.follow_manifest()


def _outdated(stored: StoredSweep, group: RowGroup) -> set[str]:
    """Return phrases such as "code of greedy" that name each change which made a group's rows or metrics outdated."""
    if group.scenario in stored.manifest.outdated:
        return {f"code of scenario {group.scenario}"}
    current = stored.manifest.current(group)
    if current.spans:
        return {f"code or an option of {metric}" for metric in group.metrics.keys() - current.metrics.keys()}
    return {f"code {'or time limit ' if 'time_limit=' in (group.version or '') else ''}of {group.strategy}"}


class StoreWriter:
    """A buffer that collects blocks of rows and writes them as shards. It also writes shards that a worker encoded.

    Results are written after the other tables, and a row of another table counts only once its result is stored.
    So a crash between two writes never leaves tables that come from different computations of one row.
    """

    def __init__(
        self, stored: StoredSweep, aggregate_specs: AggregateSpecs, check_lock: LockCheck = lambda: None
    ) -> None:
        self._check_lock = check_lock
        self.stored, self.manifest, self._aggregate_specs = stored, stored.manifest, aggregate_specs
        self._files = {table: TableFiles(stored, table, check_lock) for table in TABLES}
        for table, files in self._files.items():
            files.compact(aggregate_specs.get(table, ()), set_aside=True)
        self._buffer: dict[str, dict[str, list[RowBlock]]] = defaultdict(lambda: defaultdict(list))  # table, scenario
        self._buffered_rows = 0
        self._replacing: set[str] = set()  # tables whose buffer has stored rows with more metrics
        self._blocks_of = lru_cache(maxsize=4)(Shard.blocks)
        self._opened = self._flushed = time.monotonic()
        self._manifest_changed, self._manifest_due = False, 0.0

    def add_encoded(self, encoded: EncodedShard | StagedShard) -> None:
        """Write a shard that is already encoded, and of which no row is stored yet. Add a batch's results last."""
        self._write_manifest_if_due()
        if isinstance(encoded, StagedShard):
            self._files[encoded.table].add_staged(encoded)
        else:
            self._files[encoded.table].write_encoded(encoded)
        self._files[encoded.table].align_columns()

    def add(self, blocks: Sequence[RowBlock]) -> list[tuple[RowGroup, int]]:
        """Buffer blocks of rows for writing. A row that is already stored only gains the metrics that it lacks.

        Return the group and number of each realization whose new values differ from the stored ones. The new rows of
        those realizations are discarded in every table.
        """
        copies = [self._stored_copies(block) for block in blocks]
        differing: dict[tuple[str, str], dict[int, RowGroup]] = defaultdict(dict)
        for block, stored in zip(blocks, copies, strict=True):
            for old in stored:
                differing[block.group.key] |= dict.fromkeys(conflicting_realizations(old, block), block.group)
        for block, stored in zip(blocks, copies, strict=True):
            block = block.cut(
                span_difference(block.group.spans, span_union((n, n + 1) for n in differing[block.group.key]))
            )
            for old in stored:
                if block.group.metrics.keys() - old.group.metrics.keys():
                    self._add_to_buffer(_with_new_metrics(old.cut(block.group.spans), block.cut(old.group.spans)))
                    self._replacing.add(block.table)
                block = block.cut(span_difference(block.group.spans, old.group.spans))
            self._add_to_buffer(block)
        return [(group, number) for found in differing.values() for number, group in found.items()]

    def replace_rows(self, rows: Sequence[tuple[RowGroup, int]], blocks: Sequence[RowBlock]) -> None:
        """Move the given stored realizations of every table to `superseded/`, and store their rows from `blocks`."""
        spans = coverage_of(replace(group, spans=[(number, number + 1)]) for group, number in rows)
        self.flush()
        for table, files in self._files.items():  # results come first, so a crash here leaves no partial row
            files.set_aside(spans, self._aggregate_specs.get(table, ()))
        self.add([block.cut(spans.get(block.group.key, [])) for block in blocks])

    def results_of(self, scenario: str) -> tuple[list[Shard], list[RowBlock]]:
        """Return a scenario's results as the shards that are written and the blocks that are buffered.
        No row is in both.
        """
        if RESULTS in self._replacing:
            self.flush()
        return self._files[RESULTS].holding(scenario), self._buffer.get(RESULTS, {}).get(scenario, [])

    def manifest_changed(self, *, before_rows: bool = False) -> None:
        """Mark the manifest as changed, so that it is written soon.

        Set `before_rows` if the change must be stored before any further row, because readers need it for those rows.
        """
        self._manifest_changed = True
        if before_rows:
            self._manifest_due = 0.0

    def flush_if_due(self) -> None:
        """Write the buffered rows if there are many of them, or if they have waited long enough."""
        now = time.monotonic()
        wait = min(max(_WAIT_SHARE * (now - self._opened), _SHORTEST_WAIT), _LONGEST_WAIT)
        if self._buffered_rows >= _MOST_BUFFERED_ROWS or now - self._flushed >= wait:
            self.flush()

    def write_manifest(self) -> None:
        """Write the manifest if it has changed."""
        if self._manifest_changed:
            self._check_lock()
            started = time.monotonic()
            self.manifest.write(self.stored.folder)
            self._manifest_changed = False
            self._manifest_due = started + (time.monotonic() - started) / _MANIFEST_SHARE

    def flush(self) -> None:
        """Write all buffered rows as one shard for each table, with the results last."""
        self._write_manifest_if_due()
        for table in sorted(self._buffer, key=lambda name: name == RESULTS):
            files, aggregate_specs = self._files[table], self._aggregate_specs.get(table, ())
            files.write([block for blocks in self._buffer[table].values() for block in blocks], aggregate_specs)
            del self._buffer[table]  # only now, so that a second flush after a failed write cannot skip to the results
            if table in self._replacing:
                files.compact(aggregate_specs, set_aside=False)
            files.align_columns()
        self._buffered_rows, self._flushed, self._replacing = 0, time.monotonic(), set()

    def _write_manifest_if_due(self) -> None:
        if time.monotonic() >= self._manifest_due:
            self.write_manifest()

    def _add_to_buffer(self, block: RowBlock) -> None:
        """Add a block of rows to the write buffer, unless the block covers no realization."""
        if block.group.spans:
            self._buffer[block.table][block.group.scenario].append(block)
            self._buffered_rows += len(block)

    def _stored_copies(self, block: RowBlock) -> list[RowBlock]:
        """Return the stored rows that have the same table, scenario, setting and realizations as a new block."""
        key, spans = block.group.key, block.group.spans
        shards = [
            s for s in self._files[block.table].holding(key[0]) if span_intersection(spans, s.coverage.get(key, []))
        ]
        found = (old.cut(spans) for shard in shards for old in self._blocks_of(shard) if old.group.key == key)
        return [old for old in found if old.group.spans]


def _with_new_metrics(old: RowBlock, new: RowBlock) -> RowBlock:
    """Return the stored block `old` with the columns and metrics added that only the recomputed block `new` has."""
    group = replace(old.group, metrics=old.group.metrics | new.group.metrics)
    return replace(old, group=group, columns=old.columns | new.columns | old.columns)
