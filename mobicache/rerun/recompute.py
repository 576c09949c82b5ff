"""Compute every row of a results folder again into a new folder, and compare the two.

The stored rows themselves say what to compute, so it does not matter which runs and merges built the folder.
"""

import contextlib
import hashlib
import json
import os
import shutil
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from mobicache.base.config_file import copy_config
from mobicache.base.errors import InputError, RunError
from mobicache.base.files import Location, write_text
from mobicache.base.terminal import progress_bar
from mobicache.plugins.registry import substituting
from mobicache.report.publish import preload, publish
from mobicache.rerun.archive import extract_archive
from mobicache.rerun.compare import Comparison
from mobicache.rerun.description import Outcome, describe_outcome, describe_plan, main_differences, software_differences
from mobicache.rerun.inputs import DataLocations
from mobicache.rerun.rebuild import Rebuilder
from mobicache.rerun.requirements import Requirements
from mobicache.scenario.scenario import Scenario
from mobicache.store.manifest import MANIFEST_NAME, Manifest, sweep_folders
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import FILES, PLACEMENTS, RESULTS, USERS, RowGroup, short_name
from mobicache.store.run_records import copy_records
from mobicache.store.shards import Coverage, coverage_of
from mobicache.store.spans import Spans, span_difference, span_intersection, span_size, span_union
from mobicache.store.writer import open_or_empty, open_writer
from mobicache.sweep.driver import run_sweep
from mobicache.sweep.measuring import Metric
from mobicache.sweep.methods.method import Method
from mobicache.sweep.missing_work import ListedRowsSpec
from mobicache.sweep.resources import Resources
from mobicache.sweep.runners.session import RunnerOptions, RunnerSession
from mobicache.sweep.spec import Partition
from mobicache.sweep.stopping_rule import StoppingRule

OUTCOME_NAME = "rerun.json"

_OPTIONAL_TABLES = (USERS, FILES, PLACEMENTS)  # the others follow from the scenario
_Shape = tuple[tuple[str, ...], tuple[str, ...]]  # the metrics and the tables that a row has


@dataclass(frozen=True)
class RerunOptions:
    """How and where a rerun computes. None of this changes a row.

    Attributes:
        command: The shell command of the rerun, for messages.
        resources: What each strategy needs of a worker, by its short name.
        only: The one scenario and realization to compute, or None for all.
    """

    runner: RunnerOptions
    command: str
    data: DataLocations = field(default_factory=DataLocations)
    timeout: float | None = None
    resources: Mapping[str, Resources] = field(default_factory=dict)
    dry_run: bool = False
    only: tuple[str, int] | None = None


def rerun(source: Location, out: Location, options: RerunOptions, show: Callable[[str], None]) -> bool:
    """Recompute the rows of a results folder or archive into `out`, and return whether all of them agree.

    A folder of several sweeps gives a folder of several sweeps. `show` receives each line of the report. A dry run
    only says what would be run, and returns whether all code and inputs were found.
    """
    if source.resolve() in (out.resolve(), *out.resolve().parents):
        raise InputError(f"--out {out} lies in {source}, which a rerun must leave as it is; choose another folder")
    with TemporaryDirectory(prefix="mobicache-rerun-", ignore_cleanup_errors=True) as name:
        scratch = Path(name).resolve()
        top = _extracted(source, scratch / "archive") if source.is_file() else source
        sweeps = []
        for folder in sweep_folders(top):
            target, label = (out, str(source)) if folder == top else (out / folder.name, f"{source}/{folder.name}")
            Manifest.read(folder)  # so that an error names the folder as it was typed
            requirements = Requirements(StoredSweep(folder.absolute()), options.data, scratch)
            _check_target(requirements.stored, target)
            sweeps.append((requirements, target.absolute(), label))
        _check_given_paths(options.data, [requirements for requirements, _, _ in sweeps])
        for requirements, _, label in sweeps:
            for line in describe_plan(requirements, label):
                show(line)
        if options.dry_run:
            show("Nothing was run or written.")
            return not any(requirements.problems for requirements, _, _ in sweeps)
        working_folder = _working_folder([requirements for requirements, _, _ in sweeps], scratch)
        agrees = True
        with contextlib.chdir(working_folder), substituting({}), RunnerSession(options.runner, preload) as session:
            for requirements, target, label in sweeps:
                outcome = _FolderRerun(requirements, target, options, scratch).run(session, show)
                for line in [*[f"{label}:"] * (len(sweeps) > 1), *describe_outcome(outcome)]:
                    show(line)
                agrees &= outcome.agrees
        return agrees


def _extracted(archive: Location, folder: Path) -> Path:
    """Extract an archive, and return its results folder. That may be the one folder which the archive holds."""
    extract_archive(archive, folder)
    inner = [path for path in folder.glob("*") if path.name != "__MACOSX"]
    top = inner[0] if len(inner) == 1 and inner[0].is_dir() else folder
    if not (sweep_folders(top)[0] / MANIFEST_NAME).is_file():
        raise InputError(f"{archive} holds no sweep: it has no {MANIFEST_NAME}")
    return top


