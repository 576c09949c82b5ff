"""Parse and format overrides, the `key=value` arguments of the command line."""

import glob
import logging
import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from textwrap import shorten
from typing import Any

from hydra.core.override_parser.types import Glob

from mobicache.base.config_file import check_brackets, check_depth, escape_interpolations
from mobicache.base.errors import InputError, TooLargeError
from mobicache.base.remote_path import refuse_credentials
from mobicache.base.windows import portable_references, with_forward_slashes
from mobicache.config import grammar
from mobicache.config.choices import names_for
from mobicache.config.files import BUNDLED, SearchPath, model_keys
from mobicache.config.grammar import MAX_POINTS
from mobicache.config.interpolation import from_typed_text, is_interpolated
from mobicache.config.keys import (
    SWEEPER_PARAMS,
    is_hydra_key,
    is_prose,
    is_section,
    is_text,
    key_path,
    leaves,
    swept_key,
)

log = logging.getLogger(__name__)

_WORD = re.compile(r"([+~]*)((?:[^=(]|\([^)]*\)|\()*+)(=?)(.*)", re.DOTALL)  # a label's key may be `soft(a=1)`
_ALIASES = {"contacts.model": "contacts", "runner.kind": "runner", "scenario": "scenario.function"}
# Lists that cannot be swept, and so need no brackets.
_LISTS = ("strategies", "metrics", "plot.strategies", "plot.xlim", "plot.ylim", "plot.size")
_FUNCTION_CALL = re.compile(r"(glob|choice|sort|shuffle|range|interval|tag|str|int|float|bool)\(.*\)")
# A piece of an unquoted value: an interpolation, an escaped character (the group), or any other character.
_PIECE = re.compile(r"\$?\{[^{}]*\}|\\([\\()\[\]{}:=, \t])|.", re.DOTALL)
_LONGEST_QUOTE = 100


@dataclass(frozen=True)
class Override:
    """One parsed `key=value` argument. An override with several values is an axis of the sweep's grid."""

    key: str
    values: list[Any]  # several make an axis of the grid; text is in a config's syntax
    is_pattern: bool = False  # some of the values are names that glob() matched
    expected: Any = None  # the value of `~key=value`, which the key must have
    # Keys such as `contacts.days` are text for our contact models only. A user's model gets Hydra's reading.
    for_users_model: list[Any] | None = None

    def values_for(self, model: object) -> list[Any]:
        """Return the values that the override has under this contact model."""
        return self.for_users_model if self.for_users_model and not model_keys(str(model)) else self.values


def parse_override(word: str, multirun: bool, search: SearchPath = BUNDLED) -> Override:
    """Parse one `key=value` argument. Several values are allowed only with `multirun`. Raise InputError if it is
    invalid.
    """
    prefix, key, equals, text = _WORD.fullmatch(word).groups()  # type: ignore[union-attr]
    key, text = portable_references(key), _portable(key, text)
    refuse_credentials(text.strip("'\" ") if key in ("out", "hydra.run.dir", "hydra.sweep.dir") else "")
    word = word if len(word) <= _LONGEST_QUOTE else f"{word[:_LONGEST_QUOTE]}..."  # from here on, only for messages
    check_depth(key.count("."), word)
    if "${" in text:
        check_brackets(text, word)
    if is_hydra_key(key):
        ours = swept_key(key, text)
        return parse_override(f"{prefix}{ours}{equals}{text}", True, search) if ours else Override("vars", [{}])
    key = canonical_key(key)
    if prefix == "~" and key and not equals:
        return Override(key, [None])
    if prefix not in ("", "+", "++", "~") or not equals or not key or not (text or is_prose(key)):
        raise InputError(f"{word!r} is not of the form key=value")
    override = _override(word, key, text, multirun and prefix != "~", search)
    if prefix == "~":
        return Override(key, [None], expected=override.values[0])
    if key.startswith("contacts.") and is_text(key) and not _names_files(key):
        with suppress(ValueError):
            found = grammar.parse_values(text)
            if multirun or len(found) == 1:
                return replace(override, for_users_model=found)
    return override


