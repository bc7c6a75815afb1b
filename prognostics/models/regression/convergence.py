"""Whether a Markov chain has run long enough. A chain has a row a draw and a column a quantity."""

import numpy as np

from prognostics.arrays import Array

_PARTS = 4


def split_r_hat(chain: Array) -> float:
    """Gelman and Rubin's R̂ = √((n − 1)/n + between/within) over the quarters of a chain, for its worst column."""
    length = len(chain) // _PARTS
    parts = chain[: length * _PARTS].reshape(_PARTS, length, -1)
    within, between = parts.var(axis=1, ddof=1).mean(axis=0), parts.mean(axis=1).var(axis=0, ddof=1)
    return float(np.sqrt((length - 1) / length + between / within).max())


def effective_draws(chain: Array) -> float:
    """The independent draws that the worst column is worth, by Geyer's initial positive sequence."""
    draws = len(chain)
    spectrum = np.abs(np.fft.rfft(chain - chain.mean(axis=0), 2 * draws, axis=0)) ** 2
    covariances = np.fft.irfft(spectrum, axis=0)[: draws - draws % 2]
    pairs = (covariances[::2] + covariances[1::2]) / covariances[0]
    correlation_times = 2 * (pairs * np.minimum.accumulate(pairs > 0)).sum(axis=0) - 1
    return draws / max(float(correlation_times.max()), 1.0)
