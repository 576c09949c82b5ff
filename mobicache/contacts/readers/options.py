"""What a user can say about a trace file. Everything left at None is told from the content."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from mobicache.base.checks import (
    check_flag,
    check_integer,
    check_number,
    check_positive,
    option_names,
    set_frozen_fields,
)
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.tables.input_files import MAX_MEGABYTES
from mobicache.tables.midnight import checked_day_start
from mobicache.tables.numbers import check_decimal
from mobicache.tables.text import check_encoding
from mobicache.tables.times import TimeStyle
from mobicache.tables.units import as_seconds, canonical_unit

POSITION_ROLES = ("x", "y", "lat", "lon", "latlon", "lonlat")
ROLES = ("a", "b", "start", "end", "duration", "time", "date", "id", "place", "event", *POSITION_ROLES)
_ROLE_SPELLINGS = {"user": "id", "t": "time", "latitude": "lat", "longitude": "lon", "lng": "lon"}
_ROLE_SPELLINGS |= {"long": "lon", "timestamp": "time", "datetime": "time", "ap": "place", "location": "place"}
CHOICES = {
    "bad_rows": ("refuse", "skip"),
    "presence": ("seen", "always"),
    "repeated_up": ("ignore", "count"),
    "coordinates": ("metres", "degrees"),
    "places": ("meeting_points", "helpers"),
}


@dataclass(frozen=True)
class ReadOptions:
    """The keyword options of `read_trace`.

    >>> ReadOptions(columns="a=src, b=dst, time=3").columns
    (('a', 'src'), ('b', 'dst'), ('time', '3'))
    """

    slot: float | None = None  # seconds that a row with one time covers, ending at that time
    time_unit: str | None = None  # such as "ms", or the length of a step: "5min"
    columns: Any = None  # "a=src,b=dst,time=3", or in order "a,b,-,time"
    radio_range: float | None = None  # metres, for files of positions
    member: str | None = None  # the file, folder or pattern to read inside an archive or folder
    encoding: str | None = None
    day_first: bool | None = None  # whether 01/02/2024 is 1 February
    decimal: str | None = None
    max_megabytes: float = MAX_MEGABYTES  # once unpacked
    duration_unit: str | None = None  # where it is not that of the times
    bad_rows: str = "refuse"  # or "skip": leave them out and count them
    max_gap: float | None = None  # seconds between two positions above which a user is absent
    presence: str | None = None  # "seen": users exist only while the file follows them; "always": they wait
    coordinates: str | None = None  # whether x and y are "metres" or "degrees" of longitude and latitude
    stay: float | None = None  # seconds that a check-in lasts
    places: str = "meeting_points"  # or "helpers": places are in the trace too, and meet their visitors
    max_contacts: int | None = None  # the most that positions or places may give; 10 million by default
    day_start: float | str | None = None  # without dates, times before this hour are on the next day; or "rows"
    repeated_up: str | None = None  # "ignore" an `up` of a link that is up, or "count" it, to need its own `down`

    def __post_init__(self) -> None:
        set_frozen_fields(self, **{name: as_seconds(getattr(self, name)) for name in ("slot", "max_gap", "stay")})
        checked: dict[str, Any] = {"max_megabytes": check_positive("max_megabytes", self.max_megabytes)}
        if self.slot is not None:
            checked["slot"] = check_number("slot", self.slot)
        if self.max_contacts is not None:
            checked["max_contacts"] = check_integer("max_contacts", self.max_contacts, minimum=1, maximum=2**40)
        checks = dict.fromkeys(("radio_range", "max_gap", "stay"), check_positive)
        for name, check in (checks | {"time_unit": canonical_unit, "duration_unit": canonical_unit}).items():
            if (value := getattr(self, name)) is not None:
                checked[name] = value if name == "max_gap" and value == math.inf else check(name, value)
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None:
                checked[name] = str(value).lower().replace("meters", "metres")
                if checked[name] not in choices:
                    raise unknown_name_error(name, value, choices)
        if self.max_gap is not None and checked.get("presence") == "always":
            raise InputError("with presence=always nobody is absent, so leave max_gap out")
        if self.columns is not None:
            checked["columns"] = _role_pairs(self.columns)
        if self.member is not None and (not isinstance(self.member, str) or not self.member):
            raise InputError(f"member must be a name or a pattern, got {self.member!r}")
        if self.encoding is not None:
            check_encoding(self.encoding)
        if self.day_first is not None:
            check_flag("day_first", self.day_first)
        if self.day_start is not None:
            checked["day_start"] = checked_day_start(self.day_start)
        check_decimal(self.decimal)
        set_frozen_fields(self, **checked)

    @property
    def roles(self) -> dict[str, str]:
        """The column that was given for each role."""
        return dict(self.columns or ())

    @property
    def time_style(self) -> TimeStyle:
        return TimeStyle(self.time_unit, self.duration_unit, self.day_first, self.decimal, self.slot, self.day_start)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "ReadOptions":
        """From keywords, where None means the default and an unknown one is an InputError."""
        known = option_names(cls)
        for name in options.keys() - known:
            raise unknown_name_error("reading option", name, known)
        return cls(**{name: value for name, value in options.items() if value is not None})


def _role_pairs(columns: Any) -> tuple[tuple[str, str], ...]:
    """(role, column) pairs, where a column is a name or a number from 1."""
    if isinstance(columns, Mapping):
        columns = columns.items()
    elif isinstance(columns, str):
        columns = columns.split(",")
    pairs = []
    for position, item in enumerate(columns if isinstance(columns, Iterable) else [columns], start=1):
        parts = item.split("=", 1) if isinstance(item, str) else list(item) if isinstance(item, Iterable) else []
        if len(parts) not in (1, 2):
            raise InputError(f"columns must look like 'a=src,b=dst,start=3,end=4' or 'a,b,-,time', got {item!r}")
        role, column = (str(part).strip() for part in (*parts, position)[:2])
        if (role := _ROLE_SPELLINGS.get(role.lower(), role.lower())) in ROLES:
            pairs.append((role, column))
        elif role not in ("-", "_", "") or len(parts) == 2:
            raise unknown_name_error("role in columns", role, ROLES)
    if not pairs or any(len(set(side)) < len(pairs) for side in zip(*pairs, strict=True)):
        raise InputError(f"columns must give each role once, and a different column to each, got {pairs}")
    return tuple(pairs)
