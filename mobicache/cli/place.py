"""Compute a placement for your own trace or rate matrix: a table of user, file and segments.

examples:
  mobicache place contacts.csv --out placement.csv
  mobicache place rates.csv --capacity 20 --strategy refined --plot
  mobicache place contacts.csv --library library.csv --segment-size 4MB --link-rate 2Mbit/s --contact-time 60
  mobicache place contacts.csv --objective cost --prices d2d=0.2 --library-deadlines 600,3600 --segments-per-second 0.02
"""

import json
import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from mobicache.base.console import print_stdout
from mobicache.base.errors import InputError
from mobicache.cli.reading_flags import add_reading_flags

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a trace, or a matrix of contacts a second")
    parser.add_argument("--out", type=Path, default=Path("placement.csv"), help="default: %(default)s")
    parser.add_argument(
        "--plot", nargs="?", const="", metavar="PNG", help="draw who caches what (default: beside --out)"
    )
    parser.add_argument("--strategy", default="greedy", help="a name or module:function (default: %(default)s)")
    parser.add_argument(
        "--option", action="append", default=[], metavar="KEY=VALUE", help="a keyword of the strategy; repeat for more"
    )
    parser.add_argument(
        "--objective",
        type=_numbers,
        metavar="X",
        help="such as cost, file.py:function, or utilities 0,1,1.5,1.8 (default: offloading_ratio)",
    )
    parser.add_argument("--prices", metavar="X", help="of a segment, for cost (default: d2d=0.1,base_station=1)")
    parser.add_argument("--time-limit", type=float, metavar="S", help="for the strategy exact")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--realization", type=int, metavar="R", help="draw, place and score as row R of a sweep, with its defaults"
    )
    network = parser.add_argument_group("the network")
    network.add_argument(
        "--capacity", type=_numbers, default=8, metavar="C", help="segments in a cache (default: 8), or 4,4,16 by user"
    )
    network.add_argument("--capacity-spread", type=float, metavar="X", help="draw capacities over C x (1 +- X)")
    network.add_argument("--deadline", type=_numbers, metavar="S", help="seconds (default: 120), or 20,120,720 by file")
    network.add_argument("--per-contact", type=float, metavar="B", help="segments that a contact carries (default: 1)")
    network.add_argument("--link-rate", metavar="R", help="such as 2Mbit/s, or bytes a second; gives B")
    network.add_argument("--contact-time", type=float, metavar="S", help="seconds, for B (default: the trace's median)")
    network.add_argument(
        "--segments-per-second", type=float, metavar="V", help="in place of B: a contact carries V x its duration"
    )
    network.add_argument(
        "--contact-duration",
        type=float,
        metavar="S",
        help="the mean of exponential durations (default: the trace's own)",
    )
    network.add_argument("--helpers", metavar="IDS", help="users that cache but request nothing, such as 1-17")
    network.add_argument("--helper-capacity", type=float, metavar="C")
    network.add_argument(
        "--train", metavar="WINDOWS", help="such as 'days 0-4, 08:00-18:00' (default: the whole trace)"
    )
    network.add_argument("--test", metavar="WINDOWS", help="held out for the forecast (default: chosen by day)")
    network.add_argument(
        "--forecast-days", type=float, metavar="N", help="the most days to choose (default: 7); 0 for none"
    )
    network.add_argument("--days", help="with --realization: the days that a sweep tests on in turn")
    network.add_argument("--history", type=int, metavar="N", help="with --days: the most earlier days to learn from")
    network.add_argument("--estimator", help="of a trace's rates (default: calibrated; count with --realization)")
    limits = parser.add_argument_group("limits on uploads (numbers are one for all users, or 1,0.5,0 by user)")
    limits.add_argument("--willingness", type=_numbers, metavar="W", help="the chance that a holder helps at a contact")
    limits.add_argument("--upload-budget", type=_numbers, metavar="U", help="the most segments sent in each period")
    limits.add_argument("--upload-period", type=_numbers, metavar="S", help="seconds after which a budget is renewed")
    limits.add_argument(
        "--request-rate", type=_numbers, metavar="R", help="of a user, a second; scores by simulating requests"
    )
    limits.add_argument(
        "--shared-link", action="store_true", default=None, help="requests share what a contact carries"
    )
    limits.add_argument(
        "--one-at-a-time", action="store_true", default=None, help="a device that sends or receives is busy"
    )
    library = parser.add_argument_group("the files")
    library.add_argument("--library", metavar="TABLE", help="a table of name, requests and size, or a request log")
    library.add_argument("--library-columns", metavar="X", help="which is which: user=who,file=song,count=3,time=4")
    library.add_argument("--library-member", metavar="X", help="the file to read inside a folder or archive")
    library.add_argument(
        "--library-deadlines", type=_numbers, metavar="X", help="each file draws one, as from 20,120,720"
    )
    library.add_argument("--segment-size", metavar="SIZE", help="such as 4MB, or bytes (default: the largest file / K)")
    library.add_argument("--max-segments", type=float, metavar="K", help="in the largest file (default: 3)")
    library.add_argument(
        "--files", type=float, metavar="F", help="the most requested to keep (default: all, or 100 made up)"
    )
    library.add_argument("--zipf", type=float, metavar="G", help="without a table (default: 0.6)")
    library.add_argument("--plateau", type=float, metavar="Q", help="of the Mandelbrot-Zipf law (default: 0)")
    users = parser.add_argument_group("who requests what")
    users.add_argument("--tastes", type=float, metavar="T", help="draw them: from 0, all alike, to 1, nearly disjoint")
    users.add_argument(
        "--match", type=_truth, metavar="X", help="true if a log's users are the devices (default: by their ids)"
    )
    users.add_argument("--activity", type=_truth, metavar="X", help="false if a log's users request equally often")
    users.add_argument(
        "--shrinkage",
        type=_number_or_word,
        metavar="N",
        help="requests of the mean taste added to each user's, or auto",
    )
    users.add_argument("--holdout", type=float, metavar="H", help="the share of requests kept back to score on")
    users.add_argument("--split", metavar="X", help="which are kept back: random (default) or latest")
    add_reading_flags(parser)


