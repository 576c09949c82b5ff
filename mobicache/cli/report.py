"""Write the tables, the figure and the page from the results in a folder, without computing any.

It takes title and the plot keys, and remembers them until a run sets them. KEY=null gives the default, and plot=null
forgets them all.

examples:
  mobicache report runs/popular_share
  mobicache report runs/grid plot.style=ieee plot.strategies=[greedy,popular] plot.labels.greedy=Proposed
  mobicache report runs/reproduce
"""

import re
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from mobicache.base.console import print_stdout
from mobicache.base.errors import InputError
from mobicache.base.files import Location, locate

if TYPE_CHECKING:
    from mobicache.report.page import Section

_MOST_ROWS = 80


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=locate, metavar="DIR")
    parser.add_argument("overrides", nargs="*", metavar="key=value")


def execute(arguments: Namespace) -> int:
    print_report(arguments.folder, dict(map(_change, arguments.overrides)))
    return 0


def _change(word: str) -> tuple[str, Any]:
    from mobicache.config.overrides import parse_override

    override = parse_override(word, multirun=True)
    if len(override.values) > 1:
        raise InputError(f"{word} has several values; write a list as [a,b]")
    return override.key, _unescaped(override.values[0])


def _unescaped(value: Any) -> Any:
    """Remove the backslashes that escape `${` in a value.

    `report` composes no config, so nothing else would remove them.
    """
    if isinstance(value, dict):
        return {key: _unescaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_unescaped, value))
    return re.sub(r"(\\*)\1\\\$\{", r"\1${", value) if isinstance(value, str) else value


def print_report(folder: Location, changes: dict[str, Any] | None = None) -> None:
    """Write the tables, figure and page of a results folder, and print its main table and the paths of the files."""
    from mobicache.base.terminal import print_table
    from mobicache.report.page import PAGE_NAME
    from mobicache.report.publish import is_benchmark, publish

    if is_benchmark(folder):
        _print_benchmark(folder, publish(folder, changes)[0])
        return
    sections = publish(folder, changes)
    if len(sections) > 1:
        print_table(["figure", "the paper's claim"], [(section.title, section.verdict) for section in sections])
    elif table := sections[0].table:
        print_table(table.header, table.rows[:_MOST_ROWS])
        if len(table.rows) > _MOST_ROWS:
            print_stdout(f"... and {len(table.rows) - _MOST_ROWS:,} more rows in the summary.")
        for note in table.notes:
            print_stdout(note)
        if sections[0].verdict:
            print_stdout(f"\nThe paper's claim: {sections[0].claim} Verdict: {sections[0].verdict}.")
        print_stdout(
            f"\nResults  {folder / 'results'}\nSummary  {folder / 'summary.csv'}\nFigure   {folder / 'figure.png'}"
        )
        print_stdout(f"Table    {folder / 'table.tex'}")
    print_stdout(f"Report   {folder / PAGE_NAME}")
    if failures := sum(section.failure_count for section in sections):
        print_stdout(
            f"Failures: {failures:,}. The report shows how to rerun each; the same command tries them all again."
        )


def _print_benchmark(folder: Location, section: "Section") -> None:
    """Print the ranking and the other summary tables of a benchmark's report, and the paths of its files."""
    from mobicache.base.terminal import print_table
    from mobicache.report.page import PAGE_NAME

    print_stdout(section.title)
    for heading, table in section.tables.items():
        print_stdout(f"\n{heading}")
        print_table(table.header, table.rows)
        for note in table.notes:
            print_stdout(note)
    print_stdout(f"\nRanking  {folder / 'ranking.csv'}\nDetails  {folder / 'scenarios.csv'}")
    print_stdout(f"Profile  {folder / 'profile.png'}\nTable    {folder / 'table.tex'}\nReport   {folder / PAGE_NAME}")
