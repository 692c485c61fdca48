"""`fit`: any parametric log-intensity."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from femcount.data.events import Events
from femcount.errors import ConvergenceWarning, announce
from femcount.geometry.mesh import Mesh
from femcount.keywords import strict_keywords
from femcount.linalg.threads import single_threaded
from femcount.linalg.types import Array
from femcount.nonlinear.function import LogIntensity, UserFunction
from femcount.nonlinear.integration import Integration
from femcount.nonlinear.likelihood import ParametricLikelihood
from femcount.nonlinear.linearisation import Trace, iterate
from femcount.nonlinear.newton import invert
from femcount.nonlinear.parameters import ParameterPrior, read_start
from femcount.nonlinear.result import NonlinearFit
from femcount.prediction.intensity import check_count
from femcount.words import listing

_MAX_MESHES = 5
_HARMFUL = 0.25  # an error of the integral, in standard errors of the number of events


@strict_keywords
def fit(
    data: Events,
    log_intensity: UserFunction,
    start: Mapping[str, float] | Sequence[float] | float,
    *,
    priors: Mapping[str, tuple[float, float]] | None = None,
    jacobian: UserFunction | None = None,
    integration: Any = "gauss",
    spread: int | None = None,
    mesh: Mesh | int | None = None,
    line_search: bool = True,
    max_iterations: int = 200,
) -> NonlinearFit:
    """Fit a Poisson process whose log-intensity is a function that you write.

    Each iteration linearises the function in its parameters, fits that log-linear model, and
    moves to the best point on the way there.

    Args:
        data: The events. Subjects share the intensity.
        log_intensity: `f(points, theta)`, which returns one value for each point. Points are in
            the data's own coordinates: (N,) times or dates, or (N, 2). `theta` is an array.
        start: The first `theta`. A dictionary also names the parameters; otherwise they are
            `theta1`, `theta2`, ...
        priors: `{name: (mean, sd)}` for Gaussian priors, which make the estimate a posterior mode.
        jacobian: `g(points, theta)`, the (N, p) derivatives. By default, finite differences.
        integration: As in `poisson_counts`.
        spread: As in `poisson_counts`.
        mesh: A number of elements or a `Mesh`. By default the Gauss rule's mesh is refined until
            the integral is accurate.
        line_search: If false, every step goes the whole way, which may cycle or diverge.
        max_iterations: The most linearisations on one mesh.

    Raises:
        InputError: For data, a function or a start that can't be used.
    """
    plan = Integration.checked(data, integration, mesh, spread)
    names, theta = read_start(start)
    prior = ParameterPrior.read(priors, names)
    check_count("max_iterations", max_iterations)
    likelihood = ParametricLikelihood(LogIntensity(log_intensity, jacobian), plan)
    likelihood.check_start(theta)
    adaptive = mesh is None and plan.method == "gauss"
    with single_threaded(), np.errstate(all="ignore"):
        likelihood, trace = _solve(likelihood, prior, theta, adaptive, line_search, max_iterations)
        theta = trace.path[-1]
        top = likelihood.linearise(theta).expand(theta)
        covariance, undetermined = invert((top + prior.expand(theta)).information)
        error = likelihood.error(theta)[0]
    notes = []
    if trace.status != "converged":
        notes.append(trace.statement(line_search))
    elif undetermined.any():
        notes.append(
            f"The data do not determine {listing(np.array(names)[undetermined])} here: the "
            "intensity stays the same as they change. Drop a parameter, give it a prior, or try "
            "another start."
        )
    elif error > _HARMFUL:
        notes.append(
            f"The integral did not converge: a finer rule moves it by {error:.2g} standard errors "
            'of the number of events. Use integration="gauss" or a larger mesh=.'
        )
    return NonlinearFit(
        loglik=top.value,
        _likelihood=likelihood,
        _names=names,
        _prior=prior,
        _trace=trace,
        _covariance=covariance,
        _undetermined=undetermined,
        _notes=announce((note, ConvergenceWarning) for note in notes),
    )


def _solve(
    likelihood: ParametricLikelihood,
    prior: ParameterPrior,
    start: Array,
    adaptive: bool,
    line_search: bool,
    max_iterations: int,
) -> tuple[ParametricLikelihood, Trace]:
    """Iterate, and if `adaptive` go on with a finer mesh for as long as the estimate needs one."""
    finer, trace = likelihood.refined(start) if adaptive else likelihood, None
    for _ in range(_MAX_MESHES):
        likelihood = finer
        leg = iterate(
            likelihood.linearise,
            likelihood.value,
            prior,
            start,
            line_search=line_search,
            max_iterations=max_iterations,
        )
        trace, start = leg if trace is None else trace.continued(leg), leg.path[-1]
        if not adaptive or leg.status not in ("converged", "stalled"):
            break
        if (finer := likelihood.refined(start)) is likelihood:
            break
    assert trace is not None
    return likelihood, trace
