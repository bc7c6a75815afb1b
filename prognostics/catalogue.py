"""Models by name. Each is imported when first asked for, since some take long to load."""

from importlib import import_module, metadata

from prognostics.errors import InputError, did_you_mean
from prognostics.model import AnyModel

ENTRY_POINT_GROUP = "rulstream.models"

BUILT_IN = {
    "linear": "prognostics.models.regression.linear:Linear",
    "growth": "prognostics.models.growth.model:Growth",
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
    model: type[AnyModel]
    if name in BUILT_IN:
        module, _, attribute = BUILT_IN[name].partition(":")
        model = getattr(import_module(module), attribute)
        return model
    installed = metadata.entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        known = ["auto", *BUILT_IN, *sorted(installed.names)]
        nearest = did_you_mean(name.lower(), known)
        raise InputError(f"There is no model {name!r}.{nearest} The models are: {', '.join(known)}.")
    model = installed[name].load()
    return model
