"""How often the Cox model's 95% intervals cover the truth.

Fields are drawn on pixels from the Matérn covariance itself, not from the model's own SPDE.

    python -m benchmarks.lgcp_coverage [--samples 100] [--out DIR] [SETTING ...]
"""

import argparse
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import femcount as fc
from femcount.studies.runner import Run

SLOPE = 0.5
TARGETS = ("slope", "intercept", "range", "variance")


@dataclass(frozen=True)
class Setting:
    """About `events` on the unit square or interval, located or counted in `across`^2 squares."""

    events: int
    range: float
    variance: float
    dimension: int = 2
    across: int = 0


SETTINGS = {
    "sparse": Setting(300, 0.3, 1.0),
    "dense": Setting(1500, 0.25, 0.5),
    "counts": Setting(3000, 0.4, 0.5, across=10),
    "time": Setting(1000, 0.15, 0.7, dimension=1),
}


def sample(setting: Setting, generator: np.random.Generator) -> dict[str, np.ndarray]:
    """Estimate, lower, upper and truth for each target, and whether the fit converged."""
    domain = (0, 0, 1, 1) if setting.dimension == 2 else (0, 1)
    pixels = 16 if setting.dimension == 2 else 64
    covariate = fc.lgcp.simulate_field(domain, range=0.3, pixels=pixels, seed=generator)
    intercept = np.log(setting.events) - (setting.variance + SLOPE**2) / 2

    def mean(points: np.ndarray) -> np.ndarray:
        cell = (pixels * points).astype(int)
        values = covariate[cell] if cell.ndim == 1 else covariate[-1 - cell[:, 1], cell[:, 0]]
        return intercept + SLOPE * values

    shape = {"range": setting.range, "variance": setting.variance}
    events = fc.lgcp.simulate_events(domain, mean=mean, seed=generator, **shape)
    data = _counted(events, setting.across) if setting.across else fc.Events(events, domain=domain)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = fc.lgcp.fit(data, fields={"slope": fc.Raster(covariate, domain)})
    table = pd.concat([fit.coef, fit.parameters()]).loc[list(TARGETS)]
    table["truth"] = [SLOPE, intercept, *shape.values()]
    columns = {name: table[name].to_numpy() for name in ("estimate", "lower", "upper", "truth")}
    return columns | {"converged": np.array(fit.converged)}


def _counted(events: pd.DataFrame, across: int) -> fc.PanelCounts:
    low = np.indices((across, across)).reshape(2, -1) / across
    counts = np.histogram2d(events["x"], events["y"], across, [(0, 1), (0, 1)])[0]
    table = pd.DataFrame({"square": range(across**2), "n": counts.ravel()})
    squares = dict(enumerate(shapely.box(*low, *(low + 1 / across))))
    return fc.PanelCounts(table, squares, region="square", count="n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", nargs="*", default=list(SETTINGS))
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--out", type=Path, help="keeps the samples, to resume from")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        run = Run(options.out or Path(scratch))
        for name in options.settings:
            found = run.simulate(name, sample, SETTINGS[name], options.samples)
            truth = found["truth"]
            table = {
                "truth": np.nanmedian(truth, axis=0),
                "median estimate": np.nanmedian(found["estimate"], axis=0),
                "covered": ((found["lower"] <= truth) & (truth <= found["upper"])).mean(axis=0),
                "too low": (found["upper"] < truth).mean(axis=0),
                "too high": (found["lower"] > truth).mean(axis=0),
            }
            converged = int(np.nansum(found["converged"]))
            print(f"\n{name}: {SETTINGS[name]}; {converged} of {options.samples} converged")
            print(pd.DataFrame(table, index=TARGETS).round(3), *found.failures[:3], flush=True)


if __name__ == "__main__":
    main()
