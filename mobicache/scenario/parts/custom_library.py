"""Take the files and their popularity from a user's table or request log (`library.*`), in place of the Zipf law."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mobicache.base.checks import build_options, check_keys, option_names
from mobicache.base.errors import InputError
from mobicache.base.provenance import file_checksums
from mobicache.demand.column_parsers import parse_bytes
from mobicache.demand.library import Library
from mobicache.demand.library_table import read_library
from mobicache.demand.preferences import PreferenceOptions, RequestDistribution, UserPreferences
from mobicache.demand.request_counts import RequestCounts
from mobicache.model.arrays import Floats, Integers
from mobicache.model.popularity import check_taste_size
from mobicache.model.problem import MAX_SEGMENTS
from mobicache.scenario.cases import Cases
from mobicache.scenario.part import BuildContext, DrawMetadata, Settings
from mobicache.tables.bad_rows import suggest_key_of
from mobicache.tables.options import reading_option_names
from mobicache.tables.table import ReadWarning

_READING_KEYS = reading_option_names("library")
_KEYS = ("path", *_READING_KEYS, "segment_size", *option_names(PreferenceOptions))
_SEGMENTS_OF_THE_LARGEST = 3

# A value for `library.match` that a config cannot give. It matches a log's users to the devices if their ids agree, and
# otherwise gives every device the log's mean popularity, which serves a real device better than a stranger's tastes.
MATCH_OR_POOL = object()


class Devices(NamedTuple):
    """The devices of a scenario, to which the users of a request log are matched.

    Attributes:
        demand: [user] request weights, which are 0 for helpers.
        weighted: Whether the config gave those weights.
        ids: The devices' ids, or None if the contact model makes the users up.
    """

    demand: Floats
    weighted: bool
    ids: list[Any] | None


def library_settings(section: object) -> dict[str, Any]:
    """Validate the config section `library`, and return its keys about a table that are not null, if it names one."""
    if section is None:
        return {}
    if not isinstance(section, Mapping):
        raise InputError(f"library is a section; give its file as library.path={section}")
    check_keys(section, [*_KEYS, "deadlines"], "library.")
    given = {key: value for key, value in section.items() if value is not None and key in _KEYS}
    if given and "path" not in given:
        raise InputError(f"library.{next(iter(given))} needs library.path")
    return given


def whole_library(given: Settings, setup: BuildContext) -> Library:
    """Return all files of the table that the `library_settings` name. The points of a sweep read it once."""
    path, reading = _path_and_reading(given)
    with suggest_key_of("library"):
        return setup.once(["library", path, reading], lambda: read_library(path, **reading))


def _path_and_reading(given: Settings) -> tuple[Path, dict[str, Any]]:
    """Return the path of a library's table, and the options for reading it."""
    return Path(str(given["path"])).expanduser(), {key: given[key] for key in _READING_KEYS if key in given}


