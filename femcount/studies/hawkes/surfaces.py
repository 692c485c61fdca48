"""The toy example's likelihood, and what each surrogate makes of it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from femcount.hawkes.surrogates import SURROGATES
from femcount.linalg.types import Array
from femcount.studies.hawkes import toy
from femcount.studies.report import StudyReport, panels
from femcount.studies.runner import Run

_FIRST, _SECOND = np.linspace(-3, 1, 41), np.linspace(-1, 20, 64)
_GRID = toy.grid(_FIRST, _SECOND)
_CENTRES = ((0.0, 0.0), (0.0, 2.0), (0.0, 10.0))
_LEVELS = np.linspace(0, 0.2, 11)


def surfaces(run: Run, report: StudyReport) -> None:
    report.heading("Likelihood surfaces")
    exact = np.apply_along_axis(_exact_halves, -1, _GRID)
    _exact(report, exact)
    _plateau(report)
    likelihood = _likelihood(exact[..., 0], exact[..., 1])
    figure, axes = panels(3, 3, size=(3.6, 2.8), sharex=True, sharey=True)
    rows = []
    for centre, row in zip(_CENTRES, axes, strict=True):
        for name, ax in zip(SURROGATES, row, strict=True):
            model = toy.linearised(name, np.array(centre))
            total, integral = toy.halves(model, _GRID)
            variants = {
                "both linearised": _likelihood(total, integral),
                "the sum alone": _likelihood(total, exact[..., 1]),
                "the integral alone": _likelihood(exact[..., 0], integral),
            }
            about = "({:g}, {:g})".format(*centre)
            shown = _draw(ax, variants["both linearised"], f"{name}, about {about}", _LEVELS)
            ax.plot(*centre, "ro")
            ax.label_outer()
            errors = {key: np.abs(value - likelihood).mean() for key, value in variants.items()}
            rows.append({"surrogate": name, "about": about} | errors)
    figure.colorbar(shown, ax=axes, label="likelihood", shrink=0.5)
    report.figure(
        "surrogate_surfaces",
        figure,
        "The three surrogates' likelihoods, each linearised about the red point.",
    )
    report.table(
        "surrogate_errors",
        pd.DataFrame(rows),
        "The mean absolute error of the likelihood over the plotted range, by what is linearised. "
        f"The likelihood's own mean there is {likelihood.mean():.3f}.",
    )


def _exact(report: StudyReport, exact: Array) -> None:
    likelihood = _likelihood(exact[..., 0], exact[..., 1])
    prior = np.exp(toy.log_prior(_GRID))
    pictures = {
        "likelihood": likelihood,
        "expected number of events": exact[..., 1],
        "prior, relative to its peak": prior,
        "likelihood × prior": likelihood * prior,
    }
    figure, axes = panels(2, 2, size=(4.6, 3.3))
    for ax, (title, values) in zip(axes.ravel(), pictures.items(), strict=True):
        figure.colorbar(_draw(ax, values, title, 10), ax=ax)
    axes[1, 1].plot(*toy.MODE, "r*")
    report.figure(
        "exact_surfaces",
        figure,
        "The likelihood has a plateau in θ₂, on which only the prior makes a mode (the star).",
    )


def _plateau(report: StudyReport) -> None:
    rows = []
    for method in ("Nelder-Mead", "CG", "BFGS"):
        for start in (0, 2):
            theta = optimize.minimize(lambda x: -toy.loglik(x), [start, start], method=method).x
            rows.append((method, f"({start}, {start})", *theta, _exact_halves(theta)[1]))
    table = pd.DataFrame(rows, columns=["optimiser", "start", "θ₁", "θ₂", "expected events"])
    report.table("plateau", table, "Without priors, θ₂ is wherever the optimiser stops.")
    gap = np.abs(table["expected events"] - 2).max()
    report.check("Every optimiser expects 2 events: the largest gap", 0.0117, gap, gap < 0.02)


def _exact_halves(theta: Array) -> Array:
    """The sum over events and the integral: a surrogate is exact where it is linearised."""
    return toy.halves(toy.linearised("separate", theta), theta)


def _likelihood(total: Array, integral: Array) -> Array:
    return np.exp(total - integral)


def _draw(ax: Any, values: Array, title: str, levels: Any) -> Any:
    ax.set(title=title, **toy.LABELS)
    extend = "max" if np.ndim(levels) else "neither"
    return ax.contourf(_FIRST, _SECOND, values, levels, extend=extend)
