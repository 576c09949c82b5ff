"""Work out which code and which inputs the rows of a results folder need. Nothing here runs a user's code."""

import filecmp
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mobicache.base.errors import InputError
from mobicache.rerun.inputs import DataLocations, InputFinder
from mobicache.store.manifest import METRIC, CodeRecord
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import TABLES, RowGroup, short_name
from mobicache.store.run_records import RunRecord, SavedFunction, SavedInput, SavedScenario, record_paths
from mobicache.sweep.load_realization import possible_origins
from mobicache.sweep.record_run import FUNCTION_COLUMNS, function_options, inputs_of, possible_paths

_CHECKSUM = re.compile(r"(?:^| by )([0-9a-f]{16})\b")  # in the version of a row, that of a user's function
_OLD_RELEASE = "the release that stored its rows did not save code"


@dataclass
class Needs:
    """The user's functions and the inputs that one scenario, strategy setting or metric needs.

    Attributes:
        functions: One that has `missing` set is loaded from the user's disk, from the working folder `folder`.
        origins: For a scenario, the settings that may build it. There are several only if they had to be guessed.
        inputs: The inputs that were found, each with the path of its unchanged copy.
        wanted_inputs: All inputs, also those that were not found.
    """

    functions: list[SavedFunction] = field(default_factory=list)
    inputs: list[tuple[SavedInput, Path]] = field(default_factory=list)
    origins: list[dict[str, Any]] = field(default_factory=list)
    wanted_inputs: list[SavedInput] = field(default_factory=list)
    code_problems: list[str] = field(default_factory=list)
    input_problems: list[str] = field(default_factory=list)

    @property
    def problems(self) -> list[str]:
        """Why some code or input cannot be had. The rows can be computed only if this is empty."""
        return [*self.code_problems, *self.input_problems]


