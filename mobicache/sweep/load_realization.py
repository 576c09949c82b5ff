"""Recover the problem and the placement from which a stored row was computed."""

import contextlib
import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mobicache.base.checks import check_flag, check_integer
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.base.files import LocationLike
from mobicache.model.placements import to_dense, to_sparse
from mobicache.model.problem import AnyPlacement, Problem
from mobicache.plugins.registry import forbid_user_code
from mobicache.plugins.source_digests import changed_sources, moved_sources
from mobicache.plugins.versions import callable_name
from mobicache.scenario.cases import Cases
from mobicache.scenario.scenario import SCENARIO_KEYS, Scenario
from mobicache.store.manifest import STRATEGY, CodeRecord, Manifest
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import PROBLEM_SIZE, RATIO, RESULTS, RowBlock, RowGroup, canonical, short_name
from mobicache.store.spans import span_intersection
from mobicache.sweep.measuring import measure_one
from mobicache.sweep.methods.selection import resolve_method
from mobicache.sweep.result_rows import stored_blocks, stored_placement

_ALLOW = "Pass allow_code=True if you trust this folder."
_same = partial(np.isclose, rtol=1e-12, atol=0, equal_nan=True)  # another type of processor reorders sums


def load_problem(folder: LocationLike, scenario: str, realization: int, *, allow_code: bool = False) -> Problem:
    """Return the problem that the strategies were given in a stored row. It is drawn again and checked against the row.

    A user's own scenario, contact model, estimator or request model is run only with `allow_code=True`.
    """
    return load_cases(folder, scenario, realization, allow_code).problems[0]


def load_cases(folder: LocationLike, scenario: str, realization: int, allow_code: bool) -> Cases:
    """Draw all data of a stored realization again, and raise InputError if it does not match the stored row."""
    stored, realization = _open(folder, scenario), check_integer("realization", realization)
    row = _row(stored, _groups(stored, scenario, realization)[0], realization)
    with _permitted(allow_code):
        return _draw(stored, scenario, realization, row)


def load_placement(
    folder: LocationLike,
    scenario: str,
    realization: int,
    strategy: str | Callable[..., Any],
    *,
    options: dict[str, Any] | None = None,
    allow_code: bool = False,
    sparse: bool = False,
) -> AnyPlacement:
    """Return the placement of a stored row as a [user, file] array. For a caching policy, return its final placement.

    It is read where `placements=true` stored it, and else computed again and checked against the row. `strategy` is
    a value of the column `strategy` or `setting`, or the function itself; `options` pick among a strategy's settings.
    Code that the folder names is run only with `allow_code=True`. With `sparse=True` the result is a
    `scipy.sparse.csr_array`.
    """
    stored, realization = _open(folder, scenario), check_integer("realization", realization)
    sparse = check_flag("sparse", sparse)
    group = _chosen(_groups(stored, scenario, realization), strategy, options or {})
    parameters, row = stored.manifest.scenarios[scenario], _row(stored, group, realization)
    for block in stored_blocks(stored, group.key, [(realization, realization + 1)]):
        is_fixed = "users" in parameters  # a user's scenario function chooses the size of each realization
        users, files = (
            (_devices(parameters), parameters["files"]) if is_fixed else (row.columns[c][0] for c in PROBLEM_SIZE)
        )
        placement = stored_placement(block, realization, (int(users), int(files)), sparse)
        assert placement is not None
        return placement
    with _permitted(allow_code):
        cases = _draw(stored, scenario, realization, row)
        decided = _decide(stored, group, strategy if callable(strategy) else group.strategy, cases, row)
    return to_sparse(decided) if sparse else to_dense(decided)


def _devices(parameters: dict[str, Any]) -> int:
    """Return the number of rows of a scenario's problem: its users, and the helpers that `helper_positions` adds."""
    if "helper_count" in parameters or "helpers" in parameters:
        return int(parameters["users"] + parameters.get("helper_count", 0))
    return int(parameters["users"]) + len(json.loads(parameters.get("helper_positions", "[]")))


