"""Find and read whichever copy of a public trace is at hand."""

import logging
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.contacts.presets import DATASETS, Dataset
from mobicache.contacts.trace import Trace, UserChoice
from mobicache.contacts.windows import Windows, parse_windows, require_contacts

DATA_VARIABLE = "MOBICACHE_DATA"
_SEARCH_DEPTH = 4
_log = logging.getLogger(__name__)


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
    """The copy at `path`, inside it, or without a path inside the folder that MOBICACHE_DATA names."""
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
    """Read whichever copy of a data set is at hand. `users` are the original's ids; `options` go to `read_trace`."""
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
