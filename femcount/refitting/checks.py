"""Is anything wrong with a fit, and what to do about it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from femcount.engine.mode import Mode
from femcount.export import text
from femcount.model.meshing import UNRESOLVED
from femcount.model.overload import excess, overload
from femcount.model.solver import Solution
from femcount.prediction import subjects
from femcount.prediction.fitted import Fitted
from femcount.prediction.regional_effects import mapped_regions
from femcount.refitting.clustering import clustering, pearson_ratio
from femcount.refitting.dispersion import can_have_frailty
from femcount.refitting.refits import Refit
from femcount.terms.interaction import Interaction

_AT_BOUND = 1e-3  # in a log weight
_NO_SHAPE = 0.05  # degrees of freedom, beyond those that the penalty leaves free
_SIGNIFICANCE = 0.01
_GROSS = 2.0  # a ratio of variances that a summary mentions unasked: errors are 1.4 times too small


@dataclass(frozen=True)
class Accuracy:
    """What the solver knew of its own result; see `Solution`.

    at_lower_bound: the surface's weights were chosen, and are all as low as its mesh allows.
    at_upper_bound: they were chosen, and leave no shape that the penalty charges for.
    bounded: the other weights that rest on a bound, as (term, weight, "lower" or "upper").
    """

    optimum_found: bool
    quadrature_error: float
    quadrature_settled: bool
    mesh_excess: float | None
    at_lower_bound: bool
    at_upper_bound: bool
    bounded: tuple[tuple[str, str, str], ...]

    @classmethod
    def of(cls, solution: Solution) -> "Accuracy":
        mode, predictor = solution.estimate.mode, solution.estimate.discrete.predictor
        prior, chosen = mode.precision.prior, solution.uncertainty is not None
        low = chosen & (mode.rho <= prior.bounds[:, 0] + _AT_BOUND)
        flat = chosen & ([b.prior.rank for b in prior.blocks] - mode.shrinkage[0] < _NO_SHAPE)
        bounded = []
        # A local weight on its bound is no flaw, and has no name.
        spans = [np.arange(len(low))[span][~prior.hyperprior.local[span]] for span in prior.spans]
        for (term, _), span, is_flat in zip(predictor.copies(), spans, flat, strict=True):
            if is_flat and term is not predictor.surface:
                bounded.append((term.label, "", "upper"))
            elif isinstance(term, Interaction):
                continue  # its range and memory are bounded by its mesh, which is no flaw
            elif term is not predictor.surface or not low[span].all():
                names = np.array(term.weight_names)[low[span]]
                bounded += [(term.label, str(name), "lower") for name in names]
        return cls(
            bool(mode.converged),
            solution.quadrature_error,
            bool(solution.quadrature_settled),
            solution.mesh_excess,
            bool(low[spans[0]].all()),
            bool(flat[0]),
            tuple(dict.fromkeys(bounded)),
        )


class _Answers(Protocol):
    """What a check asks of the fit itself, which keeps the answers."""

    @property
    def edf(self) -> float: ...

    def tau_test(self) -> pd.Series: ...


@dataclass(frozen=True, eq=False)
class Checked:
    """The fit that is being checked."""

    answers: _Answers
    refit: Refit
    accuracy: Accuracy


@dataclass(frozen=True)
class Finding:
    """The answer on one topic: whether all is well, and in words what was seen and what to do."""

    topic: str
    ok: bool
    text: str


@dataclass(frozen=True, repr=False)
class Check:
    """The findings of `Fit.check`. Print it."""

    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        """Whether nothing needs attention."""
        return all(finding.ok for finding in self.findings)

    def __getitem__(self, topic: str) -> Finding:
        return {finding.topic.lower(): finding for finding in self.findings}[topic.lower()]

    def __repr__(self) -> str:
        return "\n".join(
            text.wrapped(f"{'ok' if item.ok else 'LOOK':<5}{item.topic + ':':<13}", item.text)
            for item in self.findings
        )


def check(fit: Checked) -> Check:
    topics = {
        "Convergence": _convergence,
        "Mesh": _mesh,
        "Quadrature": _quadrature,
        "Smoothing": _smoothing,
        "Dispersion": _dispersion,
    }
    if mapped_regions(fit.refit.fitted):
        topics["Regions"] = _regions
    return Check(tuple(Finding(topic, *judge(fit)) for topic, judge in topics.items()))


def _convergence(fit: Checked) -> tuple[bool, str]:
    if fit.accuracy.optimum_found:
        return True, "The fit converged."
    return False, (
        "The fit did not converge, so don't rely on its estimates. Try a fixed `delta`, a coarser "
        "mesh or fewer covariates."
    )


def _mesh(fit: Checked) -> tuple[bool, str]:
    fitted, share = fit.refit.fitted, fit.accuracy.mesh_excess
    cells = len(fitted.predictor.space.mesh)
    if share is None and not fit.refit.is_possible:
        return True, "Not checked, because the penalty was not saved."
    if share is None:
        discrete, state = fit.refit.rebuild()
        share = excess(overload(fit.refit.recipe.plan, discrete, Mode(state, state, True)))
    edf = fit.answers.edf - fitted.edfs[1:].sum()
    size = f"{cells:,} elements for {edf:.1f} degrees of freedom"
    if share <= UNRESOLVED:
        return True, f"The mesh is fine enough: {size}."
    return False, (
        f"The mesh is too coarse, at {size}: it limits the detail, where the penalty should. "
        f"Refit with mesh={4 * cells}, and see whether the answer changes."
    )


def _quadrature(fit: Checked) -> tuple[bool, str]:
    percent = 100 * fit.accuracy.quadrature_error
    change = "less than 0.001" if percent < 0.001 else f"{percent:.2g}"
    seen = f"a finer rule changes the expected total by {change}%"
    if fit.accuracy.quadrature_settled:
        return True, f"The quadrature is accurate: {seen}."
    return False, (
        f"The quadrature is not accurate: {seen}, so the surface may have spikes. Give a larger "
        "`delta`, or a rough field as a raster."
    )


def _smoothing(fit: Checked) -> tuple[bool, str]:
    if fit.refit.options.select == "fixed":
        return True, "You fixed delta, so the intervals don't allow for its choice."
    accuracy, fitted = fit.accuracy, fit.refit.fitted
    ok, said = not accuracy.at_lower_bound, []
    if accuracy.at_lower_bound:
        said.append(
            "delta is at its lower bound: the data ask for a rougher surface than this mesh can "
            'carry. Look for tied locations, try family="negbin" for counts, or use a finer mesh.'
        )
    elif accuracy.at_upper_bound:
        said.append(
            "delta is at its upper bound: the data show no shape beyond what the penalty leaves "
            "free. Nothing needs doing, but a weak pattern may have been smoothed away."
        )
    for (term, _), weights, edf in zip(
        fitted.predictor.copies(), fitted.weights, fitted.edfs, strict=True
    ):
        if term.rests_on_floor(weights) and edf > 1 + _NO_SHAPE:
            said.append(
                f"The curvature weight of {_the(term.label)} rests on its floor, which keeps it "
                "smooth over distances too short for the data to tell. If neighbouring regions "
                "differ sharply, give each an effect of its own with re()."
            )
    several = {term.label for term in fitted.predictor.terms if len(term.weight_names) > 1}
    for label, name, end in accuracy.bounded:
        if end == "upper":
            said.append(f"{label} is at its upper bound: the data show no shape or spread in it.")
        elif label in several:
            said.append(
                f"The {name} weight of {_the(label)} is at its lower bound: the other does all."
            )
        else:
            ok = False
            said.append(
                f"The weight of {label} is at its lower bound: its effects are extreme. Look for "
                "outliers, and for groups or ranges with no events."
            )
    if not said:
        which = "Each weight" if len(fitted.weights) > 1 else "delta"
        said.append(f"{which} lies within its bounds.")
    return ok, " ".join(dict.fromkeys(said))


def _the(label: str) -> str:
    return label if "(" in label else f"the {label}"


def _regions(fit: Checked) -> tuple[bool, str]:
    mapped = mapped_regions(fit.refit.fitted)
    if lack := next(filter(None, (own.lack() for own in mapped)), None):
        return False, lack
    reminder = next(filter(None, (own.reminder() for own in mapped)), None)
    return True, reminder or "The regions differ no more than the model allows for."


def _dispersion(fit: Checked) -> tuple[bool, str]:
    fitted, model = fit.refit.fitted, fit.refit.fitted.model
    if not can_have_frailty(model):
        return clustering(fitted, fit.answers.edf)
    if not (fit.refit.options.dispersed or model.rows.shares_censored) and (seen := _frailty(fit)):
        return False, (
            f"The counts are overdispersed: {seen}. The intervals are too narrow, and the surface "
            'may be too rough. Refit with family="negbin".'
        )
    if fitted.tau and np.bincount(model.subject, fitted.mean > 0).max() <= 1:
        return True, f"The frailty, of variance {fitted.tau:.2g}, allows for overdispersion."
    if notes := misfit_notes(fitted, fit.answers.edf, 0):
        return False, notes[0]
    return True, "The counts vary no more than the model expects."


def _frailty(fit: Checked) -> str | None:
    """The evidence for one: from a refit, or where that would be slow, from subjects' totals."""
    if fit.refit.is_quick:
        tau, _, p = fit.answers.tau_test()
        seen = f"a frailty of variance {tau:.2g} fits better (p {text.equals_p(p)})"
        return seen if p < _SIGNIFICANCE else None
    fitted = fit.refit.fitted
    by_row = fitted.completed, fitted.mean, fitted.count_variances + 0 * fitted.mean
    count, mean, unsure = (np.bincount(fitted.model.subject, each) for each in by_row)
    # What the terms spend within subjects leaves their totals free.
    ratio, is_high = pearson_ratio(
        count, mean, fit.answers.edf * len(mean) / len(fitted.mean), unsure
    )
    return f"they vary {ratio:.1f} times as much as the model expects" if is_high else None


def misfit_notes(fitted: Fitted, edf: float, least: float = _GROSS) -> tuple[str, ...]:
    """A note if the rows' counts vary at `least` so many times as much as they should."""
    model = fitted.model
    if not can_have_frailty(model):
        return ()
    # What is left once each subject has its frailty, which costs it degrees of freedom too.
    mean = fitted.mean * subjects.frailties(fitted)[model.subject]
    totals = fitted.tau * np.bincount(model.subject, fitted.mean)
    taken = edf + (totals / (1 + totals)).sum()
    ratio, is_high = pearson_ratio(fitted.completed, mean, taken, fitted.count_variances)
    if not is_high or ratio < least:
        return ()
    remedy = 'use coefficients(errors="sandwich")' if fitted.tau else 'try family="negbin"'
    return (
        f"The counts are overdispersed: they vary {ratio:.1f} times as much as the model expects"
        f"{', even given the frailties' if fitted.tau else ''}, so it fits badly and its intervals "
        f"are too narrow. Look for outliers in residuals(), and {remedy}.",
    )
