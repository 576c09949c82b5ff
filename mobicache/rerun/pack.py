"""Choose the files of a results folder that belong in a paper's supplement, and write them as one archive."""

import logging
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from mobicache.base.errors import InputError
from mobicache.base.files import Location
from mobicache.rerun.archive import write_archive
from mobicache.rerun.inputs import DataLocations
from mobicache.rerun.requirements import Requirements
from mobicache.store.manifest import sweep_folders
from mobicache.store.reader import StoredSweep
from mobicache.store.run_records import PROVENANCE, record_paths

log = logging.getLogger(__name__)

# Only files that mobicache writes are packed, because a user may keep anything in the folder.
_OUR_STEMS = {"sweep", "config", "report", "summary", "differences", "figure", "over_time", "table", "methods", "rerun"}
_OUR_STEMS |= {"reproduction", "benchmark", "ranking", "scenarios", "profile"}
_OUR_SUFFIXES = {".json", ".yaml", ".html", ".csv", ".pdf", ".png", ".tex", ".md"}
_README = """These are results of mobicache, a tool for device-to-device caching.

report.html shows the results. pandas.read_parquet("results") reads the rows. provenance/ holds the author's code,
the checksums of the input files, and the versions of the packages.

To compute every row again and compare it, install mobicache and run:

    mobicache rerun {name} --out again

That command runs the author's code. With dry_run=true it only lists the code.
"""


def pack(source: Location, out: Location, *, with_data: bool, data: DataLocations) -> list[str]:
    """Write a results folder as a zip archive, and return sentences that say what the archive holds and lacks.

    No code of the folder is run. With `with_data`, raise InputError if an input is missing or has changed.
    """
    if out.suffix.lower() != ".zip" or out.is_dir():
        raise InputError(f"--out must name a file that ends in .zip, got {out}")
    members: dict[str, Location | bytes] = {}
    needed: dict[str, None] = {}
    with TemporaryDirectory(prefix="mobicache-pack-") as scratch:
        for folder in sweep_folders(source):
            requirements = Requirements(StoredSweep(folder), data, Path(scratch))
            prefix = "" if folder == source else f"{folder.name}/"
            members |= {prefix + name: item for name, item in _sweep_files(requirements, with_data=with_data)}
            needed |= dict.fromkeys(saved.path for needs in requirements.all_needs for saved in needs.wanted_inputs)
        members |= dict(_report_files(source, set(needed)))
        listed = "".join(f"    {path}\n" for path in needed)
        note = f"\nThese inputs are not included. Give the folder that holds them with --data PATH:\n\n{listed}"
        members["README.txt"] = (_README.format(name=out.name) + note * bool(needed and not with_data)).encode()
        size = write_archive(out, members)
    lines = [f"{out} holds {len(members):,} files in {size:,} bytes."]
    if needed and with_data:
        lines.append(f"It includes the data {', '.join(needed)}. Check that you may pass this data on.")
    elif needed:
        lines.append(f"It has only the checksums of {', '.join(needed)}. --with-data includes the data.")
    return lines


def _sweep_files(requirements: Requirements, *, with_data: bool) -> Iterator[tuple[str, Location | bytes]]:
    """Yield the name and the content of each file to pack of one sweep. Code of outdated rows is left out."""
    stored, all_needs = requirements.stored, requirements.all_needs
    yield from _report_files(stored.folder, {saved.path for needs in all_needs for saved in needs.wanted_inputs})
    for table in stored.shards:
        yield from ((f"{table}/{shard.path.name}", shard.path) for shard in stored.whole_shards(table))
    yield from ((f"{PROVENANCE}/{path.name}", path) for path in record_paths(stored.folder))
    for function in requirements.functions:
        yield from ((f"{function.tree}/{name}", text) for name, text in function.read_files(stored.folder).items())
        if function.missing:
            log.warning("The archive lacks the code of the %s %s: %s.", function.kind, function.name, function.missing)
    for problem in dict.fromkeys(problem for needs in all_needs for problem in needs.code_problems):
        log.warning("Some rows of the archive cannot be rerun: %s.", problem)
    if with_data:
        for problem in (problem for needs in all_needs for problem in needs.input_problems):
            raise InputError(problem)
        for saved, path in requirements.inputs:
            yield from ((Path(saved.packed_path, name).as_posix(), path / name) for name in saved.files)


def _report_files(folder: Location, inputs: set[str]) -> Iterator[tuple[str, Location]]:
    """Yield the files that mobicache wrote directly in a folder. One that has the name of an input is left out."""
    input_names = {Path(path).name for path in inputs}
    for path in folder.iterdir():
        is_ours = path.suffix in _OUR_SUFFIXES and path.name.removesuffix(path.suffix) in _OUR_STEMS
        if is_ours and path.name not in input_names and path.is_file() and not path.is_symlink():
            yield path.name, path
