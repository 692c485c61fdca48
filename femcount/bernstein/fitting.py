"""`fit`: the Bernstein-Dirichlet models of Zhao and Kottas (2021)."""

from typing import Any

import numpy as np

from femcount.bernstein.options import PriorOptions
from femcount.bernstein.pooling import exposure_of
from femcount.bernstein.prior import MODELS
from femcount.bernstein.result import BernsteinFit
from femcount.bernstein.sampling import recentred, sample
from femcount.bernstein.summary import poor_mixing
from femcount.bernstein.target import Target
from femcount.bernstein.window import UnitWindow
from femcount.data.events import Events
from femcount.data.observations import Observations
from femcount.data.points import read_regions
from femcount.domains import domain_of
from femcount.errors import ConvergenceWarning, InputError, warn
from femcount.keywords import check_choice, strict_keywords
from femcount.linalg.threads import single_threaded
from femcount.model.model import events_of
from femcount.prediction.intensity import Seed, check_count

_FEWEST_DRAWS = 8  # in a chain, for its halves to have variances


@strict_keywords
def fit(
    data: Events,
    *,
    model: str = "density",
    order: int | tuple[int, int] | None = None,
    order_mean: float | None = None,
    total: float | None = None,
    average: float | None = None,
    peak: float | None = None,
    precision: tuple[float, float] | None = None,
    rate: float | None = None,
    bounds: Any = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 200,
    sweeps: int | None = None,
    seed: Seed = 0,
) -> BernsteinFit:
    """Sample the posterior of a Poisson process whose intensity is a mixture of beta densities.

    The domain is mapped into the unit interval or square. There the intensity is a sum of the K or
    K² Bernstein densities of order K, with independent gamma weights that a Dirichlet process of
    precision alpha keeps sparse.

    Args:
        data: Events in time or on a map. Subjects are pooled, so they must share their follow-up.
        model: `"density"` gives weight only to the cells that meet the domain, and truncates their
            densities to it. `"intensity"` cuts a model of the whole square down to the domain.
        order: A fixed K, or the range (lowest, highest) of its prior. By default it is (1, 60) in
            the density model, and the root of the number of events in the intensity model.
        order_mean: Makes the prior of K a Poisson with this mean, truncated to the range, rather
            than uniform.
        total: A guess at the expected number of events, per subject or unit of exposure.
        average: A guess at the average intensity, in the data's units. Alone, either guess sets the
            prior mean. Together they set the prior's median total and its mean intensity.
        peak: A guess at the highest intensity, from which `order` is chosen.
        precision: The shape and the rate of alpha's gamma prior, in place of guesses.
        rate: The rate C of the weights' priors in unit coordinates, in place of guesses.
        bounds: The interval, or the box (x0, y0, x1, y1), that is mapped to the unit one. By
            default it is the tightest around the domain.
        chains: The number of chains. They start at orders spread over the range.
        draws: The number kept, over all chains.
        warmup: The sweeps that each chain discards at first.
        sweeps: The sweeps of each chain after that, rounded up to a multiple of its draws. By
            default sampling goes on until the chains agree, within a budget.
        seed: An integer or a Generator.

    Raises:
        InputError: For counts, follow-up that differs, or options that contradict each other.
    """
    observations = events_of(data)
    exposure, events = exposure_of(observations), observations.points
    assert events is not None
    check_choice("model", model, MODELS)
    chains, warmup = check_count("chains", chains), check_count("warmup", warmup, 0)
    draws = check_count("draws", draws, _FEWEST_DRAWS * chains)
    sweeps = None if sweeps is None else check_count("sweeps", sweeps)
    options = PriorOptions(order, order_mean, total, average, peak, precision, rate)
    window, rng = _window(observations, bounds), np.random.default_rng(seed)
    with single_threaded():
        prior = options.resolve(window, model, len(events), exposure)
        target = Target.of(events, window, model, prior, exposure)
        if options.leaves_precision_open:
            target = recentred(target, rng)
        drawn = sample(target, chains, draws, warmup, sweeps, rng)
    result = BernsteinFit(model, target.prior, observations, window, drawn)
    if not result.converged:
        warn(poor_mixing(drawn), ConvergenceWarning)
    return result


def _window(data: Observations, bounds: Any) -> UnitWindow:
    tightest = UnitWindow.around(domain_of(data.domain, data.frame))
    if bounds is None:
        return tightest
    regions, _ = read_regions(bounds, data.frame)
    box = domain_of(regions[0], data.frame).bounds
    slack = 1e-9 * np.ptp(tightest.box, axis=0)
    spare = np.array([tightest.box[0] - box[0], box[1] - tightest.box[1]])
    if len(regions) != 1 or (spare < -slack).any():
        raise InputError("bounds= must be one interval or box that holds the whole domain.")
    return UnitWindow.around(tightest.domain, np.where(spare < 0, tightest.box, box))
