"""Which model a fleet gets, and how its forecasts are calibrated."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import msgspec
from msgspec.structs import replace
from scipy.special import stdtrit

from prognostics.arrays import Array
from prognostics.catalogue import model_named
from prognostics.errors import InputError
from prognostics.history import History
from prognostics.model import AnyModel, Setup
from prognostics.models.fusion import Fusion, learn_weights
from prognostics.selection.calibrating import FEWEST_FAILURES, calibrate
from prognostics.selection.calibration import Calibration
from prognostics.selection.cross_validation import Trial, standard_errors
from prognostics.selection.scores import interval
from prognostics.selection.shape import gathers_pace

Progress = Callable[[str], None]

# Physics, the sampler and the ensembles are slow to refit, or set their own intervals.
_CALIBRATED_BY_NAME = {"linear", "growth", "age", "bayes-gaussian", "bayes-conjugate"}
_USUAL_WASHES = 0.5  # In a life.
_CONFIDENCE = 0.975
_LEAST_GAIN, _LEAST_SHARE_GAINED = 0.005, 0.05
_SHARE_GAINED_ON_AGE = 0.15  # A model that learns nothing from health is just another survival curve.
# Where all lives are alike, age alone wins. A model of health that scores this well is kept, to see an odd unit.
_GOOD_SCORE = 0.05


class Choice(msgspec.Struct, frozen=True):
    """A fitted model, the calibration to apply to its forecasts, and sentences that say why it was chosen."""

    model: AnyModel
    calibration: Calibration | None
    notes: list[str]


class _Entry(msgspec.Struct, frozen=True):
    """A candidate's held-out forecasts before calibration, and each life's score after it."""

    name: str
    forecasts: Array
    calibration: Calibration | None
    scores: Array
    weights: Array | None = None

    @property
    def score(self) -> float:
        return float(self.scores.mean())


def choose_model(
    histories: Sequence[History], setup: Setup, name: str = "auto", progress: Progress = lambda _: None
) -> Choice:
    """Fit and calibrate the model of this name, or for "auto" the simplest that no other beats on held-out units."""
    failures = sum(history.life is not None for history in histories)
    if name != "auto":
        return _named(histories, setup, name, failures, progress)
    curved = bool(histories) and (histories[0].health.shape[1] > 1 or gathers_pace(histories))
    return _by_trial(histories, setup, curved, progress) or _by_rule(histories, setup, curved, failures, progress)


def _named(histories: Sequence[History], setup: Setup, name: str, failures: int, progress: Progress) -> Choice:
    progress(f"Fitting {name}")
    model: AnyModel
    if name == "fusion":
        model, evidence = Fusion.fit_with_evidence(histories, setup)
        if evidence is None:
            return Choice(model, None, ["Too few lives ended in failure to learn weights, so they are equal."])
        return Choice(model, *_calibrated(evidence[0], _entry(name, *evidence)))
    model = model_named(name).fit(histories, setup)
    if name not in _CALIBRATED_BY_NAME or not histories:
        return Choice(model, None, [])
    if failures >= FEWEST_FAILURES:
        trial, entries = _contest(histories, setup, list(dict.fromkeys([name, "age"])), progress)
        if trial and trial.failures >= FEWEST_FAILURES and name in entries:
            calibration, notes = _calibrated(trial, entries[name])
            return Choice(model, calibration, notes + _warning(trial, entries[name], entries.get("age")))
    return Choice(model, None, [_uncalibrated(failures)])


def _by_trial(histories: Sequence[History], setup: Setup, curved: bool, progress: Progress) -> Choice | None:
    trial, entries = _contest(histories, setup, ["linear", "growth", "age"], progress)
    singles = [entry for entry in entries.values() if entry.name != "age"]
    if trial is None or not singles:
        return None
    chosen, why = _better_single(trial, singles, curved)
    if len(singles) > 1:
        weights, pooled = learn_weights(trial, [entry.forecasts for entry in singles])
        entries["fusion"] = _entry("fusion", trial, pooled, weights)
        if all(_beats(trial, entries["fusion"], entry) for entry in singles):
            chosen, why = entries["fusion"], "it beat each of its members by more than noise"
    age = entries.get("age")
    warning = _warning(trial, chosen, age)
    if age and chosen.score >= max(age.score, _GOOD_SCORE) and trial.failures >= FEWEST_FAILURES:
        chosen, why = age, "no model of health did as well"

    progress(f"Fitting {chosen.name}")
    model: AnyModel
    if chosen.weights is None:
        model = model_named(chosen.name).fit(histories, setup)
    else:
        model = Fusion.of([model_named(entry.name).fit(histories, setup) for entry in singles], chosen.weights)
    scores = ", ".join(f"{entry.name} {entry.score:.1%}" for entry in sorted(entries.values(), key=lambda e: e.score))
    calibration, notes = _calibrated(trial, chosen)
    compared = f"Error on {len(trial.histories)} held-out lives (CRPS, as a share of the life left): {scores}."
    return Choice(model, calibration, [f"Chose {chosen.name}: {why}.", compared, *notes, *warning])


def _better_single(trial: Trial, singles: list[_Entry], curved: bool) -> tuple[_Entry, str]:
    if len(singles) == 1:
        return singles[0], "it is the one model of health that applies"
    usual, other = singles[::-1] if curved else singles
    for winner, loser in (other, usual), (usual, other):
        if _beats(trial, winner, loser):
            return winner, f"it beat {loser.name} by more than noise"
    reason = "wear gathers pace" if curved else "it is the simplest"
    return usual, f"{reason}, and {other.name} was not clearly better"


def _by_rule(histories: Sequence[History], setup: Setup, curved: bool, failures: int, progress: Progress) -> Choice:
    """After section 6 of Baraldi et al., "Model-based and data-driven prognostics under different available
    information": other units' histories where there are any, and else the unit's own readings."""
    no_bend = "nothing shows that wear gathers pace" if histories else "it starts from the estimate and learns live"
    reasons = {
        "growth": "it can follow wear that gathers pace, and many channels",
        "linear": no_bend,
        "bootstrap-unit": "it needs only a threshold and the unit's own readings, though early in life it is poor",
        "age": "no model of health applies",
    }
    if curved:
        reasons["linear"] = "growth does not apply. Wear gathers pace, so expect its forecasts to be too long"
    refusals = []
    for name in [*(["growth", "linear"] if curved else ["linear", "growth"]), "bootstrap-unit", "age"]:
        progress(f"Fitting {name}")
        try:
            model = model_named(name).fit(histories, setup)
        except InputError as error:
            refusals.append(error)
            continue
        notes = [
            f"Chose {name}: {reasons[name]}.",
            f"Warning: a history with {_failed(failures)} is too little to compare or calibrate models on, so "
            "nothing shows that these forecasts hold. If you trust a physical model of this wear, name it instead.",
        ]
        return Choice(model, None, notes)
    raise refusals[0]


