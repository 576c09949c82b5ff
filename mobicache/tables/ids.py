"""Read the ids of users, places and files, and decide which spellings name the same id.

Traces and matrices convert whole-number ids to integers (`typed_ids`). Libraries keep ids as text, with leading zeros
(`merge_id_columns`). All readers share the rules for missing ids and for variant spellings.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mobicache.base.errors import InputError
from mobicache.tables.rows import Rows, quote
from mobicache.tables.table import ReadWarning
from mobicache.tables.text import full_match

_MAC_ADDRESS = re.compile(r"(?i)(?:[0-9a-f]{2}[:-]){5}[0-9a-f]{2}|(?:[0-9a-f]{4}\.){2}[0-9a-f]{4}|[0-9a-f]{12}")
_HEXADECIMAL = re.compile(r"(?i)[0-9a-f][0-9a-f:-]{11,}")  # such as a UUID or a SHA-1 hash
_LETTERS_OF_A_WORD = 3
_WHOLE_AS_FLOAT = re.compile(r"(0|-?[1-9][0-9]*)([.,]0+|(\.[0-9]*)?[eE]\+?[0-9]{1,2})?")
_GROUPING_SPACE = re.compile("[\u00a0\u202f](?=[0-9]{3}(?![0-9]))")
_PLAIN_INTEGER = r"0|-?[1-9][0-9]{0,17}"  # 007 and +7 are names: as numbers they would lose their spelling
_MISSING = r"(?i:nan|n/?a|<na>|null|none|\\N|-|\?)"
_WHOLE = re.compile(r"[0-9]{1,30}(\.0+)?|[0-9]{1,3}([ ,][0-9]{3}){1,9}|[0-9](\.[0-9]{1,30})?[Ee]\+[0-9]{2}")
_SHORTENED_FROM = 10**11  # a spreadsheet shows larger numbers, and saves them, with six digits
SUMMARY = r"(?i)(?:(?:row|col|column|grand)[ _]?)?(?:totals?|sums?|means?|average|avg|all|summe|gesamt|σ)\W*"
_NEVER_A_USER = r"(?i:n/a|<na>|\\N)|NaN|NULL"  # Nan, NA and Null may be people
PLACEHOLDER = r"(?i:none|null|n/a|unknown|anonymous|-|\?)|nan|NA"  # what logs write for a user whom they do not know
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}


def read_ids(rows: Rows, column: int, label: str, *, of_users: bool = False) -> pa.DictionaryArray:
    """Return a column of ids as text, and refuse the rows whose id is missing. `label` names the column in errors.

    Among numbers, a word such as NA or None marks a missing id. Among other words it may be a name or a title, but
    with `of_users` the markers that are nobody's name, such as n/a and NaN, are always refused.
    """
    ids = rows.names(column, label)
    missing = full_match(ids.dictionary, _MISSING)
    if not missing.any():
        return ids
    if missing.all() or not (missing | full_match(ids.dictionary, _WHOLE.pattern)).all():
        missing = full_match(ids.dictionary, _NEVER_A_USER) & of_users
    rows.require(~missing[ids.indices.to_numpy()], lambda row: f"{label} is missing, got {quote(ids[row])}")
    return ids


def user_names(rows: Rows, column: int, label: str) -> pa.DictionaryArray:
    """Return a column of users' ids as text. A missing id, or a last row of totals, is refused as a bad row."""
    names = read_ids(rows, column, label, of_users=True)
    codes = names.indices.to_numpy()
    if len(rows) > 1 and re.fullmatch(SUMMARY, last := names[-1].as_py()) and (codes == codes[-1]).sum() == 1:
        rows.require(codes != codes[-1], lambda _: f"{quote(last)} begins a row of totals, and is no user")
    return names


def warn_placeholder_users(names: Iterable[str]) -> list[str]:
    """Return a warning if a user's id is a word such as "unknown", which may stand for many people."""
    word = next(filter(re.compile(PLACEHOLDER).fullmatch, names), None)
    return [] if word is None else [ReadWarning(f"All rows of {quote(word)} count as one user, who may be several.")]


