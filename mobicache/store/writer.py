"""The one process that adds rows to a sweep's folder."""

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
from mobicache.store.table_files import DAMAGED, SUPERSEDED, TableFiles, move_aside

log = logging.getLogger(__name__)

_MOST_BUFFERED_ROWS = 300_000
# Rows wait a twentieth of the run's age: a crash costs little, and a day's run leaves under 300 shards.
_WAIT_SHARE, _SHORTEST_WAIT, _LONGEST_WAIT = 0.05, 1.0, 900.0
_MANIFEST_SHARE = 0.01  # of a run's time may go to rewriting the manifest, which grows with the number of points


def open_or_empty(folder: Location) -> StoredSweep:
    """What a folder holds, which may be nothing. Writes nothing."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"out={folder} is a file, not a folder")
    return StoredSweep(folder, None if (folder / MANIFEST_NAME).exists() else Manifest())


@contextmanager
def open_writer(
    folder: Location, enter: Callable[[StoredSweep], object] = lambda _: None, recipes: AggregateSpecs | None = None
) -> Iterator["StoreWriter"]:
    """Lock the folder, let `enter` update its manifest, repair it, and keep what is added however the block ends."""
    if (folder / MANIFEST_NAME).exists():
        Manifest.read(folder)  # a newer format is refused before anything is touched
    else:
        open_or_empty(folder)
    with lock_folder(folder) as check_lock, _errors_naming(folder):
        # Rows may be written while a user's strategy runs, and that may have changed the working folder.
        stored = open_or_empty(folder.absolute())
        enter(stored)
        stored.follow_manifest()
        stored.manifest.format_version = FORMAT_VERSION
        check_lock()
        stored.manifest.write(folder)  # from here on no reader sees the outdated rows
        _repair(stored)
        writer = StoreWriter(stored, recipes or {}, check_lock)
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
    if group.scenario in stored.manifest.outdated:
        return {f"code of scenario {group.scenario}"}
    current = stored.manifest.current(group)
    if current.spans:
        return {f"code of {metric}" for metric in group.metrics.keys() - current.metrics.keys()}
    return {f"code {'or time limit ' if 'time_limit=' in (group.version or '') else ''}of {group.strategy}"}


class StoreWriter:
    """Gathers blocks into shards, and writes those that a worker has encoded.

    Results are written after the other tables, and a row of another table counts only once its result is stored.
    So a crash between two writes never leaves tables that come from different computations of one row.
    """

    def __init__(self, stored: StoredSweep, recipes: AggregateSpecs, check_lock: LockCheck = lambda: None) -> None:
        self._check_lock = check_lock
        self.stored, self.manifest, self._recipes = stored, stored.manifest, recipes
        self._files = {table: TableFiles(stored, table, check_lock) for table in TABLES}
        for table, files in self._files.items():
            files.tidy(recipes.get(table, ()), set_aside=True)
        self._buffer: dict[str, dict[str, list[RowBlock]]] = defaultdict(lambda: defaultdict(list))  # table, scenario
        self._buffered_rows = 0
        self._replacing: set[str] = set()  # tables whose buffer has stored rows with more metrics
        self._blocks_of = lru_cache(maxsize=4)(Shard.blocks)
        self._opened = self._flushed = time.monotonic()
        self._manifest_changed, self._manifest_due = False, 0.0

    def add_encoded(self, encoded: EncodedShard) -> None:
        """Rows of which none is stored. Add a batch's results after its other tables."""
        self._write_manifest_if_due()
        self._files[encoded.table].write_encoded(encoded)
        self._files[encoded.table].align_columns()

    def add(self, blocks: Sequence[RowBlock]) -> list[tuple[RowGroup, int]]:
        """A stored row only gains the metrics that it lacks.

        Returns the realizations that came out other than they are stored. Nothing of those is kept, in any table.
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
                    self._keep(_filled(old.cut(block.group.spans), block.cut(old.group.spans)))
                    self._replacing.add(block.table)
                block = block.cut(span_difference(block.group.spans, old.group.spans))
            self._keep(block)
        return [(group, number) for found in differing.values() for number, group in found.items()]

    def replace_rows(self, rows: Sequence[tuple[RowGroup, int]], blocks: Sequence[RowBlock]) -> None:
        """Set these stored realizations aside in every table, and store their rows from `blocks` instead."""
        spans = coverage_of(replace(group, spans=[(number, number + 1)]) for group, number in rows)
        self.flush()
        for table, files in self._files.items():  # results come first, so a crash here leaves no partial row
            files.set_aside(spans, self._recipes.get(table, ()))
        self.add([block.cut(spans.get(block.group.key, [])) for block in blocks])

    def results_of(self, scenario: str) -> tuple[list[Shard], list[RowBlock]]:
        """Written and not yet written, with no row in both."""
        if RESULTS in self._replacing:
            self.flush()
        return self._files[RESULTS].holding(scenario), self._buffer.get(RESULTS, {}).get(scenario, [])

    def manifest_changed(self, *, before_rows: bool = False) -> None:
        """Have the manifest written soon. Set `before_rows` for a change that stored rows cannot be read without."""
        self._manifest_changed = True
        if before_rows:
            self._manifest_due = 0.0

    def flush_if_due(self) -> None:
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
        self._write_manifest_if_due()
        for table in sorted(self._buffer, key=lambda name: name == RESULTS):
            files, recipes = self._files[table], self._recipes.get(table, ())
            files.write([block for blocks in self._buffer[table].values() for block in blocks], recipes)
            del self._buffer[table]  # only now, so that a second flush after a failed write cannot skip to the results
            if table in self._replacing:
                files.tidy(recipes, set_aside=False)
            files.align_columns()
        self._buffered_rows, self._flushed, self._replacing = 0, time.monotonic(), set()

    def _write_manifest_if_due(self) -> None:
        if time.monotonic() >= self._manifest_due:
            self.write_manifest()

    def _keep(self, block: RowBlock) -> None:
        if block.group.spans:
            self._buffer[block.table][block.group.scenario].append(block)
            self._buffered_rows += len(block)

    def _stored_copies(self, block: RowBlock) -> list[RowBlock]:
        key, spans = block.group.key, block.group.spans
        shards = [
            s for s in self._files[block.table].holding(key[0]) if span_intersection(spans, s.coverage.get(key, []))
        ]
        found = (old.cut(spans) for shard in shards for old in self._blocks_of(shard) if old.group.key == key)
        return [old for old in found if old.group.spans]


def _filled(old: RowBlock, new: RowBlock) -> RowBlock:
    group = replace(old.group, metrics=old.group.metrics | new.group.metrics)
    return replace(old, group=group, columns=old.columns | new.columns | old.columns)
