"""Section 2: the prior of table 1, and the two examples in time."""

from typing import Any

import numpy as np
import pandas as pd

from femcount.bernstein import BernsteinFit
from femcount.bernstein.elicitation import TotalPrior, largest_weight, peak_height
from femcount.plots.canvas import ACCENT
from femcount.studies.bernstein.fits import describe, events, fitted, order_interval, simulated
from femcount.studies.bernstein.truth import BETA_MIXTURE, LOGIT_NORMAL, Beta, Truth
from femcount.studies.report import StudyReport, panels
from femcount.studies.runner import Run

PRECISION, RATE = (2.53, 0.1), 0.023
_PRIOR = {"precision": PRECISION, "rate": RATE}
# K: the published quantile of the largest weight, and b*
_TABLE_1 = {20: (232.34, 7.56), 30: (208.18, 11.23), 50: (181.36, 18.58), 100: (167.38, 36.97)}
_TIMES = np.linspace(0.001, 0.999, 400)
_TRUE = {"color": "#c0392b", "label": "truth"}
_CAPTION = "Means with 95% intervals. Coverage is of the true intensity, weighted by it."


def prior(run: Run, report: StudyReport) -> None:
    report.heading("Choosing the prior (section 2.2)")
    rng = run.generator("prior")
    alphas = rng.gamma(PRECISION[0], 1 / PRECISION[1], (40_000, 1))
    rows = []
    for order, (quantile, height) in _TABLE_1.items():
        largest = rng.gamma(alphas / order, 1 / RATE, (len(alphas), order)).max(axis=1)
        ours = largest_weight(order, PRECISION, RATE)
        own = peak_height(order), ours, np.quantile(largest, 0.9), peak_height(order) * ours
        rows.append((order, height, quantile, *own))
    columns = ["K", "published b*", "published Q", "b*", "Q", "Q by simulation", "b* Q"]
    table = pd.DataFrame(rows, columns=columns).round(2)
    caption = "Table 1. Q is the prior's 90th percentile of the largest weight."
    report.table("table_1", table, caption, headline=True)
    for name in ("b*", "Q"):
        theirs, mine = table[f"published {name}"], table[name]
        met = np.allclose(theirs, mine, rtol=0.01)
        report.check(
            f"Table 1, {name}", ", ".join(map(str, theirs)), ", ".join(map(str, mine)), met
        )
    report.text(
        "The published Q does not follow from the stated prior: quadrature and simulation agree "
        "with each other, and not with it."
    )
    rate = TotalPrior().matching(1000, 1100)[1]
    report.check("C for a total of 1000 and an average of 1100", RATE, round(rate, 4))


def beta_mixture(run: Run, report: StudyReport) -> None:
    report.heading("A mixture of two beta densities (section 2.3)")
    data = simulated(BETA_MIXTURE, 993, run, "beta-mixture")
    figure, axes = panels(3, 2, size=(5, 2.8))
    rows = []
    for order, (boxes, bases, curve) in zip((20, 40), axes.T, strict=True):
        rng = run.generator("beta-mixture-fit", order)
        fit = fitted(data, run.full, rng, model="intensity", order=order, **_PRIOR)
        rows.append(describe(fit, BETA_MIXTURE))
        weights = fit.weights()
        boxes.boxplot(weights, showfliers=False, manage_ticks=False, medianprops={"color": ACCENT})
        boxes.set(title=f"K = {order}", xlabel="k", ylabel="weight", xticks=range(0, order + 1, 5))
        largest = np.argsort(-weights.mean(axis=0))[: 2 if order == 20 else 7] + 1
        densities = np.transpose([Beta(k, order - k + 1).density(_TIMES) for k in largest])
        bases.plot(_TIMES, densities, color=ACCENT, linewidth=0.8)[0].set_label("basis")
        bases.plot(_TIMES, BETA_MIXTURE.intensity(_TIMES[:, None]) / BETA_MIXTURE.total, **_TRUE)
        bases.set(xlabel="time", ylabel="density", xlim=(0, 1))
        bases.legend(frameon=False)
        _draw(curve, fit, BETA_MIXTURE)
        if order == 20:
            found = " and ".join(map(str, sorted(largest)))
            report.check("The largest weights at K = 20", "3 and 13", found, found == "3 and 13")
    report.table("beta_mixture", pd.DataFrame(rows), _CAPTION)
    caption = "Figure 1. The weights, the basis densities with the largest, and the intensity."
    report.figure("figure_1", figure, caption)


def logit_normal(run: Run, report: StudyReport) -> None:
    report.heading("A mixture of two logit-normal densities (section 2.3)")
    data = simulated(LOGIT_NORMAL, 1037, run, "logit-normal")
    figure, axes = panels(2, 3, size=(4.2, 3.2))
    rows = []
    settings = {"K = 30": 30, "K = 50": 50, "K random": (20, 60)}
    for index, (title, order) in enumerate(settings.items()):
        model = "intensity" if isinstance(order, int) else "density"
        rng = run.generator("logit-normal-fit", index)
        fit = fitted(data, run.full, rng, model=model, order=order, **_PRIOR)
        rows.append(describe(fit, LOGIT_NORMAL))
        _draw(axes[0, index], fit, LOGIT_NORMAL)
        axes[0, index].set_title(title)
    axes[1, 0].hist(events(fit), 30, (0, 1), color=ACCENT)
    axes[1, 0].set(xlabel="time", ylabel="events")
    fit.plot("order", axes[1, 1])
    fit.plot("trace", axes[1, 2])
    report.check("Logit-normal example: K", "36 (22 to 56)", order_interval(fit))
    r_hat = fit.diagnostics["r_hat"]["order"]
    report.check("Chains started at K = 20 to 60 agree: R-hat", "", round(r_hat, 3), r_hat <= 1.05)
    report.table("logit_normal", pd.DataFrame(rows), _CAPTION)
    caption = "Figure 2. The intensity, the events, and K with the chains that sampled it."
    report.figure("figure_2", figure, caption)


def _draw(ax: Any, fit: BernsteinFit, truth: Truth) -> None:
    fit.plot("rate", ax, data=False)
    ax.plot(_TIMES, truth.intensity(_TIMES[:, None]), **_TRUE)
    ax.axhline(fit.prior.mean, color="black", linewidth=0.7, label="prior mean")
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
    ax.legend(frameon=False, ncols=2, loc="upper right", fontsize="small")
