"""What a user waits for: national data, whole commands, and the thesis's study.

Each case has a process of its own. FEMCOUNT_LARGE names a folder with `us_counties` and
`nyc_thefts`, and FEMCOUNT_BLADDER a table. The first release is taken from the clone's history.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd

import femcount as fc
from benchmarks.harness import Row, peer, timed
from femcount.linalg.threads import in_parallel, single_threaded

CLONE = Path(__file__).parents[1]
RELEASED = "2771fbf"
REPEATS = 3  # of each case, of which the quickest counts
DEPENDENCIES = "import numba, cvxopt, pandas, scipy.sparse, geopandas, matplotlib.pyplot"

_COUNTIES = (
    "fc.PanelCounts(folder / 'us_counties/counts.csv', folder / 'us_counties/counties.geojson',"
    " region='fips', count='cases', exposure='population')"
)
_THEFTS = "fc.Events(folder / 'nyc_thefts/thefts.csv', folder / 'nyc_thefts/boroughs.geojson')"
_COUNTIES_COMMAND = (
    "fit-counts us_counties/counts.csv --regions us_counties/counties.geojson"
    " --region fips --count cases --exposure population"
)
_THEFTS_COMMAND = "fit-events nyc_thefts/thefts.csv --domain nyc_thefts/boroughs.geojson"
_FIT = """
import json, os, pathlib, resource, time, warnings
import femcount as fc
warnings.simplefilter("ignore")
fc.fit(fc.datasets.nc_sids().data)
folder = pathlib.Path(os.environ["FEMCOUNT_LARGE"])
data, started = {data}, time.perf_counter()
fit = fc.fit(data, {formula!r})
found = dict(fit=time.perf_counter() - started, loglik=fit.loglik)
found["gb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
print(json.dumps(found))
"""


def counties() -> Iterator[Row]:
    folder = Path(os.environ["FEMCOUNT_LARGE"], "us_counties")
    table = pd.read_csv(folder / "counts.csv", dtype={"fips": str})
    shapes = geopandas.read_file(folder / "counties.geojson").set_index("id").to_crs(5070)
    centres = shapes.centroid[table["fips"]]
    rows = table.assign(x=centres.x.array, y=centres.y.array)
    bam = min(peer("nation", rows=rows)["bam"][0] for _ in range(REPEATS))
    yield Row("US counties, `bam(s(x, y, k=500))` on centroids", f"{bam:.1f} s")
    plain = _fit(_COUNTIES)
    for work, found in (("default", plain), ("`re(fips)`", _fit(_COUNTIES, "re(fips)"))):
        measured = f"{found['fit']:.1f} s, {found['fit'] / bam:.1f}× `bam`; {found['gb']:.1f} GB"
        yield Row(f"US counties, {work}", measured)
    yield from _afterwards("US counties", _COUNTIES, _COUNTIES_COMMAND, plain)


def thefts() -> Iterator[Row]:
    now, then = _fit(_THEFTS), _fit(_THEFTS, tree=_released())
    yield Row("New York's thefts", _beside_released(now["fit"], then["fit"]))
    yield from _afterwards("New York's thefts", _THEFTS, _THEFTS_COMMAND, now)


def _afterwards(name: str, data: str, command: str, found: dict[str, float]) -> Iterator[Row]:
    seconds = min(_after_summary(command) for _ in range(REPEATS))
    measured = f"{seconds:.1f} s, {seconds / found['fit']:.1f}× the fit"
    yield Row(f"{name}: the command, from its summary to its end", measured)
    alone = _fit(data, FEMCOUNT_THREADS="1")
    measured = (
        f"{alone['fit'] / found['fit']:.2f}× as fast; "
        f"log-likelihoods differ by {abs(alone['loglik'] - found['loglik']):.1g}"
    )
    yield Row(f"{name}: all cores against one", measured)


def _after_summary(command: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        words = [sys.executable, "-m", "femcount", *command.split(), "--out", out]
        place = {"cwd": os.environ["FEMCOUNT_LARGE"], "env": _environment(CLONE)}
        with subprocess.Popen(words, stdout=subprocess.PIPE, **place) as process:
            process.stdout.readline()
            seconds = timed(process.communicate, 1)[1]
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, words)
    return seconds


def cores() -> Iterator[Row]:
    """Two virtual cores may be one real one, and then no program gains much from the second."""
    square = np.ones((1000, 1000))
    products = [partial(np.matmul, square, square)] * 8
    with single_threaded():
        one, every = _in_turn(lambda: [f() for f in products], lambda: in_parallel(products), 20)
    yield Row("Independent matrix products: all cores against one", f"{one / every:.2f}× as fast")


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as out:
        nc = fc.datasets.nc_sids()
        nc.table.to_csv(f"{out}/counts.csv", index=False)
        nc.map.to_file(f"{out}/map.geojson")
        columns = "--region county --count deaths --exposure births"
        command = f"fit-counts {out}/counts.csv --regions {out}/map.geojson {columns} --out {out}"
        for flags in ("", " --no-report"):
            run = partial(_python, "-m", "femcount", *f"{command}{flags}".split())
            seconds, imports = _in_turn(run, partial(_python, "-c", DEPENDENCIES), 7)
            measured = f"{seconds:.1f} s, {seconds / imports:.1f}× importing the dependencies"
            yield Row(f"`fit-counts{flags}` on 100 counties, whole process", measured)
    seconds = _in_turn(partial(_demo, CLONE), partial(_demo, _released()), 5)
    yield Row("The first `demo`, which compiles", _beside_released(*seconds))


def _in_turn(one: Callable[[], object], other: Callable[[], object], repeats: int) -> np.ndarray:
    """The median times of two jobs. They take turns, since a shared machine's speed drifts."""
    return np.median([[timed(job, 1)[1] for job in (one, other)] for _ in range(repeats)], axis=0)


def _demo(tree: Path) -> None:
    with tempfile.TemporaryDirectory() as out:
        _python("-m", "femcount", "demo", "--out", f"{out}/demo", tree=tree, NUMBA_CACHE_DIR=out)


def thesis() -> Iterator[Row]:
    """Both versions run at once, on a core each. The figures take as long for any sample size."""
    trees = CLONE, _released()
    for samples in (10, 50, 200):
        with ThreadPoolExecutor() as pool:
            seconds = list(pool.map(partial(_study, samples), trees))
        work = f"`reproduce thesis --full --samples {samples}`, processor time"
        yield Row(work, _beside_released(*seconds))


def _study(samples: int, tree: Path) -> float:
    with tempfile.TemporaryDirectory() as out:
        words = f"reproduce thesis --full --samples {samples} --workers 1 --out {out}/study".split()
        code = f"import time, femcount.cli; assert not femcount.cli.main({words})"
        code += "; print(time.process_time())"
        return float(_python("-c", code, tree=tree, FEMCOUNT_THREADS="1").split()[-1])


def misfit() -> Iterator[Row]:
    """A trial whose counts are running totals, read as if they were new events."""
    table = pd.read_csv(Path(os.environ["FEMCOUNT_BLADDER"]))

    def fit(count: str) -> fc.Fit:
        data = fc.PanelCounts(table, subject="subject", stop="time", count=count, cumulative=False)
        return fc.fit(data, "number + size + thiotepa")

    bad, good = _in_turn(partial(fit, "count"), partial(fit, "count2"), 11)
    yield Row(
        "Bladder tumours, totals as counts", f"{bad:.2f} s, {bad / good:.1f}× the right model"
    )


def _beside_released(now: float, then: float) -> str:
    return f"{now:.1f} s, {now / then:.2f} of the first release's {then:.1f} s"


def _fit(
    data: str, formula: str | None = None, tree: Path = CLONE, **settings: str
) -> dict[str, float]:
    code = _FIT.format(data=data, formula=formula)
    runs = [json.loads(_python("-c", code, tree=tree, **settings)) for _ in range(REPEATS)]
    return min(runs, key=lambda run: run["fit"])


def _python(*arguments: str, tree: Path = CLONE, **settings: str) -> bytes:
    command, environment = [sys.executable, *arguments], _environment(tree) | settings
    return subprocess.run(
        command, cwd=tree, env=environment, check=True, stdout=subprocess.PIPE
    ).stdout


def _environment(tree: Path) -> dict[str, str]:
    """Bytecode is kept, as it is for an installed package."""
    return os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": ""}


@cache
def _released() -> Path:
    tree = Path(tempfile.mkdtemp(prefix="femcount-released-"))
    files = subprocess.check_output(["git", "archive", RELEASED], cwd=CLONE)
    subprocess.run(["tar", "-x"], input=files, cwd=tree, check=True)
    _python("-m", "femcount", "demo", "--out", str(tree / "demo"), tree=tree)  # compiles
    return tree