def latest_overrides(overrides: Sequence[Override]) -> dict[str, Override]:
    """Return the override that counts for each key, in the order in which to apply them.

    As in Hydra, a later value replaces an earlier one, but the dictionaries given for one section are merged.
    """
    counts, latest = Counter(override.key for override in overrides), dict[str, Override]()
    for override in overrides:
        key, [value, *others] = override.key, override.values
        is_merged = counts[key] > 1 and not others and key.partition(".")[0] != "grid" and key != "contacts"
        if is_merged and is_section(key_path(key), value):
            parts = [Override(".".join(path), [leaf]) for path, leaf in leaves(value, key_path(key))]
        else:
            parts = [override]
        for part in parts:
            if len(part.values) == 1:  # an axis keeps its place, which decides the order of the points
                latest.pop(part.key, None)
            latest[part.key] = part
    return latest


def _override(word: str, key: str, text: str, multirun: bool, search: SearchPath) -> Override:
    """Parse the value text of an override according to its key: as literal text, a list, a sweep or a glob."""
    if key == "contacts.days" and re.fullmatch(r"range\([^()]*\)", text):
        return Override(key, [_read(word, text)])  # the days of one scenario
    if _is_as_typed(key, text, multirun):
        parts = _unquoted_values(key, text, split=key == "plot.style" or (multirun and _names_files(key)))
        return Override(key, [parts] if key == "plot.style" and len(parts) > 1 else parts)
    patterns = []

    def expand(pattern: Glob) -> list[str]:
        patterns.append(pattern)
        return _matches(word, key, pattern, search)

    values = _read(word, text, expand)
    if key == _ALIASES["scenario"] and len(values) == 1 and isinstance(values[0], dict):
        key = "scenario"  # the whole section, with the function and its options
    if key == "together" and len(values) > 1:
        values = [values]
    elif key in _LISTS and len(values) > 1:
        values = [[name for value in values for name in (value if isinstance(value, list) else [value])]]
    if len(values) > MAX_POINTS:
        raise TooLargeError(f"{word} has more than {MAX_POINTS:,} values, which is the limit")
    if len(values) > 1 and not multirun:
        raise InputError(f"{word} has several values; add -m to sweep them")
    if not values:
        raise InputError(f"{word} has no values")
    return Override(key, values, bool(patterns))


def canonical_key(key: str) -> str:
    """Return the standard spelling of a config key that has several.

    >>> canonical_key("options.ideas/mine.py:soft.temperature"), canonical_key("contacts.model")
    ('options.soft.temperature', 'contacts')
    """
    return _ALIASES.get(key) or re.sub(r"^(options|resources)\.(?:[A-Za-z]:[/\\])?[^:]*:", r"\1.", key)


def override_key(word: str) -> str:
    """Return the config key that a `key=value` argument sets, in its standard spelling."""
    key = _WORD.fullmatch(word)[2]  # type: ignore[index]
    return canonical_key(key.removeprefix(f"{SWEEPER_PARAMS}."))


def text_value(key: str, text: str) -> str:
    """Return text that a user typed as a config value, with each `${` escaped unless it is a real interpolation."""
    text = _portable(key, text)
    if key == "out":
        refuse_credentials(text)
    if _names_files(key) and os.path.exists(text):  # noqa: PTH110
        return escape_interpolations(text)
    value = from_typed_text(text)
    if key == "out" and not is_interpolated(value) and (name := re.search(r"(?<!\\)\$\{[\w.]+[:}]", text)):
        log.warning("%s in out names no key and no resolver, so it is taken as typed.", name[0])
    return value


def format_override(key: str, value: Any) -> str:
    """Return the `key=value` argument that `parse_override` reads back as exactly this value.

    >>> print(format_override("out", "runs/a b"), format_override("title", "null"))
    out=runs/a b title="null"
    """
    is_plain = bool(
        isinstance(value, str) and value.lower() != "null" and re.fullmatch(r"[\w./~][\w./~:@%+ -]*(?<! )", value)
    )
    if is_plain and key.startswith("contacts.") and is_text(key):  # a user's model may read it as a number
        is_plain = parse_override(f"{key}={value}", multirun=True).for_users_model in (None, [value])
    return f"{key}={value if is_plain and (is_text(key) or key in _ALIASES.values()) else grammar.format_value(value)}"


