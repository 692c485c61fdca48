"""The note's Hawkes process, in its own parameters (θ₁, θ₂) = log(background, decay)."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from femcount import hawkes
from femcount.data.events import Events
from femcount.errors import ConvergenceWarning
from femcount.hawkes.background import Background
from femcount.hawkes.history import History
from femcount.hawkes.likelihood import Likelihood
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
def likelihood() -> Likelihood:
    return Likelihood(History.of(events().observations), Background())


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


def log_prior(theta: Array) -> float:
    return -float(theta @ theta) / (2 * PRIOR_VARIANCE)


def linearised(surrogate: str, about: Array) -> Linearised:
    return Surrogate(likelihood(), surrogate, cells=200).linearise(_whole(about))


def halves(model: Linearised, theta: Array) -> Array:
    """The sum over events and the integral of a linearised model."""
    distance = _whole(theta) - model.theta
    integral = model.means @ np.exp(np.minimum(model.slopes @ distance, 500))
    return np.array([model.event_sum + model.event_slope @ distance, integral])


def on_grid(function: Callable[[Array], Any], first: Array, second: Array) -> Array:
    """(len(second), len(first), ...): the function at each pair."""
    return np.apply_along_axis(function, -1, np.stack(np.meshgrid(first, second), axis=-1))


def _whole(theta: Array) -> Array:
    return np.array([theta[0], 0.0, theta[1]])
