"""What was made of a history, in sentences for the engineer."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from prognostics.changepoint.marks import RENEWALS
from prognostics.changepoint.prior import DetectorPrior
from prognostics.history import History
from prognostics.lives.cutting import Unit, worn_share

_MOST_LISTED = 8
_SHOWS = 0.5  # A renewal that gives back this share of a life's wear shows in the readings.


def findings(
    units: Sequence[Unit],
    lives: Sequence[History],
    prior: DetectorPrior,
    threshold: float | None,
    *,
    wears: bool,
    unseen: int,
) -> list[str]:
    """Only health that `wears` can show a renewal. `unseen` more lives failed before they had a reading."""
    failed = sum(life.life is not None for life in lives)
    notes = [f"Units: {len(units)}. Lives: {len(lives)}, of which {failed} failed and {len(lives) - failed} censored."]
    if unseen:
        notes.append(f"Further lives that failed before they had a reading to learn from: {unseen}.")
    kinds = Counter(mark.kind for unit in units for mark in unit.steps.values())
    wild = sum(int((np.isnan(unit.path.values) & ~np.isnan(unit.log.values)).sum()) for unit in units)
    counts = {
        "overhauls": sum(kinds[kind] for kind in RENEWALS),
        "washes": kinds["wash"],
        "sudden drops": kinds["drop"],
        "wild values": wild,
    }
    if any(counts.values()):
        notes.append(f"In the history: {', '.join(f'{name} {count}' for name, count in counts.items() if count)}.")
    if threshold is not None and not failed and _move_away(lives, threshold):
        notes.append(f"Warning: health moves away from the threshold {threshold:g}. Check failure.threshold.")
    if kinds["overhaul"] and threshold is None and not any(unit.log.declared for unit in units):
        notes.append(
            "A life that was overhauled counts as failed if it was worn about as far as units get, "
            "so RUL is the time to that wear."
        )
    if sum(life.ages[0] > np.ptp(life.ages) > 0 for life in lives) > len(lives) / 2:
        notes.append(
            "Most records begin late in their unit's count of cycles, and age is taken from 0. If units were as new "
            "then, put `overhaul` in a maintenance column on each first row, and report it for live units too."
        )
    if unused := len(units) - len({life.unit for life in lives}):
        notes.append(f"Units left out, having no reading between the start of a life and its failure: {unused}.")
    return notes + _disagreements([unit for unit in units if unit.log.declared and wears], prior)


def _disagreements(units: Sequence[Unit], prior: DetectorPrior) -> list[str]:
    """Where the readings and the logs tell different stories. The logs decide."""
    unlogged = [f"{unit.log.unit} at {cycle:.15g}" for unit in units for cycle in unit.unlogged]
    recoveries = {
        f"{unit.log.unit} at {mark.date:.15g}": -worn_share(
            unit, row - 1, min(row + 1, len(unit.log.cycles) - 1), prior
        )
        for unit in units
        for row, mark in unit.steps.items()
        if mark.kind == "failure" and row > 0
    }
    usually_shows = bool(recoveries) and np.median(list(recoveries.values())) > _SHOWS
    unshown = [where for where, share in recoveries.items() if usually_shows and share < _SHOWS / 4]
    return [
        f"Warning: {what}: {', '.join(places[:_MOST_LISTED])}"
        + (f" and {len(places) - _MOST_LISTED} more." if places[_MOST_LISTED:] else ".")
        for what, places in (
            ("the readings recover as at an overhaul, and no log has one", unlogged),
            ("a log has a failure, and the readings show no renewal after it", unshown),
        )
        if places
    ]


def _move_away(lives: Sequence[History], threshold: float) -> bool:
    """Whether every life of some length ends further from the threshold than it began."""
    distances = (np.abs(life.health[np.isfinite(life.health)] - threshold) for life in lives if not life.level_moves)
    thirds = [np.array_split(own, 3) for own in distances if len(own) >= 9]
    return len(thirds) >= 3 and all(np.median(last) > np.median(first) for first, _, last in thirds)
