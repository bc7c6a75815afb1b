"""Lanes and masks as numba types, whose operations are single instructions on LLVM's vectors.

numba's own loops become vector instructions only when they are short and simple, and not across the rows of a filter.
Where a processor's registers are narrower, LLVM uses several.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

WIDTH = 8
BIAS, _FRACTION_BITS = 1023, 52  # Of a float's exponent, and below it.

Lanes = Any  # Also a mask, or an array of lanes. They exist only in compiled code.

FLOATS, INTEGERS, TESTS = (ir.VectorType(kind, WIDTH) for kind in (ir.DoubleType(), ir.IntType(64), ir.IntType(1)))


class _LanesType(types.Type):
    def can_convert_from(self, _context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None


class _MaskType(types.Type):
    pass


LANES, MASK = _LanesType("lanes"), _MaskType("mask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLOATS))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, TESTS))


def in_each_lane(builder: Any, value: Any) -> Any:
    vector = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    first = builder.insert_element(vector, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, vector, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """One of LLVM's own functions."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), arguments)


def _from_number(context: Any, builder: Any, kind: Any, _lanes: Any, number: Any) -> Any:
    return in_each_lane(builder, context.cast(builder, number, kind, types.float64))


lower_cast(types.Number, _LanesType)(_from_number)


def _teach(function: Any, signature: Any, emit: Callable[..., Any]) -> Any:
    """Give a function this meaning in compiled code. One of Python's keeps its own where no lanes are involved."""

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, given: tuple[Any, ...], _named: Any) -> Any:
            ours = function is emit or LANES in given or MASK in given
            fits = ours and len(given) == len(signature.args)
            return signature if fits and all(map(self.context.can_convert, given, signature.args)) else None

    infer_global(function, types.Function(Typing))
    lower_builtin(function, *signature.args)(lambda _context, builder, _signature, values: emit(builder, *values))
    return function


def _instruction(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compiled code calls the function without its first argument, and gets the instructions that it emits."""
    return lambda emit: _teach(emit, signature, emit)


@_instruction(LANES(LANES))
def full(_builder: Any, number: Any) -> Any:
    """The number in every lane."""
    return number


@_instruction(LANES(MASK, LANES, LANES))
def where(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(mask, chosen, otherwise)


@_instruction(LANES(LANES))
def sqrt(builder: Any, value: Any) -> Any:
    return call(builder, f"sqrt.v{WIDTH}f64", FLOATS, value)


@_instruction(types.boolean(MASK))
def some(builder: Any, mask: Any) -> Any:
    """Whether a test holds in any lane."""
    return call(builder, f"vector.reduce.or.v{WIDTH}i1", TESTS.element, mask)


@_instruction(types.float64(LANES))
def total(builder: Any, value: Any) -> Any:
    """The sum of the lanes, from the first to the last."""
    return call(builder, f"vector.reduce.fadd.v{WIDTH}f64", FLOATS.element, FLOATS.element(-0.0), value)


@_instruction(LANES(LANES))
def power_of_two(builder: Any, biased: Any) -> Any:
    """That whose biased exponent is in the last bits of this float."""
    return builder.bitcast(builder.shl(builder.bitcast(biased, INTEGERS), INTEGERS(_FRACTION_BITS)), FLOATS)


@_instruction(LANES(LANES))
def exponent(builder: Any, value: Any) -> Any:
    """The k in a positive float 2ᵏ·m, where 1 ≤ m < 2."""
    biased = builder.lshr(builder.bitcast(value, INTEGERS), INTEGERS(_FRACTION_BITS))
    return builder.fsub(builder.uitofp(biased, FLOATS), FLOATS(BIAS))


@_instruction(LANES(LANES))
def mantissa(builder: Any, value: Any) -> Any:
    """The m."""
    fraction = builder.and_(builder.bitcast(value, INTEGERS), INTEGERS(2**_FRACTION_BITS - 1))
    return builder.bitcast(builder.or_(fraction, INTEGERS(BIAS << _FRACTION_BITS)), FLOATS)


def _comparison(sign: str) -> Callable[..., Any]:
    compare = ir.IRBuilder.fcmp_unordered if sign == "!=" else ir.IRBuilder.fcmp_ordered
    return lambda builder, left, right: compare(builder, sign, left, right)


def _extreme(sign: str) -> Callable[..., Any]:
    """As Python's: the first, unless the second beats it."""
    return lambda builder, first, second: builder.select(builder.fcmp_ordered(sign, second, first), second, first)


for _name, _emit in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _form in _name, f"i{_name}":
        _teach(getattr(operator, _form), LANES(LANES, LANES), getattr(ir.IRBuilder, _emit))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _teach(getattr(operator, _name), MASK(LANES, LANES), _comparison(_sign))
_teach(operator.and_, MASK(MASK, MASK), ir.IRBuilder.and_)
_teach(operator.or_, MASK(MASK, MASK), ir.IRBuilder.or_)
_teach(operator.neg, LANES(LANES), ir.IRBuilder.fneg)
_teach(operator.getitem, types.float64(LANES, types.intp), ir.IRBuilder.extract_element)
_teach(min, LANES(LANES, LANES), _extreme("<"))
_teach(max, LANES(LANES, LANES), _extreme(">"))
_teach(abs, LANES(LANES), lambda builder, value: call(builder, f"fabs.v{WIDTH}f64", FLOATS, value))
