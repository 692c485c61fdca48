"""Rates in space and time: held-out scores beside mgcv, known truths, forecasts and scale.

FEMCOUNT_SPACETIME names a folder with the five real sets, each split into halves by a column
`train`.
"""

import os
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely
from scipy import stats

import femcount as fc
from benchmarks.harness import Row, peer, timed

# folder: the columns of the region, the period, the count and the exposure
COUNTS = {
    "ohio_lung": ("county", "year", "deaths", "population"),
    "glasgow_respiratory": ("IZ", "year", "observed", "expected"),
    "flu_bybw": ("district", "t", "cases", "population"),
}
EVENTS = ("fmd_cumbria", "imd_germany")


def real(names: tuple[str, ...] = (*COUNTS, *EVENTS)) -> Iterator[Row]:
    gains, ratios = [], []
    fc.fit(_panel(*simulated(_moving, 4, 4, 0)), "re(region)")  # warms the process
    for name in names:
        (ours, seconds), (theirs, bam) = (_counts if name in COUNTS else _events)(name)
        gains.append(ours - theirs)
        ratios.append(seconds / bam)
        measured = f"{ours:.4f} in {seconds:.1f} s; mgcv {theirs:.4f} in {bam:.1f} s"
        yield Row(f"{name}, score", measured)
    above, ratio = sum(gain > 0 for gain in gains), stats.gmean(ratios)
    yield Row("Scores above mgcv's", f"{above} of {len(gains)}")
    yield Row("Time against `bam`, geometric mean", f"{ratio:.2f}×")


def truths(samples: int = 3) -> Iterator[Row]:
    for name, truth in (("Moving hot spot", _moving), ("Separable truth", _separable)):
        found = []
        for seed in range(samples):
            table, shapes = simulated(truth, 8, 12, seed)
            cells = fc.fit(_panel(table, shapes)).by_period()
            theirs = _bam(_at_centres(table, shapes), (40, 10, 30, 8))[0]
            logs = np.log([cells["fitted"], theirs]) - np.log(table["mean"].to_numpy())
            ratio = table["mean"].to_numpy() / cells["expected"]
            covered = (cells["ratio_lower"] <= ratio) & (ratio <= cells["ratio_upper"])
            found.append([*np.sqrt((logs**2).mean(axis=1)), covered.mean()])
        ours, theirs, covered = np.mean(found, axis=0)
        work = f"{name}, {samples} samples"
        yield Row(f"{work}: RMSE of the log rate", f"{ours:.4f}; mgcv {theirs:.4f}")
        yield Row(f"{work}: coverage", f"{covered:.1%}")


def forecasts(origins: int = 3) -> Iterator[Row]:
    yield from simulated_forecasts(origins)
    yield from real_forecasts("ohio_lung", 1984 - 2 * np.arange(origins), "poisson", 1)
    yield from real_forecasts("flu_bybw", 372 - 4 * np.arange(origins), "negbin", 52)


def simulated_forecasts(origins: int) -> Iterator[Row]:
    for name, truth in (("moving hot spot", _moving), ("separable truth", _separable)):
        table, shapes = simulated(truth, 6, 20, 0)
        covered = [
            _ahead(table, shapes, last).eval("lower <= n <= upper")
            for last in 15 - 2 * np.arange(origins)
        ]
        shares = np.mean([each.to_numpy().reshape(-1, 4) for each in covered], axis=(0, 1))
        work = f"Forecast limits 1 to 4 ahead, {name}, {origins} origins"
        yield Row(work, ", ".join(f"{s:.0%}" for s in shares))
    generator, covered = np.random.default_rng(0), []
    for _ in range(20 * origins):
        t = np.arange(64)
        log = (
            3.5
            + 0.5 * np.sin(2 * np.pi * t / 12)
            + np.cumsum(np.cumsum(generator.normal(0, 0.005, 64)))
        )
        table = pd.DataFrame({"t": t, "n": generator.poisson(np.exp(log))})
        limits = fc.fit(fc.PanelCounts(table[:60], time="t", count="n"), "season(12)").forecast(4)
        covered.append(table["n"][60:].between(limits["lower"], limits["upper"]))
    shares = np.mean(covered, axis=0)
    work = f"The same for {len(covered)} monthly series with a season and a wandering trend"
    yield Row(work, ", ".join(f"{s:.0%}" for s in shares))