def typed_ids(names: list[str]) -> NDArray[Any]:
    """Return the ids as int64 if all are whole numbers, and as text otherwise. 12 may be written 12.0 or 1.2e+01."""
    if all(re.fullmatch(_PLAIN_INTEGER, name) for name in names):
        return np.array([int(name) for name in names], np.int64)
    ungrouped = [_GROUPING_SPACE.sub("", name) for name in names]
    if all(_WHOLE_AS_FLOAT.fullmatch(name) for name in ungrouped):
        values = np.array([float(name.replace(",", ".")) for name in ungrouped])
        if (np.abs(values) < 2**53).all() and (values % 1 == 0).all():
            return values.astype(np.int64)
    return np.array(names, object)


def canonical_name(name: str) -> str:
    """Return an id in Unicode normal form, so that accented letters and full-width digits have one spelling."""
    return name if name.isascii() else unicodedata.normalize("NFKC" if name.isdecimal() else "NFC", name)


def is_numeric_id(name: str) -> bool:
    """Return whether an id is a whole number, perhaps written as a float such as 12.0."""
    return name.isdecimal() or bool(_WHOLE_AS_FLOAT.fullmatch(_GROUPING_SPACE.sub("", name)))


@dataclass(frozen=True)
class IdColumn:
    """A dictionary-encoded column of ids: the distinct `names`, and each row's position among them in `codes` [row].

    The names are in order of first appearance until the column is sorted.
    """

    names: list[str]
    codes: NDArray[np.integer]

    def sorted(self) -> "IdColumn":
        """Return the same column with its names sorted and its codes renumbered to match."""
        order = order_of_names(self.names)
        return IdColumn([self.names[code] for code in order.tolist()], np.argsort(order).astype(np.int32)[self.codes])

    def as_users(self, notes: list[str]) -> "IdColumn":
        """Return the column with the variant spellings of each user's id merged, by the same rule as in traces."""
        distinct: dict[str, int] = {}
        codes = [distinct.setdefault(name, len(distinct)) for name in canonical_spellings(self.names, notes)]
        return IdColumn(list(distinct), np.array(codes, np.int32)[self.codes])

    @property
    def repeats(self) -> bool:
        """Return whether any id appears in more than one row."""
        return len(self.names) < len(self.codes)


def merge_id_columns(blocks: list[pa.DictionaryArray], source: str) -> IdColumn:
    """Concatenate blocks of ids into one column with a single numbering.

    Ids are merged if they differ only in how accents or spaces are encoded, or in how a whole number is written.
    """
    unified = pa.chunked_array(blocks).unify_dictionaries().chunks
    written = unified[0].dictionary.to_pylist()
    names = _as_whole_numbers(written, source) or list(map(plain_name, written))
    distinct: dict[str, int] = {}
    codes = np.array([distinct.setdefault(name, len(distinct)) for name in names], np.int32)
    return IdColumn(list(distinct), np.concatenate([codes[block.indices.to_numpy()] for block in unified]))


def plain_name(name: str) -> str:
    """Return a name with its accents in Unicode normal form and with ordinary spaces for no-break spaces."""
    return unicodedata.normalize("NFC", name).replace("\N{NO-BREAK SPACE}", " ")


