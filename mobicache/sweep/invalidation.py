"""Mark as outdated the stored rows that an older version of the code computed."""

import copy
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mobicache.plugins.source_digests import changed_sources, moved_sources
from mobicache.plugins.versions import source_digests, was_edited_since_format_1
from mobicache.scenario.scenario import Scenario
from mobicache.store.manifest import METRIC, SETTING, SIMULATED_METRIC, STRATEGY, CodeRecord, Manifest
from mobicache.store.reader import StoredSweep
from mobicache.sweep.spec import SweepSpec

_Key = tuple[str, str]  # a kind of code, and a name


def corrected_scenarios(stored: Mapping[str, Mapping[str, Any]], wanted: Iterable[Scenario]) -> set[str]:
    """Return the identities of the stored scenarios that an earlier release drew wrongly.

    `stored` has the columns of each stored scenario. A part of a scenario whose draws were corrected puts a key that
    ends in `.revision` into its identity and its columns.
    """
    former = {_without_revisions(scenario) for scenario in wanted if any(map(_is_revision, scenario.parameters()))}
    return {identity for identity, columns in stored.items() if identity in former or _used_held_out_requests(columns)}


def misread_scenarios(manifest: Manifest, wanted: Sequence[Scenario]) -> set[str]:
    """Return the stored scenarios for which the same files and settings gave other contacts or requests.

    The readers have then been corrected. The manifest must still have the checksums of the earlier run's files.
    """
    misread: set[str] = set()
    for group in ("contacts", "library"):
        column, current = f"{group}.checksum", set[str]()
        known = {columns.get(column) for columns in manifest.scenarios.values()}
        for scenario in wanted if manifest.scenarios else ():
            inputs = {name: checksum for part in scenario.parts for name, checksum in part.inputs.items()}
            is_new = (content := scenario.parameters().get(column)) is not None and content not in known
            if is_new and inputs and inputs.items() <= manifest.inputs.items():
                current.add(_reading(scenario.origin, group))
        if current:
            misread |= {name for name, origin in manifest.origins.items() if _reading(origin, group) in current}
    return misread


def _reading(origin: Mapping[str, Any], group: str) -> str:
    """Return the settings that decide a group's checksum. That of a library also depends on the devices."""

    def given(value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        return {key: kept for key, item in value.items() if (kept := given(item)) not in (None, {})}

    keys = ["contacts"] if group == "contacts" else origin
    return json.dumps(given({key: origin.get(key) for key in keys}), sort_keys=True, default=str)


def _used_held_out_requests(columns: Mapping[str, Any]) -> bool:
    """Return whether a stored scenario used held-out requests to warm up its policies or to choose its files."""
    warmed = "requests.rate" in columns and "requests.revision" not in columns
    chose = columns.get("library.left_out") and "library.revision" not in columns
    return bool(columns.get("library.holdout") and (warmed or chose))


def _without_revisions(scenario: Scenario) -> str:
    """Return the identity that a scenario had before any of its draws were corrected."""
    parts = tuple(map(copy.copy, scenario.parts))
    for part in parts:
        part.identity = {key: value for key, value in part.identity.items() if not _is_revision(key)}
    return replace(scenario, parts=parts).identity


def _is_revision(key: str) -> bool:
    return key.endswith(".revision")


def invalidate_changed_code(spec: SweepSpec, stored: StoredSweep) -> None:
    """Record in the manifest the code versions that this run uses, so that rows from other versions become outdated.

    Stored code that this run does not name is never loaded. Its rows are outdated when one of its files has changed.
    """
    manifest, named = stored.manifest, dict(_named_code(spec))
    edited = _edited_since_format_1(spec, stored) | _name_clashes(spec, stored)
    for kind, by_name in manifest.code.items():
        for name, code in by_name.items():
            by_name[name] = CodeRecord(code.versions, moved_sources(code.parts, manifest.working_folder))
            if (kind, name) not in named and changed_sources(by_name[name].parts):
                edited.add((kind, name))
    for method in spec.methods:  # remove a record that an earlier name clash left; see `_name_clashes`
        if method.options and method.code_key[0] != SETTING:
            manifest.code.get(SETTING, {}).pop(method.setting, None)
    entries = dict.fromkeys(edited, CodeRecord([])) | named
    for (kind, name), code in entries.items():
        manifest.code.setdefault(kind, {})[name] = code
    # A function that draws scenarios is recorded under the name of the column that names it.
    version_columns = {c.name_column: c.version_column for s in spec.scenarios for c in s.listed("code")}
    outdated = {
        scenario
        for scenario, values in manifest.scenarios.items()
        for (kind, name), code in entries.items()
        if values.get(kind) == name and _text(values.get(version_columns.get(kind, ""))) not in code.versions
    }
    outdated |= corrected_scenarios(manifest.scenarios, spec.scenarios)
    manifest.outdated = sorted(outdated.union(manifest.outdated) - spec.methods_of.keys())


def _named_code(spec: SweepSpec) -> Iterator[tuple[_Key, CodeRecord]]:
    """Yield the manifest key and the current versions of each strategy, metric and scenario function in a sweep."""
    for method in {method.code_key: method for method in spec.methods}.values():
        yield method.code_key, CodeRecord(method.versions, method.code_parts())
    for metric in spec.metrics:
        yield (METRIC, metric.name), CodeRecord([metric.version], metric.plugin.source_digests())
        yield (SIMULATED_METRIC, metric.name), CodeRecord([metric.simulated_version])
    seen = set()
    for scenario in spec.scenarios:
        for function, name_column, version_column in scenario.listed("code"):
            parameters = scenario.parameters()
            if (key := (name_column, str(parameters[name_column]))) not in seen:
                seen.add(key)
                yield key, CodeRecord([_text(parameters.get(version_column))], source_digests(function))


def _edited_since_format_1(spec: SweepSpec, stored: StoredSweep) -> set[_Key]:
    """Return the users' strategies whose source file has changed since their rows were stored in format 1.

    Format 1 lists no files. Two strategies of one file share a checksum, and so become outdated together.
    """
    current = {method.name: method.code for method in spec.methods}
    recorded = stored.manifest.code.get(STRATEGY, {})
    checksums = {(g.strategy, g.version.split()[0]) for g in stored.groups() if g.version and ":" in g.strategy}
    old = {checksum for name, checksum in checksums if current.get(name, checksum) != checksum}
    unknown = ((name, checksum) for name, checksum in checksums if name not in recorded and name not in current)
    return {
        (STRATEGY, name) for name, checksum in unknown if checksum in old or was_edited_since_format_1(name, checksum)
    }


def _name_clashes(spec: SweepSpec, stored: StoredSweep) -> set[_Key]:
    """Return the stored strategies whose setting has the same name as a different strategy of this run.

    A `functools.partial` has the same setting name as its function with options. The form in this run replaces the
    other.
    """
    names = {method.setting: method.name for method in spec.methods}
    others = (group for group in stored.groups() if names.get(group.setting, group.strategy) != group.strategy)
    return {(SETTING if group.options else STRATEGY, group.setting) for group in others}


def _text(version: object) -> str | None:
    return None if version is None else str(version)
