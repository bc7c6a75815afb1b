"""A program as a loop of machine code, by way of LLVM's assembly language.

numba is built on the same LLVM, but takes seconds over a function that has no file to be cached by, and may or may not
work on several particles at once. Here every operation is on a vector, and rounds as IEEE 754 says.
"""

from functools import lru_cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.filtering.compiler.program import Operation, Program
from prognostics.filtering.crossings import HIGH, LASTED, LOW
from prognostics.filtering.state_space import Offsets

_FEATURES = get_host_cpu_features()  # Such as "+avx2,-avx512f".
_SHORT_WAIT = 16  # Operations that depend on a state. With fewer, the processor overlaps one step with the next.
_LANES = "LANES"  # Stands for the particles in a block, until the text is whole.
_FLOATS, _INTEGERS, _TESTS = (f"<{_LANES} x {kind}>" for kind in ("double", "i64", "i1"))
_SUFFIX = f"v{_LANES}f64"
_INTRINSICS = {
    "absolute": "fabs",
    "sqrt": "sqrt",
    "floor": "floor",
    "rint": "rint",
    "copysign": "copysign",
    "fma": "fma",
}
_AS_BITS = "{r}.bits = bitcast {F} {0} to {I}\n"
_AS_FLOAT = "\n{r} = bitcast {I} {r}.new to {F}"
# {r} is the result, {0} and so on are the operands, and {F}, {I} and {T} are the types above.
_TEMPLATES = {
    "add": "{r} = fadd {F} {0}, {1}",
    "subtract": "{r} = fsub {F} {0}, {1}",
    "multiply": "{r} = fmul {F} {0}, {1}",
    "divide": "{r} = fdiv {F} {0}, {1}",
    "negative": "{r} = fneg {F} {0}",
    "less": "{r} = fcmp olt {F} {0}, {1}",
    "less_equal": "{r} = fcmp ole {F} {0}, {1}",
    "equal": "{r} = fcmp oeq {F} {0}, {1}",
    "not_equal": "{r} = fcmp une {F} {0}, {1}",
    "bitwise_and": "{r} = and {T} {0}, {1}",
    "bitwise_or": "{r} = or {T} {0}, {1}",
    "invert": "{r} = xor {T} {0}, splat (i1 true)",
    "where": "{r} = select {T} {0}, {F} {1}, {F} {2}",
    # The power of two whose biased exponent is in the operand's last bits.
    "as_exponent": _AS_BITS + "{r}.new = shl {I} {r}.bits, splat (i64 52)" + _AS_FLOAT,
    # Of a positive float: its biased exponent, and its mantissa in [1, 2).
    "exponent": _AS_BITS + "{r}.high = lshr {I} {r}.bits, splat (i64 52)\n{r} = uitofp {I} {r}.high to {F}",
    "mantissa": _AS_BITS
    + "{r}.low = and {I} {r}.bits, splat (i64 u0x000FFFFFFFFFFFFF)\n"
    + "{r}.new = or {I} {r}.low, splat (i64 u0x3FF0000000000000)"
    + _AS_FLOAT,
}
if "-fma" in _FEATURES.split(","):  # An early x86, where the C library would stand in for the instruction.
    _TEMPLATES["fma"] = "{r}.product = fmul {F} {0}, {1}\n{r} = fadd {F} {r}.product, {2}"

