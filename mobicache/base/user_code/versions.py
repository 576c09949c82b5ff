"""The version of the code that really runs, so that results of two versions are never mixed."""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

from mobicache.base.user_code.fingerprint import Fingerprint
from mobicache.base.user_code.loading import checksum, loaded_function_info
from mobicache.base.user_code.origin import is_built_in, is_user_code
from mobicache.base.user_code.parts import namespace_digests, text_digest
from mobicache.base.user_code.sending import (
    BUNDLED_MODULES,
    BundledModules,
    fall_back_to_pickling_by_name,
    register_by_value,
)

_compiled_from: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
_memoized_from: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


def code_version(function: Callable[..., Any]) -> str | None:
    """A checksum of the code behind a user's callable, which from now on travels to workers by value.

    A function of ours has "revision N", or None at its first.
    """
    if is_built_in(function):
        revision = getattr(function, "revision", 1)
        return None if revision == 1 else f"revision {revision}"
    if loaded := loaded_function_info(function):
        return loaded.version
    if installed := _installed_file(function):
        return checksum([_first_text(installed), pickle.dumps(function, 5)])
    found = Fingerprint(function)
    _recompile_outdated(found.jitted)
    _clear_outdated(found.memoized)
    _send(function, found)
    return found.digest


def source_digests(function: Callable[..., Any]) -> dict[str, str]:
    """The source files behind a callable, each with a digest of it as it ran, for `changed_sources`.

    A notebook's definitions stand as `__main__:name`.
    """
    if loaded := loaded_function_info(function):
        return dict(loaded.sources)
    if installed := _installed_file(function):
        return {installed: text_digest(_first_text(installed))}
    found = Fingerprint(function)
    parts = {file: digest for inner in found.loaded for file, digest in inner.sources.items()}
    for namespace in _namespaces(found):
        parts |= namespace_digests(namespace, [each for each in found.functions if each.__globals__ is namespace])
    return parts


def _send(function: Callable[..., Any], found: Fingerprint) -> None:
    for importer, modules in found.imports.items():
        vars(importer)[BUNDLED_MODULES] = BundledModules(
            {name: module for name, module in modules.items() if is_user_code(module)}
        )
    names = {str(namespace.get("__name__")) for namespace in _namespaces(found)}
    register_by_value(names)
    fall_back_to_pickling_by_name(
        function, {name: sys.modules[name] for name in names & sys.modules.keys() - {"__main__"}}
    )


def _namespaces(found: Fingerprint) -> list[dict[str, Any]]:
    homes = [sys.modules[kind.__module__] for kind in found.classes if kind.__module__ in sys.modules]
    namespaces = [*(function.__globals__ for function in found.functions), *map(vars, [*found.modules, *homes])]
    return list({id(namespace): namespace for namespace in namespaces}.values())


def _installed_file(function: object) -> str | None:
    """The file of a function that another package defines at the top of a module."""
    if isinstance(function, FunctionType) and not is_user_code(function) and not is_built_in(function):
        file = function.__globals__.get("__file__")
        with suppress(Exception):
            if file and Path(file).is_file() and "<locals>" not in function.__code__.co_qualname:
                return file if pickle.dumps(function) else None
    return None


@cache
def _first_text(file: str) -> bytes:
    """An upgrade on disk does not change what this process runs."""
    return Path(file).read_bytes()


def _clear_outdated(memoized: list[Any]) -> None:
    """Empty a `functools.cache` whose results came from values or code that have changed since it was versioned."""
    for function in memoized:
        digest = Fingerprint(function).digest
        if _memoized_from.get(function, digest) != digest:
            function.cache_clear()
        _memoized_from[function] = digest


def _recompile_outdated(jitted: list[Any]) -> None:
    """Numba freezes globals and callees as it compiles, so its machine code can be older than what was versioned."""
    found = {dispatcher: Fingerprint(dispatcher) for dispatcher in jitted}
    for dispatcher in sorted(found, key=lambda each: len(found[each].jitted)):  # callees first
        if dispatcher.signatures and _compiled_from.get(dispatcher) != found[dispatcher].digest:
            dispatcher.recompile()
        _compiled_from[dispatcher] = found[dispatcher].digest
