"""Compute statistics on the first rows of a table without a header, from which its format is guessed."""

from functools import lru_cache

import numpy as np

from mobicache.contacts.readers.contact_rows import USUAL_SLOT
from mobicache.tables.dates import is_date
from mobicache.tables.numbers import rough_number
from mobicache.tables.table import Table

_MAX_WIDTH = 8


class ColumnStatistics:
    """Answers questions about the columns of a table's sampled rows, such as whether they hold ids or times.

    The majority of rows decides, so that a single bad row hides no format and is later reported with its line.
    """

    def __init__(self, table: Table) -> None:
        self.width = table.width
        rows = [row.cells for row in table.body if len(row.cells) == self.width <= _MAX_WIDTH]
        if len(rows) < len(table.sample) / 3 - 2:  # a few lines of a document can look like anything
            rows = []
        self.rows = len(rows)
        self._cells = list(zip(*rows, strict=True)) or [()] * _MAX_WIDTH
        self._numbers = [np.array([rough_number(cell) for cell in cells]) for cells in self._cells]

    def values(self, column: int) -> np.ndarray:
        """Return the numbers in a column, without the cells that are not finite numbers."""
        numbers = self._numbers[column]
        return numbers[np.isfinite(numbers)]

    def numeric(self, *columns: int) -> bool:
        """Return whether at least half of the cells in each of these columns are numbers."""
        return self.rows > 0 and all(len(self.values(column)) >= self.rows / 2 for column in columns)

    def dated(self, *columns: int) -> bool:
        """Return whether at least half of the cells in each of these columns are dates."""
        return self.rows > 0 and all(sum(map(is_date, self._cells[column])) >= self.rows / 2 for column in columns)

    def could_be_ids(self, *columns: int) -> bool:
        """Return whether these columns could hold ids, which means that they hold neither dates nor many fractions."""
        fractions = sum(int((self.values(column) % 1 != 0).sum()) for column in columns)
        return self.rows > 0 and fractions <= self.rows / 4 and not any(map(self.dated, columns))

    def in_order(self, first: int, second: int) -> float:
        """Return the share of rows in which the first column's value is at most the second's."""
        return 1 - float(np.mean(self._numbers[first] > self._numbers[second]))

    def rising(self, column: int) -> bool:
        """Return whether the numbers in a column never decrease."""
        values = self.values(column)
        return bool((values[1:] >= values[:-1]).all())

    def on_slot_grid(self, column: int) -> bool:
        """Return whether a column looks like the times of 20-second slots.

        Its values must all be multiples of 20 or, if there are more than three, all lie a multiple of 20 apart.
        """
        values = np.unique(self.values(column))
        phases = np.unique(values % USUAL_SLOT)
        return self.numeric(column) and len(phases) == 1 and (len(values) > 3 or phases[0] == 0)

    def distinct(self, *columns: int) -> int:
        """Return the number of distinct cells in these columns together."""
        return len({cell for column in columns for cell in self._cells[column]})

    def shared(self, first: int, second: int) -> float:
        """Return the share of two columns' distinct values that appear in both. It is high for two columns of users."""
        return len(set(self._cells[first]) & set(self._cells[second])) / self.distinct(first, second)

    def pairs(self, first: int, second: int) -> int:
        """Return the number of distinct pairs of cells in two columns."""
        return len(set(zip(self._cells[first], self._cells[second], strict=True)))

    def cells(self, column: int) -> tuple[str, ...]:
        return self._cells[column]

    def fractional(self, *columns: int) -> bool:
        """Return whether most numbers in each of these columns have a fractional part."""
        return self.numeric(*columns) and all((self.values(column) % 1 != 0).mean() > 0.5 for column in columns)

    def are_sessions(self) -> bool:
        """Return whether the rows look like `user start end`: an id, then two ordered values that hardly repeat."""
        if self.width < 3 or not self.could_be_ids(0) or (self.width > 3 and self.numeric(3)):
            return False
        if self.dated(1, 2):
            return True
        if not self.numeric(1, 2) or self.rows < 4 or self.on_slot_grid(0) or self.in_order(1, 2) < 0.9:
            return False
        like_an_id = not self.numeric(0) or self.exceeds(1, 0) or self.distinct(0) <= self.rows / 2
        return like_an_id and self.distinct(1, 2) > 1.2 * self.rows and np.median(self.values(1)) > 2 * self.rows

    def exceeds(self, column: int, *others: int, times: float = 1) -> bool:
        """Return whether a column's median exceeds `times` the largest value of the other columns, as times exceed
        ids.
        """
        return self.numeric(column) and all(
            np.median(self.values(column)) > times * self.values(k).max(initial=0) for k in others
        )

    def time_column(self) -> int | None:
        """Return the position of the time: 0 if rows begin with `t i j`, 2 if they are `i j t`, or None if unclear."""
        if self.width == 3 and self.could_be_ids(0, 1) and self._time_comes_last():
            return 2
        if self.width < 3 or not self.could_be_ids(1, 2) or not (self.numeric(0) or self.dated(0)):
            return None
        return 0 if self.dated(0) or self._time_comes_first() else None

    def _time_comes_last(self) -> bool:
        """Return whether three columns look like two ids followed by a time."""
        if self.dated(2) or not self.numeric(2):
            return self.dated(2)
        if not self.numeric(0):
            return not self.numeric(1) and not self.dated(0)
        if self.on_slot_grid(0):
            varied = self.distinct(2) > max(2, self.distinct(0)) and self.exceeds(2, 0, 1)
            return self.on_slot_grid(2) and (varied or self.exceeds(2, 0, 1, times=1000))
        if self.on_slot_grid(2):
            return self.exceeds(2, 0, 1) or (self.distinct(2) > 1 and not self.on_slot_grid(1))
        ids_in_front = self.shared(0, 1) > self.shared(1, 2) or self.distinct(2) > 2 * self.distinct(0, 1)
        return ids_in_front and self.exceeds(2, 0, 1)

    def _time_comes_first(self) -> bool:
        """Return whether the columns look like a time followed by two ids."""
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
        return not ids_in_front and (self.rising(0) or self.exceeds(0, 1, 2) or few_ids)


@lru_cache(maxsize=1)
def column_statistics(table: Table) -> ColumnStatistics:
    """Return a table's column statistics. The last result is cached, because several formats inspect one table in
    turn.
    """
    return ColumnStatistics(table)
