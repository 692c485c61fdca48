"""Do nominal 95% intervals cover the truth 95% of the time, in all eight models?

    python -m benchmarks.coverage [--samples 100] [--mesh ELEMENTS] [--workers 2] [--only TEXT]

Fits have the default settings, but for `--mesh`, which makes those in 2-D several times quicker.
The samples are drawn here, by plain thinning and a product Gauss rule, so that the truth owes
nothing to femcount. An interrupted run resumes from the files in `--out`.
"""

import argparse
import warnings
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import femcount as fc
from femcount.studies import executors
from femcount.studies.runner import Run
from femcount.studies.thesis.truth import SIDE, log_intensity

SUBJECTS, BETA, TAU = 100, 0.3, 0.1
BINS = {1: 50, 2: 10}  # a side, for counts
PARTS = {1: 7, 2: 3}  # sub-regions a side, which cut across the bins
TICKS = {1: 100, 2: 20}  # points a side at which the surface is judged
REGIONAL_TAUS = (0.05, 0.2)
CASES_A_REGION = 40


def peak(points):
    """A log intensity with a peak 20 times as high as its surroundings."""
    squares = ((points - np.array([2.0, 3.0])[: points.shape[1]]) ** 2).sum(axis=1)
    return np.log(0.5 if points.shape[1] == 2 else 2.0) + 3 * np.exp(-squares / (2 * 0.4**2))


SURFACES = {"thesis": log_intensity, "peak": peak}


@dataclass(frozen=True)
class Setting:
    surface: str
    dimension: int
    data: str
    family: str
    mesh: int | None = None

    @property
    def name(self):
        return f"{self.surface}-{self.dimension}d-{self.data}-{self.family}"

    def intensity(self, points):
        return np.exp(SURFACES[self.surface](points))


def lattice(ticks, dimension):
    return np.array(list(product(ticks, repeat=dimension)))


@cache
def boxes(setting, count):
    """Equal intervals or squares, `count` a side, and the true integral over each."""
    d, side = setting.dimension, SIDE / count
    low = lattice(np.arange(count) * side, d)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    points = low[:, None] + lattice((nodes + 1) * side / 2, d)
    values = setting.intensity(points.reshape(-1, d)).reshape(len(low), -1)
    totals = values @ lattice(weights * side / 2, d).prod(axis=1)
    shapes = np.hstack([low, low + side]) if d == 1 else shapely.box(*low.T, *(low + side).T)
    return (shapes if d == 1 else list(shapes)), totals


def locations(setting, count, generator):
    d = setting.dimension
    ceiling = 1.01 * setting.intensity(lattice(np.linspace(0, SIDE, 101), d)).max()
    share = boxes(setting, 1)[1][0] / (ceiling * SIDE**d)
    found = np.empty((0, d))
    while len(found) < count:
        points = generator.uniform(0, SIDE, (int(1.1 * (count - len(found)) / share) + 10, d))
        kept = generator.uniform(0, ceiling, len(points)) < setting.intensity(points)
        found = np.vstack([found, points[kept]])
    return found[:count]


def draw(setting, generator):
    """Half of the subjects are treated."""
    d, people = setting.dimension, pd.DataFrame({"id": np.arange(SUBJECTS)})
    people["treated"] = people["id"] % 2
    rate = np.exp(BETA * people["treated"].to_numpy())
    if setting.family == "negbin":
        rate *= generator.gamma(1 / TAU, TAU, SUBJECTS)
    if setting.data == "events":
        (domain,), (total,) = boxes(setting, 1)
        counts, names = generator.poisson(rate * total), ["x", "y"][:d]
        table = pd.DataFrame(locations(setting, counts.sum(), generator), columns=names)
        table["id"] = np.repeat(people["id"].to_numpy(), counts)
        return fc.Events(table, domain, coords=names, subject="id", subjects=people)
    regions, totals = boxes(setting, BINS[d])
    table = people.merge(pd.DataFrame({"bin": np.arange(len(totals))}), how="cross")
    table["count"] = generator.poisson(np.outer(rate, totals)).ravel()
    if d == 1:
        table[["start", "stop"]] = regions[table["bin"]]
        return fc.PanelCounts(table, start="start", stop="stop", count="count", subject="id")
    return fc.PanelCounts(
        table, dict(enumerate(regions)), region="bin", count="count", subject="id"
    )


