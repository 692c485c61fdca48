"""Lung cancer in Pennsylvania: table 2 and figures 37 to 40, beside the rate model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

import femcount as fc
from femcount.linalg.types import Array
from femcount.studies.report import StudyReport, panels
from femcount.studies.runner import Run
from femcount.studies.samples import Samples
from femcount.studies.thesis.fitting import RULES, converged_fit

_COVARIATES = "race + gender + age"
_TERMS = ("white", "male", "age 40–59", "age 60–69", "age 70+")
_TRIANGLES = 612
_RATE = "rate"
_MODELS = {**RULES, _RATE: "rate model"}
_PUBLISHED = {
    "reml-thesis": (-0.120530, 0.536589, 4.126817, 5.664099, 6.149401),
    "gcv": (-0.115797, 0.537303, 4.126610, 5.663278, 6.147698),
}
_PUBLISHED_SE = {
    "reml-thesis": (0.0314080, 0.0198635, 0.0371997, 0.0355899, 0.0328230),
    "gcv": (0.0314024, 0.0198467, 0.0371921, 0.0355792, 0.0328138),
}
_PUBLISHED_EDF = {"reml-thesis": 44.9, "gcv": 61.5}
_CLOSE, _CLOSE_EDF = 0.002, 2
_ASPECT = 1 / np.cos(np.radians(41))  # of a degree of latitude to one of longitude


@dataclass(frozen=True, eq=False)
class Problem:
    """The counts, the counties' shapes in degrees by name, and the model to fit."""

    table: pd.DataFrame
    counties: dict[str, shapely.Polygon]
    model: str


def part(run: Run, report: StudyReport) -> None:
    report.heading("Lung cancer in Pennsylvania")
    try:
        dataset = fc.datasets.pennsylvania()
    except fc.InputError as error:
        report.text(f"This part did not run, because the data could not be had. {error}")
        report.check("Table 2", "", "not run: the data could not be had", met=None)
        return
    counties = dict(zip(dataset.map["county"], dataset.map.geometry, strict=True))
    fits = {
        model: run.simulate(
            f"pennsylvania-{model}", fit_model, Problem(dataset.table, counties, model), 1
        )
        for model in _MODELS
    }
    report.text(
        "The thesis's model multiplies a county's population by the integral of the intensity, "
        "and takes degrees as planar. Its surface must therefore undo each county's area. The rate "
        "model multiplies by the mean, on an equal-area projection, with the thin-plate penalty "
        f"and REML: its surface is a rate per person. {dataset.credit}"
    )
    report.table(
        "table-2",
        pd.concat([_rows(model, fit) for model, fit in fits.items()], ignore_index=True),
        "Table 2. Log rate ratios against non-white women under 40, and the surface's edf. The "
        "published standard errors treat the surface as known; femcount's own are under se.",
        headline=True,
    )
    _check(fits, report)
    _draw(fits, counties, report)


def fit_model(problem: Problem, _: np.random.Generator) -> dict[str, ArrayLike]:
    """The coefficients, the surface's edf, and its baseline intensity on the grid of `_pixels`."""
    table, counties = problem.table, problem.counties
    columns: dict[str, Any] = {"region": "county", "count": "cases", "exposure": "population"}
    options: dict[str, Any]
    if problem.model == _RATE:
        data = fc.PanelCounts(table, counties, **columns, aggregate="mean", crs="EPSG:4326")
        options = {"penalty": "thin-plate", "mesh": _TRIANGLES}
    else:
        data = fc.PanelCounts(table, counties, **columns, aggregate="integral", crs="planar")
        options = {"select": problem.model, "mesh": _mesh(counties)}
    fit = converged_fit(data, _COVARIATES, **options)

    design = pd.get_dummies(table[["race", "gender", "age"]], drop_first=True).to_numpy(float)
    information = design.T @ (fit.fitted()[:, None] * design)
    x, y, inside = _pixels(counties)
    surface = np.full(x.shape, np.nan)
    surface[inside] = fit.intensity(np.column_stack([x[inside], y[inside]]))
    return {
        "estimate": fit.coef["estimate"],
        "se": fit.coef["se"],
        "se, surface known": np.sqrt(np.linalg.inv(information).diagonal()),
        "edf": fit.edf - len(fit.coef),
        "surface": surface,
    }