def real_forecasts(name: str, origins: np.ndarray, family: str, year: int) -> Iterator[Row]:
    """Every forecast is scored as a negative binomial: ours by its mean and its standard
    deviation, and the naive ones with half a case added and the dispersion that suits them best."""
    table, shapes = _read_counts(name, first=int(origins.min()) - 60)
    table, counts = table.assign(n=table["all"]), table.set_index(["region", "t"])["all"]
    found = []
    for last in origins:
        ahead = _ahead(table, shapes, last, "re(region)" + " + season(52)" * (year > 1), family)
        region, t = (ahead.index.get_level_values(k) for k in (0, 1))
        naive = {"period": 0 * t + last, "year": t - year * np.ceil((t - last) / year).astype(int)}
        found.append(
            ahead.assign(
                **{
                    k: counts[list(zip(region, v, strict=True))].to_numpy()
                    for k, v in naive.items()
                }
            )
        )
    both = pd.concat(found)
    mean = both["estimate"]
    ours = _log_score(both["n"], mean, np.maximum(both["se"] ** 2 - mean, 1e-9) / mean**2)
    period, yearly = (
        max(_log_score(both["n"], both[k] + 0.5, tau) for tau in np.geomspace(1e-3, 10, 25))
        for k in naive
    )
    measured = (
        f"cover {both.eval('lower <= n <= upper').mean():.0%}; log score {ours:.2f}; "
        f"last period's {period:.2f}; last year's {yearly:.2f}"
    )
    yield Row(f"Forecasts 1 to 4 ahead, {name}, {family}, from {origins.tolist()}", measured)


def scale() -> Iterator[Row]:
    yield from growth()
    yield from counties()


def growth() -> Iterator[Row]:
    def periods(count: int) -> fc.Fit:
        return fc.fit(_panel(*simulated(_moving, 6, count, 0, people=200_000 / count)))

    def events(count: int) -> fc.Fit:
        generator = np.random.default_rng(0)
        x, y, t = generator.random((3, 8 * count))
        chances = np.exp(_moving(x, y, t))
        table = pd.DataFrame({"x": x, "y": y, "t": t}).sample(
            count, weights=chances, random_state=0
        )
        return fc.fit(fc.Events(table, (0, 0, 1, 1), coords=("x", "y"), time="t", start=0, stop=1))

    for noun, work, count in (("periods", periods, 10), ("events", events, 1000)):
        few, many = (_measured(lambda n=n, work=work: work(n)) for n in (count, 10 * count))
        seconds, memory = np.divide(many, few)
        measured = f"{seconds:.1f}× the time ({many[0]:.0f} s), {memory:.1f}× the memory"
        yield Row(f"{10 * count:,} {noun} against {count:,}", measured)


def counties(side: int = 56) -> Iterator[Row]:
    table, shapes = simulated(_moving, side, 20, 0, people=2000)
    one = fc.PanelCounts(
        table[table["t"] == 0], shapes, region="region", count="n", exposure="size"
    )
    single, whole = _measured(lambda: fc.fit(one)), _measured(lambda: fc.fit(_panel(table, shapes)))
    measured = f"{whole[0]:.0f} s, {whole[0] / single[0]:.0f}× one year's; {whole[1] / 1e9:.1f} GB"
    yield Row(f"{side**2:,} square regions × 20 years", measured)


def simulated(
    truth: Callable[..., np.ndarray], side: int, periods: int, seed: int, people: float = 20_000
) -> tuple[pd.DataFrame, dict[int, Any]]:
    """Counts on squares, whose means are the averages of the truth on a fine grid."""
    region, t = np.divmod(np.arange(side**2 * periods), periods)
    corners, within = np.divmod(region, side), (np.arange(4) + 0.5) / 4
    x, y, u = (each.reshape(-1, 1) for each in np.meshgrid(within, within, within))
    rate = np.exp(truth((corners[0] + x) / side, (corners[1] + y) / side, (t + u) / periods))
    size = people * np.random.default_rng(1).lognormal(0, 0.5, side**2)[region]
    table = pd.DataFrame(
        {"region": region, "t": t, "size": size, "mean": size * rate.mean(0) / 1e3}
    )
    table["n"] = np.random.default_rng(seed).poisson(table["mean"])
    i, j = np.divmod(np.arange(side**2), side)
    return table, dict(enumerate(shapely.box(100 * i, 100 * j, 100 * i + 100, 100 * j + 100)))


def _separable(x: np.ndarray, y: np.ndarray, t: np.ndarray) -> np.ndarray:
    return 0.4 * np.sin(4 * x) * np.cos(3 * y) + 0.25 * np.sin(5 * t)


def _moving(x: np.ndarray, y: np.ndarray, t: np.ndarray) -> np.ndarray:
    distance = np.hypot(x - 0.2 - 0.6 * t, y - 0.3 - 0.4 * t)
    return 0.3 * x + 0.2 * t + np.exp(-(distance**2) / (2 * 0.15**2))


def _panel(table: pd.DataFrame, shapes: Any) -> fc.PanelCounts:
    return fc.PanelCounts(table, shapes, region="region", time="t", count="n", exposure="size")


def _ahead(
    table: pd.DataFrame, shapes: Any, last: int, formula: str | None = None, family: str = "poisson"
) -> pd.DataFrame:
    """The forecast of the four periods after the `last`, beside their counts."""
    limits = fc.fit(_panel(table[table["t"] <= last], shapes), formula, family=family).forecast(4)
    return limits.join(table.set_index(["region", "t"])["n"])


