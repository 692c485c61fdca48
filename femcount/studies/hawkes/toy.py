"""The note's Hawkes process, in its own parameters (θ₁, θ₂) = log(background, decay)."""

import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from femcount import hawkes
from femcount.data.events import Events
from femcount.errors import ConvergenceWarning
from femcount.hawkes.background import Background
from femcount.hawkes.history import History
from femcount.hawkes.likelihood import HawkesLikelihood
from femcount.hawkes.surrogates import Surrogate
from femcount.linalg.types import Array
from femcount.nonlinear.linearisation import Linearised

MODE = np.array([0.0, 5.83673])
PRIOR_VARIANCE = 1000.0
LABELS = {"xlabel": "θ₁ = log background", "ylabel": "θ₂ = log decay"}
_FREE = ("background", "decay")


@cache
def events() -> Events:
    return Events(np.array([0.5, 1.5]), domain=(0, 2))


@cache
def likelihood() -> HawkesLikelihood:
    return HawkesLikelihood(History.of(events()._observations), Background())


def fit(start: Sequence[float] = (0, 0), **options: Any) -> hawkes.HawkesFit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the tables say how each one ended
        return hawkes.fit(
            events(),
            fixed={"excitation": 1},
            priors=dict.fromkeys(_FREE, (0, np.sqrt(PRIOR_VARIANCE))),
            start=dict(zip(_FREE, np.exp(start), strict=True)),
            **options,
        )


def iterates(result: hawkes.HawkesFit) -> Array:
    """(S, 2), from the start on."""
    return np.log(result.trace[list(_FREE)].to_numpy())


def loglik(theta: Array) -> float:
    return likelihood().value(_whole(theta))


def log_prior(theta: Array) -> Array:
    return -(theta**2).sum(axis=-1) / (2 * PRIOR_VARIANCE)


def linearised(surrogate: str, about: Array) -> Linearised:
    return Surrogate(likelihood(), surrogate, cells=100).linearise(_whole(about))


def halves(model: Linearised, theta: Array) -> Array:
    """(2, ...): a linearised model's sum over events and its integral, at theta (..., 2)."""
    distance = _whole(theta) - model.theta
    integral = np.exp(np.minimum(distance @ model.slopes.T, 500)) @ model.means
    return np.array([model.event_sum + distance @ model.event_slope, integral])


def grid(first: Array, second: Array) -> Array:
    """(len(second), len(first), 2): all pairs."""
    return np.stack(np.meshgrid(first, second), axis=-1)


def _whole(theta: Array) -> Array:
    return np.insert(np.asarray(theta, float), 1, 0.0, axis=-1)
