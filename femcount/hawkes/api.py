"""`fit`: the Hawkes process with an exponential trigger."""

from collections.abc import Mapping

import numpy as np

from femcount.data.events import Events
from femcount.errors import Concern, ConvergenceWarning, DataWarning, announce
from femcount.geometry.mesh import Mesh
from femcount.hawkes.background import Background
from femcount.hawkes.estimate import HawkesEstimate
from femcount.hawkes.history import History
from femcount.hawkes.likelihood import HawkesLikelihood
from femcount.hawkes.options import HawkesOptions
from femcount.hawkes.problem import HawkesProblem
from femcount.hawkes.result import HawkesFit
from femcount.hawkes.search import Peak, search
from femcount.hawkes.smooth import search_smooth
from femcount.hawkes.surrogates import Surrogate
from femcount.hawkes.ties import settle_ties
from femcount.keywords import strict_keywords
from femcount.linalg.threads import single_threaded
from femcount.model.model import events_of
from femcount.prediction.intensity import Seed


@strict_keywords
def fit(
    data: Events,
    *,
    background: str = "constant",
    fixed: Mapping[str, float] | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    start: Mapping[str, float] | None = None,
    ties: str = "auto",
    seed: Seed = 0,
    delta: float | None = None,
    mesh: Mesh | int | None = None,
    surrogate: str | None = None,
    line_search: bool = True,
    max_iterations: int = 200,
) -> HawkesFit:
    """Estimate how much events raise the rate of further events, and for how long.

    The intensity is `background + sum(excitation * exp(-decay * age))` over earlier events. All
    three parameters are rates per unit of the data's time, which is a day for dates. The fit
    maximises the exact likelihood, in time proportional to the number of events.

    Args:
        data: Events in time. Subjects are independent realisations that share the parameters;
            an exposure multiplies a subject's background.
        background: `"constant"`, or `"smooth"` for a rate that changes over time.
        fixed: Parameters to hold at given values, such as `{"excitation": 1}`.
        priors: `{name: (mean, sd)}`: Gaussian priors on the parameters' logarithms, which make
            the estimate a posterior mode.
        start: Values to start from, besides those that the search finds by itself.
        ties: `"simultaneous"`: events at the same time don't excite each other. `"jitter"`: the
            times were rounded, and are spread at random over the least step between two of them.
            `"auto"` jitters if over 5% of the events are tied and the times lie on a grid.
        seed: For the jitter.
        delta: A fixed weight for a smooth background's roughness. By default REML chooses it.
        mesh: A number of elements or a `Mesh`, for a smooth background or the mesh surrogate.
        surrogate: `"mesh"`, `"per-event"` or `"separate"`, to fit by iterated linearisation of
            that form of the integral, from `start` alone.
        line_search: If false, a surrogate's steps go the whole way, which may cycle or diverge.
        max_iterations: The most steps from one start.

    Raises:
        InputError: For data or options that can't be fitted.
    """
    observations = events_of(data)
    history = History.of(observations)
    options = HawkesOptions.checked(
        observations,
        background=background,
        fixed=fixed,
        priors=priors,
        start=start,
        delta=delta,
        mesh=mesh,
        surrogate=surrogate,
        line_search=line_search,
        max_iterations=max_iterations,
    )
    history, concerns = settle_ties(history, ties, seed, observations.frame.units)
    with single_threaded(), np.errstate(all="ignore"):
        finding, resolved = _find(history, observations.domain, options)
        estimate = HawkesEstimate.of(finding, chosen_delta=options.smooth and options.delta is None)
    notes = announce(concerns + _fit_concerns(estimate, options, resolved))
    return HawkesFit(observations, estimate, options.surrogate, notes)


def _find(
    history: History, domain: tuple[float, float], options: HawkesOptions
) -> tuple[Peak, bool]:
    """The estimate, and whether the background's mesh is fine enough."""
    likelihood = HawkesLikelihood(history, Background())
    level, _, pace = likelihood.flat()
    # Unless told otherwise, start with half the events triggered, each within about a mean gap.
    given = np.where(np.isnan(options.fixed), options.start, options.fixed)
    log_decay = pace if np.isnan(given[2]) else given[2]
    usual = np.array([level - np.log(2), log_decay - np.log(2), log_decay])
    first = np.where(np.isnan(given), usual, given)
    start = None if np.isnan(options.start).all() else first
    if options.smooth:
        return search_smooth(history, domain, options, start)
    problem = HawkesProblem.of(likelihood, options.prior, options.fixed, options.max_iterations)
    if options.surrogate is None:
        return search(problem, HawkesProblem.climb, start), True
    cells = options.mesh if isinstance(options.mesh, int) else None
    surrogate = Surrogate(likelihood, options.surrogate, cells)
    return Peak(surrogate.iterate(problem, first, options.line_search)), True


def _fit_concerns(
    estimate: HawkesEstimate, options: HawkesOptions, resolved: bool
) -> list[Concern]:
    if estimate.trace.status != "converged":
        return [(estimate.trace.statement(options.line_search), ConvergenceWarning)]
    concerns: list[Concern] = []
    trend = "" if options.smooth else ' A trend can look like this: try background="smooth".'
    if estimate.unsupported:
        note = f"There is no evidence of excitation (p = {estimate.p:.2g})."
        if estimate.decay_is_open:
            note += (
                " So the data do not determine the decay: it was sought only among those faster "
                "than the events' own rate, and the other intervals take it as known."
            )
        concerns.append((note, None))
    elif estimate.decay_is_open and estimate.excitation > 0:
        note = "The data do not determine the decay, and the other intervals take it as known."
        if estimate.decay * estimate.history.longest < 1:
            note = f"The excitation does not fade within the follow-up. {note}{trend}"
        concerns.append((note, DataWarning))
    elif estimate.excitation >= estimate.decay and np.isnan(options.fixed[1:]).any():
        note = f"The branching ratio is 1 or more, so the process would grow without end.{trend}"
        concerns.append((note, DataWarning))
    if not resolved:
        note = (
            "The background's mesh stopped at its budget while the data still show finer detail. "
            "To see it, pass a larger number, such as mesh=500."
        )
        concerns.append((note, ConvergenceWarning))
    return concerns