def covers(table, truth):
    return (table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy())


def one_sample(setting, generator):
    d = setting.dimension
    fit = fc.fit(draw(setting, generator), "treated", family=setting.family, mesh=setting.mesh)
    points = lattice((np.arange(TICKS[d]) + 0.5) * SIDE / TICKS[d], d)
    truth, (parts, totals) = setting.intensity(points), boxes(setting, PARTS[d])
    whole = boxes(setting, 1)[0]
    regions = np.vstack([parts, whole]) if d == 1 else parts + whole
    integrals = covers(fit.integral(regions), np.r_[totals, totals.sum()])
    pointwise = covers(fit.predict(points), truth)
    return {
        "beta": covers(fit.coef, BETA)[0],
        "total": integrals[-1],
        "sub-regions": integrals[:-1],
        "band": covers(fit.band(points, draws=400, seed=generator), truth).all(),
        "surface": pointwise,
        "edf": fit.edf,
        "tau": fit.tau,
        "converged": fit.converged,
    }


def one_regional_sample(setting, generator):
    """One count in each square, with a frailty of its own that the surface could absorb."""
    surface, tau = setting
    regions, totals = boxes(Setting(surface, 2, "counts", "negbin"), BINS[2])
    mean = CASES_A_REGION * totals / totals.mean()
    counts = generator.poisson(mean * generator.gamma(1 / tau, tau, len(mean)))
    table = pd.DataFrame({"bin": np.arange(len(mean)), "count": counts})
    data = fc.PanelCounts(table, dict(enumerate(regions)), region="bin", count="count")
    fit = fc.fit(data, family="negbin")
    return {"tau": fit.tau, "converged": fit.converged}


def coverage_row(setting, samples):
    mean = {
        name: 100 * np.mean(samples[name])
        for name in ("beta", "total", "sub-regions", "band", "surface")
    }
    row = {
        "truth": setting.surface,
        "model": f"{setting.dimension}-D {setting.data}, {setting.family}",
    }
    row |= {name: f"{value:.1f}" for name, value in mean.items()}
    return row | {
        "worst sub-region": f"{100 * samples['sub-regions'].mean(axis=0).min():.1f}",
        "worst point": f"{100 * samples['surface'].mean(axis=0).min():.1f}",
        "edf": f"{samples['edf'].mean():.1f}",
        "tau": f"{samples['tau'].mean():.3f}" if setting.family == "negbin" else "",
    }


def regional_row(surface, tau, found):
    spread = found.std(ddof=1)
    figures = {
        "mean estimate": found.mean(),
        "Monte Carlo error": spread / np.sqrt(len(found)),
        "s.d.": spread,
    }
    return {"truth": surface, "tau": tau} | {name: f"{x:.3f}" for name, x in figures.items()}


def markdown(rows):
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)] if rows else []
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--mesh", type=int, help="elements in 2-D, instead of the automatic mesh")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("femcount-results/coverage"))
    parser.add_argument("--only", default="", help="run the settings whose name has this text")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fc.ConvergenceWarning)  # counted below instead
    run = Run(arguments.out, executor=executors.local(arguments.workers))
    choices = product(SURFACES, (1, 2), ("counts", "events"), ("poisson", "negbin"))
    rows, regional = [], []
    for surface, dimension, data, family in choices:
        mesh = arguments.mesh if dimension == 2 else None
        setting = Setting(surface, dimension, data, family, mesh)
        if arguments.only in setting.name:
            samples = run.simulate(setting.name, one_sample, setting, arguments.samples)
            rows.append(coverage_row(setting, samples))
    for surface, tau in product(SURFACES, REGIONAL_TAUS):
        if arguments.only in (name := f"regional-{surface}-{tau}"):
            samples = run.simulate(
                name, one_regional_sample, (surface, tau), max(arguments.samples // 2, 2)
            )
            regional.append(regional_row(surface, tau, samples["tau"]))
    fits = sum(samples.count for samples in run.history)
    converged = sum(int(np.nansum(samples["converged"])) for samples in run.history)
    print(markdown(rows), markdown(regional), sep="\n\n")
    print(f"\n{converged:,} of {fits:,} fits converged.")


if __name__ == "__main__":
    main()
