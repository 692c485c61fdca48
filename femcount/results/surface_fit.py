"""What every log-linear model on a finite-element surface offers, whichever way it was fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.domains import Domain, domain_of
from femcount.export.files import PathLike
from femcount.geometry.mesh import Mesh
from femcount.keywords import check_choice
from femcount.linalg.types import Array
from femcount.model.model import Model
from femcount.prediction import counts, regional, subjects
from femcount.prediction.arguments import Covariates
from femcount.prediction.coefficients import coefficient_table
from femcount.prediction.display import Display, crude_rate
from femcount.prediction.fitted_data import FittedData
from femcount.prediction.intensity import Seed, check_count, check_level
from femcount.prediction.queries import Query
from femcount.prediction.residuals import count_residuals
from femcount.prediction.simulation import frailties
from femcount.prediction.surface import Surface, SurfaceIntensity
from femcount.results.result import Result
from femcount.saving import packing
from femcount.saving.archive import Arrays, Meta, floats, require


@dataclass(frozen=True, eq=False, repr=False)
class SurfaceFit(Result):
    """A `Model` with its fitted `Surface`. `_mean` (R,) holds what the model's rows expect."""

    _has_ratios: ClassVar[bool] = True

    tau: float
    converged: bool
    _model: Model
    _surface: Surface
    _mean: Array
    _notes: tuple[str, ...]

    @property
    def mesh(self) -> Mesh:
        """The surface's mesh, in the coordinates of the fit."""
        return self._surface.space.mesh

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The log rate ratios of `coef`, with intervals of another level."""
        return coefficient_table(self._model.names, self._surface, level)

    def fitted(self, *, frailty: bool = False) -> Array:
        """Expected counts: one for each row of counts, or for each subject of events.

        With `frailty`, each is multiplied by its subject's estimated frailty.
        """
        mean = self._mean
        if frailty:
            mean = mean * self.frailties()["estimate"].to_numpy()[self._model.subject]
        return subjects.as_reported(self._model, mean)

    def frailties(self, level: float = 0.95) -> pd.DataFrame:
        """Each subject's frailty given its events, with its observed and expected counts."""
        return subjects.frailty_table(self._model, self._mean, self.tau, check_level(level))

    def by_region(
        self, regions: Any = None, *, per: float | None = None, level: float = 0.95, data: int = 0
    ) -> pd.DataFrame:
        """Observed and expected counts, standardised ratios and rates, raw and smoothed.

        Counts use their own regions; events need `regions`. Rates are `per` so many people,
        by default 100,000 where there is an exposure.
        """
        return regional.region_table(self, regions, per, check_level(level), data)[0]

    def export_regions(
        self, path: PathLike, regions: Any = None, *, per: float | None = None, data: int = 0
    ) -> None:
        """Write `by_region` as CSV or, with the outlines in the map's CRS, as GeoJSON."""
        table, shapes = regional.region_table(self, regions, per, 0.95, data)
        regional.write_regions(table, shapes, self._model.frame, path)

    def predict_counts(
        self,
        regions: Any = None,
        *,
        covariates: Covariates = None,
        exposure: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The count of a new subject in each region, with a prediction interval.

        It allows for the uncertainty of the rate, a new frailty, and the count's own noise.
        Without `regions`, it is for a repeat of each value of `fitted()`.
        """
        return counts.prediction_table(self, regions, covariates, exposure, check_level(level))

    def simulate_counts(self, draws: int | None = None, *, seed: Seed = None) -> Array:
        """New counts, with new frailties, for the values of `fitted()`; or (draws, ·) of them."""
        model, generator = self._model, np.random.default_rng(seed)
        sets = 1 if draws is None else check_count("draws", draws)
        frailty = frailties(self.tau, (sets, model.subject.max() + 1), generator)
        new = subjects.as_reported(model, generator.poisson(self._mean * frailty[:, model.subject]))
        return new[0] if draws is None else new

    @property
    def _data(self) -> Observations:
        return self._model.parts[0]

    @property
    def _layers(self) -> dict[str, Observations]:
        return {f"data[{index}]": part for index, part in enumerate(self._model.parts)}

    @property
    def _intensity(self) -> SurfaceIntensity:
        return subjects.reference(self._model, self._surface, 0)

    @cached_property
    def _domain(self) -> Domain:
        return domain_of(self._model.domain, self._model.frame)

    def _given(self, query: Query) -> SurfaceIntensity:
        query.warn_if_ignoring(self._model.design.columns)
        return subjects.given(self._model, self._surface, query.covariates)

    def _fitted_data(self, data: int = 0) -> FittedData:
        """With the intensity of the data set's average subject."""
        check_choice("data", data, range(len(self._model.parts)))
        intensity, weights = subjects.average(self._model, self._surface, data)
        return FittedData(self._model.parts[data], intensity, weights, self.tau)

    def _residuals(self, kind: str, seed: Seed) -> Array:
        observed = subjects.as_reported(self._model, self._model.count)
        return count_residuals(observed, self.fitted(), self.tau, kind, seed)

    def _display(self) -> Display:
        fitted, model = self._fitted_data(), self._model
        if fitted.data.population is None and not model.mixes_scales:
            average = crude_rate(fitted.data)
        else:
            average = regional.average_intensity(fitted)
        if model.design.row_names:
            return Display.relative(fitted, average)
        if model.mixes_scales and model.field_terms.has_offset:  # the offset makes it per area
            per_area = replace(fitted.data, aggregate="integral", has_exposure=False)
            return replace(Display.absolute(replace(fitted, data=per_area), average), fitted=fitted)
        return Display.absolute(fitted, average)

    def _state(self) -> tuple[Meta, Arrays]:
        meta, arrays = packing.pack_fitted(self._model, self._surface)
        meta |= {"tau": self.tau, "converged": self.converged, "notes": self._notes}
        return meta, arrays | {"mean": self._mean}

    @staticmethod
    def _shared(meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of this class's constructor, from what `_state` gave."""
        model, surface = packing.unpack_fitted(meta, arrays, fields)
        require(0 <= meta["tau"] < np.inf, "tau is out of range")
        return {
            "tau": float(meta["tau"]),
            "converged": bool(meta["converged"]),
            "_model": model,
            "_surface": surface,
            "_mean": floats(arrays, "mean", len(model.count)),
            "_notes": tuple(map(str, meta["notes"])),
        }
