"""Which model a fleet gets, and how its forecasts are calibrated."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import msgspec
from msgspec.structs import replace
from scipy.special import stdtrit

from prognostics.arrays import Array
from prognostics.catalogue import BASELINE, candidates, defaults, model_named
from prognostics.errors import InputError
from prognostics.history import History
from prognostics.model import AnyModel, Calibrated, Setup
from prognostics.models.fusion import Fusion
from prognostics.selection.calibration import Calibration
from prognostics.selection.calibration_fitting import FEWEST_FAILURES, calibrate
from prognostics.selection.cross_validation import CrossValidation, t_statistic
from prognostics.selection.curvature import accelerates
from prognostics.selection.scores import interval
from prognostics.selection.stacking import stack
from prognostics.truncation import short_record

Progress = Callable[[str], None]

_USUAL_WASHES = 0.5  # In a life. Rarer ones are left out of the interval.
_CONFIDENCE = 0.975  # Of a one-sided paired t-test.
_LEAST_GAIN, _LEAST_SHARE_GAINED = 0.005, 0.05  # In a large fleet, a gain too small to matter passes any test.
_SHARE_GAINED_ON_AGE = 0.15  # A model that learns nothing from health is just another survival curve.
# Where all lives are alike, age alone wins. A model of health that scores this well is kept, to see an odd unit.
_GOOD_SCORE = 0.05


class Choice(msgspec.Struct, frozen=True):
    """A fitted model, the calibration to apply to its forecasts, and sentences that say why it was chosen.

    `horizon` is how far ahead the history can speak, where that is less than a typical unit has left.
    """

    model: AnyModel
    calibration: Calibration | None
    notes: list[str]
    horizon: float | None = None


class _Entry(msgspec.Struct, frozen=True):
    """A candidate's held-out forecasts before calibration, and each life's score after it.

    A fusion also has its `members` and their `weights`.
    """

    name: str
    forecasts: Array
    calibration: Calibration | None
    scores: Array
    members: tuple[str, ...] = ()
    weights: Array | None = None

    @property
    def score(self) -> float:
        return float(self.scores.mean())


def choose_model(
    histories: Sequence[History], setup: Setup, name: str = "auto", progress: Progress = lambda _: None
) -> Choice:
    """Fit and calibrate the model of this name, or for "auto" the simplest that no other beats on held-out units."""
    choice = _chosen(histories, setup, name, progress)
    # A model that follows wear to a level of failure has more to go on than the failures that were seen.
    if (choice.model.name == BASELINE or choice.model.failure_level is None) and (span := short_record(histories)):
        note = (
            f"Warning: units were watched over {span:,.6g} cycles of age, in which under half would fail. The history "
            "can speak no further ahead, so it gives no median life: go by the risk."
        )
        return replace(choice, notes=[*choice.notes, note], horizon=span)
    return choice


def _chosen(histories: Sequence[History], setup: Setup, name: str, progress: Progress) -> Choice:
    failures = sum(history.life is not None for history in histories)
    if name != "auto":
        return _named(histories, setup, name, failures, progress)
    curved = bool(histories) and (histories[0].health.shape[1] > 1 or accelerates(histories))
    preferred, (names, warnings) = defaults(curved=curved, has_history=bool(histories)), candidates()
    cv, entries = _contest(histories, setup, [*names, BASELINE], progress)
    if cv is None or not entries.keys() - {BASELINE}:
        choice = _by_default(histories, setup, preferred, failures, progress)
        return replace(choice, notes=choice.notes + warnings)

    baseline = entries.get(BASELINE)
    rivals = [entry for entry in entries.values() if entry is not baseline]
    chosen, why = _best_alone(cv, rivals, list(preferred), curved)
    # Pairs alone are tried, so that a flight costs two models at most, however many candidates there are.
    pairs = [[entry for entry in rivals if entry is chosen or entry is other] for other in rivals]
    if fusions := [_stacked(cv, {each.name: each.forecasts for each in pair}) for pair in pairs if len(pair) == 2]:
        fusion = entries[Fusion.name] = min(fusions, key=lambda entry: entry.score)
        if all(_beats(cv, fusion, entries[member]) for member in fusion.members):
            chosen, why = fusion, "it beat each of its members by more than noise"
    warnings += _warning(cv, chosen, baseline)
    if baseline and chosen.score >= max(baseline.score, _GOOD_SCORE) and cv.failures >= FEWEST_FAILURES:
        chosen, why = baseline, "no model of health did as well"

    progress(f"Fitting {chosen.name}")
    models = [model_named(each).fit(histories, setup) for each in chosen.members or [chosen.name]]
    model = models[0] if chosen.weights is None else Fusion.of(models, chosen.weights)
    scores = ", ".join(f"{entry.name} {entry.score:.1%}" for entry in sorted(entries.values(), key=lambda e: e.score))
    calibration, notes = _calibrated(cv, chosen)
    compared = f"Error on {len(cv.histories)} held-out lives (CRPS, as a share of the life left): {scores}."
    return Choice(model, calibration, [f"Chose {chosen.name}: {why}.", compared, *notes, *warnings])


def _named(histories: Sequence[History], setup: Setup, name: str, failures: int, progress: Progress) -> Choice:
    progress(f"Fitting {name}")
    model = model_named(name).fit(histories, setup)
    if isinstance(model, Fusion):
        with suppress(InputError):  # Too few failures, or a member that needs every life there is.
            checks = CrossValidation(histories, setup)
            entry = _stacked(checks, {member.name: checks.forecasts(type(member)) for member in model.members})
            return Choice(Fusion(replace(model.prior, weights=entry.weights), setup), *_calibrated(checks, entry))
        return Choice(model, None, ["Too few lives ended in failure to learn weights, so they are equal."])
    if not isinstance(model, Calibrated) or not histories:
        return Choice(model, None, [])
    if failures >= FEWEST_FAILURES:
        cv, entries = _contest(histories, setup, [name, BASELINE], progress)
        if cv and cv.failures >= FEWEST_FAILURES and name in entries:
            calibration, notes = _calibrated(cv, entries[name])
            return Choice(model, calibration, notes + _warning(cv, entries[name], entries.get(BASELINE)))
    return Choice(model, None, [_uncalibrated(failures)])


def _best_alone(cv: CrossValidation, entries: list[_Entry], preferred: list[str], curved: bool) -> tuple[_Entry, str]:
    """The preferred model, or else the simplest, keeps the lead until another clearly beats it. Also says why."""
    usual = best = next((entry for entry in entries if entry.name == preferred[0]), entries[0])
    if len(entries) == 1:
        return best, "it is the one model of health that applies"
    for entry in entries:
        if entry is not usual and _beats(cv, entry, best):
            best = entry
    beaten = [entry.name for entry in entries if _beats(cv, best, entry)]
    close = [entry.name for entry in entries if entry is not best and entry.name not in beaten]
    if best is not usual or not close:
        return best, f"it beat {' and '.join(beaten)} by more than noise"
    reason = "wear gathers pace" if curved and best.name == preferred[0] else "it is the simplest"
    return best, f"{reason}, and {' and '.join(close)} {'was' if len(close) == 1 else 'were'} not clearly better"


def _by_default(
    histories: Sequence[History], setup: Setup, preferred: dict[str, str], failures: int, progress: Progress
) -> Choice:
    """The first of the `preferred` models that applies."""
    warning = (
        f"Warning: a history with {_failed(failures)} is too little to compare or calibrate models on, so "
        "nothing shows that these forecasts hold. If you trust a physical model of this wear, name it instead."
    )
    refusals = []
    for name, reason in preferred.items():
        progress(f"Fitting {name}")
        try:
            return Choice(model_named(name).fit(histories, setup), None, [f"Chose {name}: {reason}.", warning])
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


def _contest(
    histories: Sequence[History], setup: Setup, names: list[str], progress: Progress
) -> tuple[CrossValidation | None, dict[str, _Entry]]:
    """An entry for each of these models that applies."""
    try:
        cv = CrossValidation(histories, setup)
    except InputError:
        return None, {}
    entries = {}
    for name in dict.fromkeys(names):
        progress(f"Checking {name} on held-out units")
        with suppress(InputError):
            entries[name] = _entry(name, cv, cv.forecasts(model_named(name)))
    return cv, entries


def _entry(name: str, cv: CrossValidation, forecasts: Array) -> _Entry:
    calibration = calibrate(cv, forecasts)
    scores = cv.scores(calibration.apply_all(forecasts, cv.age) if calibration else forecasts)
    return _Entry(name, forecasts, calibration, scores)


def _stacked(cv: CrossValidation, forecasts: dict[str, Array]) -> _Entry:
    weights, pooled = stack(cv, list(forecasts.values()))
    return replace(_entry(Fusion.name, cv, pooled), members=tuple(forecasts), weights=weights)


def _beats(cv: CrossValidation, entry: _Entry, other: _Entry) -> bool:
    """Whether the gain is beyond noise, and large enough to matter."""
    gain = other.score - entry.score
    return gain > max(_LEAST_GAIN, _LEAST_SHARE_GAINED * other.score) and _significant(cv, other.scores - entry.scores)


def _significant(cv: CrossValidation, gains: Array) -> bool:
    return t_statistic(gains) > float(stdtrit(cv.failures - 1, _CONFIDENCE))


def _warning(cv: CrossValidation, entry: _Entry, age: _Entry | None) -> list[str]:
    if age is None or entry is age:
        return []
    if entry.score >= (1 - _SHARE_GAINED_ON_AGE) * age.score:
        how = "no better" if entry.score >= age.score else "little better"
        cure = "Check that the health channels show wear, and that each history ends as the settings say."
        return [f"Warning: {entry.name} does {how} than a forecast from age alone. {cure}"]
    # Age alone is far off on an odd life. Taken as it is, that one great gain would count as noise.
    if _significant(cv, (age.scores - entry.scores) / (age.scores + entry.scores + age.score)):
        return []
    return [f"Warning: with {_failed(cv.failures)}, the lead of {entry.name} over age alone may be only noise."]


def washes_are_usual(histories: Sequence[History]) -> bool:
    return sum(len(history.washes) for history in histories) >= max(_USUAL_WASHES * len(histories), 1)


def _calibrated(cv: CrossValidation, entry: _Entry) -> tuple[Calibration | None, list[str]]:
    if cv.failures < FEWEST_FAILURES:
        return None, [_uncalibrated(cv.failures)]
    if washes_are_usual(cv.histories) and not cv.setup.count_on_washes:
        whole_lives = cv.through_washes()
        cv, entry = whole_lives, replace(entry, calibration=calibrate(cv, entry.forecasts, whole_lives))
    before = f"90% intervals held on {_coverage(cv, entry.forecasts):.0%} of held-out checks"
    if entry.calibration is None:
        return None, [f"{before}, and the evidence calls for no calibration."]
    after = _coverage(cv, entry.calibration.apply_all(entry.forecasts, cv.age))
    notes = [f"{before}, and on {after:.0%} once calibrated."]
    # With no life left, a shift moves nothing.
    shift = max((period.shift for period in entry.calibration.periods if period.left), key=abs, default=0.0)
    if abs(shift) >= 0.01:
        how = "short" if shift > 0 else "long"
        notes.append(f"Forecasts ran {how}: calibration moves them by up to {math.expm1(shift):+.0%}.")
    return entry.calibration, notes


def _coverage(cv: CrossValidation, forecasts: Array) -> float:
    """Coverage, with each end of the interval judged on the checks that see as far as that end."""
    low, high = interval(forecasts, 0.9)
    early = (cv.truth < low)[low <= cv.limit]
    late = (cv.truth > high)[high < cv.limit]
    return float(1 - early.sum() / max(len(early), 1) - late.sum() / max(len(late), 1))


def _uncalibrated(failures: int) -> str:
    return f"Intervals are not calibrated: a history with {_failed(failures)} gave too little to check them on."


def _failed(failures: int) -> str:
    return f"{failures or 'no'} failure{'' if failures == 1 else 's'}"
