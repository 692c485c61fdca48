"""Rebuild the objective that a fit maximised, for the questions that need more fits."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from femcount.engine.mode import Mode
from femcount.engine.objective import State
from femcount.errors import InputError
from femcount.model.clustered import ClusteredRecipe
from femcount.model.discrete import Discrete
from femcount.model.options import Options
from femcount.model.penalised import PenalisedRecipe, with_floor
from femcount.model.scores import choose_score
from femcount.prediction.fitted import Fitted
from femcount.progress import progress
from femcount.terms.predictor import Predictor

_REFINEMENTS = 5
_QUICK_UNKNOWNS, _QUICK_ROWS = 3000, 50_000
_DECADES = np.r_[0:4.1:0.5, -0.5:-3.1:-0.5]  # of the weights; each fit starts from its neighbour


@dataclass(frozen=True, eq=False)
class Refit:
    """A penalised fit, with the `options` that it was made with."""

    fitted: Fitted
    options: Options

    @property
    def is_possible(self) -> bool:
        """False for a loaded fit whose penalty was a function, which no file can hold."""
        return self.fitted.predictor.surface.has_prior

    @property
    def is_quick(self) -> bool:
        """Whether a dozen more fits are too quick to keep a reader waiting who did not ask."""
        fitted = self.fitted
        small = fitted.predictor.penalised <= _QUICK_UNKNOWNS and len(fitted.mean) <= _QUICK_ROWS
        return self.is_possible and small and fitted.model.parts[0].when is None

    @property
    def recipe(self) -> PenalisedRecipe:
        """That of the fit, on its own mesh."""
        if not self.is_possible:
            raise InputError(
                "This needs the penalty, whose coefficients were functions and so were not saved. "
                "Repeat the fit."
            )
        mesh = self.fitted.predictor.space.mesh
        model, options = self.fitted.model, replace(self.options, mesh=mesh)
        if found := self.fitted.patches:
            return ClusteredRecipe(
                model, options.family, mesh, options, found.patches, found.inflation
            )
        return PenalisedRecipe.of(model, options)

    @property
    def predictor_for_reml(self) -> Predictor:
        """The fit's terms. A fit by GCV had no floor at the end, but REML always has."""
        predictor = self.fitted.predictor
        return (
            with_floor(predictor, self.recipe.floor) if self.options.select == "gcv" else predictor
        )

    def rebuild(self, *, for_reml: bool = False) -> tuple[Discrete, State]:
        """The model on the fit's meshes, and its objective at the estimate."""
        fitted, tau = self.fitted, self.fitted.family_tau
        predictor = self.predictor_for_reml if for_reml else fitted.predictor
        discrete = self.recipe.discretise(predictor)
        for _ in range(_REFINEMENTS):
            marked = discrete.quadrature_error(discrete.likelihood.at(fitted.theta, tau))[1]
            if not marked.any():
                break
            discrete = discrete.refined(marked)
        rho = predictor.rho(fitted.weights, restart=for_reml)
        return discrete, discrete.objective.at(fitted.theta, rho, tau)

    def restricted_loglik(self) -> float:
        state = self.rebuild()[1]
        return Mode(state, state, True).value

    def criterion_table(self) -> pd.DataFrame:
        """By `factor` on the weights, tau held fixed: the edf, and the score, "reml" or "gcv"."""
        discrete, origin = self.rebuild()
        is_gcv = self.options.select == "gcv"
        score = choose_score(discrete, origin) if is_gcv else lambda mode: mode
        low, high = origin.objective.prior.bounds.T
        scaled = ~origin.objective.prior.hyperprior.local  # local weights are factors on the others
        rows, centre = {}, Mode(origin, origin, True)
        last = centre
        for decades in progress(_DECADES, "Criterion"):
            rho = origin.rho + scaled * decades * np.log(10)
            if decades and ((rho < low)[scaled].all() or (rho > high)[scaled].all()):
                continue
            last = centre if decades == -0.5 else last
            rho = np.minimum(rho, np.maximum(high, origin.rho))
            try:
                step = last.rho_drift @ (rho - last.rho)
                mode = Mode.find(last.state.reweighted(rho, origin.tau, step), tolerance=1e-8)
            except np.linalg.LinAlgError:  # a weight so extreme that H is singular has no score
                continue
            if mode.converged or not decades:
                rows[10**decades], last = (mode.edf, score(mode).value), mode
        table = pd.DataFrame.from_dict(rows, "index", columns=["edf", "gcv" if is_gcv else "reml"])
        return table.sort_index().rename_axis("factor")
