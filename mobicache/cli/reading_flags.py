"""The flags that say how to read a trace, shared by `trace` and `place`."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields
from typing import Any

from mobicache.tables.options import ReadOptions

# For each reading option: the function that parses its flag's text, and its help.
READING_FLAGS: dict[str, tuple[Any, str]] = {
    option.name: (option.metadata["parse"], option.metadata["help"]) for option in fields(ReadOptions)
}


def add_reading_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading the file (told from its content by default)")
    group.add_argument("--format", help="such as haggle, sociopatterns, one, table, positions or places")
    group.add_argument("--users", help="the ids to keep, such as 21-98")
    group.add_argument("--origin", help="the date and time at t = 0, for days and hours")
    for name, (kind, text) in READING_FLAGS.items():
        group.add_argument("--" + name.replace("_", "-"), type=kind, help=text, metavar="X")


def reading_options(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in READING_FLAGS if getattr(arguments, name) is not None}
