"""What the counts in blocks say of clusters, beside what a smooth fit expects of them."""

import numpy as np
from scipy import special

from femcount.families.patch_frailty import GRIDS
from femcount.linalg.types import Array
from femcount.model.patches import Patches

_CUT = 0.08  # the share of a cluster's pairs that a block's ends may part, along each axis
_CAP = 4.0  # on a squared residual, so that the few blocks of a hot spot can't pass for clusters
_CAPPED_MEAN, _CAPPED_SD = 0.9205, 1.11  # of the square of a standard normal variable, so capped
_TELLING = 0.3  # events that a block must expect, for its count to say much of the variance
_SHARES = (np.arange(8) + 0.5) / 8  # stand for the uniform variable of a randomised residual


def variance_ratio(excess: Array, variance: Array, edf: float, grids: int = GRIDS) -> float:
    """How many times their `variance` the squared residuals `excess` are, and at least 1.

    They are those of the cells of so many `grids`, about a fit that has `edf`.
    """
    cells = variance.sum() ** 2 / (variance**2).sum() / grids  # those that expect little count less
    spare = max(1 - edf / cells, 0.5)
    return max(float((excess**2).sum() / (variance.sum() * spare)), 1.0)


def spread_of_excess(count: Array, mean: Array) -> float:
    """By how many standard errors the blocks are overdispersed all over, and not just in places."""
    count, mean = count[mean > _TELLING], mean[mean > _TELLING]
    if not len(count):
        return 0.0
    below = np.where(count > 0, special.pdtr(np.maximum(count - 1, 0), mean), 0)
    chances = below + _SHARES[:, None] * (special.pdtr(count, mean) - below)
    squares = np.minimum(special.ndtri(np.clip(chances, 0, 1)) ** 2, _CAP)
    # The overlapping grids together are worth about two independent ones.
    se = _CAPPED_SD / np.sqrt(2 * len(count) / GRIDS)
    return float((squares.mean() - _CAPPED_MEAN) / se)


def widened(
    patches: Patches, excess: Array, variance: Array, edf: float, growth: float
) -> tuple[float, float]:
    """The factor, up to `growth`, by which blocks must grow to hold clusters; and their ratio then.

    `excess` and `variance` (T,) are the patches'. If a block's ends part the share x of a cluster's
    pairs along each of d axes, blocks have the variance ratio 1 + c (1 - x)^d. Patches are shorter
    and part more pairs, so their ratio and the blocks' together give x.
    """
    small = variance_ratio(excess, variance, edf, 1) - 1
    large = variance_ratio(patches.blocks @ excess, patches.blocks @ variance, edf) - 1
    if not large:
        return 1.0, 1.0
    dimension = len(patches.origin)
    kept = min(small / large, 1) ** (1 / dimension)
    cut = (1 - kept) / (GRIDS ** (1 / dimension) - kept)
    factor = float(np.clip(cut / _CUT, 1, growth))
    return factor, 1 + large * ((1 - cut / factor) / (1 - cut)) ** dimension
