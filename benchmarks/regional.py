"""Regions that differ by more than a smooth surface, and counts that were suppressed.

    python -m benchmarks.regional effects [--samples 25]
    python -m benchmarks.regional suppression [--samples 15]
    python -m benchmarks.regional scores FOLDER

The simulations are on North Carolina's counties, with their births, and fits have the default
settings. FOLDER has the files that docs/benchmarks.md describes.
"""

import argparse
import warnings
from functools import cache
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
from scipy import stats

import femcount as fc
from benchmarks import bym2

SMOOTH_SD, COUNTY_SD = 0.25, 0.2  # of the log rate
LENGTH = 100.0  # km: the smooth part's correlation is exp(-(distance / LENGTH)^2 / 2)
CASES = (670, 6800)
SUPPRESSED = ((670, 5), (1500, 10))  # cases and limits, each of which hides half of the counties
TAU = COUNTY_SD**2


@cache
def counties():
    """Their outlines in km and their births; and points all over them, with the county of each."""
    source = fc.datasets.nc_sids()
    table = source.map.merge(source.table, on="county").to_crs("EPSG:32119")
    shapes = shapely.transform(table.geometry.to_numpy(), lambda metres: metres / 1000)
    west, south, east, north = shapely.total_bounds(shapes)
    points = np.mgrid[west:east:4.0, south:north:4.0].reshape(2, -1).T
    inside, county = shapely.STRtree(shapes).query(shapely.points(points), "within")
    return shapes, table["births"].to_numpy(float), points[inside], county


def smooth_rates(generator):
    """Each county's mean of exp(f), for a new Gaussian field f made of random waves."""
    points, county = counties()[2:]
    waves, phases = generator.normal(size=(2, 100)) / LENGTH, generator.uniform(0, 2 * np.pi, 100)
    field = np.cos(points @ waves + phases).sum(axis=1)
    return np.bincount(county, np.exp(SMOOTH_SD * field / field.std())) / np.bincount(county)


def as_data(count, exposure, shapes, **options):
    columns = {"county": np.arange(len(shapes)), "cases": count, "exposure": exposure}
    table = geopandas.GeoDataFrame(columns, geometry=shapes)
    roles = {"region": "county", "count": "cases", "exposure": "exposure"}
    return fc.PanelCounts(table, crs="planar", **roles, **options)


def fitted_counts(fit, name="ratio"):
    """(3, J): a ratio of `by_region` and its limits, as counts."""
    table = fit.by_region()
    return (
        table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy().T * table["expected"].to_numpy()
    )


def judged(estimate, lower, upper, truth):
    covered = (lower <= truth) & (truth <= upper)
    return {"squared": (np.log(estimate / truth) ** 2).mean(), "coverage": 100 * covered.mean()}


def effects(samples):
    shapes, births = counties()[:2]
    spatial, rows = bym2.spatial_covariance(shapes), []
    for cases in CASES:
        for sample in range(samples):
            generator = np.random.default_rng([cases, sample])
            truth = (
                births * smooth_rates(generator) * generator.lognormal(0, COUNTY_SD, len(births))
            )
            truth *= cases / truth.sum()
            count = generator.poisson(truth)
            data, (mean, limits) = as_data(count, births, shapes), bym2.fit(count, births, spatial)
            plain = fc.fit(data)
            answers = {
                "BYM2": births * np.exp([mean, *limits]),
                "re(county)": fitted_counts(fc.fit(data, "re(county)")),
                "negbin": fitted_counts(fc.fit(data, family="negbin"), "ratio_with_frailty"),
                "surface alone": fitted_counts(plain),
            }
            for model, answer in answers.items():
                rows.append({"cases": cases, "model": model} | judged(*answer, truth))
                rows[-1]["excess"] = (
                    rows[-1]["squared"] - judged(*answers["BYM2"], truth)["squared"]
                )
            rows[-1]["advised"] = 100.0 * ("re(county)" in plain.summary())
    groups = pd.DataFrame(rows).groupby(["cases", "model"], sort=False)
    mean, error = groups.mean(), groups.sem()
    table = {"RMSE": mean["squared"] ** 0.5}
    table["s.e. against BYM2"] = error["excess"] / (2 * table["RMSE"])
    table |= {"coverage": mean["coverage"], "s.e.": error["coverage"], "advised": mean["advised"]}
    return pd.DataFrame(table)


