"""Print text safely: it may hold any characters, and the terminal or pipe may have closed."""

import codecs
import io
import os
import re
import sys
from contextlib import suppress

_IN_ASCII = {"±": "+/-", "−": "-", "–": "-", "≥": ">=", "≤": "<=", "×": "x", "µ": "u"}
# Control characters other than tab and newline, marks that reverse the direction of text, and lone surrogates.
# U+DC80 to U+DCFF are left out: they stand for the bytes of a file name, which the user may need to copy.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udc7f\udd00-\udfff]")


def escape_control_characters(text: object) -> str:
    r"""Return the text with every character that would control a terminal written as its escape sequence.

    >>> print(escape_control_characters("\x1b[2J\u00e9"))
    \x1b[2Jé
    """
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def print_stdout(text: object) -> None:
    """Print a line on stdout. Use this in place of `print` for any line that holds a user's text."""
    print(escape_control_characters(text))


def print_stderr(text: str) -> None:
    """Print a line on stderr. A closed stream is ignored, because it is no reason for a run to end."""
    with suppress(OSError):
        print(escape_control_characters(text), file=sys.stderr, flush=True)


def escape_unencodable_output() -> None:
    """Make stdout and stderr print a substitute for a character that the locale cannot encode, and not raise an
    error.
    """
    codecs.register_error("mobicache", _ascii_substitute)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="mobicache")


def _ascii_substitute(error: UnicodeError) -> tuple[str | bytes, int]:
    """Return an ASCII substitute for the character that could not be encoded, as a `codecs` error handler."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    if "\udc80" <= character <= "\udcff":  # a byte of a file name that the locale could not read
        return character.encode("ascii", "surrogateescape"), error.start + 1
    return _IN_ASCII.get(character) or character.encode("ascii", "backslashreplace").decode(), error.start + 1


def drop_unread_output() -> None:
    """Redirect stdout and stderr to the null device if their reader has closed the pipe.

    Otherwise Python would fail to flush them at exit, and would exit with status 120.
    """
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
