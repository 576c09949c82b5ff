"""Match a table's column names against roles, such as "start" or "file", and against the names that a user gives.

The readers of traces and of libraries each bring their own patterns, and share this code.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from itertools import chain

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.tables.table import SampleRow, Table
from mobicache.tables.units import UNIT_SPELLINGS

Roles = dict[str, list[int]]  # the positions of the columns that suit each role; more than one is a tie

MAX_NAMED_COLUMNS = 500  # the names of further columns are not matched against patterns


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


def _short_name(name: str) -> str:
    """Return a column's normalized name without its time unit, cut short so that matching it is quick."""
    return name_and_unit(name)[0][:40]


class RoleMatcher:
    """Assigns columns to roles by matching their names against regular expressions. A column gets at most one role.

    Args:
        names: The table's column names.
        taken: The positions of columns that already have a role.
        normalize: Converts a name to the text that patterns are matched against. Empty text matches no pattern.
    """

    def __init__(
        self, names: list[str], taken: Iterable[int] = (), normalize: Callable[[str], str] = _short_name
    ) -> None:
        self.free = {index: normalize(name) for index, name in enumerate(names[:MAX_NAMED_COLUMNS]) if name}
        self.roles: Roles = {}
        for index in taken:
            self.free.pop(index, None)

    def named(self, *patterns: str) -> list[int]:
        """Return the positions of the unassigned columns that match any pattern, in the order of the patterns."""
        matches = (k for pattern in patterns for k, name in self.free.items() if name and re.fullmatch(pattern, name))
        return list(dict.fromkeys(matches))

    def assign(self, **columns: list[int]) -> bool:
        """Give each role its columns and return True. If any role has no column, assign none and return False."""
        if suits := all(columns.values()):
            self.roles.update(columns)
            for index in chain(*columns.values()):
                self.free.pop(index, None)
        return suits

    def assign_each(self, patterns: Mapping[str, list[str]]) -> None:
        """Give each role in turn the unassigned columns that match the first of its patterns that has any match."""
        for role, choices in patterns.items():
            any(self.assign(**{role: self.named(pattern)}) for pattern in choices)


def find_column(names: list[str], column: str) -> int | None:
    """Return the position of the column that a user gave by its name or by its number from 1, or None.

    An exact name comes before a number. Failing both, letter case and spaces are ignored, and then punctuation and
    time units too, provided that only one name fits.

    >>> [find_column(["2", "Start (s)", "END"], column) for column in ("2", "3", "end", "start", "stop")]
    [0, 2, 2, 1, None]
    """
    if column in names:
        return names.index(column)
    if column.isdecimal():
        return int(column) - 1 if len(column) < 9 and 1 <= int(column) <= len(names) else None
    for normalize in (lambda name: " ".join(name.casefold().split()), lambda name: name_and_unit(name)[0]):
        wanted = normalize(column)
        if wanted and len(fitting := {name for name in names if normalize(name) == wanted}) == 1:
            return names.index(fitting.pop())
    return None


def stated_positions(table: Table, names: list[str], stated: Mapping[str, str]) -> dict[str, int]:
    """Return the position of the column that the user gave for each role, or raise InputError if one does not exist.

    `names` has one entry for each column, which is empty if the table has no header.
    """
    positions = {}
    for role, column in stated.items():
        if (position := find_column(names, column)) is None:
            if any(names) and not column.isdecimal():
                raise unknown_name_error(f"column of {table.name}", column, filter(None, names))
            raise InputError(
                f"{table.name} has {len(names)} columns, and none is {column!r}: {role} must be a column's name or "
                f"number, 1 to {len(names)}"
            )
        positions[role] = position
    return positions


def find_stated_header(table: Table, wanted: list[str]) -> SampleRow | None:
    """Return the first row that has all the `wanted` column names, or None."""
    return table.find_header(lambda names: all(find_column(names, column) is not None for column in wanted))


def last_header_line(line: int, names: list[str]) -> int:
    """Return the last line of a header that begins at `line`. A spreadsheet's column names may hold line breaks."""
    return line + "".join(names).count("\n")
