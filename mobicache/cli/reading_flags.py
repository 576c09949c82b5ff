"""The flags that say how to read a trace, shared by `trace` and `place`."""

from argparse import ArgumentParser, Namespace
from typing import Any

# Listed here, not taken from ReadOptions, so that --help need not load the readers.
READING_FLAGS: dict[str, tuple[Any, str]] = {
    "slot": (str, "seconds that a row with one time covers (usually 20)"),
    "time_unit": (str, "unit of the file's times, such as ms, or the length of a step, such as 5min"),
    "columns": (str, "which column is which: a=src,b=dst,start=3,end=4"),
    "radio_range": (float, "metres within which users are in contact, for files of positions"),
    "member": (str, "the file, folder or pattern to read inside an archive"),
    "encoding": (str, "text encoding, such as cp1251, for a file that is not Unicode"),
    "day_first": (lambda text: {"true": True, "false": False}.get(text.lower(), text), "true if 01/02 is 1 February"),
    "decimal": (str, "the decimal mark, . or ,"),
    "max_megabytes": (float, "refuse input that unpacks to more than this"),
    "duration_unit": (str, "unit of the durations, where it is not that of the times"),
    "bad_rows": (str, "skip, to leave out and count the rows that cannot be read"),
    "max_gap": (str, "time between two positions above which a user is absent, such as 300 or 5min"),
    "presence": (str, "seen, if users exist only while the file follows them, or always"),
    "coordinates": (str, "metres or degrees: what x and y are"),
    "stay": (str, "how long a check-in lasts, such as 1800 or 30min"),
    "places": (str, "helpers, to keep the places of a Wi-Fi log in the trace"),
    "max_contacts": (float, "refuse positions or places that give more contacts than this"),
    "day_start": (str, "for times of day without dates: the hour before which they are on the next day, or rows"),
    "repeated_up": (str, "ignore or count: what an up event does to a link that is already up"),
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
