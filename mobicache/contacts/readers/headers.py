"""Guess the role of each column of a trace from its name, for tables of contacts, positions and visits."""

from collections.abc import Iterable

from mobicache.tables.headers import RoleMatcher, Roles
from mobicache.tables.table import is_value

_WHO = "(?:id|uid|node|user|person|participant|device|dev|host|tag|badge|mac|agent|individual|vertex|name|address)*"
_WHEN = "(?:timestamp|datetime|time|date|stamp|ts|t|at|contact|encounter|unix|epoch|utc|local|seen)*"
_PAIRS = [
    ("a", "b"),
    ("i", "j"),
    ("[np]?1", "[np]?2"),
    ("u", "v"),
    ("source|src", "target|tgt|destination|dest|dst"),
    ("observer|scanner|reporter", "seen|observed|scanned|detected"),
    ("sender|caller|actor|tx", "receiver|recipient|callee|rx"),
    ("ego|tail|left|who", "alter|head|right|whom"),
    ("from", "to"),
    ("first", "second"),
    ("0", "1"),
    ("|my|own|self", "peer|other|partner|neighbou?r|contact|seen|remote|2"),
]
# For each role, patterns from the most to the least certain.
TIMES = {
    "start": [
        f"{_WHEN}(?:start|started|begin|begins?|beginn|onset|debut|inicio){_WHEN}(?:step|frame|slot)?",
        f"{_WHEN}(?:first|from|up){_WHEN}",
    ],
    "end": [
        f"{_WHEN}(?:end|ended|ende|stop|stopped|finish|finished|terminus|fin){_WHEN}(?:step|frame|slot)?",
        f"{_WHEN}(?:last|to|until|down){_WHEN}",
    ],
    "duration": [f"{_WHEN}(?:duration|dur|dauer|duree|duracion){_WHEN}", f"{_WHEN}(?:length|len|elapsed){_WHEN}"],
    "time": [
        "t",
        "time|zeit",
        "timestamp|ts",
        f"(?!date$|contact$|seen$|$){_WHEN}|slot|timeslot|when",
        "date",
        "(?:time)?(?:step|frame|tick)(?:id|no|number|index)?",
    ],
    "day": ["date", "day"],
}
_NUMBERED_TIMES = [("0", "1"), ("1", "2")]


