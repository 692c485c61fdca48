"""Which data a Bernstein model can take: events that pool into one Poisson process."""

import numpy as np

from femcount.data.observations import Observations
from femcount.domains import domain_of
from femcount.errors import InputError


def exposure_of(data: Observations) -> float:
    """The total exposure at risk, which has to be the same all over the domain."""
    if data.population is not None:
        raise InputError(
            "A Bernstein model can't weight by population=. Leave it out to model the density "
            "of the events themselves, or use femcount.fit for a rate per person."
        )
    if domain_of(data.domain, data.frame).period is None:
        return float(data.exposure.sum())
    spells = data.regions[data.region]
    times, position = np.unique(np.vstack([spells, data.domain]), return_inverse=True)
    enter, leave = (
        np.bincount(end, data.exposure, len(times)) for end in position.reshape(-1, 2)[:-1].T
    )
    at_risk = np.cumsum(enter - leave)[:-1]
    if not at_risk.min() > (1 - 1e-9) * at_risk.max():
        raise InputError(
            "A Bernstein model needs the same follow-up throughout the domain, but the number at "
            f"risk (or the exposure) varies from {abs(at_risk.min()):.6g} to {at_risk.max():.6g}. "
            "Keep a period in which everyone was followed, or use femcount.fit."
        )
    return float(at_risk.max())
