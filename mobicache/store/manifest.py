"""Read and write sweep.json, the manifest. It holds everything about a sweep except its rows."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, Self

from mobicache.base.errors import SUMMARY_LENGTH, TRACEBACK_LENGTH, InputError, short_text
from mobicache.base.files import Location, write_text
from mobicache.store.rows import Parameters, RowGroup, is_simulated

FORMAT_VERSION = 2
MANIFEST_NAME = "sweep.json"
BENCHMARK = "benchmark"  # the key of `config` under which `mobicache benchmark` describes its run
STRATEGY, SETTING, METRIC = "strategy", "setting", "metric"  # kinds of code
SIMULATED_METRIC = "simulated metric"  # a built-in metric has its own revision where requests are served one by one
NOISE_BIAS = (
    "each user's value is the mean of a sample of requests, and this sampling noise makes users seem more different "
    "than they are, which shifts any minimum, quantile or spread over users; more requests reduce the bias"
)
REPLAYED, OVERLAP = "replayed", "overlap"  # facts: its contacts have times; the seconds that train and test share
_HAS_TIMES = {"gamma": False, "matrix": False, "trace": True, "waypoint": True, "slaw": True}


@dataclass(frozen=True)
class Failure:
    """A record of a realization that raised an exception, with the strategies that failed, the error
    and its traceback.
    """

    scenario: str
    realization: int
    strategies: list[str]
    error: str
    traceback: str

    def __post_init__(self) -> None:
        """Shorten the error and the traceback and make them printable. An earlier release may have stored long ones."""
        object.__setattr__(self, "error", short_text(self.error, SUMMARY_LENGTH))
        object.__setattr__(self, "traceback", short_text(self.traceback, TRACEBACK_LENGTH))


@dataclass(frozen=True)
class CodeRecord:
    """The code versions of one strategy or metric whose stored rows are valid, and the checksums of
    its source files.
    """

    versions: list[str | None]
    parts: dict[str, str] = field(default_factory=dict)


@dataclass
class Manifest:
    """The contents of sweep.json: a results folder's scenarios, code versions, config and failures.

    The fields before `config` cover every run into the folder. The other fields describe the latest run.
    """

    format_version: int = FORMAT_VERSION
    scenarios: dict[str, Parameters] = field(default_factory=dict)  # by identity
    inputs: dict[str, str] = field(default_factory=dict)  # file: SHA-256
    stopped: dict[str, str] = field(default_factory=dict)  # scenario: why its sampling ended
    versions: list[dict[str, str]] = field(default_factory=list)  # each set of software that ran here
    origins: dict[str, dict[str, Any]] = field(default_factory=dict)  # scenario: the keys that build it again
    outdated: list[str] = field(default_factory=list)  # scenarios drawn by code that has changed since
    code: dict[str, dict[str, CodeRecord]] = field(default_factory=dict)  # by kind and name
    metrics: dict[str, dict[str, Any]] = field(default_factory=dict)  # name: label, lower_is_better, bias
    sees_test: list[str] = field(default_factory=list)  # strategies, or settings, that ask for the test contacts
    facts: dict[str, dict[str, Any]] = field(default_factory=dict)  # scenario: what its parameters do not show
    config: dict[str, Any] = field(default_factory=dict)
    command: str = ""
    working_folder: str = ""  # where its relative paths start
    axes: list[str] = field(default_factory=list)
    requested: dict[str, int] = field(default_factory=dict)  # scenario: realizations
    shares: dict[str, list[int]] = field(default_factory=dict)  # scenario: the start and stop of this folder's part
    strategies: list[str] = field(default_factory=list)
    settings: list[str] = field(default_factory=list)  # the strategies with their options
    fewer_settings: dict[str, list[str]] = field(default_factory=dict)  # for scenarios that have only some
    notes: list[str] = field(default_factory=list)
    failure_count: int = 0
    failures: list[Failure] = field(default_factory=list)  # the first few

    @classmethod
    def read(cls, folder: Location) -> Self:
        """Return the manifest of a results folder. Raise InputError if it is missing, unreadable or of
        a newer format.
        """
        path = folder / MANIFEST_NAME
        if not path.is_file():
            cause = f"it has no {MANIFEST_NAME}" if folder.is_dir() else "no such folder"
            raise InputError(f"{folder} holds no sweep: {cause}")
        try:
            stored = json.loads(path.read_bytes())
            check_format(stored["format_version"], folder)
            failures = [Failure(**failure) for failure in stored["failures"]]
            code = {
                kind: {n: CodeRecord(**c) for n, c in named.items()} for kind, named in stored.get("code", {}).items()
            }
            return cls(**{"settings": stored["strategies"], **stored, "failures": failures, "code": code})
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"cannot read {path} ({error}). Remove it and run the sweep again: the stored rows are kept."
            ) from error

    def write(self, folder: Location) -> None:
        """Write the manifest to the folder's sweep.json atomically, with one entry on each line.

        The lines are joined here because `json` uses its slow encoder when it is asked to indent.
        """
        encode = json.JSONEncoder(default=lambda item: vars(item) if is_dataclass(item) else str(item)).encode

        def lines(value: Any) -> str:
            if not (value and isinstance(value, dict)):
                return encode(value)
            return "{\n" + ",\n".join(f"  {encode(str(key))}: {encode(item)}" for key, item in value.items()) + "\n }"

        values = {each.name: getattr(self, each.name) for each in fields(self)}
        text = ",\n".join(f' "{name}": {lines(value)}' for name, value in values.items())
        write_text(folder / MANIFEST_NAME, f"{{\n{text}\n}}")

    def wanted(self, scenario: str) -> tuple[list[str], range]:
        """Return the strategy settings and the realization numbers that the latest run requested for a scenario."""
        realizations = range(*self.shares.get(scenario, [self.requested[scenario]]))
        return self.fewer_settings.get(scenario, self.settings), realizations

    def is_replayed(self, scenario: str) -> bool | None:
        """Return whether a scenario's contacts have times, or None if no run has recorded that of a user's model."""
        model = str(self.scenarios[scenario].get("contacts"))
        return self.facts.get(scenario, {}).get(REPLAYED, _HAS_TIMES.get(model))

    def current(self, group: RowGroup) -> RowGroup:
        """Return a group of stored rows without the realizations and the metrics that outdated code computed."""
        if group.scenario in self.outdated or not self.accepts(*self.code_key(group), group.version):
            return replace(group, spans=[])
        metrics = {
            name: version for kind, name, version in self.metric_code(group) if self.accepts(kind, name, version)
        }
        return group if metrics == group.metrics else replace(group, metrics=metrics)

    def code_key(self, group: RowGroup) -> tuple[str, str]:
        """Return the kind and the name under which the manifest records the code version of a group of rows.

        This is normally the strategy. A setting has its own record if one of its options names a function.
        """
        has_own = group.options and group.setting in self.code.get(SETTING, ())
        return (SETTING, group.setting) if has_own else (STRATEGY, group.strategy)

    def metric_code(self, group: RowGroup) -> Iterator[tuple[str, str, str | None]]:
        """Yield the kind of code, the name and the version of each metric that a group has."""
        simulated = bool(group.metrics) and is_simulated(self.scenarios.get(group.scenario, {}))
        for name, version in group.metrics.items():
            yield SIMULATED_METRIC if simulated and is_built_in_version(version) else METRIC, name, version

    def accepts(self, kind: str, name: str, version: str | None) -> bool:
        """Return whether rows that this version of a strategy or metric computed are still valid."""
        code = self.code.get(kind, {}).get(name)
        return code is None or version in code.versions

    def swept_values(self, scenario: str) -> str:
        """Return a scenario's values of the swept keys as text, such as "capacity=2 zipf=0.6"."""
        values = self.scenarios[scenario]
        return " ".join(f"{key}={values[key]}" for key in self.axes if key in values)

    def describe(self, failure: Failure) -> str:
        """Return one sentence that says which realization, scenario and strategies failed, and with which error."""
        scenario = f"{failure.scenario} {self.swept_values(failure.scenario)}".strip()
        strategies = ", ".join(failure.strategies)
        return f"Realization {failure.realization} of scenario {scenario} failed in {strategies}: {failure.error}"

    def forget_failures_of(self, scenario: str, realization: int) -> None:
        """Remove the recorded failures of one realization, before that realization is run again."""
        others = [f for f in self.failures if (f.scenario, f.realization) != (scenario, realization)]
        self.failure_count -= len(self.failures) - len(others)
        self.failures = others

    def rerun_command(self, failure: Failure) -> str:
        """Return the shell command that runs only the failed realization again, serially."""
        return f"{self.command} runner=serial only={failure.scenario}:{failure.realization}"


def is_built_in_version(version: str | None) -> bool:
    """Return whether a metric's version is a revision of our code, and not a checksum of a user's."""
    return version is None or version.startswith("revision ")


def check_format(version: int, folder: Location) -> None:
    """Raise InputError if a results folder has a newer format version than this release can read."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has results format {version}, newer than the format {FORMAT_VERSION} that this mobicache "
            "knows. Upgrade mobicache; the folder was not touched."
        )


def sweep_folders(folder: Location) -> list[Location]:
    """Return the results folders at a path: the folder itself, or else its direct subfolders that hold a sweep."""
    inner = sorted(path.parent for path in folder.glob(f"*/{MANIFEST_NAME}"))
    return [folder] if (folder / MANIFEST_NAME).exists() or not inner else inner
