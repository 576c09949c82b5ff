"""Read and write the folder `provenance/`, which holds what each run used: code, input checksums and packages.

Each file there is named after its content and never changes, so merging folders only has to copy files.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, is_dataclass
from typing import Any, Self

from mobicache.base.errors import InputError
from mobicache.base.files import Location, atomic_write
from mobicache.base.provenance import check_relative_path

PROVENANCE = "provenance"
RECORD_FORMAT = 1
ONE_FILE = "."  # the name under which an input that is no folder lists its checksum


@dataclass(frozen=True)
class SavedFunction:
    """A function that does not belong to mobicache, and the source files that a results folder holds of it.

    Attributes:
        kind: What the function is, such as "strategy" or "trace format".
        name: The name by which the rows or the scenario's settings refer to it.
        version: The version of its code.
        entry: The reference that loads it: from `files` if there are any, and otherwise from an installed package.
        files: The SHA-256 of each source file, by its path inside `tree`.
        folder: The working folder for loading it, inside `tree`.
        roots: The folders inside `tree` from which modules are imported.
        missing: Why the source could not be saved, or None if it was.
    """

    kind: str
    name: str
    version: str | None
    entry: str
    files: dict[str, str] = field(default_factory=dict)
    folder: str = "."
    roots: list[str] = field(default_factory=list)
    missing: str | None = None

    @property
    def tree(self) -> str:
        """The path of the folder that holds the source files, inside the results folder."""
        return f"{PROVENANCE}/code/{_digest(self.files)}"

    def read_files(self, folder: Location) -> dict[str, bytes]:
        """Return the source files from a results folder. Raise InputError if one is missing or was changed."""
        texts = {}
        for name, checksum in self.files.items():
            path = folder / self.tree / check_relative_path(name, f"the record of {self.name}")
            if not path.is_file():
                raise InputError(f"the saved code {self.tree}/{name} is missing")
            texts[name] = path.read_bytes()
            if hashlib.sha256(texts[name]).hexdigest() != checksum:
                raise InputError(f"the saved code {self.tree}/{name} has changed")
        return texts


@dataclass(frozen=True)
class SavedInput:
    """A data file or folder that a run read, with its checksums.

    Attributes:
        key: The config key that named it, or "" if it was the value of a function's option.
        path: Its path, as the run named it.
        files: The SHA-256 of each file by its path inside the folder, or of the one file under `ONE_FILE`.
    """

    key: str
    path: str
    files: dict[str, str]

    @property
    def name(self) -> str:
        """The last part of the path, whichever operating system wrote it."""
        name = self.path.replace("\\", "/").rstrip("/").rpartition("/")[2]
        return "data" if name in ("", ".", "..") else name

    @property
    def packed_path(self) -> str:
        """The path of its copy inside a results folder that was packed with its data."""
        return f"{PROVENANCE}/data/{_digest(self.files)}/{self.name}"


@dataclass(frozen=True)
class SavedScenario:
    """The settings from which a run built a scenario, and the inputs and the user's functions that they name."""

    origin: dict[str, Any]
    inputs: list[SavedInput]
    functions: list[SavedFunction]


@dataclass(frozen=True)
class RunRecord:
    """What one run into a results folder used.

    Attributes:
        packages: The version of every installed Python package, by name.
        processor: The model of the processor on which the command ran.
        time_limit: The value of the config key `time_limit`.
        functions: The user's strategies, policies and metrics.
        option_files: The files that the options of functions named.
        scenarios: Those scenarios that have an input or a user's function, by identity.
    """

    command: str
    working_folder: str
    packages: dict[str, str]
    processor: str
    time_limit: float | None = None
    functions: list[SavedFunction] = field(default_factory=list)
    option_files: list[SavedInput] = field(default_factory=list)
    scenarios: dict[str, SavedScenario] = field(default_factory=dict)
    format_version: int = RECORD_FORMAT

    def write(self, folder: Location) -> None:
        """Add the record to a results folder, unless an equal record is there."""
        content = json.dumps(self, default=lambda item: vars(item) if is_dataclass(item) else str(item))
        _add_file(folder / PROVENANCE / f"run-{_digest(content)}.json", content.encode())

    @classmethod
    def read(cls, path: Location) -> Self:
        """Return the record in a file. Raise InputError if it is unreadable or has a newer format."""
        try:
            plain = json.loads(path.read_bytes())
            if plain["format_version"] > RECORD_FORMAT:
                raise ValueError("a newer mobicache wrote it")
            scenarios = {
                identity: SavedScenario(
                    dict(each["origin"]),
                    [SavedInput(**item) for item in each["inputs"]],
                    [SavedFunction(**item) for item in each["functions"]],
                )
                for identity, each in plain["scenarios"].items()
            }
            functions = [SavedFunction(**item) for item in plain["functions"]]
            option_files = [SavedInput(**item) for item in plain["option_files"]]
            return cls(**plain | {"scenarios": scenarios, "functions": functions, "option_files": option_files})
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"cannot read {path} ({error})") from error


def record_paths(folder: Location) -> list[Location]:
    """Return the paths of the run records in a results folder."""
    return sorted((folder / PROVENANCE).glob("run-*.json"))


def save_code(folder: Location, function: SavedFunction, texts: Mapping[str, bytes]) -> None:
    """Add the source files of a function to a results folder."""
    for name, text in texts.items():
        _add_file(folder / function.tree / name, text)


def copy_records(sources: Iterable[Location], target: Location) -> None:
    """Copy the run records and the saved code of some results folders into another one. No file is interpreted."""

    def copy(source: Location, destination: Location) -> None:
        if source.is_dir():
            for inner in source.iterdir():
                if not inner.is_symlink() and inner.name != "__pycache__":
                    copy(inner, destination / inner.name)
        elif source.is_file():
            _add_file(destination, source.read_bytes())

    for folder in sources:
        for path in [folder / PROVENANCE / "code", *record_paths(folder)]:
            copy(path, target / PROVENANCE / path.name)


def _add_file(path: Location, content: bytes) -> None:
    """Write a file, unless it exists with this content."""
    if not path.is_file() or path.read_bytes() != content:
        with atomic_write(path) as file:
            file.write(content)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]
