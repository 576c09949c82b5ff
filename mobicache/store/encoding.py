"""Encode blocks of rows as the bytes of one Parquet file. Workers do this for large batches, so the driver only writes.

Each column gets one type, although a config key may be a number in some rows and text in others.
"""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mobicache.store.aggregates import (
    AggregateSpec,
    aggregate_name,
    aggregate_to_json,
    compute_aggregate,
    default_aggregate_specs,
    is_worth_keeping,
)
from mobicache.store.manifest import FORMAT_VERSION
from mobicache.store.rows import RESULTS, Parameters, RowBlock, option_columns

_TYPES = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}

FOOTER_KEY = b"mobicache"
_SAMPLE = 2000


def joint_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Return a schema with the columns of all given schemas, each in a type to which all of its values can be cast."""
    types: dict[str, set[pa.DataType]] = {}
    for column in (column for schema in schemas for column in schema):
        types.setdefault(column.name, set()).add(column.type)
    return pa.schema({name: _joint_type(found) for name, found in types.items()})


def has_columns(schema: pa.Schema, wanted: pa.Schema) -> bool:
    """Return whether a schema has exactly the wanted columns and types, in any order."""
    return set(zip(schema.names, schema.types, strict=True)) == set(zip(wanted.names, wanted.types, strict=True))


def one_column(values: Sequence[Any], elsewhere: pa.DataType | None = None) -> pa.Array:
    """Convert Python values of mixed types to an Arrow array of one type that can hold them all.

    `elsewhere` is the type that the column has in other shards.

    >>> one_column([1.0, None, "auto", True]).to_pylist()
    ['1', None, 'auto', 'true']
    """
    types = {_TYPES[type(value)] for value in values if value is not None} | ({elsewhere} - {None})
    if len(types) == 1:
        return pa.array(values, *types)
    kind = _joint_type(types)
    return pa.array([pa.scalar(value).cast(kind).as_py() for value in values], kind)


def _joint_type(types: set[pa.DataType]) -> pa.DataType:
    """Return the Arrow type that can hold values of all given types: an integer, else a float, else a string."""
    if len(types) == 1:
        return next(iter(types))
    if types and all(map(pa.types.is_integer, types)):
        return pa.int64()
    return pa.float64() if all(pa.types.is_integer(t) or pa.types.is_floating(t) for t in types) else pa.string()


@dataclass(frozen=True)
class EncodedShard:
    """The bytes of a Parquet file that is ready to be written, with its table, its column names and its checksum."""

    table: str
    columns: list[str]
    content: Any  # bytes as an array, which Ray hands over without a copy
    checksum: str


def checksum_of(digest: Any) -> str:
    """Return the first 16 hexadecimal digits of a hash, which become part of a shard's file name."""
    return str(digest.hexdigest()[:16])


def encode_shard(
    blocks: Sequence[RowBlock], aggregate_specs: Sequence[AggregateSpec] = (), other_columns: pa.Schema | None = None
) -> EncodedShard:
    """Encode blocks of rows of one table as a Parquet file.

    The footer lists the groups of rows, and holds the default sums and those of `aggregate_specs`. The file also
    gets the `other_columns`, with null values.
    """
    name, blocks = blocks[0].table, sorted(RowBlock.joined(blocks), key=lambda block: block.group.key)
    table = arrow_table(blocks, other_columns)
    columns = {column for block in blocks for column in block.columns}
    aggregates = {
        r: compute_aggregate(r, blocks)
        for r in [*default_aggregate_specs(name, blocks), *aggregate_specs]
        if columns.issuperset(r.columns)
    }
    footer = {
        "format_version": FORMAT_VERSION,
        "groups": [asdict(block.group) | {"rows": len(block)} for block in blocks],
        "scenarios": {block.group.scenario: block.parameters for block in blocks if name == RESULTS},
        "sums": {
            aggregate_name(r): aggregate_to_json(sums)
            for r, sums in aggregates.items()
            if is_worth_keeping(sums, len(table))
        },
    }
    return _as_parquet(name, table, json.dumps(footer, separators=(",", ":")))