def _content_digest(stored: StoredSweep) -> str:
    """Return a hash of the names of a folder's shards, which end in the checksums of their rows."""
    names = sorted(f"{table}/{shard.path.name}" for table, shards in stored.shards.items() for shard in shards)
    return hashlib.sha256(" ".join(names).encode()).hexdigest()[:16]


def _check_target(stored: StoredSweep, target: Location) -> None:
    """Raise InputError if a folder has rows that no rerun of `stored` computed, since those would pass unchecked."""
    if any(open_or_empty(target).shards.values()) or (target / MANIFEST_NAME).exists():
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            if json.loads((target / OUTCOME_NAME).read_bytes())["source"] == _content_digest(stored):
                return
        raise InputError(f"--out {target} holds another sweep. A rerun needs a new folder, or one that it began itself")


def _check_given_paths(data: DataLocations, sweeps: list[Requirements]) -> None:
    """Raise InputError if a path that the user gave for a config key is no unchanged input of any sweep."""
    for key, given in data.by_key.items():
        if not any(path.is_relative_to(given) for each in sweeps for _, path in each.inputs):
            values = {str(v[key]) for each in sweeps for v in each.stored.manifest.scenarios.values() if key in v}
            if not values:
                raise InputError(f"{key} is given, but no stored scenario has that key")
            raise InputError(f"{key}={given} has changed: its checksum is not that of {' or '.join(sorted(values))}")


def _working_folder(sweeps: list[Requirements], scratch: Path) -> Path:
    """Return a working folder from which the relative paths in options lead to the right files.

    An option's value is part of the identity of its rows, so the file must come to the path, and not the reverse.
    """
    files = {Path(s.path): path for each in sweeps for s, path in each.inputs if not s.key and not Path(s.path).anchor}
    if all(name.resolve() == path.resolve() for name, path in files.items()):
        return Path.cwd()
    folder = scratch.joinpath(*["work"] * (1 + max(name.parts.count("..") for name in files)))
    folder.mkdir(parents=True)
    for name, path in files.items():
        copy = Path(os.path.normpath(folder / name))
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)
    return folder