def suppression(samples):
    """Each sample is fitted whole, with its counts under the limit censored, and without those."""
    shapes, births = counties()[:2]
    rows = []
    for cases, limit in SUPPRESSED:
        for family, sample in ((f, k) for f in ("poisson", "negbin") for k in range(samples)):
            generator = np.random.default_rng([cases, limit, sample])
            truth = births * smooth_rates(generator)
            truth *= cases / truth.sum()
            frailty = generator.gamma(1 / TAU, TAU, len(truth)) if family == "negbin" else 1
            count = generator.poisson(truth * frailty)
            hidden, name = count < limit, "ratio_with_frailty" if family == "negbin" else "ratio"
            cells = np.where(hidden, f"<{limit}", count)
            fit = fc.fit(as_data(cells, births, shapes, missing="censor"), family=family)
            rates = fit.integral(shapes, exposure=births)
            answer, seen = fitted_counts(fit, name), fit.fitted() + fit.residuals("response")
            rest = fc.fit(as_data(count[~hidden], births[~hidden], shapes[~hidden], domain=shapes))
            dropped = rest.integral(shapes[hidden], exposure=births[hidden])["estimate"].sum()
            row = {"cases": cases, "under": limit, "family": family, "hidden": hidden.sum()}
            row |= {"true": count.sum(), "total": seen.sum(), "true there": count[hidden].sum()}
            row |= {"there": seen[hidden].sum(), "fitted there": rates["estimate"][hidden].sum()}
            row |= {"mean there": truth[hidden].sum(), "dropped": dropped}
            row["coverage"] = judged(*answer, truth * frailty)["coverage"]
            row["coverage there"] = judged(*answer[:, hidden], (truth * frailty)[hidden])[
                "coverage"
            ]
            rows.append(row | {"worst": abs(seen.sum() / count.sum() - 1)})
    groups = pd.DataFrame(rows).groupby(["cases", "under", "family"], sort=False)
    mean = groups.mean()
    table = {"hidden": mean["hidden"], "total, %": 100 * (mean["total"] / mean["true"] - 1)}
    table["worst, %"] = 100 * groups["worst"].max()
    table["hidden counts, %"] = 100 * (mean["there"] / mean["true there"] - 1)
    table["their means, %"] = 100 * (mean["fitted there"] / mean["mean there"] - 1)
    table["if dropped, %"] = 100 * (mean["dropped"] / mean["mean there"] - 1)
    return pd.DataFrame(table | {name: mean[name] for name in ("coverage", "coverage there")})


def scores(folder):
    """The test halves' mean Poisson log probability, less that under a constant rate."""
    table = pd.read_csv(folder / "peer_scores.csv", index_col="data")
    for name in table.index:
        given, own = pd.read_csv(folder / f"{name}.csv"), []
        shapes, exposure = shapely.from_wkt(given["wkt"].to_numpy()), given["exposure"].to_numpy()
        spatial = bym2.spatial_covariance(shapes)
        for split in range(1, 6):
            train, test = (given[f"{half}_{split}"].to_numpy() for half in ("train", "test"))
            means = (
                fitted_counts(fc.fit(as_data(train, exposure, shapes), "re(county)"))[0],
                exposure * np.exp(bym2.fit(train, exposure, spatial)[0]),
                exposure * train.sum() / exposure.sum(),
            )
            logs = stats.poisson.logpmf(test, means).mean(axis=1)
            own.append(logs[:2] - logs[2])
        table.loc[name, ["re(county)", "bym2.py"]] = np.mean(own, axis=0)
    table.loc["mean"] = table.mean()
    return table


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.regional", description=__doc__)
    parts = parser.add_subparsers(dest="part", required=True)
    parts.add_parser("effects").add_argument("--samples", type=int, default=25)
    parts.add_parser("suppression").add_argument("--samples", type=int, default=15)
    parts.add_parser("scores").add_argument("folder", type=Path)
    options = vars(parser.parse_args())
    warnings.simplefilter("ignore", fc.DataWarning)
    work = {"effects": effects, "suppression": suppression, "scores": scores}[options.pop("part")]
    print(work(**options).round(4).to_string())


if __name__ == "__main__":
    main()
