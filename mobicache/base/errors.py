"""The two ways in which mobicache fails."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The caller's mistake. The message names the argument and the value; the command line exits 2."""


class TooLargeError(InputError):
    """Valid input past a stated limit. The message says what to use instead."""


class RunError(RuntimeError):
    """A run that could not finish, such as on a full disk. The command line exits 1."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is.

    >>> print(unknown_name("strategy", "gredy", ["greedy", "dp"]))
    unknown strategy 'gredy'; did you mean 'greedy'? Choose from: dp, greedy
    """
    choices = sorted(known)
    nearest = get_close_matches(str(name).lower(), choices, n=1, cutoff=0.4)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    return InputError(f"unknown {kind} {name!r}{hint} Choose from: {', '.join(choices)}")
