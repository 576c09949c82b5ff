"""Names and versions of callables, so that results of two versions of the code are never mixed."""

import ast
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from itertools import combinations
from pathlib import Path
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mobicache.base.errors import InputError
from mobicache.plugins.fingerprint import Fingerprint
from mobicache.plugins.loading import checksum, loaded_function_info
from mobicache.plugins.origin import is_built_in, is_user_code
from mobicache.plugins.pickling import BUNDLED_MODULES, BundledModules, fall_back_to_pickling_by_name, register_by_value
from mobicache.plugins.signatures import read_signature
from mobicache.plugins.source_digests import namespace_digests, parse_source, text_digest

_compiled_from: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
_memoized_from: WeakKeyDictionary[Any, str] = WeakKeyDictionary()

_pinned: dict[int, tuple[object, str | None]] = {}  # by id; the function is held so that its id stays unique

_LONGEST_VALUE = 24

_MOST_NEIGHBOURS = 12


# The version of the code that really runs, so that results of two versions are never mixed.


def code_version(function: Callable[..., Any]) -> str | None:
    """Return a checksum of the code behind a user's callable, and arrange for that code to be pickled by value.

    For a built-in function the result is "revision N", or None at revision 1.
    """
    if is_built_in(function):
        revision = getattr(function, "revision", 1)
        return None if revision == 1 else f"revision {revision}"
    if id(function) in _pinned:
        return _pinned[id(function)][1]
    if loaded := loaded_function_info(function):
        return loaded.version
    if installed := _installed_file(function):
        return checksum([_first_text(installed), pickle.dumps(function, 5)])
    found = Fingerprint(function)
    _recompile_outdated(found.jitted)
    _clear_outdated(found.memoized)
    _prepare_pickling(function, found)
    return found.digest


def pin_version(function: Callable[..., Any], version: str | None) -> None:
    """Give a function that was loaded from saved definitions the version that it had in memory."""
    _pinned[id(function)] = function, version


def source_digests(function: Callable[..., Any]) -> dict[str, str]:
    """Return a digest of each source file behind a callable, as the file was when it ran. `changed_sources` compares
    them.

    A definition in a notebook has the key `__main__:name`.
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


def _prepare_pickling(function: Callable[..., Any], found: Fingerprint) -> None:
    """Arrange for a function and the user's modules that it reaches to be pickled by value for the workers."""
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
    """Return the globals of each of the user's modules that a fingerprint reached."""
    homes = [sys.modules[kind.__module__] for kind in found.classes if kind.__module__ in sys.modules]
    namespaces = [*(function.__globals__ for function in found.functions), *map(vars, [*found.modules, *homes])]
    return list({id(namespace): namespace for namespace in namespaces}.values())


def _installed_file(function: object) -> str | None:
    """Return the source file of a top-level function of an installed package, or None for any other callable."""
    if isinstance(function, FunctionType) and not is_user_code(function) and not is_built_in(function):
        file = function.__globals__.get("__file__")
        with suppress(Exception):
            if file and Path(file).is_file() and "<locals>" not in function.__code__.co_qualname:
                return file if pickle.dumps(function) else None
    return None


@cache
def _first_text(file: str) -> bytes:
    """Return a file's contents as this process first read them, because a later upgrade does not change the running
    code.
    """
    return Path(file).read_bytes()


def _clear_outdated(memoized: list[Any]) -> None:
    """Empty a `functools.cache` whose results came from values or code that have changed since it was versioned."""
    for function in memoized:
        digest = Fingerprint(function).digest
        if _memoized_from.get(function, digest) != digest:
            function.cache_clear()
        _memoized_from[function] = digest


def _recompile_outdated(jitted: list[Any]) -> None:
    """Recompile the user's numba functions whose globals or callees have changed since they were compiled.

    Numba freezes those values at compile time, so the machine code could otherwise be older than the recorded version.
    """
    found = {dispatcher: Fingerprint(dispatcher) for dispatcher in jitted}
    for dispatcher in sorted(found, key=lambda each: len(found[each].jitted)):  # callees first
        if dispatcher.signatures and _compiled_from.get(dispatcher) != found[dispatcher].digest:
            dispatcher.recompile()
        _compiled_from[dispatcher] = found[dispatcher].digest


# Names for callables that have none of their own.


