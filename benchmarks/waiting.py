"""What a user waits for: national data, whole commands, and the thesis's study.

Each case has a process of its own. FEMCOUNT_LARGE names a folder with `us_counties` and
`nyc_thefts`, and FEMCOUNT_BLADDER a table. The first release is taken from the clone's history.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import geopandas
import pandas as pd

import femcount as fc
from benchmarks.harness import Row, peer, timed

CLONE = Path(__file__).parents[1]
RELEASED = "2771fbf"
DEPENDENCIES = "import numba, cvxopt, pandas, scipy.sparse, geopandas, matplotlib.pyplot"

_COUNTIES = (
    "fc.PanelCounts(folder / 'us_counties/counts.csv', folder / 'us_counties/counties.geojson',"
    " region='fips', count='cases', exposure='population')"
)
_THEFTS = "fc.Events(folder / 'nyc_thefts/thefts.csv', folder / 'nyc_thefts/boroughs.geojson')"
_FIT = """
import json, os, pathlib, resource, tempfile, time, warnings
import femcount as fc
warnings.simplefilter("ignore")
fc.fit(fc.datasets.nc_sids().data)
folder = pathlib.Path(os.environ["FEMCOUNT_LARGE"])
data, started = {data}, time.perf_counter()
fit = fc.fit(data, {formula!r})
found = dict(fit=time.perf_counter() - started, loglik=fit.loglik)
found["gb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
if {after}:
    with tempfile.TemporaryDirectory() as out:
        fit.summary(), fit.check(), fit.plot().figure.savefig(out + "/surface.png")
        fit.report(out + "/report.html"), fit.explore(out + "/map.html"), fit.save(out + "/fit")
    found["after"] = time.perf_counter() - started - found["fit"]
print(json.dumps(found))
"""


def counties() -> Iterator[Row]:
    folder = Path(os.environ["FEMCOUNT_LARGE"], "us_counties")
    table = pd.read_csv(folder / "counts.csv", dtype={"fips": str})
    shapes = geopandas.read_file(folder / "counties.geojson").set_index("id").to_crs(5070)
    centres = shapes.centroid[table["fips"]]
    bam = peer("nation", rows=table.assign(x=centres.x.array, y=centres.y.array))["bam"][0]
    yield Row("US counties, `bam(s(x, y, k=500))` on centroids", f"{bam:.1f} s")
    plain = _fit(_COUNTIES, after=True)
    for work, found in (("default", plain), ("`re(fips)`", _fit(_COUNTIES, "re(fips)"))):
        measured = f"{found['fit']:.1f} s, {found['fit'] / bam:.1f}× `bam`; {found['gb']:.1f} GB"
        yield Row(f"US counties, {work}", measured)
    yield from _afterwards("US counties", _COUNTIES, plain)


def thefts() -> Iterator[Row]:
    now, then = _fit(_THEFTS, after=True), _fit(_THEFTS, tree=_released())
    yield Row("New York's thefts", _beside_released(now["fit"], then["fit"]))
    yield from _afterwards("New York's thefts", _THEFTS, now)


def _afterwards(name: str, data: str, found: dict[str, float]) -> Iterator[Row]:
    measured = f"{found['after']:.1f} s, {found['after'] / found['fit']:.1f}× the fit"
    yield Row(f"{name}: summary, checks, picture, report, map and saving", measured)
    alone = _fit(data, FEMCOUNT_THREADS="1")
    measured = (
        f"{alone['fit'] / found['fit']:.2f}× as fast; "
        f"log-likelihoods differ by {abs(alone['loglik'] - found['loglik']):.1g}"
    )
    yield Row(f"{name}: all cores against one", measured)


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as out:
        nc = fc.datasets.nc_sids()
        nc.table.to_csv(f"{out}/counts.csv", index=False)
        nc.map.to_file(f"{out}/map.geojson")
        columns = "--region county --count deaths --exposure births"
        command = f"fit-counts {out}/counts.csv --regions {out}/map.geojson {columns} --out {out}"
        imports = timed(lambda: _python("-c", DEPENDENCIES))[1]
        for flags in ("", " --no-report"):
            words = f"{command}{flags}".split()
            seconds = timed(lambda words=words: _python("-m", "femcount", *words))[1]
            measured = f"{seconds:.1f} s, {seconds / imports:.1f}× importing the dependencies"
            yield Row(f"`fit-counts{flags}` on 100 counties, whole process", measured)
    yield Row(
        "The first `demo`, which compiles", _beside_released(_demo(CLONE), _demo(_released()))
    )


def _demo(tree: Path) -> float:
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        _python("-m", "femcount", "demo", "--out", f"{out}/demo", tree=tree, NUMBA_CACHE_DIR=out)
        return time.perf_counter() - started


def thesis(samples: int = 10) -> Iterator[Row]:
    seconds = []
    for tree in (CLONE, _released()):
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        with tempfile.TemporaryDirectory() as out:
            words = f"reproduce thesis --full --samples {samples} --workers 1 --out {out}/study"
            _python("-m", "femcount", *words.split(), tree=tree)
        seconds.append(resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before)
    work = f"`reproduce thesis --full --samples {samples}`, processor time"
    yield Row(work, _beside_released(*seconds))


def misfit() -> Iterator[Row]:
    """A trial whose counts are running totals, read as if they were new events."""
    table = pd.read_csv(Path(os.environ["FEMCOUNT_BLADDER"]))

    def fit(count: str) -> fc.Fit:
        data = fc.PanelCounts(table, subject="subject", stop="time", count=count, cumulative=False)
        return fc.fit(data, "number + size + thiotepa")

    bad, good = timed(lambda: fit("count"))[1], timed(lambda: fit("count2"))[1]
    yield Row(
        "Bladder tumours, totals as counts", f"{bad:.2f} s, {bad / good:.1f}× the right model"
    )


def _beside_released(now: float, then: float) -> str:
    return f"{now:.1f} s, {now / then:.2f} of the first release's {then:.1f} s"


def _fit(
    data: str, formula: str | None = None, after: bool = False, tree: Path = CLONE, **settings: str
) -> dict[str, float]:
    code = _FIT.format(data=data, formula=formula, after=after)
    return json.loads(_python("-c", code, tree=tree, **settings))


def _python(*arguments: str, tree: Path = CLONE, **settings: str) -> bytes:
    environment = os.environ | {"PYTHONPATH": str(tree)} | settings
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, cwd=tree, env=environment, check=True, stdout=subprocess.PIPE
    ).stdout


@cache
def _released() -> Path:
    tree = Path(tempfile.mkdtemp(prefix="femcount-released-"))
    files = subprocess.check_output(["git", "archive", RELEASED], cwd=CLONE)
    subprocess.run(["tar", "-x"], input=files, cwd=tree, check=True)
    _python("-m", "femcount", "demo", "--out", str(tree / "demo"), tree=tree)  # compiles
    return tree
