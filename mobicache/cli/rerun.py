"""Compute every row of a results folder or archive again, and compare. The exit code is 0 only if all rows agree.

This runs the code that the folder holds, after listing it. With dry_run=true, the code is only listed. The other keys
are runner, runner.KEY, timeout, resources.NAME.KEY and only, as for `run`, and contacts.path and library.path for a
file that has moved.

examples:
  mobicache run strategies=[greedy,random] realizations=10 out=runs/first
  mobicache rerun runs/first --out runs/again dry_run=true
  mobicache rerun runs/first --out runs/again runner=serial
"""

import re
import shlex
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mobicache.base.console import print_stdout
from mobicache.base.errors import InputError
from mobicache.base.files import local_path, locate

if TYPE_CHECKING:
    from mobicache.rerun.inputs import DataLocations

_KEYS = ("runner", "timeout", "resources", "dry_run", "only")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", type=locate, metavar="DIR", help="a results folder, or an archive from `mobicache pack`")
    add("overrides", nargs="*", metavar="key=value")
    add("--out", type=locate, required=True, metavar="NEW", help="a new folder for the recomputed rows")
    add("--data", type=Path, action="append", default=[], metavar="PATH", help="a data file, or a folder to search")


def execute(arguments: Namespace) -> int:
    from mobicache.base.checks import build_options, check_flag, check_positive
    from mobicache.config.compose import compose_points
    from mobicache.config.overrides import override_key
    from mobicache.config.run import parse_overrides
    from mobicache.rerun.recompute import RerunOptions, rerun
    from mobicache.sweep.record_run import INPUT_KEYS
    from mobicache.sweep.resources import resources_by_name
    from mobicache.sweep.runners.session import RunnerOptions

    words = [word for word in arguments.overrides if override_key(word) not in INPUT_KEYS]
    paths = {override_key(word): word.partition("=")[2] for word in arguments.overrides if word not in words}
    for override in (overrides := parse_overrides(words, multirun=False)):
        if override.key.partition(".")[0] not in _KEYS:
            raise InputError(
                f"a rerun takes its settings from the folder, so {override.key} cannot be set. It takes only these "
                f"keys: {', '.join([*_KEYS, *INPUT_KEYS])}"
            )
    config = compose_points(overrides).points[0]
    flags = [word for path in arguments.data for word in ("--data", str(path))]
    command = ["mobicache", "rerun", str(arguments.source), "--out", str(arguments.out), *flags, *arguments.overrides]
    options = RerunOptions(
        runner=build_options(RunnerOptions, config["runner"], "runner."),
        command=shlex.join(command),
        data=data_locations(arguments.data, {key: local_path(text) for key, text in paths.items()}),
        timeout=None if config["timeout"] is None else check_positive("timeout", config["timeout"]),
        resources=resources_by_name(config),
        dry_run=check_flag("dry_run", config["dry_run"]),
        only=_only(config["only"]),
    )
    return int(not rerun(arguments.source, arguments.out, options, _show))


def data_locations(places: Sequence[Path], by_key: Mapping[str, Path]) -> "DataLocations":
    """Return the places that the user gave for data, as absolute paths. Raise InputError if one does not exist."""
    from mobicache.rerun.inputs import DataLocations

    for name, path in [*(("--data", place) for place in places), *by_key.items()]:
        if not path.exists():
            raise InputError(f"{name} names {path}, which does not exist")
    return DataLocations([place.resolve() for place in places], {key: path.resolve() for key, path in by_key.items()})


def _only(text: object) -> tuple[str, int] | None:
    """Return the scenario and the realization in the value of the key `only`, or None if it is not set."""
    match = re.fullmatch(r"(\w+):(\d+)", str(text))
    if text is not None and not match:
        raise InputError(f"only must be SCENARIO:REALIZATION, as a failure prints it, got {text!r}")
    return (match[1], int(match[2])) if match else None


def _show(line: str) -> None:
    """Print a line at once, so that the list of code appears before the code runs, also through a pipe."""
    print_stdout(line)
    sys.stdout.flush()
