"""Run Figs. 3-12 of the paper in one Ray session, and write one page with a verdict on each claim.

Run it again to resume. Figs. 10 and 11 need their traces, under MOBICACHE_DATA or in the folder contacts.path.
Other overrides apply to every experiment.

examples:
  mobicache reproduce
  mobicache reproduce out=paper contacts.path=traces
  mobicache reproduce figures=[8,9] realizations=100
"""

import logging
from argparse import ArgumentParser, Namespace
from typing import Any

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.base.files import locate

log = logging.getLogger(__name__)

_OWN_KEYS = ("out", "figures", "contacts.path")
_NEED_DATA = ("infocom", "cambridge")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="key=value")


def execute(arguments: Namespace) -> int:
    from mobicache.cli.report import print_report
    from mobicache.config.compose import compose_points
    from mobicache.config.plan import build_plan
    from mobicache.config.run import command_line, is_dry_run, parse_overrides, run_plans
    from mobicache.contacts.datasets import MissingDataError
    from mobicache.report.publish import mark_reproduction

    given = {override.key: override.values[0] for override in parse_overrides(arguments.overrides, multirun=False)}
    for key in given.keys() & {"experiment", "contacts", "only"}:
        raise InputError(f"reproduce sets {key} itself; use `mobicache run` for one experiment, or figures=[3,4]")
    out = locate(str(given.get("out") or "runs/reproduce"))
    shared = [word for word in arguments.overrides if word.lstrip("+").partition("=")[0] not in _OWN_KEYS]
    data = [f"contacts.path={given['contacts.path']}"] if given.get("contacts.path") else []
    plans, commands, missing_data = [], [], {}
    for name in (asked := _experiments(given.get("figures"))):
        words = [f"experiment={name}", *shared, *(data if name in _NEED_DATA else []), f"out={out / name}"]
        try:
            plans.append(build_plan(compose_points(parse_overrides(words, multirun=False))))
            commands.append(command_line("run", words))
        except MissingDataError as error:
            missing_data[name] = str(error)
            log.warning("%s is left out: %s", name, error)
    if not is_dry_run(plans):
        mark_reproduction(out, missing_data, asked)
    result = run_plans(plans, commands, command_line("reproduce", arguments.overrides))
    if not is_dry_run(plans):
        print_report(out)
    return int(result.failed > 0)


def _experiments(figures: Any) -> list[str]:
    from mobicache.report.claims import CLAIMS

    chosen = list(CLAIMS) if figures is None else figures if isinstance(figures, list) else [figures]
    for figure in chosen:
        if figure not in list(CLAIMS):
            raise unknown_name_error("figure", figure, map(str, CLAIMS))
    return [CLAIMS[figure].experiment for figure in chosen]
