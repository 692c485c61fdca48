"""Is anything wrong with a fit, and what to do about it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from femcount.estimation.objective import Estimate
from femcount.export import text
from femcount.linalg.types import Array
from femcount.model.meshing import MeshPlan, excess
from femcount.model.solver import UNRESOLVED, Solution
from femcount.refitting.dispersion import can_have_frailty
from femcount.refitting.refits import rebuild

if TYPE_CHECKING:
    from femcount.results.fit import Fit

_SIGNIFICANCE = 0.01
_NOTICEABLE = 1.25  # a ratio of variances that is worth acting on


@dataclass(frozen=True)
class Accuracy:
    """What the solver knew of its own result; see `Solution`.

    at_upper_bound: the weights were chosen, and leave no shape that the penalty charges for.
    """

    optimum_found: bool
    quadrature_error: float
    quadrature_settled: bool
    mesh_excess: float | None
    at_lower_bound: bool
    at_upper_bound: bool

    @classmethod
    def of(cls, solution: Solution) -> "Accuracy":
        estimate = solution.estimate
        shape = estimate.state.objective.penalty.rank - estimate.shrinkage.sum()
        return cls(
            bool(estimate.converged),
            solution.quadrature_error,
            bool(solution.quadrature_settled),
            solution.mesh_excess,
            solution.at_lower_bound,
            bool(shape < 0.05 and solution.options.select != "fixed"),
        )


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


def check(fit: "Fit") -> Check:
    topics = {
        "Convergence": _convergence,
        "Mesh": _mesh,
        "Quadrature": _quadrature,
        "Smoothing": _smoothing,
        "Dispersion": _dispersion,
    }
    return Check(tuple(Finding(topic, *judge(fit)) for topic, judge in topics.items()))


def _convergence(fit: "Fit") -> tuple[bool, str]:
    if fit._accuracy.optimum_found:
        return True, "The fit converged."
    return False, (
        "The fit did not converge, so don't rely on its estimates. Try a fixed `delta`, a coarser "
        "mesh or fewer covariates."
    )


def _mesh(fit: "Fit") -> tuple[bool, str]:
    cells, overload = len(fit.mesh), fit._accuracy.mesh_excess
    if overload is None and fit._lacks_penalty:
        return True, "Not checked, because the penalty was not saved."
    if overload is None:
        discrete, state = rebuild(fit)
        estimate = Estimate(state, state.factor, fit.converged)
        overload = excess(MeshPlan(fit._model).overload(discrete, estimate))
    size = f"{cells:,} elements for {fit.edf:.1f} degrees of freedom"
    if overload <= UNRESOLVED:
        return True, f"The mesh is fine enough: {size}."
    return False, (
        f"The mesh is too coarse, at {size}: it limits the detail, where the penalty should. "
        f"Refit with mesh={4 * cells}, and see whether the answer changes."
    )


def _quadrature(fit: "Fit") -> tuple[bool, str]:
    percent = 100 * fit._accuracy.quadrature_error
    change = "less than 0.001" if percent < 0.001 else f"{percent:.2g}"
    seen = f"a finer rule changes the expected total by {change}%"
    if fit._accuracy.quadrature_settled:
        return True, f"The quadrature is accurate: {seen}."
    return False, (
        f"The quadrature is not accurate: {seen}, so the surface may have spikes. Give a larger "
        "`delta`, or a rough field as a raster."
    )


def _smoothing(fit: "Fit") -> tuple[bool, str]:
    if fit._options.select == "fixed":
        return True, "You fixed delta, so the intervals don't allow for its choice."
    if fit._accuracy.at_lower_bound:
        return False, (
            "delta is at its lower bound: the data ask for a rougher surface than this mesh can "
            'carry. Look for tied locations, try family="negbin" for counts, or use a finer mesh.'
        )
    if fit._accuracy.at_upper_bound:
        return True, (
            "delta is at its upper bound: the data show no shape beyond what the penalty leaves "
            "free. Nothing needs doing, but a weak pattern may have been smoothed away."
        )
    return True, "delta lies within its bounds."


def _dispersion(fit: "Fit") -> tuple[bool, str]:
    model = fit._model
    if not can_have_frailty(model):
        return _clustering(fit)
    if not fit._options.dispersed and not fit._lacks_penalty:
        tau, _, p = fit.tau_test()
        if p < _SIGNIFICANCE:
            return False, (
                f"The counts are overdispersed: a frailty of variance {tau:.2g} fits better "
                f"(p {text.equals_p(p)}). The intervals are too narrow, and the surface may be too "
                'rough. Refit with family="negbin".'
            )
    # What is left once each subject has its frailty, which costs it `taken` degrees of freedom.
    mean = fit._mean * fit.frailties()["estimate"].to_numpy()[model.subject]
    totals = fit.tau * np.bincount(model.subject, fit._mean)
    several = np.bincount(model.subject, fit._mean > 0) > 1
    if fit.tau and not several.any():
        return True, f"The frailty, of variance {fit.tau:.2g}, allows for overdispersion."
    ratio, is_high = _pearson(model.count, mean, fit.edf + (totals / (1 + totals)).sum())
    if not is_high:
        return True, "The counts vary no more than the model expects."
    return False, (
        f"The counts are overdispersed: they vary {ratio:.1f} times as much as the model expects"
        f"{', even given the frailties' if fit.tau else ''}. "
        'Look for outliers in residuals(), and use coefficients(errors="sandwich").'
    )


def _clustering(fit: "Fit") -> tuple[bool, str]:
    located = [index for index, part in enumerate(fit._model.parts) if part.points is not None]
    for index in located:
        # Cells well below the surface's resolution, so that it has not fitted their counts.
        cells = int(np.clip(max(fit._model.parts[index].count.sum() / 2, 5 * fit.edf), 10, 3000))
        grid = fit.grid_residuals(cells, data=index)
        ratio, is_high = _pearson(grid["observed"].to_numpy(), grid["expected"].to_numpy(), fit.edf)
        if is_high:
            return False, (
                f"The events are overdispersed: counts in small cells vary {ratio:.1f} times as "
                "much as in a Poisson process, so the intervals are too narrow. If locations were "
                'rounded or repeat, fit counts per region with family="negbin".'
            )
    return True, "The events cluster no more than the surface explains."


def _pearson(count: Array, mean: Array, taken: float) -> tuple[float, bool]:
    """Pearson's statistic over its degrees of freedom, and whether that is beyond chance."""
    used = mean > 0.05  # a smaller mean gives its term more noise than signal
    spare = used.sum() - taken
    if spare < 1:
        return np.nan, False
    statistic = ((count[used] - mean[used]) ** 2 / mean[used]).sum()
    surprise = (statistic - spare) / np.sqrt((2 + 1 / mean[used]).sum())
    return float(statistic / spare), bool(surprise > 3 and statistic > _NOTICEABLE * spare)
