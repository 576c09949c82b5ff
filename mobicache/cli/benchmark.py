"""Rank your strategies and policies against the built-in ones, on a fixed suite of scenarios.

Run it again to resume, or with further names to compute only those. Real traces under MOBICACHE_DATA are reported
beside the ranking. It takes the keys of `mobicache run` that change no scenario, such as options and runner.

examples:
  mobicache benchmark --out runs/benchmark
  mobicache benchmark refined --tuning --out runs/tuning options.refined.restarts=0,2
"""

import re
from argparse import ArgumentParser, Namespace

from mobicache.base.console import print_stdout
from mobicache.base.files import locate

_KEY_AND_VALUE = re.compile(r"~[\w.]+$|[+~]*[\w.-]*=")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("words", nargs="*", metavar="NAME | key=value", help="a method, such as mine.py:idea, or a config key")
    add("--out", type=locate, metavar="DIR", help="the folder for the results (default: runs/benchmark)")
    add("--tuning", action="store_true", help="use the seeds for tuning, on which to choose your options")
    add("--core", action="store_true", help="leave out the real traces")


def execute(arguments: Namespace) -> int:
    from mobicache.base.config_file import escape_interpolations
    from mobicache.cli.report import print_report
    from mobicache.cli.run import outcome_sentence
    from mobicache.config.benchmark import benchmark_plan
    from mobicache.config.overrides import format_override
    from mobicache.config.run import command_line, run_plans

    keys = [word for word in arguments.words if _KEY_AND_VALUE.match(word)]
    names = [word for word in arguments.words if word not in keys]
    keys += [format_override("out", escape_interpolations(str(arguments.out)))] if arguments.out else []
    plan = benchmark_plan(names, keys, tuning=arguments.tuning, core_only=arguments.core)
    flags = ["--tuning"] * arguments.tuning + ["--core"] * arguments.core
    result = run_plans([plan], [command_line("benchmark", [*names, *flags, *keys])])
    for spec, progress in result.finished:
        if spec.share.parts > 1:
            print_stdout("This is one part. Join all parts with `mobicache merge`, which writes the ranking.")
        else:
            print_report(spec.out)
        print_stdout(outcome_sentence(progress))
    return int(result.failed > 0)
