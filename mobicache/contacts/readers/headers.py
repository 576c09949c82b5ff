"""Tell from a table's column names which column plays which role."""

import re
import unicodedata
from collections.abc import Iterable

from mobicache.contacts.readers.options import UNIT_SPELLINGS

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
_TIMES = {
    "start": [
        f"{_WHEN}(?:start|started|begin|begins?|beginn|onset|debut|inicio){_WHEN}",
        f"{_WHEN}(?:first|from|up){_WHEN}",
    ],
    "end": [
        f"{_WHEN}(?:end|ended|ende|stop|stopped|finish|finished|terminus|fin){_WHEN}",
        f"{_WHEN}(?:last|to|until|down){_WHEN}",
    ],
    "duration": [f"{_WHEN}(?:duration|dur|dauer|duree|duracion){_WHEN}", f"{_WHEN}(?:length|len|elapsed){_WHEN}"],
    "time": ["t", "time|zeit", "timestamp|ts", f"(?!date$|contact$|seen$|$){_WHEN}|slot|timeslot|when", "date"],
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


def guess_roles(names: list[str], taken: Iterable[int] = ()) -> dict[str, list[int]]:
    """The columns, other than those `taken`, whose names suit each role best. More than one is a tie."""
    free = {index: name_and_unit(name)[0][:40] for index, name in enumerate(names[:500]) if name}
    for index in taken:
        free.pop(index, None)

    def named(pattern: str) -> list[int]:
        return [index for index, name in free.items() if name and re.fullmatch(pattern, name)]

    roles: dict[str, list[int]] = {}

    def claim(**columns: list[int]) -> bool:
        if suits := all(columns.values()):
            roles.update(columns)
            for index in sum(columns.values(), []):  # noqa: RUF017 - two short lists
                free.pop(index, None)
        return suits

    def ids(word: str) -> list[int]:
        return [index for index in named(f"{_WHO}(?:{word}){_WHO}") if not free[index].isdecimal()]

    any(claim(a=ids(first), b=ids(second)) for first, second in _PAIRS)
    for role, patterns in _TIMES.items():
        any(claim(**{role: named(pattern)}) for pattern in patterns)
    if "start" not in roles and "end" not in roles:
        any(claim(start=named(f"(?:t|time){lo}"), end=named(f"(?:t|time){hi}")) for lo, hi in _NUMBERED_TIMES)
    return roles
