"""Read recorded contacts from a file (`contacts=trace`), and split them into training and test windows."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import check_keys, option_names
from mobicache.base.errors import InputError
from mobicache.base.provenance import file_checksums
from mobicache.contacts.datasets import find_dataset, load_dataset
from mobicache.contacts.mobility.movements import Movements
from mobicache.contacts.readers import ReadOptions, read_movements, read_quietly
from mobicache.contacts.readers.members import POSITION_FORMATS
from mobicache.contacts.trace import Trace, training_part
from mobicache.contacts.windows import Windows, default_origin
from mobicache.scenario.part import Settings
from mobicache.scenario.sources.source import SCORING_KEYS, ContactSource, DrawnContacts, TraceScoring
from mobicache.scenario.sources.splits import SPLIT_KEYS, TraceDefaults, choose_split
from mobicache.store.rows import UNUSED
from mobicache.tables.bad_rows import suggest_key_of

if TYPE_CHECKING:  # it loads the compiler
    from mobicache.scenario.sources.standing_helpers import StandingHelpers

_READING_KEYS = ["dataset", "format", "users", *option_names(ReadOptions)]
_NUMBER_KEYS = ["slot", "radio_range", "max_gap", "stay"]
_MOST_RATES_KEPT = 20_000_000
_MOST_BYTES_READ_AGAIN = 20_000_000
_OTHER_VALUE: dict[str, Callable[[Any], Any]] = {
    "slot": lambda seconds: seconds + 1,
    "day_first": lambda day_first: not day_first,
    **dict.fromkeys(("time_unit", "duration_unit"), lambda unit: "7ms" if unit != "7ms" else "s"),
}


@dataclass(frozen=True)
class _Loaded:
    trace: Trace
    digest: str
    checksums: dict[str, str]
    usual: TraceDefaults
    unused: dict[str, str]


class TraceSource(ContactSource):
    """A recorded trace: rates from its training windows, scores from replay on its test windows."""

    can_record = always_records = True
    bulk: Trace | tuple[Trace, Movements]  # with the movements only if helpers stand among them
    _helpers: "StandingHelpers | None" = None

    def __init__(self, settings: Settings, deadline: float) -> None:
        check_keys(settings, ["path", *_READING_KEYS, *SPLIT_KEYS, *SCORING_KEYS], "contacts.")
        given = {key: value for key, value in settings.items() if value is not None}
        self._scoring = TraceScoring(given, deadline)
        self.code = self._scoring.code
        self._file = _file_key(given)
        with suggest_key_of("contacts"):
            path, loaded = self._file[0], _read(*self._file)
        if not len(loaded.trace):
            why = f" within the radio range of {float(given['radio_range']):g} m" if "radio_range" in given else ""
            why += " among contacts.users" if "users" in given else ""
            raise InputError(" ".join([f"{path} gives no contacts{why}.", *loaded.trace.reading.warnings]))
        self.bulk = loaded.trace
        split = self.split = choose_split(given, loaded.trace, loaded.usual, self._scoring)
        self.test_days, self.unused = split.test_days, {**loaded.unused, **split.unused}
        self.user_ids, self.inputs = self.trace.users, loaded.checksums
        reading = self.trace.reading
        self.places, self.warnings = reading.places, (*reading.warnings, *split.warnings)
        # The reader has warned of these already, and the report must not describe them as if they had applied.
        ignored = [key for key in given if any(text.startswith(f"{key} was not used") for text in reading.warnings)]
        self.facts = {**split.facts, **({UNUSED: [f"contacts.{key}" for key in ignored]} if ignored else {})}
        content_note = f"{path.name} has {len(self.user_ids):,} users and {len(self.trace):,} contacts."
        self.notes = (content_note, *(note for note in reading.notes if note not in reading.warnings), *split.notes)
        # The trace counts by its content and the windows by their seconds, however either was named.
        content = {"checksum": loaded.digest, **self._scoring.columns}
        self.identity = content | split.identity
        labels = {key: str(value) for key, value in (given | {"path": path.as_posix()}).items()}
        options = ReadOptions.of({key: given.get(key) for key in _NUMBER_KEYS})
        numbers = {key: getattr(options, key) for key in _NUMBER_KEYS if key in given}
        self.columns = labels | split.columns | numbers | content
        self.identity |= {key: numbers.get(key) for key in _axes(reading.format)}

    @property
    def trace(self) -> Trace:
        """Return the contacts of the file, which lack those of any standing helpers."""
        return self.bulk if isinstance(self.bulk, Trace) else self.bulk[0]

    def with_standing_helpers(self, helpers: "StandingHelpers") -> ContactSource:
        if (positioned := _read_positions(*self._file)) is None:
            return super().with_standing_helpers(helpers)
        movements, given, source = positioned[1], helpers.given_positions(), copy(self)
        advice = "give [x,y] in metres" if movements.rotation is None else "give [longitude,latitude] in degrees"
        if movements.rotation is not None and (np.abs(given) > [360, 90]).any():
            raise InputError(f"helper_positions are not on the earth; {advice}, as {self._file[0].name} has them")
        low, high = ([extreme(axis) for axis in movements.axes] for extreme in (np.min, np.max))
        helpers.check_reach(movements.to_points(given), low, high, movements.radio_range, advice)
        # Files with the same contacts may have other positions, and so give the helpers other contacts.
        digest = hashlib.sha256(repr(movements.radio_range).encode())
        for column in (movements.paths.offsets, movements.paths.t, *movements.axes, movements.owners, movements.lives):
            digest.update(np.ascontiguousarray(column, "<f8").data)
        source.bulk, source._helpers = positioned, helpers
        source.identity = self.identity | {"positions_checksum": digest.hexdigest()[:16]}
        source.columns = self.columns | {"positions_checksum": digest.hexdigest()[:16]}
        return source

    def movements(self, drawn: DrawnContacts) -> Movements | None:
        positioned = None if drawn.movements else _read_positions(*self._file)
        return positioned[1] if positioned else drawn.movements

    def draw(self, users: int, rng: Generator, realization: int) -> DrawnContacts:
        known, turn = _networks(self), realization % self.test_days
        if turn in known:
            return known[turn]
        day, train, test = self.split.windows(turn)
        network = replace(self.network(train, test), day=day)
        if len(known) * network.rates.size < _MOST_RATES_KEPT:
            known[turn] = network
        return network

    def network(self, train: Windows, test: Windows | None) -> DrawnContacts:
        """Estimate the rates from the windows `train`, to be scored on the windows `test`."""
        if self._helpers is None or isinstance(self.bulk, Trace):
            return self._scoring.network(self.trace, train, test)
        trace, movements = self._helpers.add_to(*self.bulk, train)
        return self._scoring.network(trace, train, test, movements)

    def outdates_old_rows(self, origin: Settings, of_users_code: bool) -> bool:
        """Return whether old rows of a user's strategy may have seen test data through `history`.

        In those rows, `history` included the part of a contact that lay in a test window before a training window.
        """
        _, train, test = self.split.windows(0)
        if not of_users_code or test is None or test[0, 0] >= train[-1, 0]:
            return False
        return training_part(self.trace, train, test).digest() != self.trace.within(train).digest()

    def __hash__(self) -> int:
        return hash(self.identity["checksum"])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TraceSource) or self._scoring.deadline != other._scoring.deadline:
            return False
        return (self.identity, self._helpers) == (other.identity, other._helpers)


@lru_cache(maxsize=4)
def _networks(source: TraceSource) -> dict[int, DrawnContacts]:
    """Return this process's cache of a source's estimated contacts, by test day index.

    Each job brings its own copy of the source. Equal sources share the cache, so a worker estimates the rates once.
    """
    return {}


def _axes(format: str) -> list[str]:
    """Return the reading options that are part of the identity, even where two values give the same contacts.

    For BonnMotion and ns-2 files the radio range is left out, because stored sweeps identify them without it.
    """
    return ["max_gap", "stay", *(["radio_range"] if format in POSITION_FORMATS - {"bonnmotion", "ns2"} else [])]


def _file_key(given: Settings) -> tuple[Path, str, object]:
    """Return the arguments of `_read` for the config section `contacts`."""
    if "dataset" in given:
        path = find_dataset(given["dataset"], given.get("path"))
    elif "path" in given:
        path = Path(str(given["path"])).expanduser()
    else:
        raise InputError("contacts=trace needs contacts.path, or contacts.dataset for a public trace")
    stamp = tuple((file.absolute(), file.stat().st_mtime_ns, file.stat().st_size) for file in _files(path))
    return path, json.dumps({key: given[key] for key in _READING_KEYS if key in given}), stamp


@lru_cache(maxsize=2)
def _read_positions(path: Path, reading: str, stamp: object) -> tuple[Trace, Movements] | None:
    """Return the trace that `_read` gives and the movements behind it, or None if the file holds no positions."""
    trace, options = _read(path, reading, stamp).trace, json.loads(reading)
    has_positions = "radio_range" in options and "dataset" not in options
    movements = read_movements(path, **options) if has_positions else None
    return None if movements is None else (trace, movements)


@lru_cache(maxsize=4)
def _read(path: Path, reading: str, stamp: object) -> _Loaded:
    """Read a trace with the options in the JSON text `reading`, and cache it, so that sweep points share one Trace.

    `stamp` is only part of the cache key. It changes when a file does.
    """
    options = json.loads(reading)
    if name := options.pop("dataset", None):
        known = load_dataset(name, path, **options)
        usual = TraceDefaults(known.origin, {key: getattr(known.dataset, key) for key in ("train", "test", "days")})
        return _Loaded(known.trace, known.trace.digest()[:16], file_checksums(path), usual, {})
    trace = read_quietly(path, **options)
    unused = dict.fromkeys(_unused_options(path, options, trace), f"{path.name} is read the same with any other value")
    return _Loaded(trace, trace.digest()[:16], file_checksums(path), TraceDefaults(default_origin(trace)), unused)


def _unused_options(path: Path, options: Settings, trace: Trace) -> Iterator[str]:
    """Yield the keys of reading options that this file has no use for, beyond those that its reader warns of.

    Whether an option about times applies depends on the columns, so a small file is read again with another value.
    """
    if trace.reading.format not in {*POSITION_FORMATS, "places"} and ":" not in trace.reading.format:
        yield "contacts.max_contacts"
    given = {name: getattr(ReadOptions.of({name: options[name]}), name) for name in _OTHER_VALUE.keys() & options}
    if not given or sum(file.stat().st_size for file in _files(path)) > _MOST_BYTES_READ_AGAIN:
        return
    for name, value in given.items():
        with suppress(InputError):
            if read_quietly(path, **{**options, name: _OTHER_VALUE[name](value)}).digest() == trace.digest():
                yield f"contacts.{name}"


def _files(path: Path) -> list[Path]:
    return [file for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file()]
