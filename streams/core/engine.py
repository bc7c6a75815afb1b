"""The step that `replay` and the worker share: one unit's state and a message in, a new state and events out.

A unit's forecast depends only on which readings and notices it has had, not on their order within the window.
Whatever is out of order edits the window, and the detector and the model go over it again from there.
"""

import math

from msgspec.structs import replace

from prognostics.arrays import Array
from streams.core.alerts import resolutions
from streams.core.events import Reason, dead_letter, encode_event
from streams.core.fleet import Fleet
from streams.core.folding import fold, nearness, new_state
from streams.core.learner import Summary
from streams.core.marks import Mark, already_told, in_effect
from streams.core.messages import Flight, Message, Notice
from streams.core.outcome import Cause, Outcome, Result, tell_alert, tell_change, tell_forecast
from streams.core.state import COVARIATES, CYCLE, DOUBT, VALUES, Life, UnitState
from streams.core.window import correct, mistyped_from, oldest_open_cycle, place, scan

MAX_MARKS = 64
_SUMMARY_EVERY = 16
_EARLY_SUMMARIES = (4, 8)


def step(state: UnitState | None, message: Message, fleet: Fleet) -> Outcome:
    """Apply a message to its unit; `state` is None for a new one. Never raises, and never changes `state`."""
    try:
        return _Step(state, message, fleet).run()
    except Exception as error:  # A model is anyone's code, and one unit must not stop the fleet.
        detail = f"The model failed on this message: {type(error).__name__}: {error}"[:1000]
        letter = dead_letter(
            "model_error", detail, message.payload, message.origin, fleet=message.fleet, unit=message.unit
        )
        return Outcome(state, [letter])


