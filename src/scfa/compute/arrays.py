"""Arrays of lanes, and how bins of ordinary arrays move in and out of them."""

import math
import operator
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import (
    intrinsic,
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    typeof_impl,
    unbox,
)

from scfa.compute.compiler import inner
from scfa.compute.lanes import COMPLEX, LANES, REAL, VECTOR, Lanes

_ALIGNMENT = 8 * LANES


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.zeros(size + _ALIGNMENT, np.uint8)
    skip = -memory.ctypes.data % _ALIGNMENT
    return memory[skip : skip + size].view(dtype).reshape(shape)


class _ArrayType(types.Type):
    def __init__(self, element: Any, ndim: int) -> None:
        self.element, self.ndim = element, ndim
        super().__init__(f"LaneArray({element}, {ndim})")


class LaneArray:
    """A zeroed, C-ordered array whose elements are real or complex lanes.

    Compiled code reads `shape` and indexes it with non-negative integers, without bounds checks. Fewer indices than
    axes give a view. Python sees the same memory as `numbers`, whose last axis is the lane.
    """

    def __init__(self, *shape: int, complex: bool = False) -> None:
        layout = (*shape, 2, LANES) if complex else (*shape, LANES)
        self.numbers = aligned_zeros(layout, np.dtype(float))
        self.shape: tuple[int, ...] = shape
        self._fields = (self.numbers.ctypes.data, shape)
        self._type = _array_type(complex, len(shape))

    def __getitem__(self, index: Any) -> Lanes:
        raise TypeError("Only compiled code can index a LaneArray. Use its `numbers`.")

    def __setitem__(self, index: Any, value: Lanes) -> None:
        self[index]


@cache
def _array_type(complex: bool, ndim: int) -> _ArrayType:
    return _ArrayType(COMPLEX if complex else REAL, ndim)


def _members(kind: _ArrayType) -> list[tuple[str, Any]]:
    return [("address", types.intp), ("shape", types.UniTuple(types.intp, kind.ndim))]


register_model(_ArrayType)(lambda manager, kind: models.StructModel(manager, kind, _members(kind)))
make_attribute_wrapper(_ArrayType, "shape", "shape")
typeof_impl.register(LaneArray)(lambda array, _: array._type)


@unbox(_ArrayType)
def _unbox(kind: _ArrayType, array: Any, c: Any) -> Any:
    fields = c.pyapi.object_getattr_string(array, "_fields")
    native = c.unbox(types.Tuple([member for _, member in _members(kind)]), fields)
    c.pyapi.decref(fields)
    return native


def _indexed_type(array: Any, index: Any) -> Any:
    if not isinstance(array, _ArrayType):
        return None
    left = array.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
    return _ArrayType(array.element, left) if left else array.element


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        result = _indexed_type(*args)
        return None if result is None else signature(result, *args)


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        return signature(types.none, *args) if _indexed_type(*args[:2]) == args[2] else None


def _locate(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, list[Any]]:
    """Return a pointer to the indexed element or view, and the lengths of the axes that are left."""
    shape = cgutils.unpack_tuple(builder, builder.extract_value(values[0], 1))
    indices = cgutils.unpack_tuple(builder, values[1]) if isinstance(kinds[1], types.BaseTuple) else [values[1]]
    offset = indices[0]
    for axis, length in enumerate(shape[1:], 1):
        offset = builder.mul(offset, length, flags=["nsw"])
        if axis < len(indices):
            offset = builder.add(offset, indices[axis], flags=["nsw"])
    first = builder.inttoptr(builder.extract_value(values[0], 0), context.get_value_type(kinds[0].element).as_pointer())
    return builder.gep(first, [offset], inbounds=True), shape[len(indices) :]


@lower_builtin(operator.getitem, _ArrayType, types.Any)
def _get(context: Any, builder: Any, call: Any, values: Any) -> Any:
    pointer, shape = _locate(context, builder, call.args, values)
    if not shape:
        return builder.load(pointer, align=_ALIGNMENT)
    address = builder.ptrtoint(pointer, cgutils.intp_t)
    return cgutils.make_anonymous_struct(builder, [address, cgutils.pack_array(builder, shape)])


@lower_builtin(operator.setitem, _ArrayType, types.Any, types.Any)
def _set(context: Any, builder: Any, call: Any, values: Any) -> Any:
    builder.store(values[2], _locate(context, builder, call.args, values)[0], align=_ALIGNMENT)
    return context.get_dummy_value()


@intrinsic
def flat(_: Any, array: Any) -> Any:
    """In compiled code, view an array as one row of real lanes. A complex element takes two places."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        size = cgutils.intp_t(2 if array.element == COMPLEX else 1)
        for length in cgutils.unpack_tuple(builder, builder.extract_value(values[0], 1)):
            size = builder.mul(size, length)
        address = builder.extract_value(values[0], 0)
        return cgutils.make_anonymous_struct(builder, [address, cgutils.pack_array(builder, [size])])

    return _array_type(False, 1)(array), emit


@intrinsic
def square(_: Any, array: Any, size: Any) -> Any:
    """In compiled code, use the start of a matrix's memory as a smaller, square matrix."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        address = builder.extract_value(values[0], 0)
        return cgutils.make_anonymous_struct(builder, [address, cgutils.pack_array(builder, [values[1]] * 2)])

    return array(array, types.intp), emit


@intrinsic
def numbers(_: Any, array: Any) -> Any:
    """In compiled code, point at an array's plain numbers: lane `i` of real element `k` is at `k * LANES + i`."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.inttoptr(builder.extract_value(values[0], 0), VECTOR.element.as_pointer())

    return types.CPointer(types.float64)(array), emit


def as_rows(array: np.ndarray) -> np.ndarray:
    """Flatten (bins, ...) to the (bins, numbers) of `load_lane` and `store_lane`, as a view where possible."""
    array = np.ascontiguousarray(array, complex if array.dtype.kind == "c" else float)
    array = array if array.flags.writeable else array.copy()
    return array.reshape(len(array), math.prod(array.shape[1:])).view(np.float64)


@inner
def load_lane(target: LaneArray, lane: int, rows: np.ndarray, row: int) -> None:
    """Copy one row of an ordinary array into one lane of a flat array."""
    place = numbers(target)
    for k in range(rows.shape[1]):
        place[k * LANES + lane] = rows[row, k]


@inner
def store_lane(source: LaneArray, lane: int, rows: np.ndarray, row: int) -> None:
    """Copy one lane of a flat array into one row of an ordinary array."""
    place = numbers(source)
    for k in range(rows.shape[1]):
        rows[row, k] = place[k * LANES + lane]
