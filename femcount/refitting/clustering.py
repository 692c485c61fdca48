"""Whether events come in clusters or heaps, and whether the surface is following them."""

from itertools import combinations

import numpy as np

from femcount.linalg.types import Array
from femcount.model.clustered import is_single_pattern
from femcount.model.heaping import describe_heaps, find_heaps
from femcount.model.meshing import plan_for
from femcount.prediction import residuals, subjects
from femcount.prediction.fitted import Fitted

_NOTICEABLE = 1.25  # a ratio of variances that is worth acting on
_PROMINENT = np.log(2)  # by which a peak of the log rate rises above the pass to a higher one
_MANY_PEAKS = 6  # fewer are hot spots, which are the surface's to show
_WELL_FOUNDED = 20  # events for each degree of freedom, from which peaks are taken to be real
_QUICK = 200_000  # events that can be counted in cells without keeping a reader waiting
_REMEDY = 'For the trend, and intervals that allow for clusters, refit with family="negbin".'
_TOO_WIDE = "The frailties don't take them up. For a broad trend, give a larger `delta`."


def cluster_notes(fitted: Fitted, edf: float) -> tuple[str, ...]:
    """For the summary of a pattern's fit. It takes no further fit."""
    if not is_single_pattern(fitted.model):
        return ()
    quick = not fitted.patches and fitted.model.count.sum() <= _QUICK
    return following(fitted) or (_overdispersion(fitted, edf) if quick else ())


def clustering(fitted: Fitted, edf: float) -> tuple[bool, str]:
    """For a check of events without subjects: whether all is well, and what was seen."""
    problems = following(fitted) or (() if fitted.patches else _overdispersion(fitted, edf))
    problems += _heaps(fitted)
    if problems:
        return False, " ".join(problems)
    if fitted.patches and fitted.patches.tau:
        inflation = fitted.patches.inflation
        return True, (
            f"The patches' frailties allow for clusters, with which counts vary {inflation:.1f} "
            "times as much as in a Poisson process."
        )
    return True, "The events cluster no more than the surface explains."


def following(fitted: Fitted) -> tuple[str, ...]:
    """A note, if a single pattern's surface has many peaks that each rest on few events."""
    model, edf = fitted.model, fitted.edfs[0]
    if not is_single_pattern(model) or model.count.sum() > _WELL_FOUNDED * edf:
        return ()
    space = fitted.predictor.space
    heights = space.evaluate(fitted.unknowns(fitted.predictor.surface), space.mesh.vertices)
    if (peaks := _count_peaks(heights, space.mesh.cells)) < _MANY_PEAKS:
        return ()
    return (
        f"The surface is following clusters of events: it has {peaks:,} peaks and {edf:.0f} "
        f"degrees of freedom. {_TOO_WIDE if fitted.patches else _REMEDY}",
    )


def _count_peaks(heights: Array, cells: Array) -> int:
    """The prominent ones among the (V,) heights at a mesh's vertices, as a water level falls."""
    from scipy.cluster.hierarchy import DisjointSet

    edges = np.vstack([cells[:, pair] for pair in combinations(range(cells.shape[1]), 2)])
    passes = heights[edges].min(axis=1)
    hills, tops, peaks = DisjointSet(range(len(heights))), heights.copy(), 1
    for edge in np.argsort(-passes):
        first, second = (hills[int(vertex)] for vertex in edges[edge])
        if hills.merge(first, second):
            lower, tops[hills[first]] = sorted(tops[[first, second]])
            peaks += int(lower - passes[edge] > _PROMINENT)
    return peaks


def _heaps(fitted: Fitted) -> tuple[str, ...]:
    model = fitted.model
    located = [part.points for part in model.parts if part.points is not None]
    if not located:
        return ()
    points = np.concatenate(located)
    if (heaps := find_heaps(model.domain, points, plan_for(model).step)) is None:
        return ()
    return (f"{describe_heaps(heaps, model.domain, points)}. See whether that is where they were.",)


def _overdispersion(fitted: Fitted, edf: float) -> tuple[str, ...]:
    remedy = (
        _REMEDY
        if is_single_pattern(fitted.model)
        else 'If locations were rounded or repeat, fit counts per region with family="negbin".'
    )
    for index, part in enumerate(fitted.model.parts):
        if part.points is None:
            continue
        # Cells well below the surface's resolution, so that it has not fitted their counts.
        cells = int(np.clip(max(part.count.sum() / 2, 5 * edf), 10, 3000))
        grid = residuals.grid_table(subjects.fitted_data(fitted, index), cells)[0]
        ratio, is_high = pearson_ratio(
            grid["observed"].to_numpy(), grid["expected"].to_numpy(), edf
        )
        if is_high:
            return (
                f"The events are overdispersed: counts in small cells vary {ratio:.1f} times as "
                f"much as in a Poisson process, so the intervals are too narrow. {remedy}",
            )
    return ()


def pearson_ratio(
    count: Array, mean: Array, taken: float, unsure: Array | float = 0.0
) -> tuple[float, bool]:
    """Pearson's statistic over its degrees of freedom, and whether that is beyond chance.

    A count that is known only up to a variance, `unsure`, adds the term that it expects.
    """
    used = mean > 0.05  # a smaller mean gives its term more noise than signal
    spare = used.sum() - taken
    if spare < 1:
        return np.nan, False
    statistic = (((count - mean) ** 2 + unsure)[used] / mean[used]).sum()
    surprise = (statistic - spare) / np.sqrt((2 + 1 / mean[used]).sum())
    return float(statistic / spare), bool(surprise > 3 and statistic > _NOTICEABLE * spare)
