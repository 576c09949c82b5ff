"""What a sample of rows without column names says about its columns."""

from functools import lru_cache

import numpy as np

from mobicache.contacts.readers.contact_rows import USUAL_SLOT
from mobicache.tables.dates import is_date
from mobicache.tables.numbers import rough_number
from mobicache.tables.table import Table

_MAX_WIDTH = 8


class ColumnStatistics:
    """Judgements go by the majority of rows, so that a bad row is reported by its line and hides no format."""

    def __init__(self, table: Table) -> None:
        self.width = table.width
        rows = [row.cells for row in table.body if len(row.cells) == self.width <= _MAX_WIDTH]
        if len(rows) < len(table.sample) / 3 - 2:  # a few lines of a document can look like anything
            rows = []
        self.rows = len(rows)
        self._cells = list(zip(*rows, strict=True)) or [()] * _MAX_WIDTH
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

    def pairs(self, first: int, second: int) -> int:
        return len(set(zip(self._cells[first], self._cells[second], strict=True)))

    def cells(self, column: int) -> tuple[str, ...]:
        return self._cells[column]

    def fractional(self, *columns: int) -> bool:
        return self.numeric(*columns) and all((self.values(column) % 1 != 0).mean() > 0.5 for column in columns)

    def are_sessions(self) -> bool:
        """An id, then a start and an end: values that are in order and, unlike ids, hardly repeat."""
        if self.width < 3 or not self.could_be_ids(0) or (self.width > 3 and self.numeric(3)):
            return False
        if self.dated(1, 2):
            return True
        if not self.numeric(1, 2) or self.rows < 4 or self.on_slot_grid(0) or self.in_order(1, 2) < 0.9:
            return False
        like_an_id = not self.numeric(0) or self.dwarfs(1, 0) or self.distinct(0) <= self.rows / 2
        return like_an_id and self.distinct(1, 2) > 1.2 * self.rows and np.median(self.values(1)) > 2 * self.rows

    def dwarfs(self, column: int, *others: int, times: float = 1) -> bool:
        """Whether the column's usual value exceeds all values of the others, as times exceed ids."""
        return self.numeric(column) and all(
            np.median(self.values(column)) > times * self.values(k).max(initial=0) for k in others
        )

    def time_column(self) -> int | None:
        """0 if rows are `t i j`, perhaps with more; 2 if they are just `i j t`; None if neither is shown."""
        if self.width == 3 and self.could_be_ids(0, 1) and self._time_comes_last():
            return 2
        if self.width < 3 or not self.could_be_ids(1, 2) or not (self.numeric(0) or self.dated(0)):
            return None
        return 0 if self.dated(0) or self._time_comes_first() else None

    def _time_comes_last(self) -> bool:
        if self.dated(2) or not self.numeric(2):
            return self.dated(2)
        if not self.numeric(0):
            return not self.numeric(1) and not self.dated(0)
        if self.on_slot_grid(0):
            varied = self.distinct(2) > max(2, self.distinct(0)) and self.dwarfs(2, 0, 1)
            return self.on_slot_grid(2) and (varied or self.dwarfs(2, 0, 1, times=1000))
        if self.on_slot_grid(2):
            return self.dwarfs(2, 0, 1) or (self.distinct(2) > 1 and not self.on_slot_grid(1))
        ids_in_front = self.shared(0, 1) > self.shared(1, 2) or self.distinct(2) > 2 * self.distinct(0, 1)
        return ids_in_front and self.dwarfs(2, 0, 1)

    def _time_comes_first(self) -> bool:
        if not (self.numeric(1) or self.numeric(2)):  # names, unless this is a list of users with two attributes
            return self.rows < 20 or self.on_slot_grid(0) or self.shared(1, 2) > 0
        ids_in_front = self.could_be_ids(0) and self.shared(0, 1) > self.shared(1, 2)
        if self.width > 3:
            if not (self.numeric(3) or self.dated(3)):
                return self.on_slot_grid(0) or not ids_in_front
            slots = self.on_slot_grid(0) and not self.on_slot_grid(1) and (self.distinct(0) > 2 or self.width == 5)
            return slots and not ids_in_front
        if self.on_slot_grid(0):
            return True
        few_ids = self.distinct(1, 2) <= min(self.distinct(0), self.rows / 2)
        return not ids_in_front and (self.rising(0) or self.dwarfs(0, 1, 2) or few_ids)


@lru_cache(maxsize=1)
def column_statistics(table: Table) -> ColumnStatistics:
    """Several formats ask about one table in turn."""
    return ColumnStatistics(table)
