"""The toy example's marginal posteriors: exact, Gaussian, and under each surrogate."""

import numpy as np
import pandas as pd
from scipy import integrate

from femcount.hawkes.surrogates import SURROGATES
from femcount.linalg.types import Array
from femcount.nonlinear.plots import plot_marginal
from femcount.studies.hawkes import toy
from femcount.studies.report import StudyReport, panels
from femcount.studies.runner import Run

_GRIDS = np.linspace(-10, 4, 85), np.linspace(-110, 110, 221)
_PUBLISHED_SD = (0.70586, 12.08816)  # of inlabru's fit with the third surrogate


def marginals(run: Run, report: StudyReport) -> None:
    report.heading("Marginal posteriors")
    table = toy.fit().marginals()
    surrogates = {name: _surrogate_marginals(name) for name in SURROGATES}
    figure, axes = panels(2, 2, size=(5, 3.2), sharex="col")
    moments = []
    for index, (term, rows) in enumerate(table.groupby("term", sort=False)):
        values, below = rows["value"].to_numpy(), axes[1, index]
        plot_marginal(axes[0, index], rows)
        below.set_xlim(below.get_xlim())
        below.plot(values, rows["quadrature"], "k", label="exact")
        densities = {
            method: (values, rows[method].to_numpy()) for method in ("quadrature", "gaussian")
        }
        for (name, pair), style in zip(surrogates.items(), ("-", "--", ":"), strict=True):
            below.plot(_GRIDS[index], pair[index], style, label=name)
            densities[f"{name} surrogate"] = _GRIDS[index], pair[index]
        below.set(xlabel=term, ylabel="posterior density")
        below.legend(loc="upper left")
        moments += [(term, method, *_moments(*density)) for method, density in densities.items()]
        sd, published = _moments(*densities["gaussian"])[1], _PUBLISHED_SD[index]
        report.check(f"The Gaussian s.d. of {term}", published, sd, abs(sd / published - 1) < 0.01)
    report.figure(
        "marginals",
        figure,
        "Above, the marginals by quadrature and their Gaussian approximations. Below, those of "
        "each surrogate, linearised at the mode. The mesh has 100 intervals.",
    )
    summary = pd.DataFrame(moments, columns=["term", "method", "mean", "sd"])
    report.table("moments", summary, "The marginals' means and standard deviations.", headline=True)
    report.table("marginals", table, "The marginal densities", show=False)


def _surrogate_marginals(name: str) -> tuple[Array, Array]:
    grid = toy.grid(*_GRIDS)
    events, integral = toy.halves(toy.linearised(name, toy.MODE), grid)
    joint = np.exp(events - integral + toy.log_prior(grid))
    first, second = (integrate.trapezoid(joint, _GRIDS[1 - axis], axis=axis) for axis in (0, 1))
    total = integrate.trapezoid(first, _GRIDS[0])
    return first / total, second / total


def _moments(values: Array, density: Array) -> tuple[float, float]:
    weights = density / integrate.trapezoid(density, values)
    mean = integrate.trapezoid(values * weights, values)
    return float(mean), float(np.sqrt(integrate.trapezoid((values - mean) ** 2 * weights, values)))
