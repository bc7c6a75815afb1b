"""Starting values for EM: the usual curve of a fleet's paths, and when its running lives will end."""

from collections.abc import Sequence

import numpy as np

from prognostics.arrays import Array, Flags
from prognostics.models.growth.bins import AGE, LEVEL, WEIGHT
from prognostics.models.growth.life_grid import FLATTEST, STEEPEST
from prognostics.models.growth.prior import Curve

_CURVATURES = np.sinh(np.linspace(np.arcsinh(FLATTEST), np.arcsinh(STEEPEST), 80))
_GROWTHS = np.linspace(0.0, 1.0, 5)
_CURVATURE_SPREAD = 3.0  # What is believed of curvature before any path is seen.
_CLEARLY_BETTER = 2.0  # In log likelihood, by which a curve must beat the straight line.
_LOG_LIFE_SPREAD = 0.3  # What is believed of the scatter of lives before any is seen.
_LONGEST = 30.0  # In ages at the last reading.


class Exponentials:
    """Each life's least-squares fit of level = start + wear·(exp(c·t/T) − 1) / (exp(c) − 1) up to its last age T.

    The curvature c is profiled over a grid. The arrays are (lives, curvatures), with directions last where they have
    any.
    """

    def __init__(self, binned: Sequence[Array], ages: Array) -> None:
        bins = np.array(binned)
        self._ages, weights, levels = ages, bins[:, :, WEIGHT], bins[:, :, LEVEL:]
        worn = np.expm1(_CURVATURES[:, None] * (bins[:, :, AGE] / ages[:, None])[:, None, :])
        worn /= np.expm1(_CURVATURES)[:, None]
        shares = weights / weights.sum(axis=1, keepdims=True)
        mean_worn, mean_level = np.einsum("ucb,ub->uc", worn, shares), np.einsum("ubd,ub->ud", levels, shares)
        worn, levels = worn - mean_worn[..., None], levels - mean_level[:, None]
        together = (worn * weights[:, None]) @ levels
        self._wears = together / (np.einsum("ucb,ub->uc", worn**2, weights)[..., None] + 1e-9)
        self._starts = mean_level[:, None] - self._wears * mean_worn[..., None]
        left = np.einsum("ubd,ub->u", levels**2, weights)[:, None] - np.sum(self._wears * together, axis=2)
        # Residuals wander, so a path counts as a few independent readings at most.
        counts = np.clip((weights > 0).sum(axis=1) - 3, 0, 8)
        self._costs = counts[:, None] / 2 * np.log(np.maximum(left, 0.0) + 1e-3)
        explained = np.sum(self._wears * together, axis=2).max(axis=1)
        self._errors = levels.shape[2] * (left.min(axis=1) / np.maximum(counts, 1) + 1e-3) / (explained + 1e-9)

    def curve(self, lives: Array, typical_life: float) -> Curve:
        """The curve that fits best if the paths end at `lives`."""
        rows = np.arange(len(lives))[:, None]
        candidates = np.sinh(np.linspace(np.arcsinh(FLATTEST), np.arcsinh(STEEPEST), 240))
        # A chance flattening of young paths would put their ends ever further off, so it needs more proof.
        spreads = _CURVATURE_SPREAD * np.where(candidates < 0, np.mean(self._ages / lives), 1.0)
        costs = []
        for growth in _GROWTHS:
            seen = np.outer(np.clip(lives / typical_life, 0.1, 10.0) ** growth * self._ages / lives, candidates)
            place = np.interp(seen, _CURVATURES, np.arange(len(_CURVATURES)) * (1 - 1e-12))
            below, share = place.astype(int), place % 1
            cost = (1 - share) * self._costs[rows, below] + share * self._costs[rows, below + 1]
            costs.append(cost.sum(axis=0) + (candidates / spreads) ** 2 / 2 + 2 * growth)
        straight = np.abs(candidates).argmin()
        if costs[0][straight] < np.min(costs) + _CLEARLY_BETTER:
            return Curve(0.0, 0.0)
        best_growth, best = np.unravel_index(np.argmin(costs), (len(_GROWTHS), len(candidates)))
        return Curve(float(candidates[best]), float(_GROWTHS[best_growth]))

    def _paths(self, lives: Array, curve: Curve, typical_life: float) -> tuple[Array, Array, Array]:
        """Each path's start, and its wear and curvature over the span seen, if it follows the fleet's curve."""
        seen = curve.curvature * np.clip(lives / typical_life, 0.1, 10.0) ** curve.growth * self._ages / lives
        rows, nearest = np.arange(len(lives)), np.abs(_CURVATURES - seen[:, None]).argmin(axis=1)
        return self._starts[rows, nearest], self._wears[rows, nearest], _CURVATURES[nearest]

    def ends(self, lives: Array, curve: Curve, typical_life: float) -> tuple[Array, Array]:
        """The levels of each path when new and at the end of its life."""
        starts, wears, seen = self._paths(lives, curve, typical_life)
        worn = np.expm1(np.minimum(seen * lives / self._ages, STEEPEST)) / np.expm1(seen)
        return starts, starts + wears * worn[:, None]

    def initial_lives(self, known: Array, failed: Flags, threshold: float | None) -> Array:
        """The `known` lives where `failed`, and elsewhere the age at which the path will have worn as far."""
        lives = known
        for _ in range(0 if failed.all() else 6):
            typical_life = float(np.median(lives))
            starts, wears, seen = self._paths(lives, self.curve(lives, typical_life), typical_life)
            if threshold is None:
                worn = np.linalg.norm(wears, axis=1) / np.median(np.linalg.norm(wears[failed], axis=1))
            else:
                worn = wears[:, 0] / (threshold - np.median(starts[:, 0]) or 1e-9)
            grown = np.maximum(np.expm1(seen) / np.maximum(np.nan_to_num(worn), 1e-6), -0.99)
            logs = np.log(self._ages * np.clip(np.log1p(grown) / seen, 1.02, _LONGEST))
            logs = np.where(failed, np.log(known), logs)
            # A path whose wear is lost in its noise says little, and is shrunk towards the others.
            credibility = np.where(failed, 1.0, 1 / (1 + self._errors / _LOG_LIFE_SPREAD**2))
            usual = np.average(logs, weights=credibility)
            logs = usual + (logs - usual) * credibility
            lives = np.where(failed, known, np.maximum(np.exp(logs), 1.02 * self._ages))
        return lives
