"""A model's `transition` and `margin`, compiled and checked against NumPy."""

import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.filtering.compiler.machine_code import Loop, loop_of
from prognostics.filtering.compiler.program import TESTS, NotCompilableError, Operation, Program
from prognostics.filtering.compiler.purity import Purity
from prognostics.filtering.compiler.tracing import trace
from prognostics.filtering.crossings import brackets_of
from prognostics.filtering.state_space import Offsets, StateSpace

_TRIAL_SPANS = np.array([1.0, 0.3, 1.0])  # In steps.
_AGREEMENT = 1e-9  # Far above rounding, and far below what a forecast would show.


class CompiledLaw:
    """Raises `NotCompilableError` if the loop might differ from `StateSpace.propagate`, or does from `trial`.

    `fixed` has the value of each row that is usually the same in all particles, and NaN for the others.
    """

    def __init__(self, system: StateSpace, fixed: Array, trial: Array, noise: Array) -> None:
        if type(system).unit is not StateSpace.unit:
            raise NotCompilableError("names its inputs in its own way")
        inputs = {*system.states, *system.parameters, *system.loads, *system.disturbances}
        self.unchanged = Purity(system, ["transition", "margin"], inputs).unchanged
        program = trace(system)
        self.propagate = loop_of(program)
        self._compare(system, trial, noise)
        self._table = _Table.of(program, fixed)

    def on_bank(self, values: Array, bank: Array) -> tuple[Loop, Array]:
        """The quickest loop for these particles and a bank that never changes, and the noise to give it."""
        if self._table is not None and self._table.holds_for(values):
            return self._table.propagate, self._table.of_bank(bank)
        return self.propagate, bank

    def _compare(self, system: StateSpace, trial: Array, noise: Array) -> None:
        steps = noise, np.arange(len(_TRIAL_SPANS)), system.step * _TRIAL_SPANS
        ours, theirs = trial.copy(), trial.copy()
        with np.errstate(all="ignore"):
            brackets = self.propagate(ours, *steps), brackets_of(system.propagate(theirs, *steps))
            for found, expected in brackets, (ours, theirs):
                scale = np.abs(expected).max(axis=1, keepdims=True, initial=0.0, where=np.isfinite(expected))
                if not np.isclose(found, expected, 0.0, _AGREEMENT * scale, equal_nan=True).all():
                    raise NotCompilableError("gives another answer when compiled")


class _Table:
    """The parts of a law that depend on the draw and on fixed inputs alone, worked out once for each draw of a bank.

    In Norton's law these are the stress and the heat. The results are the same to the last bit.
    """

    def __init__(self, program: Program, columns: list[int], fixed: Array) -> None:
        operations, sources = list(program.operations), program.sources()
        rows = {each.detail for place in columns for each in sources[place] if each.name == "value"}
        self._rows, self._fixed, self._count = np.array(sorted(rows), np.int64), fixed, len(columns)
        # One step of a law whose states are the parts.
        self._fill = loop_of(Program(program.operations, tuple(columns), columns[0]))
        for row, place in enumerate(columns):
            operations[place] = Operation("noise", detail=row)
        self.propagate = loop_of(program._replace(operations=tuple(operations)))
        self._last: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, program: Program, fixed: Array) -> "_Table | None":
        """None if the law has no such parts."""
        rows = [row for row in range(len(program.states), len(fixed)) if not np.isnan(fixed[row])]
        steady = {Operation("value", detail=row) for row in rows}
        parts = {
            place
            for place, sources in enumerate(program.sources())
            if {each.name for each in sources - steady} == {"noise"} and program.operations[place].name not in TESTS
        }
        columns = [place for place in program.needed(given=parts) if place in parts]
        return cls(program, columns, fixed) if any(program.operations[place].operands for place in columns) else None

    def holds_for(self, values: Array) -> bool:
        return _rows_equal(values, self._rows, self._fixed)

    def of_bank(self, bank: Array) -> Array:
        if (last := self._last) is None or last[0] is not bank:
            values = np.zeros((max(len(self._fixed), self._count), bank.shape[1]))
            values[: len(self._fixed)] = self._fixed[:, None]
            self._fill(values, bank, np.zeros(1, np.int64), np.zeros(1))
            last = self._last = bank, values[: self._count].copy()
        return last[1]


@compiled
def _rows_equal(values: Array, rows: Offsets, fixed: Array) -> bool:
    unlike = 0
    for row in rows:
        for column in range(values.shape[1]):
            unlike += values[row, column] != fixed[row]
    return unlike == 0
