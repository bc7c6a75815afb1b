"""A regression prior in an engineer's words."""

from math import sqrt

from prognostics.models.regression.prior import Failure, Fleet, RegressionPrior

_SHAPES = {1: "a straight line", 2: "a quadratic", 3: "a cubic"}


def describe(prior: RegressionPrior, failure: Failure) -> list[str]:
    if prior.fleet is None:
        return [
            f"There is no history, so a life is taken to last about {prior.basis.span:g} cycles. "
            "Each unit's starting health, and its noise unless given, come from its own readings.",
            _meaning(failure, named=True),
        ]
    fleet, one_channel = prior.fleet, prior.projection is None
    sentences = [_wear(prior, fleet), _meaning(failure, one_channel)]
    if prior.process_noise:
        drift = sqrt(prior.process_noise * fleet.noise.variance * prior.basis.span)
        size = f"{drift:.3g}" if one_channel else f"{drift:.0%} of the wear"
        sentences.append(f"Health wanders from its path, by about {size} in {prior.basis.span:.4g} cycles.")
    if fleet.groups:
        sentences.append(f"These groups have priors of their own: {', '.join(fleet.groups)}.")
    fast = fleet.fast_wear
    source = "as the histories show" if fast.lives else "by default, since no history shows any"
    sentences.append(f"Fast wear is {fast.multiple:.1f} ± {fast.spread:.1f} times the normal rate, {source}.")
    return [*sentences, *fleet.notes]


def _wear(prior: RegressionPrior, fleet: Fleet) -> str:
    shape, weights = _SHAPES[prior.basis.degree], fleet.weights
    if prior.projection is not None:
        channels = len(prior.projection.wear)
        return f"The {channels} health channels are projected on the direction of wear, and follow {shape}."
    rate, spread = weights.mean[1:].sum() / prior.basis.span, sqrt(weights.between[1:, 1:].sum()) / prior.basis.span
    return (
        f"Health follows {shape} from about {weights.mean[0]:.4g}, {'falling' if rate <= 0 else 'rising'} by "
        f"{abs(rate):.3g} ± {spread:.2g} a cycle, with noise of {sqrt(fleet.noise.variance):.2g}."
    )


def _meaning(failure: Failure, named: bool) -> str:
    level = f" ({failure.level:.4g} ± {failure.spread:.2g})" if named else ""
    unknown = "No life has failed and there is no threshold, so RUL is"
    return {
        "threshold": f"RUL is the time until true health reaches {failure.level:g}.",
        "failures": f"RUL is the time until health reaches the level at which lives have ended{level}.",
        "estimate": f"{unknown} the time until health reaches that of a typical unit at the estimated life{level}.",
        "maintenance": f"{unknown} not the time to failure, but to the level at which maintenance was done{level}.",
        "worst": f"{unknown} not the time to failure, but to the worst health seen so far{level}. "
        "Give a threshold to forecast failure.",
    }[failure.source]
