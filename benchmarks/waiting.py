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
TURNS = 7  # of the long cases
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
found = dict(seconds=time.perf_counter() - started, loglik=fit.loglik)
found["gb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
print(json.dumps(found))
"""


def counties() -> Iterator[Row]:
    folder = Path(os.environ["FEMCOUNT_LARGE"], "us_counties")
    table = pd.read_csv(folder / "counts.csv", dtype={"fips": str})
    shapes = geopandas.read_file(folder / "counties.geojson").set_index("id").to_crs(5070)
    centres = shapes.centroid[table["fips"]]
    rows = table.assign(x=centres.x.array, y=centres.y.array)
    found = _by_turns(
        bam=lambda: {"seconds": peer("nation", rows=rows)["bam"][0]},
        regional=partial(_fit, _COUNTIES, "re(fips)"),
        **_cases(_COUNTIES, _COUNTIES_COMMAND),
    )
    bam = found["bam"]["seconds"].median()
    yield Row("US counties, `bam(s(x, y, k=500))` on centroids", f"{bam:.1f} s")
    for work, case in (("default", "fit"), ("`re(fips)`", "regional")):
        seconds, gb = found[case]["seconds"].median(), found[case]["gb"].max()
        measured = f"{seconds:.1f} s, {_ratio(found, case, 'bam')} of `bam`'s; {gb:.1f} GB"
        yield Row(f"US counties, {work}", measured)
    yield from _afterwards("US counties", found)


def thefts() -> Iterator[Row]:
    released = partial(_fit, _THEFTS, tree=_released())
    found = _by_turns(released=released, **_cases(_THEFTS, _THEFTS_COMMAND))
    seconds = found["fit"]["seconds"].median()
    measured = f"{seconds:.1f} s, {_ratio(found, 'fit', 'released')} of the first release's"
    yield Row("New York's thefts", measured)
    yield from _afterwards("New York's thefts", found)


def _cases(data: str, command: str) -> dict[str, Callable[[], dict[str, float]]]:
    return {
        "fit": partial(_fit, data),
        "alone": partial(_fit, data, FEMCOUNT_THREADS="1"),
        "after": lambda: {"seconds": _after_summary(command)},
    }


def _by_turns(**cases: Callable[[], dict[str, float]]) -> pd.DataFrame:
    """A row for each turn, with the cases' figures. A shared machine's speed drifts."""
    return pd.DataFrame(
        pd.concat({name: pd.Series(case()) for name, case in cases.items()}) for _ in range(TURNS)
    )


def _ratio(found: pd.DataFrame, case: str, other: str) -> str:
    """The median of two cases' times, one over the other within a turn, and its range."""
    ratios = found[case]["seconds"] / found[other]["seconds"]
    return f"{ratios.median():.2f} ({ratios.min():.2f} to {ratios.max():.2f})"


def _afterwards(name: str, found: pd.DataFrame) -> Iterator[Row]:
    seconds = found["after"]["seconds"].median()
    measured = f"{seconds:.1f} s, {_ratio(found, 'after', 'fit')} of the fit's"
    yield Row(f"{name}: the command, from its summary to its end", measured)
    gap = (found["alone"]["loglik"] - found["fit"]["loglik"]).abs().max()
    measured = f"{_ratio(found, 'alone', 'fit')} times as fast; log-likelihoods differ by {gap:.1g}"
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
    return json.loads(_python("-c", code, tree=tree, **settings))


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
