"""Write a sweep's rows as CSV: results.csv, and users.csv where it has rows for users.

examples:
  mobicache export runs/popular_share
  mobicache export runs/popular_share --out tables
  mobicache export runs/popular_share --table users --out users.csv
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mobicache.base.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--out", type=Path, help="a folder, or a .csv file for one table (default: DIR)")
    parser.add_argument("--table", choices=["results", "users"], help="only this table")


def execute(arguments: Namespace) -> int:
    from mobicache.base.files import write_csv
    from mobicache.store.manifest import sweep_folders
    from mobicache.store.reader import StoredSweep
    from mobicache.store.rows import RESULTS, USERS

    out, folders = arguments.out or arguments.folder, sweep_folders(arguments.folder)
    to_one_file = arguments.out is not None and out.suffix.lower() == ".csv"
    if to_one_file and len(folders) > 1:
        raise InputError(f"{arguments.folder} holds {len(folders)} sweeps, so --out must be a folder, got {out}")
    for folder in folders:
        stored = StoredSweep(folder)
        with_users = not to_one_file and stored.whole_shards(USERS)
        for table in [arguments.table] if arguments.table else [RESULTS, USERS] if with_users else [RESULTS]:
            path = out if to_one_file else out / folder.relative_to(arguments.folder) / f"{table}.csv"
            write_csv(path, stored.frames(table))
            print(path)
    return 0
