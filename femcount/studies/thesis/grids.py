"""One sample fitted on ever finer grids: table 1 and figure 15."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import femcount as fc
from femcount.linalg.types import Array
from femcount.studies.report import StudyReport, panels
from femcount.studies.runner import Run
from femcount.studies.samples import Samples
from femcount.studies.thesis.cases import Case, draw_counts, panel
from femcount.studies.thesis.fitting import FIT_ERRORS, RULES, converged_fit
from femcount.studies.thesis.truth import SIDE, grid

_CASE = Case(1, 100, 31, 50)
_CELLS = (1, 3, 7, 15, 31, 63, 127)
_POINTS = grid(1, 5001)[:, 0]
_SETTLED = 32  # the unknowns from which the differences must shrink

# Distance from the truth, edf, and distance from the fit on the grid before.
_PUBLISHED = {
    "reml-thesis": [
        (7.11216, 3.7, np.nan),
        (2.47490, 5.6, 4.91814),
        (2.37947, 6.0, 0.37694),
        (2.37513, 6.2, 0.05864),
        (2.37529, 6.2, 0.00556),
        (2.37541, 6.2, 0.00039),
        (2.37542, 6.2, 0.00003),
    ],
    "gcv": [
        (7.11176, 3.7, np.nan),
        (1.99479, 6.1, 5.45768),
        (1.91718, 6.7, 0.46070),
        (2.28789, 15.0, 2.27895),
        (2.34408, 15.7, 0.16180),
        (2.34608, 15.7, 0.01827),
        (2.34581, 15.7, 0.00124),
    ],
}


def part(run: Run, report: StudyReport) -> None:
    samples = run.simulate("grids", fit_on_grids, _CASE, 1)
    table = pd.concat([_rows(rule, samples) for rule in RULES], ignore_index=True)
    report.heading("One sample on seven grids")
    report.table(
        "table-1",
        table,
        f"Table 1. One sample with {_CASE.size}, fitted with n unknowns. The error is the L2 "
        "distance of the intensity from the truth, and the change is that from the fit before. "
        "The thesis drew another sample, so only the pattern can agree.",
        headline=True,
    )
    report.figure("figure-15", _figure(samples), "Figure 15. The fits of table 1.")
    for rule, rows in table[table["n"] >= _SETTLED].groupby("rule", sort=False):
        published, ours = (
            ", ".join(f"{change:.2g}" for change in rows[column].dropna())
            for column in ("published change", "change")
        )
        report.check(
            f"Table 1, {RULES[str(rule)]}: successive differences shrink from {_SETTLED} unknowns",
            published,
            ours,
            met=bool((np.diff(rows["change"]) < 0).all()),
        )


def fit_on_grids(case: Case, generator: np.random.Generator) -> dict[str, ArrayLike | Exception]:
    """The mean counts, and by rule the intensities (grids, points) and edf; NaN where it failed."""
    counts = draw_counts(case, generator)
    data = panel(case, counts)
    result: dict[str, ArrayLike | Exception] = {"counts": counts.mean(axis=0)}
    for rule in RULES:
        intensity, edf = np.full((len(_CELLS), len(_POINTS)), np.nan), np.full(len(_CELLS), np.nan)
        for row, cells in enumerate(_CELLS):
            try:
                fit = converged_fit(data, select=rule, mesh=fc.Mesh.interval(0, SIDE, cells))
                intensity[row], edf[row] = fit.intensity(_POINTS), fit.edf
            except FIT_ERRORS as error:
                result[f"{rule} on {cells} elements"] = error
        result |= {f"{rule}/intensity": intensity, f"{rule}/edf": edf}
    return result


def _rows(rule: str, samples: Samples) -> pd.DataFrame:
    intensity = samples[f"{rule}/intensity"][0]
    ours = {
        "error": _norms(intensity - _CASE.truth.intensity(_POINTS)),
        "edf": samples[f"{rule}/edf"][0],
        "change": np.r_[np.nan, _norms(np.diff(intensity, axis=0))],
    }
    published = np.array(_PUBLISHED.get(rule, np.full((len(_CELLS), 3), np.nan)))
    table = {"rule": rule, "n": 2 * np.array(_CELLS) + 2}
    for (name, values), theirs in zip(ours.items(), published.T, strict=True):
        table |= {f"published {name}": theirs, name: values}
    return pd.DataFrame(table)


def _norms(functions: Array) -> Array:
    """The L2 norm of each row, by the trapezoidal rule."""
    squares = functions**2
    return np.sqrt((squares[:, 1:] + squares[:, :-1]) @ np.diff(_POINTS) / 2)


def _figure(samples: Samples) -> Figure:
    figure, axes = panels(1, len(RULES), size=(3.5, 3.4), sharey=True)
    counts = samples["counts"][0]
    edges = np.linspace(0, SIDE, len(counts) + 1)
    colours = colormaps["plasma_r"](np.linspace(0.1, 1, len(_CELLS)))
    for ax, (rule, label) in zip(axes[0], RULES.items(), strict=True):
        ax.stairs(counts / np.diff(edges), edges, baseline=None, color="silver", label="data")
        for curve, cells, colour in zip(
            samples[f"{rule}/intensity"][0], _CELLS, colours, strict=True
        ):
            ax.plot(_POINTS, curve, color=colour, linewidth=1, label=f"n = {2 * cells + 2}")
        ax.plot(_POINTS, _CASE.truth.intensity(_POINTS), "k:", label="truth")
        ax.set(title=label, xlabel="s")
    axes[0, 0].set_ylabel("intensity")
    handles = axes[0, 0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside right center", frameon=False)
    return figure
