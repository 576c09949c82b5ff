"""Find the role of each column of a library table from the column's name."""

import re
import unicodedata
from collections.abc import Iterable

from mobicache.demand.column_parsers import bytes_per_unit, split_deadline_name
from mobicache.tables.headers import RoleMatcher
from mobicache.tables.options import NO_COLUMN

# From the finest kind of thing to the coarsest: a play is a request for its track rather than for its artist.
_THINGS = (
    "file|content|video|item|object|obj",
    "movie|film|track|song|episode|clip|book|article|news|page|photo|image|doc|document|app|game|anime|product|media",
    "resource|asset|album|artist|art|program|programme|show",
)
_ID = "(?:id|key|hash|no|nr|number|idx|index)"
_WHO = "user|client|customer|viewer|listener|subscriber|requester|visitor|member|reviewer|person|participant"
_NO_THING = f"(?!(?:{_WHO}|u|friend|peer|device|node|request|req|session|event|transaction|row|log|order|record)id$)"
_EVENTS = "request|hit|view|download|play|listen|click|access|accesse|stream|scrobble|visit|watch|watche"
_TOTAL = "(?:n|nb|no|num|number|numberof|total)"

# For each role, patterns for a column's name from the most to the least certain.
_PATTERNS = {
    "user": [
        f"(?:{_WHO}){_ID}?|uid",
        f"(?:{_WHO})(?:name|ip|(?:mbox)?sha1|address)",
        f"(?:device|node|ue){_ID}?",
        "ip|ipaddress|remoteaddr|remotehost",
    ],
    "count": [
        f"{_TOTAL}?requests?(?:count)?",
        "count|hits|views|downloads|plays|(?:view|hit|download)count",
        "popularity|probability|frequency|weight|share",
        f"{_TOTAL}?(?:{_EVENTS})s|(?:{_EVENTS}|listening|rating|vote)s?(?:count|cnt)|{_TOTAL}(?:rating|vote)s",
        "counts|cnt|n|freq|proportion",
    ],
    "size": ["(?:file|object|obj|content|video|item)?size(?:bytes)?", "(?:file)?bytes|[kmgt]i?b"],
    "time": [
        "(?:request|event|unix|access)?(?:timestamp|datetime)(?:utc)?|ts|t|uts|epoch",
        "(?:request|event|unix|access|utc)?time|(?:requested|created|played|viewed|watched)at",
        "date|day",
    ],
    "deadline": [
        "(?:file|content|video|item|object|delivery|request)?deadlines?(?:time)?",
        "(?:max|maximum|tolerable|tolerated)delay|delay(?:tolerance|budget|limit)|frist",
    ],
}
_THING_IDS = [f"(?:{things}){_ID}" for things in _THINGS]
_THING_NAMES = [f"(?:{things})(?:s|name|title)?" for things in _THINGS]
_OTHER_NAMES = ["title|name|path|url|uri|key|asin|isbn", f"{_NO_THING}.+id"]
# A table's files go by the name that a reader knows. In a log, nothing would show that two files share a title.
_FILE_IN_TABLE = [
    "(?:file|content|video|item|object)?name",
    "files?|title|content|video|item|object|path|url",
    *_THING_NAMES,
    f"{_NO_THING}.*id",
    *_THING_IDS,
    *_OTHER_NAMES,
]
_FILE_IN_LOG = [*(pattern for pair in zip(_THING_IDS, _THING_NAMES, strict=True) for pattern in pair), *_OTHER_NAMES]

# The headers of published cache traces, whose other columns of numbers are known to count nothing.
_CACHE_TRACES = (
    {"time": "relative_unix", "file": "hashed_path_query", "size": "response_size"},  # Wikimedia's images
    {"time": "relative_unix", "file": "hashed_host_path_query", "size": "response_size"},  # Wikimedia's pages
    {"time": "timestamp", "file": "cacheKey", "size": "objectSize"},  # Meta's CDN
    {"time": "time", "file": "lbn", "size": "size"},  # CloudPhysics
)


def cache_trace_columns(names: list[str]) -> dict[str, str]:
    """Return the column name for each role if this is the header of a published cache trace, and {} otherwise."""
    return next((roles | {"count": NO_COLUMN} for roles in _CACHE_TRACES if set(roles.values()) <= set(names)), {})


def name_and_size_unit(name: str) -> tuple[str, float | None]:
    """Return a column's name in lower-case letters and digits, and the bytes in the unit that ends it, or None.

    >>> name_and_size_unit("File size in MB"), name_and_size_unit("user_id:token")
    (('filesize', 1000000.0), ('userid', None))
    """
    plain = re.sub(r":(token|float)$", "", unicodedata.normalize("NFKC", name[:200]))  # RecBole's files carry types
    words = re.findall(r"[^\W_]+", re.sub(r"(?i)(?<=size)(?=\w)", " ", plain).lower())
    unit = bytes_per_unit(words[-1]) if words else None
    return "".join(word for word in (words[:-1] if unit and len(words) > 1 else words) if word != "in"), unit


def named_roles(names: list[str], taken: Iterable[int] = ()) -> dict[str, int]:
    """Return the position of the column whose name suits each role best, among the columns not `taken`.

    The role "file" is left out, because its best column depends on which other roles are present.
    """
    matcher = RoleMatcher(names, taken, _name_without_unit)
    matchers = {
        "size": RoleMatcher(names, taken, lambda name: name_and_size_unit(name)[0]),
        "deadline": RoleMatcher(names, taken, lambda name: split_deadline_name(name)[0]),
    }
    suited = {role: matchers.get(role, matcher).named(*patterns) for role, patterns in _PATTERNS.items()}
    return {role: columns[0] for role, columns in suited.items() if columns}


def file_columns(names: list[str], taken: Iterable[int], *, in_log: bool) -> list[int]:
    """Return the positions of the columns whose names suggest that they identify files, the likeliest first."""
    return RoleMatcher(names, taken, _name_without_unit).named(*(_FILE_IN_LOG if in_log else _FILE_IN_TABLE))


def _name_without_unit(name: str) -> str:
    """Return a column's normalized name, or "" if it ends in a unit of size: "requests (k)" would need scaling."""
    plain, unit = name_and_size_unit(name)
    return "" if unit else plain
