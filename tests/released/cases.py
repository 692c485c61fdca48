"""The fits whose released results are frozen, and the questions that are put to them.

`python tests/released/cases.py` wrote `data/` at commit 2771fbf. Those files stand for users' old
files and results, so never rerun it. `meshes.npz` holds the meshes that the same commit chose for
the patterns on maps, which are now given finer ones. `freeze_files(2)` wrote the files of version
2, at commit 83fb001.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import femcount as fc
from femcount import datasets

DATA = Path(__file__).parent / "data"
EPIL = "treatment + log(baseline) + log(age)"


def step(year, theta):
    before, after, change = theta
    return after + (before - after) / (1 + np.exp((year - change) / 3))


def cancers(**options):
    chorley = datasets.chorley()
    groups = (
        fc.Events(chorley.table[chorley.table["cancer"] == site], chorley.map, coords=("x", "y"))
        for site in ("larynx", "lung")
    )
    return fc.relative_risk(*groups, **options)


def with_field(fit, dataset, name, **options):
    return fit(dataset.data, fields={name: dataset.fields[name]}, **options)


def released_mesh(name):
    with np.load(DATA / "meshes.npz") as meshes:
        return fc.Mesh(meshes[f"{name}_vertices"], meshes[f"{name}_cells"])


def contagion():
    times = fc.hawkes.simulate_events((0, 300), background=0.5, excitation=1, decay=2, seed=1)
    return fc.Events(times, domain=(0, 300))


def early_and_late():
    years = datasets.coal().table["year"].to_numpy()
    groups = (fc.Events(years[k::2] if k else years[:120:2], (1851, 1963)) for k in (0, 1))
    return fc.relative_risk(*groups, mesh=6)


def dense_map():
    table = fc.simulate_events(lambda s: 5 * np.exp(s[:, 0] / 2), shapely.box(0, 0, 4, 4), seed=1)
    return fc.Events(table, shapely.box(0, 0, 4, 4))


def districts():
    squares = {k: shapely.box(k // 4, k % 4, k // 4 + 1, k % 4 + 1) for k in range(16)}
    table = pd.DataFrame({"id": list(squares), "n": np.arange(16) % 5 * 9 + 3})
    return fc.PanelCounts(table, squares, region="id", count="n", crs="planar")


# Small fits of every kind, which are kept as files.
SAVED = {
    "fit_epil": lambda: fc.fit(datasets.epil().data, EPIL, family="negbin", mesh=4),
    "fit_gcv": lambda: fc.fit(datasets.coal().data, select="gcv", mesh=8),
    "fit_operator": lambda: fc.fit(
        datasets.coal().data, penalty=fc.OperatorPenalty(dxx=1, value=0.01), mesh=8
    ),
    "fit_fixed": lambda: fc.fit(dense_map(), delta=(0, 2), mesh=12),
    "risk_map": lambda: cancers(mesh=12),
    "risk_time": early_and_late,
    "lgcp_map": lambda: fc.lgcp.fit(dense_map(), mesh=12),
    "lgcp_epil": lambda: fc.lgcp.fit(datasets.epil().data, EPIL, family="negbin", mesh=8),
    "bernstein": lambda: fc.bernstein.fit(datasets.coal().data, order=6, chains=2, draws=100),
    "hawkes_constant": lambda: fc.hawkes.fit(contagion()),
    "hawkes_smooth": lambda: fc.hawkes.fit(contagion(), background="smooth", mesh=6),
    "nonlinear": lambda: fc.nonlinear.fit(
        datasets.coal().data, step, {"before": 1, "after": 0, "change": 1900}
    ),
}

FILES = {
    1: SAVED,
    2: {
        "fit_terms": lambda: fc.fit(datasets.epil().data, "treatment + s(age) + re(id)", mesh=4),
        "fit_districts": lambda: fc.fit(districts(), mesh=20),
    },
}

# Fits of the bundled data with the default mesh, of which only the estimates are kept.
FITTED = {
    "nc_sids": lambda: fc.fit(datasets.nc_sids().data),
    "nc_sids_negbin": lambda: fc.fit(
        datasets.nc_sids().data, "I(nonwhite_births / births)", family="negbin"
    ),
    "epil": lambda: fc.fit(datasets.epil().data, EPIL),
    "epil_negbin": lambda: fc.fit(datasets.epil().data, EPIL, family="negbin"),
    "cgd": lambda: fc.fit(datasets.cgd().data, "treatment + age", family="negbin"),
    "coal": lambda: fc.fit(datasets.coal().data),
    "coal_gcv": lambda: fc.fit(datasets.coal().data, select="gcv"),
    "coal_thesis": lambda: fc.fit(datasets.coal().data, select="reml-thesis"),
    "gorillas": lambda: fc.fit(datasets.gorillas().data, mesh=released_mesh("gorillas")),
    "gorillas_elevation": lambda: with_field(
        fc.fit, datasets.gorillas(), "elevation", mesh=released_mesh("gorillas_elevation")
    ),
    "bei": lambda: fc.fit(datasets.bei().data, mesh=released_mesh("bei")),
    "chorley_risk": lambda: cancers(
        covariates="exp(-incinerator)", fields=datasets.chorley().fields
    ),
    "nc_sids_lgcp": lambda: fc.lgcp.fit(datasets.nc_sids().data),
    "gorillas_lgcp": lambda: with_field(fc.lgcp.fit, datasets.gorillas(), "elevation"),
    "coal_lgcp": lambda: fc.lgcp.fit(datasets.coal().data),
    "epil_lgcp": lambda: fc.lgcp.fit(datasets.epil().data, EPIL, family="negbin"),
    "coal_hawkes": lambda: fc.hawkes.fit(datasets.coal().data, background="smooth"),
    "contagion_hawkes": lambda: fc.hawkes.fit(contagion(), background="smooth"),
}


def estimates(fit, points):
    """Tables whose first two columns are an estimate and its standard error."""
    tables = {"coef": fit.coef, "predict": fit.predict(points), "integral": fit.integral()}
    if hasattr(fit, "parameters"):
        tables["parameters"] = fit.parameters()
    return {name: table.to_numpy(float).tolist() for name, table in tables.items()}


def answers(fit, points):
    """What an opened fit must say as it did."""
    said = estimates(fit, points)
    said["band"] = fit.band(points, draws=50).to_numpy().tolist()
    said["fitted"] = fit.fitted()[:20].tolist()
    said["residuals"] = fit.residuals("pearson")[:20].tolist()
    for name in ("loglik", "edf", "aic", "delta", "tau", "reml", "marginal_loglik"):
        if getattr(fit, name, None) is not None:
            said[name] = np.ravel(getattr(fit, name)).tolist()
    if hasattr(fit, "alpha"):
        said["alpha"] = fit.alpha.to_numpy().tolist()
    return said


def freeze(file, cases, ask):
    lines = []
    for name, make in cases.items():
        fit = make()
        points = fit._data.frame.from_plane(fit._domain.grid(12)).tolist()
        case = {"points": points, "answers": ask(fit, points)}
        lines.append(f"{json.dumps(name)}: {json.dumps(case)}")
        if ask is answers:
            fit.save(DATA / f"{file}_{name}.femcount")
    (DATA / f"{file}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def freeze_files(version):
    freeze(f"version_{version}", FILES[version], answers)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    freeze_files(1)
    freeze("estimates", FITTED, estimates)