def execute(arguments: Namespace) -> int:
    from mobicache.cli.place_settings import keys_to_flags

    try:
        _place(arguments)
    except InputError as error:
        error.args = (keys_to_flags(str(error)),)
        raise
    return 0


def _place(arguments: Namespace) -> None:
    import pandas as pd

    from mobicache.base.checks import check_integer
    from mobicache.base.files import preserve_working_directory, write_csv
    from mobicache.cli import place_scores
    from mobicache.cli.place_settings import request_rate, scenario_from_flags
    from mobicache.model.placements import CacheLists, check_placement
    from mobicache.scenario.parts.contacts import ContactsPart
    from mobicache.scenario.parts.library import LibraryPart
    from mobicache.scenario.parts.links import slow_link_warnings
    from mobicache.scenario.seeding import PlaceStreams

    picture = _picture_path(arguments)
    most_days = check_integer("--forecast-days", 7 if arguments.forecast_days is None else arguments.forecast_days)
    number = None if arguments.realization is None else check_integer("--realization", arguments.realization)
    with preserve_working_directory():  # a user's strategy or estimator may change it
        method, scenario = place_scores.chosen_method(arguments), scenario_from_flags(arguments)
        contacts = scenario.part(ContactsPart)
        place_scores.check_needs(method, contacts.source)
        if number is None:
            cases = place_scores.without_test(scenario.draw(range(1), PlaceStreams()))
        else:
            scenario.check_scoring()
            cases = scenario.draw(range(number, number + 1))
        problem = cases.problems[0]
        log.info(
            "%s users cache %s segments each, of %s files of %s segments; %s; the deadline is %s s.",
            *(f"{problem.users:,}", _extent(problem.capacity), f"{problem.files:,}", _extent(problem.segments)),
            f"a contact carries {speed:g} segments per second"
            if (speed := problem.segments_per_second)
            else f"a contact carries {problem.per_contact} segment{'s' * (problem.per_contact != 1)}",
            _extent(problem.deadlines),
        )
        for warning in slow_link_warnings(problem):
            log.warning("%s", warning)
        if size := scenario.parameters().get("library.segment_size"):
            log.info("A segment is %.6g MB.", float(size) / 1e6)
        x = place_scores.compute_placements(method, cases)
    ids, names, caches = contacts.user_ids, scenario.part(LibraryPart).file_names, CacheLists.of(x)
    table = {"user": ids[caches.holders()], "file": names[caches.files], "segments": caches.held}
    write_csv(arguments.out, [pd.DataFrame(table)])
    with preserve_working_directory():
        placements = place_scores.with_baselines(method, x, cases)
        if number is None:
            place_scores.print_forecast(placements, cases, scenario, most_days, request_rate(arguments))
        else:
            place_scores.print_rows(placements, cases)
    print_stdout(f"\nPlacement  {arguments.out}")
    if picture:
        from mobicache.report.input_figures import who_caches_what
        from mobicache.report.style import save_figure

        dense = check_placement(problem, x, "--plot")
        save_figure(who_caches_what(dense, ids, names.tolist(), problem.popularity), picture)
        print_stdout(f"Figure     {picture}")


def _extent(values: Any) -> str:
    """Return the range of an array as text, such as "4 to 16", or one number if all values are equal."""
    return " to ".join(f"{value:.15g}" for value in dict.fromkeys([values.min(), values.max()]))


def _numbers(text: str) -> Any:
    """Parse a flag that takes one number or word, several separated by commas, or a JSON list of lists."""
    if text.startswith("[["):
        return json.loads(text)
    parts = [_number_or_word(part) for part in text.strip("[]").split(",")]
    return parts if len(parts) > 1 else parts[0]


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _truth(text: str) -> bool | str:
    return {"true": True, "false": False}.get(text.lower(), text)


def _picture_path(arguments: Namespace) -> Path | None:
    """Return the path of the figure, or None without `--plot`.

    Raise InputError if an output would overwrite another file.
    """
    if arguments.out.is_dir():
        raise InputError(f"--out {arguments.out} is a folder; name a file, such as {arguments.out / 'placement.csv'}")
    picture = None if arguments.plot is None else Path(arguments.plot or arguments.out.with_suffix(".png"))
    if picture and picture.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot must name a .png, .pdf or .svg file, got {picture}")
    taken = [Path(path).expanduser().resolve() for path in (arguments.file, arguments.library) if path]
    for output in filter(None, (arguments.out, picture)):
        if output.resolve() in taken:
            raise InputError(f"writing {output} would replace another of this command's files; choose another name")
        taken.append(output.resolve())
    return picture
