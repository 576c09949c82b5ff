"""One Parquet file of a table. Its footer lists the realizations that it holds, so no other record can disagree."""

import json
import re
import secrets
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mobicache.base.errors import InputError
from mobicache.base.files import writing
from mobicache.store.manifest import FORMAT_VERSION, Parameters, check_format
from mobicache.store.rows import Block
from mobicache.store.spans import Spans, spans_of, united

if TYPE_CHECKING:
    import pandas as pd

_FOOTER_KEY = b"mobicache"
_NAME = re.compile(r"part-(\d{7})-[0-9a-f]+\.parquet")
_FIRST_NUMBER = 9_999_999
_PARAMETER_TYPES = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}

Coverage = dict[tuple[str, str], Spans]  # by scenario and strategy


class DamagedShardError(InputError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is damaged. Run the sweep again to set it aside and recompute its rows.")


@dataclass(frozen=True)
class Shard:
    path: Path
    schema: pa.Schema
    coverage: Coverage
    version: str | None

    def read(self, columns: Sequence[str] | None = None, categories: Sequence[str] = ()) -> pa.Table:
        """The named columns that this shard has."""
        present = None if columns is None else [name for name in columns if name in self.schema.names]
        try:
            with pq.ParquetFile(self.path, page_checksum_verification=True, read_dictionary=list(categories)) as file:
                return file.read(present, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise DamagedShardError(self.path) from error

    def groups(self, columns: Sequence[str]) -> Iterator[tuple[str, str, "pd.DataFrame"]]:
        """The named columns, for each scenario and strategy."""
        if len(self.coverage) == 1:  # the usual shard of a long sweep
            yield *next(iter(self.coverage)), self.read(columns).to_pandas()
            return
        keys = ["scenario", "strategy"]
        for (scenario, name), rows in self.read([*keys, *columns], categories=keys).to_pandas().groupby(keys):
            yield scenario, name, rows


def shard_paths(table_folder: Path) -> list[Path]:
    """Newest first."""
    return sorted(table_folder.glob("[!._]*.parquet"))


def open_shard(path: Path) -> Shard:
    try:
        metadata = pq.read_metadata(path)
    except PermissionError as error:
        raise InputError(f"cannot read {path}: permission denied") from error
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DamagedShardError(path) from error
    if _FOOTER_KEY not in (metadata.metadata or {}) or not _NAME.fullmatch(path.name):
        raise InputError(f"{path} was not written by mobicache. Move it out, or choose another folder with out=.")
    try:
        footer = json.loads(metadata.metadata[_FOOTER_KEY])
    except ValueError as error:
        raise DamagedShardError(path) from error
    check_format(footer["format_version"], path.parents[1])
    coverage = {(scenario, name): [(a, b) for a, b in spans] for scenario, name, spans in footer["coverage"]}
    return Shard(path, metadata.schema.to_arrow_schema().remove_metadata(), coverage, footer["version"])


def write_shard(
    table_folder: Path, blocks: list[Block], parameters: dict[str, Parameters], newest: Shard | None
) -> Shard:
    """Write blocks of one version, with the `parameters` of each block's scenario as columns.

    Readers take a folder's columns from its first file. So names count down, and a shard has every column of the
    one before it.
    """
    blocks = sorted(blocks, key=lambda block: (block.scenario, block.strategy, block.realizations[0]))
    table = _table(blocks, parameters, newest.schema if newest else pa.schema([]))
    spans: dict[tuple[str, str], Spans] = defaultdict(list)
    for block in blocks:
        spans[block.scenario, block.strategy] += spans_of(block.realizations)
    coverage = [[*key, united(parts)] for key, parts in spans.items()]
    footer = {"format_version": FORMAT_VERSION, "version": blocks[0].version, "coverage": coverage}
    number = int(newest.path.name.split("-")[1]) - 1 if newest else _FIRST_NUMBER
    path = table_folder / f"part-{number:07d}-{secrets.token_hex(4)}.parquet"
    repeating = [name for name in table.column_names if name not in ("contact_rate", "speed")]
    with (
        writing(path) as file,
        # Without Arrow's own schema, dictionary columns read back as plain text.
        pq.ParquetWriter(
            file, table.schema, store_schema=False, write_page_checksum=True, use_dictionary=repeating
        ) as out,
    ):
        out.write_table(table)
        out.add_key_value_metadata({_FOOTER_KEY: json.dumps(footer)})
    return open_shard(path)


def _table(blocks: list[Block], parameters: dict[str, Parameters], earlier: pa.Schema) -> pa.Table:
    constants = [{"scenario": b.scenario, **parameters.get(b.scenario, {}), "strategy": b.strategy} for b in blocks]
    block_of_row = pa.array(np.repeat(np.arange(len(blocks), dtype=np.int32), [len(block) for block in blocks]))
    columns: dict[str, pa.Array] = {}
    for name, kind in {key: type(value) for values in constants for key, value in values.items()}.items():
        by_block = pa.array([values.get(name) for values in constants], _PARAMETER_TYPES[kind])
        columns[name] = (by_block.dictionary_encode() if kind is str else by_block).take(block_of_row)
    for name, dtype in {key: values.dtype for block in blocks for key, values in block.columns.items()}.items():
        parts = [block.columns.get(name, None) for block in blocks]
        filled = [
            np.full(len(b), np.nan, dtype) if part is None else part for b, part in zip(blocks, parts, strict=True)
        ]
        columns[name] = pa.array(np.concatenate(filled))
    absent = {column.name: pa.nulls(len(block_of_row), column.type) for column in earlier if column.name not in columns}
    return pa.table(columns | absent)
