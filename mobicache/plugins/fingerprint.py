"""Hash a callable as it is in memory: its bytecode, and all of the user's code and values that it can reach."""

import copy
import copyreg
import hashlib
import importlib
import importlib.util
import math
import sys
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from mobicache.plugins.bytecode import NameUsage, code_digest, name_usage
from mobicache.plugins.origin import is_built_in, is_user_code, is_user_module_spec
from mobicache.plugins.pickling import BUNDLED_MODULES, FunctionWithModules
from mobicache.plugins.stable_names import stable_name

_PLAIN = {type(None), bool, int, float, complex, str, bytes, range, type(...)}
_COUNTER_AND_LOG_TYPES = (int, float, list, set, deque)
_ANY_ATTRIBUTE = {"getattr", "vars", "dir", "eval", "__dict__", "getmembers", "attrgetter"}
_WRAPPER_OPTIONS = ("targetoptions", "otypes")  # numba's and np.vectorize's
# Attributes that record where an object was defined, or that Python adds itself. They do not affect behaviour.
_BOOKKEEPING = {
    *("__annotations__", "__builtins__", "__cached__", "__dataclass_fields__", "__dataclass_params__", "__dict__"),
    *("__doc__", "__file__", "__firstlineno__", "__loader__", "__module__", "__name__", "__package__", "__path__"),
    *("__slotnames__", "__spec__", "__warningregistry__", "__weakref__", "_abc_impl", BUNDLED_MODULES),
}


class _Cache:
    """A record of values that a user's code caches: a dict that it fills, or the cached properties of an object.

    What a run stores must not change the version, but what the user assigns must. So a fingerprint takes `counted`
    in place of the contents, and `tracking_caches` updates it when the contents have changed between two runs.
    """

    def __init__(self, read: Callable[[], dict[Any, Any]], was_first_seen_as_value: bool = False) -> None:
        self.read = read  # returns a shallow copy of the contents
        # A function that only reads the dict came first. Later fingerprints must describe it as that one did.
        self.was_first_seen_as_value = was_first_seen_as_value
        self.counted = read()
        self.digest_after_run: str | None = None

    def digest(self) -> str:
        return Fingerprint(self.read(), follow_globals=False).digest


# By the id of the dict or object. Each entry keeps that alive, so that no id is used again.
_memos: dict[int, _Cache] = {}
_cached_properties: dict[int, _Cache] = {}


@contextmanager
def tracking_caches() -> Iterator[None]:
    """Wrap one sweep, so that the values which a user's code caches during the sweep do not change the code's version.

    A change to those caches between two sweeps does change the version.
    """
    for cache in [*_cached_properties.values(), *_memos.values()]:
        if cache.digest() != cache.digest_after_run:
            cache.counted = cache.read()
    try:
        yield
    finally:
        for cache in [*_cached_properties.values(), *_memos.values()]:
            cache.digest_after_run = cache.digest()


