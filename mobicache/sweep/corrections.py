"""Find the stored scenarios that an earlier release drew wrongly.

A part whose draws were corrected puts a key that ends in `.revision` into its identity and its columns.
"""

import copy
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mobicache.scenario.scenario import Scenario
from mobicache.store.manifest import Manifest


def corrected_scenarios(stored: Mapping[str, Mapping[str, Any]], wanted: Iterable[Scenario]) -> set[str]:
    """Return the identities in `stored`, which has each scenario's columns, whose rows are outdated."""
    former = {_without_revisions(scenario) for scenario in wanted if any(map(_is_revision, scenario.parameters()))}
    return {identity for identity, columns in stored.items() if identity in former or _leaked(columns)}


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


def _leaked(columns: Mapping[str, Any]) -> bool:
    """Whether held-out requests warmed up the policies, or chose the files that were kept."""
    warmed = "requests.rate" in columns and "requests.revision" not in columns
    chose = columns.get("library.left_out") and "library.revision" not in columns
    return bool(columns.get("library.holdout") and (warmed or chose))


def _without_revisions(scenario: Scenario) -> str:
    parts = tuple(map(copy.copy, scenario.parts))
    for part in parts:
        part.identity = {key: value for key, value in part.identity.items() if not _is_revision(key)}
    return replace(scenario, parts=parts).identity


def _is_revision(key: str) -> bool:
    return key.endswith(".revision")
