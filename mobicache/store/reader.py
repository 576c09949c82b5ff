"""Read a sweep's folder. Safe while a run writes to it."""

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
    """A folder's manifest and shards as they were when it was opened, without outdated rows and duplicates."""

    def __init__(self, folder: LocationLike, manifest: Manifest | None = None) -> None:
        self.folder = locate(folder)
        self.memo = SummaryCache(self.folder)
        self.damaged: list[Location] = []
        # Opened first: a run enters its code in the manifest before it writes any rows.
        self.shards = {table: self._open(table) for table in TABLES}
        self.manifest = manifest or Manifest.read(self.folder)
        for shard in self.shards[RESULTS]:
            for scenario, parameters in shard.scenarios.items():  # copied in from another folder, perhaps
                self.manifest.scenarios.setdefault(scenario, parameters)
        self.follow_manifest()

    def follow_manifest(self) -> None:
        """Call after changing what the manifest accepts."""
        self._keep(RESULTS, self.manifest.current)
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
            self._keep(table, with_results)

    def groups(self, table: str = RESULTS) -> Iterator[RowGroup]:
        return (group for shard in self.shards[table] for group in shard.kept if group.spans)

    @cached_property
    def coverage(self) -> Coverage:
        return coverage_of(self.groups())

    @cached_property
    def measures(self) -> list[str]:
        """The columns of results that can be averaged: those of every row, then the metrics."""
        return list(dict.fromkeys([*MEASURES, *(name for group in self.groups() for name in group.metrics)]))

    def whole_shards(self, table: str) -> list[Shard]:
        """Refuses where rows would be missing without a word."""
        if table not in TABLES:
            raise unknown_name_error("table", table, TABLES)
        for path in self.damaged:
            if path.parent.name == table:
                raise DamagedShardError(path)
        return [shard for shard in self.shards[table] if shard.coverage]

    def missing_rows(self) -> dict[str, int]:
        """For each scenario of the latest run, how many of the results that it asked for are not stored."""
        missing = {}
        for scenario in self.manifest.requested:
            settings, wanted = self.manifest.wanted(scenario)
            missing[scenario] = sum(
                span_size(missing_spans(self.coverage.get((scenario, s), []), wanted)) for s in settings
            )
        return missing

    def frames(self, table: str) -> Iterator["pd.DataFrame"]:
        """A table shard by shard, oldest first, each with every column."""
        shards = self.whole_shards(table)
        if not shards:
            hint = f"; {TABLES[table]} stores them" if TABLES[table] else ""
            raise InputError(f"{self.folder} has no rows in {table!r} yet{hint}")
        stored_metrics = {name for shard in shards for group in shard.written for name in group.metrics}
        outdated = stored_metrics - {name for group in self.groups(table) for name in group.metrics}
        columns = pa.schema(c for c in joint_schema(shard.schema for shard in shards) if c.name not in outdated)
        return (_frame(shard, columns) for shard in shards[::-1])

    def remember(self) -> None:
        """Keep what was learnt from reading rows, for the next reader."""
        self.memo.save(shard for shards in self.shards.values() for shard in shards)

    def _keep(self, table: str, part_of: Callable[[RowGroup], RowGroup]) -> None:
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
    rows = shard.read() if shard.is_whole else arrow_table(shard.blocks())
    whole = [rows[c.name].cast(c.type) if c.name in rows.schema.names else pa.nulls(len(rows), c.type) for c in columns]
    frame = pa.Table.from_arrays(whole, names=columns.names).to_pandas()
    if "setting" in frame:
        frame["setting"] = frame["setting"].fillna(frame["strategy"])
    return frame


def load(directory: LocationLike, table: str = RESULTS) -> "pd.DataFrame":
    """A sweep's results, one row for each scenario, realization and strategy setting; or another of its tables."""
    import pandas as pd

    frame = pd.concat(StoredSweep(directory).frames(table), ignore_index=True)
    keys = [key for key in ("scenario", "realization", "strategy", "setting") if key in frame]
    return frame.sort_values(keys, kind="stable", ignore_index=True)