def _open(folder: LocationLike, scenario: str) -> StoredSweep:
    """Open a results folder. Raise InputError if its results are damaged or if it lacks the scenario."""
    stored = StoredSweep(folder)
    stored.whole_shards(RESULTS)
    if not isinstance(scenario, str) or scenario not in stored.manifest.scenarios:
        raise InputError(f"{folder} has no scenario {scenario!r}; give a value of the column `scenario`")
    return stored


def _groups(stored: StoredSweep, scenario: str, realization: int) -> list[RowGroup]:
    """Return the stored groups of rows that hold one realization of a scenario. Raise InputError if there are none."""
    found = [
        g
        for g in stored.groups()
        if g.scenario == scenario and span_intersection([(realization, realization + 1)], g.spans)
    ]
    if not found:
        raise InputError(f"{stored.folder} has no realization {realization} of scenario {scenario}")
    return found


def _chosen(groups: list[RowGroup], strategy: str | Callable[..., Any], options: dict[str, Any]) -> RowGroup:
    """Return the one group of rows that matches a strategy and its options. Raise InputError if none
    or several match.
    """
    name = callable_name(strategy) if callable(strategy) else strategy
    named = [g for g in groups if g.strategy == name]
    named = named or [g for g in groups if name in (g.setting, short_name(g.strategy))]
    if not named:
        raise unknown_name_error("stored strategy", name, {group.setting for group in groups})
    fitting = [g for g in named if all(canonical(g.options.get(key)) == canonical(v) for key, v in options.items())]
    exact = fitting if len(fitting) == 1 else [g for g in fitting if len(g.options) == len(options)]
    if len(exact) != 1:
        settings = ", ".join(sorted(group.setting for group in named))
        raise InputError(f"this row has {settings}; name one of these, or give its options={{...}}")
    return exact[0]


def _row(stored: StoredSweep, group: RowGroup, realization: int) -> RowBlock:
    """Return the stored result of one realization in a group, as a block with one row."""
    return next(stored_blocks(stored, group.key, [(realization, realization + 1)], RESULTS))


def _permitted(allow_code: bool) -> contextlib.AbstractContextManager[object]:
    """Return a context in which loading a user's code raises InputError, unless `allow_code` is True."""
    return contextlib.nullcontext() if allow_code is True else forbid_user_code(_ALLOW)


def _draw(stored: StoredSweep, identity: str, realization: int, row: RowBlock) -> Cases:
    """Rebuild a stored scenario and draw one realization again. Raise InputError if it does not match
    the stored row.
    """

    def rebuild(origin: dict[str, Any]) -> Scenario:
        if (scenario := Scenario.of(origin)).identity != identity:
            raise InputError(f"scenario {identity} cannot be built again: its input files or its code have changed")
        return scenario

    scenario = _first_successful(
        stored, [partial(rebuild, origin) for origin in possible_origins(stored.manifest, identity)]
    )
    cases = scenario.draw(range(realization, realization + 1))
    if not all(_same(values, row.columns[name]).all() for name, values in cases.columns.items()):
        raise InputError(f"realization {realization} no longer draws the contacts that scenario {identity} stored")
    return cases


