"""The fleet's hierarchy by variational Bayes.

    readings  y ~ N(Φw, 1/β)        β ~ Gamma(a, b), one for each life
    weights   w ~ N(w̄, Λ⁻¹)         Λ ~ Wishart((ρR)⁻¹, ρ)
    mean      w̄ ~ N(η, (ακΛ)⁻¹)     α ~ Gamma(1, 1), one w̄, η and κ for each group

The trust α falls when the lives contradict η, which is how a wrong prior is overcome. The approximation is
q(w̄, w)·q(β)·q(Λ)·q(α). Keeping w̄ and w together means that short lives add no false certainty about w̄.
"""

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.models.regression.evidence import Evidence, Members, group_sums, invert, times
from prognostics.models.regression.hyperprior import Hyperprior
from prognostics.models.regression.prior import Noise, Weights

_MOST_SWEEPS = 200
_SETTLED = 1e-5  # The gain in the lower bound, for each life, at which to stop.


class _Paths(msgspec.Struct, frozen=True, eq=False):
    """q(w̄, w), as the expectations that the other factors need."""

    means: Array
    mean_covariances: Array
    scatter: Array  # Σ (w − w̄)(w − w̄)ᵀ over lives
    conflict: Array  # Σ κ(w̄ − η)(w̄ − η)ᵀ over groups
    misfits: Array  # |y − Φw|² of each life
    entropy: float


def fit_hierarchy(
    evidence: Evidence, members: Members, hyperprior: Hyperprior, noise: Noise
) -> tuple[list[Weights], list[float]]:
    """The weights of each group, and the lower bound after each sweep, less a constant."""
    terms, groups = hyperprior.means.shape
    equations = evidence.normal_equations(hyperprior.means[:, 0])
    noise_shapes = noise.shape + evidence.counts / 2
    freedom, trust_shape = hyperprior.freedom + len(members) + groups, 1 + groups * terms / 2
    noise_precisions = noise_shapes / (noise.rate + evidence.unexplained / 2)
    precision, trust = np.asarray(np.linalg.inv(hyperprior.between), dtype=np.float64), 1.0
    bounds: list[float] = []
    while len(bounds) < 2 or (len(bounds) < _MOST_SWEEPS and bounds[-1] - bounds[-2] > _SETTLED * len(members)):
        paths = _fit_paths(evidence, equations, members, hyperprior, noise_precisions, precision, trust)
        trust = trust_shape / (1 + float((precision * paths.conflict).sum()) / 2)
        noise_precisions = noise_shapes / (noise.rate + paths.misfits / 2)
        scatter = hyperprior.freedom * hyperprior.between + paths.scatter + trust * paths.conflict
        precision = freedom * np.linalg.inv(scatter)
        # With q(β) and q(Λ) at their best, their terms in the bound are just their normalising constants.
        bounds.append(
            paths.entropy
            - float(noise_shapes @ np.log1p(paths.misfits / (2 * noise.rate)))
            - freedom / 2 * float(np.linalg.slogdet(scatter)[1])
            + trust_shape * float(np.log(trust))
            - trust
        )
    return _new_units(paths, scatter / freedom, hyperprior, trust), bounds


def _fit_paths(
    evidence: Evidence,
    equations: tuple[Array, Array],
    members: Members,
    hyperprior: Hyperprior,
    noise_precisions: Array,
    precision: Array,
    trust: float,
) -> _Paths:
    groups, centre = len(hyperprior.lives), hyperprior.means[:, :1]
    squares, products = equations
    covariances, log_precisions = invert(noise_precisions * squares + precision[..., None])
    # Given its group's mean, a life's weights are own + pulls·w̄.
    own = times(covariances, noise_precisions * products)
    pulls = np.einsum("ikm,kj->ijm", covariances, precision)
    frees = np.eye(len(precision))[..., None] - pulls

    worth, expected = trust * hyperprior.lives, hyperprior.means - centre
    told = group_sums(frees, members, groups) + np.eye(len(precision))[..., None] * worth
    mean_covariances, log_mean_precisions = invert(np.einsum("ik,kjg->ijg", precision, told))
    means = times(mean_covariances, precision @ (group_sums(own, members, groups) + worth * expected))

    deviations = own - times(frees, means[:, members])
    doubts = mean_covariances[..., members]
    covariances_in_all = covariances + _sandwich(pulls, doubts)
    surprises = means - expected
    return _Paths(
        means=centre + means,
        mean_covariances=mean_covariances,
        scatter=deviations @ deviations.T + (covariances + _sandwich(frees, doubts)).sum(axis=-1),
        conflict=(hyperprior.lives * surprises) @ surprises.T + mean_covariances @ hyperprior.lives,
        misfits=evidence.misfit(centre + means[:, members] + deviations)
        + np.maximum((squares * covariances_in_all).sum(axis=(0, 1)), 0.0),
        entropy=-float(log_precisions.sum() + log_mean_precisions.sum()) / 2,
    )


def _sandwich(outer: Array, inner: Array) -> Array:
    product: Array = np.einsum("ikm,jkm->ijm", np.einsum("ikm,kjm->ijm", outer, inner), outer)
    return product


def _new_units(paths: _Paths, between: Array, hyperprior: Hyperprior, trust: float) -> list[Weights]:
    """The Student-t that a new unit of each group is drawn from."""
    between = (between + between.T) / 2
    # Lives count by how much they tell of wear, and not by their number.
    lives = between[1:, 1:].sum() / paths.mean_covariances[1:, 1:].sum(axis=(0, 1))
    freedom = hyperprior.freedom + max(float((lives - trust * hyperprior.lives).sum()), 0.0)
    widening = freedom / (freedom - len(between) - 1)
    return [
        Weights(mean.copy(), between, widening * (between + (doubt + doubt.T) / 2), float(worth), freedom)
        for mean, doubt, worth in zip(paths.means.T, paths.mean_covariances.T, lives, strict=True)
    ]