def _as_whole_numbers(written: list[str], source: str) -> list[str] | None:
    """Return the ids as plain digits if all are whole numbers, and None otherwise. Leading zeros are kept.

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


def order_of_names(names: list[str]) -> NDArray[np.integer]:
    """Return the indices that sort `names`: whole numbers first, by their value, and then the other names as text."""
    keys = [(len(name) if name.isdecimal() else np.inf, name) for name in names]
    return np.array(sorted(range(len(names)), key=keys.__getitem__), np.intp)


def spelling_keys(names: Sequence[str]) -> list[str]:
    """Return a key for each name, such that the spellings of one id have the same key.

    Spaces, letter width, a final period and the notation of a MAC address never count. Letter case counts only in
    names of under three letters, and where the names look like codes that use both cases, as base64 does.
    """
    keys = [_tidy(name) for name in names]
    if _case_counts(set(keys)):
        return keys
    return [key.casefold() if sum(map(str.isalpha, key)) >= _LETTERS_OF_A_WORD else key for key in keys]


def canonical_spellings(names: list[str], notes: list[str]) -> list[str]:
    """Return each name in the one spelling that is kept for its id, and add a note if any id has several.

    >>> canonical_spellings(["AA:BB:CC:00:11:22", "aabb.cc00.1122", "HALL  B", "Hall B", "a", "A"], [])
    ['AA:BB:CC:00:11:22', 'AA:BB:CC:00:11:22', 'Hall B', 'Hall B', 'a', 'A']
    >>> canonical_spellings(["xKq", "xkQ", "abc", "ABC"], [])
    ['xKq', 'xkQ', 'abc', 'ABC']
    """
    keys = spelling_keys(names)
    groups: dict[str, list[str]] = {}
    for key, name in zip(keys, names, strict=True):
        groups.setdefault(key, []).append(name)
    varied = {key: sorted(group, key=_spelling_rank) for key, group in groups.items() if len(group) > 1}
    if varied:
        kept, other, *_ = next(iter(varied.values()))
        notes.append(
            f"Ids with several spellings, such as {quote(kept)} and {quote(other)}, count once: {len(varied):,}."
        )
    return [varied[key][0] if key in varied else name for key, name in zip(keys, names, strict=True)]


def find_spellings(wanted: Sequence[str], known: Sequence[str]) -> list[int]:
    """Return the position in `known` of each wanted id, or -1.

    The same spelling is always a match. Another spelling is one if neither list has two spellings of that id.

    >>> find_spellings(["ALICE", "bob", "Bob", "cy"], ["bob", "alice"])
    [1, 0, -1, -1]
    """
    exact = {name: index for index, name in enumerate(known)}
    if all(name in exact for name in wanted):
        return [exact[name] for name in wanted]
    keys = spelling_keys([*known, *wanted])
    known_keys, wanted_keys = keys[: len(known)], keys[len(known) :]
    in_known, in_wanted = Counter(known_keys), Counter(wanted_keys)
    alike = {key: index for index, key in enumerate(known_keys) if in_known[key] == in_wanted[key] == 1}
    return [exact.get(name, alike.get(key, -1)) for name, key in zip(wanted, wanted_keys, strict=True)]


def warn_similar_names(names: Iterable[str], kind: str) -> list[str]:
    """Return a warning if two names that were not joined differ only in letter case, width or a final period."""
    spellings: dict[str, str] = {}
    for name in names:
        other = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            return [ReadWarning(f"The ids {quote(other)} and {quote(name)} look alike, but count as two {kind}.")]
    return []


def _case_counts(names: set[str]) -> bool:
    """Return whether letter case distinguishes these ids.

    It does if two ids differ only in an irregular use of case, or if the ids look like hashes of one length.
    """
    irregular = {name for name in names if name not in (name.lower(), name.upper(), name.title(), name.capitalize())}
    if len({name.casefold() for name in irregular}) < len(irregular):
        return True
    return len(irregular) >= max(2, len(names) / 2) and len(set(map(len, names))) == 1


def _tidy(name: str) -> str:
    """Return an id with its spaces, letter width, final period and MAC address notation normalized."""
    if _MAC_ADDRESS.fullmatch(name):
        return " " + re.sub(r"\W", "", name).lower()
    if _HEXADECIMAL.fullmatch(name):
        return name.lower()
    return " ".join(name.translate(_NARROW).split()).removesuffix(".")


def _spelling_rank(name: str) -> tuple[bool, bool]:
    """Return a sort key that puts the most ordinary spelling of an id first: tidy, and not all in capitals."""
    return (False, False) if _MAC_ADDRESS.fullmatch(name) else (name != _tidy(name), name.isupper())
