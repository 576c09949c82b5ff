"""Record a sweep's specification in the manifest of its results folder, at the start of a run."""

import logging
from pathlib import Path

from mobicache.base.provenance import software_versions
from mobicache.scenario.parts.contacts import ContactsPart
from mobicache.scenario.unused_keys import unused_keys
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import PRECISION, UNUSED
from mobicache.store.writer import StoreWriter
from mobicache.sweep.invalidation import invalidate_changed_code, misread_scenarios
from mobicache.sweep.missing_work import ListedRowsSpec
from mobicache.sweep.record_run import record_run
from mobicache.sweep.spec import SweepSpec

log = logging.getLogger(__name__)

_ALWAYS_DESCRIBED = {"files", "max_segments", "per_contact", "objective"}  # their columns hold what applied


def update_manifest(spec: SweepSpec, command: str, stored: StoredSweep) -> None:
    """Record a run's scenarios, code versions, config and command in the manifest, and mark outdated rows there."""
    manifest, budget = stored.manifest, spec.budget
    _set_aside_old_rows(spec, stored)
    manifest.outdated += sorted(misread_scenarios(manifest, spec.scenarios))
    for scenario in spec.scenarios:
        manifest.scenarios.setdefault(scenario.identity, scenario.parameters())
        manifest.origins[scenario.identity] = scenario.origin
        facts = manifest.facts.setdefault(scenario.identity, {})
        for part in scenario.parts:
            manifest.inputs.update(part.inputs)
            facts.update(part.facts)
        # The columns stay those of the first run, so a key that it set remains unused.
        if unused := scenario.parameters().keys() & (unused_keys(scenario).keys() - _ALWAYS_DESCRIBED):
            facts[UNUSED] = sorted(unused.union(facts.get(UNUSED, ())))
        if budget.precision is not None:
            facts[PRECISION] = f"{budget.precision:g} in {budget.precision_metric}"
    invalidate_changed_code(spec, stored)
    record_run(spec, command, stored.folder, with_code=not isinstance(spec, ListedRowsSpec))
    sees_test = dict.fromkeys(manifest.sees_test, True) | {m.code_key[1]: m.sees_test for m in spec.methods}
    manifest.sees_test = [name for name, sees in sees_test.items() if sees]
    for metric in spec.metrics:
        manifest.metrics[metric.name] = metric.description
    if software_versions() not in manifest.versions:
        manifest.versions.append(software_versions())
    if spec.only and manifest.requested:
        manifest.forget_failures_of(*spec.only)
        return
    manifest.config, manifest.command, manifest.axes = spec.config, command, spec.axes
    manifest.working_folder = str(Path.cwd())
    manifest.strategies = spec.config["strategies"]
    manifest.settings = [method.setting for method in spec.methods]
    manifest.fewer_settings = {
        scenario: [method.setting for method in methods]
        for scenario, methods in spec.methods_of.items()
        if len(methods) < len(spec.methods)
    }
    manifest.notes = list(dict.fromkeys([*spec.notes, *spec.warnings]))
    manifest.requested = dict.fromkeys(spec.methods_of, spec.budget.checkpoints()[0])
    manifest.shares, manifest.failure_count, manifest.failures = {}, 0, []


def _set_aside_old_rows(spec: SweepSpec, stored: StoredSweep) -> None:
    """Move to `superseded/` the rows that an older release stored wrongly under an identity that is still in use."""
    manifest = stored.manifest
    old = [s for s in spec.scenarios if s.identity in manifest.origins and s.identity not in manifest.facts]
    if not old:
        return
    # The version of a user's function is a checksum, and ours have a revision, a time limit or nothing.
    users_code = {g.scenario for g in stored.groups() if not (g.version or "revision").startswith(("revision", "time"))}
    wrong = [
        scenario.identity
        for scenario in old
        for part in scenario.parts
        if isinstance(part, ContactsPart)
        and part.source.outdates_old_rows(
            manifest.origins[scenario.identity]["contacts"], scenario.identity in users_code
        )
    ]
    if wrong:
        manifest.outdated += wrong  # `invalidate_changed_code` takes them off this list again, once their rows are gone
        stored.follow_manifest()
        manifest.write(stored.folder)
        StoreWriter(stored, spec.recipes)
        log.warning("Rows of %s that an older release stored are outdated, and now in superseded/.", ", ".join(wrong))
