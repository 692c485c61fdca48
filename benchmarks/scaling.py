"""How time and memory grow. Each case has a process, and so a peak of memory, of its own."""

import json
import resource
import subprocess
import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import shapely

import femcount as fc
from benchmarks.harness import Row, timed
from femcount.linalg.threads import single_threaded

SQUARE = shapely.box(0, 0, 1, 1)


def _log_rate(points: np.ndarray) -> np.ndarray:
    """A wave and a peak, at most 0."""
    x, y = points.T
    peak = np.exp(-((x - 0.3) ** 2 + (y - 0.6) ** 2) / 0.005)
    return 0.4 * np.sin(7 * x) * np.cos(5 * y) + 0.8 * peak - 1.2


def _points(count: int) -> np.ndarray:
    rng, points, filled = np.random.default_rng(0), np.empty((count, 2)), 0
    while filled < count:
        batch = rng.random((200_000, 2))
        batch = batch[rng.random(len(batch)) < np.exp(_log_rate(batch))][: count - filled]
        points[filled : filled + len(batch)], filled = batch, filled + len(batch)
    return points


def events(count: int) -> Callable[[], fc.Fit]:
    points = _points(count)
    return lambda: fc.fit(fc.Events(points, domain=SQUARE))


def unknowns(count: int) -> Callable[[], fc.Fit]:
    points = _points(100_000)
    return lambda: fc.fit(fc.Events(points, domain=SQUARE), mesh=count // 3)


def regions(count: int) -> Callable[[], fc.Fit]:
    rng = np.random.default_rng(0)
    seeds = rng.random((count, 2))
    cells = shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=SQUARE, ordered=True)
    shapes = dict(enumerate(shapely.intersection(shapely.get_parts(cells), SQUARE)))
    region, stratum = np.divmod(np.arange(16 * count), 16)
    table = pd.DataFrame({"id": region, "age": stratum % 8, "male": stratum // 8})
    table["people"] = rng.lognormal(7, 1, count)[region]
    rate = np.exp(_log_rate(seeds)[region] + 0.3 * table["age"] + 0.4 * table["male"] - 6)
    table["n"] = rng.poisson(table["people"] * rate)
    columns = {"region": "id", "count": "n", "exposure": "people"}
    return lambda: fc.fit(fc.PanelCounts(table, shapes, **columns), "C(age) + male")


def subjects(count: int) -> Callable[[], fc.Fit]:
    return _trial(count, "treated", "negbin", 0.2)


def levels(count: int) -> Callable[[], fc.Fit]:
    return _trial(count, "treated + re(id)", "poisson", 1)


def levels_apart(count: int) -> Callable[[], fc.Fit]:
    return _trial(count, "treated + re(id)", "poisson", 0.2)


def _trial(count: int, formula: str, family: str, shortest: float) -> Callable[[], fc.Fit]:
    """Five visits each, whose gaps are from `shortest` to 1 long."""
    rng = np.random.default_rng(0)
    visits = np.c_[np.zeros(count), np.cumsum(rng.uniform(shortest, 1, (count, 5)), axis=1)]
    person = np.repeat(np.arange(count), 5)
    table = pd.DataFrame(
        {"id": person, "from": visits[:, :-1].ravel(), "to": visits[:, 1:].ravel()}
    )
    table["treated"] = person % 2
    mean = np.diff(2 * visits + np.sin(visits)).ravel() * np.exp(-0.3 * table["treated"])
    table["n"] = rng.poisson(mean * rng.gamma(2, 0.5, count)[person])
    columns = {"start": "from", "stop": "to", "count": "n", "subject": "id"}
    return lambda: fc.fit(fc.PanelCounts(table, **columns), formula, family=family)


def _measure(case: str, size: int) -> dict[str, float]:
    """In this process: seconds, peak GB, and the seconds of one factorisation of the Hessian."""
    make = globals()[case]
    make(300)()  # warms the process
    fit, seconds = timed(make(size), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    hessian = fit._fitted.posterior.factor.matrix
    with single_threaded():
        once = timed(lambda: hessian.pattern.cholesky(hessian.values))[1]
    assert fit.converged
    return {"seconds": seconds, "gb": peak, "factorisation": once, "size": hessian.pattern.size}


def _apart(case: str, size: int) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.scaling", case, str(size)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def large_meshes() -> list[Row]:
    rows = []
    for size in (20_000, 200_000):
        result = _apart("unknowns", size)
        ratio = result["seconds"] / result["factorisation"]
        measured = f"{result['seconds']:.1f} s = {ratio:.0f} factorisations; {result['gb']:.2f} GB"
        work = f"REML, {result['size']:,} unknowns"
        rows.append(Row(work, measured))
    return rows


def growth() -> list[Row]:
    rows = []
    for case, size, work in (
        ("events", 10**6, "10⁶ → 10⁷ events"),
        ("regions", 300, "300 → 3,000 regions × 16 strata"),
        ("subjects", 10**4, "10⁴ → 10⁵ subjects, own visits, frailty"),
        ("levels", 10**4, "10⁴ → 10⁵ levels of `re(id)`, common visits"),
        ("levels_apart", 10**4, "10⁴ → 10⁵ levels of `re(id)`, own visits"),
    ):
        small, large = _apart(case, size), _apart(case, 10 * size)
        time, memory = large["seconds"] / small["seconds"], large["gb"] / small["gb"]
        measured = (
            f"{small['seconds']:.2f} → {large['seconds']:.2f} s ({time:.1f}×); "
            f"{small['gb']:.2f} → {large['gb']:.2f} GB ({memory:.1f}×)"
        )
        rows.append(Row(work, measured))
    return rows


def prediction() -> list[Row]:
    fit, points = events(20_000)(), np.random.default_rng(1).random((10**6, 2))
    plain, full = timed(lambda: fit.intensity(points))[1], timed(lambda: fit.predict(points))[1]
    measured = f"{full:.2f} s = {full / plain:.1f}× `intensity`"
    return [Row("`predict` at 10⁶ points", measured)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fc.ConvergenceWarning)
    print(json.dumps(_measure(sys.argv[1], int(sys.argv[2]))))
