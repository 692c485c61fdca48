"""The parts of a summary that several models share."""

from typing import Any

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.domains import Interval, domain_of
from femcount.export import text
from femcount.model.model import Model
from femcount.model.patches import PatchFrailties
from femcount.prediction import display, times
from femcount.prediction.display import counted_noun, crude_rate, rate_units
from femcount.prediction.fitted import Fitted
from femcount.words import counted

_EVEN = 1.2  # a ratio of weights that changes a bandwidth by under a tenth


def describe_fit(fit: Any) -> str:
    state = "converged" if fit.converged else "NOT CONVERGED"
    return f"edf {fit.edf:.1f}, log-likelihood {fit.loglik:.1f}, AIC {fit.aic:.1f}, {state}"


def describe_local_weights(fitted: Fitted) -> dict[str, str]:
    """A line for `text.facts` on how far an adaptive penalty varies; none for any other."""
    factors = fitted.local_factors
    if not len(factors):
        return {}
    if factors.max() < _EVEN * factors.min():
        return {"Local weight": "the data ask for the same smoothing everywhere"}
    low, high = (text.number(factor, 2) for factor in (factors.min(), factors.max()))
    return {"Local weight": f"from {low} to {high} times delta, at {len(factors)} knots"}


def describe_data(model: Model) -> dict[str, str]:
    """Lines for `text.facts` on the data sets and the formula."""
    lines: dict[str, str] = {}
    for index, part in enumerate(model.parts):
        if len(model.parts) == 1:
            lines |= describe(part)
        else:
            lines[f"data[{index}]"] = "; ".join(describe(part).values())
    lines["Units"] = f"intensity() and predict() are {_units(model)}"
    if model.design.formula:
        lines["Covariates"] = model.design.formula
    if model.fields:
        lines["Fields"] = ", ".join(model.fields)
    return lines


def describe(data: Observations) -> dict[str, str]:
    """Lines for `text.facts` on one data set."""
    frame, noun = data.frame, counted_noun(data)
    size = data.total_text(",.1f" if data.count_limits[0].sum() % 1 else ",.0f")
    size += f" {noun.one if size == '1' else noun.many}"
    domain = domain_of(data.domain, frame)
    if data.points is None:
        where = ("at", domain.point_noun) if data.at_points else ("in", domain.region_noun)
        size += f" {where[0]} {counted(len(data.regions), where[1])}"
        size += f" ({len(data.count):,} rows)" * (len(data.count) > len(data.regions))
    if data.when is not None and data.points is None:
        size = size.replace(" (", f" and {counted(len(data.when.periods), 'period')} (")
    if data.has_subjects:
        size += f", {counted(len(data.subject_ids), 'subject')}"
    if isinstance(domain, Interval):
        extent = times.describe(domain) + ", in days" * frame.is_dates
    else:
        extent = f"{text.number(domain.volume)} {frame.units}"
    if data.when is not None:
        extent += f", from {times.describe(data.when.domain)}"
    lines = {"Data": size, "Domain": extent}
    if data.names:
        lines["Columns"] = ", ".join(f'{role} "{name}"' for role, name in data.names.items())
    if data.points is None or data.population is None:
        scale, label = rate_units(data, crude_rate(data))
        rates = (text.number(crude_rate(data, count) * scale, 3) for count in data.count_limits)
        lines["Crude rate"] = f"{' to '.join(dict.fromkeys(rates))} {label}"
    return lines


def describe_suppressed(fitted: Fitted) -> list[str]:
    """A note on what the suppressed counts add up to, if there are any."""
    hidden, count = fitted.model.rows.censored, fitted.completed
    if not len(hidden):
        return []
    return [
        f"The fit puts the suppressed counts at {count[hidden].sum():,.0f} together, and the "
        f"total at {count.sum():,.0f}."
    ]


def describe_patches(found: PatchFrailties) -> str:
    size = f"{len(found.patches):,} patches of width {text.number(found.patches.side, 3)}"
    return f"in {size}; {describe_inflation(found.inflation)}"


def describe_inflation(inflation: float) -> str:
    return f"counts vary {inflation:.1f} times as much as without clusters"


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


def term_table(terms: pd.DataFrame, fitted: Fitted) -> str:
    """The rows of `terms` that are penalised."""
    shown = terms[terms.index.isin([term.label for term in fitted.predictor.terms])]
    p = ["" if np.isnan(p) else text.p_value(p) for p in shown["p"]]
    shown = shown.assign(edf=shown["edf"].map("{:.1f}".format), p=p)
    return text.table(shown if shown["sd"].notna().any() else shown.drop(columns="sd"))


def all_notes(model: Model, of_fit: tuple[str, ...]) -> str:
    """What the readers said of the data, and the solver of the fit."""
    fields = [*model.fields.values(), *(part.population for part in model.parts if part.population)]
    notes = [*(part.notes for part in model.parts), *(field.notes for field in fields), of_fit]
    return text.notes([note for group in notes for note in group])


def describe_kinds(model: Model) -> str:
    """Such as "event locations and counts per region"."""
    point, region = model.domain.point_noun, model.domain.region_noun

    def kind(part: Observations) -> str:
        if part.points is not None:
            return f"event {point}s"
        return f"counts at {point}s" if part.at_points else f"counts per {region}"

    return " and ".join(dict.fromkeys(map(kind, model.parts))) + ", in space and time" * bool(
        model.parts[0].when
    )


def _units(model: Model) -> str:
    data, has_population_offset = (
        model.parts[0],
        model.mixes_scales and model.field_design.has_offset,
    )
    return display.intensity_unit(display.per_area(data) if has_population_offset else data)
