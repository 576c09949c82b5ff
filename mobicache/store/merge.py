"""Join the folders of several runs, such as the parts of a job array."""

import hashlib
import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from mobicache.base.config_file import copy_config
from mobicache.base.errors import InputError
from mobicache.base.files import Location
from mobicache.base.windows import join_command
from mobicache.store.duplicates import deduplicate
from mobicache.store.encoding import EncodedShard, checksum_of
from mobicache.store.manifest import CodeRecord, Manifest
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import RESULTS, TABLES, RowGroup
from mobicache.store.run_records import copy_records
from mobicache.store.shards import coverage_of
from mobicache.store.spans import span_intersection, span_size
from mobicache.store.writer import StoreWriter, open_or_empty, open_writer

_OF_ONE_PART = ("part", "out")


def merge(folders: Sequence[Location], out: Location) -> int:
    """Copy the rows of `folders` into `out`, which may already hold rows, and return the number of results in `out`.

    If the folders disagree on a row or on a code version, raise InputError and write nothing.
    """
    for folder in folders:
        if folder.resolve() in (out.resolve(), *out.resolve().parents):
            raise InputError(f"--out {out} lies in {folder}, which merging must leave as it is; choose another folder")
    inputs = [StoredSweep(folder) for folder in {folder.resolve(): folder for folder in folders}.values()]
    _check_agreement([*inputs, open_or_empty(out)])
    with open_writer(out, lambda stored: _merge_manifests(stored, inputs)) as writer:
        copy_records(folders, out)
        for stored in inputs:
            for table in sorted(TABLES, key=lambda name: name == RESULTS):  # results last, as in a run
                _copy(stored, table, writer)
        copy_config([out, *folders], out, part=None, out=str(out))
    return sum(span_size(group.spans) for group in writer.stored.groups())


def _check_agreement(sweeps: Sequence[StoredSweep]) -> None:
    """Raise InputError if results folders used different code or time limits, or hold different values for one row."""
    first_seen: dict[tuple[str, str, bool], tuple[str, Location]] = {}
    for stored in sweeps:
        for group in stored.groups():
            for kind, name, version in _code_of(stored.manifest, group):
                # A version is the code's, then `time_limit=` for rows that depend on it.
                for is_limit in (False, True):
                    words = " ".join(word for word in (version or "").split() if ("=" in word) == is_limit)
                    if words or not is_limit:
                        others, folder = first_seen.setdefault((kind, name, is_limit), (words, stored.folder))
                        if others != words:
                            raise InputError(
                                f"{folder} and {stored.folder} disagree: their rows come from different "
                                f"{'time limits' if is_limit else 'code'} for the {kind} {name}. Run one again."
                            )
    for table in TABLES:
        deduplicate([shard for stored in sweeps for shard in stored.whole_shards(table)])


def _code_of(manifest: Manifest, group: RowGroup) -> list[tuple[str, str, str | None]]:
    """Return the kind, name and version of the strategy and of each metric that computed a group of rows."""
    return [(*manifest.code_key(group), group.version), *manifest.metric_code(group)]


def _merge_manifests(target: StoredSweep, inputs: Sequence[StoredSweep]) -> None:
    """Update the manifest of a merge's target folder, so that it describes the input folders and accepts their rows."""
    merged = target.manifest
    for stored in inputs:
        _add_manifest(merged, stored.manifest)
    merged.command = _whole_command(merged.command, target.folder)
    merged.config = merged.config | {"part": None, "out": str(target.folder)}
    versions: dict[tuple[str, str], set[str | None]] = defaultdict(set)
    for group in (group for stored in (target, *inputs) for group in stored.groups()):
        for kind, name, version in _code_of(merged, group):
            versions[kind, name].add(version)
        if group.scenario in merged.outdated:
            merged.outdated.remove(group.scenario)
    for (kind, name), found in versions.items():  # a version that was valid in an input folder stays valid
        code = merged.code.setdefault(kind, {}).get(name, CodeRecord([]))
        merged.code[kind][name] = replace(code, versions=sorted(found, key=str))


def _add_manifest(merged: Manifest, other: Manifest) -> None:
    """Add the scenarios, requested rows, code records and failures of the manifest `other` to the manifest `merged`."""
    if not merged.config:
        merged.config, merged.command, merged.working_folder = other.config, other.command, other.working_folder
    for name in ("scenarios", "inputs", "origins", "metrics"):
        setattr(merged, name, getattr(merged, name) | getattr(other, name))
    for name in ("versions", "axes", "strategies", "notes", "sees_test"):
        ours = getattr(merged, name)
        ours += [item for item in getattr(other, name) if item not in ours]
    merged.facts |= {scenario: merged.facts.get(scenario, {}) | facts for scenario, facts in other.facts.items()}
    for kind, named in other.code.items():
        merged.code[kind] = named | {n: c for n, c in merged.code.get(kind, {}).items() if c.versions or n not in named}
    settings = {scenario: merged.wanted(scenario)[0] for scenario in merged.requested}
    for scenario, wanted in other.requested.items():
        settings[scenario] = list(dict.fromkeys([*settings.get(scenario, []), *other.wanted(scenario)[0]]))
        merged.requested[scenario] = max(wanted, merged.requested.get(scenario, 0))
    merged.settings, merged.shares = list(dict.fromkeys([*merged.settings, *other.settings])), {}
    merged.fewer_settings = {s: names for s, names in settings.items() if set(names) != set(merged.settings)}
    merged.stopped = other.stopped | merged.stopped
    new = [failure for failure in other.failures if failure not in merged.failures]
    merged.failures += new
    merged.failure_count += other.failure_count - (len(other.failures) - len(new))
    # Runs that each fixed a key at another value make a sweep of it.
    for key, value in other.config.items():
        values = {merged.scenarios[scenario].get(key) for scenario in merged.requested}
        if value != merged.config.get(key) and len(values) > 1 and key not in merged.axes:
            merged.axes.append(key)


def _whole_command(command: str, out: Location) -> str:
    """Return the command of one part of a sweep, changed so that it runs the whole sweep into the folder `out`."""
    words = [word for word in shlex.split(command) if word.lstrip("+").partition("=")[0] not in _OF_ONE_PART]
    return join_command([*words, f"out={out}"]) if words else ""


def _copy(stored: StoredSweep, table: str, writer: StoreWriter) -> None:
    """Copy one table of a results folder to a writer. A shard whose rows are all new is copied without decoding it."""
    there = coverage_of(writer.stored.groups(table))
    for shard in stored.whole_shards(table)[::-1]:
        is_new = not any(span_intersection(spans, there.get(key, [])) for key, spans in shard.coverage.items())
        if is_new and shard.is_whole and shard.sums:
            content = shard.path.read_bytes()
            writer.add_encoded(EncodedShard(table, shard.schema.names, content, checksum_of(hashlib.sha256(content))))
        else:
            writer.add(shard.blocks())
            writer.flush_if_due()
    writer.flush()
