"""A Hawkes fit in words."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from femcount.export import text
from femcount.hawkes.likelihood import NAMES
from femcount.nonlinear.parameters import ParameterPrior
from femcount.results.summary import describe, describe_fit, estimate_table

if TYPE_CHECKING:
    from femcount.hawkes.result import HawkesFit


def summarise(fit: "HawkesFit") -> str:
    estimate = fit._estimate
    prior = ParameterPrior(estimate.prior.mean[-3:], estimate.prior.precision[-3:])
    background = "constant"
    unit = "day" if fit._data.frame.is_dates else "unit of time"
    if fit.mesh is not None:
        background = (
            f"smooth, on {len(fit.mesh):,} elements with delta {fit.delta:.3g}; "
            "the table gives its mean"
        )
    method = f"the {fit._surrogate} surrogate" if fit._surrogate else "the exact likelihood"
    lines = {
        **describe(fit._data),
        "Units": f"background, excitation and decay are per {unit}",
        "Background": background,
        "Fixed": ", ".join(np.array(NAMES)[~estimate.free[-3:]]),
        "Priors": prior.describe([f"log {name}" for name in NAMES]),
        "Method": method,
        "Fit": describe_fit(fit),
    }
    findings = {}
    if fit.converged:
        if estimate.excitation and not (estimate.unsupported or estimate.decay_is_open):
            days = " days" if fit._data.frame.is_dates else ""
            findings["Triggering"] = (
                f"An event triggers {fit.branching_ratio:.2g} others on average, half of them "
                f"within {text.number(np.log(2) / estimate.decay, 3)}{days}."
            )
        findings["Residuals"] = _goodness(fit)
    return text.paragraphs(
        "Hawkes process: each event adds excitation · exp(-decay · age) to the rate",
        text.facts({label: line for label, line in lines.items() if line}),
        estimate_table(pd.concat([fit.coef, fit.parameters()])),
        text.facts(findings) if findings else "",
        text.notes([*fit._data.notes, *fit._notes]),
    )


def _goodness(fit: "HawkesFit") -> str:
    from scipy import stats

    test = stats.kstest(fit.residuals("rescaled"), "expon")
    return (
        f"The rescaled gaps lie {test.statistic:.2g} from the exponential distribution "
        f"(Kolmogorov–Smirnov, p-value {text.p_value(test.pvalue)})."
    )
