"""The note's spatial example: log intensity θ (cos x − sin(y − 1)) on the unit square."""

import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import optimize

from femcount import nonlinear
from femcount.data.events import Events
from femcount.errors import ConvergenceWarning
from femcount.geometry.mesh import Mesh
from femcount.linalg.types import Array
from femcount.model.schemes import SCHEMES
from femcount.studies.report import StudyReport, panels
from femcount.studies.runner import Run

_THETA = 4.0
_PUBLISHED = "3.4774 (s.e. 0.0336)"


def spatial(run: Run, report: StudyReport) -> None:
    report.heading("A point process as Poisson counts")
    data = _pattern(_THETA, run.generator("spatial example"))
    table = pd.DataFrame([_both_ways(data, method) for method in ("gauss", *SCHEMES)])
    caption = f"One pattern of {len(data)} events, fitted directly and from its table of counts."
    report.table("spatial", table, caption, headline=True)
    estimate, se = table.loc[0, ["point process", "se"]]
    gap = (table["point process"] - table["Poisson regression"]).abs().max()
    report.check("The two fits agree: the largest gap in θ", 0.0, gap, gap < 1e-5)
    ours = f"{estimate:.4f} (s.e. {se:.4f})"
    report.check(
        "θ = 4 is recovered within 3 s.e.", _PUBLISHED, ours, abs(estimate - _THETA) < 3 * se
    )

    samples = run.simulate("spatial", _replicate, _THETA, run.size(100, 1000))
    estimates, errors = samples["estimate"], samples["se"]
    covered = np.abs(estimates - _THETA) < 1.96 * errors
    row = {
        "samples": len(estimates),
        "mean": np.nanmean(estimates),
        "sd": np.nanstd(estimates, ddof=1),
    }
    row |= {"mean se": np.nanmean(errors), "95% coverage": covered.mean()}
    report.table(
        "spatial_replicates",
        pd.DataFrame([row]),
        "The estimate of θ = 4 over new patterns.",
        headline=True,
    )
    report.text("The note's own estimate lies 15 standard errors below the θ it simulated from.")

    figure, ((left, right),) = panels(1, 2, size=(4.8, 3.9))
    x, y = np.meshgrid(*[np.linspace(0, 1, 100)] * 2)
    truth = _log_intensity(np.column_stack([x.ravel(), y.ravel()]), [_THETA]).reshape(x.shape)
    figure.colorbar(left.contourf(x, y, truth, 20), ax=left, label="log intensity")
    left.plot(*np.asarray(data._observations.points).T, "k.", markersize=3)
    left.set(xlabel="x", ylabel="y", aspect=1)
    right.hist(estimates[np.isfinite(estimates)], 20)
    right.axvline(_THETA, color="k", linestyle=":")
    right.set(xlabel="estimate of θ", ylabel="patterns")
    report.figure(
        "spatial", figure, "The pattern on its true intensity, and the estimates from new patterns."
    )


@cache
def _mesh() -> Mesh:
    """Its edges are the note's 0.05."""
    return Mesh.rectangle((0, 0, 1, 1), 20, 20)


def _log_intensity(points: Array, theta: Any) -> Array:
    return theta[0] * (np.cos(points[:, 0]) - np.sin(points[:, 1] - 1))


def _pattern(theta: float, generator: np.random.Generator) -> Events:
    """By thinning: the intensity is highest at the origin."""
    peak = _log_intensity(np.zeros((1, 2)), [theta])[0]
    points = generator.random((generator.poisson(np.exp(peak)), 2))
    kept = np.log(generator.random(len(points))) < _log_intensity(points, [theta]) - peak
    return Events(points[kept], domain=shapely.box(0, 0, 1, 1))


def _both_ways(data: Events, method: str) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the table shows the schemes' errors
        fit = nonlinear.fit(data, _log_intensity, 0.0, integration=method, mesh=_mesh())
    table = nonlinear.poisson_counts(data, integration=method, mesh=_mesh())
    z = _log_intensity(table[["x", "y"]].to_numpy(), [1.0])
    root = optimize.brentq(
        lambda b: z @ (table["count"] - table["exposure"] * np.exp(b * z)), 0, 10
    )
    estimate, se = fit.coef.iloc[0][["estimate", "se"]]
    return {
        "integration": method,
        "rows": len(table),
        "point process": estimate,
        "Poisson regression": root,
        "se": se,
    }


def _replicate(theta: float, generator: np.random.Generator) -> dict[str, float]:
    fit = nonlinear.fit(_pattern(theta, generator), _log_intensity, 0.0, mesh=_mesh())
    return dict(fit.coef.iloc[0][["estimate", "se"]])
