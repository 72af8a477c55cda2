"""Products of one sparse row with a matrix of weights, as vector instructions for numba's compiled code.

The matrix has one column for each class. A plain loop over so few columns, whose number is not known at compile time,
spends most of its time on its own control. So the classes are split into chunks of fixed widths, and the loop over
the row's entries handles one chunk at a time, in registers.

Both functions take `row = (columns, values, first, last)`, which stands for the entries from `first` to `last` of a
CSR matrix. Empty `values` mean that all are 1. No index is checked.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]  # numba depends on it
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WIDTHS = 16, 8, 4, 2, 1
_INDEX, _DOUBLE = ir.IntType(64), ir.DoubleType()


class _RowWriter:
    """Writes the LLVM code that both products share."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def array(kind: Any, value: Any) -> Any:
            return context.make_array(kind)(context, builder, value)

        row, matrix, self.classes, vector, offset = arguments
        columns, values, self.first, self.last = cgutils.unpack_tuple(builder, row)
        self.builder = builder
        self.columns, values = array(signature.args[0][0], columns).data, array(signature.args[0][1], values)
        self.matrix = array(signature.args[1], matrix).data
        self.vector = builder.gep(array(signature.args[3], vector).data, [offset])
        # Without values, every entry reads the same 1, which spares the loop a branch.
        has_values = builder.icmp_signed(">", values.nitems, _INDEX(0))
        self.values = builder.select(has_values, values.data, cgutils.alloca_once_value(builder, _DOUBLE(1)))
        self.stride = builder.zext(has_values, _INDEX)

    def chunks(self) -> Iterator[tuple[Any, Any]]:
        """Loop over the classes, widest chunks first. Yield a chunk's first class and its vector type."""
        builder, start = self.builder, _INDEX(0)
        for width in _WIDTHS:
            stop = builder.and_(self.classes, _INDEX(-width))
            with cgutils.for_range_slice(builder, start, stop, _INDEX(width)) as (first_class, _):
                yield first_class, ir.VectorType(_DOUBLE, width)
            start = stop

    def address(self, data: Any, position: Any, chunk: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(data, [position]), chunk.as_pointer())

    @contextmanager
    def entries(self, first_class: Any, chunk: Any) -> Iterator[tuple[Any, Any]]:
        """Loop over the row. Yield an entry's value in every lane, and the address of its chunk of the matrix."""
        builder = self.builder
        with cgutils.for_range_slice(builder, self.first, self.last, _INDEX(1)) as (entry, _):
            column = builder.zext(builder.load(builder.gep(self.columns, [entry])), _INDEX)
            value = builder.load(builder.gep(self.values, [builder.mul(entry, self.stride)]))
            lanes = ir.Constant(chunk, None)
            for lane in range(chunk.count):
                lanes = builder.insert_element(lanes, value, _INDEX(lane))
            yield lanes, self.address(self.matrix, builder.add(builder.mul(column, self.classes), first_class), chunk)

    def add_product(self, target: Any, a: Any, b: Any) -> None:
        builder = self.builder
        total = builder.fadd(builder.load(target, align=8), builder.fmul(a, b, flags=["contract"]), flags=["contract"])
        builder.store(total, target, align=8)


@intrinsic
def multiply_row(context: Any, row: Any, matrix: Any, classes: Any, out: Any, offset: Any) -> Any:
    """Write the product of the row with the matrix into out[offset : offset + classes]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        writer = _RowWriter(context, builder, signature, arguments)
        for first_class, chunk in writer.chunks():
            total = cgutils.alloca_once_value(builder, ir.Constant(chunk, None))
            with writer.entries(first_class, chunk) as (value, weights):
                writer.add_product(total, value, builder.load(weights, align=8))
            builder.store(builder.load(total), writer.address(writer.vector, first_class, chunk), align=8)
        return context.get_dummy_value()

    return types.void(row, matrix, types.int64, out, types.int64), generate


@intrinsic
def add_outer_product(context: Any, row: Any, matrix: Any, classes: Any, vector: Any, offset: Any) -> Any:
    """Add the outer product of the row with vector[offset : offset + classes] to the matrix."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        writer = _RowWriter(context, builder, signature, arguments)
        for first_class, chunk in writer.chunks():
            factors = builder.load(writer.address(writer.vector, first_class, chunk), align=8)
            with writer.entries(first_class, chunk) as (value, target):
                writer.add_product(target, value, factors)
        return context.get_dummy_value()

    return types.void(row, matrix, types.int64, vector, types.int64), generate