def callable_name(function: Callable[..., Any]) -> str:
    """Return a name for a callable that is the same in every process, and includes the arguments of a partial or an
    object.

    >>> callable_name(partial(round, ndigits=2))
    'round(ndigits=2)'
    """
    name = getattr(function, "__name__", None)
    if isinstance(function, partial) and name in (None, getattr(function.func, "__name__", None)):
        return _call(callable_name(function.func), [*map(_argument_text, function.args), *_settings(function.keywords)])
    if name == "<lambda>":
        return f"lambda_{_short_hash(function)}"
    return name if isinstance(name, str) else _object_name(function)


def _object_name(item: object) -> str:
    """Return a name for a callable object from its class and constructor arguments, such as `Soft(temperature=2)`.

    Other attributes are ignored, because they may change as the object runs.
    """
    try:
        parameters = list(read_signature(type(item)).parameters)
    except InputError:
        return f"{type(item).__name__}_{_short_hash(item)}"
    kept = {name: getattr(item, key) for name in parameters for key in (f"_{name}", name) if hasattr(item, key)}
    if len(kept) < len(parameters):
        return f"{type(item).__name__}_{_short_hash(item)}"
    return _call(type(item).__name__, _settings(kept))


def _call(name: str, arguments: list[str]) -> str:
    return f"{name}({', '.join(arguments)})" if arguments else name


def _settings(values: dict[str, Any]) -> list[str]:
    return [f"{name}={_argument_text(value)}" for name, value in sorted(values.items())]


def _argument_text(value: Any) -> str:
    """Return the text for an argument in a callable's name: its repr if that is short, and otherwise its type and a
    hash.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if callable(value) and not getattr(value, "__closure__", None) and hasattr(value, "__name__"):
        return callable_name(value)
    items = value if type(value) in (list, tuple) else [value]
    if all(type(item) in (type(None), bool, int, float, str) for item in items) and len(repr(value)) <= _LONGEST_VALUE:
        return repr(value)
    return f"{type(value).__name__}_{_short_hash(value)}"


def _short_hash(item: object) -> str:
    """Return a short hash of an object for use in its name.

    The hash ignores globals, so editing a helper function gives a new version under the same name.
    """
    return Fingerprint(item, follow_globals=False).digest[:6]


# Results of format 1 have a checksum of a file and its neighbours, but do not say which those were.


def was_edited_since_format_1(reference: str, version: str) -> bool:
    """Return whether the code of `file:function` differs from a version that results format 1 recorded.

    That format hashed the file with the neighbouring files that it imported, without listing them, so every subset of
    the neighbours is tried. No code is run. The result is False if the answer cannot be determined.
    """
    source, _, name = reference.rpartition(":")
    path = Path(source).expanduser() if source.endswith(".py") else Path(source.replace(".", "/") + ".py")
    if not path.is_file():
        return False
    text, neighbours = path.read_bytes(), dict[str, bytes]()
    _add_neighbours(text, path.resolve().parent, neighbours)
    is_plain = any(
        isinstance(d, ast.FunctionDef) and d.name == name and not d.decorator_list for d in parse_source(text).body
    )
    if not is_plain or len(neighbours) > _MOST_NEIGHBOURS or b"import_module" in text:
        return False
    texts = [neighbours[module] for module in sorted(neighbours)]
    choices = (some for size in range(len(texts) + 1) for some in combinations(texts, size))
    return all(checksum([text, *some]) != version for some in choices)


def _add_neighbours(text: bytes, folder: Path, found: dict[str, bytes], package: tuple[str, ...] = ()) -> None:
    """Add to `found` the source of each module in `folder` that this source text imports, directly or indirectly."""
    for steps in imported_names(text, package):
        for file in (folder.joinpath(*steps, "__init__.py"), folder.joinpath(*steps[:-1], f"{steps[-1]}.py")):
            if (module := ".".join(steps)) not in found and file.is_file():
                found[module] = file.read_bytes()
                _add_neighbours(found[module], folder, found, file.parent.relative_to(folder).parts)


def imported_names(text: bytes, package: tuple[str, ...]) -> Iterator[list[str]]:
    """Yield every dotted name in a source text's import statements that could be a module, with its parent packages."""
    for node in ast.walk(parse_source(text)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            start = [*(package[: len(package) + 1 - level] if level else ()), *(module.split(".") if module else ())]
            for steps in ([*start, *alias.name.split(".")] for alias in node.names):
                yield from (steps[: count + 1] for count in range(len(steps)))
