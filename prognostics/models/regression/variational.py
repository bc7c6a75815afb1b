"""The fleet's hierarchy by variational Bayes.

    readings  y ~ N(Φw, 1/β)        β ~ Gamma(a, b), one for each life
    weights   w ~ N(w̄, Λ⁻¹)         Λ ~ Wishart((ρR)⁻¹, ρ)
    mean      w̄ ~ N(η, (ακΛ)⁻¹)     α ~ Gamma(1, 1), one w̄, η and κ for each group

The prior weight α falls when the lives contradict η, which is how a wrong prior is overcome. The approximation is
q(w̄, w)·q(β)·q(Λ)·q(α). Keeping w̄ and w together means that short lives add no false certainty about w̄.
"""

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.models.regression.hyperprior import Hyperprior
from prognostics.models.regression.likelihood import Labels, Likelihood, group_sums, invert, times
from prognostics.models.regression.prior import Noise, Weights

_MOST_SWEEPS = 200  # Bounds the cost where the ELBO creeps.
_SETTLED = 1e-5  # The gain in the ELBO, for each life, at which to stop.


class _Paths(msgspec.Struct, frozen=True, eq=False):
    """q(w̄, w), as the expectations that the other factors need."""

    means: Array
    mean_covariances: Array
    scatter: Array  # Σ (w − w̄)(w − w̄)ᵀ over lives
    conflict: Array  # Σ κ(w̄ − η)(w̄ − η)ᵀ over groups
    misfits: Array  # |y − Φw|² of each life
    entropy: float


def fit_hierarchy(
    likelihood: Likelihood, labels: Labels, hyperprior: Hyperprior, noise: Noise
) -> tuple[list[Weights], list[float]]:
    """The weights of each group, by coordinate ascent, and the evidence lower bound (ELBO) after each sweep.

    The ELBO leaves out a constant.
    """
    terms, groups = hyperprior.means.shape
    equations = likelihood.normal_equations(hyperprior.means[:, 0])
    noise_shapes = noise.shape + likelihood.counts / 2
    freedom, alpha_shape = hyperprior.freedom + len(labels) + groups, 1 + groups * terms / 2
    betas = noise_shapes / (noise.rate + likelihood.unexplained / 2)
    precision, alpha = np.asarray(np.linalg.inv(hyperprior.between), dtype=np.float64), 1.0
    elbo: list[float] = []
    while len(elbo) < 2 or (len(elbo) < _MOST_SWEEPS and elbo[-1] - elbo[-2] > _SETTLED * len(labels)):
        paths = _fit_paths(likelihood, equations, labels, hyperprior, betas, precision, alpha)
        alpha = alpha_shape / (1 + float((precision * paths.conflict).sum()) / 2)
        betas = noise_shapes / (noise.rate + paths.misfits / 2)
        scatter = hyperprior.freedom * hyperprior.between + paths.scatter + alpha * paths.conflict
        precision = freedom * np.linalg.inv(scatter)
        # With q(β) and q(Λ) at their best, their terms in the ELBO are just their normalising constants.
        elbo.append(
            paths.entropy
            - float(noise_shapes @ np.log1p(paths.misfits / (2 * noise.rate)))
            - freedom / 2 * float(np.linalg.slogdet(scatter)[1])
            + alpha_shape * float(np.log(alpha))
            - alpha
        )
    return _new_units(paths, scatter / freedom, hyperprior, alpha), elbo


def _fit_paths(
    likelihood: Likelihood,
    equations: tuple[Array, Array],
    labels: Labels,
    hyperprior: Hyperprior,
    betas: Array,
    precision: Array,
    alpha: float,
) -> _Paths:
    """The best q(w̄, w), given the expectations of β (lives), Λ (weights, weights) and α."""
    groups, centre = len(hyperprior.lives), hyperprior.means[:, :1]
    squares, products = equations
    covariances, log_precisions = invert(betas * squares + precision[..., None])
    # Given its group's mean, a life's weights are own + pulls·w̄.
    own = times(covariances, betas * products)
    pulls = np.einsum("ikm,kj->ijm", covariances, precision)
    frees = np.eye(len(precision))[..., None] - pulls

    worth, expected = alpha * hyperprior.lives, hyperprior.means - centre
    told = group_sums(frees, labels, groups) + np.eye(len(precision))[..., None] * worth
    mean_covariances, log_mean_precisions = invert(np.einsum("ik,kjg->ijg", precision, told))
    means = times(mean_covariances, precision @ (group_sums(own, labels, groups) + worth * expected))

    deviations = own - times(frees, means[:, labels])
    of_means = mean_covariances[..., labels]
    covariances_in_all = covariances + _sandwich(pulls, of_means)
    departures = means - expected
    return _Paths(
        means=centre + means,
        mean_covariances=mean_covariances,
        scatter=deviations @ deviations.T + (covariances + _sandwich(frees, of_means)).sum(axis=-1),
        conflict=(hyperprior.lives * departures) @ departures.T + mean_covariances @ hyperprior.lives,
        misfits=likelihood.misfit(centre + means[:, labels] + deviations)
        + np.maximum((squares * covariances_in_all).sum(axis=(0, 1)), 0.0),
        entropy=-float(log_precisions.sum() + log_mean_precisions.sum()) / 2,
    )


def _sandwich(outer: Array, inner: Array) -> Array:
    product: Array = np.einsum("ikm,jkm->ijm", np.einsum("ikm,kjm->ijm", outer, inner), outer)
    return product


def _new_units(paths: _Paths, between: Array, hyperprior: Hyperprior, alpha: float) -> list[Weights]:
    """The Student-t that a new unit of each group is drawn from."""
    between = (between + between.T) / 2
    # Lives count by how much they tell of wear, and not by their number.
    lives = between[1:, 1:].sum() / paths.mean_covariances[1:, 1:].sum(axis=(0, 1))
    freedom = hyperprior.freedom + max(float((lives - alpha * hyperprior.lives).sum()), 0.0)
    widening = freedom / (freedom - len(between) - 1)
    return [
        Weights(mean.copy(), between, widening * (between + (of_mean + of_mean.T) / 2), float(worth), freedom)
        for mean, of_mean, worth in zip(paths.means.T, paths.mean_covariances.T, lives, strict=True)
    ]
