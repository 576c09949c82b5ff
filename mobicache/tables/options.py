"""The options that say how to read a trace, a rate matrix or a library.

`ReadOptions` lists each option once. The command-line flags and the config keys are derived from its fields. This
module imports neither NumPy nor Arrow, because `mobicache --help` needs it.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, ClassVar, Literal, Self

from mobicache.base.checks import check_flag, check_integer, check_number, check_positive, set_frozen_fields
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.tables.units import as_seconds, canonical_unit

FileKind = Literal["trace", "matrix", "library"]

MAX_MEGABYTES = 1000.0
IN_ORDER = "rows"  # as day_start: a new day begins wherever the times fall
NO_COLUMN = "-"  # in columns: the table has no column for this role
POSITION_ROLES = ("x", "y", "lat", "lon", "latlon", "lonlat")

_ALL_KINDS: tuple[FileKind, ...] = ("trace", "matrix", "library")
_KINDS_WITH_ROWS: tuple[FileKind, ...] = ("trace", "library")


def _check_slot(name: str, value: object) -> float:
    return check_number(name, as_seconds(value))


def _check_stay(name: str, value: object) -> float:
    return check_positive(name, as_seconds(value))


def _check_max_gap(name: str, value: object) -> float:
    seconds = as_seconds(value)
    return math.inf if seconds == math.inf else check_positive(name, seconds)


def _check_member(name: str, value: object) -> str:
    if not isinstance(value, str) or not value:
        raise InputError(f"{name} must be a name or a pattern, got {value!r}")
    return value


def _check_encoding(name: str, value: Any) -> str:
    try:
        "a".encode(value).decode(value)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{name} must name a text encoding such as 'cp1252', got {value!r}") from None
    return value


def _check_decimal(name: str, value: object) -> object:
    if value not in (".", ","):
        raise InputError(f"{name} must be '.' or ',', got {value!r}")
    return value


def _check_day_start(name: str, value: object) -> float | str:
    """Return the option `day_start` as an hour of the day, or as the word "rows"."""
    if str(value).lower() == IN_ORDER:
        return IN_ORDER
    try:
        hour = float(str(value))
    except ValueError:
        hour = -1.0
    if not 0 <= hour < 24:
        raise InputError(f"{name} must be an hour from 0 to below 24, such as 18.5, or '{IN_ORDER}', got {value!r}")
    return hour


class _OneOf:
    """A validator that accepts only the given words, in any letter case."""

    def __init__(self, *choices: str) -> None:
        self.choices = choices

    def __call__(self, name: str, value: object) -> str:
        if (choice := str(value).lower().replace("meters", "metres")) not in self.choices:
            raise unknown_name_error(name, value, self.choices)
        return choice


def _parse_boolean(text: str) -> bool | str:
    """Convert "true" or "false" to a bool. Other text is returned as it is, for the validator to refuse."""
    return {"true": True, "false": False}.get(text.lower(), text)


def _option(
    help: str,
    check: Callable[[str, Any], Any] | None,
    *,
    default: Any = None,
    kinds: tuple[FileKind, ...] = ("trace",),
    parse: Callable[[str], Any] = str,
) -> Any:
    """Declare a field of `ReadOptions`.

    Args:
        help: The help text of the option's command-line flag.
        check: A function of the option's name and value, which returns the canonical value or raises InputError.
        default: The value of an option that is not given.
        kinds: The kinds of file to which the option applies.
        parse: Converts the text of the flag to a value.
    """
    return field(default=default, metadata={"help": help, "check": check, "kinds": kinds, "parse": parse})


@dataclass(frozen=True)
class ReadOptions:
    """The validated keyword options of `read_trace` and `read_rate_matrix`.

    An option that is left at None is detected from the file's content. `columns` becomes (role, column) pairs, where a
    column is a name or a number from 1.

    >>> ReadOptions(columns="a=src, b=dst, time=3").columns
    (('a', 'src'), ('b', 'dst'), ('time', '3'))
    """

    KIND: ClassVar[FileKind] = "trace"
    ROLES: ClassVar[tuple[str, ...]] = (
        "a",
        "b",
        "start",
        "end",
        "duration",
        "time",
        "date",
        "id",
        "place",
        "event",
        *POSITION_ROLES,
    )
    ROLE_SYNONYMS: ClassVar[Mapping[str, str]] = {
        **{"user": "id", "t": "time", "timestamp": "time", "datetime": "time", "ap": "place", "location": "place"},
        **{"latitude": "lat", "longitude": "lon", "lng": "lon", "long": "lon"},
    }
    COLUMNS_EXAMPLE: ClassVar[str] = "'a=src,b=dst,start=3,end=4' or 'a,b,-,time'"

    slot: float | None = _option(
        "seconds that a row with one time covers, ending at that time (usually 20)", _check_slot
    )
    time_unit: str | None = _option(
        "unit of the file's times, such as ms, or the length of a step, such as 5min",
        canonical_unit,
        kinds=_KINDS_WITH_ROWS,
    )
    columns: Any = _option("which column is which: a=src,b=dst,start=3,end=4", None, kinds=_KINDS_WITH_ROWS)  # noqa: RUF009
    radio_range: float | None = _option(
        "metres within which users are in contact, for files of positions", check_positive, parse=float
    )
    member: str | None = _option(
        "the file, folder or pattern to read inside an archive", _check_member, kinds=_ALL_KINDS
    )
    encoding: str | None = _option(
        "text encoding, such as cp1251, for a file that is not Unicode", _check_encoding, kinds=_ALL_KINDS
    )
    day_first: bool | None = _option(
        "true if 01/02 is 1 February", check_flag, kinds=_KINDS_WITH_ROWS, parse=_parse_boolean
    )
    decimal: str | None = _option("the decimal mark, . or ,", _check_decimal, kinds=_ALL_KINDS)
    max_megabytes: float = _option(
        "refuse input that unpacks to more than this",
        check_positive,
        default=MAX_MEGABYTES,
        kinds=_ALL_KINDS,
        parse=float,
    )
    duration_unit: str | None = _option("unit of the durations, where it is not that of the times", canonical_unit)
    bad_rows: str = _option(
        "skip, to leave out and count the rows that cannot be read",
        _OneOf("refuse", "skip"),
        default="refuse",
        kinds=_KINDS_WITH_ROWS,
    )
    max_gap: float | None = _option(
        "time between two positions above which a user is absent, such as 300 or 5min", _check_max_gap
    )
    presence: str | None = _option(
        "seen, if users exist only while the file follows them, or always", _OneOf("seen", "always")
    )
    coordinates: str | None = _option("metres or degrees: what x and y are", _OneOf("metres", "degrees"))
    stay: float | None = _option("how long a check-in lasts, such as 1800 or 30min", _check_stay)
    places: str = _option(
        "helpers, to keep the places of a Wi-Fi log in the trace",
        _OneOf("meeting_points", "helpers"),
        default="meeting_points",
    )
    max_contacts: int | None = _option(
        "refuse positions or places that give more contacts than this (10 million)",
        partial(check_integer, minimum=1, maximum=2**40),
        parse=float,
    )
    day_start: float | str | None = _option(
        "for times of day without dates: the hour before which they are on the next day, or rows",
        _check_day_start,
        kinds=_KINDS_WITH_ROWS,
    )
    repeated_up: str | None = _option(
        "ignore or count: what an up event does to a link that is already up", _OneOf("ignore", "count")
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            if (value := getattr(self, option.name)) is None:
                checked = option.default
            elif option.name == "columns":
                checked = self._parse_columns(value)
            else:
                checked = option.metadata["check"](option.name, value)
            set_frozen_fields(self, **{option.name: checked})
        if self.max_gap is not None and self.presence == "always":
            raise InputError("with presence=always nobody is absent, so leave max_gap out")

    @property
    def roles(self) -> dict[str, str]:
        """Return the column that the user gave for each role, as a name or a number from 1."""
        return dict(self.columns or ())

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """Build the options from keyword arguments. None means the default, and an unknown name raises InputError."""
        known = reading_option_names(cls.KIND)
        for name in options.keys() - known:
            raise unknown_name_error("reading option", name, known)
        return cls(**options)

    def _parse_columns(self, columns: Any) -> tuple[tuple[str, str], ...]:
        """Convert the option `columns`, given as text, a list or a mapping, to (role, column) pairs."""
        pairs = []
        for position, parts in enumerate(self._column_items(columns), start=1):
            word, column = (NO_COLUMN if part is None else str(part).strip() for part in (*parts, position)[:2])
            if (role := self.ROLE_SYNONYMS.get(word.lower(), word.lower())) in self.ROLES:
                pairs.append((role, column))
            elif role not in (NO_COLUMN, "_", "") or len(parts) == 2:
                raise unknown_name_error(f"role in the {self.KIND}'s columns", word, self.ROLES)
        used = [column for _, column in pairs if column != NO_COLUMN]
        if not pairs or len(dict(pairs)) < len(pairs) or len(set(used)) < len(used):
            raise InputError(f"columns must give each role once, and a different column to each role, got {pairs}")
        return tuple(pairs)

    def _column_items(self, columns: Any) -> list[list[Any]]:
        """Split the option `columns` into items, each of which is [role] or [role, column]."""
        if isinstance(columns, Mapping):
            columns = columns.items()
        elif isinstance(columns, str):
            columns = columns.split(",")
        items = []
        for item in columns if isinstance(columns, Iterable) else [columns]:
            parts = item.split("=", 1) if isinstance(item, str) else list(item) if isinstance(item, Iterable) else []
            if len(parts) not in (1, 2):
                raise InputError(f"columns must look like {self.COLUMNS_EXAMPLE}, got {item!r}")
            items.append(parts)
        return items


@dataclass(frozen=True)
class LibraryReadOptions(ReadOptions):
    """The validated keyword options of `read_library`, whose columns have other roles than those of a trace.

    A list of bare roles describes the whole table, so every role that it leaves out gets the column "-", for none.

    >>> LibraryReadOptions(columns="item=song, count=3").roles
    {'file': 'song', 'count': '3'}
    >>> LibraryReadOptions(columns="user,-,file").roles
    {'user': '1', 'file': '3', 'count': '-', 'size': '-', 'time': '-', 'deadline': '-'}
    """

    KIND: ClassVar[FileKind] = "library"
    ROLES: ClassVar[tuple[str, ...]] = ("file", "user", "count", "size", "time", "deadline")
    ROLE_SYNONYMS: ClassVar[Mapping[str, str]] = {"name": "file", "item": "file", "requests": "count"}
    COLUMNS_EXAMPLE: ClassVar[str] = "'user=who,file=song,count=3' or 'user,file,-,time'"

    def _parse_columns(self, columns: Any) -> tuple[tuple[str, str], ...]:
        items = self._column_items(columns)
        roles = dict(super()._parse_columns(items))
        if all(len(parts) == 1 for parts in items):
            roles |= {role: NO_COLUMN for role in self.ROLES if role not in roles}
        return tuple(roles.items())


def reading_option_names(kind: FileKind) -> list[str]:
    """Return the names of the reading options that apply to a kind of file. Each is also a config key.

    >>> reading_option_names("matrix")
    ['member', 'encoding', 'decimal', 'max_megabytes']
    """
    return [option.name for option in fields(ReadOptions) if kind in option.metadata["kinds"]]


# The words that each option with a fixed set of values accepts, for shell completion.
CHOICES = {
    option.name: check.choices
    for option in fields(ReadOptions)
    if isinstance(check := option.metadata["check"], _OneOf)
}
