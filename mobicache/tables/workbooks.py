"""Convert the sheets of an Excel workbook to CSV, so that they are read like any other table."""

import datetime as dt
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from itertools import repeat
from pathlib import Path
from typing import Any

from mobicache.base.errors import InputError, TooLargeError

UNCOMPUTED = "#FORMULA WITHOUT A SAVED VALUE!"
MAX_CELLS = 10**7
WORKBOOK_PART = "xl/workbook.xml"
_FORMULA_TAG = re.compile(rb"<(?:\w+:)?f[ >/]")
_CELL_TAG = re.compile(rb"<(?:\w+:)?c[ >/]")


def sheets_as_csv(name: str, path: Path, check_size: Callable[[int], None]) -> list[tuple[str, bytes]]:
    """Return the title and the CSV text of each sheet that holds anything. Line n of the text is row n of the sheet.

    `check_size` is called with the number of bytes produced so far, and raises an error if they are too many.
    """
    import openpyxl  # slow to import, and most runs read no workbook

    try:
        has_formulas, was_computed = _scan(name, path)
        with ExitStack() as stack, warnings.catch_warnings(action="ignore"):  # openpyxl warns about styles

            def load(*, values: bool) -> Any:
                file = stack.enter_context(path.open("rb"))
                book = openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)
                return stack.enter_context(closing(book))

            values, formulas = load(values=True), load(values=False) if has_formulas else None
            converter = _Converter(name, check_size, was_computed)
            texts = [(s.title, converter.as_csv(s, formulas and formulas[s.title])) for s in values.worksheets]
    except InputError:
        raise
    except Exception as error:  # damage surfaces as errors of zip, zlib, the XML parser and openpyxl alike
        raise InputError(f"{name} is a damaged workbook: {str(error)[:200] or type(error).__name__}") from None
    return [(title, text) for title, text in texts if text]


def _scan(name: str, path: Path) -> tuple[bool, bool]:
    """Return whether the workbook has formulas, and whether a spreadsheet program has computed them.

    Parsing is slow, so this quick pass also refuses a workbook with too many cells.
    """
    has_formulas, cells = False, 0
    with zipfile.ZipFile(path) as archive:
        for part in (part for part in archive.namelist() if part.startswith("xl/worksheets/")):
            with archive.open(part) as stream:
                while block := stream.read(2**24):
                    has_formulas = has_formulas or bool(_FORMULA_TAG.search(block))
                    _check_cells(name, cells := cells + len(_CELL_TAG.findall(block)))
        return has_formulas, not re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(WORKBOOK_PART))


def _check_cells(name: str, cells: int) -> None:
    """Raise TooLargeError if a workbook has more cells than the limit."""
    if cells > MAX_CELLS:
        raise TooLargeError(f"{name} spans more than the limit of {MAX_CELLS:,} cells; save the table as CSV")


class _Converter:
    """Converts the sheets of one workbook, and keeps their total size within the limits."""

    def __init__(self, name: str, check_size: Callable[[int], None], was_computed: bool) -> None:
        self._name, self._check_size, self._was_computed = name, check_size, was_computed
        self._bytes = self._cells = 0

    def as_csv(self, sheet: Any, formulas: Any) -> bytes:
        """Return a sheet as CSV text in which all rows are equally wide, without the empty columns at the left."""
        lines, margin, width, span = list[tuple[str, int]](), MAX_CELLS, 0, 1
        for cells in self._rows(sheet, formulas):
            span = max(span, len(cells))
            _check_cells(self._name, self._cells + span * (len(lines) + 1))
            text = ",".join(map(_quoted, cells)).rstrip(",")
            trailing = next((index for index, cell in enumerate(reversed(cells)) if cell), len(cells))
            lines.append((text, len(cells) - trailing))
            if text:
                margin, width = min(margin, len(text) - len(text.lstrip(","))), max(width, lines[-1][1])
                self._bytes += len(text)
                self._check_size(self._bytes)
        self._cells += span * len(lines)
        padded = (text[margin:] + "," * (width - filled) if text else "" for text, filled in lines)
        return "\n".join(padded).encode("utf-8-sig", "replace") if width else b""

    def _rows(self, sheet: Any, formulas: Any) -> Iterator[list[str]]:
        """Yield each row of a sheet as text. A formula without a saved value becomes an error marker."""
        for view in filter(None, (sheet, formulas)):
            view.reset_dimensions()  # some programs state a wrong range, and openpyxl would stop at its end
        for cells, written in zip(sheet.rows, formulas.rows if formulas else repeat(()), strict=False):
            texts = ["" if cell.value is None else _as_text(cell) for cell in cells]
            for index, cell in enumerate(written):
                if cell.data_type == "f" and self._lacks_value(cells[index]):
                    texts[index] = UNCOMPUTED
            yield texts

    def _lacks_value(self, cell: Any) -> bool:
        """Return whether a formula's cell has no computed value.

        Libraries that write formulas without computing them store either nothing or 0 as the result.
        """
        return cell.data_type != "str" if cell.value is None else cell.value == 0 and not self._was_computed


def _as_text(cell: Any) -> str:
    """Return a workbook cell's value as text that the readers of CSV will parse to the same value."""
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        digits = cell.number_format or ""
        return str(int(value)).zfill(0 if digits.strip("0") else len(digits))  # the format 000 shows the id 007
    if isinstance(value, float):
        return re.sub(r"^(-?[1-9]\d{0,2}\.\d{3})$", r"\g<1>0", repr(value))  # 1.234 could be taken for 1234
    if isinstance(value, dt.datetime) and value.time() == dt.time() and "h" not in cell.number_format.lower():
        return str(value.date())
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return re.sub(r"[\r\n]+", " ", str(value)).strip()


def _quoted(cell: str) -> str:
    """Return a cell quoted for CSV if it holds a comma or a quotation mark, and unchanged otherwise."""
    return '"' + cell.replace('"', '""') + '"' if "," in cell or '"' in cell else cell