class CustomLibrary(DrawMetadata):
    """A library from a user's table or request log, with the popularity that each realization draws from it.

    Its identity depends on the table's content, not on its path. All data that grows with the table is in `bulk`. The
    keys of `identity` and `columns` lack the prefix `library.`.

    Args:
        files: How many of the most requested files to keep.
        max_segments: The segments of the largest file, if the table has sizes.
        by_user: Whether to count each user's requests separately. If false, the requests of all users are pooled.
        replay: Whether the log's requests are served at their own times.
        seed: The scenario's seed.
    """

    def __init__(
        self,
        given: Settings,
        setup: BuildContext,
        devices: Devices,
        *,
        files: int | None,
        max_segments: int | None,
        by_user: bool,
        replay: bool,
        seed: int,
    ) -> None:
        may_pool = given.get("match") is MATCH_OR_POOL
        given = {**given, "match": None} if may_pool else given
        (path, reading), options = _path_and_reading(given), build_options(PreferenceOptions, given)
        whole = whole_library(given, setup)
        self.files, self.holdout = min(files or len(whole.names), len(whole.names)), options.holdout
        chooses_files = bool(options.holdout) and self.files < len(whole.names)

        def audience_of(options: PreferenceOptions, by_user: bool) -> UserPreferences:
            counting: dict[str, Any] = options.counting(by_user=by_user) | {"files": self.files, "replay": replay}
            counting |= {"seed": seed} if chooses_files else {}
            tally = setup.once(["tally", path, reading, counting], lambda: RequestCounts(whole, **counting))
            return UserPreferences(tally, options, devices.demand, devices.ids, weighted=devices.weighted)

        audience = audience_of(options, by_user)
        if may_pool and audience.draws_users:
            audience = audience_of(replace(options, shrinkage=None, activity=None), by_user=False)
            audience.notes.append(
                "The log's users are not the devices, so all get the log's mean popularity. library.match=true "
                "matches the ids that agree; library.match=false deals the log's users at random."
            )
            unused = (name for name in ("shrinkage", "activity") if name in given)
            audience.warnings += [f"library.{name} has no effect on the log's mean popularity." for name in unused]
        self.audience = audience
        tally = self.bulk = audience.tally
        self.inputs = setup.once(["checksums", path], lambda: file_checksums(path))
        if audience.has_tastes or (audience.varies and devices.ids is None):  # a batch has a row for each device
            check_taste_size(len(devices.demand), self.files)
        self._segment_size = self._settled_segment_size(given.get("segment_size"), max_segments)
        chosen, segments = asdict(options), self.segments
        content = audience.digest().encode() + (b"" if segments is None else segments.astype("<i8").tobytes())
        self.identity = chosen | {"checksum": hashlib.sha256(content).hexdigest()[:16]}
        if chooses_files or (tally.is_split and audience.uses_other_users):
            self.identity["revision"] = 2  # in revision 1, held-out requests had a say in both of these
        labels = {key: str(value) for key, value in (reading | {"path": path.as_posix()}).items()}
        self.columns = labels | self.identity | {"segment_size": self._segment_size, "left_out": self.library.left_out}
        read = self.library.notes
        self.notes = (*(note for note in read if not isinstance(note, ReadWarning)), *audience.notes)
        self.warnings = (*(str(note) for note in read if isinstance(note, ReadWarning)), *audience.warnings)

    @property
    def library(self) -> Library:
        return self.audience.tally.library

    @property
    def segments(self) -> Integers | None:
        """Return the [file] number of segments, or None if the table has no sizes."""
        return None if self._segment_size is None else self.library.segments(self._segment_size, 1, MAX_SEGMENTS)[0]

    def sample(self) -> RequestDistribution:
        """Return the popularity and the demand for the template.

        If realizations draw their own, these are one example.
        """
        rng = np.random.default_rng(0)
        return self.audience.draw(rng, rng)[0]

    def draw(self, cases: Cases) -> None:
        """Add each realization's training and held-out preferences to `cases`, if they vary by realization."""
        if not self.audience.varies and not self.audience.tally.log:
            return
        people, splitting = (cases.streams(name).each(cases.realizations) for name in ("audience", "holdout"))
        samples = list(map(self.audience.sample, people, splitting))
        cases.sample = None if cases.batched else samples[0]
        if self.audience.varies:
            cases.drawn |= _stacked([sample.told for sample in samples])
        if self.holdout:
            cases.held_out |= _stacked([sample.scored for sample in samples if sample.scored])

    def _settled_segment_size(self, given: object, max_segments: int | None) -> float | None:
        """Return the bytes in a segment, from `library.segment_size` or `max_segments`.

        It is None if the table has no sizes.
        """
        if self.library.sizes is None:
            if given is not None:
                raise InputError(f"library.segment_size={given} needs a column of sizes, and the library has none")
            return None
        size = None if given is None else parse_bytes("library.segment_size", given)
        segments, size = self.library.segments(size, max_segments or _SEGMENTS_OF_THE_LARGEST, MAX_SEGMENTS)
        if given is not None and max_segments is not None:
            if segments.max() > max_segments:
                raise InputError(
                    "library.segment_size and max_segments both say how to cut the files, and the first gives the "
                    f"largest file {segments.max()} segments; set one to null"
                )
            self.audience.warnings.append("max_segments has no effect: library.segment_size says how to cut the files.")
        return size


def _stacked(wishes: list[RequestDistribution]) -> dict[str, Floats]:
    """Stack several realizations' request distributions into the arguments `preferences` and `demand` of a batch."""
    popularity, demand = map(np.stack, zip(*wishes, strict=True))
    if popularity.ndim == 2:
        popularity = np.broadcast_to(popularity[:, None], (*demand.shape, popularity.shape[1]))
    return {"preferences": popularity, "demand": demand}
