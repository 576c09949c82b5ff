"""The ids of a library's files and users, the same however a spreadsheet or pandas has spelt them."""

import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa

from mobicache.base.errors import InputError
from mobicache.demand.library import Positions, order_of_names
from mobicache.tables.rows import Rows, quote
from mobicache.tables.spellings import canonical_spellings
from mobicache.tables.text import full_match

_MISSING = r"(?i:nan|n/?a|<na>|null|none|\\N|-|\?)"
_WHOLE = re.compile(r"[0-9]{1,30}(\.0+)?|[0-9]{1,3}([ ,][0-9]{3}){1,9}|[0-9](\.[0-9]{1,30})?[Ee]\+[0-9]{2}")
_SHORTENED_FROM = 10**11  # a spreadsheet shows larger numbers, and saves them, with six digits


@dataclass(frozen=True)
class IdColumn:
    """The distinct `names` of a column, as they first appear, and each [row]'s position among them."""

    names: list[str]
    codes: Positions

    def sorted(self) -> "IdColumn":
        order = order_of_names(self.names)
        return IdColumn([self.names[code] for code in order.tolist()], np.argsort(order).astype(np.int32)[self.codes])

    def as_users(self, notes: list[str]) -> "IdColumn":
        """Join the spellings of each user's id, by the same rule as in traces."""
        distinct: dict[str, int] = {}
        codes = [distinct.setdefault(name, len(distinct)) for name in canonical_spellings(self.names, notes)]
        return IdColumn(list(distinct), np.array(codes, np.int32)[self.codes])

    @property
    def repeats(self) -> bool:
        return len(self.names) < len(self.codes)

    def lookalikes(self) -> tuple[str, str] | None:
        """Two names that differ only in letter case, width or a full stop at the end."""
        seen: dict[str, str] = {}
        for name in self.names:
            if (twin := seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)) != name:
                return twin, name
        return None


def read_ids(rows: Rows, column: int, label: str) -> pa.DictionaryArray:
    """Among numbers, a word such as NaN marks a gap. Among titles it may be one."""
    ids = rows.names(column, label)
    missing = full_match(ids.dictionary, _MISSING)
    if missing.any() and not missing.all() and (missing | full_match(ids.dictionary, _WHOLE.pattern)).all():
        rows.require(~missing[ids.indices.to_numpy()], lambda row: f"{label} is missing, got {quote(ids[row])}")
    return ids


def merge_id_columns(blocks: list[pa.DictionaryArray], source: str) -> IdColumn:
    """One numbering for all blocks. Names that differ only in how accents or spaces are encoded are the same."""
    unified = pa.chunked_array(blocks).unify_dictionaries().chunks
    written = unified[0].dictionary.to_pylist()
    names = _as_whole_numbers(written, source) or list(map(plain_name, written))
    distinct: dict[str, int] = {}
    codes = np.array([distinct.setdefault(name, len(distinct)) for name in names], np.int32)
    return IdColumn(list(distinct), np.concatenate([codes[block.indices.to_numpy()] for block in unified]))


def plain_name(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("\N{NO-BREAK SPACE}", " ")


def _as_whole_numbers(written: list[str], source: str) -> list[str] | None:
    """Plain digits, if every id is a whole number. Leading zeros stay.

    >>> _as_whole_numbers(["007", "12.0", "1 184", "1.02E+02"], ""), _as_whole_numbers(["12.0", "Up"], "")
    (['007', '12', '1184', '102'], None)
    """
    plain = []
    for name in written:
        digits = unicodedata.normalize("NFKC", name)
        if not _WHOLE.fullmatch(digits):
            return None
        if "+" in digits:
            value = Decimal(digits)
            if value != int(value):
                return None
            if value >= _SHORTENED_FROM and len(value.as_tuple().digits) <= 6:
                raise InputError(f"{source}: the id {quote(name)} has lost digits in a spreadsheet; save ids as text")
            digits = str(int(value))
        plain.append(re.sub(r"[ ,]|\.0+$", "", digits))
    return plain
