"""Read a sweep's results folder. Reading is safe while a run writes to the folder."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import pyarrow as pa

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.base.files import Location, LocationLike, locate
from mobicache.base.remote_path import RemotePath
from mobicache.store.duplicates import deduplicate
from mobicache.store.encoding import arrow_table, joint_schema
from mobicache.store.manifest import Manifest
from mobicache.store.rows import MEASURES, RESULTS, TABLES, RowGroup
from mobicache.store.shards import Coverage, DamagedShardError, Shard, coverage_of, open_shard, shard_paths
from mobicache.store.spans import missing_spans, span_intersection, span_size
from mobicache.store.summary_cache import SummaryCache

if TYPE_CHECKING:
    import pandas as pd

_PARALLEL_REQUESTS = 16


class StoredSweep:
    """A snapshot of a results folder: its manifest and its shards, without outdated or duplicate rows."""

    def __init__(self, folder: LocationLike, manifest: Manifest | None = None) -> None:
        self.folder = locate(folder)
        self.memo = SummaryCache(self.folder)
        self.damaged: list[Location] = []
        # The shards are opened before the manifest, because a run records its code versions before it writes rows.
        self.shards = {table: self._open(table) for table in TABLES}
        self.manifest = manifest or Manifest.read(self.folder)
        for shard in self.shards[RESULTS]:
            for scenario, parameters in shard.scenarios.items():  # the shard may come from another folder
                self.manifest.scenarios.setdefault(scenario, parameters)
        self.follow_manifest()

    def follow_manifest(self) -> None:
        """Work out again which stored rows are valid. Call this after changing the manifest's code versions."""
        self._select_valid(RESULTS, self.manifest.current)
        others = [table for table in TABLES if table != RESULTS and self.shards[table]]
        finished = coverage_of(self.groups()) if others else {}
        is_known = not any(path.parent.name == RESULTS for path in self.damaged)

        def with_results(group: RowGroup) -> RowGroup:
            """Leave out rows whose result was never stored. A run writes results last, and may have crashed before."""
            group = self.manifest.current(group)
            return (
                replace(group, spans=span_intersection(group.spans, finished.get(group.key, []))) if is_known else group
            )

        for table in others:
            self._select_valid(table, with_results)

    def groups(self, table: str = RESULTS) -> Iterator[RowGroup]:
        """Return the groups of valid rows in a table. A group holds rows of one scenario and one strategy setting."""
        return (group for shard in self.shards[table] for group in shard.kept if group.spans)

    @cached_property
    def coverage(self) -> Coverage:
        """The realizations that have a valid stored result, for each scenario and strategy setting."""
        return coverage_of(self.groups())

    @cached_property
    def measures(self) -> list[str]:
        """The names of the result columns that can be averaged: first those that every row has, then the metrics."""
        return list(dict.fromkeys([*MEASURES, *(name for group in self.groups() for name in group.metrics)]))

    def whole_shards(self, table: str) -> list[Shard]:
        """Return a table's shards that hold valid rows. Raise DamagedShardError if a shard of the table is damaged.

        The error keeps a caller from silently using only some of the rows.
        """
        if table not in TABLES:
            raise unknown_name_error("table", table, TABLES)
        for path in self.damaged:
            if path.parent.name == table:
                raise DamagedShardError(path)
        return [shard for shard in self.shards[table] if shard.coverage]

    def missing_rows(self) -> dict[str, int]:
        """Return, for each scenario of the latest run, how many of the requested results are not stored."""
        missing = {}
        for scenario in self.manifest.requested:
            settings, wanted = self.manifest.wanted(scenario)
            missing[scenario] = sum(
                span_size(missing_spans(self.coverage.get((scenario, s), []), wanted)) for s in settings
            )
        return missing

    def frames(self, table: str) -> Iterator["pd.DataFrame"]:
        """Return a table as one DataFrame for each shard, oldest first. Every DataFrame has all of the
        table's columns.
        """
        shards = self.whole_shards(table)
        if not shards:
            hint = f"; {TABLES[table]} stores them" if TABLES[table] else ""
            raise InputError(f"{self.folder} has no rows in {table!r} yet{hint}")
        stored_metrics = {name for shard in shards for group in shard.written for name in group.metrics}
        outdated = stored_metrics - {name for group in self.groups(table) for name in group.metrics}
        columns = pa.schema(c for c in joint_schema(shard.schema for shard in shards) if c.name not in outdated)
        return (_frame(shard, columns) for shard in shards[::-1])

    def remember(self) -> None:
        """Save the sums and checksum results that were computed from rows to the folder's cache, for
        the next reader.
        """
        self.memo.save(shard for shards in self.shards.values() for shard in shards)

    def _select_valid(self, table: str, part_of: Callable[[RowGroup], RowGroup]) -> None:
        """Set the valid rows of each shard in a table to those that `part_of` selects, and then leave
        out duplicates.
        """
        scenarios = self.manifest.scenarios
        shards = [replace(s, kept=list(map(part_of, s.written)), scenarios=scenarios) for s in self.shards[table]]
        self.shards[table] = deduplicate(shards)

    def _open(self, table: str) -> list[Shard]:
        """Open and verify the shards of a table, and add the damaged ones to `damaged`."""
        paths = shard_paths(self.folder / table)
        try:
            if isinstance(self.folder, RemotePath):  # most of the time goes to waiting for the server
                with ThreadPoolExecutor(_PARALLEL_REQUESTS) as pool:
                    shards = list(pool.map(self._verified_shard, paths))
            else:
                shards = list(map(self._verified_shard, paths))
        except FileNotFoundError as error:
            if shard_paths(self.folder / table) == paths:
                raise InputError(f"a file in {self.folder / table} is listed but cannot be opened: {error}") from None
            return self._open(table)  # a run has just replaced a shard
        self.damaged += [path for path, shard in zip(paths, shards, strict=True) if shard is None]
        return [shard for shard in shards if shard]

    def _verified_shard(self, path: Location) -> Shard | None:
        """Return the shard at `path`, or None if it is damaged."""
        try:
            self.memo.verify(shard := open_shard(path))
        except DamagedShardError:
            return None
        except FileNotFoundError:
            if path.is_symlink():
                raise InputError(f"{path} is a link to a file that is gone") from None
            raise
        return shard


def _frame(shard: Shard, columns: pa.Schema) -> "pd.DataFrame":
    """Return the valid rows of a shard as a DataFrame with the given columns. A column that the shard lacks is null."""
    rows = shard.read() if shard.is_whole else arrow_table(shard.blocks())
    whole = [rows[c.name].cast(c.type) if c.name in rows.schema.names else pa.nulls(len(rows), c.type) for c in columns]
    frame = pa.Table.from_arrays(whole, names=columns.names).to_pandas()
    if "setting" in frame:
        frame["setting"] = frame["setting"].fillna(frame["strategy"])
    return frame


def load(directory: LocationLike, table: str = RESULTS) -> "pd.DataFrame":
    """Return a table of a results folder as a DataFrame. The folder is a path, or a URL such as `s3://bucket/run`.

    The default table has one row for each scenario, realization and strategy setting.
    """
    import pandas as pd

    frame = pd.concat(StoredSweep(directory).frames(table), ignore_index=True)
    keys = [key for key in ("scenario", "realization", "strategy", "setting") if key in frame]
    return frame.sort_values(keys, kind="stable", ignore_index=True)
