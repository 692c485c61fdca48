"""The result of a fit."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from scipy import special

from femcount.data.points import read_points
from femcount.errors import DataWarning
from femcount.estimation.reml import weight_uncertainty
from femcount.geometry.mesh import Mesh
from femcount.linalg.types import Array
from femcount.model.model import Model
from femcount.model.options import Options
from femcount.model.solver import Solution
from femcount.results.posterior import Posterior
from femcount.results.summary import summarise
from femcount.results.surface import Surface

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Z = float(special.ndtri(0.975))


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted intensity, as `femcount.fit` returns it.

    Attributes:
        tau: The variance of the frailty; 0 in the Poisson family.
        delta: The penalty's weight, or the pair (curvature, gradient).
        edf: The effective degrees of freedom, coefficients included.
        loglik: The log-likelihood, without the penalty.
        converged: Whether the estimate, its weights and its integrals all settled.
    """

    tau: float
    delta: float | tuple[float, ...]
    edf: float
    loglik: float
    converged: bool
    _model: Model
    _options: Options
    _surface: Surface
    _mean: Array
    _notes: tuple[str, ...]

    @classmethod
    def of(cls, solution: Solution) -> "Fit":
        estimate, discrete, options = solution.estimate, solution.discrete, solution.options
        state, model = estimate.state, discrete.model
        fixed = options.select == "fixed"
        spread = np.empty((len(state.theta), 0)) if fixed else weight_uncertainty(estimate)
        posterior = Posterior(state.theta, estimate.factor, spread)
        baseline = discrete.level[len(discrete.likelihood.event_sum) :]
        delta = options.delta or tuple(state.delta.tolist())
        return cls(
            tau=state.tau,
            delta=delta[0] if len(delta) == 1 else delta,
            edf=estimate.edf,
            loglik=state.point.loglik,
            converged=solution.converged,
            _model=model,
            _options=options,
            _surface=Surface(discrete.space, posterior, model.field_terms, baseline),
            _mean=state.point.mean,
            _notes=solution.notes,
        )

    @property
    def mesh(self) -> Mesh:
        return self._surface.space.mesh

    @property
    def units(self) -> str:
        """The length or area that the intensity is per."""
        return self._model.frame.units

    @property
    def aic(self) -> float:
        return 2 * (self.edf + self._options.dispersed - self.loglik)

    @property
    def coef(self) -> pd.DataFrame:
        """Log rate ratios by term: estimate, se, the 95% interval lower to upper, and p."""
        names, posterior = self._model.names, self._surface.posterior
        estimate = posterior.theta[self._surface.space.size :][: len(names)]
        se = np.sqrt(posterior.covariance.corner.diagonal()[: len(names)])
        table = {
            "estimate": estimate,
            "se": se,
            "lower": estimate - _Z * se,
            "upper": estimate + _Z * se,
            "p": 2 * special.ndtr(-np.abs(estimate / se)),
        }
        return pd.DataFrame(table, index=pd.Index(names, name="term"))

    def fitted(self) -> Array:
        """Expected counts: one for each row of counts, or for each subject of events."""
        model = self._model
        means = np.split(self._mean, np.cumsum([len(part.count) for part in model.parts])[:-1])
        return np.concatenate(
            [
                mean if part.points is None else np.bincount(part.subject, mean)
                for part, mean in zip(model.parts, means, strict=True)
            ]
        )

    def intensity(self, points: Any) -> Array:
        """The intensity at points, with the fields, for x = 0 and a frailty of 1."""
        return np.exp(self._log_intensity(read_points(points, self._model.frame))[0])

    def predict(self, points: Any) -> pd.DataFrame:
        """The intensity at points: estimate, se, and a 95% interval built on the log scale."""
        eta, variance = self._log_intensity(read_points(points, self._model.frame), variance=True)
        estimate, se = np.exp(eta), np.sqrt(variance)
        ratio = np.exp(_Z * se)
        table = {
            "estimate": estimate,
            "se": estimate * se,
            "lower": estimate / ratio,
            "upper": estimate * ratio,
        }
        return pd.DataFrame(table)

    def summary(self) -> str:
        """The data, the model, and the rate ratios with their intervals, as text."""
        return summarise(self, self._model, self._options, self._notes)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the rate; with covariates, relative to the population's average."""
        from femcount.results.plots import plot_rate

        return plot_rate(self._model, self._surface, ax)

    def _log_intensity(self, points: Array, variance: bool = False) -> tuple[Array, Array]:
        domain, surface = self._model.domain, self._surface
        tiles = surface.space.locate(points)
        if isinstance(domain, tuple):
            inside = (points[:, 0] >= domain[0]) & (points[:, 0] <= domain[1])
        else:
            inside = shapely.intersects_xy(domain, *points.T)
        if not inside.all():
            message = f"{(~inside).sum():,} point(s) lie outside the domain, and give NaN."
            warnings.warn(message, DataWarning, stacklevel=3)
        tiles[~inside] = -1
        design, offset = surface.design(points)
        eta = surface.mean(points, tiles, design) + offset
        return eta, surface.variance(points, tiles, design) if variance else np.empty(0)