class _Step:
    def __init__(self, state: UnitState | None, message: Message, fleet: Fleet) -> None:
        self.message, self.fleet = message, fleet
        self.state = new_state(fleet, message.unit) if state is None else replace(state)
        self.outcome = Outcome(state)
        self.refused: list[tuple[Reason, float, str]] = []

    def run(self) -> Outcome:
        for item in self.message.items:
            if isinstance(item, Flight):
                self._take_flight(item)
            elif item.maintenance == "retired":
                self._retire(item)
            else:
                self._take_notice(item, Mark(item.cycle, item.maintenance))
        if self.refused:
            # One letter for the message: a letter for each reading of an array would each carry all of it.
            reason, cycle, detail = self.refused[0]
            if (count := len({cycle for _, cycle, _ in self.refused})) > 1:
                detail += f" In all, {count} cycles of this message were refused; any others were used."
            self._add_letter(reason, detail, self.message.payload, cycle)
        return self.outcome

    def _take_flight(self, flight: Flight) -> None:
        fleet = self.fleet
        split = len(fleet.health) + len(fleet.conditions)
        result: Result = "empty"
        if fleet.covariates and _any_known(flight.values[split:]):
            result = self._take_covariates(flight, flight.values[split:])
        if _any_known(flight.values[: len(fleet.health)]):
            result = self._take_health(flight, flight.values[:split])
        self.outcome.results.append(result)

    def _take_health(self, flight: Flight, values: list[float]) -> Result:
        state, fleet = self.state, self.fleet
        rows = state.rows
        if not 0 < flight.cycle - state.now.cycle <= fleet.max_gap:
            if refusal := self._refusal(rows, flight.cycle):
                return refusal
            rows = self._without_mistyped(rows, flight.cycle, state.channels, VALUES)
        rewind = rows is not state.rows
        rows, index, placement = place(rows, flight.cycle, values, VALUES)
        if placement == "repeated":
            return placement
        correct(rows, index, fleet)
        if flight.group and flight.group != state.group:
            state.group, rewind = flight.group, True
        state.rows = rows
        state.revisions += placement == "corrected"
        cause = Cause(fleet, state, "health", flight.cycle, flight.time)
        found = self._scan_health(index, flight.cycle)
        self._fold(cause, rewind=rewind or found or placement != "applied")
        tell_forecast(self.outcome, cause)
        return "wild" if rows.item(index, DOUBT) else placement

    def _take_covariates(self, flight: Flight, values: list[float]) -> Result:
        state, fleet = self.state, self.fleet
        if refusal := self._refusal(state.covariate_rows, flight.cycle):
            return refusal
        rows = self._without_mistyped(state.covariate_rows, flight.cycle, fleet.covariates, COVARIATES)
        rows, index, placement = place(rows, flight.cycle, values, COVARIATES)
        if placement == "repeated":
            return placement
        state.revisions += placement == "corrected"
        state.covariate_rows = rows[-fleet.kept_rows :]
        self.outcome.state = state
        if fleet.covariate_detector is not None:
            undone = [mark for mark in state.marks if mark.kind == "covariate" and _found_since(mark, flight.cycle)]
            kept = [mark for mark in state.marks if mark not in undone]
            known = [mark for mark in kept if mark.kind == "covariate"]
            found, *_ = scan(rows, index, slice(COVARIATES, None), fleet.covariate_detector, known, fleet.covariates)
            if found != undone:
                state.marks = (kept + found)[-MAX_MARKS:]
                self._fold(Cause(fleet, state, "covariates", flight.cycle, flight.time), rewind=True)
        return placement

    def _take_notice(self, notice: Notice, mark: Mark) -> None:
        state = self.state
        if mark in state.marks or self._too_late(state.rows, notice.cycle):
            return
        if len(state.marks) >= MAX_MARKS:
            detail = f"The unit already has {MAX_MARKS} changes in or ahead of its window. Send its readings first."
            self.refused.append(("cycle_jump", notice.cycle, detail))
            return
        # A second report for the same cycle corrects the first.
        others = [other for other in state.marks if other.cycle != mark.cycle or other.found_at is not None]
        state.marks, state.rows = [*others, mark], state.rows.copy()
        cause = Cause(self.fleet, state, notice.maintenance, notice.cycle, notice.time)
        self._scan_health(int(state.rows[:, CYCLE].searchsorted(notice.cycle)), notice.cycle)
        self._fold(cause, rewind=True)
        if mark.kind == "overhaul" and notice.cycle >= state.now.cycle:
            # An engine in the shop sends no reading that could resolve its alerts.
            self._resolve_alerts(cause, f"{state.unit} was overhauled.")

    def _retire(self, notice: Notice) -> None:
        if self.outcome.state is None:
            return
        state = self.state
        cause = Cause(self.fleet, state, notice.maintenance, notice.cycle, notice.time)
        tell_change(self.outcome, cause, None)
        self._resolve_alerts(cause, f"{state.unit} was retired.")
        self._summarise(state.now.number, self.fleet.model.summarise(state.now.model), finished=True)
        self.state, self.outcome.state = new_state(self.fleet, state.unit), None

    def _refusal(self, rows: Array, cycle: float) -> Result | None:
        state, max_gap = self.state, self.fleet.max_gap
        if not len(rows):
            return None
        newest = rows.item(-1, CYCLE)
        if cycle <= newest:
            return "too_late" if self._too_late(rows, cycle) else None
        if cycle - newest <= max_gap or (state.leap is not None and 0 < cycle - state.leap <= max_gap):
            return None
        state.leap, self.outcome.state = cycle, state
        detail = (
            f"Cycle {cycle:.15g} is more than max_gap = {max_gap:g} after the unit's newest, {newest:.15g}. "
            "If the gap is real, the reading that follows this one is accepted."
        )
        self.refused.append(("cycle_jump", cycle, detail))
        return "cycle_jump"

    def _too_late(self, rows: Array, cycle: float) -> bool:
        window = self.fleet.config.window
        settled = self.state.before.cycle if rows is self.state.rows else -math.inf
        if cycle >= oldest_open_cycle(rows, window) and cycle > settled:
            return False
        self.refused.append(("too_late", cycle, f"Cycle {cycle:.15g} is older than the unit's last {window} readings."))
        return True

    def _without_mistyped(self, rows: Array, cycle: float, names: list[str], column: int) -> Array:
        """Take back the readings that this one shows to be far ahead of the unit, as dead letters."""
        if not len(rows) or cycle >= rows.item(-1, CYCLE):
            return rows
        first = mistyped_from(rows, cycle, self.fleet)
        for ahead, values in zip(rows[first:, CYCLE].tolist(), rows[first:, column:].tolist(), strict=True):
            reading = {"fleet": self.fleet.name, "unit": self.state.unit, "cycle": ahead}
            payload = encode_event({**reading, "values": dict(zip(names, values, strict=False))})
            detail = f"Cycle {ahead:.15g} was taken back, since the unit went on at {cycle:.15g}."
            self._add_letter("cycle_jump", detail, payload, ahead)
            self.state.revisions += 1
        return rows if first == len(rows) else rows[:first]

    def _scan_health(self, index: int, cycle: float) -> bool:
        """Look for changes anew from a row on. Returns whether there are any."""
        state, fleet = self.state, self.fleet
        if fleet.health_detector is None:
            return False
        known = marks = state.marks
        if marks:
            marks = [mark for mark in marks if mark.kind == "covariate" or not _found_since(mark, cycle)]
            known = [mark for mark in marks if mark.kind != "covariate"]
        rows = state.rows
        found, doubts, surprise = scan(rows, index, fleet.health_columns, fleet.health_detector, known, fleet.health)
        state.marks, rows[index:, DOUBT] = marks + found, doubts
        if index == len(rows) - 1:
            self.outcome.surprises.append(surprise)
        return bool(found)

    def _fold(self, cause: Cause, *, rewind: bool) -> None:
        state, earlier = self.state, self.state.now
        fold(state, self.fleet, rewind=rewind)
        self.outcome.state = state
        life = state.now
        if rewind or life.quickened is not earlier.quickened:
            self._tell_changes(cause, earlier)
        if life.number > earlier.number:
            self._summarise(life.number - 1, life.previous, finished=True)
        if life.readings != earlier.readings and (
            life.readings % _SUMMARY_EVERY == 0 or life.readings in _EARLY_SUMMARIES
        ):
            self._summarise(life.number, self.fleet.model.summarise(life.model), finished=False)

    def _tell_changes(self, cause: Cause, earlier: Life) -> None:
        state, near = self.state, nearness(self.fleet)
        quickened = [state.now.quickened] if state.now.quickened else []
        for mark in in_effect(state.marks, near) + quickened:
            if not already_told(mark, state.told, state.marks, near):
                known = earlier.fast or any(old.kind == "slope" and old.cycle >= state.now.start for old in state.told)
                state.told = [*state.told, mark][-MAX_MARKS:]
                if not (mark.kind == "slope" and known):  # That is the known fault, showing itself.
                    tell_change(self.outcome, cause, mark)

    def _resolve_alerts(self, cause: Cause, summary: str) -> None:
        for turn in resolutions(self.state, list(self.state.firing), summary):
            tell_alert(self.outcome, cause, turn)

    def _summarise(self, life: int, numbers: Array | None, *, finished: bool) -> None:
        if numbers is not None:
            fleet = self.fleet
            summary = Summary(fleet.name, self.state.unit, life, finished, fleet.layout, numbers.tolist())
            self.outcome.summaries.append(summary)

    def _add_letter(self, reason: Reason, detail: str, payload: bytes, cycle: float) -> None:
        message = self.message
        letter = dead_letter(
            reason, detail, payload, message.origin, fleet=message.fleet, unit=message.unit, cycle=cycle
        )
        self.outcome.events.append(letter)


def _any_known(values: list[float]) -> bool:
    return not all(map(math.isnan, values))


def _found_since(mark: Mark, cycle: float) -> bool:
    return mark.found_at is not None and mark.found_at >= cycle
