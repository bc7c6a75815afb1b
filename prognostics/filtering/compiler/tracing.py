"""Tracing: the law is called once with symbols in place of arrays, and they record what is done to them."""

from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from prognostics.filtering.compiler.elementary import FUNCTIONS
from prognostics.filtering.compiler.program import TESTS, NotCompilableError, Operation, Program
from prognostics.filtering.state_space import StateSpace, Unit

_MOST_OPERATIONS = 3000  # About a second of compiling.
_ARITHMETIC = {"add", "subtract", "multiply", "divide", "negative", "absolute", "copysign", "sqrt", "floor", "rint"}
_LOGIC = {"bitwise_and", "bitwise_or", "invert"}
_SYNONYMS = {"logical_and": "bitwise_and", "logical_or": "bitwise_or", "logical_not": "invert", "fabs": "absolute"}


def trace(system: StateSpace) -> Program:
    """What one turn of `StateSpace.propagate` does."""
    tape, rows = _Tape(), (*system.states, *system.parameters, *system.loads)
    inputs = {name: Symbol(tape, Operation("value", detail=row)) for row, name in enumerate(rows)}
    inputs |= {name: Symbol(tape, Operation("noise", detail=row)) for row, name in enumerate(system.disturbances)}
    span: Any = Symbol(tape, Operation("span"), is_array=False)
    try:
        new = dict(system.transition(Unit(**inputs), span))
        if not new.keys() <= system.states.keys():
            raise NotCompilableError("returns more than its states")
        states = tuple(tape.result(new.get(name, inputs[name])) for name in system.states)
        margin = tape.result(system.margin(Unit(**(inputs | new))))
    except NotCompilableError:
        raise
    except Exception as error:  # If the fault is the law's own, NumPy will meet it too.
        raise NotCompilableError("does more with an array than arithmetic on each value") from error
    return Program(tuple(tape.operations), states, margin)


class _Tape:
    def __init__(self) -> None:
        self.operations: list[Operation] = []
        self._places: dict[Operation, int] = {}

    def record(self, operation: Operation) -> int:
        """Its place. What is asked for twice is worked out once."""
        if operation not in self._places:
            if len(self.operations) == _MOST_OPERATIONS:
                raise NotCompilableError(f"takes over {_MOST_OPERATIONS} operations")
            self._places[operation] = len(self.operations)
            self.operations.append(operation)
        return self._places[operation]

    def symbol(self, operand: object) -> "Symbol":
        if isinstance(operand, np.ndarray) and operand.dtype == object and operand.shape == (1,):
            operand = operand[0]  # A row of stacked symbols.
        if isinstance(operand, Symbol):
            return operand
        if isinstance(operand, bool) or not isinstance(operand, int | float | np.integer):
            raise NotCompilableError(f"computes with a value of type {type(operand).__name__}")
        return Symbol(self, Operation("constant", detail=int(np.float64(operand).view(np.uint64))), is_array=False)

    def result(self, operand: object) -> int:
        symbol = self.symbol(operand)
        if symbol.is_test or not symbol.is_array:
            raise NotCompilableError("returns something other than a number for each particle")
        return symbol.place


class Symbol(NDArrayOperatorsMixin):
    """Stands for an array with a value a particle or, if not `is_array`, for one number such as the span."""

    def __init__(self, tape: _Tape, operation: Operation, is_array: bool = True) -> None:
        self._tape, self.place, self.is_array = tape, tape.record(operation), is_array
        self.is_test = operation.name in TESTS
        self._is_input = not operation.operands

    @property
    def constant(self) -> float | None:
        name, _, bits = self._tape.operations[self.place]
        return float(np.uint64(bits).view(np.float64)) if name == "constant" else None

    def apply(self, name: str, *others: object) -> "Symbol":
        operands = [self, *map(self._tape.symbol, others)]
        operation = Operation(name, tuple(each.place for each in operands))
        return Symbol(self._tape, operation, any(each.is_array for each in operands))

    def copy(self) -> "Symbol":
        twin = Symbol(self._tape, self._tape.operations[self.place], self.is_array)
        twin._is_input = False
        return twin

    def __bool__(self) -> NoReturn:
        raise NotCompilableError("branches on a value")

    def __float__(self) -> NoReturn:
        raise NotCompilableError("turns a value into a Python number")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """As an array of one particle, so that channels can be stacked and taken apart again."""
        row = np.empty(1, dtype=object)
        row[0] = self.copy()
        return row

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, out: Any = None, **more: object) -> Any:
        name, operands = _SYNONYMS.get(ufunc.__name__, ufunc.__name__), [self._tape.symbol(each) for each in inputs]
        tests = [each.is_test for each in operands]
        if method != "__call__" or more or name not in {*_ARITHMETIC, *TESTS, *FUNCTIONS}:
            raise NotCompilableError(f"uses {ufunc.__name__}")
        # NumPy adds two tests as an "or", and Python inverts one test as an integer.
        if all(tests) != (name in _LOGIC) or (ufunc is np.invert and not operands[0].is_array):
            raise NotCompilableError("mixes up numbers and tests")
        if name not in _LOGIC:
            operands = [each._as_float() for each in operands]
        result = FUNCTIONS[name](*operands) if name in FUNCTIONS else operands[0].apply(name, *operands[1:])
        result = result.copy() if any(result is each for each in operands) else result
        return result if out is None else self._in_place(out[0], result)

    def __array_function__(self, function: Any, types: object, args: Any, kwargs: Any) -> Any:
        if function is np.where and len(args) == 3:
            test, *choices = map(self._tape.symbol, args)
            if not test.is_test or any(each.is_test for each in choices):
                raise NotCompilableError("mixes up numbers and tests")
            return test.apply("where", *choices)
        if function is np.clip and len(args) == 3 and not kwargs:
            value, low, high = args
            value = value.copy() if low is None else np.maximum(value, low)
            return value if high is None else np.minimum(value, high)
        if function in (np.stack, np.vstack, np.atleast_2d) and len(args) == 1 and not kwargs:
            return np.atleast_2d(np.array(args[0]))
        raise NotCompilableError(f"uses {function.__name__}")

    def _as_float(self) -> "Symbol":
        return self.apply("where", 1.0, 0.0) if self.is_test else self

    @staticmethod
    def _in_place(target: object, result: "Symbol") -> "Symbol":
        """`x += y` changes an array under all its names, but makes a new number."""
        if isinstance(target, Symbol) and not target.is_array:
            return result
        if not isinstance(target, Symbol) or target._is_input:
            raise NotCompilableError("changes its input in place")
        if target.is_test != result.is_test:
            raise NotCompilableError("mixes up numbers and tests")
        target.place = result.place
        return target
