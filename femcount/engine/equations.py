"""The equations that the weights and tau solve, linearised at one mode.

Twice the slope of the criterion in rho_k is a_k - b_k - c_k, where a_k = tr(Q^+ Q_k) - tr(H^-1 Q_k)
is the freedom that the weight governs, b_k = u'Q_k u, and c_k is the change of log |H| through
theta. The thesis's rule, delta = edf / u'P u, has a = 2 edf and no c.

The positive parts of that sum are called the gain, and the negative ones the loss. We solve
log(gain / loss) = 0, because that is nearly linear in rho, as the update of Wood and Fasiolo (2017,
Biometrics 73) suggests. Its Jacobian comes from the average information (Gilmour, Thompson and
Cullis 1995, Biometrics 51), which needs no further traces.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from femcount.engine.laplace import Laplace
from femcount.engine.local_weights import LocalPrior, unused_curvature, volume_slopes
from femcount.families.family import MAX_TAU
from femcount.linalg.types import Array
from femcount.priors.prior import Hyperprior

Rule = Literal["reml", "reml-thesis", "marginal", "fixed"]
""""marginal" is REML with exact slopes, and with tau treated like any weight."""

_FLAT = 0.003  # a weight that governs fewer degrees of freedom has no say in the fit
# Of the gain. An estimate may cost nothing in one weight, whose equation would then stall the rest.
_LEAST_LOSS = 1e-3


@dataclass(frozen=True, eq=False)
class Criterion:
    """What a search maximises, over x = rho or, given a `tau_shift`, (rho, log(tau + tau_shift)).

    The shift lets the search reach tau = 0. The marginal rule has none, but a `tau_prior`.
    """

    rule: Rule
    tau_shift: float | None = None
    tau_prior: Hyperprior | None = None

    def position(self, laplace: Laplace) -> Array:
        """x."""
        if self.tau_shift is None:
            return laplace.rho
        return np.append(laplace.rho, np.log(laplace.tau + self.tau_shift))

    def parameters(self, laplace: Laplace, x: Array) -> tuple[Array, float]:
        """rho and tau at x. Where tau is no part of x, it is that of `laplace`."""
        if self.tau_shift is None:
            return x, laplace.tau
        if not self.tau_shift:
            return x[:-1], float(np.exp(x[-1]))
        above = x[-1] - np.log(self.tau_shift)
        return x[:-1], float(self.tau_shift * np.expm1(above)) if above > 1e-9 else 0.0

    def bounds(self, laplace: Laplace) -> Array:
        """(len(x), 2)."""
        bounds = laplace.precision.prior.bounds
        if self.rule == "fixed":
            bounds = np.column_stack([laplace.rho, laplace.rho])
        if self.tau_shift is None:
            return bounds
        return np.vstack([bounds, np.log([self.tau_shift or 1e-300, MAX_TAU])])

    def hyperprior(self, laplace: Laplace) -> Hyperprior:
        """On x."""
        own = laplace.precision.prior.hyperprior
        if self.tau_shift is None:
            return own
        return Hyperprior.joined([own, self.tau_prior or Hyperprior(np.zeros(1), np.zeros(1))])

    def height(self, laplace: Laplace) -> float:
        """The criterion plus the log of the hyperprior, up to a constant.

        Local weights are integrated out.
        """
        mean, precision, smoothness = self.hyperprior(laplace)
        height = laplace.value - float(precision @ (self.position(laplace) - mean) ** 2) / 2
        return (
            height
            if smoothness is None
            else height + Equations.at(laplace, self).local_prior.height
        )


@dataclass(frozen=True, eq=False)
class Equations:
    """residual = log(gain / loss), by coordinate of x.

    curvature: minus twice the criterion's Hessian, by the average information.
    drift (len(theta), len(x)): the derivative of the mode.
    plateau: +1 or -1 for a weight so high or so low that the fit no longer depends on it, else 0.
    local_prior: that of the local weights, at the strength that suits this mode.
    """

    residual: Array
    loss: Array
    curvature: Array
    drift: Array
    plateau: Array
    local_prior: LocalPrior

    @classmethod
    def at(cls, laplace: Laplace, criterion: Criterion) -> "Equations":
        rule, shift, cost = criterion.rule, criterion.tau_shift, laplace.cost
        exact, count = rule == "marginal", len(laplace.rho)
        size = count + (shift is not None)
        # The rows of `parts` are a, -b, -c and twice the hyperprior's slope.
        parts, plateau, both = np.zeros((4, size)), np.zeros(size), np.zeros(size)
        slopes, curvature = laplace.gradient_slopes, np.zeros((size, size))
        hyperprior = criterion.hyperprior(laplace)
        belief, local = hyperprior.precision, hyperprior.local
        parts[1, :count] = -cost.energy_slopes
        if rule in ("reml", "marginal"):
            traces = laplace.precision.logdet_slopes
            freedom, flat = traces - laplace.shrinkage[1], belief[:count] == 0
            parts[0, :count] = np.where(flat, np.maximum(freedom, 1e-8), freedom)
            plateau[:count] = np.where(flat & (freedom < _FLAT), np.sign(traces - 0.5), 0)
            plateau[local] = 0
            curvature[:count, :count] = laplace.precision.coupling(laplace.costs)
        else:
            parts[0, :count] = cost.energy_slopes
            curvature[:count, :count] = np.diag(np.maximum(cost.energy_slopes, 1e-200))
        if rule == "reml-thesis":
            prior, shrinkage = laplace.precision.prior, laplace.shrinkage[1]
            parts[0, :count] = 2 * (prior.size - shrinkage)
            plateau[:count] = prior.rank - shrinkage < _FLAT

        drift = laplace.rho_drift
        if shift is not None:
            terms, rate = laplace.tau_terms(restricted=exact), laplace.tau + shift
            both[-1] = curvature[-1, -1] = max(rate**2 * terms.information, 1e-12)
            slopes = np.column_stack([slopes, rate * terms.gradient_slope])
            drift = np.column_stack([drift, laplace.drift(slopes[:, -1:])])
            parts[0, -1] = 2 * rate * terms.slope if exact else 0.0
        curvature += slopes.T @ drift
        drift = laplace.corrected(drift, slopes, exact)
        if rule == "reml":
            parts[2, :count] = -volume_slopes(laplace, drift[:, :count], parts[0, :count])
        elif exact:
            parts[2] = -laplace.volume_slopes(drift, exact)
        offset, local_prior = criterion.position(laplace) - hyperprior.mean, LocalPrior.none(size)
        if local.any() and rule == "reml":
            doubled = parts.sum(axis=0)
            curvature += unused_curvature(laplace, parts[0], doubled)
            local_prior = LocalPrior.chosen(hyperprior, offset, doubled / 2, curvature / 2)
        if (precision := np.diag(belief) + local_prior.precision).any():
            parts[3] = -2 * precision @ offset
            curvature += 2 * precision
            # Where b is a difference, what cancelled in it is put back on both sides, so that
            # neither is small and their ratio stays nearly linear.
            both += 2 * precision.diagonal()
            both[:count] += cost.energy_sizes - np.abs(cost.energy_slopes)
        gain = np.maximum(np.maximum(parts, 0).sum(axis=0) + both, 1e-200)
        loss = np.maximum(np.maximum(-parts, 0).sum(axis=0) + both, _LEAST_LOSS * gain)
        residual = np.log(gain / loss)
        if shift is not None and not exact:  # tau's own equation can be solved outright
            residual[-1] = np.log((terms.best + shift) / rate)
        return cls(residual, loss, curvature, drift, plateau, local_prior)

    @property
    def gradient(self) -> Array:
        """That of the criterion with its hyperprior."""
        return self.loss * np.expm1(self.residual) / 2

    @property
    def slope(self) -> Array:
        """The gradient as the linearised equations have it, which is milder far from the root."""
        return self.loss * self.residual / 2
