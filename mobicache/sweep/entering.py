"""Enter a request in its folder's manifest."""

from pathlib import Path

from mobicache.store.reader import StoredSweep
from mobicache.sweep.freshness import enter_code
from mobicache.sweep.provenance import software_versions
from mobicache.sweep.request import Request


def enter_request(request: Request, command: str, stored: StoredSweep) -> None:
    manifest = stored.manifest
    for scenario in request.scenarios:
        manifest.scenarios.setdefault(scenario.identity, scenario.parameters())
        manifest.origins[scenario.identity] = scenario.origin
        for part in scenario.parts:
            manifest.inputs.update(part.inputs)
            manifest.facts.setdefault(scenario.identity, {}).update(part.facts)
    enter_code(request, stored)
    sees_test = dict.fromkeys(manifest.sees_test, True) | {m.code_key[1]: m.sees_test for m in request.methods}
    manifest.sees_test = [name for name, sees in sees_test.items() if sees]
    for metric in request.metrics:
        manifest.metrics[metric.name] = metric.description
    if software_versions() not in manifest.versions:
        manifest.versions.append(software_versions())
    if request.only and manifest.requested:
        manifest.forget_failures_of(*request.only)
        return
    manifest.config, manifest.command, manifest.axes = request.config, command, request.axes
    manifest.working_folder = str(Path.cwd())
    manifest.strategies = request.config["strategies"]
    manifest.settings = [method.setting for method in request.methods]
    manifest.fewer_settings = {
        scenario: [method.setting for method in methods]
        for scenario, methods in request.methods_of.items()
        if len(methods) < len(request.methods)
    }
    manifest.notes = list(dict.fromkeys([*request.notes, *request.warnings]))
    manifest.requested = dict.fromkeys(request.methods_of, request.budget.checkpoints()[0])
    manifest.shares, manifest.failure_count, manifest.failures = {}, 0, []
