"""The settings of the thesis's simulations, and how a sample of each is drawn."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
import pandas as pd
import shapely

import femcount as fc
from femcount.data.observations import Observations
from femcount.linalg.types import Array
from femcount.studies.thesis.truth import SIDE, Truth, projected


@dataclass(frozen=True)
class Case:
    """M `subjects` with frailties of variance `tau`, fitted on a regular mesh.

    `cells` and `regions` count intervals, or squares a side. Events have no regions.
    """

    dimension: int
    subjects: int
    cells: int
    regions: int | None = None
    tau: float = 0.0

    @property
    def truth(self) -> Truth:
        return projected(self.dimension, self.cells)

    @property
    def kind(self) -> str:
        return f"{'panel' if self.regions else 'events'}-{self.dimension}d"

    @property
    def name(self) -> str:
        regions = f"-L{self.regions**self.dimension}" if self.regions else ""
        return f"{self.kind}-M{self.subjects}{regions}-tau{self.tau:g}"

    @property
    def size(self) -> str:
        """The sample's size, as a legend gives it."""
        regions = f", L = {'×'.join([str(self.regions)] * self.dimension)}" if self.regions else ""
        return f"M = {self.subjects}{regions}"

    @property
    def family(self) -> str:
        return "negbin" if self.tau else "poisson"


_TAUS = {1: (0.0, 0.01, 0.2), 2: (0.0, 0.1)}
_POISSON = (
    *(Case(1, subjects, 31, regions) for subjects, regions in ((25, 20), (50, 50), (100, 150))),
    *(Case(2, subjects, side, side) for subjects, side in ((100, 8), (300, 15))),
    *(Case(1, subjects, 31) for subjects in (25, 50, 100)),
    *(Case(2, subjects, 10) for subjects in (100, 300)),
)
CASES = tuple(replace(case, tau=tau) for case in _POISSON for tau in _TAUS[case.dimension])


def draw(case: Case, generator: np.random.Generator) -> Observations:
    """One sample, in a layout that is read and checked only once for each case."""
    if case.regions:
        return replace(_layout(case), count=draw_counts(case, generator).ravel().astype(float))
    totals = generator.poisson(_frailties(case, generator) * case.truth.total)
    points = draw_points(case.truth, int(totals.sum()), generator)
    owners = np.repeat(np.arange(case.subjects), totals)
    return replace(_layout(case), count=totals.astype(float), points=points, point_row=owners)


def draw_counts(case: Case, generator: np.random.Generator) -> Array:
    """(M, L): Poisson counts around each subject's frailty times each region's mean."""
    means = _means(case.truth, case.regions)
    return generator.poisson(np.outer(_frailties(case, generator), means))


def draw_points(truth: Truth, count: int, generator: np.random.Generator) -> Array:
    """(count, d) independent points with density proportional to the intensity, by rejection."""
    # The margin covers what the grid misses of the extremes, which is about a thousandth of it.
    floor, ceiling = 0.99 * truth.extremes[0], 1.01 * truth.extremes[1]
    acceptance = truth.total / (ceiling * SIDE**truth.dimension)
    points = np.empty((0, truth.dimension))
    while len(points) < count:
        trials = int(1.02 * (count - len(points)) / acceptance) + 10
        candidates = generator.uniform(0, SIDE, (trials, truth.dimension))
        heights = generator.uniform(0, ceiling, trials)
        keep = heights < floor  # most are accepted without evaluating the intensity
        keep[~keep] = heights[~keep] < truth.intensity(candidates.compress(~keep, axis=0))
        points = np.concatenate([points, candidates.compress(keep, axis=0)])
    return points[:count]


def panel(case: Case, counts: Array) -> fc.PanelCounts:
    """The counts (M, L) as data."""
    assert case.regions
    subject, region = np.indices(counts.shape).reshape(2, -1)
    table = pd.DataFrame({"id": subject, "count": counts.ravel()})
    edges = np.linspace(0, SIDE, case.regions + 1)
    if case.dimension == 1:
        table["from"], table["to"] = edges[region], edges[region + 1]
        return fc.PanelCounts(table, start="from", stop="to", count="count", subject="id")
    table["square"] = region
    low, high = np.meshgrid(edges[:-1], edges[:-1]), np.meshgrid(edges[1:], edges[1:])
    squares = dict(enumerate(shapely.box(*low, *high).ravel()))
    return fc.PanelCounts(
        table, squares, region="square", count="count", subject="id", crs="planar"
    )


@lru_cache(maxsize=2)
def _layout(case: Case) -> Observations:
    if case.regions:
        return panel(case, draw_counts(case, np.random.default_rng(0)))._observations
    coords = ["x", "y"][: case.dimension]
    points = draw_points(case.truth, case.subjects, np.random.default_rng(0))
    table = pd.DataFrame(points, columns=coords).assign(id=np.arange(case.subjects))
    return fc.Events(table, case.truth.domain, coords=coords, subject="id")._observations


def _frailties(case: Case, generator: np.random.Generator) -> Array:
    if not case.tau:
        return np.ones(case.subjects)
    return generator.gamma(1 / case.tau, case.tau, case.subjects)


_means = cache(Truth.means)