_NAMED = "(?:id|identifier|localidentifier|name|no|nr|num|number|code|key|ref|hash|mac|addr|address)*"
_VISIT_TIME_WORDS = "(?:timestamp|datetime|time|date|ts|at|utc|local|session|connection|association|acct|visit|stay)*"
_UNIT = "(?:m|meters?|metres?|km|cm|mm|ft|feet)?"
_AXIS = "(?:vehicle|person|pos|position|coord|coordinate|loc|location|center|centre|global|utm|est)*"
_DEGREES = "(?:gps|location|position|vehicle|deg|degrees?|dd|wgs84)*"
TRIP = "(?:trajectory|traj|trip)(?:id|no|number)?|tid"
_PATTERNS = {
    "lat": [f"{_DEGREES}(?:lat|latitude|latitud|breite){_DEGREES}"],
    "lon": [f"{_DEGREES}(?:lon|lng|long|longitude|longitud|lange){_DEGREES}"],
    "x": [f"x{_UNIT}", f"{_AXIS}(?:x|easting){_AXIS}{_UNIT}"],
    "y": [f"y{_UNIT}", f"{_AXIS}(?:y|northing){_AXIS}{_UNIT}"],
    "place": [
        "(?:ap|wap|accesspoint)name",  # it may have an address for each radio
        f"(?:ap|wap|accesspoint|bssid|calledstation|hotspot|router|cell|celltower|tower|basestation){_NAMED}",
        "(?:place|location|loc|venue|poi|spot|business|room)(?:id|code|key|no|number)",
        f"(?:place|location|loc|venue|poi|spot|room){_NAMED}",
        f"(?:nas|building|zone|area|station|facility){_NAMED}",
        f"site{_NAMED}",
    ],
    "id": [
        f"(?:user|person|participant|individual|student|visitor|subject|member){_NAMED}|uid",
        "mmsi|icao24",
        f"(?:vehicle|veh|car|taxi|cab|bus|truck|device|client|node|agent|ped|pedestrian|animal|ship|vessel|boat){_NAMED}",
        f"(?:driver|customer|guest|employee|worker|patient|player|bike|scooter|drone|uav|aircraft|tram|phone){_NAMED}",
        f"(?:mac|imei|imsi|callingstation|sta|host|tracker|track|tag|badge|object|plate){_NAMED}",
        "id|name",
        f"(?:unit|ue|station|terminal){_NAMED}",
        TRIP,
    ],
    "start": [
        TIMES["start"][0],
        f"{_VISIT_TIME_WORDS}(?:start|connect(?:ed)?|assoc(?:iat(?:ed|ion))?|login|logon|checkin|arriv(?:al|ed?)|enter(?:ed)?|entry|in|from|firstseen){_VISIT_TIME_WORDS}",
    ],
    "end": [
        TIMES["end"][0],
        f"{_VISIT_TIME_WORDS}(?:end|stop|disconnect(?:ed)?|dis?assoc(?:iat(?:ed|ion))?|logout|logoff|checkout|depart(?:ure|ed)?|leav(?:e|ing)|left|exit|out|to|until|lastseen){_VISIT_TIME_WORDS}",
    ],
    "duration": [f"{_VISIT_TIME_WORDS}(?:duration|dur|dauer|dwell){_VISIT_TIME_WORDS}|(?:acct)?session(?:time|length)"],
    "time": [
        *TIMES["time"][:4],
        ".*(?:timestamp|datetime)|(?:timestep|gps|fix|event|record|sample|sim|simulation)time|(?:tracked|recorded|created)at",
        *TIMES["time"][4:],
        ".time|sec|secs|seconds",
    ],
    "day": TIMES["day"],
    "event": ["event|eventtype|action|status|state|acctstatustype", "type|direction"],
    "lonlat": ["geom|geometry|point|wkt"],
}


def guess_roles(names: list[str], taken: Iterable[int] = ()) -> Roles:
    """Return the positions of the columns whose names suit each role of a contact table, among those not `taken`."""
    matcher = RoleMatcher(names, taken)

    def ids(word: str) -> list[int]:
        return [index for index in matcher.named(f"{_WHO}(?:{word}){_WHO}") if not matcher.free[index].isdecimal()]

    any(matcher.assign(a=ids(first), b=ids(second)) for first, second in _PAIRS)
    matcher.assign_each(TIMES)
    if not matcher.roles.keys() & {"start", "end"}:
        for lo, hi in _NUMBERED_TIMES:
            if matcher.assign(start=matcher.named(f"(?:t|time){lo}"), end=matcher.named(f"(?:t|time){hi}")):
                break
    return matcher.roles


def is_contact_header(names: list[str]) -> bool:
    """Return whether column names include two users and a time."""
    roles = guess_roles(names) if sum(map(is_value, names)) <= len(names) - 3 else {}
    return "a" in roles and bool(roles.keys() & {"start", "time"})


def guess_user_roles(names: list[str], taken: Iterable[int] = ()) -> Roles:
    """Return the positions of the columns whose names suit each role of a table with one user in each row.

    Such tables hold positions, Wi-Fi sessions or check-ins. The columns in `taken` are ignored.
    """
    matcher = RoleMatcher(names, taken)
    matcher.assign_each(_PATTERNS)
    roles = matcher.roles
    if "start" in roles and not roles.keys() & {"end", "duration", "time"}:
        roles["time"] = roles.pop("start")  # such as a check-in time
    return roles


def coordinate_roles(roles: Iterable[str]) -> list[str]:
    """Return those of the roles that together give a position, with x or the longitude first, or [] if there are
    none.
    """
    known = set(roles)
    return next((choice for choice in (["lon", "lat"], ["x", "y"], ["lonlat"], ["latlon"]) if known >= set(choice)), [])
