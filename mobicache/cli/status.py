"""Show how far a sweep is. It reads only what is stored, so it works during a run.

examples:
  mobicache status runs/popular_share
"""

import math
from argparse import ArgumentParser, Namespace

from mobicache.base.console import print_stdout
from mobicache.base.files import Location, locate


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=locate, metavar="DIR")


def execute(arguments: Namespace) -> int:
    from mobicache.store.manifest import sweep_folders

    for folder in sweep_folders(arguments.folder):
        _print_status(folder)
    return 0


def _print_status(folder: Location) -> None:
    from mobicache.base.terminal import print_table
    from mobicache.store.locks import is_being_written
    from mobicache.store.reader import StoredSweep

    stored = StoredSweep(folder)
    manifest, missing = stored.manifest, stored.missing_rows()
    wanted = {scenario: math.prod(map(len, manifest.wanted(scenario))) for scenario in manifest.requested}
    unfinished = any(missing.values()) or any(manifest.stopped.get(scenario) == "unfinished" for scenario in wanted)
    state = "running" if is_being_written(folder) else "incomplete" if unfinished else "complete"
    total = sum(wanted.values())
    print_stdout(f"{folder}: {state}, {total - sum(missing.values()):,} of {total:,} rows stored")
    print_table(
        ["scenario", "swept values", "rows stored", "wanted", "stopped by"],
        [
            (s, manifest.swept_values(s), f"{n - missing[s]:,}", f"{n:,}", manifest.stopped.get(s, ""))
            for s, n in wanted.items()
        ],
    )
    for path in stored.damaged:
        print_stdout(f"Damaged: {path}")
    if manifest.failure_count:
        print_stdout(f"Failures: {manifest.failure_count:,}. The first: {manifest.describe(manifest.failures[0])}")
    if state == "incomplete":
        print_stdout(f"To resume: {manifest.command}")
