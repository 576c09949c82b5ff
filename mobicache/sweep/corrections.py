"""Find the stored scenarios that an earlier release drew wrongly.

A part whose draws were corrected puts a key that ends in `.revision` into its identity and its columns.
"""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from mobicache.sweep.scenario import Scenario


def corrected_scenarios(stored: Mapping[str, Mapping[str, Any]], wanted: Iterable[Scenario]) -> set[str]:
    """Return the identities in `stored`, which has each scenario's columns, whose rows are outdated."""
    former = {_without_revisions(scenario) for scenario in wanted if any(map(_is_revision, scenario.parameters()))}
    return {identity for identity, columns in stored.items() if identity in former or _leaked(columns)}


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
