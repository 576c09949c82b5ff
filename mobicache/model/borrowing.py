"""Kernels that only borrow their arrays: they allocate none, return none, and call no kernel that does.

They are compiled without reference counts, whose atomic updates cost more than the arithmetic of a 15-user step.
"""

from typing import cast

from numba.extending import register_jitable

from mobicache.base.kernels import _VECTOR_MATH, Function, kernel


def borrowing_kernel(function: Function) -> Function:
    compiled = kernel(function)
    getattr(compiled, "targetoptions", {}).update(_nrt=False)
    return compiled


def borrowing_step(function: Function) -> Function:
    """Merged into the kernels that call it, and cached with them. Called from Python, it runs as Python."""
    register = register_jitable(_nrt=False, forceinline=True, fastmath=_VECTOR_MATH, error_model="numpy")
    return cast(Function, register(function))
