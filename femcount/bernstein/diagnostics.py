"""Rank-normalised split R-hat and effective sample sizes, as Vehtari et al. (2021) define them."""

import numpy as np
import pandas as pd
from scipy import special

from femcount.geometry.arrays import Floats


def r_hat(draws: Floats) -> float:
    """The larger of the R-hats of location and of spread, for (chains, draws); 1 if constant."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves))
    return max(_scale_reduction(_normal_scores(values)) for values in (halves, folded))


def effective_size(draws: Floats) -> float:
    """The bulk effective sample size of (chains, draws), by Geyer's initial monotone sequence."""
    scores = _normal_scores(_split(draws))
    length = scores.shape[1]
    if not np.ptp(scores):
        return float(scores.size)
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    within = covariance[0] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[0] + scores.mean(axis=1).var(ddof=1))
    correlation[0] = 1
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(min=0).sum() - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    ranks = pd.Series(draws.ravel()).rank().to_numpy().reshape(draws.shape)
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _scale_reduction(draws: Floats) -> float:
    if not np.ptp(draws, axis=1).any():
        return np.inf if np.ptp(draws) else 1.0
    within, length = draws.var(axis=1, ddof=1).mean(), draws.shape[1]
    return float(np.sqrt((length - 1) / length + draws.mean(axis=1).var(ddof=1) / within))
