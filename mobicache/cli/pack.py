"""Write a results folder as one zip archive, for a paper's supplement. `mobicache rerun` takes the archive.

The archive holds the rows, the report, your code, the package versions and the checksums of the data files. It holds
the data files themselves only with --with-data.

examples:
  mobicache run contacts=trace contacts.path=contacts.csv strategies=[greedy] realizations=10 out=runs/paper
  mobicache pack runs/paper --out supplement.zip
  mobicache pack runs/paper --out supplement.zip --with-data
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mobicache.base.console import print_stdout
from mobicache.base.files import locate


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=locate, metavar="DIR")
    add("--out", type=locate, required=True, metavar="FILE.zip", help="the archive to write")
    add("--with-data", action="store_true", help="include the traces, tables and other files that the runs read")
    add("--data", type=Path, action="append", default=[], metavar="PATH", help="where those files are, if they moved")


def execute(arguments: Namespace) -> int:
    from mobicache.cli.rerun import data_locations
    from mobicache.rerun.pack import pack

    data = data_locations(arguments.data, {})
    for line in pack(arguments.folder, arguments.out, with_data=arguments.with_data, data=data):
        print_stdout(line)
    return 0
