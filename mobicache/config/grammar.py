"""Parse and format values in the grammar of Hydra's command-line overrides."""

import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from typing import Any

from hydra._internal.grammar.utils import escape_special_characters
from hydra.core.override_parser.overrides_parser import OverridesParser, create_functions
from hydra.core.override_parser.types import ChoiceSweep, Glob, Quote, QuotedString, Sweep
from hydra.errors import HydraException

from mobicache.base.config_file import MAX_VALUES, check_brackets

MAX_POINTS = 10_000

_Expand = Callable[[Glob], list[str]]

_MAX_CHARACTERS = 200_000
_MAX_RANGES = MAX_VALUES // MAX_POINTS


@dataclass
class _Range(ChoiceSweep):
    """The values of a `range(...)` in an override, with the start, stop and step that they came from."""

    numbers: tuple[float, ...] = ()


def parse_values(text: str, expand: _Expand | None = None) -> list[Any]:
    """Return the values that the right side of an override stands for. Raise ValueError if it cannot be read.

    `expand` returns the names that a `glob(...)` matches. Without it, a glob is refused.

    >>> parse_values("range(0.1,1.0,0.3)"), parse_values("[4,4,16]")
    ([0.1, 0.4, 0.7], [[4, 4, 16]])
    """
    if len(text) > _MAX_CHARACTERS:
        raise ValueError(f"it has more than {_MAX_CHARACTERS:,} characters, which is the limit")
    if len(re.findall(r"range\s*\(", text)) > _MAX_RANGES:
        raise ValueError(f"it has more than {_MAX_RANGES} ranges, which is the limit")
    check_brackets(re.sub(r"""'[^'$]*'|"[^"$]*\"""", "", text), "it")
    try:
        parsed = _parser().parse_override(f"key={text}")
    except HydraException as error:
        raise ValueError(str(error).splitlines()[0]) from None
    value = parsed.value()
    # No shuffle is applied: the parts of a sweep must all see its points in one order.
    return _spread(value.list if isinstance(value, ChoiceSweep) else [value], expand)


def format_value(value: Any) -> str:
    """Return a Python value as text in Hydra's override grammar.

    >>> print(format_value([None, True, "it's", {"a": 0.5}]))
    [null,true,"it's",{a:0.5}]
    """
    if isinstance(value, dict):
        return "{" + ",".join(f"{escape_special_characters(str(k))}:{format_value(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(format_value, value))}]"
    if isinstance(value, str):
        return QuotedString(value, Quote.double).with_quotes()
    return "null" if value is None else str(value).lower()


@cache
def _parser() -> OverridesParser:
    """Return Hydra's override parser, with mobicache's versions of the functions `range`, `shuffle` and `int`."""
    functions = create_functions()
    hydras = functions.functions
    hydras["range"], hydras["shuffle"] = _exact_range, partial(_shuffle, hydras["shuffle"])
    hydras["int"] = partial(_cast_to_int, hydras["int"])
    return OverridesParser(functions)


def _shuffle(hydras: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """Refuse to shuffle a list, because each part of a sweep, and each resumed run, would get another scenario."""
    found = hydras(*arguments, **options)
    if isinstance(found, list) and len(found) > 1:
        raise ValueError("a shuffled list would differ in every run and part; write its values in the order you want")
    return found


def _cast_to_int(hydras: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """Implement `int(...)` in an override. As in Hydra, a range has its start, stop and step cast, and not each
    value.
    """
    match [*arguments, *options.values()]:
        case [_Range() as given]:
            cast = _exact_range(*map(int, given.numbers))
            is_reversed = given.list != _exact_range(*given.numbers).list  # by sort()
            return ChoiceSweep(list=cast.list[::-1]) if is_reversed else cast
    return hydras(*arguments, **options)


def _exact_range(start: float, stop: float | None = None, step: float = 1) -> _Range:
    """Implement `range(...)` in an override with exact decimal arithmetic. Hydra's own version accumulates rounding
    errors.

    At most MAX_POINTS + 1 values are produced, which is enough for the caller to refuse the range.
    """
    numbers = (0, start, step) if stop is None else (start, stop, step)
    if not step or not all(map(math.isfinite, numbers)):
        raise ValueError("a range needs finite numbers, and a step other than 0")
    first, end, stride = (Fraction(repr(number)) for number in numbers)
    kind = int if all(isinstance(number, int) for number in numbers) else float
    count = min(math.ceil((end - first) / stride), MAX_POINTS + 1)
    scale = math.lcm(first.denominator, stride.denominator)
    numerators = itertools.islice(itertools.count(int(first * scale), int(stride * scale)), max(count, 0))
    return _Range(list=[number if kind is int else number / scale for number in numerators], numbers=numbers)


def _spread(items: list[Any], expand: _Expand | None) -> list[Any]:
    """Return the items as plain values, with each range or glob among them replaced by its own values."""
    values = []
    for item in items:
        if isinstance(item, ChoiceSweep) and len(item.list) > MAX_POINTS:
            raise ValueError(f"it has more than {MAX_POINTS:,} values, which is the limit")
        if isinstance(item, Glob) and expand:
            values += expand(item)
        else:
            values += _spread(item.list, expand) if isinstance(item, ChoiceSweep) else [_plain(item, expand)]
    return values


def _plain(value: Any, expand: _Expand | None = None) -> Any:
    """Convert one value from Hydra's parser into plain Python data."""
    if isinstance(value, Glob):
        raise ValueError("glob stands alone or in a list of names, as in [glob(g*,exclude=c),mine.py:idea]")
    if isinstance(value, Sweep):
        raise ValueError("an interval has no list of values; use range(start,stop,step)")
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    return _spread(value, expand) if isinstance(value, list) else getattr(value, "text", value)
