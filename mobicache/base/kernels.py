"""Compile numeric kernels with numba, once for each machine and never from stale source."""

import gc
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable

from mobicache.base.kernel_cache import CALLEE_OPTIONS, KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums vectorise. The flags that assume no infinities stay off, since an infinite rate is valid.
_VECTOR_MATH = {"reassoc", "contract", "nsz"}
COMPILING = "Compiling kernels; later runs reuse them."


@cache
def announce_compiling() -> None:
    logging.getLogger(__name__).info(COMPILING)


class _Compiler(event.Listener):
    """Says once that compiling has begun, and keeps the time that it takes."""

    seconds = 0.0
    stopped_at: float | None = None  # on the working clock, while a kernel compiles or loads

    def on_start(self, _: object) -> None:
        announce_compiling()

    def on_end(self, _: object) -> None:
        pass


_compiler = _Compiler()


def clock_excluding_compilation() -> float:
    """Seconds on a clock that stands still while kernels compile or load."""
    stopped_at = _compiler.stopped_at
    return time.perf_counter() - _compiler.seconds if stopped_at is None else stopped_at


def kernel(function: Function) -> Function:
    """Compile on first call. Sums may be reordered, so the last bits can differ between processor types."""
    return _compiled(function, fastmath=_VECTOR_MATH)


def no_alloc_kernel(function: Function) -> Function:
    """A kernel that allocates no array, returns none, and calls no kernel that does.

    It keeps no reference counts, whose atomic updates cost more than the arithmetic of a 15-user step.
    """
    return _compiled(function, fastmath=_VECTOR_MATH, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """A `no_alloc_kernel` that is merged into its callers, and cached with them. Python calls it as Python."""
    options = {"_nrt": False, "forceinline": True, "fastmath": _VECTOR_MATH, "error_model": "numpy"}
    return cast(Function, register_jitable(**options, **CALLEE_OPTIONS)(function))


def strict_kernel(function: Function) -> Function:
    """A kernel whose arithmetic happens exactly as written."""
    return _compiled(function)


def _compiled(function: Function, **options: object) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = _Kernel(function, targetoptions=options)
    dispatcher._cache = KernelCache(function)
    dispatcher.callee = numba.jit(function, **options, **CALLEE_OPTIONS)
    return cast(Function, dispatcher)


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """The compiler makes many objects that last, so frequent searches for cycles among them are wasted."""
    first, *later = gc.get_threshold()
    gc.set_threshold(first and max(first, 100_000), *later)
    try:
        yield
    finally:
        gc.set_threshold(first, *later)


class _Kernel(CPUDispatcher):
    """What Python calls. Other kernels call its `callee`, which is compiled and cached as a part of them."""

    @property
    def _numba_type_(self) -> Any:
        return self.callee._numba_type_

    def add_overload(self, compiled: Any) -> None:
        for environment in compiled._find_referenced_environments():  # a callee needs its own to raise or print
            compiled.library.codegen.set_env(environment.env_name, environment)
        super().add_overload(compiled)

    def compile(self, signature: object) -> object:
        outer = _compiler.stopped_at
        started = _compiler.stopped_at = clock_excluding_compilation()
        try:
            turn = self._cache.turn(signature, self.targetctx)
            with turn, _collecting_seldom(), event.install_listener("numba:compile", _compiler):
                return super().compile(signature)
        finally:
            _compiler.seconds = time.perf_counter() - started
            _compiler.stopped_at = outer
