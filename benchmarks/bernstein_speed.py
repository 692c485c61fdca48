"""The speed of the Bernstein samplers: python -m benchmarks bernstein"""

import warnings
from functools import partial

import numpy as np

import femcount as fc
from benchmarks.harness import Row, timed
from femcount.studies.bernstein.truth import POLYGONS

EVENTS, SWEEPS, WARMUP = 1250, 10_000, 200
SETTINGS = {
    "intensity model, K = 40": {"model": "intensity", "order": 40},
    "density model, K = 40": {"model": "density", "order": 40},
    "density model, K from 20 to 60": {"model": "density", "order": (20, 60)},
}


def run() -> list[Row]:
    truth = POLYGONS["b"]
    data = fc.Events(truth.sample(EVENTS, np.random.default_rng(0)), domain=truth.domain)
    with warnings.catch_warnings(action="ignore", category=fc.ConvergenceWarning):
        fc.bernstein.fit(data, order=(2, 6), draws=40, warmup=10, sweeps=10)  # compiles
    rows = []
    for name, setting in SETTINGS.items():
        length = {"chains": 1, "draws": SWEEPS // 2, "warmup": WARMUP, "sweeps": SWEEPS}
        work = partial(fc.bernstein.fit, data, precision=(5, 0.1), rate=0.01, **length, **setting)
        fit, seconds = timed(work, repeats=1)
        rates = ", ".join(
            f"{term} {ess / seconds:.0f}" for term, ess in fit.diagnostics["ess"].items()
        )
        work_name = f"{SWEEPS:,} sweeps, {EVENTS:,} events, {name}"
        rows.append(Row(work_name, f"{seconds:.1f} s"))
        rows.append(Row("its effective samples a second", rates))
    for name in ("coal", "gorillas", "chorley", "bei"):
        fit, seconds = timed(
            partial(fc.bernstein.fit, getattr(fc.datasets, name)().data), repeats=1
        )
        measured = (
            f"{seconds:.1f} s, lowest effective sample size {fit.diagnostics['ess'].min():.0f}"
        )
        rows.append(Row(f"default fit of {name}", measured))
    return rows
