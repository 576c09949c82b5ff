"""Decode a text file, a block of whole lines at a time."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mobicache.base.errors import InputError, TooLargeError
from mobicache.tables.input_files import InputFile

BLOCK_CHARACTERS = 2**21
MAX_LINE_CHARACTERS = 2**25
UNDECODED = "\uffff"  # no character, unlike U+FFFD, which a valid file may hold
_MAX_QUOTED_LINES = 1000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True)
class TextBlock:
    """Consecutive lines of a file, both as one string and split. `numbers` [line] are the line numbers, from 1."""

    text: str
    lines: pa.StringArray
    numbers: NDArray[np.int64]

    def where(self, keep: NDArray[np.bool_]) -> "TextBlock":
        """Return the lines for which the mask `keep` is true. `text` stays that of the whole block."""
        return self if keep.all() else TextBlock(self.text, self.lines.filter(keep), self.numbers[keep])


def to_numpy_mask(values: pa.Array) -> NDArray[np.bool_]:
    """Convert an Arrow array of booleans to a NumPy array, with null as false."""
    return values.fill_null(False).to_numpy(zero_copy_only=False)


def full_match(cells: pa.Array, pattern: str) -> NDArray[np.bool_]:
    """Return a mask of the cells whose whole text matches a regular expression."""
    return to_numpy_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def read_blocks(
    source: InputFile, encoding: str | None, notes: list[str], size: int | None = None
) -> Iterator[TextBlock]:
    """Yield the decoded lines of a text file in blocks of about `size` characters. Any line ending is accepted."""
    codec, line = _codec(source, encoding), 1
    errors = "surrogateescape" if codec == "utf-8" and not encoding else "strict"
    with source.path.open(encoding=codec, errors=errors) as file:

        def rest_of_line() -> str:
            rest = file.readline(MAX_LINE_CHARACTERS)
            if len(rest) == MAX_LINE_CHARACTERS:
                raise TooLargeError(f"{source.name} has a line of more than {MAX_LINE_CHARACTERS:,} characters")
            return rest

        try:
            while text := file.read(size or BLOCK_CHARACTERS):
                text += rest_of_line()
                more: list[str] = []
                quotes = text.count('"')
                while quotes % 2 and len(more) < _MAX_QUOTED_LINES:  # do not stop inside a quoted cell
                    more.append(rest_of_line())
                    quotes += more[-1].count('"')
                text = _cleaned(text + "".join(more), source, notes)
                lines = pc.split_pattern(pa.array([text], pa.string()), "\n").values
                yield TextBlock(text, lines, np.arange(line, line + len(lines)))
                line += len(lines)
        except UnicodeError as error:
            raise InputError(f"{source.name} is not valid {codec} text ({error}); set encoding") from None


def _codec(source: InputFile, encoding: str | None) -> str:
    """Return a file's text encoding: from its byte order mark, else the user's choice, else a guess from its bytes.

    Raise InputError if the file is not text.
    """
    head = source.begins(4096)
    for mark, codec in _MARKS.items():
        if head.startswith(mark):
            return codec
    if encoding:
        return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.3 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source.name} is a document, but no readable .xlsx workbook; save the table as CSV")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 2 + 0.02 * len(head) or even + odd > len(head) / 2:
        raise InputError(f"{source.name} is neither text nor a binary format that mobicache reads")
    return "utf-8"


def _cleaned(text: str, source: InputFile, notes: list[str]) -> str:
    """Return decoded text without byte order marks and NUL padding, with bytes that are not UTF-8 read as cp1252."""
    if not text.isascii():
        text = text.replace("\ufeff", "")
        if "\ufffd" in text:
            notes.append(
                f"{source.member} has letters that were lost before it was saved; names may have run together."
            )
        if _STRAY_BYTE.search(text):
            text = re.sub(r"[^\x00-\x7f]+", _decode_as_cp1252, text)
            notes.append(f"{source.member} is not UTF-8 and was read as cp1252; set encoding if that is wrong.")
    if "\0" in text:
        text = re.sub(r"(?<!\0)\0++(?=[\s,;|\"]|$)", "", text)  # fixed-width exports pad their cells so
    return text.rstrip("\x1a").removesuffix("\n")  # DOS ends a file with Ctrl-Z


def _decode_as_cp1252(run: re.Match[str]) -> str:
    """Decode a run of one or two bytes that are not UTF-8 as cp1252, and mark a longer run as undecodable.

    Western languages put single accents among ASCII letters. A longer run is another script, which is not guessed.
    """
    if not _STRAY_BYTE.search(run[0]):
        return run[0]
    raw = run[0].encode("utf-8", "surrogateescape")
    return raw.decode("cp1252", "replace").replace("\ufffd", UNDECODED) if len(raw) < 3 else UNDECODED * len(raw)
