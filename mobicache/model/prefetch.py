"""Ask the processor to load array elements into its cache before a kernel reads them."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

_INT = ir.IntType(32)
_POINTER = ir.IntType(8).as_pointer()


def prefetch(array: NDArray[Any], index: int) -> None:
    """Start to load the element at `index` of a C-ordered array, counted flat. An index out of range is harmless."""


@type_callable(prefetch)
def _type_prefetch(context: Any) -> Any:
    """Return the function by which numba finds the type of a call to `prefetch`."""
    return lambda array, index: types.none


@lower_builtin(prefetch, types.Array, types.int64)
def _emit_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit LLVM's prefetch instruction for data that will be read, into all levels of the cache."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    kind = ir.FunctionType(ir.VoidType(), [_POINTER, _INT, _INT, _INT])
    instruction = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(instruction, [builder.bitcast(builder.gep(data, [values[1]]), _POINTER), _INT(0), _INT(3), _INT(1)])
    return context.get_dummy_value()
