"""Numba types that hold one frequency bin in each SIMD lane.

The matrices of one bin are too small to vectorise, but bins are independent. A kernel that indexes a `LaneArray` gets
`LANES` real or complex numbers at once, with the usual operators, so it reads like scalar code for one bin. LLVM
lowers the vectors to whatever the processor has. Comparisons give masks, and `where` stands in for `if`. No operation
mixes lanes, so a bin's result does not depend on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)

LANES = 8
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_MASK = ir.VectorType(ir.IntType(1), LANES)
_FUSE = ("contract",)

Lanes = Any
"""In annotations: a real number, a complex number or a mask for each lane. It exists only in compiled code."""


class _RealType(types.Type):
    pass


class _ComplexType(types.Type):
    pass


class _MaskType(types.Type):
    pass


REAL, COMPLEX, MASK = _RealType("RealLanes"), _ComplexType("ComplexLanes"), _MaskType("MaskLanes")
register_model(_RealType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _MASK))
register_model(_ComplexType)(lambda manager, kind: models.StructModel(manager, kind, [("real", REAL), ("imag", REAL)]))
make_attribute_wrapper(_ComplexType, "real", "real")
make_attribute_wrapper(_ComplexType, "imag", "imag")


def _compiled_only(doc: str) -> Callable[..., Lanes]:
    def function(*_: Lanes) -> Lanes:
        raise TypeError("This function exists only in compiled code.")

    function.__doc__ = doc
    return function


spread = _compiled_only("spread(number): the same real number in every lane.")
join = _compiled_only("join(real, imag): complex lanes from their parts.")
conj = _compiled_only("conj(z): the complex conjugate.")
dot = _compiled_only("dot(a, b): Re(a b*), so that dot(z, z) is |z|².")
where = _compiled_only("where(mask, a, b): a in the lanes where the mask is set, else b.")
any_lane = _compiled_only("any_lane(mask): whether the mask is set in some lane.")
sqrt = _compiled_only("sqrt(x): the square root.")
log = _compiled_only("log(x): the natural logarithm.")


def _as_operand(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Give complex lanes as a pair of vectors, and spread a plain number over a vector."""
    if kind == COMPLEX:
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    if not isinstance(kind, types.Number):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(VECTOR, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


_signatures: dict[Any, dict[tuple[Any, ...], Any]] = {}


def _define(function: Any, operands: tuple[Any, ...], result: Any, emit: Callable[..., Any]) -> None:
    """Let compiled code call `function`, which `emit(builder, *operands)` turns into instructions."""
    if function not in _signatures:
        known = _signatures[function] = {}

        def typer(a: Any, b: Any = None, c: Any = None) -> Any:
            given = [kind for kind in (a, b, c) if kind is not None]
            return known.get(tuple(types.Number if isinstance(kind, types.Number) else kind for kind in given))

        type_callable(function)(lambda _: typer)
    _signatures[function][operands] = result

    @lower_builtin(function, *operands)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [_as_operand(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
        value = emit(builder, *given)
        return cgutils.make_anonymous_struct(builder, value) if result == COMPLEX else value


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, flags=_FUSE)


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(VECTOR, [VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [value])

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.fcmp_ordered(symbol, x, y)


def _choice(symbol: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(symbol, x, y), x, y)


def _on_parts(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Apply a real operation to the real parts and to the imaginary parts. A real operand serves both."""
    return lambda builder, *values: [
        emit(builder, *(value[part] if isinstance(value, tuple) else value for value in values)) for part in (0, 1)
    ]


_add, _sub, _mul, _div, _neg = map(_instruction, ("fadd", "fsub", "fmul", "fdiv", "fneg"))


def _complex_product(b: Any, x: Any, y: Any) -> Any:
    return _sub(b, _mul(b, x[0], y[0]), _mul(b, x[1], y[1])), _add(b, _mul(b, x[0], y[1]), _mul(b, x[1], y[0]))


def _select(builder: Any, mask: Any, x: Any, y: Any) -> Any:
    return builder.select(mask, x, y)


def _any(builder: Any, mask: Any) -> Any:
    return cgutils.is_not_null(builder, builder.bitcast(mask, ir.IntType(LANES)))


def _define_all() -> None:
    sums = {operator.add: _add, operator.iadd: _add, operator.sub: _sub, operator.isub: _sub}
    products = {operator.mul: _mul, operator.imul: _mul}
    others = {operator.truediv: _div, min: _choice("<"), max: _choice(">")}
    comparisons = {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ge: ">="}
    pair: tuple[Any, Any]
    for pair in (REAL, REAL), (REAL, types.Number), (types.Number, REAL):
        for function, emit in [*sums.items(), *products.items(), *others.items()]:
            _define(function, pair, REAL, emit)
        for function, symbol in comparisons.items():
            _define(function, pair, MASK, _comparison(symbol))
        _define(where, (MASK, *pair), REAL, _select)
    _define(where, (MASK, types.Number, types.Number), REAL, _select)
    _define(spread, (types.Number,), REAL, lambda _, x: x)
    _define(operator.neg, (REAL,), REAL, _neg)
    for unary, name in (abs, "fabs"), (sqrt, "sqrt"), (log, "log"):
        _define(unary, (REAL,), REAL, _intrinsic(name))

    for function, emit in sums.items():
        _define(function, (COMPLEX, COMPLEX), COMPLEX, _on_parts(emit))
    for function in products:
        _define(function, (COMPLEX, COMPLEX), COMPLEX, _complex_product)
        for pair in (COMPLEX, REAL), (REAL, COMPLEX):
            _define(function, pair, COMPLEX, _on_parts(_mul))
    for pair in (REAL, REAL), (REAL, types.Number), (types.Number, types.Number):
        _define(join, pair, COMPLEX, lambda _, x, y: (x, y))
    _define(conj, (COMPLEX,), COMPLEX, lambda b, z: (z[0], _neg(b, z[1])))
    _define(dot, (COMPLEX, COMPLEX), REAL, lambda b, x, y: _add(b, _mul(b, x[0], y[0]), _mul(b, x[1], y[1])))
    _define(where, (MASK, COMPLEX, COMPLEX), COMPLEX, _on_parts(_select))

    _define(operator.and_, (MASK, MASK), MASK, lambda b, x, y: b.and_(x, y))
    _define(operator.or_, (MASK, MASK), MASK, lambda b, x, y: b.or_(x, y))
    _define(operator.invert, (MASK,), MASK, lambda b, x: b.not_(x))
    _define(any_lane, (MASK,), types.boolean, _any)


_define_all()
