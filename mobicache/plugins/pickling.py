"""Pickle the user's code by value, because a worker may not have the user's files or may have another version of
them.
"""

import functools
import logging
import os
import socket
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from mobicache.plugins.origin import is_user_code

Modules = dict[str, ModuleType]

BUNDLED_MODULES = "_mobicache_imports"

_LOCAL_TO_A_PROCESS = ("__builtins__", "__loader__", "__spec__", "__path__")
_reduce_any_module = cloudpickle.Pickler.dispatch_table[ModuleType]


@contextmanager
def modules_installed(modules: Mapping[str, ModuleType]) -> Iterator[None]:
    """Put modules in `sys.modules` for the duration of this context, and then restore what was there."""
    displaced = {name: sys.modules[name] for name in modules if name in sys.modules}
    sys.modules.update(modules)
    try:
        yield
    finally:
        for name in modules:
            sys.modules.pop(name, None)
        sys.modules.update(displaced)


class FunctionWithModules:
    """A wrapper that makes the helper modules of a user's function importable while the function runs.

    The helper modules take precedence over any others of the same names. `modules` are all of them. `needed` are those
    that the function imports in its body, and only these are pickled whole for a worker.
    """

    __slots__ = ("__dict__", "__weakref__", "modules", "needed", "sources", "version")
    __wrapped__: Callable[..., Any]

    def __init__(
        self, function: Callable[..., Any], modules: Modules, needed: Modules, version: str, sources: dict[str, str]
    ) -> None:
        functools.update_wrapper(self, function)
        self.modules, self.needed, self.version, self.sources = modules, needed, version, sources

    def __call__(self, /, *arguments: Any, **options: Any) -> Any:
        with modules_installed(self.modules):
            return self.__wrapped__(*arguments, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        return FunctionWithModules, (self.__wrapped__, self.needed, self.needed, self.version, self.sources)


class BundledModules:
    """A holder for the modules that a function imports in its body, stored as an attribute of the function.

    When it is unpickled in another process, it adds those modules to `sys.modules`.
    """

    def __init__(self, modules: Modules, process: tuple[str, int] | None = None) -> None:
        self._modules = modules
        here = (socket.gethostname(), os.getpid())
        self._process = process or here
        if self._process != here:
            sys.modules.update(modules)

    def __reduce__(self) -> tuple[Any, ...]:
        return BundledModules, (self._modules, self._process)


class _UnpickledModule(ModuleType):
    """A module that was rebuilt from a pickle. It shares one namespace with its functions' globals, as the original
    did.
    """

    __slots__ = ("_names",)

    def __init__(self, name: str) -> None:
        super().__init__(name)
        object.__setattr__(self, "_names", {})

    def __setstate__(self, state: tuple[dict[str, Any], FunctionType | None]) -> None:
        names, function = state
        if function:
            object.__setattr__(self, "_names", function.__globals__)
        self._names.update(names)

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        return self._names

    def __getattr__(self, name: str) -> Any:
        if name in self._names:
            return self._names[name]
        if "__getattr__" in self._names:
            return self._names["__getattr__"](name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        self._names[name] = value


def register_by_value(names: Iterable[str]) -> None:
    """Make cloudpickle store the code of the named modules in every later pickle, and not only their names."""
    from numba import cloudpickle as numbas_own  # it packs the jitted functions

    for name in set(names) - {"__main__"}:
        with modules_installed({name: ModuleType(name)}):
            for library in (cloudpickle, numbas_own):
                library.register_pickle_by_value(sys.modules[name])
    cloudpickle.Pickler.dispatch_table[ModuleType] = _reduce_module
    cloudpickle.Pickler.dispatch_table[type(functools.cache(len))] = _reduce_cached


def fall_back_to_pickling_by_name(function: object, modules: Modules) -> None:
    """Pickle `modules` by name if `function` cannot be pickled with their contents, for example because one holds a
    lock.

    Workers then import the modules from their own disks, and a warning says so.
    """
    if modules and (error := _pickling_error(function)):
        sys.modules.update(modules)
        for name in modules.keys() & cloudpickle.list_registry_pickle_by_value():
            cloudpickle.unregister_pickle_by_value(modules[name])
        if not _pickling_error(function):
            logging.getLogger(__name__).warning(
                "%s cannot be sent to workers (%s). Each imports it from its own disk, which must hold the same code.",
                ", ".join(sorted(modules)),
                error,
            )


def _pickling_error(item: object) -> Exception | None:
    """Return the exception that pickling an object raises, or None if it can be pickled."""
    try:
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            cloudpickle.dump(item, nowhere)
    except Exception as error:
        return error
    return None


def _is_pickled_by_value(module: str) -> bool:
    """Return whether cloudpickle stores the contents of the named module by value."""
    return module == "__main__" or module not in sys.modules or module in cloudpickle.list_registry_pickle_by_value()


def _reduce_module(module: ModuleType) -> tuple[Any, ...]:
    """Tell pickle how to store a user's module by value. Unlike cloudpickle's own method, this allows circular
    imports.
    """
    if module.__name__ == "__main__" or not (is_user_code(module) and _is_pickled_by_value(module.__name__)):
        return _reduce_any_module(module)
    names = {name: value for name, value in vars(module).items() if name not in _LOCAL_TO_A_PROCESS}
    if hasattr(module, "__path__"):
        names["__path__"] = []
    return _UnpickledModule, (module.__name__,), (names, FunctionType((lambda: None).__code__, vars(module)))


def _reduce_cached(function: Any) -> Any:
    """Tell pickle how to store a user's `functools.cache` function by value. By default only its name is stored."""
    if is_user_code(function.__wrapped__) and _is_pickled_by_value(function.__module__):
        return _cached, (function.__wrapped__, function.cache_parameters())
    return function.__reduce__()


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """Wrap an unpickled function in an empty `functools.lru_cache` with its original options."""
    return functools.lru_cache(**options)(function)
