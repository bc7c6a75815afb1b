"""Which model a fleet gets, and how its forecasts are calibrated."""

from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.catalogue import BASELINE, candidates, defaults, model_named
from prognostics.errors import InputError
from prognostics.history import History
from prognostics.model import AnyModel, Calibrated, Setup
from prognostics.models.attributes.effects import GROUP, with_group
from prognostics.models.attributes.model import Accelerated
from prognostics.models.fusion import Fusion, members_of
from prognostics.selection import report
from prognostics.selection.calibration import Calibration
from prognostics.selection.calibration_fitting import FEWEST_FAILURES, calibrate
from prognostics.selection.contest import PARTS, Contest, Entry, Progress, calibration_for, cross_calibrated
from prognostics.selection.cross_validation import CrossValidation
from prognostics.selection.curvature import accelerates
from prognostics.selection.tail import with_tail
from prognostics.truncation import short_record

_USUAL_WASHES = 0.5  # In a life. Rarer ones are left out of the interval.
# Where all lives are alike, age alone wins. A model of health that scores this well is kept, to see an odd unit.
_GOOD_ERROR, _GOOD_RISK_SCORE = 0.05, 0.75
_SIMPLEST = "it is the simplest"


class Choice(msgspec.Struct, frozen=True):
    """A fitted model, the calibration to apply to its forecasts, and sentences that say why it was chosen.

    `horizon` is how far ahead the history can speak, where that is less than a typical unit has left. `attributes` are
    those that the model uses.
    """

    model: AnyModel
    calibration: Calibration | None
    notes: list[str]
    horizon: float | None = None
    attributes: list[str] = []


def choose_model(
    histories: Sequence[History],
    setup: Setup,
    name: str = "auto",
    progress: Progress = lambda _: None,
    *,
    sudden: bool = False,
) -> Choice:
    """Fit and calibrate the model of this name, or for "auto" the simplest that no other beats on held-out units.

    `sudden` says that every health channel was found to be a precursor.
    """
    choice = (
        _auto(histories, setup, progress, sudden=sudden)
        if name == "auto"
        else _named(histories, setup, name, progress, sudden=sudden and name == "hazard")
    )
    choice = _with_attributes(choice, histories)
    # A model that follows wear to a level of failure has more to go on than the failures that were seen.
    if (choice.model.name == BASELINE or choice.model.failure_level is None) and (span := short_record(histories)):
        note = (
            f"Warning: units were watched over {span:,.6g} cycles of age, in which under half would fail. The history "
            "can speak no further ahead, so it gives no median life: go by the risk."
        )
        return replace(choice, notes=[*choice.notes, note], horizon=span)
    return choice


def _auto(histories: Sequence[History], setup: Setup, progress: Progress, *, sudden: bool) -> Choice:
    curved = bool(histories) and (histories[0].health.shape[1] > 1 or accelerates(histories))
    preferred, (names, warnings) = defaults(curved=curved, has_history=bool(histories), sudden=sudden), candidates()
    if sudden:  # The models of wear would have nothing to follow.
        names = [name for name in names if name not in list(preferred)[1:]]
    contest = _contest(histories, setup, [*names, BASELINE], progress, sudden=sudden)
    if contest is None or not contest.entries.keys() - {BASELINE}:
        choice = _by_default(histories, setup, preferred, progress)
        return replace(choice, notes=choice.notes + warnings)

    entries, baseline = list(contest.entries.values()), contest.entries.get(BASELINE)
    usual = preferred[next(iter(preferred))] if sudden else "wear gathers pace" if curved else _SIMPLEST
    chosen, why = _best_alone(contest, [entry for entry in entries if entry is not baseline], list(preferred), usual)
    # Pairs alone are tried, so that a flight costs two models at most, however many candidates there are.
    others = [other for other in entries if other is not chosen and not (other is baseline and _is_good(chosen))]
    if pairs := [[own for own in entries if own is chosen or own is other] for other in others]:
        entries.append(fusion := contest.fused(pairs))
        if all(contest.beats(fusion, contest.entries[member.name]) for member in fusion.members):
            chosen, why = fusion, "it beat each of its members by more than noise"
    warnings += report.against_age(contest, chosen)
    # Precursors are already known to foretell failure, and age alone would never warn of one.
    doubtful = contest.cv.failures >= FEWEST_FAILURES and not _is_good(chosen) and not sudden
    if baseline and doubtful and not contest.leads(chosen, baseline):
        chosen, why = baseline, "no model of health did better"

    progress(f"Fitting {chosen.name}")
    calibration, notes = _calibrated(contest, chosen)
    notes = [f"Chose {chosen.name}: {why}.", report.comparison(contest, entries), *notes, *warnings]
    return Choice(chosen.fit(histories, setup), calibration, notes)


