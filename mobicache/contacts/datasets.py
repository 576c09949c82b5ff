"""Describe the public traces that are known by name, and find and read a local copy of one."""

import logging
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mobicache.base.credits import CREDITS
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.contacts.trace import Trace, UserChoice
from mobicache.contacts.windows import Windows, parse_windows, require_contacts

_CRAWDAD_TERMS = "for research use; do not pass it on"
_NON_COMMERCIAL = "CC BY-NC-SA"

DATA_VARIABLE = "MOBICACHE_DATA"
_SEARCH_DEPTH = 4
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Dataset:
    """A public trace: where to get it, whom to credit, and which days to train and test on.

    `files` are the file names to look for, best first. `origin` is a function that tells from a copy's content which
    moment its t = 0 is.
    """

    title: str
    credit: str
    source: str
    terms: str
    files: tuple[str, ...]
    users: str | None
    train: str
    test: str
    origin: Callable[[Trace], float | str]
    days: str = "all"  # for testing day by day


def _infocom_origin(trace: Trace) -> str:
    """Return the date and time at t = 0 in a copy of the INFOCOM 2006 trace.

    The original counts from when the iMotes were switched on. Copies count from the first contact, 5497 s later.
    """
    is_original = trace.reading.cells == 6 or trace.select("1-98").span[0] == 5497
    return "2006-04-23 17:01:00" if is_original else "2006-04-23 18:32:37"


def _cambridge_origin(trace: Trace) -> float | str:
    """Return the time origin of a copy of the Cambridge trace, such that day 0 is Friday 28 October 2005.

    The original is in Unix time. Copies count from its first contact.
    """
    return 1130457600.0 if trace.span[0] > 1e9 else "2005-10-28 09:55:32"


def _sociopatterns(
    name: str, title: str, terms: str, files: tuple[str, ...], origin: float | str, hours: str, days: tuple[str, str]
) -> Dataset:
    """Build the description of a SocioPatterns data set.

    `days` holds the days to train on and the days to test on. Testing day by day uses both.
    """
    train, test = (f"{part}, {hours}" if hours else part for part in days)
    source = "https://www.sociopatterns.org"
    return Dataset(title, CREDITS[name], source, terms, files, None, train, test, lambda _: origin, f"{train}; {test}")


DATASETS = {
    "infocom": Dataset(
        title="INFOCOM 2006",
        credit=CREDITS["infocom"],
        source="CRAWDAD on IEEE DataPort (cambridge/haggle)",
        terms=_CRAWDAD_TERMS,
        files=(
            "contacts.Exp6.dat*",
            "Exp6.t*",
            "Exp6.zip",
            "Infocom06",
            "Infocom06.*",
            "haggle-one-infocom2006-complete.*",
        ),
        users="21-98",
        train="day 1, 08:00-18:00",
        test="day 2, 08:00-18:00",
        origin=_infocom_origin,
        days="days 1-3, 08:00-18:00",
    ),
    "cambridge": Dataset(
        title="Cambridge 2005",
        credit=CREDITS["cambridge"],
        source="CRAWDAD on IEEE DataPort (upmc/content)",
        terms=_CRAWDAD_TERMS,
        files=(
            "imote-traces-cambridge.*",
            "imote-traces-cambridge",
            "SR-10mins-Students*",
            "haggle-one-cambridge-city-students.*",
            "haggle-one-cambridge-city-complete.*",
        ),
        users="1-36",
        train="days 3-4, 08:00-18:00",
        test="day 5, 08:00-18:00",
        origin=_cambridge_origin,
        days="days 3-7, 10, 08:00-18:00",
    ),
}