def _log_score(count: pd.Series, mean: pd.Series, tau: Any) -> float:
    return float(stats.nbinom.logpmf(count, 1 / tau, 1 / (1 + tau * mean)).mean())


def _measured(work: Callable[[], Any]) -> tuple[float, float]:
    """Seconds, and the peak of the memory that Python and numpy hold, in bytes."""
    tracemalloc.start()
    seconds, peak = timed(work, 1)[1], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def _folder(name: str) -> Path:
    return Path(os.environ["FEMCOUNT_SPACETIME"], name)


def _read_counts(name: str, first: int = 0) -> tuple[pd.DataFrame, geopandas.GeoDataFrame]:
    """With strata summed. The training half is `n`, and the whole count `all`."""
    names = dict(zip(COUNTS[name], ("region", "t", "all", "size"), strict=True))
    table = pd.read_csv(_folder(name) / "counts.csv", dtype={COUNTS[name][0]: str})
    table = table.rename(columns=names | {"train": "n"}).query(f"t >= {first}")
    shapes = geopandas.read_file(_folder(name) / "regions.geojson").rename(columns=names)
    if name == "flu_bybw":
        shapes = shapes.set_crs(None, allow_override=True)
    return table.groupby(["region", "t"], as_index=False)[["all", "n", "size"]].sum(), shapes


def _at_centres(table: pd.DataFrame, shapes: Any) -> pd.DataFrame:
    centres = geopandas.GeoSeries(shapes).centroid[table["region"]]
    return table[["n", "t", "size"]].assign(x=centres.x.to_numpy(), y=centres.y.to_numpy())


def _bam(rows: pd.DataFrame, knots: tuple[int, ...]) -> tuple[np.ndarray, float]:
    most = [len(rows.drop_duplicates(["x", "y"])) - 1, rows["t"].nunique()]
    names = ["space", "time", "both_space", "both_time"]
    answer = peer(
        "space_time", rows=rows, knots=pd.DataFrame([np.minimum(knots, 2 * most)], columns=names)
    )
    return answer["mean"].to_numpy(), answer["seconds"][0]


def _counts(name: str) -> list[tuple[float, float]]:
    """The score and the seconds, for femcount and for mgcv."""
    table, shapes = _read_counts(name)
    if is_weekly := name == "flu_bybw":
        table = table[table["t"].between(287, 390)]
    fit, seconds = timed(lambda: fc.fit(_panel(table, shapes), "re(region)"), 1)
    planar = shapes.to_crs(shapes.estimate_utm_crs()) if shapes.crs else shapes
    rows = _at_centres(table, planar.set_index("region").geometry).assign(region=table["region"])
    test, flat = table["all"] - table["n"], table["size"] * table["n"].sum() / table["size"].sum()
    found = (fit.fitted(), seconds), _bam(rows, (100, 40, 30, 20 if is_weekly else 8))
    return [(np.mean(test * np.log(mean / flat) - mean + flat), time) for mean, time in found]


def _events(name: str) -> list[tuple[float, float]]:
    """Our integral is taken on a grid, and mgcv's intensity is constant within its cells."""
    table = pd.read_csv(_folder(name) / "events.csv")
    window = shapely.from_wkt((_folder(name) / "window.wkt").read_text())
    train, test = (table[table["train"] == k][["x", "y", "day"]] for k in (1, 0))
    start, stop = table["day"].min() - 0.5, table["day"].max() + 0.5
    fit, seconds = timed(
        lambda: fc.fit(
            fc.Events(train, window, coords=("x", "y"), time="day", start=start, stop=stop)
        ),
        1,
    )
    low, high = np.c_[np.reshape(window.bounds, (2, 2)), [start, stop]]
    edges = [np.linspace(*each) for each in zip(low, high, (51, 51, 25), strict=True)]
    x, y, t = (
        each.ravel() for each in np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
    )
    dx, dy, dt = (high - low) / (50, 50, 24)
    boxes = shapely.box(x - dx / 2, y - dy / 2, x + dx / 2, y + dy / 2)[::24]
    size = dt * shapely.area(shapely.intersection(boxes, window)).repeat(24)
    seen, new = (np.histogramdd(each.to_numpy(), edges)[0].ravel() for each in (train, test))
    cells = pd.DataFrame({"x": x, "y": y, "t": t, "size": size, "n": seen})[size > 0]
    mean, bam = _bam(cells, (150, 15, 30, 8))
    theirs = new[size > 0] @ np.log(mean / cells["size"]) - mean.sum()
    points = stats.qmc.scale(stats.qmc.Sobol(3, seed=0).random_base2(19), low, high)
    points = points[shapely.contains_xy(window, *points[:, :2].T)]
    volume = window.area * (stop - start)
    ours = (
        np.log(fit.intensity(test)).sum()
        - volume * fit.intensity(points[:, :2], time=points[:, 2]).mean()
    )
    flat = len(test) * np.log(len(train) / volume) - len(train)
    return [((ours - flat) / len(test), seconds), ((theirs - flat) / len(test), bam)]