def _named(histories: Sequence[History], setup: Setup, name: str, progress: Progress, *, sudden: bool) -> Choice:
    progress(f"Fitting {name}")
    model, failures = model_named(name).fit(histories, setup), _failures(histories)
    if isinstance(model, Fusion):
        names = model.prior.members
        contest = _contest(histories, setup, names, progress)
        if contest is None or list(contest.entries) != names:  # Or a member needs every life there is.
            return Choice(model, None, ["Too few lives ended in failure to learn weights, so they are equal."])
        entry = contest.fused([list(contest.entries.values())], named=True)
        if entry.pool and not any(member.accelerated for member in entry.members):
            return Choice(Fusion.of(model.members, entry.pool), *_calibrated(contest, entry))
        return Choice(entry.fit(histories, setup), *_calibrated(contest, entry))
    if not isinstance(model, Calibrated) or not histories:
        return Choice(model, None, [])
    worth_checking = failures >= FEWEST_FAILURES or any(each.attributes or each.group for each in histories)
    contest = _contest(histories, setup, [name, BASELINE], progress, sudden=sudden) if worth_checking else None
    if contest is None or name not in contest.entries:
        return Choice(model, None, [report.uncalibrated(failures)])
    entry = contest.entries[name]
    calibration, notes = _calibrated(contest, entry)
    model = entry.fit(histories, setup) if entry.members[0].accelerated else model
    return Choice(model, calibration, notes + report.against_age(contest, entry))


def _best_alone(contest: Contest, entries: list[Entry], preferred: list[str], why_usual: str) -> tuple[Entry, str]:
    """The preferred model, or else the simplest, keeps the lead until another clearly beats it. Also says why."""
    usual = best = next((entry for entry in entries if entry.name == preferred[0]), entries[0])
    if len(entries) == 1:
        return best, "it is the one model of health that applies"
    for entry in entries:
        if entry is not usual and contest.beats(entry, best):
            best = entry
    # Being the usual model counts for nothing where wear hardly tells how long a life will be.
    age, least = contest.entries.get(BASELINE), min(entries, key=contest.score)
    poor = age is not None and best.errors.mean() >= (1 - report.SHARE_GAINED_ON_AGE) * age.errors.mean()
    if poor and least is not best and not _is_good(best):
        return least, f"it scored best, and {best.name} hardly beat age alone over a whole life"
    beaten = [entry.name for entry in entries if contest.beats(best, entry)]
    close = [entry.name for entry in entries if entry is not best and entry.name not in beaten]
    if best is not usual or not close:
        return best, f"it beat {' and '.join(beaten)} by more than noise"
    reason = why_usual if best.name == preferred[0] else _SIMPLEST
    return best, f"{reason}, and {' and '.join(close)} {'was' if len(close) == 1 else 'were'} not clearly better"


def _is_good(entry: Entry) -> bool:
    return bool(entry.errors.mean() < _GOOD_ERROR and entry.risks.mean() < _GOOD_RISK_SCORE)


def _by_default(histories: Sequence[History], setup: Setup, preferred: dict[str, str], progress: Progress) -> Choice:
    """The first of the `preferred` models that applies."""
    warning = (
        f"Warning: a history with {report.failed(_failures(histories))} is too little to compare or calibrate models "
        "on, so nothing shows that these forecasts hold. If you trust a physical model of this wear, name it instead."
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
    histories: Sequence[History], setup: Setup, names: list[str], progress: Progress, *, sudden: bool = False
) -> Contest | None:
    """A `sudden` warning is not calibrated: quantiles that suit whole lives blur the risk of the next few readings."""
    try:
        cv = CrossValidation(histories, setup)
    except InputError:
        return None
    return Contest(cv, names, progress, calibrates=not sudden)


def _calibrated(contest: Contest, entry: Entry) -> tuple[Calibration | None, list[str]]:
    cv = contest.cv
    if cv.failures < FEWEST_FAILURES:
        return None, [*report.accuracy(contest, entry, entry.forecasts, None), report.uncalibrated(cv.failures)]
    past_washes = washes_are_usual(cv.histories) and not cv.setup.count_on_washes

    def fit(checks: CrossValidation, forecasts: Array) -> Calibration | None:
        if past_washes:
            return calibrate(checks, forecasts, checks.through_washes())
        return calibration_for(checks, forecasts)

    calibration = fit(cv, entry.forecasts) if contest.calibrates else None
    calibrated = cross_calibrated(cv, entry.forecasts, PARTS, fit) if calibration else entry.forecasts
    return with_tail(calibration, cv, entry.forecasts), report.accuracy(contest, entry, calibrated, calibration)


def _with_attributes(choice: Choice, histories: Sequence[History]) -> Choice:
    """With the names of the attributes that the model uses, and a note of those that it does not."""
    given = sorted({name for history in histories for name in with_group(history.attributes, history.group)})
    models, used = members_of(choice.model), set()
    for model in models:
        if isinstance(model, Accelerated):
            used |= {effect.name for effect in model.prior.effects.each}
        kind = model_named(model.name)
        used |= set(given) if kind.takes_attributes else {GROUP} if kind.takes_group else set()
    notes = []
    if unused := ", ".join(name or "the group" for name in given if name not in used):
        if any(issubclass(model_named(model.name), Calibrated) for model in models):
            notes.append(f"Not used, since no effect on life shows in held-out units: {unused}.")
        else:
            notes.append(f"Warning: {choice.model.name} can't use {unused}. Name linear, growth or auto for that.")
    return replace(choice, notes=choice.notes + notes, attributes=sorted(used - {GROUP}))


def washes_are_usual(histories: Sequence[History]) -> bool:
    return sum(len(history.washes) for history in histories) >= max(_USUAL_WASHES * len(histories), 1)


def _failures(histories: Sequence[History]) -> int:
    return sum(history.life is not None for history in histories)
