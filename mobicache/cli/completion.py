"""Print a script that completes subcommands, flags, config keys and names.

examples:
  eval "$(mobicache completion bash)"
  eval "$(mobicache completion zsh)"
  mobicache completion fish | source
"""

import re
import shlex
from argparse import SUPPRESS, ArgumentParser, Namespace
from contextlib import suppress

from mobicache.base.errors import InputError
from mobicache.cli.main import COMMANDS, command_parser

_BASH = """\
_mobicache() {
  local line=${COMP_LINE:0:COMP_POINT} IFS=$'\\n'
  COMPREPLY=($("$1" completion bash --line="$line" 2>/dev/null))
  [[ ${COMPREPLY[0]} == *= ]] && compopt -o nospace 2>/dev/null
  return 0
}
complete -o default -F _mobicache mobicache"""
_ZSH = """\
_mobicache() {
  local -a found=(${(f)"$(${words[1]} completion zsh --line="${words[1,CURRENT]}" 2>/dev/null)"})
  if (( ! $#found )); then compset -P '*='; _files; return; fi
  compadd -Q -S '' -- ${(M)found:#*=}
  compadd -Q -- ${found:#*=}
}
(( $+functions[compdef] )) || { autoload -Uz compinit && compinit }
compdef _mobicache mobicache"""
_FISH = """complete -c mobicache -a '(mobicache completion fish --line=(commandline -cp))'"""
_SCRIPTS = {"bash": _BASH, "zsh": _ZSH, "fish": _FISH}
_TAKING_KEYS = ("run", "reproduce", "report")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("shell", nargs="?", choices=list(_SCRIPTS), default="bash")
    parser.add_argument("--line", help=SUPPRESS)


def execute(arguments: Namespace) -> int:
    if arguments.line is None:
        print(_SCRIPTS[arguments.shell])
        return 0
    *before, word = _words(arguments.line)
    try:
        candidates = _candidates(before[1:], word)
    except InputError:  # the line is not finished yet
        candidates = []
    for candidate in candidates:
        if candidate.startswith(word):
            # Bash breaks words at "=", and replaces only what follows.
            print(candidate.partition("=")[2] if arguments.shell == "bash" and "=" in word else candidate)
    return 0


def _words(line: str) -> list[str]:
    """Split a partly typed command line into words. The last word is the one to complete, and may be empty."""
    with suppress(ValueError):  # an open quote
        *before, last = shlex.split(f"{line}_")
        return [*before, last.removesuffix("_")]
    return re.split(r"\s+", line.lstrip())


def _candidates(before: list[str], word: str) -> list[str]:
    """Return the possible completions of `word`, given the words `before` it on the command line."""
    if not before:
        return list(COMMANDS)
    command, *words = before
    parser = command_parser(command)[1]
    if word.startswith("-"):
        return [flag for action in parser._actions if action.help != SUPPRESS for flag in action.option_strings]
    taking = [action for action in parser._actions if before[-1] in action.option_strings and action.nargs != 0]
    if taking or command not in _TAKING_KEYS or before == ["report"]:
        taking = taking or [action for action in parser._actions if not action.option_strings]
        return [str(choice) for action in taking for choice in action.choices or ()]
    return _overrides(command, parser.parse_intermixed_args(words), word)


def _overrides(command: str, typed: Namespace, word: str) -> list[str]:
    """Return the config keys, or the values of one key, that can complete a partly typed `key=value` argument."""
    from mobicache.cli.run import search_path_from_flags
    from mobicache.config.completion import Completer
    from mobicache.config.files import BUNDLED

    completer = Completer(typed.overrides, search_path_from_flags(typed) if command == "run" else BUNDLED)
    key, equals, _ = word.lstrip("+~").partition("=")
    if equals:
        start = re.sub(r"[^=,\[]*$", "", word)
        return [start + name for name in completer.values(key)]
    keys = completer.keys(key)
    if command == "report":
        keys = [key for key in keys if key == "title" or key.startswith("plot.")]
    elif command == "reproduce":
        keys = [*(key for key in keys if key not in ("experiment", "contacts", "only")), "figures", "contacts.path"]
    return [f"{word.removesuffix(key)}{name}=" for name in dict.fromkeys(keys)]
