"""Find the data files that a results folder was computed from, and check them against their stored checksums."""

import contextlib
import glob
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from mobicache.base.errors import InputError
from mobicache.base.files import Location, atomic_write
from mobicache.base.provenance import check_relative_path, file_checksums
from mobicache.store.reader import StoredSweep
from mobicache.store.run_records import ONE_FILE, SavedInput

log = logging.getLogger(__name__)

_MOST_NAMED = 3


@dataclass(frozen=True)
class DataLocations:
    """Where the user says that the data is.

    Attributes:
        places: Files, and folders that are searched with their subfolders.
        by_key: The path that the user gave for a config key, such as `contacts.path`.
    """

    places: Sequence[Path] = ()
    by_key: Mapping[str, Path] = field(default_factory=dict)


class InputFinder:
    """Looks for unchanged copies of the inputs of one results folder.

    Args:
        working_folders: The folders in which its runs were started.
        scratch: A folder for local copies of data that is on object storage.
    """

    def __init__(
        self, stored: StoredSweep, working_folders: Sequence[str], given: DataLocations, scratch: Path
    ) -> None:
        self._folder, self._given, self._scratch = stored.folder, given, scratch
        self._checksums, self._found = cache(_checksums), dict[str, Path | InputError]()
        ran_in = [Path(name) for name in [stored.manifest.working_folder, *working_folders] if name]
        moved = []
        if isinstance(stored.folder, Path) and ran_in:  # the project may have moved together with the results
            with contextlib.suppress(ValueError):  # on Windows, no relative path leads to another drive
                way_back = os.path.relpath(ran_in[0], ran_in[0] / str(stored.manifest.config.get("out")))
                moved = [(stored.folder / way_back).resolve()]
        self.start_folders = list(dict.fromkeys([*given.places, Path.cwd(), *ran_in, *moved]))

    def find(self, saved: SavedInput) -> Path:
        """Return the absolute path of an unchanged copy of an input. Raise InputError if it is missing or changed."""
        if (key := f"{saved.key} {saved.path} {saved.packed_path}") not in self._found:
            self._found[key] = self._search(saved)
        if isinstance(found := self._found[key], InputError):
            raise found
        return found

    def _search(self, saved: SavedInput) -> Path | InputError:
        changed: list[str] = []
        for path in self._candidates(saved):
            if not (os.path.isfile(path) if ONE_FILE in saved.files else os.path.isdir(path)):  # noqa: PTH112, PTH113
                continue
            if (found := self._checksums(path)) == saved.files:
                for other in dict.fromkeys(changed):
                    log.warning("The input %s has changed: %s. The unchanged copy %s is used.", saved.path, other, path)
                return path
            changed.append(_difference(path, saved.files, found))
        how = f"Give the original with --data PATH{f' or {saved.key}=PATH' if saved.key else ''}"
        if changed:
            return InputError(f"the input {saved.path} has changed: {changed[0]}. {how}")
        return InputError(f"the input {saved.path} is missing. {how}")

    def _candidates(self, saved: SavedInput) -> Iterator[Path]:
        """Yield the paths at which an input may be, starting with those that the user gave."""
        from mobicache.contacts.datasets import DATA_VARIABLE  # slow to import

        named = [self._given.by_key[saved.key]] if saved.key in self._given.by_key else []
        for place in [*named, *self._given.places]:
            if place.is_file() and place not in named and place.name != saved.name:
                # Several inputs may be given as files, so one of another name is no sign of a change.
                yield from [place] if self._checksums(place) == saved.files else []
            else:
                yield from _within(place, saved.name, is_candidate=place in named or place.name == saved.name)
        yield self._local(self._folder / check_relative_path(saved.packed_path, "a run record"), saved)
        yield from (start / saved.path for start in self.start_folders)
        if os.environ.get(DATA_VARIABLE):
            yield from _within(Path(os.environ[DATA_VARIABLE]).absolute(), saved.name, is_candidate=False)

    def _local(self, packed: Location, saved: SavedInput) -> Path:
        """Return the local path of a packed input, after downloading it if it is on object storage."""
        if isinstance(packed, Path):
            return packed.absolute()
        for name in saved.files:
            if (packed / check_relative_path(name, "a run record")).is_file():
                with atomic_write(self._scratch / saved.packed_path / name) as file:
                    file.write((packed / name).read_bytes())
        return self._scratch / saved.packed_path


def _within(place: Path, name: str, *, is_candidate: bool) -> Iterator[Path]:
    """Yield a place itself if it is a candidate, and then the files and folders of a given name below it."""
    yield from [place] if is_candidate else []
    if place.is_dir():
        yield place / name
        yield from place.rglob(glob.escape(name))


def _checksums(path: Path) -> dict[str, str]:
    """Return the checksums of a file or folder in the form of `SavedInput.files`."""
    try:
        return {Path(name).relative_to(path).as_posix(): checksum for name, checksum in file_checksums(path).items()}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error


def _difference(path: Path, stored: Mapping[str, str], found: Mapping[str, str]) -> str:
    """Return a phrase that names the files of an input which are changed, missing or new."""
    names = sorted({name for name, _ in stored.items() ^ found.items()})
    states = [
        f"{path / name} {'is missing' if name not in found else 'has another checksum' if name in stored else 'is new'}"
        for name in names[:_MOST_NAMED]
    ]
    return ", ".join(states) + f", and {len(names) - _MOST_NAMED:,} more files differ" * (len(names) > _MOST_NAMED)
