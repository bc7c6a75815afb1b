"""Models by name. Each is imported when first asked for, since some take long to load."""

from importlib import metadata

from prognostics.errors import InputError, did_you_mean, raise_interrupt
from prognostics.model import AnyModel, Candidate

ENTRY_POINT_GROUP = "rulstream.models"

BASELINE = "age"
"""The model that knows nothing of health, which every other must beat."""

# Candidates come simplest first, since a later one must clearly beat an earlier one.
BUILT_IN = {
    "linear": "prognostics.models.regression.linear:Linear",
    "growth": "prognostics.models.growth.model:Growth",
    "hazard": "prognostics.models.hazard.model:Hazard",
    "age": "prognostics.models.age:AgeAlone",
    "bayes-gaussian": "prognostics.models.regression.gaussian:BayesGaussian",
    "bayes-conjugate": "prognostics.models.regression.conjugate:BayesConjugate",
    "gibbs": "prognostics.models.regression.gibbs:Gibbs",
    "creep": "prognostics.physics.creep:Creep",
    "battery": "prognostics.physics.battery:Battery",
    "bootstrap-fleet": "prognostics.models.ensembles.bootstrap_fleet:BootstrapFleet",
    "bootstrap-unit": "prognostics.models.ensembles.bootstrap_unit:BootstrapUnit",
    "kalman-ensemble": "prognostics.models.ensembles.kalman:KalmanEnsemble",
    "fusion": "prognostics.models.fusion:Fusion",
}


def model_named(name: str) -> type[AnyModel]:
    """A built-in model, or one installed under the entry-point group `rulstream.models`."""
    if (path := BUILT_IN.get(name) or _paths().get(name)) is None:
        known = ["auto", *_paths()]
        nearest = did_you_mean(name.lower(), known)
        raise InputError(f"There is no model {name!r}.{nearest} The models are: {', '.join(known)}.")
    model: type[AnyModel] = metadata.EntryPoint(name, path, ENTRY_POINT_GROUP).load()
    return model


def candidates() -> tuple[list[str], list[str]]:
    """The names of the models that `auto` compares, and a warning for each installed one that it can't."""
    names, problems = [], {}
    for name in _paths():
        try:
            model = model_named(name)
            if not issubclass(model, Candidate):
                continue
            if model.name != name:  # A fleet stores the class's name, and would open as another model.
                problems[name] = f"its class is named {model.name!r}"
            elif model.takes_loads:
                problems[name] = "it takes loads, and candidates get health that is corrected for them"
            else:
                names.append(name)
        except Exception as error:  # A broken package must not stop a fit that never asked for it.
            raise_interrupt(error)
            problems[name] = f"it can't be loaded ({error!r})"
    return names, [f"Warning: auto left out the model {name}: {problem}." for name, problem in problems.items()]


def defaults(*, curved: bool, has_history: bool, sudden: bool) -> dict[str, str]:
    """The models that `auto` prefers until held-out units say otherwise, best first, each with the reason.

    After section 6 of Baraldi et al., "Model-based and data-driven prognostics under different available
    information": other units' histories where there are any, and else the unit's own readings. `sudden` says that
    health warns of failure, and does not wear.
    """
    growth = "it can follow wear that gathers pace, and many channels"
    straight = "nothing shows that wear gathers pace" if has_history else "it starts from the estimate and learns live"
    too_long = "growth does not apply. Wear gathers pace, so expect its forecasts to be too long"
    return {
        **({"hazard": "the channels warn of failure, and none wears"} if sudden else {}),
        **({"growth": growth, "linear": too_long} if curved else {"linear": straight, "growth": growth}),
        "bootstrap-unit": "it needs only a threshold and the unit's own readings, though early in life it is poor",
        BASELINE: "no model of health applies",
    }


def _paths() -> dict[str, str]:
    """Where each model's class is. An installed model can't take a built-in one's name."""
    installed = sorted((each.name, each.value) for each in metadata.entry_points(group=ENTRY_POINT_GROUP))
    return BUILT_IN | {name: path for name, path in installed if name not in BUILT_IN}