class Fingerprint:
    """A hash (`digest`) of an object and of everything that it refers to, found by a breadth-first traversal.

    The order of the traversal depends only on the objects, so the hash is the same in every process. The attributes
    list the user's functions, classes and modules that were reached.

    Args:
        root: The object to hash, usually a user's function.
        follow_globals: If False, hash only what the callable holds itself: its defaults, closure and attributes.
    """

    def __init__(self, root: object, *, follow_globals: bool = True) -> None:
        self.functions: list[FunctionType] = []  # the user's, like the classes and modules
        self.classes: list[type] = []
        self.modules: list[ModuleType] = []
        self.loaded: list[FunctionWithModules] = []
        self.jitted: list[Any] = []
        self.memoized: list[Any] = []  # by functools.cache
        self.imports: dict[FunctionType, dict[str, ModuleType]] = {}  # those inside a function's body
        self.revisions: set[str] = set()  # of the built-in functions whose revision is above 1
        self._follow_globals = follow_globals
        self._uses = NameUsage()
        self._hash = hashlib.sha256()
        self._queue = deque([root])
        self._seen: dict[int, tuple[int, object]] = {}
        self._deferred: list[tuple[dict[str, Any], bool]] = []  # attributes to hash once code reads them
        self._our_modules: list[ModuleType] = []
        self._registries: list[Any] = []
        while self._queue:
            while self._queue:
                self._visit(self._queue.popleft())
            self._visit_deferred()
        self._write(sorted(self.revisions))
        self.digest = self._hash.hexdigest()[:16]

    def _write(self, *plain: object) -> None:
        self._hash.update(ascii(plain).encode())

    def _add(self, label: object, children: Iterable[object]) -> None:
        """Hash a label and its children. Plain values are hashed at once, and other objects are queued for a visit."""
        listed = list(children)
        if _PLAIN.issuperset(map(type, listed)):
            self._write(label, listed)
            self._uses.strings.update(child for child in listed if type(child) is str)
        else:
            self._write(label, len(listed))
            self._queue.extend(listed)

    def _visit(self, item: Any) -> None:
        """Hash one object according to its type. An object that was visited before is hashed as a back reference."""
        kind = type(item)
        if kind in _PLAIN or kind is tuple:
            return self._add(kind.__name__, item if kind is tuple else [item])
        if isinstance(item, np.generic | np.dtype):  # by value: equal ones are only sometimes one object
            return self._write(repr(item))
        if id(item) in self._seen:
            return self._write("again", self._seen[id(item)][0])
        self._seen[id(item)] = len(self._seen), item
        if memo := _memos.get(id(item)):
            item = memo.counted
        if memo and not item and not memo.was_first_seen_as_value:
            self._write("memo")
        elif kind is list:
            self._add("list", item)
        elif kind in (dict, type(type.__dict__)):
            self._add("dict", [part for pair in item.items() for part in pair])
        elif isinstance(item, set | frozenset):
            self._add("set", [*sorted(item, key=_set_order), *([kind] if is_user_code(kind) else [])])
        elif kind is np.ndarray and not item.dtype.hasobject:
            self._write(str(item.dtype), item.shape, hashlib.sha256(_without_padding(item).tobytes()).hexdigest())
        elif kind is CodeType:
            self._write(code_digest(item))
        elif kind is FunctionType:
            self._visit_function(item) if is_user_code(item) else self._visit_foreign_function(item)
        elif isinstance(item, ModuleType):
            self._visit_module(item)
        elif isinstance(item, type):
            self._visit_class(item)
        else:
            self._visit_object(item)

    def _visit_function(self, function: FunctionType) -> None:
        """Hash the bytecode of a user's function, and queue its closure, defaults, globals and imported modules."""
        self.functions.append(function)
        code = function.__code__
        uses = name_usage(code)
        for kind in ("globals", "attributes", "read", "write_only", "filled", "strings"):
            getattr(self._uses, kind).update(getattr(uses, kind))
        names = closure_values(function) | (function.__kwdefaults__ or {})
        names |= zip(code.co_varnames[: code.co_argcount][::-1], (function.__defaults__ or ())[::-1], strict=False)
        self._write(code_digest(code))
        self._add_names(names, uses)
        if self._follow_globals:
            wanted = uses.globals | (uses.strings if uses.globals & {"globals", "eval"} else set())
            self._add_names({name: function.__globals__[name] for name in wanted & function.__globals__.keys()}, uses)
            if imported := _imported(function, uses):
                self.imports[function] = imported
                self._add("imports", imported.values())
        self._deferred.append((dict(vars(function)), False))

    def _add_names(self, names: Mapping[str, Any], uses: NameUsage) -> dict[str, Any]:
        """Hash named values, and return those that were skipped because the code only increments them or appends to
        them.
        """
        never_read = uses.write_only - uses.read
        left = {
            name: value for name, value in names.items() if name in never_read and type(value) in _COUNTER_AND_LOG_TYPES
        }
        kept = sorted(names.keys() - left.keys() - _BOOKKEEPING)
        for name in uses.filled.intersection(kept):
            if isinstance(names[name], dict) and not names[name]:
                _memos.setdefault(
                    id(names[name]), _Cache(partial(copy.copy, names[name]), id(names[name]) in self._seen)
                )
        if kept:
            self._add(kept, [names[name] for name in kept])
        return left

    def _visit_deferred(self) -> None:
        """Hash the deferred attributes that the code visited so far can read, and note the built-in functions that it
        calls.
        """
        uses = self._uses
        named, any_name = uses.attributes | uses.strings, _ANY_ATTRIBUTE & (uses.globals | uses.attributes)
        for index, (names, only_if_named) in enumerate(self._deferred):
            due = {name: names.pop(name) for name in list(names) if not only_if_named or any_name or name in named}
            names |= self._add_names(due, uses)
            if due.keys() - names.keys() - _BOOKKEEPING:
                self._write("of", index)
        for module in self._our_modules:
            for name in sorted(uses.attributes.intersection(dir(module))):
                if is_built_in(getattr(module, name, None)):
                    self._note_built_in(getattr(module, name))
        # `mc.place(problem, "refined")` runs whatever has that name.
        for registry in self._registries:
            for function in filter(None, map(registry.registered, sorted(uses.strings))):
                if is_built_in(function):
                    self._note_revision(function)
                elif id(function) not in self._seen:
                    self._queue.append(function)

    def _visit_foreign_function(self, function: FunctionType) -> None:
        """Hash a function of mobicache or of an installed package by its name, and queue any callables in its
        closure.
        """
        if is_built_in(function):
            self._write("ours", function.__qualname__)
            self._note_built_in(function)
        else:
            self._write(function.__module__, function.__qualname__)
        if "<locals>" in function.__code__.co_qualname:  # a decorator's wrapper may hold the user's code and options
            held = [*closure_values(function).values(), *vars(function).get("registry", {}).values()]
            self._add("holds", [item for item in held if type(item) in _PLAIN or callable(item)])

    def _note_built_in(self, function: FunctionType) -> None:
        """Record the revision of a mobicache function, and the registries in which it could look up another by name."""
        self._note_revision(function)
        self._uses.strings.update(value for value in function.__defaults__ or () if isinstance(value, str))
        for value in function.__globals__.values():
            if hasattr(type(value), "registered") and value not in self._registries:
                self._registries.append(value)

    def _note_revision(self, function: Any) -> None:
        if (revision := getattr(function, "revision", 1)) != 1:
            self.revisions.add(f"{function.__name__} revision {revision}")

    def _visit_module(self, module: ModuleType) -> None:
        if is_user_code(module):
            self.modules.append(module)
            self._write("module")
            self._deferred.append((dict(vars(module)), True))
            return
        self._write("module", module.__name__)
        if module.__name__.partition(".")[0] == "mobicache":
            self._our_modules.append(module)

    def _visit_class(self, kind: type) -> None:
        if is_user_code(kind):
            self.classes.append(kind)
            self._add(("class", kind.__name__), kind.__bases__)
            attributes = dict(vars(kind))
            methods = [name for name, value in attributes.items() if hasattr(type(value), "__get__")]
            self._add_names({name: attributes.pop(name) for name in methods}, NameUsage())
            self._deferred.append((attributes, False))
        else:
            self._write("class", *stable_name(kind))

    def _visit_object(self, item: Any) -> None:
        kind, attributes = type(item), getattr(item, "__dict__", None) or {}
        if kind is FunctionWithModules:
            self.loaded.append(item)
            self._write(item.version)
        elif kind is MethodType:
            self._add("method", [item.__func__, item.__self__])
        elif isinstance(item, partial):
            self._add("partial", [kind, item.func, item.args, dict(sorted(item.keywords.items()))])
        elif isinstance(item, property):
            self._add("property", [item.fget, item.fset])
        elif isinstance(item, staticmethod | classmethod | cached_property):
            self._add(kind.__name__, [item.func if isinstance(item, cached_property) else item.__func__])
        elif "__wrapped__" in attributes and not is_user_code(kind):  # jitted or cached: its state grows as it runs
            self.jitted += [item] if hasattr(kind, "recompile") and is_user_code(item.__wrapped__) else []
            self.memoized += [item] if hasattr(kind, "cache_clear") and is_user_code(item.__wrapped__) else []
            self._add(kind.__name__, [item.__wrapped__, *map(attributes.get, _WRAPPER_OPTIONS)])
        else:
            self._visit_state(item, attributes)

    def _visit_state(self, item: Any, attributes: Mapping[str, Any]) -> None:
        """Hash an object by the state that pickle would save. An object that has no pickle, such as a lock, is hashed
        by type.
        """
        kind = type(item)
        try:
            reduced = copyreg.dispatch_table[kind](item) if kind in copyreg.dispatch_table else item.__reduce_ex__(4)
        except Exception:
            reduced = (None, _contents(item), attributes if is_user_code(kind) or kind is threading.local else None)
        if isinstance(reduced, str):
            return self._add(reduced, [kind])
        make, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        if state is None or (type(state) is dict and all(type(name) is str for name in state)):
            lazy = _cached_values(item, state or {})
            names = {name: value for name, value in (state or {}).items() if name not in lazy}
            if is_user_code(kind) and _has_cached_property(kind):
                cache = _Cache(partial(_cached_values, item, getattr(item, "__dict__", {})))
                names |= _cached_properties.setdefault(id(item), cache).counted
            self._deferred.append((names, False))
            state = None
        self._add("object", [kind, make, arguments, state, tuple(items or ()), tuple(pairs or ())])


