"""Open and read a shard, which is one Parquet file of a table.

A shard's footer lists the realizations that the shard holds. There is no separate index that could disagree with it.
"""

import contextlib
import hashlib
import io
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mobicache.base.arrow_files import open_for_arrow
from mobicache.base.errors import InputError, RunError
from mobicache.base.files import Location
from mobicache.base.remote_path import RemotePath
from mobicache.store.encoding import FOOTER_KEY, checksum_of
from mobicache.store.manifest import check_format
from mobicache.store.rows import DAY, Parameters, RowBlock, RowGroup, in_order
from mobicache.store.spans import Spans, span_union

_NAME = re.compile(r"part-(\d{7})-([0-9a-f]+)\.parquet")
CACHE_NAME = ".memo"
_CHECKSUM_DIGITS = 16  # format 1 has a shorter, random tail

Coverage = dict[tuple[str, str], Spans]  # by scenario and setting


class DamagedShardError(InputError):
    """An error for a stored Parquet file that cannot be decoded, or whose checksum is wrong."""

    def __init__(self, path: Location) -> None:
        super().__init__(f"{path} is damaged. Run the sweep again to set it aside and recompute its rows.")


@dataclass(frozen=True, eq=False)
class Shard:
    """The metadata of one stored Parquet file, with methods that read its rows.

    `written` lists all groups of rows in the file. `kept` lists the same groups without the rows and metrics that are
    outdated or also stored in another file.
    """

    path: Location
    schema: pa.Schema
    rows: int
    written: list[RowGroup]
    kept: list[RowGroup]
    lengths: list[int] | None  # rows of each group; format 1 does not say
    scenarios: dict[str, Parameters]
    sums: dict[str, list[list[Any]]]

    @property
    def table(self) -> str:
        return self.path.parent.name

    @property
    def number(self) -> int | None:
        """The sequence number in the shard's file name, or None if it has none. Newer shards have lower numbers."""
        return int(match[1]) if (match := _NAME.fullmatch(self.path.name)) else None

    @cached_property
    def is_whole(self) -> bool:
        """Whether every row and metric in the file is valid, so that none is outdated or a duplicate."""
        return self.kept == self.written

    @cached_property
    def coverage(self) -> Coverage:
        """The realizations of the shard's valid rows, for each scenario and strategy setting."""
        return coverage_of(self.kept)

    @cached_property
    def ends(self) -> dict[str, int]:
        """One more than the highest valid realization number in the shard, for each scenario."""
        ends: dict[str, int] = {}
        for (scenario, _), spans in self.coverage.items():
            ends[scenario] = max(spans[-1][1], ends.get(scenario, 0))
        return ends

    def read(self, columns: Sequence[str] | None = None, categories: Sequence[str] = ()) -> pa.Table:
        """Return all rows of the file, also outdated ones, with those of the named columns that the file has.

        The columns in `categories` are dictionary-encoded. Raise DamagedShardError if the file cannot be decoded.
        """
        present = None if columns is None else [name for name in dict.fromkeys(columns) if name in self.schema.names]

        def read_columns(source: pa.NativeFile) -> pa.Table:
            file = pq.ParquetFile(source, page_checksum_verification=True, read_dictionary=list(categories))
            return file.read(present, use_threads=False)

        try:
            return _read_parquet(self.path, read_columns)
        except FileNotFoundError as error:
            raise InputError(f"{self.path} was replaced by a run while it was being read; try again") from error
        except (pa.ArrowException, OSError) as error:
            with contextlib.suppress(OSError, RunError):  # make the next run verify the shard again
                if isinstance(self.path, RemotePath):
                    (self.path.parents[1] / CACHE_NAME).unlink()
                else:
                    os.utime(self.path)
            raise DamagedShardError(self.path) from error

    def blocks(self, columns: Sequence[str] | None = None) -> list[RowBlock]:
        """Return the shard's valid rows as one block for each group, with those of the named columns
        that the group has.
        """
        if not self.coverage:
            return []
        names = self.schema.names
        own = [name for name in names[names.index("realization") :] if columns is None or name in (*columns, DAY)]
        found = []
        for written, kept, rows in zip(self.written, self.kept, self._by_group(["realization", *own]), strict=True):
            if kept.spans:
                dropped = written.metrics.keys() - kept.metrics.keys()
                values = {
                    name: rows[name].to_numpy()
                    for name in rows.column_names
                    if name not in dropped
                    and not rows[name].null_count
                    and (len(rows) or not _may_belong_to_other_groups(name))
                }
                parameters = self.scenarios.get(kept.scenario, {})
                block = RowBlock(self.table, replace(kept, spans=written.spans), in_order(values), parameters)
                found.append(block.cut(kept.spans))
        return found

    def verify(self) -> None:
        """Raise DamagedShardError if the file does not match the checksum in its name. An old file
        without one is decoded.
        """
        match = _NAME.fullmatch(self.path.name)
        if not match or len(match[2]) != _CHECKSUM_DIGITS:
            self.read(categories=["scenario", "strategy"])
            return
        with io.BytesIO(self.path.read_bytes()) if isinstance(self.path, RemotePath) else self.path.open("rb") as file:
            if checksum_of(hashlib.file_digest(file, "sha256")) != match[2]:
                raise DamagedShardError(self.path)

    def _by_group(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Yield the named columns of the file as one table for each group of rows, in the footer's order."""
        lengths = [self.rows] if len(self.written) == 1 else self.lengths
        if lengths is None:  # in format 1 the groups follow each other too, in the footer's order
            keys = self.read(["scenario", "strategy"], categories=["scenario", "strategy"]).unify_dictionaries()
            codes = np.stack([column.combine_chunks().indices.to_numpy() for column in keys.columns])
            lengths = np.diff(np.r_[0, np.flatnonzero(np.diff(codes).any(axis=0)) + 1, self.rows]).tolist()
        table, first = self.read(columns), 0
        for length in lengths:
            yield table.slice(first, length)
            first += length


def _may_belong_to_other_groups(column: str) -> bool:
    """Return whether a shard may have this column only because other groups of rows need it.

    A group normally shows that by null values in the column, but a group without rows cannot.
    """
    return column == DAY or column.startswith("options.")


def coverage_of(groups: Iterable[RowGroup]) -> Coverage:
    """Return the realizations that the groups of rows cover together, for each scenario and strategy setting."""
    parts: Coverage = {}
    for group in groups:
        if group.spans:
            parts.setdefault(group.key, []).extend(group.spans)
    return {key: span_union(spans) for key, spans in parts.items()}


def shard_paths(table_folder: Location) -> list[Location]:
    """Return the paths of the Parquet files in a table's folder, in the order in which pandas reads them."""
    return sorted(table_folder.glob("[!._]*.parquet"))


def _read_parquet(path: Location, read: Callable[[pa.NativeFile], Any]) -> Any:
    """Open a Parquet file, and return what `read` returns for it.

    pyarrow raises the same errors for a broken connection and for a damaged file. So after an error a remote file is
    downloaded whole, which raises RunError if the connection is the cause, and is then read from memory.
    """
    try:
        with open_for_arrow(path) as source:
            return read(source)
    except (pa.ArrowException, OSError):
        if not isinstance(path, RemotePath):
            raise
    return read(pa.BufferReader(path.read_bytes()))


def open_shard(path: Location) -> Shard:
    """Read the footer of a Parquet file, and return the file as a Shard. Raise InputError if it is
    damaged or foreign.
    """
    try:
        metadata = _read_parquet(path, pq.read_metadata)
    except FileNotFoundError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot read {path}: permission denied") from error
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DamagedShardError(path) from error
    if FOOTER_KEY not in (metadata.metadata or {}):
        raise InputError(f"{path} was not written by mobicache. Move it out, or choose another folder with out=.")
    try:
        footer = json.loads(metadata.metadata[FOOTER_KEY])
        check_format(footer["format_version"], path.parents[1])
        groups, lengths = _groups(footer)
        schema = metadata.schema.to_arrow_schema().remove_metadata()
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise DamagedShardError(path) from error
    scenarios, sums = footer.get("scenarios", {}), footer.get("sums", {})
    return Shard(path, schema, metadata.num_rows, groups, groups, lengths, scenarios, sums)


def _groups(footer: dict[str, Any]) -> tuple[list[RowGroup], list[int] | None]:
    """Return the groups of rows that a footer lists, and the number of rows in each. Format 1 gives None for these."""
    if footer["format_version"] == 1:
        version = footer["version"]
        return [RowGroup(s, name, _spans(spans), version=version) for s, name, spans in footer["coverage"]], None
    lengths = [group.pop("rows") for group in footer["groups"]]
    return [RowGroup(**group | {"spans": _spans(group["spans"])}) for group in footer["groups"]], lengths


def _spans(plain: list[list[int]]) -> Spans:
    return [(start, stop) for start, stop in plain]