# Each block of particles goes through all the steps, so its states stay in registers. `%real` masks the last block.
_LOOP = """
define void @run(ptr %values, ptr %noise, ptr %offsets, ptr %spans, ptr %result, i64 %count, i64 %draws, i64 %steps) {{
entry:
  br label %block
block:
  %first = phi i64 [0, %entry], [%next_first, %done]
  %left = sub i64 %count, %first
  %left.one = insertelement {I} poison, i64 %left, i32 0
  %left.all = shufflevector {I} %left.one, {I} poison, <{lanes} x i32> zeroinitializer
  %real = icmp slt {I} <{numbers}>, %left.all
  {before}
  br label %step
step:
  %number = phi i64 [0, %block], [%next_number, %stepped]
  %alive = phi {T} [%real, %block], [%next_alive, %stepped]
  %last_margin = phi {F} [zeroinitializer, %block], [{margin}, %stepped]
  {carried}
  %offset.at = getelementptr i64, ptr %offsets, i64 %number
  %offset = load i64, ptr %offset.at
  %draw = add i64 %offset, %first
  %span.at = getelementptr double, ptr %spans, i64 %number
  %span = load double, ptr %span.at
  %span.one = insertelement {F} poison, double %span, i32 0
  {during}
  %positive = fcmp ogt {F} {margin}, zeroinitializer
  %next_alive = and {T} %alive, %positive
  %failed = xor {T} %alive, %next_alive
  %any_failed = call i1 @llvm.vector.reduce.or.v{lanes}i1({T} %failed)
  br i1 %any_failed, label %failure, label %stepped
failure:
  %lasted = sitofp i64 %number to double
  %lasted.one = insertelement {F} poison, double %lasted, i32 0
  %lasted.all = shufflevector {F} %lasted.one, {F} poison, <{lanes} x i32> zeroinitializer
  {failure}
  br label %stepped
stepped:
  %next_number = add i64 %number, 1
  %more_steps = icmp slt i64 %next_number, %steps
  br i1 %more_steps, label %step, label %done
done:
  {after}
  %next_first = add i64 %first, {lanes}
  %more_blocks = icmp slt i64 %next_first, %count
  br i1 %more_blocks, label %block, label %end
end:
  ret void
}}
declare {F} @llvm.masked.load.{suffix}.p0(ptr, i32, {T}, {F})
declare void @llvm.masked.store.{suffix}.p0({F}, ptr, i32, {T})
declare i1 @llvm.vector.reduce.or.v{lanes}i1({T})
declare {F} @llvm.fabs.{suffix}({F})
declare {F} @llvm.sqrt.{suffix}({F})
declare {F} @llvm.floor.{suffix}({F})
declare {F} @llvm.rint.{suffix}({F})
declare {F} @llvm.copysign.{suffix}({F}, {F})
declare {F} @llvm.fma.{suffix}({F}, {F}, {F})
"""


class Loop:
    """Called like `StateSpace.propagate`, but returns the brackets of the margins."""

    def __init__(self, program: Program) -> None:
        needed = [program.operations[place] for place in program.needed()]
        rows = max([len(program.states), *(each.detail + 1 for each in needed if each.name == "value")])
        noises = max([0, *(each.detail + 1 for each in needed if each.name == "noise")])
        with global_compiler_lock:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            module = llvm.parse_assembly(_assembly(program))
            module.verify()
            target = llvm.Target.from_triple(llvm.get_process_triple())
            machine = target.create_target_machine(llvm.get_host_cpu_name(), _FEATURES, jit=True)
            self._engine = llvm.create_mcjit_compiler(module, machine)  # It owns the code.
            self._engine.finalize_object()
            self.code = self._engine.get_function_address("run"), rows, noises

    def __call__(self, values: Array, noise: Array, offsets: Offsets, spans: Array) -> Array:
        own = np.ascontiguousarray(values, np.float64)
        noise, spans = np.ascontiguousarray(noise, np.float64), np.ascontiguousarray(spans, np.float64)
        brackets = run(self.code, own, noise, np.ascontiguousarray(offsets, np.int64), spans)
        if own is not values:
            values[:] = own
        return brackets


@compiled
def run(law: tuple[int, int, int], values: Array, noise: Array, offsets: Offsets, spans: Array) -> Array:
    """`law` is a loop's `code`: its address, and how many rows of values and noise it reads, unchecked."""
    address, rows, noises = law
    count, draws, steps = values.shape[1], noise.shape[1], len(spans)
    fits = len(values) >= rows and len(noise) >= noises and len(offsets) == steps
    for offset in offsets:
        fits &= 0 <= offset <= draws - count
    if not fits:
        raise ValueError("The values, noise and offsets do not fit each other or the law.")
    brackets = np.zeros((3, count))
    brackets[LASTED] = steps
    if steps and count:
        _call(address, (values, noise, offsets, spans, brackets), (count, draws, steps))
    return brackets


