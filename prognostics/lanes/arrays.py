"""Arrays of lanes, and the way between lanes and plain arrays.

A function that is given an array that it can't take returns None, which numba reports as a typing error.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic

from prognostics.lanes.operations import FLOATS, INTEGERS, LANES, WIDTH, call, in_each_lane

_FLOAT_BYTES = 8
_LANES_BYTES = WIDTH * _FLOAT_BYTES
_PLAIN = types.Array(types.float64, 1, "C")


@intrinsic  # type: ignore[untyped-decorator]
def empty(_typing: Any, shape: Any) -> Any:
    """As NumPy's, with lanes in each cell. `shape` is a tuple."""
    kind = types.Array(LANES, len(shape), "C")

    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        sizes = cgutils.unpack_tuple(builder, given[0])
        memory = context.nrt.meminfo_alloc_aligned(
            builder, reduce(builder.mul, sizes, cgutils.intp_t(_LANES_BYTES)), _LANES_BYTES
        )
        return _array(context, builder, kind, context.nrt.meminfo_data(builder, memory), sizes, memory)

    return kind(UniTuple(types.intp, len(shape))), emit


@intrinsic  # type: ignore[untyped-decorator]
def floats(_typing: Any, array: Any) -> Any:
    """A plain view of a contiguous array of lanes, which are its last axis."""
    kind = types.Array(types.float64, array.ndim + 1, "C")

    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        if context.enable_nrt:
            context.nrt.incref(builder, array, given[0])
        own = context.make_array(array)(context, builder, given[0])
        sizes = [*cgutils.unpack_tuple(builder, own.shape), cgutils.intp_t(WIDTH)]
        return _array(context, builder, kind, own.data, sizes, own.meminfo)

    return (kind(array), emit) if array.layout == "C" else None


@intrinsic  # type: ignore[untyped-decorator]
def load(_typing: Any, row: Any, start: Any, beyond: Any) -> Any:
    """The floats of a contiguous `row` from `start` on. Lanes that are past its end hold `beyond`."""

    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        place = _place(context, builder, *given[:2])
        return call(builder, f"masked.load.v{WIDTH}f64.p0", FLOATS, *place, given[2])

    return (LANES(row, types.intp, LANES), emit) if row.copy(readonly=False) == _PLAIN else None


@intrinsic  # type: ignore[untyped-decorator]
def store(_typing: Any, row: Any, start: Any, value: Any) -> Any:
    """Write lanes into a contiguous `row` from `start` on, as far as it goes."""

    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> None:
        call(builder, f"masked.store.v{WIDTH}f64.p0", ir.VoidType(), given[2], *_place(context, builder, *given[:2]))

    return (types.void(row, types.intp, LANES), emit) if row == _PLAIN else None


def _place(context: Any, builder: Any, row: Any, start: Any) -> tuple[Any, Any, Any]:
    """The address of `row[start]`, its alignment, and the mask of the lanes that are within the row."""
    own = context.make_array(_PLAIN)(context, builder, row)
    left = in_each_lane(builder, builder.sub(own.nitems, start))
    within = builder.icmp_signed("<", INTEGERS([INTEGERS.element(lane) for lane in range(WIDTH)]), left)
    return builder.gep(own.data, [start]), ir.IntType(32)(_FLOAT_BYTES), within


def _array(context: Any, builder: Any, kind: Any, data: Any, sizes: list[Any], memory: Any) -> Any:
    array = context.make_array(kind)(context, builder)
    item = cgutils.intp_t(_LANES_BYTES if kind.dtype == LANES else _FLOAT_BYTES)
    strides = [reduce(builder.mul, sizes[axis + 1 :], item) for axis in range(len(sizes))]
    data = builder.bitcast(data, array.data.type)
    context.populate_array(array, data=data, shape=sizes, strides=strides, itemsize=item, meminfo=memory)
    return array._getvalue()
