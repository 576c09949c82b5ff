"""Write a sweep's rows as CSV, a file for each stored table; or its compact table as LaTeX or Markdown.

examples:
  mobicache export runs/popular_share
  mobicache export runs/popular_share --out tables
  mobicache export runs/popular_share --table users --out users.csv
  mobicache export runs/grid --out table.tex
"""

import os
import re
from argparse import ArgumentParser, Namespace

from mobicache.base.errors import InputError
from mobicache.base.files import Location, locate

_FORMATS = (".csv", ".tex", ".md")
_FILE_SUFFIX = re.compile(r"\.[a-z][a-z0-9]{0,7}")  # not the end of zipf0.6 or v1.2


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=locate, metavar="DIR")
    parser.add_argument("--out", help="a folder, a .csv file for one table, or a .tex or .md file (default: DIR)")
    parser.add_argument("--table", help="only this table, such as results or users")


def execute(arguments: Namespace) -> int:
    from mobicache.base.files import write_csv
    from mobicache.report.marks import marked_frames
    from mobicache.store.manifest import sweep_folders
    from mobicache.store.reader import StoredSweep
    from mobicache.store.rows import RESULTS, TABLES

    out, folders = locate(str(arguments.out or arguments.folder)), sweep_folders(arguments.folder)
    suffix = _format_of(arguments.out) if arguments.out else None
    if suffix and len(folders) > 1:
        raise InputError(f"{arguments.folder} holds {len(folders)} sweeps, so --out must be a folder, got {out}")
    if suffix in (".tex", ".md"):
        _write_compact(folders[0], out, arguments.table)
        return 0
    for folder in folders:
        stored = StoredSweep(folder)
        present = [table for table in TABLES if table == RESULTS or (not suffix and stored.whole_shards(table))]
        for table in [arguments.table] if arguments.table else present:
            inner = "" if folder == arguments.folder else folder.name
            path = out if suffix else out / inner / f"{table}.csv"
            write_csv(path, marked_frames(stored, table))
            print(path)
    return 0


def _format_of(out: str) -> str | None:
    """Return the file suffix that `--out` asks for, or None if it names a folder.

    A name with an unknown suffix is refused, so that a mistyped file name never becomes a folder.
    """
    path = locate(out)
    if out.endswith(("/", os.sep)) or path.is_dir():
        return None
    if (suffix := path.suffix.lower()) in _FORMATS:
        return suffix
    if _FILE_SUFFIX.fullmatch(suffix) or path.exists():
        raise InputError(f"--out {out}: export writes {', '.join(_FORMATS)} files. End a folder's name with a slash.")
    return None


def _write_compact(folder: Location, out: Location, table: str | None) -> None:
    from mobicache.base.files import write_text
    from mobicache.report.publish import compact_table_of

    if table not in (None, "results"):
        raise InputError(f"--table {table} is written as CSV; {out} would hold the figure's means")
    compact = compact_table_of(folder)
    write_text(out, compact.as_latex() if out.suffix.lower() == ".tex" else compact.as_markdown())
    print(out)