def _portable(key: str, text: str) -> str:
    """Return the value text of a key with forward slashes in its paths and code references, if this is Windows."""
    is_path = _names_files(key) or key in ("out", "plot.style")
    return with_forward_slashes(text) if is_path else portable_references(text)


def _names_files(key: str) -> bool:
    """Return whether the values of a key are file paths."""
    return key == "experiment" or (is_text(key) and key.endswith(".path") and not is_prose(key))


def _unquoted_values(key: str, text: str, *, split: bool) -> list[str | None]:
    """Read text with Hydra's escapes and its null, but with no other syntax. With `split`, commas part the values.

    The name of a file that exists is taken as typed. So is a label with a formula, whose backslashes are LaTeX.
    """
    is_file = not is_prose(key) and text.lower() != "null" and os.path.exists(text)  # noqa: PTH110 - any text may come
    if is_file or (is_prose(key) and re.search(r"\$(?!\{)", text)):
        return [text_value(key, text)]
    parts: list[list[re.Match[str]]] = [[]]
    for piece in _PIECE.finditer(text):
        if split and piece[0] == ",":
            parts.append([])
        else:
            parts[-1].append(piece)
    values = []
    for part in parts:
        filled = [index for index, piece in enumerate(part) if piece[0] not in " \t"]
        trimmed = part[filled[0] : filled[-1] + 1] if filled else part
        values.append("".join(piece[1] or piece[0] for piece in trimmed))
    return [None if value.lower() == "null" else text_value(key, value) for value in values]


def _is_as_typed(key: str, text: str, multirun: bool) -> bool:
    """Return whether the value text of an override is taken literally, and is not parsed by Hydra's grammar."""
    if not is_text(key):
        return False
    if is_prose(key):
        return not re.fullmatch(r"'(?:[^'\\]|\\.)*'|\"(?:[^\"\\]|\\.)*\"", text, re.DOTALL)
    has_quoted_path = (
        multirun and _names_files(key) and re.search(r""",\s*(['"]).*\1\s*(,|$)""", re.sub(r"\\[\\,]", "_", text))
    )
    is_mapping = key.endswith(".columns") and text[0] == "{"
    return text[0] not in "['\"" and not (_FUNCTION_CALL.fullmatch(text) or has_quoted_path or is_mapping)


def _read(word: str, text: str, expand: Callable[[Glob], list[str]] | None = None) -> list[Any]:
    """Parse the value text of an override with Hydra's grammar, and turn a syntax error into an InputError."""
    try:
        return grammar.parse_values(text, expand)
    except InputError:
        raise
    except ValueError as error:
        if "which is the limit" in str(error):
            raise TooLargeError(f"cannot read {word!r}: {error}") from None
        if re.fullmatch(r"\$\{.*\$\{.*\}", text):  # Hydra's grammar knows no interpolation inside another
            return [text]
        advice = "" if "(" in text[1:] else ". Quote a value with symbols in it."
        raise InputError(f"cannot read {word!r}: {shorten(str(error), 300)}{advice}") from None


def _matches(word: str, key: str, pattern: Glob, search: SearchPath) -> list[str]:
    """Return the names or files that a `glob(...)` matches for a key. Raise InputError if there are none."""
    names = names_for(key, search)
    if _names_files(key):
        wanted = [text for text in pattern.include if key != "experiment" or text.endswith((".yaml", ".yml"))]
        names += sorted({file for text in wanted for file in glob.glob(text)})  # noqa: PTH207 - may be absolute
    elif not names:
        raise InputError(
            f"{word}: {key} has no list of names for glob to choose from. A glob stands alone or among names, "
            "for a key such as strategies or metrics."
        )
    if not (matches := pattern.filter(names)):
        raise InputError(f"{word} matches nothing" + (f" among: {', '.join(names)}" if names else ""))
    return escape_interpolations(matches)
