"""What becomes of rows that cannot be read: the first stops the reading, or all are left out and counted."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mobicache.base.errors import InputError
from mobicache.tables.numbers import rough_number
from mobicache.tables.rows import MEAN, TOTAL, BadRowError, Rows, TypedRows, quote

Parsed = TypeVar("Parsed")


@dataclass
class BadRows:
    """`count` rows were left out, of `total`; `example` is the fault of one of them."""

    skip: bool = False
    count: int = 0
    total: int = 0
    example: str = ""
    finds_totals: bool = False  # whether a bad row that begins with "Total" is reported as a row of totals

    def parsed(self, blocks: Iterable[Rows], parse: Callable[[Rows], Parsed]) -> Iterator[tuple[Rows, Parsed]]:
        """The good rows of each block, with what `parse` makes of them. It may see a row more than once."""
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
        """Count so many bad rows, or refuse them. Skipping is suggested only if most of the rows would remain."""
        if not self.skip:
            raise InputError(fault + ("; bad_rows=skip leaves such rows out" if count <= among / 2 else ""))
        self.count, self.example = self.count + count, self.example or fault

    def summary(self) -> str:
        """A sentence on the rows left out. Where those are most, the fault is in the reading and not in the rows."""
        if self.count > self.total / 2:
            raise InputError(f"{self.example}. With {self.count:,} of {self.total:,} rows bad, too few would remain")
        return f"Bad rows left out: {self.count:,} of {self.total:,}, such as {self.example}."


def _summary_fault(rows: Rows, row: int) -> str | None:
    """If a bad row is a spreadsheet's row of totals, say so: that helps more than naming the cell that it lacks."""
    cells = [] if isinstance(rows, TypedRows) else rows.cells[row].as_py()
    if not re.fullmatch(f"{TOTAL}|{MEAN}", word := next(filter(None, cells), "")):
        return None
    where = f"{rows.source}, line {rows.lines[row]}: {quote(word)}"
    for column, value in enumerate(map(rough_number, cells[:20])):
        if value > 0 and np.isclose(2 * value, np.nansum(list(map(rough_number, rows.column(column).to_pylist())))):
            return f"{where} is the sum of the others; remove that row"
    return f"{where} begins a row of totals; remove that row"
