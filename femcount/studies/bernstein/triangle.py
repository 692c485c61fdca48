"""Section 4's triangle, whose truth is a Bernstein polynomial of order 20."""

from typing import Any

import numpy as np
import pandas as pd

from femcount.data.events import Events
from femcount.studies.bernstein import fits
from femcount.studies.bernstein.truth import TRIANGLE
from femcount.studies.report import StudyReport, panels
from femcount.studies.runner import Run

_PRIOR = {"order": (15, 25), "precision": (2, 0.01), "rate": 0.01, "bounds": fits.UNIT_SQUARE}
_ORDERS = np.arange(15, 26)
_EVENTS = 303
_SIZES = (300, 1000, 3000)


def triangle(run: Run, report: StudyReport) -> None:
    report.heading("The triangle (section 4)")
    data = fits.simulated(TRIANGLE, _EVENTS, run, "triangle")
    fit = fits.fitted(data, run.full, run.generator("triangle-fit"), **_PRIOR)
    row = fits.describe(fit, TRIANGLE)
    report.table("triangle", pd.DataFrame([row]), "The density model.", headline=True)
    ends = fit.coef.loc["total", ["lower", "upper"]].to_numpy()
    met = np.allclose(ends, [_EVENTS - 33, _EVENTS + 33], atol=5, rtol=0)
    report.check("Triangle: the total", "301 (267 to 334)", row["total"], met)
    report.check("Triangle: the mode of K and its probability", "20 (0.46)", fits.order_mode(fit))
    figure, axes = panels(1, 4, size=(4, 3.3))
    maps = {
        "truth": lambda points: TRIANGLE.intensity(points) / TRIANGLE.total,
        "posterior mean": lambda points: fit.density(points)["estimate"].to_numpy(),
        "95th less 5th percentile": lambda points: fits.spread(fit.density(points, level=0.9)),
    }
    fits.draw_maps(axes[0, :3], fit, maps, "density")
    fit.plot("order", axes[0, 3])
    report.figure("figure_5", figure, "Figure 5, with the posterior of K.")


def growth(run: Run, report: StudyReport) -> None:
    report.heading("The order as the triangle's pattern grows")
    figure, axes = panels(size=(6, 3.5))
    rows = []
    for size in _SIZES:
        samples = run.simulate(f"growth-{size}", _order_posterior, size, run.size(3, 50), batch=1)
        mean = np.nanmean(samples["probabilities"], axis=0)
        near, converged = mean[abs(_ORDERS - 20) <= 1].sum(), int(np.nansum(samples["converged"]))
        rows.append((size, samples.count, converged, mean[_ORDERS == 20].item(), near))
        axes[0, 0].plot(_ORDERS, mean, "o-", label=f"{size:,} events")
    axes[0, 0].set(xlabel="order K", ylabel="mean posterior probability", xticks=_ORDERS)
    axes[0, 0].legend(frameon=False)
    columns = ["events", "patterns", "converged", "P(K = 20)", "P(19 ≤ K ≤ 21)"]
    table = pd.DataFrame(rows, columns=columns).round(3)
    report.table("growth", table, "Posterior probabilities, averaged over patterns.", headline=True)
    report.figure("growth", figure, "The posterior of K, averaged over patterns.")
    shares = table[columns[-1]].to_numpy()
    met = shares[-1] > max(shares[0], 0.9)
    shown = ", ".join(f"{share:.2f}" for share in shares)
    report.check(f"Triangle: {columns[-1]} as the pattern grows", "rises", shown, met)


def _order_posterior(size: int, rng: np.random.Generator) -> dict[str, Any]:
    fit = fits.fitted(
        Events(TRIANGLE.sample(size, rng), domain=TRIANGLE.domain), False, rng, **_PRIOR
    )
    return {"probabilities": fit.order_probabilities.to_numpy(), "converged": fit.converged}