@intrinsic  # type: ignore[untyped-decorator]
def _call(typing_context: Any, address: Any, arrays: Any, sizes: Any) -> Any:
    """Call the function at `address` with the arrays' data and the sizes. ctypes takes longer than a short loop."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        each_array = zip(arrays, cgutils.unpack_tuple(builder, given[1]), strict=True)
        arguments = [context.make_array(kind)(context, builder, array).data for kind, array in each_array]
        arguments += cgutils.unpack_tuple(builder, given[2])
        function = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        builder.call(builder.inttoptr(given[0], function.as_pointer()), arguments)

    return types.void(address, arrays, sizes), emit


@lru_cache(maxsize=64)
def loop_of(program: Program) -> Loop:
    """A fit makes many models of one law, and they share its code."""
    return Loop(program)


def _assembly(program: Program) -> str:
    """What depends on no state, noise or span is worked out before the steps."""
    names = [
        f"splat (double 0x{each.detail:016X})" if each.name == "constant" else f"%r{place}"
        for place, each in enumerate(program.operations)
    ]
    sources, states = program.sources(), len(program.states)
    before: list[str] = []
    during: list[str] = []
    carried = []
    for place in program.needed():
        operation, result = program.operations[place], names[place]
        if operation.name == "value" and operation.detail < states:
            before.append(_instructions(operation, f"{result}.start", []))
            new = names[program.states[operation.detail]]
            carried.append(f"{result} = phi {_FLOATS} [{result}.start, %block], [{new}, %stepped]")
        elif operation.name != "constant":
            steady = all(each.name == "value" and each.detail >= states for each in sources[place])
            lines = _instructions(operation, result, [names[each] for each in operation.operands])
            (before if steady else during).append(lines)
    after = [_store(names[place], f"%state{row}", "%values", row) for row, place in enumerate(program.states)]
    margin, lanes = names[program.margin], _lanes(program)
    after.append(_store(margin, "%survivor", "%result", HIGH, "%next_alive"))
    bracket = {LASTED: "%lasted.all", HIGH: "%last_margin", LOW: margin}
    failure = [_store(value, f"%bracket{row}", "%result", row, "%failed") for row, value in bracket.items()]
    parts = {"before": before, "carried": carried, "during": during, "failure": failure, "after": after}
    return _LOOP.format(
        **{name: "\n".join(lines) for name, lines in parts.items()},
        margin=margin,
        numbers=", ".join(f"i64 {lane}" for lane in range(lanes)),
        **{"F": _FLOATS, "I": _INTEGERS, "T": _TESTS, "lanes": _LANES, "suffix": _SUFFIX},
    ).replace(_LANES, str(lanes))


def _lanes(program: Program) -> int:
    """Four registers, so that one works while another waits, or eight where there are many and the wait is long."""
    if "+avx512f" not in _FEATURES.split(","):
        return 16
    states, sources = {Operation("value", detail=row) for row in range(len(program.states))}, program.sources()
    return 32 if sum(bool(sources[place] & states) for place in program.needed()) < _SHORT_WAIT else 64


def _instructions(operation: Operation, result: str, operands: list[str]) -> str:
    name, _, row = operation
    if name in _TEMPLATES:
        return _TEMPLATES[name].format(*operands, r=result, F=_FLOATS, I=_INTEGERS, T=_TESTS)
    if name in _INTRINSICS:
        arguments = ", ".join(f"{_FLOATS} {each}" for each in operands)
        return f"{result} = call {_FLOATS} @llvm.{_INTRINSICS[name]}.{_SUFFIX}({arguments})"
    if name == "span":
        return f"{result} = shufflevector {_FLOATS} %span.one, {_FLOATS} poison, <{_LANES} x i32> zeroinitializer"
    place = ("%values", row, "%count", "%first") if name == "value" else ("%noise", row, "%draws", "%draw")
    arguments = f"ptr {result}.at, i32 8, {_TESTS} %real, {_FLOATS} zeroinitializer"
    return f"{_address(result, *place)}\n{result} = call {_FLOATS} @llvm.masked.load.{_SUFFIX}.p0({arguments})"


def _store(value: str, label: str, array: str, row: int, mask: str = "%real") -> str:
    store = f"call void @llvm.masked.store.{_SUFFIX}.p0({_FLOATS} {value}, ptr {label}.at, i32 8, {_TESTS} {mask})"
    return f"{_address(label, array, row, '%count', '%first')}\n{store}"


def _address(label: str, array: str, row: int, width: str, column: str) -> str:
    return (
        f"{label}.row = mul i64 {row}, {width}\n{label}.index = add i64 {label}.row, {column}\n"
        f"{label}.at = getelementptr double, ptr {array}, i64 {label}.index"
    )
