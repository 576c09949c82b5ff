"""Measure a method's running time without the costs that a process pays only once: imports, compiling, cold caches."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from itertools import dropwhile
from types import ModuleType
from typing import TypeVar

from numba.core import entrypoints, event

from mobicache.base.kernels import clock_excluding_compilation
from mobicache.plugins.origin import is_built_in
from mobicache.sweep.methods.method import Method

Result = TypeVar("Result")

_TOO_SLOW_TO_REPEAT = 0.5  # seconds; cold caches do not show in this much
_has_run: set[tuple[str, str | None, bool]] = set()


class Stopwatch:
    """A timer for the calls of one method, either on single realizations or on batches."""

    def __init__(self, method: Method, batched: bool) -> None:
        self._key, self._can_repeat = (method.setting, method.code, batched), is_built_in(method.function)
        self.should_repeat = False  # the last call was the first in this process, so a second is more accurate

    def time(self, work: Callable[[], Result]) -> tuple[Result, float]:
        """Call `work`, and return its result and the seconds it took, without the time of imports and compilation."""
        if self._key in _has_run:
            self.should_repeat, started = False, clock_excluding_compilation()
            return work(), clock_excluding_compilation() - started
        with _SetUpTime() as set_up:
            started = clock_excluding_compilation()
            result, seconds = work(), clock_excluding_compilation() - started - set_up.seconds
        _has_run.add(self._key)
        self.should_repeat = self._can_repeat and seconds < _TOO_SLOW_TO_REPEAT  # a user's may have side effects
        return result, seconds


class _SetUpTime(ExitStack, event.Listener):
    """A context manager that adds up the time spent on imports and in numba's compiler, also for a user's kernels."""

    seconds, _depth, _since = 0.0, 0, 0.0

    def __enter__(self) -> "_SetUpTime":
        entrypoints.init_all()  # else numba scans for its extensions in the first call of a kernel
        self.enter_context(event.install_listener("numba:compiler_lock", self))
        finder = _TimedImports(self)
        sys.meta_path.insert(0, finder)
        self.callback(finder.remove)
        return self

    def on_start(self, _: object) -> None:
        self._depth += 1
        if self._depth == 1:
            self._since = clock_excluding_compilation()

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += clock_excluding_compilation() - self._since

    @contextmanager
    def counting(self) -> Iterator[None]:
        """Count the time spent in the block as set-up time. Nested blocks count once."""
        self.on_start(None)
        try:
            yield
        finally:
            self.on_end(None)


class _TimedImports:
    """An import hook that measures how long Python takes to find and load each module."""

    def __init__(self, clock: _SetUpTime) -> None:
        self._clock = clock

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        others = list(dropwhile(lambda finder: finder is not self, sys.meta_path))[1:]
        with self._clock.counting():
            specs = (finder.find_spec(name, path, target) for finder in others if hasattr(finder, "find_spec"))
            spec = next(filter(None, specs), None)
        # A caller such as importlib.util.find_spec keeps the spec, and must get the real loader.
        if spec and hasattr(spec.loader, "exec_module") and _is_called_by_an_import():
            spec.loader = _TimedLoader(spec, self._clock)
        return spec

    def remove(self) -> None:
        with suppress(ValueError):
            sys.meta_path.remove(self)


class _TimedLoader(Loader):
    """A wrapper that times a module's loader. It removes itself before the module runs, so the module cannot see it."""

    def __init__(self, spec: ModuleSpec, clock: _SetUpTime) -> None:
        assert spec.loader
        self._spec, self._loader, self._clock = spec, spec.loader, clock

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        with self._clock.counting():  # a compiled extension is loaded here
            return self._loader.create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        self._spec.loader = self._loader
        if getattr(module, "__loader__", None) is self:
            module.__loader__ = self._loader
        with self._clock.counting():
            self._loader.exec_module(module)


def _is_called_by_an_import() -> bool:
    """Return whether `_TimedImports.find_spec` was called by an import, and not by code that only looks a module up."""
    return sys._getframe(3).f_code.co_filename == "<frozen importlib._bootstrap>"