def with_columns(name: str, content: Any, columns: pa.Schema) -> EncodedShard:
    """Return a shard of the table `name` with exactly these columns and types. Its rows and its footer stay the same.

    A new column is null, except `setting`, which for a strategy without options is the strategy's name.
    """
    file = pq.ParquetFile(pa.BufferReader(pa.py_buffer(content)), page_checksum_verification=True)
    table = file.read(use_threads=False).replace_schema_metadata()
    if "setting" in columns.names and "setting" not in table.column_names:  # readers expect it before `realization`
        table = table.add_column(table.column_names.index("strategy") + 1, "setting", table["strategy"])
    for column in columns:
        if column.name not in table.column_names:
            table = table.append_column(column, pa.nulls(len(table), column.type))
    names = [each for each in table.column_names if each in columns.names]
    table = table.select(names).cast(pa.schema(map(columns.field, names)))
    return _as_parquet(name, table, file.metadata.metadata[FOOTER_KEY])


def schema_of(content: Any) -> pa.Schema:
    """Return the column names and types of a Parquet file that is held in memory."""
    return pq.read_metadata(pa.BufferReader(pa.py_buffer(content))).schema.to_arrow_schema().remove_metadata()


def _as_parquet(name: str, table: pa.Table, footer: str | bytes) -> EncodedShard:
    """Encode an Arrow table as a shard of the table `name`, with `footer` in its Parquet metadata."""
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        table.schema,
        store_schema=False,  # without Arrow's own schema, dictionary columns read back as plain text
        write_page_checksum=True,
        use_dictionary=[column for column in table.column_names if _has_many_repeats(table, column)],
        column_encoding={"realization": "DELTA_BINARY_PACKED"},
        write_statistics=["realization"],
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({FOOTER_KEY: footer})
    content = np.frombuffer(sink.getvalue(), np.uint8)
    return EncodedShard(name, table.column_names, content, checksum_of(hashlib.sha256(content.data)))


def arrow_table(blocks: Sequence[RowBlock], other_columns: pa.Schema | None = None) -> pa.Table:
    """Join blocks of rows into one Arrow table. A column that a block lacks is null in that block's rows.

    The columns of the scenario and the strategy come first, and the measured columns follow from `realization` on.
    """
    others = {column.name: column.type for column in other_columns or ()}
    with_settings = any(block.group.options for block in blocks) or "setting" in others
    constants = [_constants(block, with_settings) for block in blocks]
    block_of_row = pa.array(np.repeat(np.arange(len(blocks), dtype=np.int32), [len(block) for block in blocks]))
    columns: dict[str, Any] = {}
    for name in dict.fromkeys(key for values in constants for key in values):
        by_block = one_column([values.get(name) for values in constants], others.get(name))
        columns[name] = (by_block.dictionary_encode() if by_block.type == pa.string() else by_block).take(block_of_row)
    for name in dict.fromkeys(["realization", *(key for block in blocks for key in block.columns)]):
        present = [block.columns[name] for block in blocks if name in block.columns]
        columns[name] = pa.array(present[0] if len(present) == 1 else np.concatenate(present))
        if len(present) < len(blocks):
            has = np.repeat([name in block.columns for block in blocks], [len(block) for block in blocks])
            columns[name] = columns[name].take(pa.array(has.cumsum() - 1, mask=~has))
    absent = {name: pa.nulls(len(block_of_row), kind) for name, kind in others.items() if name not in columns}
    return pa.table(columns | absent)


def _constants(block: RowBlock, with_settings: bool) -> Parameters:
    """Return the column values that all rows of a block share: the scenario, its parameters, the
    strategy and options.
    """
    group = block.group
    return {
        "scenario": group.scenario,
        **(block.parameters if block.table == RESULTS else {}),
        "strategy": group.strategy,
        **({"setting": group.setting} if with_settings else {}),
        **option_columns(group.strategy, group.options),
    }


def _has_many_repeats(table: pa.Table, name: str) -> bool:
    """Return whether a column has enough repeated values to be worth Parquet's dictionary encoding."""
    column = table[name]
    if not pa.types.is_floating(column.type):
        return name != "realization"
    sample = column.slice(0, _SAMPLE)
    return bool(len(sample.unique()) <= len(sample) / 4)
