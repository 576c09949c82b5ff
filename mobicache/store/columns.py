"""One type for each column, though a key may be a number in some rows and text in others."""

from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa

_TYPES = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}


def joint_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Every column, in a type that readers can cast all of its values to."""
    types: dict[str, set[pa.DataType]] = {}
    for column in (column for schema in schemas for column in schema):
        types.setdefault(column.name, set()).add(column.type)
    return pa.schema({name: _joint_type(found) for name, found in types.items()})


def has_columns(schema: pa.Schema, wanted: pa.Schema) -> bool:
    """Whether the schema has exactly the wanted columns and types, in any order."""
    return set(zip(schema.names, schema.types, strict=True)) == set(zip(wanted.names, wanted.types, strict=True))


def one_column(values: Sequence[Any], elsewhere: pa.DataType | None = None) -> pa.Array:
    """`elsewhere` is the column's type in other shards.

    >>> one_column([1.0, None, "auto", True]).to_pylist()
    ['1', None, 'auto', 'true']
    """
    types = {_TYPES[type(value)] for value in values if value is not None} | ({elsewhere} - {None})
    if len(types) == 1:
        return pa.array(values, *types)
    kind = _joint_type(types)
    return pa.array([pa.scalar(value).cast(kind).as_py() for value in values], kind)


def _joint_type(types: set[pa.DataType]) -> pa.DataType:
    if len(types) == 1:
        return next(iter(types))
    if types and all(map(pa.types.is_integer, types)):
        return pa.int64()
    return pa.float64() if all(pa.types.is_integer(t) or pa.types.is_floating(t) for t in types) else pa.string()
