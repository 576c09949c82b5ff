"""Tell from a table's column names which column plays which role."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import chain

from mobicache.tables.table import is_value
from mobicache.tables.units import UNIT_SPELLINGS

Roles = dict[str, list[int]]  # the columns that suit each role; more than one is a tie

_WHO = "(?:id|uid|node|user|person|participant|device|dev|host|tag|badge|mac|agent|individual|vertex|name|address)*"
_WHEN = "(?:timestamp|datetime|time|date|stamp|ts|t|at|contact|encounter|unix|epoch|utc|local|seen)*"
_PAIRS = [
    ("a", "b"),
    ("i", "j"),
    ("[np]?1", "[np]?2"),
    ("u", "v"),
    ("source|src", "target|tgt|destination|dest|dst"),
    ("observer|scanner|reporter", "seen|observed|scanned|detected"),
    ("sender|caller|actor|tx", "receiver|recipient|callee|rx"),
    ("ego|tail|left|who", "alter|head|right|whom"),
    ("from", "to"),
    ("first", "second"),
    ("0", "1"),
    ("|my|own|self", "peer|other|partner|neighbou?r|contact|seen|remote|2"),
]
# For each role, patterns from the most to the least certain.
TIMES = {
    "start": [
        f"{_WHEN}(?:start|started|begin|begins?|beginn|onset|debut|inicio){_WHEN}(?:step|frame|slot)?",
        f"{_WHEN}(?:first|from|up){_WHEN}",
    ],
    "end": [
        f"{_WHEN}(?:end|ended|ende|stop|stopped|finish|finished|terminus|fin){_WHEN}(?:step|frame|slot)?",
        f"{_WHEN}(?:last|to|until|down){_WHEN}",
    ],
    "duration": [f"{_WHEN}(?:duration|dur|dauer|duree|duracion){_WHEN}", f"{_WHEN}(?:length|len|elapsed){_WHEN}"],
    "time": [
        "t",
        "time|zeit",
        "timestamp|ts",
        f"(?!date$|contact$|seen$|$){_WHEN}|slot|timeslot|when",
        "date",
        "(?:time)?(?:step|frame|tick)(?:id|no|number|index)?",
    ],
    "day": ["date", "day"],
}
_NUMBERED_TIMES = [("0", "1"), ("1", "2")]


def name_and_unit(name: str) -> tuple[str, str | None]:
    """A column's name in lower-case letters and digits, and the unit of time that it ends in.

    >>> name_and_unit("Start Time (ms)"), name_and_unit("durationSeconds"), name_and_unit("Durée")
    (('starttime', 'ms'), ('duration', 's'), ('duree', None))
    """
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", plain).lower())
    if len(words) > 1 and words[-1] in UNIT_SPELLINGS:
        return "".join(words[:-2] if words[-2] == "in" else words[:-1]), UNIT_SPELLINGS[words[-1]]
    return "".join(words)[:60], None


class RoleMatcher:
    """Hands out the columns, other than those `taken`, to the roles whose patterns their names match."""

    def __init__(self, names: list[str], taken: Iterable[int] = ()) -> None:
        self.free = {index: name_and_unit(name)[0][:40] for index, name in enumerate(names[:500]) if name}
        self.roles: Roles = {}
        for index in taken:
            self.free.pop(index, None)

    def named(self, pattern: str) -> list[int]:
        return [index for index, name in self.free.items() if name and re.fullmatch(pattern, name)]

    def claim(self, **columns: list[int]) -> bool:
        """All of the roles, or none if one has no column."""
        if suits := all(columns.values()):
            self.roles.update(columns)
            for index in chain(*columns.values()):
                self.free.pop(index, None)
        return suits

    def claim_each(self, patterns: Mapping[str, list[str]]) -> None:
        for role, choices in patterns.items():
            any(self.claim(**{role: self.named(pattern)}) for pattern in choices)


def guess_roles(names: list[str], taken: Iterable[int] = ()) -> Roles:
    """The columns of a table of contacts, other than those `taken`, whose names suit each role best."""
    claims = RoleMatcher(names, taken)

    def ids(word: str) -> list[int]:
        return [index for index in claims.named(f"{_WHO}(?:{word}){_WHO}") if not claims.free[index].isdecimal()]

    any(claims.claim(a=ids(first), b=ids(second)) for first, second in _PAIRS)
    claims.claim_each(TIMES)
    if not claims.roles.keys() & {"start", "end"}:
        for lo, hi in _NUMBERED_TIMES:
            if claims.claim(start=claims.named(f"(?:t|time){lo}"), end=claims.named(f"(?:t|time){hi}")):
                break
    return claims.roles


def is_contact_header(names: list[str]) -> bool:
    roles = guess_roles(names) if sum(map(is_value, names)) <= len(names) - 3 else {}
    return "a" in roles and bool(roles.keys() & {"start", "time"})
