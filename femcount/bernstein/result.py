"""The result of a Bernstein fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from femcount.bernstein import saving
from femcount.bernstein.pooling import exposure_of
from femcount.bernstein.posterior import BernsteinPosterior
from femcount.bernstein.prior import MODELS, BernsteinPrior
from femcount.bernstein.sampling import ACCEPTABLE, QUANTITIES, Chains
from femcount.bernstein.summary import summarise
from femcount.bernstein.window import UnitWindow
from femcount.data.observations import Observations
from femcount.geometry.arrays import Floats
from femcount.keywords import check_choice
from femcount.prediction import queries, residuals
from femcount.prediction.intensity import Seed, as_table, check_count, check_level, sample_estimates
from femcount.results.result import Result
from femcount.saving.archive import Arrays, Meta, require


@dataclass(frozen=True, eq=False, repr=False)
class BernsteinFit(Result):
    """Posterior draws of an intensity, as `femcount.bernstein.fit` returns them.

    An `estimate` is a posterior mean, `se` a posterior standard deviation, and an interval runs
    between quantiles of the draws. Methods that return draws pick the same ones for the same
    `seed`, and repeat some only if asked for more than were kept.

    Attributes:
        model: "density" or "intensity".
        prior: The `precision`, `rate`, `order` and `order_mean` that were used, as attributes.
    """

    _kind: ClassVar[str] = "bernstein"

    model: str
    prior: BernsteinPrior
    _observations: Observations
    _unit: UnitWindow
    _sample: Chains

    @property
    def converged(self) -> bool:
        """Whether every R-hat is at most 1.05, and every effective sample size at least 100."""
        return not self._sample.short_of(ACCEPTABLE)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The total, the precision and a random order, as in `coef`. They have no p-values."""
        terms = pd.Index([name for name in self._quantities if name != "loglik"], name="term")
        return as_table(sample_estimates(self.trace[terms].to_numpy(), check_level(level)), terms)

    @property
    def loglik(self) -> float:
        """The posterior mean of the log-likelihood."""
        return float(self._sample.trace("loglik").mean())

    @property
    def diagnostics(self) -> pd.DataFrame:
        """`r_hat` and `ess` of each quantity; for the intensity, the worst at a dozen events."""
        fixed = [name for name in QUANTITIES if name not in self._quantities]
        return self._sample.diagnostics.drop(index=fixed)

    @property
    def trace(self) -> pd.DataFrame:
        """The total, the precision, the order and the log-likelihood, by chain and draw."""
        index = pd.MultiIndex.from_product(
            [range(size) for size in self._sample.traces.shape[:2]], names=["chain", "draw"]
        )
        columns = {name: self._sample.trace(name).ravel() for name in QUANTITIES}
        return pd.DataFrame(columns, index).astype({"order": int})

    @property
    def order_probabilities(self) -> pd.Series:
        """The posterior probability of each order that the prior allows."""
        orders = pd.RangeIndex(self.prior.order[0], self.prior.order[1] + 1, name="order")
        shares = self.trace["order"].value_counts(normalize=True)
        return shares.reindex(orders, fill_value=0.0).rename("probability")

    def summary(self) -> str:
        """The data, the prior, the posterior and the chains' diagnostics, as text."""
        return summarise(self)

    def density(self, points: Any, *, level: float = 0.95) -> pd.DataFrame:
        """As `predict`, for the intensity divided by its total."""
        query = queries.at_points(self._domain, points, None, None)
        return query.table(self._density.estimates(query.places, check_level(level)))

    def density_draws(self, points: Any, draws: int = 1000, *, seed: Seed = None) -> Floats:
        """(draws, N): draws of the density at points."""
        query = queries.at_points(self._domain, points, None, None)
        settings = check_count("draws", draws), np.random.default_rng(seed)
        return query.spread(self._density.draws(query.places, *settings))

    def integral_draws(
        self, regions: Any = None, draws: int = 1000, *, seed: Seed = None
    ) -> Floats:
        """(draws, J): draws of the integral over each region, by default over the domain."""
        query = queries.over_regions(self._domain, regions, None, None)
        chosen = self._intensity.choose(check_count("draws", draws), np.random.default_rng(seed))
        return query.spread(self._intensity.integral_draws(query.places)[chosen])

    def weights(self, order: int | None = None) -> Floats:
        """The weights V in the draws that have this order, by default the most probable one.

        The shape is (draws, K) in time, and (draws, K, K) on a map with x before y.
        """
        order = int(self.order_probabilities.idxmax()) if order is None else order
        check_choice("order", order, list(self._sample.coefficients))
        weights = self._sample.coefficients[order].astype(float)
        if self.model == "density":
            weights *= self._unit.integrals(self._unit.whole, order)
        return weights.reshape(weights.shape[: 1 + self._unit.dimension])

    def predictive_residuals(
        self, cells: int | None = None, *, level: float = 0.95, seed: Seed = 0
    ) -> pd.DataFrame:
        """Predicted less observed events, in about `cells` equal cells cut to the domain.

        Each draw predicts a Poisson count, so an interval that misses 0 marks a lack of fit.
        """
        return self._predictive(cells, level, seed)[0]

    def to_arviz(self, points: Any = None) -> Any:
        """The chains as ArviZ `InferenceData`, with the intensity at `points` if they are given."""
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ: pip install 'femcount[arviz]'.") from error
        posterior = {name: self._sample.trace(name).copy() for name in self._quantities}
        statistics = {"loglik": posterior.pop("loglik")}
        if points is not None:
            query = queries.at_points(self._domain, points, None, None)
            values = query.spread(self._intensity.values(query.places))
            posterior["intensity"] = values.reshape(*self._sample.traces.shape[:2], -1)
        return arviz.from_dict(posterior, sample_stats=statistics, dims={"intensity": ["point"]})

    @property
    def _data(self) -> Observations:
        return self._observations

    @cached_property
    def _intensity(self) -> BernsteinPosterior:
        return BernsteinPosterior(self._unit, self._sample)

    @cached_property
    def _density(self) -> BernsteinPosterior:
        return BernsteinPosterior(self._unit, self._sample, normalised=True)

    @property
    def _quantities(self) -> list[str]:
        low, high = self.prior.order
        return [name for name in QUANTITIES if name != "order" or low < high]

    def _predictive(self, cells: int | None, level: float, seed: Seed) -> tuple[pd.DataFrame, Any]:
        """The table of predictive residuals, and its cells in the plane."""
        table, shapes = residuals.grid_table(self._fitted_data(), cells)
        means = exposure_of(self._data) * self._intensity.integral_draws(shapes)
        excess = np.random.default_rng(seed).poisson(means) - table["observed"].to_numpy()
        estimates = as_table(sample_estimates(excess, check_level(level)))
        # The mean is known without the Poisson noise.
        estimates["estimate"] = table["expected"] - table["observed"]
        return table.drop(columns="residual").join(estimates), shapes

    def _state(self) -> tuple[Meta, Arrays]:
        meta, arrays = saving.pack(self.prior, self._data, self._unit, self._sample)
        return meta | {"model": self.model}, arrays

    @classmethod
    def _restore(cls, meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> Self:
        require(meta["model"] in MODELS, "the model is unknown")
        return cls(meta["model"], *saving.unpack(meta, arrays))
