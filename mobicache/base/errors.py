"""The errors that mobicache raises, and safe descriptions of the errors that users' code raises."""

import traceback
from collections.abc import Iterable
from difflib import SequenceMatcher

from mobicache.base.console import escape_control_characters

SUMMARY_LENGTH, TRACEBACK_LENGTH = 500, 6000  # characters
_LEAST_LIKENESS = 0.75  # that of one wrong letter in four


class InputError(ValueError):
    """An error for invalid input from the caller. The message names the argument and its value. Commands exit with
    2.
    """


class TooLargeError(InputError):
    """An error for input that is valid but larger than a documented limit. The message says what to use instead."""


class RunError(RuntimeError):
    """An error for a run that could not finish, for example because the disk is full. Commands exit with 1."""


def short_text(text: str, length: int) -> str:
    """Return printable, valid Unicode of at most `length` characters. A longer text loses its middle.

    >>> short_text("start" + "x" * 1000 + "end", 19)
    'startx [...] xxxend'
    """

    def cut(whole: str) -> str:
        half = (length - len(" [...] ")) // 2
        return whole if len(whole) <= length else f"{whole[:half]} [...] {whole[-half:]}"

    return cut(escape_control_characters(cut(text)).encode(errors="backslashreplace").decode())


def error_summary(error: BaseException, *, whole: bool = False) -> str:
    """Return an error's type and the first line of its message, or all lines with `whole`, as a short text."""
    try:
        message = str(error).strip()
    except (Exception, SystemExit):
        message = "(its message cannot be shown, because its __str__ failed)"
    if whole:
        return short_text(f"{type(error).__name__}: {message}", TRACEBACK_LENGTH)
    return short_text(f"{type(error).__name__}: {message.partition(chr(10))[0].rstrip()}", SUMMARY_LENGTH)


def error_traceback(error: BaseException) -> str:
    """Return an error's traceback as a short text. Each piece is cut first, so a long message hides no frame."""
    try:
        pieces = traceback.format_exception(error)
    except (Exception, SystemExit):  # an attribute of the error, such as __notes__, raised
        pieces = [*traceback.format_tb(error.__traceback__), error_summary(error)]
    return short_text("".join(short_text(piece, TRACEBACK_LENGTH // 3) for piece in pieces), TRACEBACK_LENGTH)


def unknown_name_error(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return an InputError for a name that is not in `known`. It suggests the closest name and lists all choices.

    >>> print(unknown_name_error("strategy", "gredy", ["greedy", "dp"]))
    unknown strategy 'gredy'; did you mean 'greedy'? Choose from: dp, greedy
    """
    choices = sorted(set(known))
    meant = " or ".join(map(repr, _likely_meant(str(name), choices)))
    hint = f"; did you mean {meant}?" if meant else "."
    listed = f"Choose from: {', '.join(choices)}" if choices else "There is none to choose from."
    return InputError(f"unknown {kind} {name!r}{hint} {listed}")


def _likely_meant(name: str, choices: list[str]) -> list[str]:
    """Return the choices that a mistyped name probably stands for.

    A choice matches if it is the same word in another config section or letter case, differs by a letter or two, or
    starts with the name. A name typed without its section can match one key in each of several sections.
    """
    word, words = _last_word(name), {choice: _last_word(choice) for choice in choices}
    likeness = {choice: SequenceMatcher(None, word, other).ratio() for choice, other in words.items()}
    near = [c for c in choices if likeness[c] >= _LEAST_LIKENESS or (len(word) > 2 and words[c].startswith(word))]
    best = max(near, key=lambda c: (likeness[c], SequenceMatcher(None, name, c).ratio()), default=None)
    if best is None:
        return []
    return [best] if "." in name or "." not in best else [c for c in near if words[c] == words[best]]


def _last_word(name: str) -> str:
    """Return the last part of a dotted key in lower case, so that a shared section does not make two keys look
    similar.
    """
    return name.lower().rpartition(".")[2]
