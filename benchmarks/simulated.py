"""Error against a known truth, beside mgcv: county maps and a horseshoe."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import shapely

import femcount as fc
from benchmarks.harness import Row, peer
from benchmarks.patterns import grid

# Log relative rates, of coordinates that run over about [-1, 1] along the map's longer side.
TRUTHS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "smooth": lambda x, y: 0.4 * np.sin(3 * x) * np.cos(3 * y + 0.5),
    "hot spot": lambda x, y: 1.2 * np.exp(-((x - 0.25) ** 2 + (y - 0.05) ** 2) / (2 * 0.12**2)),
    "steep trend": lambda x, y: 1.2 * np.tanh(3 * x + y),
}


def county_map(dataset: fc.datasets.Dataset) -> tuple[np.ndarray, np.ndarray, float]:
    """Counties in km, their people, and the real number of cases."""
    seen = dataset.data._observations
    return seen.regions, np.bincount(seen.region, seen.exposure), seen.count.sum()


def counties(samples: int = 30) -> list[Row]:
    """The r.m.s. error of the log rate over the map, with the real populations and case loads."""
    rows, ratios = [], []
    for name, dataset in (("NC", fc.datasets.nc_sids), ("PA", fc.datasets.pennsylvania)):
        regions, people, cases = county_map(dataset())
        state = shapely.union_all(regions)
        fine, at = grid(state, 500), grid(state, 60)
        point, county = shapely.STRtree(regions).query(shapely.points(fine), "intersects")
        centre, half = fine.mean(axis=0), np.ptp(fine, axis=0).max() / 2
        centroids = shapely.get_coordinates(shapely.centroid(regions))
        table = pd.DataFrame({"x": centroids[:, 0], "y": centroids[:, 1], "people": people})
        for shape, truth in TRUTHS.items():
            relative = np.exp(truth(*((fine[point] - centre) / half).T))
            mean = people * np.bincount(county, relative) / np.bincount(county)
            expected = truth(*((at - centre) / half).T) + np.log(cases / mean.sum())
            counts = np.random.default_rng(1).poisson(
                mean * cases / mean.sum(), (samples, len(mean))
            )
            theirs = peer("centroids", regions=table, counts=pd.DataFrame(counts.T), at=at)
            ours = [np.log(_fit_counties(regions, people, n).intensity(at)) for n in counts]
            errors = [_rms(np.array(ours) - expected), _rms(theirs.to_numpy().T - expected)]
            ratios.append(errors[0] / errors[1])
            measured = f"{errors[0]:.4f}; mgcv {errors[1]:.4f}; ratio {ratios[-1]:.3f}"
            rows.append(Row(f"{name}, {shape}", measured))
    mean_ratio = float(np.mean(ratios))
    return [*rows, Row("Mean of the six ratios", f"{mean_ratio:.3f}")]


def _fit_counties(regions: np.ndarray, people: np.ndarray, counts: np.ndarray) -> fc.Fit:
    table = pd.DataFrame({"county": range(len(regions)), "people": people, "n": counts})
    shapes = dict(enumerate(regions))
    return fc.fit(fc.PanelCounts(table, shapes, region="county", count="n", exposure="people"))


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _horseshoe_truth(points: np.ndarray) -> np.ndarray:
    """Proportional to the distance along the spine, so the arms face each other across a jump."""
    x, y = points.T
    along = np.where(x >= 0, np.sign(y) * (np.pi / 4 + x), 0.5 * np.arctan2(y, -x))
    return 5 + 0.35 * along + 0.3 * np.sin(1.5 * along)


def horseshoe(samples: int = 12) -> list[Row]:
    """The r.m.s. error of the log intensity from about 1,500 events. mgcv gets pixel counts."""
    angles = np.linspace(np.pi / 2, 3 * np.pi / 2, 25)
    bend = 0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    spine = shapely.LineString([(3, 0.5), *bend, (3, -0.5)])
    window = spine.buffer(0.4, quad_segs=6)
    x, y = (
        a.ravel() for a in np.meshgrid(np.arange(-0.9, 3.45, 0.05), np.arange(-0.9, 0.89, 0.05))
    )
    pixels = shapely.intersection(shapely.box(x, y, x + 0.05, y + 0.05), window)
    pixels = pixels[shapely.area(pixels) > 1e-6]
    table = pd.DataFrame(shapely.get_coordinates(shapely.centroid(pixels)), columns=["x", "y"])
    table["area"] = shapely.area(pixels)
    at, rng = grid(window, 70), np.random.default_rng(2)
    ours, counts = [], []
    for _ in range(samples):
        top = np.exp(_horseshoe_truth(at).max() + 0.1)
        points = rng.uniform((-1, -1), (3.5, 1), (rng.poisson(9 * top), 2))
        kept = rng.random(len(points)) < np.exp(_horseshoe_truth(points)) / top
        points = points[kept & shapely.contains_xy(window, *points.T)]
        ours.append(np.log(fc.fit(fc.Events(points, domain=window)).intensity(at)))
        nearest = shapely.STRtree(pixels).nearest(shapely.points(points))
        counts.append(np.bincount(nearest, minlength=len(pixels)))
    rails = [spine.offset_curve(side) for side in (-0.2, 0.2)]
    knots = [
        shapely.line_interpolate_point(r, np.linspace(0, 1, 20), normalized=True) for r in rails
    ]
    theirs = peer(
        "horseshoe",
        pixels=table,
        counts=pd.DataFrame(np.transpose(counts)),
        ring=shapely.get_coordinates(spine.buffer(0.44, quad_segs=6)),
        knots=shapely.get_coordinates(np.concatenate(knots)),
        at=at,
    )
    expected = np.tile(_horseshoe_truth(at), samples)
    error = _rms(np.concatenate(ours) - expected)
    soap, plate = (_rms(theirs[name].to_numpy() - expected) for name in ("soap", "plate"))
    measured = f"{error:.4f}; soap film {soap:.4f}; thin plate {plate:.4f}"
    return [Row("Horseshoe", measured)]
