"""Run a sweep, or the part of it that its folder lacks, then write its tables, figure and page.

Arguments are Hydra overrides; `--cfg job` shows every key, and `mobicache list` the names that they take.

examples:
  mobicache run experiment=popular_share
  mobicache run -m capacity=2,4,8 zipf=0.6,1.0 out=runs/grid
  mobicache run -m users=4,8 capacity=2,4 together=[users,capacity] out=runs/pairs
  mobicache run strategies=[greedy,refined] bound=true realizations=10
  mobicache run -m strategies=[greedy,refined] options.refined.restarts=0,2 realizations=10 out=runs/options
  mobicache run metrics=[hit_probability] plot.y=hit_probability plot.style=ieee placements=true out=runs/hits
  mobicache run strategies=[greedy,lru] requests.rate=0.001 realizations=10 out=runs/served
  mobicache run library.path=library.csv tastes=0.5 users=3 capacity=[4,4,16] out=runs/own
  mobicache run contacts=trace contacts.path=contacts.csv deadline=600
  mobicache run contacts=trace contacts.path=contacts.csv contacts.days=[0,1] deadline=600 out=runs/days
  mobicache run experiment=contact_rate part=2/8 timeout=600 out=runs/part2
  mobicache run experiment=users precision=0.005 dry_run=true
  mobicache run experiment=my_study.yaml runner.workers=1
"""

from argparse import SUPPRESS, ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from mobicache.base.errors import InputError
from mobicache.config.files import SearchPath

if TYPE_CHECKING:
    from mobicache.config.compose import ComposedConfig
    from mobicache.sweep.driver import Progress


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("overrides", nargs="*", metavar="key=value")
    add("-m", "--multirun", action="store_true", help="sweep keys with several values, as in zipf=0.6,1")
    add("-c", "--cfg", choices=["job", "hydra", "all"], help="print the config, and run nothing")
    add("-p", "--package", metavar="KEY", help="print only this part of the config")
    add("--resolve", action="store_true", help="with --cfg, list the values of keys that follow a swept one")
    add(
        "-i", "--info", nargs="?", const="all", help="print all, config, defaults, defaults-tree, plugins or searchpath"
    )
    add("-cn", "--config-name", metavar="NAME", help="a config of your own to start from")
    add("-cp", "--config-path", type=Path, metavar="DIR", help="a folder whose configs replace the bundled ones")
    add(
        "-cd", "--config-dir", type=Path, metavar="DIR", action="append", default=[], help="a folder of further configs"
    )
    add("-r", "--run", action="store_true", help=SUPPRESS)
    add("--hydra-help", dest="cfg", action="store_const", const="hydra", help=SUPPRESS)
    add("-sc", "--shell-completion", action="store_true", help=SUPPRESS)


def execute(arguments: Namespace) -> int:
    from mobicache.base.terminal import format_duration
    from mobicache.cli.report import print_report
    from mobicache.config.compose import compose_sweeps
    from mobicache.config.run import build_plans, parse_overrides, run_commands, run_plans

    if arguments.shell_completion:
        raise InputError("for shell completion, see `mobicache completion --help`")
    if "=" in (arguments.info or ""):  # --info needs no topic, so this is the next argument
        arguments.overrides, arguments.info = [arguments.info, *arguments.overrides], "all"
    search = search_path_from_flags(arguments)
    sweeps = compose_sweeps(parse_overrides(arguments.overrides, arguments.multirun, search), search)
    if arguments.cfg or arguments.package or arguments.info:
        print("---\n".join(_described(composed, arguments, search) for composed in sweeps), end="")
        return 0
    planned, plans = zip(*build_plans(sweeps), strict=True)
    result = run_plans(plans, run_commands(planned, arguments.overrides, arguments.multirun, search))
    started = f"Ray started in {format_duration(result.start_seconds)}. " if result.start_seconds else ""
    for request, progress in result.finished:
        if request.is_idle:
            print("This part has nothing to compute: the sweep has fewer pieces than parts.")
            continue
        print_report(request.out)
        print(started + outcome_sentence(progress))
        started = ""
    return int(result.failed > 0)


def search_path_from_flags(arguments: Namespace) -> SearchPath:
    return SearchPath(tuple(arguments.config_dir), arguments.config_path, arguments.config_name)


def _described(composed: "ComposedConfig", arguments: Namespace, search: SearchPath) -> str:
    from mobicache.config.dump import config_text, info_text
    from mobicache.config.unknown_keys import check_names

    check_names(composed)
    if arguments.info:
        return info_text(arguments.info, composed, search)
    return config_text(composed, arguments.cfg or "job", arguments.package, arguments.resolve)


def outcome_sentence(progress: "Progress") -> str:
    """Return the sentence that says how many rows were computed, and how many failed."""
    from mobicache.base.terminal import format_duration

    if not progress.total:
        return "Everything was already stored."
    failed = progress.done - progress.computed if progress.failed else 0
    if failed and not progress.computed:
        return f"No row was computed: {failed:,} failed."
    rows = f"{progress.computed:,} row{'s' * (progress.computed != 1)}"
    return f"Computed {rows} in {format_duration(progress.seconds)}" + (f"; {failed:,} failed." if failed else ".")
