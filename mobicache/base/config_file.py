"""Read and write configs as YAML text: limit their size, and write the config.yaml that repeats a folder's sweep."""

import json
import re
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import yaml

from mobicache.base.errors import InputError, TooLargeError
from mobicache.base.files import Location, write_text

CONFIG_NAME = "config.yaml"

MAX_BYTES = 5_000_000
MAX_DEPTH = 50  # levels of nesting; the libraries that read a config use recursion
MAX_VALUES = 500_000
MAX_REPEATED_VALUES = 50_000  # those that aliases or references add to what is written

_CHARACTERS_PER_VALUE = 100  # a long text counts as several values
_BRACKET_STEPS = dict.fromkeys("([{", 1) | dict.fromkeys(")]}", -1)


class _Dumper(yaml.SafeDumper):
    """A YAML writer that spells out repeated values in full, and never uses anchors and aliases."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


# Hydra takes 1e3 for a number, and PyYAML does not: such text must be quoted.
_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?[\d_.]+[eE][-+]?\d+$"), "-+0123456789.")


def as_yaml(settings: object) -> str:
    """Return settings as YAML text, with the keys in their given order."""
    return yaml.dump(settings, Dumper=_Dumper, sort_keys=False, allow_unicode=True).removesuffix("...\n")


def escape_interpolations(value: Any) -> Any:
    r"""Return a value with every `${` in its strings escaped, so that OmegaConf reads the strings literally.

    >>> print(escape_interpolations(["${x}"])[0])
    \${x}
    """
    if isinstance(value, dict):
        return {key: escape_interpolations(item) for key, item in value.items()}
    if isinstance(value, list):
        return [escape_interpolations(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def check_depth(depth: int, what: object) -> None:
    """Raise TooLargeError if a nesting depth is above the limit. `what` names the input in the message."""
    if depth > MAX_DEPTH:
        raise TooLargeError(f"{what} is nested more than {MAX_DEPTH} levels deep, which is the limit")


def check_brackets(text: str, what: object) -> None:
    """Refuse a text whose brackets are nested too deeply for a recursive parser. Escaped brackets do not count."""
    steps = (_BRACKET_STEPS.get(symbol, 0) for symbol in re.findall(r"\\[][(){}]|[][(){}]", text))
    check_depth(max(accumulate(steps, lambda depth, step: max(depth + step, 0), initial=0)), what)


def checked_size(value: Any, what: object, most: int = MAX_VALUES) -> int:
    """Return the number of values in nested containers. Refuse more than `most`, or too deep a nesting.

    A container that is reached twice counts twice, and one that contains itself is refused as too deep.
    """
    size, pending = 0, [(value, 0)]
    while pending:
        item, depth = pending.pop()
        check_depth(depth, what)
        if isinstance(item, str):
            size += _text_size(item, what)
        elif isinstance(item, Mapping | list | tuple):
            size += 1
            pending += [(inner, depth + 1) for inner in (item.values() if isinstance(item, Mapping) else item[:most])]
        elif isinstance(item, range):
            size += 1 + len(item[:most])
        else:
            size += item.size if hasattr(item, "tolist") and hasattr(item, "size") else 1
        if size + len(pending) > most:
            raise _too_many(what, most)
    return size


def check_yaml(path: Location) -> None:
    """Refuse a YAML file that is past a limit, without building its values or expanding its aliases."""
    if path.stat().st_size > MAX_BYTES:
        raise TooLargeError(f"{path} is larger than {MAX_BYTES:,} bytes, too large for a config")
    content = path.read_bytes()
    text = content.decode(json.detect_encoding(content), "replace")
    size = repeated = 0
    anchored: dict[str | None, tuple[int, int]] = {}  # the size and height of the value of each anchor
    parents: list[tuple[str | None, int]] = []  # the anchor of each open container, and the size at its start
    deepest = [0]  # the greatest depth within each open container
    for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        if isinstance(event, yaml.CollectionStartEvent):
            parents.append((event.anchor, size))
            deepest.append(len(parents))
            anchored[event.anchor] = 0, MAX_DEPTH + 1  # an alias inside its own anchor is nested without end
            size += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, start), depth = parents.pop(), deepest.pop()
            anchored[anchor] = size - start, depth - len(parents)
            deepest[-1] = max(deepest[-1], depth)
        elif isinstance(event, yaml.ScalarEvent):
            anchored[event.anchor] = _text_size(event.value, path), 0
            size += anchored[event.anchor][0]
        elif isinstance(event, yaml.AliasEvent):
            added, height = anchored.get(event.anchor, (0, 0))
            size, repeated = size + added, repeated + added
            deepest[-1] = max(deepest[-1], len(parents) + height)
        check_depth(deepest[-1], path)
        if repeated > MAX_REPEATED_VALUES:
            raise _too_many(f"what the aliases in {path} repeat", MAX_REPEATED_VALUES)
        if size > MAX_VALUES:
            raise _too_many(path, MAX_VALUES)


def _text_size(text: str, what: object) -> int:
    """Return how many values a string counts as towards the size limit, and check the nesting of its interpolations."""
    if "${" in text:
        check_brackets(text, what)
    return 1 + len(text) // _CHARACTERS_PER_VALUE


def _too_many(what: object, most: int) -> TooLargeError:
    return TooLargeError(f"{what} has more than {most:,} values, which is the limit")


def write_config(folder: Location, settings: dict[str, Any]) -> None:
    """Write settings to the file config.yaml in a results folder."""
    write_text(folder / CONFIG_NAME, as_yaml(settings))


def copy_config(sources: list[Location], folder: Location, /, **changes: Any) -> None:
    """Copy config.yaml into `folder` from the first of the `sources` folders that has one, and apply `changes` to
    it.
    """
    for file in (source / CONFIG_NAME for source in sources):
        if file.is_file():
            try:
                check_yaml(file)
                settings = yaml.safe_load(file.read_bytes())
            except yaml.YAMLError as error:
                raise InputError(f"cannot read {file}: {' '.join(str(error).split())}") from None
            if not isinstance(settings, dict):
                raise InputError(f"{file} must hold keys with values, such as 'capacity: 4'")
            write_config(folder, settings | escape_interpolations(changes))
            return
