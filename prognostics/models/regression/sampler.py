"""Zaidan's Gibbs sampler (algorithm 1), with the lives, or the chains of one life, along the last axis."""

import msgspec
import numpy as np

from prognostics.arrays import Array
from prognostics.models.regression.hyperprior import Hyperprior
from prognostics.models.regression.likelihood import Labels, Likelihood, group_sums, invert, times

_UNIT_SWEEPS = 6  # Few, since only the weights and one variance must mix.


class NoisePrior(msgspec.Struct, frozen=True):
    """An inverse gamma on a unit's noise variance, and the variance from which a chain starts."""

    shape: float
    rate: float
    start: float

    def draw(self, counts: Array, misfits: Array, terms: int, rng: np.random.Generator) -> Array:
        """Variances given the weights. A vague prior is no guide where the weights can fit every reading."""
        gammas = rng.standard_gamma(np.maximum(self.shape + counts / 2, 0.5))
        return np.where((counts > terms) | (self.shape > 1), (self.rate + misfits / 2) / gammas, self.start)


def sample_fleet(
    likelihood: Likelihood, labels: Labels, start: Hyperprior, noise: NoisePrior, draws: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draws of the groups' means (draws, weights, groups) and of the covariance between units."""
    terms, groups = start.means.shape
    centre, sizes = start.means[:, :1], np.bincount(labels, minlength=groups)
    squares, products = likelihood.normal_equations(centre[:, 0])
    freedom = start.freedom + len(labels)
    precision, variances = np.linalg.inv(start.between), np.full(len(labels), noise.start)
    means, mean_precisions = start.means - centre, precision[..., None] * start.lives
    expected = times(mean_precisions, means)
    mean_draws, covariance_draws = np.empty((draws, terms, groups)), np.empty((draws, terms, terms))
    for draw in range(draws):
        weights = _normal(
            squares / variances + precision[..., None], products / variances + (precision @ means)[:, labels], rng
        )
        variances = noise.draw(likelihood.counts, likelihood.misfit(centre + weights), terms, rng)
        totals = precision @ group_sums(weights, labels, groups)
        means = _normal(precision[..., None] * sizes + mean_precisions, totals + expected, rng)
        deviations = weights - means[:, labels]
        precision = _wishart(start.freedom * start.between + deviations @ deviations.T, freedom, rng)
        mean_draws[draw], covariance_draws[draw] = centre + means, precision
    return mean_draws, np.linalg.inv(covariance_draws)


def sample_unit(
    root: Array, count: float, beliefs: Array, noise: NoisePrior, rng: np.random.Generator
) -> tuple[Array, float]:
    """Run a short chain from each of `beliefs`: the belief that they give together, and the mean noise variance.

    The last sweep takes each chain's conditional mean and covariance, which scatter less than a draw would
    (Rao-Blackwellisation).
    """
    designs = np.einsum("ij,jkm->ikm", root[:, :-1], beliefs)
    slopes, targets = designs[:, :-1], root[:, -1:] - designs[:, -1]
    squares, products = np.einsum("kim,kjm->ijm", slopes, slopes), np.einsum("kim,km->im", slopes, targets)
    chains, unit = beliefs.shape[-1], np.eye(len(beliefs))[..., None]
    variances = np.full(chains, noise.start)
    for _ in range(_UNIT_SWEEPS):
        misses = times(slopes, _normal(squares / variances + unit, products / variances, rng)) - targets
        variances = noise.draw(np.full(chains, count), (misses**2).sum(axis=0), len(beliefs), rng)
    precisions = squares / variances + unit
    means = beliefs[:, -1] + times(beliefs[:, :-1], times(invert(precisions)[0], products / variances))
    factors = np.einsum("ikm,jkm->ijm", beliefs[:, :-1], invert(_cholesky(precisions))[0])
    mean = means.mean(axis=1, keepdims=True)
    spreads = np.hstack([factors.reshape(len(beliefs), -1), means - mean]) / np.sqrt(chains)
    return np.hstack([spreads, mean]), float(variances.mean())


def _cholesky(matrices: Array) -> Array:
    lower = np.zeros_like(matrices)
    for j in range(len(matrices)):
        column = matrices[j:, j] - (lower[j:, :j] * lower[j, :j]).sum(axis=1)
        # Rounding can wipe out a pivot that is tiny beside its diagonal.
        column[0] = np.maximum(column[0], 1e-14 * matrices[j, j])
        lower[j:, j] = column / np.sqrt(column[0])
    return lower


def _normal(precisions: Array, shifts: Array, rng: np.random.Generator) -> Array:
    """A draw from each Gaussian with the given precision, and mean precision⁻¹·shift."""
    lower, values = _cholesky(precisions), shifts.copy()
    for i in range(len(values)):
        values[i] = (values[i] - (lower[i, :i] * values[:i]).sum(axis=0)) / lower[i, i]
    values += rng.standard_normal(values.shape)
    for i in reversed(range(len(values))):
        values[i] = (values[i] - (lower[i + 1 :, i] * values[i + 1 :]).sum(axis=0)) / lower[i, i]
    return values


def _wishart(scatter: Array, freedom: float, rng: np.random.Generator) -> Array:
    """A draw from Wishart(scatter⁻¹, freedom), by Bartlett's decomposition."""
    bartlett = np.tril(rng.standard_normal(scatter.shape), -1)
    np.fill_diagonal(bartlett, np.sqrt(rng.chisquare(freedom - np.arange(len(scatter)))))
    factor = np.linalg.solve(np.linalg.cholesky(scatter).T, bartlett)
    precision: Array = factor @ factor.T
    return precision
