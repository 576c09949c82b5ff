"""Kernels that only borrow their arrays."""

from mobicache.base.kernels import Function, inline_kernel, kernel


def borrowing_kernel(function: Function) -> Function:
    """A `kernel` that neither allocates nor returns an array, and calls no kernel that does.

    It is compiled without reference counts, whose atomic updates cost more than the arithmetic of a 15-user step.
    """
    return _uncounted(kernel(function))


def borrowing_step(function: Function) -> Function:
    """The same for an `inline_kernel`."""
    return _uncounted(inline_kernel(function))


def _uncounted(compiled: Function) -> Function:
    getattr(compiled, "targetoptions", {}).update(_nrt=False, no_cfunc_wrapper=True)
    return compiled