# fmt: off
_SOCIOPATTERNS: list[tuple[str, str, str, tuple[str, ...], float | str, str, tuple[str, str]]] = [
    ("workplace", "Workplace 2013", "CC0", ("workplace_InVS_tij.dat*", "tij_InVS.dat*"),
     "2013-06-24 00:00:00", "08:00-18:00", ("days 0-4", "days 7-11")),
    ("sfhh", "SFHH conference", "CC0", ("SFHH_tij.dat*", "tij_SFHH.dat*"),
     "00:00", "", ("day 0, 09:00-18:00", "day 1, 09:00-16:00")),
    ("workplace2015", "Workplace 2015", "CC0", ("workplace_InVS15_tij.dat*", "tij_InVS15.dat*"),
     "00:00", "08:00-18:00", ("days 0-4", "days 7-11")),
    ("hospital", "Lyon hospital ward", _NON_COMMERCIAL,
     ("hospital_lyon_contacts.dat*", "detailed_list_of_contacts_Hospital.dat*"),
     "2010-12-06 13:00:00", "08:00-18:00", ("days 1-2", "day 3")),
    ("hypertext", "Hypertext 2009", _NON_COMMERCIAL, ("ht2009_contact_list.dat*", "ht09_contact_list.dat*"),
     "2009-06-29 08:00:00", "09:00-18:00", ("days 0-1", "day 2")),
    ("primary_school", "Primary school", _NON_COMMERCIAL, ("primaryschool.csv*",),
     "00:00", "09:00-17:00", ("day 0", "day 1")),
    # These two are in Unix time, and their origins are midnights in Marseille.
    ("high_school2012", "High school 2012", _NON_COMMERCIAL, ("highschool_2012.csv*", "thiers_2012.csv*"),
     1353279600.0, "07:00-17:00", ("days 0-4", "days 7-8")),
    ("high_school2013", "High school 2013", _NON_COMMERCIAL,
     ("HighSchool2013_proximity_net.csv*", "High-School_data_2013.csv*"),
     1385938800.0, "08:00-17:00", ("days 1-2", "days 3-4")),
    # The clocks of these two have no stated time of day, so their days are the file's own.
    ("high_school2011", "High school 2011", _NON_COMMERCIAL, ("highschool_2011.csv*", "thiers_2011.csv*"),
     "00:00", "15:00-24:00", ("days 0-1", "day 2")),
    ("malawi", "Malawi village", _NON_COMMERCIAL, ("tnet_malawi_pilot.csv*",),
     "00:00", "", ("days 0-6", "days 7-12")),
]
# fmt: on
DATASETS |= {row[0]: _sociopatterns(*row) for row in _SOCIOPATTERNS}


class MissingDataError(InputError):
    """A data set is not on this machine. The message says where to get it and whom to credit."""


@dataclass(frozen=True, eq=False)
class LoadedDataset:
    """A data set's trace, with the origin and the default windows on the clock of the copy at `path`."""

    dataset: Dataset
    path: Path
    trace: Trace
    origin: float | str
    train: Windows
    test: Windows


def find_dataset(name: str, path: str | os.PathLike[str] | None = None) -> Path:
    """Return the path of a local copy of a public trace, or raise MissingDataError.

    The copy is `path` itself or lies inside it. Without a path, the folder that MOBICACHE_DATA names is searched.
    """
    if not isinstance(name, str) or name not in DATASETS:
        raise unknown_name_error("data set", name, DATASETS)
    dataset, place = DATASETS[name], path or os.environ.get(DATA_VARIABLE)
    root = Path(os.path.expanduser(place or ""))  # noqa: PTH111 - pathlib's raises for an unknown user
    if place and root.is_file():
        return root
    if place and root.is_dir():
        for pattern in dataset.files:
            if root.resolve().match(pattern):
                return root
            for depth in range(_SEARCH_DEPTH):
                if copies := sorted(root.glob("*/" * depth + pattern)):
                    return copies[0]
        if name == "cambridge" and (root / "1.dat").is_file():
            return root
    problem = f"is not in {place}" if place else f"was not looked for: {DATA_VARIABLE} is not set"
    raise MissingDataError(
        f"The {dataset.title} trace {problem}. Get {dataset.files[0].rstrip('.*')} from {dataset.source}, and set "
        f"contacts.path to it or {DATA_VARIABLE} to its folder. Credit: {dataset.credit} ({dataset.terms})."
    )


def load_dataset(
    name: str, path: str | os.PathLike[str] | None = None, users: UserChoice | None = None, **options: Any
) -> LoadedDataset:
    """Find and read a local copy of a public trace, and return it with its default training and test windows.

    `users` are ids as in the original data set. `options` are passed to `read_trace`.
    """
    from mobicache.contacts.readers import read_quietly  # listing the data sets should not load Arrow

    copy = find_dataset(name, path)
    dataset, trace = DATASETS[name], read_quietly(copy, **options)
    if trace.reading.format == "one" and options.get("repeated_up") is None:
        # Copies in this format list both sides' sightings, which overlap.
        trace = read_quietly(copy, **options | {"repeated_up": "count"})
    for warning in trace.reading.warnings:
        _log.warning("%s", warning)
    notes = [f"Credit: {dataset.credit} ({dataset.terms})."]
    if dataset.users is not None:
        if trace.users.dtype == object:
            raise InputError(f"{copy} is not the {dataset.title} trace, whose ids are numbers")
        if trace.reading.format == "one" and len(trace.users) and trace.users[0] == 0:
            trace = replace(trace, users=trace.users + 1)
            notes.append("This copy numbers the users from 0; 1 was added to each, since the original starts at 1.")
    try:
        origin = dataset.origin(trace)
        train, test = (parse_windows(days, origin) for days in (dataset.train, dataset.test))
        require_contacts(trace, [(train[0, 0], test[-1, 1])], "its usual days")
    except InputError as error:
        raise InputError(f"{copy} does not look like the {dataset.title} trace: {error}") from None
    chosen = dataset.users if users is None else users
    if chosen is not None:
        trace = trace.select(chosen)
    trace = replace(trace, reading=replace(trace.reading, notes=(*trace.reading.notes, *notes)))
    return LoadedDataset(dataset, copy, trace, origin, train, test)
