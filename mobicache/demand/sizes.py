"""Sizes in bytes, as people write them."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mobicache.base.checks import check_positive
from mobicache.base.errors import InputError
from mobicache.tables.rows import Rows, quote

_UNIT = r"(?i)(?:([kmgt])(i?)|(kilo|mega|giga|tera))?(b|bytes?|bits?|)"
_SIZE = r"(?s)^(?P<number>.*?)[\s\x{a0}\x{202f}]*(?P<unit>[A-Za-z]*)$"


def bytes_per_unit(unit: str) -> float | None:
    """How many bytes a unit is, or None if it is no unit of size.

    >>> bytes_per_unit("MB"), bytes_per_unit("KiB"), bytes_per_unit("kbit"), bytes_per_unit("miles")
    (1000000.0, 1024.0, 125.0, None)
    """
    parts = re.fullmatch(_UNIT, unit)
    if not parts or not unit:
        return None
    prefix = (parts[1] or parts[3] or " ")[0].lower()
    return (1024.0 if parts[2] else 1000.0) ** " kmgt".index(prefix) / (8 if "bit" in parts[4].lower() else 1)


def parse_bytes(name: str, value: object) -> float:
    """The value of an option. A bare number is bytes; a small b after a capital is bits.

    >>> parse_bytes("size", "1.5 MB"), parse_bytes("rate", "8Mb"), parse_bytes("size", 2e3)
    (1500000.0, 1000000.0, 2000.0)
    """
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)\s*([A-Za-z]*)\s*", str(value))
    unit = match and (bytes_per_unit(re.sub(r"(?<=[KMGT])b$", "bit", match[2])) if match[2] else 1.0)
    if not match or not unit:
        raise InputError(f"{name} must be a number with a unit, such as 4MB or 2Mbit/s, got {value!r}")
    return check_positive(name, float(match[1]) * unit)


def split_sizes(rows: Rows, cells: pa.Array, column_unit: float | None) -> tuple[pa.Array, NDArray[np.float64]]:
    """The number in each cell, and the bytes in its unit."""
    if not pa.types.is_string(cells.type):
        return cells, np.full(len(cells), column_unit or 1.0)
    parts = pc.extract_regex(cells, _SIZE)
    units = parts.field("unit").dictionary_encode()
    known = [(bytes_per_unit(unit) or np.nan) if unit else column_unit or 1.0 for unit in units.dictionary.to_pylist()]
    factors = np.array(known)[units.indices.to_numpy()]
    rows.require(~np.isnan(factors), lambda row: f"the size must be like 1500000 or 1.5 MB, got {quote(cells[row])}")
    return parts.field("number"), factors