class _FolderRerun:
    """The rerun of one sweep's folder. Creating it runs the user's code files, to load the functions."""

    def __init__(self, requirements: Requirements, target: Location, options: RerunOptions, scratch: Path) -> None:
        self._requirements, self._old, self._target, self._options = requirements, requirements.stored, target, options
        self._scenarios: dict[str, Scenario] = {}  # by the stored identity
        self._methods: dict[str, Method] = {}
        self._metrics: dict[str, Metric] = {}
        self._not_computed: Counter[str] = Counter()
        self._groups: list[RowGroup] = []
        rebuilder = Rebuilder(requirements, scratch)
        for group in requirements.groups:
            try:
                self._add(group, rebuilder)
            except InputError as error:
                self._not_computed[str(error).rstrip(".")] += span_size(group.spans)
        self._identities = {old: scenario.identity for old, scenario in self._scenarios.items()}

    def run(self, session: RunnerSession, show: Callable[[str], None]) -> Outcome:
        """Compute the rows, write the report of the new folder, and return the result of the comparison."""
        rows = sum(span_size(group.spans) for group in self._requirements.groups)
        outcome = Outcome(rows, not_computed=self._not_computed, software=software_differences(self._requirements))
        if not self._groups:
            return outcome
        if earlier := sum(map(span_size, open_or_empty(self._target).coverage.values())):
            show(f"{self._target} holds {earlier:,} rows of an earlier rerun, which are not computed again.")
        source = {"source": _content_digest(self._old)}
        write_text(self._target / OUTCOME_NAME, json.dumps(source))
        errors: dict[str, str] = {}  # by setting
        for spec in self._specs():
            try:
                with progress_bar(self._target.name) as on_progress:
                    run_sweep(spec, session, self._options.command, on_progress)
            except (KeyboardInterrupt, RunError) as error:
                error.add_note(f"Finished work is kept in {self._target}. To resume: {self._options.command}")
                raise
            errors |= {name: f.error for f in Manifest.read(self._target).failures for name in f.strategies}
        copy_records([self._old.folder], self._target)
        with open_writer(self._target, lambda new: self._describe_as_original(new.manifest)):
            copy_config([self._old.folder], self._target, out=str(self._target))
        self._compare(outcome, errors)
        plain = asdict(replace(outcome, not_computed=dict(outcome.not_computed)))
        write_text(self._target / OUTCOME_NAME, json.dumps(source | {"agrees": outcome.agrees} | plain, indent=1))
        try:
            publish(self._target)
        except InputError as error:
            show(f"The report of {self._target} was not written: {error}")
        return outcome

    def _add(self, group: RowGroup, rebuilder: Rebuilder) -> None:
        """Add a group of stored rows to those that are computed. Raise InputError if something that it needs fails."""
        spans = group.spans
        if only := self._options.only:
            spans = span_intersection(spans, [(only[1], only[1] + 1)]) if group.scenario == only[0] else []
        if not spans:
            raise InputError("the key `only` leaves them out")
        scenario, method = rebuilder.scenario(group.scenario), rebuilder.method(group)
        method.resources = self._options.resources.get(short_name(method.name), method.resources)
        self._metrics |= {name: rebuilder.metric(name) for name in group.metrics}
        self._scenarios[group.scenario], self._methods[group.setting] = scenario, method
        self._groups.append(replace(group, spans=spans))
        if others := span_size(group.spans) - span_size(spans):
            self._not_computed["the key `only` leaves them out"] += others

    def _rows_by_shape(self) -> dict[_Shape, Coverage]:
        """Divide the rows by the metrics and the tables that they have, since one sweep gives all its rows the same."""
        stored = {table: coverage_of(self._old.groups(table)) for table in _OPTIONAL_TABLES}
        shapes: dict[_Shape, Coverage] = defaultdict(dict)
        for group in self._groups:
            pieces: dict[tuple[str, ...], Spans] = {(RESULTS,): group.spans}
            for table, coverage in stored.items():
                held = coverage.get(group.key, [])
                with_table = {(*tables, table): span_intersection(spans, held) for tables, spans in pieces.items()}
                pieces = {tables: span_difference(spans, held) for tables, spans in pieces.items()} | with_table
            key = self._identities[group.scenario], group.setting
            for tables, spans in pieces.items():
                if spans:
                    rows = shapes[tuple(group.metrics), tables]
                    rows[key] = span_union([*rows.get(key, []), *spans])
        return shapes

    def _specs(self) -> Iterator[ListedRowsSpec]:
        """Yield the sweeps that together compute exactly the stored rows."""
        manifest, scenarios = self._old.manifest, {each.identity: each for each in self._scenarios.values()}
        only = self._options.only and (self._identities[self._options.only[0]], self._options.only[1])
        for (metrics, tables), rows in self._rows_by_shape().items():
            # Every sweep lists all scenarios, so that it marks none of another sweep as outdated.
            methods_of: dict[str, list[Method]] = {identity: [] for identity in scenarios}
            for identity, setting in rows:
                methods_of[identity].append(self._methods[setting])
            methods = list({setting: self._methods[setting] for _, setting in rows}.values())
            yield ListedRowsSpec(
                scenarios=list(scenarios.values()),
                axes=manifest.axes,
                methods=methods,
                methods_of=methods_of,
                metrics=tuple(self._metrics[name] for name in metrics),
                tables=tables,
                budget=StoppingRule(max(spans[-1][1] for spans in rows.values()), 2, 2),
                share=Partition(),
                out=self._target,
                timeout=self._options.timeout,
                stop_on_failure=False,
                only=only,
                config=manifest.config | {"strategies": list(dict.fromkeys(method.name for method in methods))},
                rows=rows,
            )

    def _describe_as_original(self, new: Manifest) -> None:
        """Give the new folder's manifest the original's description of its latest run, for the same report."""
        old = self._old.manifest

        def renamed(by_scenario: Mapping[str, object]) -> dict[str, object]:
            return {self._identities[name]: value for name, value in by_scenario.items() if name in self._identities}

        for name in ("config", "command", "working_folder", "axes", "strategies", "settings", "notes", "inputs"):
            setattr(new, name, getattr(old, name))
        for name in ("requested", "shares", "fewer_settings", "stopped"):
            setattr(new, name, renamed(getattr(old, name)))
        new.facts |= {
            self._identities[s]: new.facts[self._identities[s]] | old.facts.get(s, {}) for s in self._identities
        }
        for kind, by_name in new.code.items():  # the copies of the code that ran are about to be deleted
            for name in by_name.keys() & old.code.get(kind, {}).keys():
                by_name[name] = replace(by_name[name], parts=old.code[kind][name].parts)

    def _compare(self, outcome: Outcome, errors: Mapping[str, str]) -> None:
        """Compare the two folders, and add the result to `outcome`. `errors` has the failures, by setting."""
        wanted = coverage_of(self._groups)
        comparison = Comparison(self._old, StoredSweep(self._target), wanted, self._identities)
        # With the same software and processor, nothing explains a difference in the last bits.
        differing = comparison.differing(with_rounding=not main_differences(self._requirements))
        for key, spans in comparison.differing(with_rounding=True).items():
            outcome.rounded += span_size(span_difference(spans, differing.get(key, [])))
        for key, spans in wanted.items():
            absent = span_size(span_difference(comparison.absent.get(key, []), differing.get(key, [])))
            outcome.differing += span_size(differing.get(key, []))
            outcome.agreeing += span_size(spans) - absent - span_size(differing.get(key, []))
            if absent:
                self._not_computed[f"{key[1]} failed" + (f" with {errors[key[1]]}" if key[1] in errors else "")] += (
                    absent
                )
        outcome.differences = sorted(comparison.differences.values(), key=lambda each: each.is_rounding)
        outcome.time_limited = [
            name for name, method in self._methods.items() if "time_limit" in method.plugin.keywords
        ]
