"""Read a rate matrix that is written as text, with or without ids along its top and its left."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mobicache.base.errors import InputError
from mobicache.contacts.trace import Ids
from mobicache.tables.ids import (
    SUMMARY,
    canonical_name,
    find_spellings,
    typed_ids,
    warn_similar_names,
)
from mobicache.tables.numbers import NumberReader, is_number, rough_number
from mobicache.tables.rows import WHITESPACE, Rows, quote
from mobicache.tables.table import Table
from mobicache.tables.text import full_match

_INFINITE = r"(?i:\+?(?:inf|infinity|∞))"
_NO_RATE = r"(?i:|-|–|—|x|na|n/a|nan)"  # what people put on the diagonal


def is_fraction(cell: str) -> bool:
    """Return whether a cell is a number with a fractional part."""
    return rough_number(cell) % 1 > 0


class MatrixTable:
    """Inspects and reads a text table as a matrix of contact rates. `sample` holds its first rows, without titles."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._width = max((len(row.cells) for row in table.sample[-2:]), default=0)
        titles = next((index for index, row in enumerate(table.sample) if not self._is_title(row.cells)), 0)
        self.sample = table.sample[titles:]

    def is_labelled(self) -> bool:
        """Return whether the names in the header appear again down one column, as the ids of a matrix do."""
        return self._id_column() is not None

    def may_be_square(self) -> bool:
        """Return whether the sample holds rates and has as many rows as columns, or too many columns to tell."""
        if self.is_labelled():
            return True
        inner = [cell for row in self.sample[1:20] for cell in row.cells[1:20]]
        rates = sum(_is_rate(cell) or bool(re.fullmatch(_NO_RATE, cell)) for cell in inner)
        marked = len(self._table.head) - len(self._table.sample)  # comments, or rows whose id begins like one
        square = len(self.sample) - 1 <= self._width <= len(self.sample) + marked + 1 or self._is_cut_short()
        return bool(self.sample) and square and rates >= 0.8 * len(inner)

    def has_blank_diagonal(self) -> bool:
        """Return whether the diagonal is zero or empty, with or without a row and a column of ids."""
        for top, left in ((0, 0), (1, 1), (1, 0), (0, 1)):
            diagonal = ["".join(row.cells[index + left :][:1]) for index, row in enumerate(self.sample[top:])]
            fits = len(diagonal) == self._width - left or self._is_cut_short()
            if fits and not any(is_number(cell) and rough_number(cell) != 0 for cell in diagonal):
                return True
        return False

    def read(self, decimal: str | None) -> tuple[Ids, NDArray[np.float64]]:
        """Return the users' ids and the rates [user, user], with the columns in the order of the rows."""
        table = self._table
        if not self.sample:
            raise InputError(f"{table.name} is empty")
        self._check_labels()
        after = table.skip_titles(self.sample[0].line)
        shapes = [(len(rows), int(rows.widths.max())) for rows in self._rows(after)]
        height, width = sum(count for count, _ in shapes), max(widest for _, widest in shapes)
        body = self._without_margins(after)
        if body is None:
            top, left = self._find_ids(height, width)
            users = height - top
            header, blocks = self.sample[0].cells[-users:] if top else [], self._rows(after + top)
        else:
            header, blocks = body
            left, users = 1, len(header)

        numbers = NumberReader(decimal, table.separator, table.notes)
        row_ids: list[str] = []
        values, lines = [], []
        for rows in blocks:
            rows.require_width(left + users, left + users, f"{left + users} cells")
            row_ids += rows.names(0, "the id").to_pylist() if left else []
            cells = Rows(rows.source, rows.lines, pc.list_slice(rows.cells, left, left + users)).flattened()
            given = ~full_match(cells.column(0), _NO_RATE)
            block, filled = np.full(len(cells), np.nan), cells.where(given)
            block[given] = numbers.read(filled, filled.column(0), "a rate", infinite=True)
            values.append(block.reshape(-1, users))
            lines.append(rows.lines)
        ids, order = self._match_ids(header, row_ids, users)
        rates = np.concatenate(values).take(order, axis=1)
        np.fill_diagonal(rates, 0)
        if not (rates >= 0).all():
            row, column = np.unravel_index((rates >= 0).argmin(), rates.shape)
            got = "nothing (write 0 for users who never meet)" if np.isnan(rates[row, column]) else rates[row, column]
            where = f"{table.name}, line {np.concatenate(lines)[row]}"
            raise InputError(f"{where}: the rate from {ids[row]} to {ids[column]} must be 0 or more, got {got}")
        return ids, rates

    def _check_labels(self) -> None:
        """Raise InputError if a row of units stands below the header, or if the column of ids is empty."""
        header, *below = self.sample
        if len(below) < 2 or below[0].cells[0]:
            return
        if not any(is_number(cell) or re.fullmatch(_INFINITE, cell) for cell in below[0].cells):
            raise InputError(
                f"{self._table.name}, line {below[0].line} has no id and no rates. If it lists units, remove it; "
                "rates must be contacts per second"
            )
        is_square = len(below) + 1 == len(header.cells)
        if (
            is_square
            and not _is_rate(header.cells[0])
            and not any(row.cells[0] for row in below)
            and not self.is_labelled()
        ):
            raise InputError(f"{self._table.name}: the column {quote(header.cells[0])} is empty; fill in the ids")

    def _id_column(self) -> int | None:
        """Return the position of the column that repeats the header's ids, or None if there is none."""
        if len(self.sample) < 3 or all(map(_is_rate, self.sample[0].cells)):
            return None
        header, *below = (row.cells for row in self.sample)
        names = {cell.casefold() for cell in header if cell}
        for index in dict.fromkeys((0, 1, self._width - 1, self._width - 2)):
            down = ["".join(cells[index:][:1]).casefold() for cells in below]
            repeated = len(names.intersection(down))
            if repeated >= max(2, len(down) - 2) and (repeated >= len(names) - 4 or self._is_cut_short()):
                corner = "".join(header[index:][:1])
                are_ids = _are_ids([cell for cell in down if cell]) and not (corner and corner.casefold() in down)
                return index if are_ids and not is_number(corner) else None
        return None

    def _without_margins(self, after: int) -> tuple[list[str], list[Rows]] | None:
        """Return the column ids and the rows of a labelled matrix, without its remarks and totals, and with the ids
        first.

        Return None if the matrix has no labels or needs no such cleaning.
        """
        at, header = self._id_column(), self.sample[0].cells
        if at is None or (self._table.separator == WHITESPACE and len(header) < self._width):
            return None
        down = [name for rows in self._rows(after + 1) for name in rows.column(at).to_pylist()]
        totals = {name for name in down + header if re.fullmatch(SUMMARY, name)}
        users = {canonical_name(name).casefold() for name in down if name not in totals}

        def is_margin(index: int) -> bool:
            name, cells = header[index], ["".join(row.cells[index:][:1]) for row in self.sample[1:]]
            has_row = canonical_name(name).casefold() in users
            return name in totals or not (has_row or all(is_number(cell) for cell in cells if cell) & any(cells))

        others = [index for index in range(len(header)) if index != at]
        margins = [index for index in others if is_margin(index)]
        kept = [index for index in others if index not in margins]
        if len(kept) > len(users) and (lone := [k for k in kept if canonical_name(header[k]).casefold() not in users]):
            raise InputError(
                f"{self._table.name}: the column {quote(header[lone[-1]])} has no row; remove it or add one"
            )
        if not (at or margins or totals):
            return None
        left_out = [f"the column {quote(header[index])}" for index in margins]
        left_out += [f"the row {quote(name)}" for name in down if name in totals]
        if left_out:
            self._table.notes.append(f"Passed over, since they are no users: {', '.join(left_out)}.")
        blocks = []
        for rows in self._rows(after + 1):
            rows = rows.where(~np.isin(rows.column(at).to_pylist(), list(totals)))
            rows.require_width(max(at, *kept) + 1, max(self._width, len(header)), f"{len(header)} cells")
            cells = rows.cells.values.take((rows.offsets[:-1, None] + [at, *kept]).ravel())
            offsets = np.arange(len(rows) + 1, dtype=np.int32) * (len(kept) + 1)
            blocks += [Rows(rows.source, rows.lines, pa.ListArray.from_arrays(offsets, cells))] if len(rows) else []
        return [header[index] for index in kept], blocks

    def _is_cut_short(self) -> bool:
        """Return whether the sample ends before it could show whether the table is square."""
        return len(self.sample) < self._width and not self._table.sample_is_whole

    def _rows(self, after: int) -> Iterable[Rows]:
        return self._table.rows(after, named_width=self._width)

    def _is_title(self, cells: list[str]) -> bool:
        """Return whether a row is a title above the matrix.

        A title begins with a word, and is neither as wide as the matrix nor a header that lacks its corner cell.
        """
        if _is_rate(cells[0]) or len(cells) == self._width:
            return False
        return len(cells) != self._width - 1 if self._table.separator == WHITESPACE else len(cells) < self._width

    def _find_ids(self, height: int, width: int) -> tuple[int, int]:
        """Return how many rows at the top and how many columns at the left hold ids. Each count is 0 or 1."""
        first, *below = (row.cells for row in self.sample)
        across, down = first[1:], [cells[0] for cells in below]
        if height == width + 1 and _are_ids(first):
            return 1, 0
        if height == width - 1 and _are_ids([first[0], *down]):
            return 0, 1
        if height != width:
            raise InputError(
                f"{self._table.name} must hold a square matrix of rates, got {height:,} rows of up to {width:,} cells"
            )
        if height == 1 or not _are_ids(across) or not _are_ids(down):
            return 0, 0
        lacks_corner = len(first) == width - 1 and self._table.separator == WHITESPACE
        if lacks_corner or not all(map(_is_rate, across + down)):
            return 1, 1

        # Whole numbers along both edges: ids, or the rates of the first user.
        fractions = any(is_fraction(cell) for cells in below for cell in cells[1:])
        diagonal = ["".join(cells[index:][:1]) for index, cells in enumerate(below, start=1)]
        if not is_number(first[0]) and (fractions or first[0] not in diagonal):
            return 1, 1
        alike = len(self.sample) < height or set(map(rough_number, across)) == set(map(rough_number, down))
        if not alike or (is_number(first[0]) and not (fractions and height > 3)):
            return 0, 0
        raise InputError(
            f"{self._table.name}: the first row and column could be ids or rates; "
            "write 'id' in the corner if they are ids, or else add ids"
        )

    def _match_ids(self, header: list[str], row_ids: list[str], users: int) -> tuple[Ids, NDArray[np.intp]]:
        """Return the users' ids, and the permutation that puts the matrix's columns in the order of its rows."""
        name = self._table.name
        if not header and not row_ids:
            return np.arange(users), np.arange(users)
        if row_ids and len(row_ids) != users:
            lone = next((label for label in row_ids if label not in header), row_ids[-1])
            raise InputError(f"{name}: the id {quote(lone)} has a row but no column")
        labels = typed_ids([canonical_name(label) for label in (row_ids or header) + (header or row_ids)])
        down, across = labels[:users].tolist(), labels[users:].tolist()
        if len(across) != users or "" in across:
            raise InputError(f"{name}: the header must name all {users} users, got {quote(', '.join(header))}")
        if set(down) != set(across):
            down, across = ([str(label) for label in side] for side in (down, across))
            positions = find_spellings(across, down)
            across = [label if at < 0 else down[at] for label, at in zip(across, positions, strict=True)]
        if set(down) != set(across):  # a header may capitalise even the shortest names
            down, across = ([label.casefold() for label in side] for side in (down, across))
        for side in (down, across):
            if len(set(side)) < users:
                raise InputError(f"{name}: the id {quote(Counter(side).most_common(1)[0][0])} appears twice")
        position = {label: index for index, label in enumerate(across)}
        for index, label in enumerate(down):
            if label not in position:
                raise InputError(f"{name}: the id {quote(labels[index])} has a row but no column")
        if labels.dtype == object:  # each has a row of its own, which shows that they are two
            self._table.notes += warn_similar_names(labels[:users].tolist(), "users")
        return labels[:users], np.array([position[label] for label in down])


def _is_rate(cell: str) -> bool:
    """Return whether a cell could be an entry of a rate matrix: a number, infinity, a dash or nothing."""
    return cell in ("", "-") or is_number(cell) or bool(re.fullmatch(_INFINITE, cell))


def _are_ids(cells: list[str]) -> bool:
    """Return whether cells look like ids: mostly words, or whole numbers that all differ. Fractions never do."""
    if "" in cells or any(map(is_fraction, cells)):
        return False
    words = sum(not _is_rate(cell) for cell in cells)
    return words > len(cells) / 2 or (len(set(cells)) == len(cells) and (words > 0 or all(map(is_number, cells))))
