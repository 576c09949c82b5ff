"""Resolve `${...}` interpolations in a config, which refer to other keys, environment variables or the current time."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any

from hydra.core.utils import setup_globals
from omegaconf import DictConfig, OmegaConf
from omegaconf.basecontainer import BaseContainer

from mobicache.base.config_file import check_depth, escape_interpolations
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.config import grammar
from mobicache.config.files import GROUPS, PRIMARY, bundled_folder, read_config
from mobicache.config.keys import ConfigTree, KeyPath, is_text
from mobicache.config.limits import limited_references

_OURS = ("unless", "oc.env", "now", "hydra")
_FROM_THE_CONFIG = {"unless", "oc.select", "oc.decode", "oc.create", "oc.dict.keys", "oc.dict.values"}
_START = re.compile(r"(\\*)\$\{(?:(?=\s*([\w.]+)\s*(:?)[^}]*\}))?")  # backslashes, then a name and a resolver's colon
_NO_DEFAULT = object()


class _Untyped(str):
    """A string from the environment or the clock, which is later parsed in case it stands for a number."""


@contextmanager
def registered_resolvers(started: datetime, name: str) -> Iterator[None]:
    """Register mobicache's OmegaConf resolvers for this context only, because a calling program may use Hydra
    itself.
    """
    facts = {"runtime.cwd": str(Path.cwd()), "job.name": name, "runtime.choices.experiment": name}

    def hydra(key: str) -> str:
        if key not in facts:
            raise unknown_name_error("${hydra:KEY}", key, facts)
        return facts[key]

    functions: list[Any] = [_unless, _environment, lambda pattern: _Untyped(started.strftime(pattern)), hydra]
    with resolvers_restored():
        setup_globals()
        for resolver, function in zip(_OURS, functions, strict=True):
            OmegaConf.register_new_resolver(resolver, function, replace=True)
        yield


@contextmanager
def resolvers_restored() -> Iterator[None]:
    """Restore OmegaConf's global table of resolvers when this context ends."""
    callers = dict(BaseContainer._resolvers)
    try:
        yield
    finally:
        BaseContainer._resolvers.clear()
        BaseContainer._resolvers.update(callers)


@limited_references()
def resolve_config(config: DictConfig) -> ConfigTree:
    """Return an OmegaConf config as a plain dictionary with all interpolations resolved."""
    return _typed(_contents(config), ())


@limited_references()
def resolve_keys(config: DictConfig, keys: Iterable[str]) -> ConfigTree:
    """Return the resolved values of some top-level keys of an OmegaConf config."""
    found = {key: config[key] for key in keys}
    return _typed({key: _contents(value) for key, value in found.items()}, ())


def keys_resolved_per_point(config: ConfigTree, swept: set[str]) -> set[str]:
    """Return the top-level keys whose values may depend on the swept sections, and so must be resolved at each point.

    Resolving is slow, so all other keys are resolved once. A bundled interpolation names every key that it reads.
    """
    bundled = _bundled()
    own = swept | {key for key, value in config.items() if is_interpolated(value) and value != bundled.get(key)}
    others = {key: set(re.findall(r"\w+", str(value))) for key, value in config.items() if is_interpolated(value)}
    return own | {key for key, words in others.items() if words & own}


@limited_references()
def resolve_value(value: Any, config: ConfigTree) -> Any:
    """Return a value with its interpolations resolved against `config`."""
    found = OmegaConf.create({**config, "grid ": value})["grid "]
    return _typed(_contents(found), ())


def from_typed_text(text: str) -> str:
    r"""Escape each `${` in a typed path or label, unless it starts an interpolation of a known key or resolver.

    >>> print(from_typed_text(r"${users} users, ${\rm x}$"))
    ${users} users, \${\rm x}$
    """

    def kept_or_escaped(start: re.Match[str]) -> str:
        name = start[2] or ""
        is_known = (
            name in _OURS or OmegaConf.has_resolver(name) if start[3] else name.split(".")[0] in {*_bundled(), *GROUPS}
        )
        return start[0] if is_known else escape_interpolations(start[0])

    return _START.sub(kept_or_escaped, text)


def is_interpolated(value: Any) -> bool:
    """Return whether a value, or any string inside it, contains an unescaped `${`."""
    return any(_starts(value))


def depends_on_environment(value: Any) -> bool:
    """Return whether a value has an interpolation that reads from outside the config, such as the clock or the
    environment.
    """
    return any(start[3] and start[2] not in _FROM_THE_CONFIG for start in _starts(value))


def _contents(value: Any) -> Any:
    return OmegaConf.to_container(value, resolve=True, throw_on_missing=True) if OmegaConf.is_config(value) else value


def _starts(value: Any) -> Iterator[re.Match[str]]:
    """Yield a match for the start of each unescaped interpolation in a value."""
    if isinstance(value, str):
        yield from (start for start in _START.finditer(value) if len(start[1]) % 2 == 0)
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _starts(item)


def _unless(given: object, default: object) -> object:
    """Return `default` if `given` is null, and otherwise null. This is the resolver `${unless:...}`.

    For example, `${unless:${library.path},100}` is 100 only if no library file is set.
    """
    return default if given is None else None


def _environment(name: str, default: object = _NO_DEFAULT) -> str | None:
    """Return the value of an environment variable, for `${oc.env:...}`. Raise InputError if it is unset and has no
    default.
    """
    if name not in os.environ and default is _NO_DEFAULT:
        raise InputError(f"the environment variable {name} is not set; set it, or write ${{oc.env:{name},DEFAULT}}")
    value = os.environ.get(name, default)
    return None if value is None else _Untyped(value)


def _typed(value: Any, path: KeyPath) -> Any:
    """Parse each string from the environment or the clock as a command-line value, if it is the whole value of a
    key.
    """
    check_depth(len(path), "the config")
    if isinstance(value, dict):
        return {key: _typed(item, (*path, str(key))) for key, item in value.items()}
    if isinstance(value, list):
        return [_typed(item, path) for item in value]
    if not isinstance(value, _Untyped):
        return value
    if path == ("seed",) and value.isdecimal():  # a time of day may start with 0
        return int(value)
    try:
        values = None if is_text(".".join(path)) else grammar.parse_values(value)
    except ValueError:
        values = None
    return values[0] if values and len(values) == 1 else str(value)


@cache
def _bundled() -> ConfigTree:
    return read_config(bundled_folder() / f"{PRIMARY}.yaml")
