"""The column names of tables that follow one user a row: positions, Wi-Fi logs and check-ins."""

from collections.abc import Iterable

from mobicache.contacts.readers.headers import TIMES, RoleMatcher, Roles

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


def guess_user_roles(names: list[str], taken: Iterable[int] = ()) -> Roles:
    """The columns, other than those `taken`, whose names suit each role best."""
    claims = RoleMatcher(names, taken)
    claims.claim_each(_PATTERNS)
    roles = claims.roles
    if "start" in roles and not roles.keys() & {"end", "duration", "time"}:
        roles["time"] = roles.pop("start")  # such as a check-in time
    return roles


def coordinate_roles(roles: Iterable[str]) -> list[str]:
    """The roles that give a position, with x or the longitude first; none if they do not."""
    known = set(roles)
    return next((choice for choice in (["lon", "lat"], ["x", "y"], ["lonlat"], ["latlon"]) if known >= set(choice)), [])