def _without_padding(array: Any) -> Any:
    """Return an array's bytes with zeros between the fields of its records, where NumPy leaves arbitrary memory."""
    if array.dtype.names is None:
        return array
    raw = np.frombuffer(array.tobytes(), np.uint8).reshape(array.size, array.itemsize)
    return raw * _field_bytes(array.dtype)


def _field_bytes(dtype: Any) -> Any:
    """Return for each byte of a value of `dtype` whether it belongs to a field, and so is not padding."""
    if dtype.subdtype:
        return np.tile(_field_bytes(dtype.base), math.prod(dtype.shape))
    used = np.full(dtype.itemsize, dtype.names is None)
    for inner, offset, *_ in (dtype.fields or {}).values():
        used[offset : offset + inner.itemsize] |= _field_bytes(inner)
    return used


def _has_cached_property(kind: type) -> bool:
    return any(isinstance(value, cached_property) for base in kind.__mro__ for value in vars(base).values())


def _cached_values(item: object, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of an object's attributes that hold the value of a cached property."""
    kind = type(item)
    return {name: value for name, value in attributes.items() if isinstance(getattr(kind, name, None), cached_property)}


def _contents(item: Any) -> tuple[Any, ...]:
    """Return the values in an object that has no pickle, such as a view of a dict or a context variable."""
    with suppress(Exception):
        if isinstance(item, ContextVar):
            return (item.get(),)
        if type(item).__module__ == "builtins" and isinstance(item, Collection):
            return tuple(item)
    return ()


def _set_order(item: object) -> str:
    """Return a sort key for a set's element that does not depend on Python's hash seed."""
    return ascii(item) if type(item) in _PLAIN else Fingerprint(item, follow_globals=False).digest


def closure_values(function: FunctionType) -> dict[str, Any]:
    """Return the values of a function's closure variables, by name."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            values[name] = cell.cell_contents
    return values


def _imported(function: FunctionType, uses: NameUsage) -> dict[str, ModuleType]:
    """Import and return the user's modules and the mobicache modules that a function imports in its body.

    A module whose import fails is left out.
    """
    modules = {}
    for target, taken in uses.imports:
        with suppress(Exception, SystemExit):  # the function will meet this itself, if it ever gets there
            name = importlib.util.resolve_name(target, function.__globals__.get("__package__"))
            steps = name.split(".")
            if steps[0] == "mobicache" or _names_users_module(steps[0]):
                for parent in (".".join(steps[: count + 1]) for count in range(len(steps))):
                    modules[parent] = importlib.import_module(parent)
                for child in taken:
                    found = getattr(modules[name], child, None)
                    if found is None or getattr(found, "__name__", None) == f"{name}.{child}":
                        with suppress(ImportError):
                            modules[f"{name}.{child}"] = importlib.import_module(f"{name}.{child}")
    return modules


def _names_users_module(name: str) -> bool:
    """Return whether a top-level module name refers to the user's own code, without importing it."""
    if name in sys.modules:
        return is_user_code(sys.modules[name])
    spec = importlib.util.find_spec(name)
    return spec is not None and is_user_module_spec(spec)