def possible_origins(manifest: Manifest, identity: str) -> Iterator[dict[str, Any]]:
    """Yield the candidate settings from which a stored scenario might be rebuilt.

    The manifest normally has the exact settings. Format 1 and copied shards have only the columns, in which some values
    became text, so several guesses are yielded. The scenario's identity shows which guess is right.
    """
    if identity in manifest.origins:
        yield manifest.origins[identity]
        return
    values = {key: value for key, value in manifest.scenarios[identity].items() if not key.endswith("checksum")}
    plain: dict[str, Any] = {key: _as_list(value) for key, value in values.items() if "." not in key}
    sections: dict[str, dict[str, Any]] = defaultdict(dict)
    for section_name, _, name in (key.partition(".") for key in values if "." in key):
        sections[section_name][name] = _as_list(values[f"{section_name}.{name}"])
    contacts = sections.pop("contacts", {})
    plain |= canonical(sections)
    if "contacts" not in plain:  # a user's scenario function
        yield plain
        return
    latest = {key: manifest.config[key] for key in SCENARIO_KEYS if key in manifest.config}
    swept = {key: value for key, value in contacts.items() if f"contacts.{key}" in manifest.axes}
    numeric = {key: int(v) if isinstance(v, str) and v.isdecimal() else canonical(v) for key, v in contacts.items()}
    # A column may describe what was never a setting, such as a default window. Such a text does not parse.
    settable = {key: value for key, value in numeric.items() if not str(value).endswith(")")}
    for section in (latest.get("contacts", {}) | swept, numeric, contacts, settable):
        if section.get("model", plain["contacts"]) == plain["contacts"]:
            yield plain | {"contacts": section | {"model": plain["contacts"]}}


def _as_list(value: Any) -> Any:
    """Decode a column value that is the JSON text of a list or dictionary. Return any other value unchanged."""
    if isinstance(value, str) and value.startswith(("[", "{")):
        with contextlib.suppress(ValueError):
            return json.loads(value)
    return value


def _decide(stored: StoredSweep, group: RowGroup, strategy: Any, cases: Cases, row: RowBlock) -> AnyPlacement:
    """Run the strategy of a stored row again, and return its placement. Raise InputError if its code
    or result differs.
    """
    manifest = stored.manifest
    try:
        choice = _first_successful(stored, [partial(resolve_method, strategy)])
    except InputError as error:
        if ":" in group.strategy or callable(strategy):
            raise
        raise InputError(f"{group.strategy} was given as a function; pass that function as `strategy`") from error
    limits = [word.partition("=")[2] for word in (group.version or "").split() if word.startswith("time_limit=")]
    method = choice.method(group.options, float(limits[0] if limits else manifest.config.get("time_limit", 60)))
    if not method.has_caches:
        raise InputError(f"{group.strategy} is a bound, and has no placement")
    is_current = group.version in method.versions
    if callable(strategy) and ":" in group.strategy:  # a file and a function in memory are versioned differently
        code = manifest.code.get(STRATEGY, {}).get(group.strategy, CodeRecord([]))
        is_current = not changed_sources(moved_sources(code.parts, manifest.working_folder))
    if not is_current:
        raise InputError(f"the code of {group.strategy} has changed since this row was stored without its placement")
    decision = method.decide(cases, 0, cases.streams("placement").of(cases.realizations.start))
    results = measure_one((), cases, 0, decision, 0.0).results
    if not all(_same(results[name], row.columns[name][0]) for name in (RATIO, "model_ratio")):
        raise InputError(
            f"{group.setting} now gives the ratio {results[RATIO]}, and the row has {row.columns[RATIO][0]}. "
            "It depends on the clock, or on something besides its problem and rng; store it with placements=true."
        )
    assert decision.placement is not None
    return decision.placement


def _first_successful(stored: StoredSweep, attempts: list[Callable[[], Any]]) -> Any:
    """Return the result of the first attempt that raises no InputError, trying each attempt in several working folders.

    Relative paths are resolved from the current folder, then from the folder in which the sweep ran, and then from
    where that folder would be if it had moved together with the results.
    """
    ran_in, errors = Path(stored.manifest.working_folder).absolute(), []
    starts = [Path.cwd(), ran_in]
    if isinstance(stored.folder, Path):
        with contextlib.suppress(ValueError):  # on Windows, no relative path leads to another drive
            way_back = os.path.relpath(ran_in, ran_in / str(stored.manifest.config.get("out")))
            starts.append((stored.folder / way_back).resolve())
    for start in dict.fromkeys(starts):
        for attempt in attempts if start.is_dir() else ():
            try:
                with contextlib.chdir(start):
                    return attempt()
            except InputError as error:
                errors.append(error)
    raise errors[0]
