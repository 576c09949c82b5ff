"""What a sample of rows without column names says about its columns."""

from functools import lru_cache

import numpy as np

from mobicache.base.tables.dates import is_date
from mobicache.base.tables.numbers import rough_number
from mobicache.base.tables.table import Table
from mobicache.contacts.readers.times import USUAL_SLOT

_MAX_WIDTH = 8


class Evidence:
    """Judgements go by the majority of rows, so that a bad row is reported by its line and hides no format."""

    def __init__(self, table: Table) -> None:
        self.width = table.width
        rows = [row.cells for row in table.body if len(row.cells) == self.width <= _MAX_WIDTH]
        self.rows = len(rows)
        self._cells = list(zip(*rows, strict=True))
        self._numbers = [np.array([rough_number(cell) for cell in cells]) for cells in self._cells]

    def values(self, column: int) -> np.ndarray:
        numbers = self._numbers[column]
        return numbers[np.isfinite(numbers)]

    def numeric(self, *columns: int) -> bool:
        return self.rows > 0 and all(len(self.values(column)) >= self.rows / 2 for column in columns)

    def dated(self, *columns: int) -> bool:
        return self.rows > 0 and all(sum(map(is_date, self._cells[column])) >= self.rows / 2 for column in columns)

    def could_be_ids(self, *columns: int) -> bool:
        """Not fractions, and not dates."""
        fractions = sum(int((self.values(column) % 1 != 0).sum()) for column in columns)
        return self.rows > 0 and fractions <= self.rows / 4 and not any(map(self.dated, columns))

    def in_order(self, first: int, second: int) -> float:
        """The share of rows in which the first column is at most the second."""
        return 1 - float(np.mean(self._numbers[first] > self._numbers[second]))

    def rising(self, column: int) -> bool:
        values = self.values(column)
        return bool((values[1:] >= values[:-1]).all())

    def on_slot_grid(self, column: int) -> bool:
        """All multiples of 20; or, where that cannot be chance, all a multiple of 20 apart."""
        values = np.unique(self.values(column))
        phases = np.unique(values % USUAL_SLOT)
        return self.numeric(column) and len(phases) == 1 and (len(values) > 3 or phases[0] == 0)

    def distinct(self, *columns: int) -> int:
        return len({cell for column in columns for cell in self._cells[column]})

    def shared(self, first: int, second: int) -> float:
        """The share of two columns' values that appear in both, which is high for two columns of ids."""
        return len(set(self._cells[first]) & set(self._cells[second])) / self.distinct(first, second)

    def dwarfs(self, column: int, *others: int) -> bool:
        """Whether the column's usual value exceeds all values of the others, as times exceed ids."""
        return self.numeric(column) and all(
            np.median(self.values(column)) > self.values(k).max(initial=0) for k in others
        )


@lru_cache(maxsize=1)
def evidence(table: Table) -> Evidence:
    """Several formats ask about one table in turn."""
    return Evidence(table)
