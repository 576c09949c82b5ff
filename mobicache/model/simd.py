"""The innermost loops of the kernels, over contiguous rows, written as explicit vector (SIMD) instructions.

By default LLVM makes each loop safe for overlapping rows and fast for long rows, at every place where it is used. That
takes most of the time to compile a kernel, and with 16 users it takes longer to run than the arithmetic.

Each function's Python body says what it does, and runs when the compiler is off. The first row sets the length.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from mobicache.model.arrays import Floats, Integers

LANES = 8  # rows are padded to a multiple of this, so that vector loops have no remainder

Function = TypeVar("Function", bound=Callable[..., Any])
_INDEX, _LANE = ir.IntType(64), ir.IntType(32)
_FUSED = ("contract",)  # a product and a sum may round once


class _Rows:
    """A helper that emits LLVM code for one pass along several rows, as a wide loop followed by narrower ones."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        self.builder, self._data = builder, [row.data for row in rows]
        self._length, self._position = builder.extract_value(rows[0].shape, 0), _INDEX(0)

    def stretch(self, width: int, step: Callable[..., Any], *carried: Any) -> list[Any]:
        """Emit a loop that runs `carried = step(*carried)` and advances by `width` elements, for as long as they
        fit.
        """
        builder, before = self.builder, self.builder.block
        head, body, after = (builder.append_basic_block() for _ in range(3))
        end = builder.and_(self._length, _INDEX(-width))
        builder.branch(head)
        builder.position_at_end(head)
        state = [builder.phi(value.type) for value in (self._position, *carried)]
        for phi, value in zip(state, (self._position, *carried), strict=True):
            phi.add_incoming(value, before)
        self._position = state[0]
        builder.cbranch(builder.icmp_signed("<", self._position, end), body, after)
        builder.position_at_end(body)
        results = step(*state[1:]) or ()
        for phi, value in zip(state, (builder.add(self._position, _INDEX(width)), *results), strict=True):
            phi.add_incoming(value, body)
        builder.branch(head).set_metadata("llvm.loop", _leave_as_written(builder.module))
        builder.position_at_end(after)
        return state[1:]

    def load(self, row: int, lanes: int) -> Any:
        """Emit a load of `lanes` elements of a row at the current position, and return the vector."""
        return self.builder.load(self._pointer(row, lanes), align=8)

    def store(self, row: int, vector: Any) -> None:
        """Emit a store of a vector to a row at the current position."""
        self.builder.store(vector, self._pointer(row, vector.type.count), align=8)

    def reduce(self, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
        """Emit code that reduces a vector to one value, by applying `combine` to its two halves repeatedly."""
        while (half := vector.type.count // 2) > 0:
            halves = (ir.VectorType(_LANE, half)(list(range(first, first + half))) for first in (0, half))
            vector = combine(*(self.builder.shuffle_vector(vector, vector, lanes) for lanes in halves))
        return self.builder.extract_element(vector, _LANE(0))

    def _pointer(self, row: int, lanes: int) -> Any:
        """Return a pointer to a vector of `lanes` elements of a row at the current position."""
        start = self.builder.gep(self._data[row], [self._position])
        return self.builder.bitcast(start, ir.VectorType(start.type.pointee, lanes).as_pointer())


def _leave_as_written(module: Any) -> Any:
    """Return loop metadata that tells LLVM not to unroll or vectorise the loop again."""
    hints = [["llvm.loop.unroll.disable"], ["llvm.loop.isvectorized", _LANE(1)]]
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, *map(module.add_metadata, hints))  # LLVM wants a loop's node to name itself first
    return loop


def _emitted_by(emit: Callable[[_Rows], Any], element: Any, result: Any = types.none) -> Callable[[Function], Function]:
    """Return a decorator that makes numba compile calls to a function with `emit`, for contiguous rows of `element`."""

    def register(function: Function) -> Function:
        def result_type(a: Any, b: Any = None, c: Any = None, d: Any = None) -> Any:
            rows = [row for row in (a, b, c, d) if row is not None]
            fits = all((row.dtype, row.ndim, row.layout) == (element, 1, "C") for row in rows)
            return result if fits else None

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = emit(_Rows(context, builder, signature, values))
            return context.get_dummy_value() if result is types.none else value

        type_callable(function)(lambda _: result_type)
        lower_builtin(function, types.VarArg(types.Array))(lower)
        return function

    return register


def _elementwise(compute: Callable[[_Rows, int], Any]) -> Callable[[_Rows], None]:
    """Return an emitter that stores the result of `compute` in every element of the first row."""

    def emit(rows: _Rows) -> None:
        for lanes in (LANES, 1):
            rows.stretch(lanes, lambda lanes=lanes: rows.store(0, compute(rows, lanes)))

    return emit


def _stepped(rows: _Rows, lanes: int) -> Any:
    """Emit the vector `target + weights × (lower − upper)` from the four rows in that order."""
    target, weights, lower, upper = (rows.load(row, lanes) for row in range(4))
    change = rows.builder.fmul(weights, rows.builder.fsub(lower, upper), flags=_FUSED)
    return rows.builder.fadd(target, change, flags=_FUSED)


def _largest_or(rows: _Rows) -> Any:
    """Emit the maximum of the bitwise OR of two integer rows, or −1 if that is larger."""
    builder, best = rows.builder, _INDEX(-1)

    def larger(a: Any, b: Any) -> Any:
        return builder.select(builder.icmp_signed(">", a, b), a, b)

    def step(bests: Any) -> list[Any]:
        return [larger(bests, builder.or_(rows.load(0, bests.type.count), rows.load(1, bests.type.count)))]

    for lanes in (LANES, 1):
        start = builder.insert_element(ir.VectorType(_INDEX, lanes)([-1] * lanes), best, _LANE(0))
        best = rows.reduce(rows.stretch(lanes, step, start)[0], larger)
    return best


@_emitted_by(_elementwise(lambda rows, lanes: ir.VectorType(ir.DoubleType(), lanes)(None)), types.float64)
def clear_row(target: Floats) -> None:
    """Set every element of a row to 0."""
    target[:] = 0.0


@_emitted_by(_elementwise(lambda rows, lanes: rows.load(1, lanes)), types.float64)
def copy_row(target: Floats, source: Floats) -> None:
    """Copy the first `len(target)` elements of `source` to `target`."""
    target[:] = source[: len(target)]


@_emitted_by(_elementwise(_stepped), types.float64)
def add_weighted_difference(target: Floats, weights: Floats, lower: Floats, upper: Floats) -> None:
    """Add `weights × (lower − upper)` to `target`, element by element. `upper` may be `target` itself."""
    target += weights[: len(target)] * (lower - upper)


@_emitted_by(_largest_or, types.int64, types.int64)
def largest_or(values: Integers, masks: Integers) -> int:
    """Return the largest `value | mask` over two rows of integers, or −1 if that is larger."""
    return int((values | masks).max(initial=-1))