def _contest(
    histories: Sequence[History], setup: Setup, names: list[str], progress: Progress
) -> tuple[Trial | None, dict[str, _Entry]]:
    """An entry for each of these models that applies."""
    try:
        trial = Trial(histories, setup)
    except InputError:
        return None, {}
    entries = {}
    for name in names:
        progress(f"Checking {name} on held-out units")
        with suppress(InputError):
            entries[name] = _entry(name, trial, trial.forecasts(model_named(name)))
    return trial, entries


def _entry(name: str, trial: Trial, forecasts: Array, weights: Array | None = None) -> _Entry:
    calibration = calibrate(trial, forecasts)
    scores = trial.scores(calibration.mend(forecasts, trial.age) if calibration else forecasts)
    return _Entry(name, forecasts, calibration, scores, weights)


def _beats(trial: Trial, entry: _Entry, other: _Entry) -> bool:
    """Whether the gain is beyond noise, and large enough to matter."""
    gain = other.score - entry.score
    return gain > max(_LEAST_GAIN, _LEAST_SHARE_GAINED * other.score) and _clear(trial, other.scores - entry.scores)


def _clear(trial: Trial, gains: Array) -> bool:
    return standard_errors(gains) > float(stdtrit(trial.failures - 1, _CONFIDENCE))


def _warning(trial: Trial, entry: _Entry, age: _Entry | None) -> list[str]:
    if age is None or entry is age:
        return []
    if entry.score >= (1 - _SHARE_GAINED_ON_AGE) * age.score:
        how = "no better" if entry.score >= age.score else "little better"
        cure = "Check that the health channels show wear, and that each history ends as the settings say."
        return [f"Warning: {entry.name} does {how} than a forecast from age alone. {cure}"]
    # Age alone is far off on an odd life. Taken as it is, that one great gain would count as noise.
    if _clear(trial, (age.scores - entry.scores) / (age.scores + entry.scores + age.score)):
        return []
    return [f"Warning: with {_failed(trial.failures)}, the lead of {entry.name} over age alone may be only noise."]


def washes_are_usual(histories: Sequence[History]) -> bool:
    return sum(len(history.washes) for history in histories) >= max(_USUAL_WASHES * len(histories), 1)


def _calibrated(trial: Trial, entry: _Entry) -> tuple[Calibration | None, list[str]]:
    if trial.failures < FEWEST_FAILURES:
        return None, [_uncalibrated(trial.failures)]
    if washes_are_usual(trial.histories) and not trial.setup.count_on_washes:
        whole_lives = trial.through_washes()
        trial, entry = whole_lives, replace(entry, calibration=calibrate(trial, entry.forecasts, whole_lives))
    before = f"90% intervals held on {_held(trial, entry.forecasts):.0%} of held-out checks"
    if entry.calibration is None:
        return None, [f"{before}, and the evidence calls for no calibration."]
    after = _held(trial, entry.calibration.mend(entry.forecasts, trial.age))
    notes = [f"{before}, and on {after:.0%} once calibrated."]
    # With no life left, a shift moves nothing.
    shift = max((stage.shift for stage in entry.calibration.stages if stage.left), key=abs, default=0.0)
    if abs(shift) >= 0.01:
        how = "short" if shift > 0 else "long"
        notes.append(f"Forecasts ran {how}: calibration moves them by up to {math.expm1(shift):+.0%}.")
    return entry.calibration, notes


def _held(trial: Trial, forecasts: Array) -> float:
    """Coverage, with each end of the interval judged on the checks that see as far as that end."""
    low, high = interval(forecasts, 0.9)
    early = (trial.truth < low)[low <= trial.limit]
    late = (trial.truth > high)[high < trial.limit]
    return float(1 - early.sum() / max(len(early), 1) - late.sum() / max(len(late), 1))


def _uncalibrated(failures: int) -> str:
    return f"Intervals are not calibrated: a history with {_failed(failures)} gave too little to check them on."


def _failed(failures: int) -> str:
    return f"{failures or 'no'} failure{'' if failures == 1 else 's'}"
