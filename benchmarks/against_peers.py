"""Held-out scores and whole-call times, beside spatstat and mgcv in the same run."""

import subprocess
import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
import shapely

import femcount as fc
from benchmarks.harness import Row, peer, timed
from benchmarks.patterns import PATTERNS, grid, held_out_score, load

_PEER_GRID = 256  # spatstat's own pixels; mgcv's surface is smoother still
_TURNS = 5  # since a shared machine's speed drifts
_PEERS = ("spatstat", "mgcv")


def patterns() -> list[Row]:
    rows, speedups = [], []
    for name in PATTERNS:
        train, test, window = load(name)
        fit, seconds = timed(lambda t=train, w=window: fc.fit(fc.Events(t, domain=w)))
        ours = held_out_score(fit.intensity, train, test, window)
        ring = shapely.get_coordinates(shapely.orient_polygons(window).exterior)[:-1]
        at = np.vstack([test, grid(window, _PEER_GRID)])
        answer = peer("pattern", train=train, ring=ring, at=at)
        spatstat, mgcv = (_peer_score(answer[p].to_numpy(), train, test, window) for p in _PEERS)
        measured = f"{ours:.3f}; spatstat {spatstat:.3f}; mgcv {mgcv:.3f}"
        rows.append(Row(f"{name}, score", measured))
        times = [answer[f"{p}_seconds"][0] for p in _PEERS]
        measured = f"{seconds:.2f} s; spatstat {times[0]:.2f} s; mgcv {times[1]:.2f} s"
        rows.append(Row(f"{name}, time", measured))
        speedups.append(np.divide(times, seconds))
    means = np.exp(np.log(speedups).mean(axis=0))
    for name, mean in zip(_PEERS, means, strict=True):
        work = f"Speed against {name}, geometric mean"
        rows.append(Row(work, f"{mean:.1f}× faster"))
    return rows


def _peer_score(
    values: np.ndarray, train: np.ndarray, test: np.ndarray, window: shapely.Geometry
) -> float:
    """The score from a peer's intensity at the test points and then on the grid."""

    def intensity(points: np.ndarray) -> np.ndarray:
        return values[: len(test)] if points is test else values[len(test) :]

    return held_out_score(intensity, train, test, window, _PEER_GRID)


def pennsylvania() -> list[Row]:
    source = fc.datasets.pennsylvania()

    def fit() -> fc.Fit:
        columns = {"region": "county", "count": "cases", "exposure": "population"}
        return fc.fit(fc.PanelCounts(source.table, source.map, **columns), "race + gender + age")

    seen = source.data._observations
    x, y = shapely.get_coordinates(shapely.centroid(seen.regions))[seen.region].T
    seconds, theirs = _in_turns(fit, 5, "pennsylvania", source.table.assign(x=x, y=y))
    ratio = seconds / theirs.min()
    measured = (
        f"{seconds:.2f} s; `gam` {theirs['gam']:.2f} s; `bam` {theirs['bam']:.2f} s; "
        f"{ratio:.1f}× the faster"
    )
    return [Row("Pennsylvania, default fit", measured)]


def intervals() -> list[Row]:
    edges = np.linspace(0, 5, 151)
    table = pd.DataFrame({"from": edges[:-1], "to": edges[1:], "middle": edges[1:] - 1 / 60})
    mean = 180 * np.exp(0.28 * np.exp(-((table["middle"] - 2.8) ** 2)))
    table["n"] = np.random.default_rng(0).poisson(mean)
    columns = {"start": "from", "stop": "to", "count": "n"}
    seconds, (theirs,) = _in_turns(
        lambda: fc.fit(fc.PanelCounts(table, **columns), mesh=31), 10, "intervals", table
    )
    measured = (
        f"{1e3 * seconds:.1f} ms; `gam` {1e3 * theirs:.0f} ms; {theirs / seconds:.1f}× faster"
    )
    return [Row("150 intervals, 64 unknowns", measured)]


def _in_turns(
    fit: Callable[[], fc.Fit], repeats: int, task: str, rows: pd.DataFrame
) -> tuple[float, pd.Series]:
    """Our least time and the peer's, over turns in which each has as many `repeats` as peers.R."""
    turns = [(timed(fit, repeats)[1], peer(task, rows=rows)) for _ in range(_TURNS)]
    ours, theirs = zip(*turns, strict=True)
    return min(ours), pd.concat(theirs).min()


def start_up() -> list[Row]:
    def python(code: str) -> float:
        return timed(lambda: subprocess.run([sys.executable, "-c", code], check=True))[1]

    ours, theirs = python("import femcount"), python("import pandas, scipy.sparse")
    first = python("import femcount as fc; fc.fit(fc.datasets.gorillas().data)")
    measured = f"{ours / theirs:.2f}× `import pandas, scipy.sparse` ({theirs:.2f} s)"
    cold = (
        "import os, tempfile; cache = tempfile.TemporaryDirectory();"
        "os.environ['NUMBA_CACHE_DIR'] = cache.name;"
        "import femcount as fc; fc.fit(fc.datasets.gorillas().data)"
    )
    return [
        Row("`import femcount`", measured),
        Row("A new process: imports and a first fit", f"{first:.1f} s"),
        Row("The same on a new install, which compiles", f"{python(cold):.0f} s"),
    ]
