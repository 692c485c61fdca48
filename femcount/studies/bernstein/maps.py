"""Sections 4 and 5: three irregular polygons, and a real pattern."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from femcount import datasets
from femcount.bernstein import BernsteinFit
from femcount.geometry.arrays import Floats
from femcount.studies.bernstein import fits
from femcount.studies.bernstein.truth import POLYGONS
from femcount.studies.report import StudyReport, panels
from femcount.studies.runner import Run

_MODELS = {
    "intensity": {"order": 20, "precision": (2, 0.01), "rate": 0.05},
    "density": {"order": (5, 25), "precision": (5, 0.1), "rate": 0.01},
}
_PUBLISHED_MODES = {"a": "13 (0.89)", "b": "12 (0.99)", "c": "9 (0.81)"}
_WIDTH = "95th less 5th percentile"


def polygons(run: Run, report: StudyReport) -> None:
    report.heading("Three irregular polygons (section 4)")
    figure, axes = panels(3, 4, size=(4, 3.1))
    rows = []
    for (case, truth), row in zip(POLYGONS.items(), axes, strict=True):
        data = fits.simulated(truth, run.generator(f"size-{case}").poisson(truth.total), run, case)
        both = {}
        for model, prior in _MODELS.items():
            rng = run.generator(f"{case}-{model}")
            both[model] = fits.fitted(
                data, run.full, rng, model=model, bounds=fits.UNIT_SQUARE, **prior
            )
            rows.append({"case": case, "model": model} | fits.describe(both[model], truth))
        fit = both["intensity"]
        fits.draw_events(row[0], fit, f"({case}) {rows[-1]['events']} events")
        maps: dict[str, Callable[[Floats], Floats]] = {
            "truth": truth.intensity,
            "posterior mean": fit.intensity,
            _WIDTH: partial(_width, fit),
        }
        fits.draw_maps(row[1:], fit, maps, "events per unit of area")
        claim = f"Polygon ({case}), which is not the paper's: the mode of K and its probability"
        report.check(claim, _PUBLISHED_MODES[case], fits.order_mode(both["density"]))
    report.table(
        "polygons", pd.DataFrame(rows), "Both models on the three polygons.", headline=True
    )
    report.figure("figure_4", figure, "Figures 3 and 4. The intensity model with K = 20.")


def nests(run: Run, report: StudyReport) -> None:
    report.heading("A real pattern (section 5)")
    gorillas = datasets.gorillas()
    prior = {"order": (20, 60), "order_mean": 20, "precision": (5, 0.1), "rate": 0.01}
    fit = fits.fitted(gorillas.data, run.full, run.generator("nests"), **prior)
    report.text(f"The density model with the prior of the Boston analysis. {gorillas.credit}")
    report.table("nests", pd.DataFrame([fits.describe(fit)]), "Gorillas' nests.", headline=True)
    figure, axes = panels(2, 3, size=(5.4, 3.8))
    fits.draw_events(axes[0, 0], fit, "nests")
    maps = {
        "posterior mean": lambda points: 1e6 * fit.intensity(points),
        _WIDTH: lambda points: 1e6 * _width(fit, points),
    }
    fits.draw_maps(axes[0, 1:], fit, maps, "nests per km²")
    cells = round(400 * fit._unit.share)  # as in a 20 x 20 grid on the unit square
    fit.plot("predictive", axes[1, 0], cells=cells).set_title("predictive residuals")
    fit.plot("order", axes[1, 1])
    fit.plot("trace", axes[1, 2])
    report.figure("figure_6", figure, "Figure 6, with the posterior of K and its chains.")
    table = fit.predictive_residuals(cells)
    missed = ((table["lower"] > 0) | (table["upper"] < 0)).sum()
    caption = f"Predictive residuals: {missed} of {len(table)} intervals (95%) miss zero."
    report.table("nests_residuals", table, caption, show=False)


def _width(fit: BernsteinFit, points: Floats) -> Floats:
    return fits.spread(fit.predict(points, level=0.9))
