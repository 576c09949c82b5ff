"""Save the user's code, the inputs' checksums and the package versions of a run in its results folder."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mobicache.base.errors import error_summary
from mobicache.base.files import Location
from mobicache.base.provenance import file_checksums, installed_packages, processor_name
from mobicache.placement.registry import strategies
from mobicache.plugins.loading import loaded_function_info
from mobicache.plugins.origin import is_built_in, is_user_code
from mobicache.plugins.versions import code_version
from mobicache.scenario.scenario import Scenario
from mobicache.store.rows import SCENARIO_FUNCTION, Parameters
from mobicache.store.run_records import RunRecord, SavedFunction, SavedInput, SavedScenario, save_code
from mobicache.sweep.methods.method import Method
from mobicache.sweep.methods.policy import PolicyMethod
from mobicache.sweep.spec import SweepSpec

log = logging.getLogger(__name__)

INPUT_KEYS = ("contacts.path", "library.path")
# The kind of function that each column of a scenario can name.
FUNCTION_COLUMNS = {
    SCENARIO_FUNCTION: "scenario",
    "contacts": "contact model",
    "contacts.estimator": "estimator",
    "contacts.format": "trace format",
    "requests.model": "request model",
    "objective": "utility",
}


def record_run(spec: SweepSpec, command: str, folder: Location, *, with_code: bool = True) -> None:
    """Write the record of a run and the source of its functions into a results folder, for `mobicache rerun`.

    Without `with_code`, only the command and the packages are recorded. A rerun copies the rest from its source.
    """
    record = RunRecord(command, str(Path.cwd()), installed_packages(), processor_name())
    if not with_code:
        record.write(folder)
        return
    saved: dict[tuple[str, str, int], SavedFunction] = {}

    def save(kind: str, name: str, function: Callable[..., Any], reference: str | None = None) -> SavedFunction:
        if (key := (kind, name, id(function))) not in saved:
            saved[key] = _save_function(folder, kind, name, reference or name, function)
        return saved[key]

    for method in spec.methods:
        if not is_built_in(method.function):
            save("policy" if isinstance(method, PolicyMethod) else "strategy", method.name, method.function)
        elif inner := inner_strategy(method):
            save("strategy", *inner)
    for metric in spec.metrics:
        if not is_built_in(metric.plugin.function):
            save("metric", metric.name, metric.plugin.function, metric.plugin.reference)
    functions, scenarios = list(saved.values()), {}
    options: list[Any] = [method.options for method in spec.methods] + [metric.options for metric in spec.metrics]
    for scenario in spec.scenarios:
        checksums = {name: checksum for part in scenario.parts for name, checksum in part.inputs.items()}
        own = [save(*each) for each in _scenario_functions(scenario)]
        if own or checksums:
            scenarios[scenario.identity] = SavedScenario(
                scenario.origin, inputs_of(scenario.parameters(), checksums), own
            )
        options += [function_options(scenario.origin)] if own else []
    paths = sorted({text for each in options for text in possible_paths(each) if os.path.isfile(text)})  # noqa: PTH113
    files = [
        SavedInput("", path, _relative(file_checksums(Path(path)), path)) for path in paths if os.access(path, os.R_OK)
    ]
    limit = spec.config.get("time_limit")
    replace(record, time_limit=limit, functions=functions, option_files=files, scenarios=scenarios).write(folder)


def inputs_of(parameters: Parameters, checksums: Mapping[str, str]) -> list[SavedInput]:
    """Return the inputs that a scenario's columns name, each with its own files among `checksums`."""
    paths = {key: str(parameters[key]) for key in INPUT_KEYS if key in parameters}
    return [SavedInput(key, path, files) for key, path in paths.items() if (files := _relative(checksums, path))]


def function_options(origin: Mapping[str, Any]) -> list[Any]:
    """Return the values in a scenario's settings that can be options of a user's function."""
    sections = {name: origin.get(name) or {} for name in ("scenario", "contacts", "requests")}
    reads_path = sections["contacts"].get("model") in ("trace", "matrix")
    return [section for name, section in sections.items() if not (name == "contacts" and reads_path)]


def possible_paths(value: Any) -> Iterator[str]:
    """Yield the texts in nested options that could name a file, because they have a dot or a slash.

    >>> list(possible_paths({"weights": ["a.npz"], "rule": "starts", "cut": 0.5}))
    ['a.npz']
    """
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from possible_paths(item)
    elif isinstance(value, str) and any(mark in value for mark in "./\\"):
        yield value


def inner_strategy(method: Method) -> tuple[str, Callable[..., Any]] | None:
    """Return the name and the function of the user's strategy that a built-in policy calls, or None if it has none."""
    name = method.options.get("strategy")
    if (
        not isinstance(method, PolicyMethod)
        or not isinstance(name, str)
        or not (":" in name or name in strategies.names())
    ):
        return None
    return None if is_built_in(function := strategies.get(name)) else (name, function)


def _scenario_functions(scenario: Scenario) -> Iterator[tuple[str, str, Callable[..., Any]]]:
    """Yield the kind, the name and the function of each of the user's functions that a scenario uses."""
    for function, column, _ in scenario.listed("code"):
        if not is_built_in(function):
            yield FUNCTION_COLUMNS.get(column, column), str(scenario.parameters()[column]), function
    contacts = scenario.origin.get("contacts") or {}
    if contacts.get("model") == "trace" and (name := contacts.get("format")):
        from mobicache.contacts.readers import trace_formats  # slow to import

        if (":" in name or name in trace_formats.names()) and not is_built_in(function := trace_formats.get(name)):
            yield FUNCTION_COLUMNS["contacts.format"], name, function


def _save_function(
    folder: Location, kind: str, name: str, reference: str, function: Callable[..., Any]
) -> SavedFunction:
    """Write the source of a user's function into a results folder, and return its record. Warn if there is none."""
    from mobicache.plugins.definitions import NoSourceError  # a sweep of built-in functions needs neither module
    from mobicache.plugins.snapshots import take_snapshot

    version, module = code_version(function), reference.rpartition(":")[0]
    if (
        module not in ("", "__main__", "in-memory")
        and not loaded_function_info(function)
        and not is_user_code(function)
    ):
        return SavedFunction(kind, name, version, reference)  # of an installed package
    try:
        snapshot = take_snapshot(function, reference)
    except Exception as error:  # this looks into the user's objects, and no failure there is a reason to stop the run
        reason = str(error) if isinstance(error, NoSourceError) else f"it cannot be copied ({error_summary(error)})"
        log.warning("The code of the %s %s is not saved for `mobicache rerun`: %s.", kind, name, reason)
        return SavedFunction(kind, name, version, reference, missing=reason)
    files = {path: hashlib.sha256(text).hexdigest() for path, text in snapshot.texts.items()}
    saved = SavedFunction(kind, name, version, snapshot.entry, files, snapshot.folder, snapshot.roots)
    save_code(folder, saved, snapshot.texts)
    return saved


def _relative(checksums: Mapping[str, str], root: str) -> dict[str, str]:
    """Return the checksums of the files at or below a path, by their paths relative to it."""
    inside = {Path(name): checksum for name, checksum in checksums.items() if Path(name).is_relative_to(root)}
    return {path.relative_to(root).as_posix(): checksum for path, checksum in inside.items()}
