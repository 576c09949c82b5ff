"""Public traces that we know by name: where to get them, whom to credit, and which days to train and test on."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mobicache.base.errors import InputError, unknown_name
from mobicache.contacts.trace import Trace, UserChoice
from mobicache.contacts.windows import Windows, parse_windows, require_contacts

DATA_VARIABLE = "MOBICACHE_DATA"
_SEARCH_DEPTH = 4
_CRAWDAD_TERMS = "for research use; do not pass it on"
_SOCIOPATTERNS = "https://www.sociopatterns.org"


class MissingDataError(InputError):
    """A data set is not on this machine. The message says where to get it and whom to credit."""


@dataclass(frozen=True)
class Dataset:
    """`files` are the names to look for, best first. `origin` tells from a copy's content what its t = 0 is."""

    title: str
    credit: str
    source: str
    terms: str
    files: tuple[str, ...]
    users: str | None
    train: str
    test: str
    origin: Callable[[Trace], float | str]


@dataclass(frozen=True, eq=False)
class LoadedDataset:
    """A data set's trace, with the origin and the default windows on the clock of the copy at `path`."""

    dataset: Dataset
    path: Path
    trace: Trace
    origin: float | str
    train: Windows
    test: Windows


def _infocom_origin(trace: Trace) -> str:
    """The original counts from when the iMotes were switched on; copies, from the first contact, 5497 s later."""
    is_original = trace.reading.cells == 6 or trace.select("1-98").span[0] == 5497
    return "2006-04-23 17:01:00" if is_original else "2006-04-23 18:32:37"


def _cambridge_origin(trace: Trace) -> float | str:
    """The original is in Unix time; copies count from its first contact. Day 0 is Friday 28 October 2005 in both."""
    return 1130457600.0 if trace.span[0] > 1e9 else "2005-10-28 09:55:32"


DATASETS = {
    "infocom": Dataset(
        title="INFOCOM 2006",
        credit="Scott, Gass, Crowcroft, Hui, Diot and Chaintreau, CRAWDAD cambridge/haggle, doi:10.15783/C70011",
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
    ),
    "cambridge": Dataset(
        title="Cambridge 2005",
        credit="Leguay, Lindgren, Scott, Friedman and Crowcroft, CRAWDAD upmc/content",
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
    ),
    "workplace": Dataset(
        title="Workplace 2013",
        credit="SocioPatterns; Génois et al., Network Science 3:326, 2015",
        source=_SOCIOPATTERNS,
        terms="CC0",
        files=("workplace_InVS_tij.dat*", "tij_InVS.dat*"),
        users=None,
        train="days 0-4, 08:00-18:00",
        test="days 7-11, 08:00-18:00",
        origin=lambda _: "2013-06-24 00:00:00",
    ),
    "sfhh": Dataset(
        title="SFHH conference",
        credit="SocioPatterns; Génois and Barrat, EPJ Data Science 7:11, 2018",
        source=_SOCIOPATTERNS,
        terms="CC0",
        files=("SFHH_tij.dat*", "tij_SFHH.dat*"),
        users=None,
        train="day 0, 09:00-18:00",
        test="day 1, 09:00-16:00",
        origin=lambda _: "00:00",
    ),
}


def find_dataset(name: str, path: str | os.PathLike[str] | None = None) -> Path:
    """The copy at `path`, inside it, or without a path inside the folder that MOBICACHE_DATA names."""
    if not isinstance(name, str) or name not in DATASETS:
        raise unknown_name("data set", name, DATASETS)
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
    """Read whichever copy of a data set is at hand. `users` are the original's ids; `options` go to `read_trace`."""
    from mobicache.contacts.readers import read_trace  # listing the data sets should not load Arrow

    copy = find_dataset(name, path)
    dataset, trace = DATASETS[name], read_trace(copy, **options)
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