def _mesh(counties: dict[str, shapely.Polygon]) -> fc.Mesh:
    return fc.Mesh.cover(shapely.union_all(list(counties.values())), _TRIANGLES)


def _pixels(counties: dict[str, shapely.Polygon]) -> tuple[Array, Array, Array]:
    """A grid's longitudes and latitudes, and which of its points lie well inside the state."""
    # A straight border in degrees is a curve in the projection, so keep clear of the border.
    state = shapely.union_all(list(counties.values())).buffer(-0.005)
    x0, y0, x1, y1 = state.bounds
    x, y = np.meshgrid(np.linspace(x0, x1, 400), np.linspace(y0, y1, 220))
    return x, y, shapely.contains_xy(state, x, y)


def _rows(model: str, fit: Samples) -> pd.DataFrame:
    blank = (np.nan,) * len(_TERMS)
    return pd.DataFrame(
        {
            "model": _MODELS[model],
            "term": [*_TERMS, "edf"],
            "published": [*_PUBLISHED.get(model, blank), _PUBLISHED_EDF.get(model, np.nan)],
            "estimate": [*fit["estimate"][0], fit["edf"][0]],
            "published se": [*_PUBLISHED_SE.get(model, blank), np.nan],
            **{name: [*fit[name][0], np.nan] for name in ("se, surface known", "se")},
        }
    )


def _check(fits: dict[str, Samples], report: StudyReport) -> None:
    for rule, published in _PUBLISHED.items():
        ours = fits[rule]["estimate"][0]
        report.check(
            f"Table 2, {RULES[rule]}: coefficients within {_CLOSE}",
            ", ".join(f"{value:.4f}" for value in published),
            ", ".join(f"{value:.4f}" for value in ours),
            met=np.abs(ours - published).max() <= _CLOSE,
        )
    edf, expected = fits["reml-thesis"]["edf"][0], _PUBLISHED_EDF["reml-thesis"]
    claim = f"Table 2, thesis's rule: edf within {_CLOSE_EDF}"
    report.check(claim, expected, f"{edf:.1f}", met=abs(edf - expected) <= _CLOSE_EDF)
    report.check("Table 2, GCV: edf", _PUBLISHED_EDF["gcv"], f"{fits['gcv']['edf'][0]:.1f}")


def _draw(
    fits: dict[str, Samples], counties: dict[str, shapely.Polygon], report: StudyReport
) -> None:
    figure, _ = _map(counties, "black")
    report.figure("figure-37", figure, f"Figure 37. The {len(counties)} counties.")

    figure, ax = _map(counties, "#d55e00")
    mesh = _mesh(counties)
    ax.triplot(*mesh.vertices.T, mesh.cells, color="black", linewidth=0.4)
    caption = (
        f"Figure 38. The mesh has {len(mesh)} triangles and {fc.Space(mesh, 'hct').size:,} "
        f"unknowns; the thesis's has {_TRIANGLES} and 1,991. It need not follow the counties."
    )
    report.figure("figure-38", figure, caption)

    x, y, _ = _pixels(counties)
    for model, name, lead in (
        ("reml-thesis", "figure-39", "Figure 39. The baseline under the thesis's rule"),
        ("gcv", "figure-40", "Figure 40. The baseline under GCV"),
        (_RATE, "pennsylvania-rate", "The baseline of the rate model"),
    ):
        figure, ax = _map(counties, "white")
        image = ax.pcolormesh(x, y, 1e5 * fits[model]["surface"][0], norm=LogNorm(), zorder=0)
        unit = "" if model == _RATE else " and square degree"
        bar = figure.colorbar(image, ax=ax, shrink=0.85, label=f"cases per 100,000 people{unit}")
        bar.set_ticks(LogLocator(subs=(1, 2, 5)))
        bar.ax.yaxis.set_major_formatter("{x:g}")
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
        edf = fits[model]["edf"][0]
        report.figure(name, figure, f"{lead}, for non-white women under 40. edf {edf:.1f}.")


def _map(counties: dict[str, shapely.Polygon], colour: str) -> tuple[Figure, Any]:
    figure, axes = panels(1, 1, size=(7.4, 3.9))
    ax = axes[0, 0]
    for county in counties.values():
        ax.plot(*county.exterior.xy, color=colour, linewidth=0.5)
    ax.set(xlabel="longitude (°)", ylabel="latitude (°)", aspect=_ASPECT)
    return figure, ax
