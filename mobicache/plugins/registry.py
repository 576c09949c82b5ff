"""Look up functions by name: built-in ones, a user's `module:function`, or those of an installed package's entry
points.
"""

import importlib
import inspect
import pkgutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.plugins.loading import load_function
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.plugin import Plugin
from mobicache.plugins.versions import callable_name

Function = TypeVar("Function", bound=Callable[..., Any])

_refusal: ContextVar[str | None] = ContextVar("refusal", default=None)
_substitutes: ContextVar[Mapping[str, Callable[..., Any]] | None] = ContextVar("substitutes", default=None)
_IN_MEMORY = "in-memory:"
_in_memory: dict[str, Callable[..., Any]] = {}  # by reference


def reference_to(function: Callable[..., Any]) -> str:
    """Return a text that every registry in this process resolves to `function`, as it resolves `file.py:function`.

    The text is `__main__:name` for a function at the top level of a notebook or script, which a later session that
    defines the function again can resolve too. For any other callable it is `in-memory:name`.
    """
    name = callable_name(function)
    if getattr(sys.modules.get("__main__"), name, None) is function:
        return f"__main__:{name}"
    _in_memory[_IN_MEMORY + name] = function
    return _IN_MEMORY + name


@contextmanager
def forbid_user_code(advice: str) -> Iterator[None]:
    """Within this context, a reference such as `file.py:function` raises InputError with `advice`, and is not
    imported.
    """
    token = _refusal.set(advice)
    try:
        yield
    finally:
        _refusal.reset(token)


@contextmanager
def substituting(functions: Mapping[str, Callable[..., Any]]) -> Iterator[None]:
    """Within this context, every registry resolves the given names to these functions, which are saved copies.

    A saved copy may also register a name that another of the user's files has registered, as it may be of that file.
    """
    token = _substitutes.set(functions)
    try:
        yield
    finally:
        _substitutes.reset(token)


class Registry(Generic[Function]):
    """The functions of one kind, such as strategies, by name.

    Args:
        kind: What the functions are, in the words of an error message.
        package: The module or package whose import registers the built-in functions. It is imported on first use.
        entry_point_group: The group of entry points in which installed packages offer further functions.
        arguments: The names of the values that every function of this kind gets by position.
    """

    def __init__(self, kind: str, package: str, entry_point_group: str, arguments: tuple[str, ...] = ()) -> None:
        self.kind, self.arguments = kind, arguments
        self._package = package
        self._entry_point_group = entry_point_group
        self._functions: dict[str, Function] = {}
        self._loaded = False

    def register(self, name: str) -> Callable[[Function], Function]:
        """Return a decorator that registers a function as `name`. It refuses a name that is taken."""

        def add(function: Function) -> Function:
            if not is_built_in(function):  # ours register while they are being loaded
                self._load_ours()
            known = self._functions.get(name, function)
            if not _same_source(known, function) and (_substitutes.get() is None or is_built_in(known)):
                raise InputError(f"a {self.kind} named {name!r} is already registered; choose another name")
            self._functions[name] = function
            return function

        return add

    def names(self) -> list[str]:
        """Return the sorted names of the registered functions and of the installed entry points."""
        self._load_ours()
        substitutes = (name for name in _substitutes.get() or () if ":" not in name)
        return sorted({*self._functions, *substitutes, *_installed_names(self._entry_point_group, _import_path())})

    def get(self, name: str) -> Function:
        """Return the function for a registered name, an entry point or a `file.py:function`. Raise InputError if there
        is none.
        """
        self._load_ours()
        if not isinstance(name, str):
            raise unknown_name_error(self.kind, name, self.names())
        if name in (substitutes := _substitutes.get() or {}):
            return cast(Function, substitutes[name])
        if name in self._functions:
            return self._functions[name]
        if ":" in name:
            if (advice := _refusal.get()) is not None:
                raise InputError(f"the {self.kind} names the code {name!r}, which was not run; {advice}")
            if name.startswith(_IN_MEMORY) and name not in _in_memory:
                raise InputError(
                    f"the {self.kind} {name!r} was given to mobicache.run as a function, in another Python session; "
                    "call mobicache.run with that function again"
                )
            return cast(Function, _in_memory[name] if name in _in_memory else load_function(self.kind, name))
        for entry in entry_points(group=self._entry_point_group, name=name):
            return cast(Function, load_function(self.kind, entry.value))
        raise unknown_name_error(self.kind, name, self.names())

    def plugin(self, choice: str | Function) -> Plugin:
        """Return the `Plugin` for a function, a registered name, or a reference such as `file.py:function`."""
        if callable(choice):
            return Plugin(self.kind, choice, self.arguments)
        return Plugin(self.kind, self.get(choice), self.arguments, choice)

    def registered(self, name: str) -> Function | None:
        """Return the function that a decorator registered under this name, or None. No user's file is loaded."""
        self._load_ours()
        return self._functions.get(name)

    def summary(self, name: str) -> str:
        """Return the first line of the docstring of the named function."""
        return (inspect.getdoc(self.get(name)) or "").partition("\n")[0]

    def _load_ours(self) -> None:
        """Import the modules that register the built-in functions, unless that was done already."""
        if not self._loaded:
            package = importlib.import_module(self._package)
            for module in pkgutil.iter_modules(getattr(package, "__path__", [])):
                importlib.import_module(f"{self._package}.{module.name}")
            self._loaded = True


def _import_path() -> tuple[tuple[Path, int], ...]:
    """Return each existing entry of `sys.path` with its modification time, which installing a package there changes."""
    found = []
    for entry in sys.path:
        with suppress(OSError, TypeError):  # Python too ignores entries that are missing or are not paths
            found.append((Path(entry).absolute(), Path(entry).stat().st_mtime_ns))
    return tuple(found)


@lru_cache(maxsize=32)
def _installed_names(group: str, import_path: object) -> set[str]:
    """Return the names of a group of entry points. The search reads every package, so it is cached by `import_path`."""
    return entry_points(group=group).names


def _same_source(first: Callable[..., Any], second: Callable[..., Any]) -> bool:
    """Return whether two functions come from the same module or file, so that one may replace the other in a registry.

    A user's file can run twice under two module names: once when it is imported, and once when it is loaded by path.
    """
    if is_built_in(first) != is_built_in(second):  # functools.wraps copies the name of the module
        return False
    files = [getattr(function, "__globals__", {}).get("__file__") for function in (first, second)]
    return first.__module__ == second.__module__ or (files[0] is not None and files[0] == files[1])
