"""Handle rows that cannot be read: either raise an error at the first, or skip and count them all."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mobicache.base.errors import InputError
from mobicache.tables.numbers import rough_number
from mobicache.tables.rows import MEAN, TOTAL, BadRowError, Rows, TypedRows, quote

Parsed = TypeVar("Parsed")


@dataclass
class BadRows:
    """Refuses or skips the rows that cannot be parsed, and keeps count of them.

    `count` rows were skipped out of `total`, and `example` is the error message for one of them.
    """

    skip: bool = False
    count: int = 0
    total: int = 0
    example: str = ""
    finds_totals: bool = False  # whether a bad row that begins with "Total" is reported as a row of totals

    def parsed(self, blocks: Iterable[Rows], parse: Callable[[Rows], Parsed]) -> Iterator[tuple[Rows, Parsed]]:
        """Yield the good rows of each block together with the result of `parse` on them.

        When `parse` raises BadRowError and skipping is on, it is called again without the bad rows, so it may see a row
        more than once.
        """
        for rows in blocks:
            self.total += len(rows)
            while len(rows):
                try:
                    result = parse(rows)
                except BadRowError as error:
                    bad = np.isin(rows.lines, error.lines)
                    fault = _summary_fault(rows, int(bad.argmax())) if self.finds_totals else None
                    self.leave_out(int(bad.sum()), fault or str(error), among=len(rows))
                    rows = rows.where(~bad)
                else:
                    yield rows, result
                    break

    def leave_out(self, count: int, fault: str, among: int) -> None:
        """Record `count` bad rows out of `among`, or raise InputError with the message `fault` if skipping is off.

        The error suggests bad_rows=skip only if most of the rows would remain.
        """
        if not self.skip:
            raise InputError(fault + ("; bad_rows=skip leaves such rows out" if count <= among / 2 else ""))
        self.count, self.example = self.count + count, self.example or fault

    def summary(self) -> str:
        """Return a sentence that says how many rows were skipped.

        Raise InputError if most rows were skipped, because the file was then probably read in the wrong way.
        """
        if self.count > self.total / 2:
            raise InputError(f"{self.example}. With {self.count:,} of {self.total:,} rows bad, too few would remain")
        return f"Bad rows left out: {self.count:,} of {self.total:,}, such as {self.example}."


@contextmanager
def suggest_key_of(section: str) -> Iterator[None]:
    """Make an InputError from the block suggest the config key `SECTION.bad_rows`, in place of the bare option."""
    try:
        yield
    except InputError as error:
        error.args = (str(error).replace("; bad_rows=skip", f"; {section}.bad_rows=skip"),)
        raise


def _summary_fault(rows: Rows, row: int) -> str | None:
    """Return an error message if a bad row is a spreadsheet's row of totals, and None otherwise.

    That message helps more than one that names the cell which the row lacks.
    """
    cells = [] if isinstance(rows, TypedRows) else rows.cells[row].as_py()
    if not re.fullmatch(f"{TOTAL}|{MEAN}", word := next(filter(None, cells), "")):
        return None
    where = f"{rows.source}, line {rows.lines[row]}: {quote(word)}"
    for column, value in enumerate(map(rough_number, cells[:20])):
        if value > 0 and np.isclose(2 * value, np.nansum(list(map(rough_number, rows.column(column).to_pylist())))):
            return f"{where} is the sum of the others; remove that row"
    return f"{where} begins a row of totals; remove that row"
