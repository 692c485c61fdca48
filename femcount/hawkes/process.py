"""The fitted conditional intensity of one subject, with its uncertainty by the delta method."""

from dataclasses import dataclass

import numpy as np

from femcount.hawkes.background import Background
from femcount.hawkes.history import History
from femcount.linalg.types import Array
from femcount.nonlinear.newton import gaussian_noise
from femcount.prediction.intensity import Intensity, lognormal_estimates


@dataclass(frozen=True, eq=False)
class Process(Intensity):
    """The background plus what the events of `subject` add; the background alone for None.

    `covariance` is that of (b, excitation, log decay), which exists at no excitation too.
    """

    history: History
    background: Background
    theta: Array
    covariance: Array
    subject: int | None

    @property
    def excitation(self) -> float:
        return float(np.exp(self.theta[-2]))

    @property
    def decay(self) -> float:
        return float(np.exp(self.theta[-1]))

    def at(self, points: Array) -> Array:
        times = points[:, 0]
        triggered = self.excitation * self.history.past(self.decay, times, self.subject)[1]
        return self.background.rate(self.theta[:-2], times) + triggered

    def estimates(self, points: Array, level: float) -> Array:
        times, covariance, space = points[:, 0], self.covariance, self.background.space
        _, s0, s1 = self.history.past(self.decay, times, self.subject)
        rate = self.background.rate(self.theta[:-2], times)
        estimate = np.maximum(rate + self.excitation * s0, 1e-300)
        own = covariance[0, 0]
        if space is not None:
            own = space.variance(covariance[space.dofs[:, :, None], space.dofs[:, None]], points)
        share, slopes = rate / estimate, (np.array([s0, -self.excitation * s1]) / estimate).T
        cross = 2 * share[:, None] * (self.background.basis(times) @ covariance[:-2, -2:])
        variance = share**2 * own + ((cross + slopes @ covariance[-2:, -2:]) * slopes).sum(axis=1)
        return lognormal_estimates(np.log(estimate), np.maximum(variance, 0), level)

    def integrals(self, regions: Array, level: float) -> Array:
        """Up to t a subject's events have added (count - S_0(t)) excitation / decay."""
        ends = self.history.past(self.decay, regions.ravel(), self.subject)
        count, s0, s1 = (ends[:, 1::2] - ends[:, ::2]) / self.decay
        totals, gradients = self.background.integrals(self.theta[:-2], regions)
        totals = totals + self.excitation * (count - s0)
        gradients = np.column_stack([gradients, count - s0, self.excitation * (s1 + s0 - count)])
        relative = gradients / np.maximum(totals, 1e-300)[:, None]
        variance = np.maximum((relative @ self.covariance * relative).sum(axis=1), 0)
        with np.errstate(divide="ignore"):
            return lognormal_estimates(np.log(totals), variance, level)

    def draws(self, points: Array, count: int, generator: np.random.Generator) -> Array:
        """From the Gaussian approximation, with a negative excitation taken as none."""
        times = points[:, 0]
        noise = gaussian_noise(self.covariance, count, generator)
        rates = np.exp(self.background.basis(times) @ (self.theta[:-2] + noise[:, :-2]).T).T
        excitations = np.maximum(self.excitation + noise[:, -2], 0)
        decays = self.decay * np.exp(np.clip(noise[:, -1], -100, 100))
        for rate, excitation, decay in zip(rates, excitations, decays, strict=True):
            rate += excitation * self.history.past(decay, times, self.subject)[1]
        return rates

    def compensator(self) -> tuple[Array, Array]:
        """The expected number of events up to each event (N,) and to each spell's end (R,), with
        all the spells laid end to end."""
        history, coefficients = self.history, self.theta[:-2]
        origin = float(history.spells.min())
        starts, stops, events = (
            self.background.cumulative(coefficients, times, origin)
            for times in (*history.spells.T, history.times)
        )
        ends = np.cumsum(history.exposure * (stops - starts))
        spell = history.spell
        events = ends[spell] - history.exposure[spell] * (stops[spell] - events)
        triggered = history.integrated(self.decay)
        return events + self.excitation * triggered[0], ends + self.excitation * triggered[1]
