"""The number of events to come, given those so far."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from femcount.data import timeline
from femcount.geometry.frame import Frame
from femcount.hawkes.estimate import HawkesEstimate
from femcount.hawkes.simulation import with_offspring
from femcount.linalg.types import Array
from femcount.nonlinear.newton import gaussian_noise
from femcount.prediction.horizon import duration
from femcount.prediction.intensity import as_table
from femcount.prediction.simulation import poisson_counts
from femcount.terms.future import continued
from femcount.terms.sites import Sites
from femcount.terms.surface import PenalisedSurface

_DRAWS = 2000  # futures, each with parameters of its own
_BATCH = 20  # of those that share one draw of the parameters
_STEPS = 16  # on which a smooth background is constant in the time to come


def forecast_table(
    estimate: HawkesEstimate,
    frame: Frame,
    subject: int | None,
    ahead: Any,
    level: float,
    generator: np.random.Generator,
) -> pd.DataFrame:
    """Simulate on from the end of the data: for one `subject`, or for all that reach that end."""
    history, length = estimate.history, duration(ahead, frame)
    stops = np.where(
        (history.subject == subject) | (subject is None), history.spells[:, 1], -np.inf
    )
    end, last = stops.max(), stops == stops.max()
    ages = end - history.times[np.isin(history.subject[history.spell], history.subject[last])]
    exposure, counts = history.exposure[last].sum(), []
    spells, each = np.tile([0, length], (_BATCH, 1)), np.arange(_BATCH)
    for rates, excitation, decay in _futures(estimate, end, length, generator):
        # All past events together trigger as one would, with their summed strength.
        reach = -np.expm1(-decay * length)
        heirs = np.full(_BATCH, excitation / decay * np.exp(-decay * ages).sum() * reach)
        heirs = np.repeat(each, poisson_counts(heirs, generator))
        times = -np.log1p(-reach * generator.random(len(heirs))) / decay
        fresh = poisson_counts(np.tile(exposure * rates * length / _STEPS, _BATCH), generator)
        draw, step = np.divmod(np.repeat(np.arange(len(fresh)), fresh), _STEPS)
        times = np.r_[times, (step + generator.random(len(step))) * length / _STEPS]
        draw = with_offspring(
            times, np.r_[heirs, draw], spells, each, excitation, decay, generator
        )[1]
        counts.append(np.bincount(draw, minlength=_BATCH))
    totals = np.concatenate(counts)
    ends = np.quantile(totals, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
    labels = timeline.interval_ids(np.array([[end, end + length]]), frame).rename("period")
    return as_table(np.r_[totals.mean(), totals.std(), ends][:, None], labels)


def _futures(
    estimate: HawkesEstimate, end: float, length: float, generator: np.random.Generator
) -> Iterator[tuple[Array, float, float]]:
    """Plausible parameters: the background's rate in each step, the excitation and the decay."""
    count, space = _DRAWS // _BATCH, estimate.likelihood.background.space
    noise = gaussian_noise(estimate.covariance, count, generator)
    basis, sd = np.ones((_STEPS, 1)), np.zeros(_STEPS)
    if space is not None:
        ends = np.linspace(end, end + length, _STEPS + 1)
        term, carry, variances = continued(
            PenalisedSurface(space=space), [np.array([estimate.delta])], ends, on_map=False
        )
        design = term.matrix(term.local(Sites.places((ends[:-1, None] + ends[1:, None]) / 2)))
        basis, sd = (design @ carry).toarray(), np.sqrt(variances(design))
    # A smooth curve strays to one side, so all its steps share one draw.
    logs = (estimate.theta[:-2] + noise[:, :-2]) @ basis.T + sd * generator.normal(size=(count, 1))
    # The branching ratio is far better known than either of its parts. From 1 on it has no limit.
    ratio = estimate.excitation / estimate.decay
    ratios = ratio * (1 - noise[:, -1]) + noise[:, -2] / estimate.decay
    decays = estimate.decay * np.exp(np.clip(noise[:, -1], -10, 10))
    return zip(np.exp(logs), np.clip(ratios, 0, max(ratio, 1)) * decays, decays, strict=True)
