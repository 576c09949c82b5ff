"""The one rule by which every reader decides whether two spellings name the same user or place."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from mobicache.tables.rows import quote
from mobicache.tables.table import ReadWarning

_MAC_ADDRESS = re.compile(r"(?i)(?:[0-9a-f]{2}[:-]){5}[0-9a-f]{2}|(?:[0-9a-f]{4}\.){2}[0-9a-f]{4}|[0-9a-f]{12}")
_HEXADECIMAL = re.compile(r"(?i)[0-9a-f][0-9a-f:-]{11,}")  # such as a UUID or a SHA-1 hash
_LETTERS_OF_A_WORD = 3
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}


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
    varied = {key: sorted(group, key=_oddness) for key, group in groups.items() if len(group) > 1}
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
    """Whether two names differ only in an irregular use of case, or all look like hashes of one length."""
    irregular = {name for name in names if name not in (name.lower(), name.upper(), name.title(), name.capitalize())}
    if len({name.casefold() for name in irregular}) < len(irregular):
        return True
    return len(irregular) >= max(2, len(names) / 2) and len(set(map(len, names))) == 1


def _tidy(name: str) -> str:
    if _MAC_ADDRESS.fullmatch(name):
        return " " + re.sub(r"\W", "", name).lower()
    if _HEXADECIMAL.fullmatch(name):
        return name.lower()
    return " ".join(name.translate(_NARROW).split()).removesuffix(".")


def _oddness(name: str) -> tuple[bool, bool]:
    return (False, False) if _MAC_ADDRESS.fullmatch(name) else (name != _tidy(name), name.isupper())
