"""A fit in words."""

from typing import TYPE_CHECKING

import numpy as np

from femcount.model.model import Model
from femcount.model.options import Options

if TYPE_CHECKING:
    from femcount.results.fit import Fit


def summarise(fit: "Fit", model: Model, options: Options, notes: tuple[str, ...]) -> str:
    family = "Negative-binomial" if options.dispersed else "Poisson"
    weights = ", ".join(f"{weight:.3g}" for weight in np.atleast_1d(fit.delta))
    penalty = options.penalty if isinstance(options.penalty, str) else "operator"
    lines = [
        f"{family} model of {model.count.sum():,.0f} events; units: {fit.units}",
        f"Surface: {len(fit.mesh):,} elements, {penalty} penalty, delta {weights} ({options.select})",
        f"edf {fit.edf:.1f}, log-likelihood {fit.loglik:.1f}, AIC {fit.aic:.1f}",
    ]
    if options.dispersed:
        lines.append(f"Frailty variance tau: {fit.tau:.4g}")
    if model.names:
        table = fit.coef
        ratios = np.exp(table[["estimate", "lower", "upper"]])
        ratios.columns = ["rate ratio", "95% from", "to"]
        shown = table[["estimate", "se"]].join(ratios).join(table["p"])
        lines += ["", shown.to_string(float_format="{:.4g}".format, index_names=False)]
    lines += [f"Note: {note}" for part in model.parts for note in part.notes]
    return "\n".join(lines + [f"Note: {note}" for note in notes])
