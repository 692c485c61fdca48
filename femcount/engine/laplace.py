"""Laplace's approximation to the likelihood with the unknowns integrated out.

With theta at the mode of J, and H the information plus the prior's precision Q,

    V(rho) = log L - u'Q u / 2 + (log |Q|+ - log |H|) / 2 + constant.

The unpenalised unknowns have flat priors, which makes V the restricted likelihood, REML (Wood
2011, J. R. Stat. Soc. B 73). It depends on rho through Q, and through the mode too.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from femcount.lazy import cached_property
from femcount.linalg.factor import Factor
from femcount.linalg.types import Array
from femcount.priors.joint import JointPrecision
from femcount.priors.prior import Cost


class TauTerms(NamedTuple):
    """How the criterion depends on tau at a fixed theta.

    `slope` is its derivative, `best` its maximiser, and `information` twice its curvature.
    `gradient_slope` (n + q + p,) is minus the derivative in tau of J's gradient.
    """

    slope: float
    best: float
    information: float
    gradient_slope: Array


class Laplace(ABC):
    """The criterion at one rho, from the mode there. The first n of `theta` are the prior's."""

    @property
    @abstractmethod
    def precision(self) -> JointPrecision: ...

    @property
    @abstractmethod
    def theta(self) -> Array: ...

    @property
    @abstractmethod
    def loglik(self) -> float: ...

    @property
    @abstractmethod
    def factor(self) -> Factor:
        """That of H, for the unknowns that are integrated out."""

    @abstractmethod
    def moved(
        self, rho: Array, tau: float, step: Array, tolerance: float | None, slopes: bool = True
    ) -> Self:
        """The mode for other weights, which should lie about a `step` in theta away.

        `tolerance` is that of a search that will go on from there; None asks for all the digits.
        Such a mode may get ahead with the criterion's `slopes`, unless only its value is wanted.
        """

    @abstractmethod
    def volume_slopes(self, drift: Array, exact: bool) -> Array:
        """(K,): how fast log |H| changes as the information follows theta along each column."""

    @abstractmethod
    def unconverged(self) -> Self:
        """The same, marked as the end of a search that did not settle."""

    def release(self) -> None:  # noqa: B027
        """Free what can be computed again: the search has moved on."""

    @property
    def rho(self) -> Array:
        return self.precision.rho

    @property
    def tau(self) -> float:
        return 0.0

    def tau_terms(self, restricted: bool) -> TauTerms:
        """If `restricted`, the level and the coefficients are integrated out as well."""
        raise TypeError("This model has no tau.")

    def drift(self, gradient_slopes: Array) -> Array:
        """How the mode moves when J's gradient falls by each column of `gradient_slopes`."""
        return -self.factor.solve(gradient_slopes)

    def corrected(self, drift: Array, gradient_slopes: Array, exact: bool) -> Array:
        """`drift` under the observed information, if that is wanted `exact` or would matter."""
        return drift

    @cached_property
    def costs(self) -> list[Cost]:
        return self.precision.costs(self.theta)

    @cached_property
    def cost(self) -> Cost:
        return self.precision.total(self.theta[: self.precision.prior.size], self.costs)

    @cached_property
    def gradient_slopes(self) -> Array:
        """(len(theta), K): minus the derivatives in rho of J's gradient."""
        slopes = np.zeros((len(self.theta), len(self.rho)))
        slopes[: self.precision.prior.size] = self.cost.gradient_slopes.T
        return slopes

    @cached_property
    def rho_drift(self) -> Array:
        """(len(theta), K): the derivatives in rho of the mode."""
        return self.drift(self.gradient_slopes)

    @cached_property
    def shrinkage(self) -> tuple[Array, Array]:
        """tr(H^-1 Q), the degrees of freedom that each prior removes; and (K,) tr(H^-1 Q_k)."""
        return self.precision.traces(self.factor.inverse.values)

    @property
    def edfs(self) -> Array:
        """The effective degrees of freedom of each prior's unknowns. A constraint takes one."""
        prior = self.precision.prior
        sizes = [
            block.prior.pattern.size - prior.constraints[block.unknowns].any(axis=0).sum()
            for block in prior.blocks
        ]
        return sizes - self.shrinkage[0]

    @cached_property
    def edf(self) -> float:
        """tr(H^-1 information), coefficients included."""
        taken = self.precision.prior.constraints.shape[1] + float(self.shrinkage[0].sum())
        return self.factor.matrix.size - taken

    @cached_property
    def value(self) -> float:
        """V."""
        flat = self.factor.matrix.size - self.precision.prior.rank
        volume = self.precision.logdet - self.factor.logdet + flat * np.log(2 * np.pi)
        return self.loglik + float(volume - self.cost.energy) / 2
