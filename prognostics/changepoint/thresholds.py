"""What a detector makes of history in which nothing changed: the ground for its thresholds."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtri

from prognostics.arrays import Array
from prognostics.changepoint import rulsif
from prognostics.changepoint.detector import LOOKBACK, Detection, Detector
from prognostics.changepoint.prior import DetectorPrior, LocalLinearTrend, NullRecord
from prognostics.changepoint.scan import RECENT
from prognostics.history import History

# These bound the cost of a fit. The readings are three times what the default false-alarm rate needs.
_MOST_VALUES = 200_000
_MOST_READINGS = 30_000
_LONGEST_STRETCH = 2000
_MOST_PEAKS = 150
_FEWEST_EXAMPLES, _TUNING_EXAMPLES = 300, 16
_UNMISTAKABLE = 40.0  # A peak above this is a real change that hindsight missed.
_PLANTED = 3.0  # The size of a step in standard deviations, and a factor on the noise.


def with_record(prior: DetectorPrior, quiet: Sequence[tuple[Array, Array]]) -> DetectorPrior:
    """The prior, with its record on stretches of cycles and values that hold no known change."""
    detector, channels = Detector(prior, Detection()), len(prior.trends)
    rng = np.random.default_rng(0)
    pieces = [
        (cycles[start : start + _LONGEST_STRETCH], values[start : start + _LONGEST_STRETCH])
        for cycles, values in quiet
        for start in range(0, len(cycles), _LONGEST_STRETCH)
    ]
    steps, kinks, examples, readings = [], [], [], 0
    for piece in rng.permutation(len(pieces)):
        cycles, values = pieces[piece]
        rarities = np.zeros((len(cycles), 2))
        for end in range(1, len(cycles) + 1):
            view = slice(max(end - LOOKBACK, 0), end)
            measured = detector.measure(cycles[view], values[view])
            rarities[end - 1] = measured.step_rarity, measured.kink_rarity
            if end >= LOOKBACK and end % rulsif.SAMPLES == 0:
                examples.append(measured.residuals)
        steps += _peaks(rarities[:, 0])
        kinks += _peaks(rarities[:, 1])
        if (readings := readings + len(cycles)) >= min(_MOST_READINGS, _MOST_VALUES // channels):
            break
    # A short history is eked out with pure noise.
    ideal = Detector(DetectorPrior([LocalLinearTrend(1.0, LOOKBACK)] * channels, 1.0), Detection())
    noise = rng.standard_normal((max(_FEWEST_EXAMPLES - len(examples), 0), LOOKBACK, channels))
    examples += [ideal.measure(np.arange(float(LOOKBACK)), values).residuals for values in noise]
    width, ridge = _tuned(examples, rng)
    scores = [rulsif.symmetric_score(residuals, width, ridge) for residuals in examples]
    middle, high = np.quantile(scores, [0.5, 0.95])  # Only the upper tail matters.
    record = NullRecord(
        readings=readings,
        steps=sorted(steps, reverse=True)[:_MOST_PEAKS],
        kinks=sorted(kinks, reverse=True)[:_MOST_PEAKS],
        width=width,
        ridge=ridge,
        score_middle=float(middle),
        score_spread=float((high - middle) / ndtri(0.95)),
    )
    return replace(prior, record=record)


def with_usual_slope_score(prior: DetectorPrior, lives: Sequence[History]) -> DetectorPrior:
    cusum = Detector(prior, Detection()).slope_cusum
    return replace(prior, record=replace(prior.record, usual_slope_score=cusum.usual_score(lives))) if cusum else prior


def _peaks(rarities: Array) -> list[float]:
    """One figure for each spell of high rarity, as a detector would raise one alarm."""
    peaks = (rarities > 0) & (rarities == maximum_filter1d(rarities, LOOKBACK))
    highest = rarities[peaks & (rarities < _UNMISTAKABLE)]
    return [round(peak, 2) for peak in highest.tolist()]


def _tuned(examples: list[Array], rng: np.random.Generator) -> tuple[float, float]:
    """Where nothing changes the flattest ratio always wins, so RuLSIF is tuned with and without planted changes."""
    planted = []
    for turn, choice in enumerate(rng.permutation(len(examples))[:_TUNING_EXAMPLES]):
        residuals = examples[choice].copy()
        if turn % 2:
            residuals[-RECENT:] += _PLANTED * rng.choice([-1.0, 1.0], residuals.shape[1])
        else:
            residuals[-RECENT:] *= _PLANTED
        planted += [examples[choice], residuals]
    return rulsif.cross_validate(planted)
