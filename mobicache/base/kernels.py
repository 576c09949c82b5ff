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
    """Log, once in each process, that kernels are being compiled."""
    logging.getLogger(__name__).info(COMPILING)


class _CompileListener(event.Listener):
    """A listener for numba's compile events, which announces the first compilation and holds the total time spent
    compiling.
    """

    seconds = 0.0
    stopped_at: float | None = None  # on the working clock, while a kernel compiles or loads

    def on_start(self, _: object) -> None:
        announce_compiling()

    def on_end(self, _: object) -> None:
        pass


_compiler = _CompileListener()


def clock_excluding_compilation() -> float:
    """Return the seconds on a monotonic clock that pauses while kernels compile or load, for timing strategies
    fairly.
    """
    stopped_at = _compiler.stopped_at
    return time.perf_counter() - _compiler.seconds if stopped_at is None else stopped_at


def kernel(function: Function) -> Function:
    """Decorate a function so that numba compiles it on its first call, with a disk cache.

    The compiler may reorder sums, so the last bits of a result can differ between processor types.
    """
    return _compiled(function, fastmath=_VECTOR_MATH)


def no_alloc_kernel(function: Function) -> Function:
    """Decorate a function as a numba kernel that allocates no array, returns none, and calls no kernel that does.

    It keeps no reference counts, whose atomic updates cost more than the arithmetic of a 15-user step.
    """
    return _compiled(function, fastmath=_VECTOR_MATH, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """Decorate a function that allocates no array, so that numba inlines it into the kernels that call it.

    It is cached with those kernels. A call from Python runs the plain Python function.
    """
    options = {"_nrt": False, "forceinline": True, "fastmath": _VECTOR_MATH, "error_model": "numpy"}
    return cast(Function, register_jitable(**options, **CALLEE_OPTIONS)(function))


def strict_kernel(function: Function) -> Function:
    """Decorate a function as a numba kernel whose floating-point operations run in exactly the written order."""
    return _compiled(function)


def _compiled(function: Function, **options: object) -> Function:
    """Return a numba dispatcher for `function` with mobicache's disk cache, or the function itself if JIT is
    disabled.
    """
    if numba.config.DISABLE_JIT:
        return function
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = _Kernel(function, targetoptions=options)
    dispatcher._cache = KernelCache(function)
    dispatcher.callee = numba.jit(function, **options, **CALLEE_OPTIONS)
    return cast(Function, dispatcher)


@contextmanager
def _fewer_garbage_collections() -> Iterator[None]:
    """Run the garbage collector less often within this context, because numba's compiler creates many long-lived
    objects.
    """
    first, *later = gc.get_threshold()
    gc.set_threshold(first and max(first, 100_000), *later)
    try:
        yield
    finally:
        gc.set_threshold(first, *later)


class _Kernel(CPUDispatcher):
    """The numba dispatcher through which Python calls a kernel.

    Other kernels call its attribute `callee`, a second dispatcher that is compiled and cached as a part of them.
    """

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
            compilation_lock = self._cache.compilation_lock(signature, self.targetctx)
            with compilation_lock, _fewer_garbage_collections(), event.install_listener("numba:compile", _compiler):
                return super().compile(signature)
        finally:
            _compiler.seconds = time.perf_counter() - started
            _compiler.stopped_at = outer
