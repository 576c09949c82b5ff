"""The `mobicache` command: choose the subcommand, and turn errors into exit codes."""

import argparse
import atexit
import gc
import importlib
import logging
import re
import signal
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import NoReturn

import mobicache
from mobicache.base.console import drop_unread_output, escape_unencodable_output, print_stderr
from mobicache.base.errors import InputError, RunError, unknown_name_error

COMMANDS = {
    "run": "run a sweep, or the part of it that is missing",
    "reproduce": "run every experiment of the paper, and judge its claims",
    "benchmark": "rank your strategies and policies on a fixed suite of scenarios",
    "report": "draw the tables, figure and page from stored results",
    "status": "show how far a sweep is, also while it runs",
    "merge": "join folders, such as the parts of one sweep",
    "rerun": "compute every row of a folder or archive again, and compare",
    "pack": "write a folder as one archive, for a paper's supplement",
    "export": "write stored results as CSV",
    "trace": "show what is in a contact trace",
    "place": "compute a placement for your own trace or rate matrix",
    "list": "list experiments, strategies, metrics, contact models and estimators",
    "completion": "print a script for shell completion",
}
_HELP = """usage: mobicache COMMAND [ARGUMENTS]

Mobility-aware cache placement for D2D networks.

commands:
{commands}

examples:
  mobicache run experiment=popular_share
  mobicache run -m capacity=2,4,8 zipf=0.6,1.0
  mobicache place contacts.csv --out placement.csv

`mobicache COMMAND --help` has more; `mobicache --version` gives the version."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


class _ToStderr(logging.Handler):
    """A logging handler that prints to standard error.

    It looks the stream up each time, since the progress bar swaps it.
    """

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno == logging.WARNING else ""
        print_stderr(prefix + record.getMessage())


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code.

    The code is 2 for invalid input, 1 for a failed run, and 128 plus the signal's number after an interrupt.
    """
    if argv is None:  # run as a program, so process-wide settings may be changed
        escape_unencodable_output()
        gc.set_threshold(50_000)  # a short run would spend much time looking for garbage in libraries
        atexit.register(gc.freeze)
    log, handler = logging.getLogger("mobicache"), _ToStderr()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        return _dispatch(words)
    except BrokenPipeError:  # such as into `head`
        return 1
    except (InputError, RunError) as error:
        from mobicache.base.remote_path import without_credentials  # here, so that --help starts quickly

        message = "\n".join([f"mobicache: {error}", *getattr(error, "__notes__", [])])
        for url in re.findall(r"://.*", "\n".join(words)):  # an error may quote an argument that holds a secret
            message = message.replace(url, without_credentials(url))
        print_stderr(message)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as interrupt:
        print_stderr(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", [])]))
        return 128 + getattr(interrupt, "signal_number", signal.SIGINT)
    finally:
        log.removeHandler(handler)
        drop_unread_output()


def command_parser(name: str) -> tuple[ModuleType, argparse.ArgumentParser]:
    """Import a subcommand's module, and return it with its argument parser.

    The module has the functions `add_arguments` and `execute`, and its docstring is the help text with examples.
    """
    from mobicache.base.files import local_path, locate  # here, so that --help starts quickly

    if name not in COMMANDS:
        raise unknown_name_error("command", name, COMMANDS)
    module = importlib.import_module(f"mobicache.cli.{name}")
    description, _, examples = str(module.__doc__).partition("examples:")
    parser = _Parser(
        f"mobicache {name}",
        description=description,
        epilog=f"examples:{examples}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.register("type", Path, partial(_path_argument, local_path))
    parser.register("type", locate, partial(_path_argument, locate))
    module.add_arguments(parser)
    return module, parser


def _path_argument(convert: Callable[[str], object], text: str) -> object:
    """Convert an argument declared with `type=Path` (local only) or `type=locate` (also on object storage)."""
    try:
        return convert(text)
    except InputError as error:  # argparse would replace the message of a ValueError with its own
        raise argparse.ArgumentTypeError(str(error)) from None


def _dispatch(words: list[str]) -> int:
    if not words or words[0] in ("-h", "--help", "help"):
        print(_HELP.format(commands="\n".join(f"  {name:<12}{text}" for name, text in COMMANDS.items())))
        return 0
    if words[0] == "--version":
        print(f"mobicache {mobicache.__version__}")
        return 0
    module, parser = command_parser(words[0])
    return int(module.execute(parser.parse_intermixed_args(words[1:])))
