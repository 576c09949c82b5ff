"""Read a contact trace in any known format. The readers of the formats are in formats/."""

import hashlib
import logging
import os
from dataclasses import replace
from statistics import median
from typing import Any

from mobicache.base.errors import InputError
from mobicache.contacts.mobility.movements import Movements
from mobicache.contacts.readers.members import POSITION_FORMATS, choose_members, owner_names
from mobicache.contacts.readers.plausibility import warn_implausible_trace
from mobicache.contacts.readers.position_samples import PositionSamples
from mobicache.contacts.readers.registry import trace_formats
from mobicache.contacts.readers.trace_builder import TraceBuilder
from mobicache.contacts.readers.tracks import Tracks
from mobicache.contacts.trace import Trace, UserChoice
from mobicache.tables.input_files import InputFile, unpack_files
from mobicache.tables.midnight import OvernightNote
from mobicache.tables.options import POSITION_ROLES, ReadOptions
from mobicache.tables.table import ReadWarning, open_table

__all__ = ["ReadOptions", "read_movements", "read_quietly", "read_trace", "trace_formats"]

_ALIASES = {"csv": "table", "tsv": "table", "parquet": "table", "ns-2": "ns2"}
_ALIASES |= {"sumo": "fcd", "gps": "positions", "plt": "geolife", "wifi": "places", "checkins": "places"}
_TABLES = ("table", "positions", "places")
_ONLY_FOR = {
    "radio_range": POSITION_FORMATS,
    "presence": POSITION_FORMATS,
    "max_gap": POSITION_FORMATS - {"bonnmotion"},
    "coordinates": POSITION_FORMATS - {"bonnmotion"},
    "repeated_up": {"one", "konect"},
    "stay": {"places"},
    "places": {"places"},
}
_MAX_NOTES = 30
_last_positions: dict[object, tuple[TraceBuilder, int]] = {}
_log = logging.getLogger(__name__)


def read_trace(
    path: str | os.PathLike[str], format: str | None = None, users: UserChoice | None = None, **options: Any
) -> Trace:
    """Read the contacts in a file, folder or archive, and return them as a Trace. `trace.reading` says how it was read.

    The format is told from the content unless given. `users` keeps only those ids: a list, or text such as
    "1-17,21-98". `options` are the fields of `ReadOptions`. A reading that may be wrong is logged as a warning.
    """
    trace = read_quietly(path, format, users, **options)
    for warning in trace.reading.warnings:
        _log.warning("%s", warning)
    return trace


def read_quietly(
    path: str | os.PathLike[str], format: str | None = None, users: UserChoice | None = None, **options: Any
) -> Trace:
    """Read a trace as `read_trace` does but log nothing, for a caller that shows `trace.reading.warnings` itself."""
    return _read(path, format, users, ReadOptions.of(options))[0]


def read_movements(
    path: str | os.PathLike[str], format: str | None = None, users: UserChoice | None = None, **options: Any
) -> Movements | None:
    """Return the paths from which `read_trace` finds the contacts, or None if the file holds no positions."""
    trace, builder = _read(path, format, users, settings := ReadOptions.of(options))
    tracks = builder.pending.tracks if isinstance(builder.pending, PositionSamples) else builder.pending
    if not isinstance(tracks, Tracks):
        return None
    return tracks.movements(builder.names, trace.users, settings.radio_range or 0.0)


def _read(
    path: str | os.PathLike[str], format: str | None, users: UserChoice | None, settings: ReadOptions
) -> tuple[Trace, TraceBuilder]:
    """Read a trace, and return it with the builder that collected its rows."""
    if isinstance(format, str) and ":" not in format:
        format = _ALIASES.get(format.lower(), format.lower())
    if format == "table" and settings.roles.keys() & {"place", *POSITION_ROLES}:  # as with format=csv
        format = "places" if "place" in settings.roles else "positions"
    if format is not None:
        trace_formats.plugin(format).check()
    notes: list[str] = []
    with unpack_files(path, settings.max_megabytes) as sources:
        guessed = format is None
        format, members = choose_members(str(path), sources, format, settings, notes)
        if settings.columns and format not in _TABLES and ":" not in format:
            raise InputError(f"{path}: columns is for tables, not for the format {format!r}; set format to 'table'")
        builder, cells = _gather(format, members, settings, guessed)
    if builder.pending is not None:
        try:
            builder.pending.add_contacts(builder, settings, users)
        except BaseException:
            _last_positions.clear()  # it may be half used
            raise
    elif not len(builder):
        raise InputError(
            f"{path} holds no contacts" + (f". {builder.bad_rows.summary()}" if builder.bad_rows.count else "")
        )
    trace = builder.trace(format, cells, users)
    notes += (
        builder.notes + _unused(settings, format) + (warn_implausible_trace(trace) if builder.pending is None else [])
    )
    return _with_notes(trace, notes), builder


def _gather(format: str, members: list[InputFile], settings: ReadOptions, guessed: bool) -> tuple[TraceBuilder, int]:
    """Read all the files of a trace into a TraceBuilder, and return it with the usual number of cells in a row.

    The positions that were read last are cached, so that a sweep over radio ranges parses them only once.
    """
    key = None
    if format in POSITION_FORMATS and settings.radio_range:
        key = (format, replace(settings, radio_range=None, max_contacts=None), *map(_fingerprint, members))
        if kept := _last_positions.get(key):
            return kept[0].copy(), kept[1]
    _last_positions.clear()
    builder = TraceBuilder(settings.bad_rows == "skip", guessed)
    builder.owners = owner_names(members)
    for source in members:
        table = open_table(source, settings.encoding, settings.max_megabytes)
        trace_formats.get(format)(table, settings, builder)
        builder.notes += table.notes
    hours = [note.hour for note in builder.notes if isinstance(note, OvernightNote)]
    if hours and len(members) > 1:  # a file that begins after midnight does not show that by itself
        builder, cells = _gather(format, members, replace(settings, day_start=median(hours)), guessed)
        builder.notes.append("The times of day run past midnight, so in every file the early ones are on the next day.")
        return builder, cells
    if key:
        _last_positions[key] = builder.copy(), table.width
    return builder, table.width


def _fingerprint(source: InputFile) -> tuple[str, str, bytes]:
    """Return a file's names and the SHA-256 hash of its content, as a cache key."""
    with source.path.open("rb") as file:
        return source.name, source.member, hashlib.file_digest(file, "sha256").digest()


def _unused(settings: ReadOptions, format: str) -> list[str]:
    """Return a warning for each option that was given but does not apply to the file's format.

    Such an option suggests that the file is not read as its user expects.
    """
    usual = ReadOptions()
    return [
        ReadWarning(f"{name} was not used, since the file was read as {format}.")
        for name, formats in _ONLY_FOR.items()
        if getattr(settings, name) != getattr(usual, name) and format not in formats and ":" not in format
    ]


def _with_notes(trace: Trace, notes: list[str]) -> Trace:
    """Return the trace with these notes and warnings in its `reading`, without duplicates and limited in number."""
    notes = list(dict.fromkeys(notes))
    plain, warnings = (
        [str(note) for note in notes if isinstance(note, ReadWarning) == is_warning] for is_warning in (False, True)
    )
    if len(plain) > _MAX_NOTES:  # a folder may have a note for each file
        plain[_MAX_NOTES // 2 : -_MAX_NOTES // 2] = [f"{len(plain) - _MAX_NOTES:,} further notes are left out."]
    return replace(trace, reading=replace(trace.reading, notes=(*plain, *warnings), warnings=tuple(warnings)))