class Requirements:
    """The needs of all valid rows in a results folder: `scenarios` by identity, `settings` and `metrics` by name."""

    def __init__(self, stored: StoredSweep, data: DataLocations, scratch: Path) -> None:
        for table in TABLES:
            stored.whole_shards(table)  # a damaged shard is refused, because its rows could not be compared
        self.stored, self.groups = stored, list(stored.groups())
        if not self.groups:
            raise InputError(f"{stored.folder} has no results yet")
        self.records = [RunRecord.read(path) for path in record_paths(stored.folder)]
        self._finder = InputFinder(stored, [record.working_folder for record in self.records], data, scratch)
        self._checked: set[str] = set()
        self.scenarios = {name: self._of_scenario(name) for name in dict.fromkeys(g.scenario for g in self.groups)}
        self.settings = {name: self._of_setting(g) for name, g in {g.setting: g for g in self.groups}.items()}
        versions = {name: version for group in self.groups for name, version in group.metrics.items()}
        self.metrics = {name: self._of_metric(name, version) for name, version in versions.items()}

    @property
    def all_needs(self) -> list[Needs]:
        return [*self.scenarios.values(), *self.settings.values(), *self.metrics.values()]

    @property
    def functions(self) -> list[SavedFunction]:
        """The distinct functions that can be had."""
        return list({repr(each): each for needs in self.all_needs for each in needs.functions}.values())

    @property
    def inputs(self) -> list[tuple[SavedInput, Path]]:
        """The distinct inputs that were found, each with the path of its unchanged copy."""
        return list({repr(each[0]): each for needs in self.all_needs for each in needs.inputs}.values())

    @property
    def problems(self) -> list[str]:
        """The distinct reasons why some code or input cannot be had."""
        return list(dict.fromkeys(problem for needs in self.all_needs for problem in needs.problems))

    def metric_options(self, name: str) -> dict[str, Any]:
        return dict(self.stored.manifest.metrics.get(name, {}).get("options", {}))

    def _of_scenario(self, identity: str) -> Needs:
        """Return the needs of a scenario, by the first record of it whose code and inputs can be had."""
        manifest = self.stored.manifest
        known = [record.scenarios[identity] for record in self.records if identity in record.scenarios]
        origins = list(possible_origins(manifest, identity))
        if not known:
            values = manifest.scenarios[identity]
            names = {kind: str(values.get(column, "")) for column, kind in FUNCTION_COLUMNS.items()}
            functions = [_unsaved(kind, name, name, None) for kind, name in names.items() if ":" in name]
            known = [SavedScenario({}, inputs_of(values, manifest.inputs), functions)]
        tried = []
        for saved in sorted(known, key=lambda each: each.origin not in origins):
            its_origins = [saved.origin] if saved.origin else origins
            options = [function_options(origin) for origin in its_origins] if saved.functions else []
            tried.append(replace(self._needs(saved.functions, saved.inputs, options), origins=its_origins))
            if not tried[-1].problems:
                return tried[-1]
        return tried[0]

    def _of_setting(self, group: RowGroup) -> Needs:
        """Return the needs of a strategy setting. A built-in policy needs the strategy that its option names."""
        functions, version = [], group.version or ""
        if match := _CHECKSUM.search(version):
            name = str(group.options.get("strategy")) if match.start() else group.strategy
            functions = [self._saved(name, match[1], is_metric=False) or _unsaved("strategy", name, name, match[1])]
        return self._needs(functions, [], group.options)

    def _of_metric(self, name: str, version: str | None) -> Needs:
        """Return the needs of a metric. In a folder without records, its file is found from the manifest."""
        functions, manifest = [], self.stored.manifest
        if match := _CHECKSUM.match(version or ""):
            latest = [text for text in manifest.config.get("metrics") or [] if ":" in text and short_name(text) == name]
            files = [
                file for file in manifest.code.get(METRIC, {}).get(name, CodeRecord([])).parts if file.endswith(".py")
            ]
            reference = next(iter(latest or [f"{file}:{name}" for file in files]), name)
            functions = [self._saved(name, match[1], is_metric=True) or _unsaved(METRIC, name, reference, match[1])]
        return self._needs(functions, [], self.metric_options(name))

    def _saved(self, name: str, version: str, *, is_metric: bool) -> SavedFunction | None:
        """Return the record of a strategy or metric in a given version, preferring one that has the source."""
        functions = (each for record in self.records for each in record.functions)
        found = [f for f in functions if (f.name, f.version, f.kind == METRIC) == (name, version, is_metric)]
        return min(found, key=lambda each: each.missing is not None, default=None)

    def _needs(self, functions: Iterable[SavedFunction], inputs: Iterable[SavedInput], options: object) -> Needs:
        """Look for some functions and inputs, and for the files that some options name."""
        needs, paths = Needs(), set(possible_paths(options))
        for function in functions:
            try:
                needs.functions.append(self._available(function))
            except InputError as error:
                needs.code_problems.append(str(error))
        named = [each for record in self.records for each in record.option_files if each.path in paths]
        for versions in [
            *([each] for each in inputs),
            *([f for f in named if f.path == path] for path in sorted(paths)),
        ]:
            errors = []
            needs.wanted_inputs += versions[:1]
            for saved in versions:  # a file that an option names may have changed between two runs
                try:
                    needs.inputs.append((saved, self._find(saved)))
                    break
                except InputError as error:
                    errors.append(str(error))
            else:
                needs.input_problems += errors[:1]
        return needs

    def _find(self, saved: SavedInput) -> Path:
        """Return the path of an input's unchanged copy. Raise InputError if it has none that the code can reach."""
        path, named = self._finder.find(saved), Path(saved.path)
        if not saved.key and named.anchor and not (named.is_file() and filecmp.cmp(named, path, shallow=False)):
            raise InputError(f"an option names the input {named} by its absolute path; copy {path} there")
        return path

    def _available(self, function: SavedFunction) -> SavedFunction:
        """Check a function's saved files, or else look for its own file on disk. Raise InputError if that fails."""
        if function.missing is None:
            if function.tree not in self._checked:
                function.read_files(self.stored.folder)
                self._checked.add(function.tree)
            return function
        source, _, name = function.entry.rpartition(":")
        if source.endswith(".py"):
            for start in self._finder.start_folders:
                for path in (start / Path(source).expanduser(), start / Path(source).name):
                    if path.is_file():
                        return replace(function, entry=f"{path}:{name}", folder=str(path.parent))
        elif source not in ("", "__main__", "in-memory"):
            file = Path(*source.split(".")).with_suffix(".py")
            start = next((start for start in self._finder.start_folders if (start / file).is_file()), Path.cwd())
            return replace(function, folder=str(start))
        advice = f". Give the folder that holds {source} with --data PATH" if source.endswith(".py") else ""
        raise InputError(
            f"the folder lacks the code of the {function.kind} {function.name}: {function.missing}{advice}"
        )


def _unsaved(kind: str, name: str, reference: str, version: str | None) -> SavedFunction:
    """Return the record of a function that no run has saved."""
    return SavedFunction(kind, name, version, reference, missing=_OLD_RELEASE)
