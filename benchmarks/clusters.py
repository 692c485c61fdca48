"""Events in clusters: errors and coverage, with and without family="negbin".

    python -m benchmarks.clusters [--only NAME ...] [--samples N]

Homes are a Poisson process on the unit square or interval. Each has 1 + Poisson(2) cases, which lie
around it with a normal spread. 400 cases are expected. Samples come from plain thinning.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy.stats import beta

import femcount as fc

Function = Callable[[np.ndarray], np.ndarray]

EVENTS, EFFECT = 400, 0.5


def trend(points: np.ndarray) -> np.ndarray:
    along = beta.pdf(points[:, 0], 2, 3)
    return along if points.shape[1] == 1 else along * beta.pdf(points[:, 1], 2, 1.5)


def bump(points: np.ndarray) -> np.ndarray:
    """That of the coverage study: 20 times as high as its surroundings."""
    return 20 ** np.exp(-((points - 0.5) ** 2).sum(axis=1) / (2 * 0.08**2))


def stripes(points: np.ndarray) -> np.ndarray:
    """A field that changes within a few patches."""
    return np.cos(25 * np.reshape(points, (len(points), -1))[:, -1])


@dataclass(frozen=True)
class Design:
    """`others` is the mean number of further cases in a home, and `spread` their s.d."""

    samples: int
    dimension: int = 2
    others: float = 2.0
    spread: float = 0.004
    shape: Function = trend
    has_field: bool = False

    @property
    def domain(self) -> tuple[float, ...]:
        return (0,) * self.dimension + (1,) * self.dimension

    @property
    def grid(self) -> np.ndarray:
        axis = (np.arange(100) + 0.5) / 100
        return np.stack(np.meshgrid(*[axis] * self.dimension), -1).reshape(-1, self.dimension)

    def truth(self, points: np.ndarray) -> np.ndarray:
        def relative(at: np.ndarray) -> np.ndarray:
            return self.shape(at) * np.exp(EFFECT * self.has_field * stripes(at))

        return EVENTS * relative(points) / relative(self.grid).mean()

    def sample(self, generator: np.random.Generator) -> np.ndarray:
        top = 1.05 * self.truth(self.grid).max()
        homes = generator.random((generator.poisson(top / (1 + self.others)), self.dimension))
        homes = homes[top * generator.random(len(homes)) < self.truth(homes)]
        cases = homes.repeat(1 + generator.poisson(self.others, len(homes)), axis=0)
        cases = cases + generator.normal(0, self.spread, cases.shape)
        return 1 - np.abs(1 - np.abs(cases))  # reflected at the border

    def strips(self) -> tuple[list, np.ndarray]:
        """The domain, its denser half and its sparsest quarter; and their true totals."""
        ends, x, rate = [(0, 1), (0, 0.5), (0.75, 1)], self.grid[:, 0], self.truth(self.grid)
        regions = ends if self.dimension == 1 else [shapely.box(a, 0, b, 1) for a, b in ends]
        return regions, np.array([(rate * (a < x) * (x < b)).mean() for a, b in ends])


DESIGNS = {
    "households": Design(80, has_field=True),
    "wide": Design(20, spread=0.02),
    "time": Design(150, dimension=1, spread=0.0005, has_field=True),
    "none": Design(25, others=0, spread=0),
    "none-bump": Design(10, others=0, spread=0, shape=bump),
    "none-time": Design(60, dimension=1, others=0, spread=0),
}


def judge(design: Design, events: np.ndarray, family: str) -> dict[str, float]:
    fields = {"z": stripes} if design.has_field else None
    fit = fc.fit(fc.Events(events, design.domain), fields=fields, family=family)
    regions, totals = design.strips()
    found, truth = fit.integral(regions), design.truth(design.grid)
    covered = 100.0 * ((found["lower"] < totals) & (totals < found["upper"]))
    row = dict(zip(("total", "dense half", "sparse quarter"), covered, strict=True))
    if design.has_field:
        row["coefficient"] = 100.0 * (fit.coef["lower"]["z"] < EFFECT < fit.coef["upper"]["z"])
        row["its mean"] = fit.coef["estimate"]["z"]
    error = np.sqrt(np.mean((fit.intensity(design.grid) - truth) ** 2))
    row |= {"mean total": found["estimate"].iloc[0], "RMSE": error, "edf": fit.edf}
    return row | {"noted": 100.0 * ('family="negbin"' in fit.summary())}


def judge_risk(design: Design, generator: np.random.Generator) -> dict[str, dict[str, float]]:
    """Cases in households against twice as many controls, who are single and ignore the field."""
    single = Design(0, others=0, spread=0)
    cases = fc.Events(design.sample(generator), design.domain)
    controls = fc.Events(np.vstack([single.sample(generator) for _ in range(2)]), design.domain)
    rows = {}
    for family in ("poisson", "negbin"):
        risk = fc.relative_risk(cases, controls, fields={"z": stripes}, family=family)
        estimate, lower, upper = risk.coef.loc["z", ["estimate", "lower", "upper"]]
        rows[family] = {"coefficient": 100.0 * (lower < EFFECT < upper), "its mean": estimate}
        rows[family] |= {"edf": risk.edf, "noted": 100.0 * ('family="negbin"' in risk.summary())}
    return rows


def run(name: str, samples: int | None) -> pd.DataFrame:
    design = DESIGNS.get(name, Design(50, has_field=True))
    rows = []
    for sample in range(samples or design.samples):
        generator = np.random.default_rng([1, sample])
        if name == "risk":
            found = judge_risk(design, generator)
        else:
            events = design.sample(generator)
            # A Poisson fit that draws every household is slow, and a few show what it does.
            is_slow = design.others and design.dimension == 2 and sample >= 10
            families = ("negbin",) if is_slow else ("poisson", "negbin")
            found = {family: judge(design, events, family) for family in families}
        rows += [{"design": name, "family": family} | row for family, row in found.items()]
    groups = pd.DataFrame(rows).groupby(["design", "family"], sort=False)
    return groups.mean().assign(samples=groups.size())


def main() -> None:
    names = [*DESIGNS, "risk"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.clusters", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--samples", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fc.DataWarning)
    for name in arguments.only:
        print(run(name, arguments.samples).round(2).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
