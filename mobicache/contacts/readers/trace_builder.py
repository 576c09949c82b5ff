"""Collect the contacts that the readers find, block by block, and build a Trace that accounts for every row."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from itertools import islice
from typing import Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mobicache.base.errors import InputError
from mobicache.contacts.ids import UserChoice, choose_users
from mobicache.contacts.trace import Trace
from mobicache.tables.bad_rows import BadRows
from mobicache.tables.ids import (
    canonical_name,
    canonical_spellings,
    is_numeric_id,
    read_ids,
    typed_ids,
    warn_placeholder_users,
    warn_similar_names,
)
from mobicache.tables.options import ReadOptions
from mobicache.tables.rows import Rows, quote
from mobicache.tables.table import ReadWarning, Table
from mobicache.tables.times import Times

Codes = NDArray[np.int32]


class ColumnBuffer:
    """A set of equally long arrays, to which rows are appended a block at a time."""

    def __init__(self, count: int) -> None:
        self._parts: list[list[np.ndarray]] = [[] for _ in range(count)]

    def add(self, *block: np.ndarray) -> None:
        """Append one array to each column."""
        for parts, values in zip(self._parts, block, strict=True):
            parts.append(values)

    def __len__(self) -> int:
        return sum(map(len, self._parts[0]))

    def take(self) -> list[np.ndarray]:
        """Return each column as one array, and empty the buffer. Only one column at a time is held twice in memory."""
        return [_joined(parts) for parts in self._parts]


class TraceBuilder:
    """Collects contacts between users while a trace is read, and gives each id an integer code.

    A reader counts the rows that it merges into others in `merged`, and those that it leaves out in `filtered`.

    Positions and visits give contacts only once every file is read, so their readers leave a `pending` step.
    """

    def __init__(self, skip_bad_rows: bool = False, format_was_guessed: bool = False) -> None:
        self.format_was_guessed = format_was_guessed
        self.notes: list[str] = []
        self.bad_rows = BadRows(skip_bad_rows)
        self.merged = self.filtered = 0
        self.everyone_is_a_user = False  # even those who meet nobody
        self.numbers_expected = False  # a rare word among numeric ids is then a bad row
        self.pending: DeferredContacts | None = None
        self.places: list[int] = []  # the codes that stand for places
        self.owners: dict[str, str] = {}  # by file, for one that holds a single user
        self._respelt: list[str] = []
        self._codes: dict[str, int] = {}
        self._first_word: tuple[str, str] | None = None
        self._contacts = ColumnBuffer(4)

    def copy(self) -> "TraceBuilder":
        """Return a deep copy that shares the pending positions, so that they can be turned into contacts with other
        options.
        """
        return deepcopy(self, {id(self.pending): self.pending})

    def code(self, name: str) -> int:
        """Return the integer code of an id, and assign the next free code if the id is new."""
        return self._codes.setdefault(canonical_name(name), len(self._codes))

    def file_owner(self, table: Table) -> int:
        """Return a new code for the user whom a file is named after, or raise InputError if that name is taken."""
        if self.known_code(user := self.owners[table.source.member]) >= 0:
            raise InputError(f"{table.name}: another file is also called {user!r}; give each user a name of its own")
        self.notes.append("Each file is one user, named after it or its folder.")
        return self.code(user)

    def known_code(self, name: str) -> int:
        """Return the code of an id that has been seen already, or -1."""
        return self._codes.get(name, -1)

    @property
    def names(self) -> list[str]:
        """Return the ids as text, in the order of their codes."""
        return [*self._respelt, *islice(self._codes, len(self._respelt), None)]

    def join_spellings(self, notes: list[str]) -> None:
        """Give the variant spellings of each id the same name, so that they become one user."""
        self._respelt = canonical_spellings(list(self._codes), notes)

    def codes(self, rows: Rows, column: int, label: str, rename: Callable[[str], str] = str) -> Codes:
        """Validate a column of users' ids, and return the integer code of each row's id."""
        return self.coded(rows, read_ids(rows, column, label, of_users=True), rename)

    def coded(self, rows: Rows, ids: pa.DictionaryArray, rename: Callable[[str], str] = str) -> Codes:
        """Return the integer code of each row's id, for a column of ids that has been validated already."""
        names, positions = [rename(name) for name in ids.dictionary.to_pylist()], ids.indices.to_numpy()
        if self._first_word is None:
            word = next((index for index, name in enumerate(names) if not is_numeric_id(name)), None)
            if word is not None:
                line = rows.lines[(positions == word).argmax()]
                self._first_word = (f"{rows.source}, {rows.counted_in} {line}", names[word])
        return np.array([self.code(name) for name in names], np.int32)[positions]

    def chosen(self, users: UserChoice | None) -> NDArray[np.bool_]:
        """Return a mask [code] of the ids that the selection `users` keeps. None keeps all."""
        if users is None:
            return np.ones(len(self._codes), bool)
        ids = typed_ids(self.names)
        kept = set(choose_users(users, np.unique(ids)).tolist())
        return np.array([name in kept for name in ids.tolist()], bool)

    def same_users(self) -> Codes:
        """Return, for each code, the first code that names the same user, since 7 may also be written 7.0."""
        _, firsts, positions = np.unique(typed_ids(self.names), return_index=True, return_inverse=True)
        return firsts.astype(np.int32)[positions]

    def add(self, a: Codes, b: Codes, start: Times, end: Times) -> None:
        """Add contacts between the users with the codes `a` and `b`, from `start` to `end` in seconds."""
        self._contacts.add(a, b, start, end)

    def __len__(self) -> int:
        return len(self._contacts)

    def trace(self, format: str, cells: int, users: UserChoice | None) -> Trace:
        """Build the Trace of the collected contacts among `users`, with a count of what became of every row."""
        if self.pending is None and self._first_word:
            self._join_spellings_that_never_meet()
        names = self._checked_names()
        self.notes += warn_similar_names(names if self._first_word else (), "users")
        ids, positions = np.unique(typed_ids(names), return_inverse=True)
        positions = positions.astype(np.int32)
        places = np.sort(ids[positions[self.places]]).tolist()
        if users is None and self.everyone_is_a_user:
            users = ids
        elif users is not None and places:
            users = [*choose_users(users, np.delete(ids, positions[self.places])), *places]
        a, b, start, end = self._contacts.take()
        a, b = positions[a], positions[b]
        trace = Trace.from_positions(ids, a, b, start, end, users)
        if trace.users.dtype == object:
            self.notes += warn_placeholder_users(trace.users)
        if absent := sorted(set(trace.users.tolist()) - set(ids.tolist())):
            shown = ", ".join(map(str, absent[:5])) + (", ..." if len(absent) > 5 else "")
            self.notes.append(f"Chosen users who are not in the file, and so meet nobody: {len(absent)} ({shown}).")
        if (bad := self.bad_rows).count:
            self.notes.append((ReadWarning if bad.count > bad.total / 10 else str)(bad.summary()))
        counts = trace.reading
        reading = replace(
            counts,
            format=format,
            cells=cells,
            rows=counts.rows + self.merged + self.filtered + bad.count,
            merged=counts.merged + self.merged,
            filtered=counts.filtered + self.filtered + bad.count,
            bad_rows=bad.count,
            places=tuple(places),
        )
        return replace(trace, reading=reading)

    def _join_spellings_that_never_meet(self) -> None:
        """Merge the variant spellings of each id, unless two spellings of one id are in contact with each other.

        Such a contact shows that spelling distinguishes users in this file.
        """
        notes: list[str] = []
        usual = canonical_spellings(self.names, notes)
        if notes:
            a, b, start, end = self._contacts.take()
            self.add(a, b, start, end)
            user = np.unique(usual, return_inverse=True)[1]
            if not ((a != b) & (user[a] == user[b])).any():
                self._respelt = usual
                self.notes += notes

    def _checked_names(self) -> list[str]:
        """Return the ids, after handling any words among ids that are mostly numbers.

        If the format expects numbers, the rows with words are bad rows. Otherwise all ids are kept as text, with a
        note.
        """
        names = self.names
        numeric = np.array([is_numeric_id(name) for name in names] if self._first_word else [], bool)
        if not self._first_word or numeric.sum() <= len(names) / 2:
            return names
        where, word = self._first_word
        if not self.numbers_expected:
            self.notes.append(f"Most ids are numbers, but all are kept as text because of {quote(word)} ({where}).")
            return names
        a, b, start, end = self._contacts.take()
        good = numeric[a] & numeric[b]
        fault = f"{where}: the id {quote(word)} is no whole number, as most are; set columns to keep it"
        self.bad_rows.leave_out(int((~good).sum()), fault, among=len(good))
        self.add(a[good], b[good], start[good], end[good])
        stand_in = names[numeric.argmax()]
        return [name if is_number else stand_in for name, is_number in zip(names, numeric, strict=True)]


class DeferredContacts(Protocol):
    """Data, such as positions or visits, that can be turned into contacts only once every file has been read."""

    def add_contacts(self, builder: TraceBuilder, options: ReadOptions, users: UserChoice | None) -> None: ...


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """Concatenate a list of arrays, and empty the list to free their memory."""
    whole = parts[0] if len(parts) == 1 else np.concatenate(parts or [np.empty(0, np.int32)])
    parts.clear()
    return whole
