"""Load the code that a results folder needs, and build its scenarios, methods and metrics again."""

import contextlib
import copy
import logging
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from mobicache.base.errors import InputError
from mobicache.base.provenance import check_relative_path
from mobicache.evaluation.metrics import metric_traits, metrics, supplied_to_metric
from mobicache.plugins.loading import load_function
from mobicache.plugins.registry import forbid_user_code, substituting
from mobicache.plugins.snapshots import DEFINITIONS_FILE
from mobicache.plugins.versions import code_version, pin_version
from mobicache.rerun.requirements import Needs, Requirements
from mobicache.scenario.scenario import Scenario
from mobicache.store.rows import REQUESTS, RowGroup
from mobicache.store.run_records import SavedFunction
from mobicache.sweep.measuring import Metric
from mobicache.sweep.methods.method import Method
from mobicache.sweep.methods.placement import PlacementMethod
from mobicache.sweep.methods.policy import PolicyMethod
from mobicache.sweep.methods.selection import MethodChoice, resolve_method
from mobicache.sweep.record_run import INPUT_KEYS

log = logging.getLogger(__name__)

Built = TypeVar("Built")
_Functions = dict[str, Callable[..., Any]]

_DEFAULT_TIME_LIMIT = 60.0


class Rebuilder:
    """Builds what computed the rows of a folder. Its methods raise InputError for something that cannot be built.

    Args:
        scratch: The folder to which the saved code is copied. It must exist until the rows are computed.
    """

    def __init__(self, requirements: Requirements, scratch: Path) -> None:
        self._requirements, self._stored, self._scratch = requirements, requirements.stored, scratch
        self._built: dict[object, Any] = {}
        self._shared: dict[str, dict[str, Any]] = {}  # by the code used, since one name may have several versions
        self._with_requests = {group.scenario for group in self._stored.groups(REQUESTS)}

    def scenario(self, identity: str) -> Scenario:
        """Return the scenario of a stored identity. A corrected release may give it another identity."""
        needs = self._requirements.scenarios[identity]
        return self._once(("scenario", identity), needs, lambda _: self._scenario(identity, needs))

    def method(self, group: RowGroup) -> Method:
        """Return the method that computed a group of rows, with the same options and time limit."""
        needs = self._requirements.settings[group.setting]

        def build(functions: _Functions) -> Method:
            name = group.strategy
            if name in functions:
                is_policy = needs.functions[0].kind == "policy" or PolicyMethod.claims(functions[name])
                choice = MethodChoice(name, functions[name], PolicyMethod if is_policy else PlacementMethod)
            else:
                choice = resolve_method(name)
            method = choice.method(group.options, self._time_limit(name))
            if not functions and _revisions(method.code) != _revisions(group.version):
                log.warning("This release has another revision of %s, so its rows may differ.", name)
            return method

        return self._once(("method", group.setting), needs, build)

    def metric(self, name: str) -> Metric:
        """Return the metric that computed a stored column, with the same options."""

        def build(_: _Functions) -> Metric:
            plugin, options = metrics.plugin(name), self._requirements.metric_options(name)
            takes_rng = "rng" in supplied_to_metric(plugin)
            return Metric(name, plugin, options, plugin.version(), metric_traits(plugin.function), takes_rng)

        return self._once(("metric", name), self._requirements.metrics[name], build)

    def _once(self, key: object, needs: Needs, build: Callable[[_Functions], Built]) -> Built:
        """Call `build` while the names in `needs` stand for the loaded functions, and cache its result or error."""
        if key not in self._built:
            try:
                if needs.problems:
                    raise InputError("; ".join(needs.problems))
                functions = {saved.name: self._load(saved) for saved in needs.functions}
                with substituting(functions), forbid_user_code("no record of the folder lists it"):
                    self._built[key] = build(functions)
            except InputError as error:
                self._built[key] = error
        if isinstance(self._built[key], InputError):
            raise self._built[key]
        built: Built = self._built[key]
        return built

    def _load(self, saved: SavedFunction) -> Callable[..., Any]:
        """Run the code of a function: the folder's copy if it has one, and otherwise what is on this machine."""
        if repr(saved) in self._built:
            known: Callable[..., Any] = self._built[repr(saved)]
            return known
        folder, roots, entry = Path(saved.folder), [], saved.entry
        if saved.files:
            tree = self._scratch / saved.tree
            for name, text in saved.read_files(self._stored.folder).items():
                (tree / name).parent.mkdir(parents=True, exist_ok=True)
                (tree / name).write_bytes(text)
            folder, *roots = (tree / check_relative_path(name, "a run record") for name in (saved.folder, *saved.roots))
            folder.mkdir(parents=True, exist_ok=True)
            if entry.rpartition(":")[0] in saved.files:
                entry = str(tree / entry)
        path, sys.path = sys.path, [*map(str, roots), *sys.path]
        try:
            with contextlib.chdir(folder):
                function = self._built[repr(saved)] = load_function(saved.kind, entry)
        finally:
            sys.path = path
        if DEFINITIONS_FILE in saved.files:
            pin_version(function, saved.version)
        elif saved.version not in (None, code_version(function)):
            cause = "A built-in function that it calls has another revision" if saved.files else "Its code has changed"
            log.warning("The %s %s is not the version that computed the rows. %s.", saved.kind, saved.name, cause)
        return function

    def _scenario(self, identity: str, needs: Needs) -> Scenario:
        """Build a scenario from the first of its possible settings that gives its identity."""
        manifest, errors = self._stored.manifest, []
        shared = self._shared.setdefault(repr(needs.functions), {})
        for origin in needs.origins:
            origin, stores_requests = copy.deepcopy(origin), identity in self._with_requests
            if stores_requests or (origin.get("requests") or {}).get("store"):
                origin["requests"] = (origin.get("requests") or {}) | {"store": stores_requests}
            settings = copy.deepcopy(origin)
            for saved, path in needs.inputs:
                if saved.key in INPUT_KEYS:
                    settings[saved.key.partition(".")[0]]["path"] = str(path)
            try:
                scenario = replace(Scenario.of(settings, shared), origin=origin)
            except InputError as error:
                errors.append(error)
                continue
            if scenario.identity != identity:
                if identity not in manifest.origins:
                    continue
                log.warning(
                    "Scenario %s has the identity %s here, because its code or the way in which this release reads or "
                    "draws it has changed. Its rows may differ.",
                    *(identity, scenario.identity),
                )
            for part in scenario.parts:  # the rows name each input as the original rows do, wherever it is now
                keys = part.columns.keys() & manifest.scenarios[identity].keys() & set(INPUT_KEYS)
                part.columns = part.columns | {key: manifest.scenarios[identity][key] for key in keys}
            return scenario
        raise errors[0] if errors else InputError(f"the folder lacks the settings that build scenario {identity}")

    def _time_limit(self, strategy: str) -> float:
        """Return the time limit of a strategy's unproven rows. If it has none, return the longest limit of any run."""
        for group in self._requirements.groups:
            if group.strategy == strategy and (match := re.search(r"time_limit=(\S+)", group.version or "")):
                return float(match[1])
        limits = [self._stored.manifest.config.get("time_limit"), *(r.time_limit for r in self._requirements.records)]
        return max((float(limit) for limit in limits if limit), default=_DEFAULT_TIME_LIMIT)


def _revisions(version: str | None) -> str:
    """Return a version without its time limit."""
    return re.sub(r" ?time_limit=\S+", "", version or "")
