"""The BYM2 model (Riebler and others 2016), as a yardstick for counts by region.

It is dense: Laplace's approximation on a grid of the standard deviation and the spatial share,
under the usual penalised-complexity priors, P(sd > 1) = 0.01 and P(share < 1/2) = 2/3.
"""

import numpy as np
import shapely
from scipy import linalg, optimize, special
from scipy.sparse.csgraph import connected_components

SDS = np.linspace(0.02, 1.3, 33)
SHARES = np.linspace(0, 1, 7)  # the edges of the grid's cells
_LEVEL_VARIANCE = 100.0


def spatial_covariance(shapes):
    """That of the intrinsic model, scaled within each connected part. An island is independent."""
    touching = shapely.intersects(shapely.buffer(shapes, 1e-3)[:, None], shapes[None, :]) * 1.0
    np.fill_diagonal(touching, 0)
    covariance, (count, part) = np.eye(len(shapes)), connected_components(touching)
    for members in (np.flatnonzero(part == k) for k in range(count)):
        if len(members) > 1:
            own = touching[np.ix_(members, members)]
            inverse = linalg.pinvh(np.diag(own.sum(axis=1)) - own, rtol=1e-9)
            covariance[np.ix_(members, members)] = inverse / np.exp(
                np.log(inverse.diagonal()).mean()
            )
    return covariance


def fit(count, exposure, spatial):
    """The log rates' posterior means, and their 95% intervals (2, J)."""
    expected, size = exposure * count.sum() / exposure.sum(), len(count)
    heights, means, variances = [], [], []
    for share, chance in zip((SHARES[1:] + SHARES[:-1]) / 2, _share_prior(spatial), strict=True):
        eta, best = np.zeros(size), -np.inf
        for sd in SDS:
            prior = sd**2 * ((1 - share) * np.eye(size) + share * spatial) + _LEVEL_VARIANCE
            eta, variance, height = _laplace(count, expected, prior, eta)
            heights.append(height + np.log(chance) + sd * np.log(0.01))
            means.append(eta)
            variances.append(variance)
            if heights[-1] < (best := max(best, heights[-1])) - 8:
                break
    weights, means, sds = special.softmax(heights), np.array(means), np.sqrt(variances)
    grid = weights @ means + np.linspace(-5, 5, 61)[:, None] * (weights @ sds)
    below = special.ndtr((grid[:, None] - means) / sds).transpose(2, 0, 1) @ weights
    scores = special.ndtri(np.clip(below, 1e-12, 1 - 1e-12))
    limits = [np.interp([-1.96, 1.96], *pair) for pair in zip(scores, grid.T, strict=True)]
    level = np.log(count.sum() / exposure.sum())
    return level + weights @ means, level + np.transpose(limits)


def _laplace(count, expected, prior, eta):
    """The mode, its variances, and the log marginal likelihood."""
    for _ in range(50):
        mean = expected * np.exp(eta)
        factor = linalg.cholesky(prior + np.diag(1 / mean), lower=True)
        dual = linalg.cho_solve((factor, True), eta + count / mean - 1)
        step = prior @ dual - eta
        eta = eta + step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-3:
            break
    inverse = linalg.solve_triangular(factor, np.eye(len(eta)), lower=True)
    volume = np.log(factor.diagonal()).sum() + np.log(mean).sum() / 2
    height = count @ eta - expected @ np.exp(eta) - dual @ eta / 2 - volume
    return eta, 1 / mean - (inverse**2).sum(axis=0) / mean**2, height


def _share_prior(spatial):
    """The probability of each cell of `SHARES`."""
    values = linalg.eigvalsh(spatial)
    excess = np.outer(np.r_[SHARES, 0.5], values[values > 1e-9] - 1)
    *distances, half = np.sqrt((excess - np.log1p(excess)).sum(axis=1))
    rate = optimize.brentq(
        lambda r: np.expm1(-r * half) / np.expm1(-r * distances[-1]) - 2 / 3, 1e-6, 50
    )
    return -np.diff(np.exp(-rate * np.array(distances)))
