"""Spell paths and commands so that what is typed or stored on Windows means the same on every system."""

import os
import re
import shlex
from collections.abc import Iterable

IS_WINDOWS = os.name == "nt"

# The file of a reference such as `C:\ideas\mine.py:soft`. It ends at the punctuation of a list, a mapping or a sweep.
_CODE_FILE = re.compile(r"""[^\[\]{},="$]+\.py:""")
_SEPARATOR = re.compile(r"""\\(?![ ,"]|\$\{)""")  # before these, a backslash is one of Hydra's escapes
_ILLEGAL_CHARACTER = re.compile(r'[<>:"|?*\x00-\x1f]')
_DEVICE = re.compile(r"(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\..*)?", re.IGNORECASE)
_SPECIAL_IN_DOUBLE_QUOTES = re.compile(r'["$`\\%!]')


def with_forward_slashes(path: str) -> str:
    """Return a path with `/` between its folders, which Windows accepts too. Other systems' paths stay as they are.

    Hydra would read some backslashes as escapes, and so would turn a network path into a path on the local disk.
    """
    return _SEPARATOR.sub("/", path) if IS_WINDOWS else path


def portable_references(text: str) -> str:
    """Return text in which each reference such as `ideas\\mine.py:soft` has forward slashes, if this is Windows.

    A reference is the name of a user's function in stored rows, so it must not depend on the system.
    """
    has_some = IS_WINDOWS and ".py:" in text and "\\" in text
    return _CODE_FILE.sub(lambda file: with_forward_slashes(file[0]), text) if has_some else text


def illegal_name(names: Iterable[str]) -> str | None:
    """Return why Windows cannot create a file or folder with one of these names, or None if it can.

    Windows itself would fail obscurely, or would write to a device or a hidden stream without any error.

    >>> illegal_name(["runs", "12:30"]), illegal_name(["NUL.csv"]), illegal_name(["..", "a b", "null"])
    ("Windows allows no ':' in a name", 'Windows reserves the name NUL.csv', None)
    """
    for name in names:
        if found := _ILLEGAL_CHARACTER.search(name):
            return f"Windows allows no {found[0]!r} in a name"
        if _DEVICE.fullmatch(name):
            return f"Windows reserves the name {name}"
    return None


def join_command(words: Iterable[str]) -> str:
    """Return a command line that can be pasted into this system's shell, and that `shlex.split` reads back.

    On Windows a word gets double quotes if they can hold it, because cmd.exe knows no single quotes.
    """
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    is_plain = shlex.quote(word) == word and "," not in word  # PowerShell reads a comma as a list
    return (
        f'"{word}"' if IS_WINDOWS and not is_plain and not _SPECIAL_IN_DOUBLE_QUOTES.search(word) else shlex.quote(word)
    )
