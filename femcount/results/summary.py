"""A fit in words."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.domains import domain_of
from femcount.export import text
from femcount.prediction import display
from femcount.prediction.display import counted_noun, crude_rate, rate_units
from femcount.refitting.dispersion import can_have_frailty
from femcount.words import counted

if TYPE_CHECKING:
    from femcount.results.fit import Fit
    from femcount.results.surface_fit import SurfaceFit

_RULES = {
    "reml": "chosen by REML",
    "gcv": "chosen by GCV",
    "reml-thesis": "chosen by the thesis's REML rule",
    "fixed": "fixed",
}
# Up to these sizes the refits behind tau's interval are too quick to keep a reader waiting.
_QUICK_UNKNOWNS, _QUICK_ROWS = 3000, 50_000


def summarise(fit: "Fit") -> str:
    options = fit._options
    weights = [f"{weight:.3g}" for weight in np.atleast_1d(fit.delta)]
    penalty = options.penalty if isinstance(options.penalty, str) else "operator"
    if penalty == "tension":
        weights = [f"{weights[0]} (curvature)", f"{weights[1]} (gradient)"]
    lines = describe_data(fit) | {
        "Surface": f"{counted(len(fit.mesh), 'element')}, {penalty} penalty",
        "Smoothing": f"delta {' and '.join(weights)}, {_RULES[options.select]}",
    }
    if options.dispersed:
        lines["Frailty"] = _frailty(fit)
    lines["Fit"] = describe_fit(fit)
    title = f"{'Negative-binomial' if options.dispersed else 'Poisson'} model of {_subject(fit)}"
    return text.paragraphs(title, text.facts(lines), ratio_table(fit), all_notes(fit))


def describe_fit(fit: Any) -> str:
    state = "converged" if fit.converged else "NOT CONVERGED"
    return f"edf {fit.edf:.1f}, log-likelihood {fit.loglik:.1f}, AIC {fit.aic:.1f}, {state}"


def describe_data(fit: "SurfaceFit") -> dict[str, str]:
    """Lines for `text.facts` on the data sets and the formula."""
    model = fit._model
    lines: dict[str, str] = {}
    for index, part in enumerate(model.parts):
        if len(model.parts) == 1:
            lines |= describe(part)
        else:
            lines[f"data[{index}]"] = "; ".join(describe(part).values())
    lines["Units"] = f"intensity() and predict() are {_units(fit)}"
    if model.design.formula:
        lines["Covariates"] = model.design.formula
    if model.fields:
        lines["Fields"] = ", ".join(model.fields)
    return lines


def describe(data: Observations) -> dict[str, str]:
    """Lines for `text.facts` on one data set."""
    frame, total, noun = data.frame, float(data.count.sum()), counted_noun(data)
    size = f"{total:,.{1 if total % 1 else 0}f} {noun.one if total == 1 else noun.many}"
    if data.points is None:
        size += (
            f" in {counted(len(data.regions), 'interval' if frame.dimension == 1 else 'region')}"
        )
        size += f" ({len(data.count):,} rows)" * (len(data.count) > len(data.regions))
    if data.has_subjects:
        size += f", {counted(len(data.subject_ids), 'subject')}"
    domain = domain_of(data.domain, frame)
    if frame.dimension == 1:
        ends = frame.from_plane(domain.bounds)
        shown = pd.DatetimeIndex(ends).astype(str) if frame.is_dates else [f"{e:.8g}" for e in ends]
        extent = " to ".join(shown) + ", in days" * frame.is_dates
    else:
        extent = f"{text.number(domain.volume)} {frame.units}"
    lines = {"Data": size, "Domain": extent}
    if data.names:
        lines["Columns"] = ", ".join(f'{role} "{name}"' for role, name in data.names.items())
    if data.points is None or data.population is None:
        scale, label = rate_units(data, crude_rate(data))
        lines["Crude rate"] = f"{text.number(crude_rate(data) * scale, 3)} {label}"
    return lines


def estimate_table(estimates: pd.DataFrame) -> str:
    """Estimates with their 95% intervals, and with p-values where they have any."""
    shown = estimates.rename(columns={"lower": "95% from", "upper": "to"})
    if "p" in shown:
        shown["p"] = ["" if np.isnan(p) else text.p_value(p) for p in shown["p"]]
    return text.table(shown)


def ratios(coef: pd.DataFrame) -> pd.DataFrame:
    """A table of coefficients as it is shown: with rate ratios and their intervals."""
    with np.errstate(over="ignore"):
        ratio = np.exp(coef[["estimate", "lower", "upper"]])
    ratio.columns = ["rate ratio", "95% from", "to"]
    return coef[["estimate", "se"]].join(ratio).assign(p=coef["p"].map(text.p_value))


def ratio_table(fit: "SurfaceFit") -> str:
    return text.table(ratios(fit.coef)) if fit._model.names else ""


def all_notes(fit: "SurfaceFit") -> str:
    """What the readers said of the data, and the solver of the fit."""
    parts = fit._model.parts
    fields = [*fit._model.fields.values(), *(part.population for part in parts if part.population)]
    notes = [*(part.notes for part in parts), *(field.notes for field in fields), fit._notes]
    return text.notes([note for group in notes for note in group])


def _subject(fit: "SurfaceFit") -> str:
    model = fit._model
    events = "event times" if model.frame.dimension == 1 else "event locations"
    counts = "counts per interval" if model.frame.dimension == 1 else "counts per region"
    kinds = dict.fromkeys(counts if part.points is None else events for part in model.parts)
    return " and ".join(kinds)


def _units(fit: "SurfaceFit") -> str:
    has_population_offset = fit._model.mixes_scales and fit._model.field_terms.has_offset
    return display.intensity_unit(
        display.per_area(fit._data) if has_population_offset else fit._data
    )


def _frailty(fit: "Fit") -> str:
    line = f"variance tau {fit.tau:.4g}"
    if not fit.converged or fit._lacks_penalty or not can_have_frailty(fit._model):
        return line
    if fit._surface.space.size > _QUICK_UNKNOWNS or len(fit._mean) > _QUICK_ROWS:
        return f"{line}; tau_interval() and tau_test() say more"
    lower, upper = fit.tau_interval()
    test = f"against Poisson, p {text.equals_p(fit.tau_test()['p'])}"
    return f"{line} (95% from {lower:.3g} to {upper:.3g}); {test}"
