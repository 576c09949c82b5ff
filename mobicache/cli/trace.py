"""Show a trace's users, contacts and span, and how the file was read.

examples:
  mobicache trace contacts.csv
  mobicache trace contacts.csv --json
  mobicache trace contacts.csv --plot figures
"""

import json
import logging
from argparse import ArgumentParser, Namespace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from mobicache.base.errors import InputError
from mobicache.cli.reading_flags import add_reading_flags, reading_options

if TYPE_CHECKING:
    from mobicache.contacts.trace import Trace

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a file, a folder or an archive")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--plot", nargs="?", const=".", metavar="DIR", help="draw activity by hour, the rates and inter-contact times"
    )
    add_reading_flags(parser)


def execute(arguments: Namespace) -> int:
    from mobicache.contacts.readers import read_quietly, read_trace
    from mobicache.contacts.windows import day_zero, default_origin

    read = read_trace if arguments.json else read_quietly
    trace = read(arguments.file, arguments.format, arguments.users, **reading_options(arguments))
    reading, (start, end) = trace.reading, trace.span
    facts = {"format": reading.format, "users": len(trace.users), "contacts": len(trace), "start": start, "end": end}
    counts = {name: getattr(reading, name) for name in ("rows", "merged", "self_contacts", "filtered", "bad_rows")}
    if arguments.json:
        print(json.dumps(facts | counts | {name: getattr(reading, name) for name in ("notes", "warnings", "places")}))
    else:
        dated = f", from {datetime.fromtimestamp(start, UTC):%Y-%m-%d %H:%M} UTC" if default_origin(trace) else ""
        print(f"Format    {reading.format}\nUsers     {len(trace.users):,}\nContacts  {len(trace):,}")
        print(f"Span      {start:.15g} to {end:.15g} s ({timedelta(seconds=round(min(end - start, 8e13)))}{dated})")
        print(
            "Rows      {rows:,}: {merged:,} merged, {self_contacts:,} self-contacts, {filtered:,} filtered out".format(
                **counts
            )
        )
        for note in reading.notes:
            print(f"Warning: {note}" if note in reading.warnings else note)
    if arguments.plot:
        _plot(trace, day_zero(arguments.origin or default_origin(trace)), Path(arguments.plot))
    return 0


def _plot(trace: "Trace", midnight: float, folder: Path) -> None:
    from mobicache.base.files import write_csv
    from mobicache.report.input_figures import activity, inter_contact_times, rate_matrix
    from mobicache.report.style import save_figure

    if not len(trace):
        raise InputError("the trace has no contacts to plot")
    start, end = trace.span
    drawings = {
        "activity": activity(trace.start, midnight),
        "rates": rate_matrix(trace.users, trace.a, trace.b, end - start or 1.0),
        "inter_contact": inter_contact_times(trace.a, trace.b, trace.start, trace.end),
    }
    for name, drawing in drawings.items():
        if drawing is None:
            log.info("No pair meets twice, so there are no inter-contact times to draw.")
            continue
        figure, table = drawing
        write_csv(folder / f"trace_{name}.csv", [table])
        for suffix in ("png", "pdf"):
            save_figure(figure, folder / f"trace_{name}.{suffix}")
        log.info("Figure    %s", folder / f"trace_{name}.png")
