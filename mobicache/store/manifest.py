"""sweep.json: the format version, what was asked for, and everything about a sweep that is not a row."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from mobicache.base.errors import InputError
from mobicache.base.files import write_text

FORMAT_VERSION = 1
MANIFEST_NAME = "sweep.json"

Parameters = dict[str, bool | int | float | str]


@dataclass(frozen=True)
class Failure:
    """A realization that raised."""

    scenario: str
    realization: int
    strategies: list[str]
    error: str
    traceback: str


@dataclass
class Manifest:
    """`scenarios`, `inputs` and `stopped` cover every run into the folder; the rest describes the latest one."""

    format_version: int = FORMAT_VERSION
    scenarios: dict[str, Parameters] = field(default_factory=dict)  # by identity
    inputs: dict[str, str] = field(default_factory=dict)  # file: SHA-256
    stopped: dict[str, str] = field(default_factory=dict)  # scenario: why its sampling ended
    versions: list[dict[str, str]] = field(default_factory=list)  # each set of software that ran here
    config: dict[str, Any] = field(default_factory=dict)
    command: str = ""
    axes: list[str] = field(default_factory=list)
    requested: dict[str, int] = field(default_factory=dict)  # scenario: realizations
    strategies: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failure_count: int = 0
    failures: list[Failure] = field(default_factory=list)  # the first few

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / MANIFEST_NAME
        if not path.is_file():
            cause = f"it has no {MANIFEST_NAME}" if folder.is_dir() else "no such folder"
            raise InputError(f"{folder} holds no sweep: {cause}")
        try:
            stored = json.loads(path.read_bytes())
            check_format(stored["format_version"], folder)
            return cls(**{**stored, "failures": [Failure(**failure) for failure in stored["failures"]]})
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"cannot read {path} ({error}). Remove it and run the sweep again: the stored rows are kept."
            ) from error

    def write(self, folder: Path) -> None:
        write_text(folder / MANIFEST_NAME, json.dumps(asdict(self), indent=1, default=str))

    def swept_values(self, scenario: str) -> str:
        values = self.scenarios[scenario]
        return " ".join(f"{key}={values[key]}" for key in self.axes if key in values)

    def describe(self, failure: Failure) -> str:
        scenario = f"{failure.scenario} {self.swept_values(failure.scenario)}".strip()
        strategies = ", ".join(failure.strategies)
        return f"Realization {failure.realization} of scenario {scenario} failed in {strategies}: {failure.error}"

    def forget_failures_of(self, scenario: str, realization: int) -> None:
        others = [f for f in self.failures if (f.scenario, f.realization) != (scenario, realization)]
        self.failure_count -= len(self.failures) - len(others)
        self.failures = others

    def rerun_command(self, failure: Failure) -> str:
        return f"{self.command} runner=serial only={failure.scenario}:{failure.realization}"


def check_format(version: int, folder: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has results format {version}, newer than the format {FORMAT_VERSION} that this mobicache "
            "knows. Upgrade mobicache; the folder was not touched."
        )


def sweep_folders(folder: Path) -> list[Path]:
    """The folder itself, or the sweeps directly inside it if it is none."""
    inner = sorted(path.parent for path in folder.glob(f"*/{MANIFEST_NAME}"))
    return [folder] if (folder / MANIFEST_NAME).exists() or not inner else inner
