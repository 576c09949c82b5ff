"""Join the folders of several runs, such as the parts of a job array, and write the report of the whole.

A row that several hold counts once. If they disagree on one, nothing is written. The folders stay as they are.

examples:
  mobicache run part=1/2 realizations=100 out=runs/part1
  mobicache run part=2/2 realizations=100 out=runs/part2
  mobicache merge runs/part1 runs/part2 --out runs/whole
"""

from argparse import ArgumentParser, Namespace

from mobicache.base.console import print_stdout
from mobicache.base.files import locate


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folders", type=locate, nargs="+", metavar="DIR")
    parser.add_argument("--out", type=locate, required=True, help="a new folder, or a sweep to add to")


def execute(arguments: Namespace) -> int:
    from mobicache.cli.report import print_report
    from mobicache.store.merge import merge

    rows = merge(arguments.folders, arguments.out)
    print_report(arguments.out)
    print_stdout(f"{arguments.out} holds {rows:,} rows.")
    return 0
