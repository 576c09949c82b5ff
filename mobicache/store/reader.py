"""Read a sweep's folder. Safe while a run writes to it."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from mobicache.base.errors import InputError, unknown_name
from mobicache.store.manifest import Manifest
from mobicache.store.rows import RESULTS, TABLES
from mobicache.store.shards import Coverage, DamagedShardError, Shard, open_shard, shard_paths
from mobicache.store.spans import count, gaps, united


class StoredSweep:
    """A folder's manifest and shards as they were when it was opened."""

    def __init__(self, folder: str | os.PathLike[str], manifest: Manifest | None = None) -> None:
        self.folder = Path(folder)
        self.shards: dict[str, list[Shard]] = {table: [] for table in TABLES}
        self.damaged: list[Path] = []
        # Listed first: a run names a scenario in the manifest before it writes any of its rows.
        paths = {table: shard_paths(self.folder / table) for table in TABLES}
        self.manifest = manifest or Manifest.read(self.folder)
        for table in TABLES:
            for path in paths[table]:
                try:
                    self.shards[table].append(open_shard(path))
                except DamagedShardError:
                    self.damaged.append(path)

    @cached_property
    def coverage(self) -> Coverage:
        return coverage_of(self.shards[RESULTS])

    def whole_shards(self, table: str) -> list[Shard]:
        """Refuses where rows would be missing without a word."""
        if table not in TABLES:
            raise unknown_name("table", table, TABLES)
        for path in self.damaged:
            if path.parent.name == table:
                raise DamagedShardError(path)
        return self.shards[table]

    def missing_rows(self) -> dict[str, int]:
        """For each scenario of the latest run, how many of the results that it asked for are not stored."""
        names = self.manifest.strategies
        return {
            scenario: sum(count(gaps(self.coverage.get((scenario, name), []), range(wanted))) for name in names)
            for scenario, wanted in self.manifest.requested.items()
        }

    def length(self, scenario: str, strategies: list[str]) -> int:
        """One more than the highest realization that any of the strategies has."""
        return max(self.coverage.get((scenario, name), [(0, 0)])[-1][1] for name in strategies)

    def by_realization(self, strategies: dict[str, list[str]], measure: str) -> dict[str, pd.DataFrame]:
        """For each scenario, a [realization, strategy] frame of one column, with NaN where there is no row.

        In this order no sum depends on how the rows fell into shards.
        """
        values = {
            s: {name: np.full(self.length(s, names), np.nan) for name in names} for s, names in strategies.items()
        }
        for shard in self.whole_shards(RESULTS):
            if any(scenario in values for scenario, _ in shard.coverage):
                for scenario, name, rows in shard.groups(["realization", measure]):
                    if name in values.get(scenario, ()):
                        values[scenario][name][rows["realization"]] = rows[measure]
        return {scenario: pd.DataFrame(columns, copy=False) for scenario, columns in values.items()}

    def frames(self, table: str) -> Iterator[pd.DataFrame]:
        """A table shard by shard, oldest first, each with every column."""
        shards = self.whole_shards(table)
        if not shards:
            hint = "" if table == RESULTS else "; per_user=true stores them"
            raise InputError(f"{self.folder} has no rows in {table!r} yet{hint}")
        no_rows = pa.unify_schemas([shard.schema for shard in shards]).empty_table()
        return (pa.concat_tables([no_rows, s.read()], promote_options="default").to_pandas() for s in shards[::-1])


def coverage_of(shards: Iterable[Shard]) -> Coverage:
    parts: Coverage = defaultdict(list)
    for shard in shards:
        for key, spans in shard.coverage.items():
            parts[key] += spans
    return {key: united(spans) for key, spans in parts.items()}


def load(directory: str | os.PathLike[str], table: str = RESULTS) -> pd.DataFrame:
    """A sweep's results, one row for each scenario, realization and strategy; or, with `table="users"`, its users."""
    frame = pd.concat(StoredSweep(directory).frames(table), ignore_index=True)
    return frame.sort_values(["scenario", "realization", "strategy"], kind="stable", ignore_index=True)
