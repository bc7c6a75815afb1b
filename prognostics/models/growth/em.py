"""One round of expectation-maximisation (EM) for a mixture of Student-t random-effects models, a fault mode each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.special import gammaln

from prognostics.arrays import Array
from prognostics.models.growth.bins import WEIGHT
from prognostics.models.growth.life_grid import longer_than_usual
from prognostics.models.growth.likelihood import READING, RUN, SPENT, STRETCH, USUAL, products
from prognostics.models.growth.modes import describe_mode, restraint_on_mean, widened
from prognostics.models.growth.prior import BEND, GrowthPrior, Mode

_FREEDOMS = (4.0, 6.0, 10.0, 16.0, 30.0, 60.0, 150.0)  # The grid searched, from heavy tails to nearly normal.
_STEP = np.log(3.0)  # No variance changes by more than this factor in a round.
_FINEST = 1e-3  # No path is taken to follow its curve more closely than this share of its wear.
_LEAST_SCATTER = 1e-4  # Of the noise that the directions were scaled to.


class Cases:
    """A fleet's lives side by side. A running life is several cases: its possible ends, with `weights`.

    `entries` has each life's age at entry, or None if all were watched from new.
    """

    def __init__(
        self, prior: GrowthPrior, tables: Sequence[tuple[Array, Array]], weights: Array, entries: Array | None = None
    ) -> None:
        by_life, by_bin = (np.concatenate(each, axis=-1) for each in zip(*tables, strict=True))
        self._tables, self._terms = (by_life, by_bin), prior.modes[0].terms.shape[1]
        self.usual, self.weights = by_life[USUAL], weights
        self.owners = np.repeat(np.arange(len(tables)), [own.shape[1] for own, _ in tables])
        self.least = None if entries is None else np.log(np.maximum(entries[self.owners] / by_life[STRETCH], 1e-300))
        """The logarithm of the shortest usual life with which each case would have been seen."""
        used = by_bin[WEIGHT] > 0
        self.bins = used.sum(axis=0)
        # Most wear comes late, so a life cut short shows little of its shape.
        self.seen = (by_bin[SPENT] * used).max(axis=0) ** 4

    def products(self, variances: Array) -> tuple[Array, Array]:
        """As `likelihood.products`, with whole log determinants."""
        lower, log_determinants = products(*self._tables, variances, self._terms)
        return lower, log_determinants + np.outer(np.log(variances[:, READING]), self.bins)


class _Conditional(NamedTuple):
    """What one mode makes of each case. The log determinants are those of V·P⁻¹."""

    terms: Array
    covariances: Array
    distances: Array
    log_determinants: Array


class Posterior:
    """The E step: each case's `responsibility` (cases, modes), and its `terms` (modes, cases, directions, terms).

    In a mode with mean μ and covariance V, for n levels y at a squared Mahalanobis distance d:

        P = (V⁻¹ + ΦᵀΣ⁻¹Φ)⁻¹,    terms = μ + PΦᵀΣ⁻¹(y − Φμ),    Student-t weight = (ν + n) / (ν + d)
    """

    def __init__(self, prior: GrowthPrior, cases: Cases, responsibility: Array | None = None) -> None:
        self._prior, self._cases = prior, cases
        lower, log_determinants = cases.products(prior.variances)
        lower = lower.transpose(3, 2, 0, 1)
        grams = lower + np.tril(lower, -1).transpose(0, 1, 3, 2)
        self._longer = longer_than_usual(cases.usual, prior.laws(1.0))
        solved = [self._solve(grams, *each) for each in zip(prior.modes, self._longer, strict=True)]
        self.terms, self._covariances, self._distances, of_terms = map(np.array, zip(*solved, strict=True))
        self._log_determinants = of_terms + log_determinants.sum(axis=0)
        self._readings = cases.bins * len(prior.variances)
        joint = self._joint(prior.freedom)
        self.responsibility = np.exp(joint - np.logaddexp.reduce(joint)).T if responsibility is None else responsibility
        self._t_weights = (prior.freedom + self._readings) / (prior.freedom + self._distances)
        # At the maximum its mean is one. Holding it there keeps all variances from drifting up together.
        self._t_weights /= np.average(self._t_weights, weights=self.responsibility.T * cases.weights)

    @staticmethod
    def _solve(grams: Array, mode: Mode, longer: Array) -> _Conditional:
        count, (directions, terms) = len(grams), mode.terms.shape
        means = mode.terms + mode.slopes * longer[:, None, None]
        offsets = np.concatenate([-means, np.ones((count, directions, 1))], axis=2)
        pulls = np.einsum("cdij,cdj->cdi", grams, offsets)
        precisions = np.tile(np.linalg.inv(mode.covariance), (count, 1, 1))
        for direction in range(directions):
            block = slice(direction * terms, (direction + 1) * terms)
            precisions[:, block, block] += grams[:, direction, :terms, :terms]
        covariances, pull = np.linalg.inv(precisions), pulls[..., :terms].reshape(count, -1)
        steps = np.einsum("cij,cj->ci", covariances, pull)
        distances = np.abs(np.sum(pulls * offsets, axis=(1, 2)) - np.sum(steps * pull, axis=1))
        log_determinants = np.linalg.slogdet(precisions)[1] + np.linalg.slogdet(mode.covariance)[1]
        return _Conditional(means + steps.reshape(means.shape), covariances, distances, log_determinants)

    def _joint(self, freedom: float) -> Array:
        readings = self._readings
        constant = gammaln((freedom + readings) / 2) - gammaln(freedom / 2) - readings / 2 * np.log(freedom)
        joint = []
        for mode, distances, of_all in zip(self._prior.modes, self._distances, self._log_determinants, strict=True):
            scores = (np.log(self._cases.usual) - mode.log_life) / mode.spread
            of_life = np.log(mode.share / mode.spread) - (mode.freedom + 1) / 2 * np.log1p(scores**2 / mode.freedom)
            joint.append(of_life + constant - (of_all + (freedom + readings) * np.log1p(distances / freedom)) / 2)
        return np.array(joint)

    def maximised(self) -> GrowthPrior:
        """The M step: the prior that explains the cases better."""
        weights = self._cases.weights
        # A few lives that scatter alike don't show that all will.
        freedoms = [each for each in _FREEDOMS if each <= max(3 * weights.sum(), _FREEDOMS[0])]
        freedom = max(freedoms, key=lambda each: weights @ np.logaddexp.reduce(self._joint(each)))
        return replace(self._prior, modes=self.modes(weights), variances=self._better_variances(), freedom=freedom)

    def modes(self, weights: Array) -> list[Mode]:
        """The modes that best explain the cases when they have these weights."""
        cases, modes = self._cases, []
        for index, shares in enumerate(self.responsibility.T * weights):
            covariance = np.tensordot(shares, self._covariances[index], 1)
            terms = self._recentred(index, shares)
            lives = np.log(cases.usual), terms, covariance, shares, self._t_weights[index], cases.seen
            modes.append(describe_mode(*lives, float(weights.sum()), cases.least))
        return modes

    def _recentred(self, index: int, weights: Array) -> Array:
        """The cases' terms in one mode, had its mean been their best by generalised least squares.

        Averaging the terms alone would move the mean very slowly wherever the mode is narrow.
        """
        mode, terms, covariances = self._prior.modes[index], self.terms[index], self._covariances[index]
        precision, robust = np.linalg.inv(mode.covariance), weights * self._t_weights[index]
        offsets = terms - mode.terms - mode.slopes * self._longer[index, :, None, None]
        information = precision @ np.tensordot(robust, mode.covariance - covariances, 1) @ precision
        restraint = restraint_on_mean(mode, float(weights @ self._cases.seen))
        pull = precision @ np.tensordot(robust, offsets, 1).ravel()
        bends = np.where(np.arange(terms.shape[2]) >= BEND, mode.terms, 0.0).ravel()
        step = np.linalg.solve(information + restraint, pull - restraint @ bends)
        recentred: Array = terms + (covariances @ (precision @ step)).reshape(terms.shape)
        return recentred

    def for_new_units(self, weights: Array) -> GrowthPrior:
        """The prior widened by its own error, when the cases have these weights."""
        modes = []
        for mode, shares, covariances in zip(self._prior.modes, self.responsibility.T, self._covariances, strict=True):
            whole, precision = shares * weights * self._cases.seen, np.linalg.inv(mode.covariance)
            information = precision @ np.tensordot(whole, mode.covariance - covariances, 1) @ precision
            modes.append(widened(mode, information, float(shares @ weights), float(whole.sum())))
        return replace(self._prior, modes=modes)

    def _better_variances(self) -> Array:
        """Move each variance to the top of a parabola through its expected log likelihood, or towards it."""
        moments = self._moments()

        def cost(variances: Array) -> Array:
            lower, log_determinants = self._cases.products(variances)
            total: Array = np.einsum("ijdc,ijdc->d", lower, moments) + log_determinants @ self._cases.weights
            return total

        variances, least = self._prior.variances, np.full(self._prior.variances.shape[1], _LEAST_SCATTER)
        least[RUN] = max(_LEAST_SCATTER, (_FINEST * self._prior.reach) ** 2)
        for column in np.eye(variances.shape[1]):
            less, same, more = (cost(variances * np.exp(step * column)) for step in (-_STEP, 0.0, _STEP))
            steps = np.clip((less - more) / (2 * np.maximum(less + more - 2 * same, 1e-3)), -1.0, 1.0)
            variances = np.maximum(variances * np.exp(_STEP * np.outer(steps, column)), least)
        return variances

    def _moments(self) -> Array:
        """What multiplies each entry of `products` in the expected sum of squared residuals."""
        modes, count, directions, terms = self.terms.shape
        weights = self.responsibility.T * self._cases.weights
        offsets = np.concatenate([-self.terms, np.ones((modes, count, directions, 1))], axis=3)
        moments = np.einsum("mcdi,mcdj->ijdc", offsets * (weights * self._t_weights)[..., None, None], offsets)
        blocks = self._covariances.reshape(modes, count, directions, terms, directions, terms)
        moments[:terms, :terms] += np.einsum("mc,mcdidj->ijdc", weights, blocks)
        twice: Array = np.ascontiguousarray(moments * (2 - np.eye(terms + 1))[..., None, None])
        return twice
