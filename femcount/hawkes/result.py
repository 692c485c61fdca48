"""The result of `hawkes.fit`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.errors import InputError
from femcount.geometry.mesh import Mesh
from femcount.hawkes.diagnostics import SelfExcited
from femcount.hawkes.estimate import HawkesEstimate
from femcount.hawkes.forecast import forecast_table
from femcount.hawkes.likelihood import NAMES
from femcount.hawkes.process import Process
from femcount.hawkes.saving import pack_estimate, unpack_estimate
from femcount.hawkes.simulation import with_offspring
from femcount.hawkes.summary import summarise
from femcount.keywords import check_choice
from femcount.linalg.types import Array
from femcount.nonlinear.marginals import marginal_table
from femcount.prediction import queries, simulation
from femcount.prediction.coefficients import wald_table
from femcount.prediction.display import Display
from femcount.prediction.fitted_data import FittedData
from femcount.prediction.intensity import Seed, as_table, check_level
from femcount.results.result import Result
from femcount.saving.archive import Arrays, Meta, nest, within
from femcount.saving.packing import pack_data, unpack_data
from femcount.words import listing


@dataclass(frozen=True, eq=False, repr=False)
class HawkesFit(Result):
    """A fitted Hawkes process, as `femcount.hawkes.fit` returns it.

    `intensity`, `predict` and `integral` refer to the conditional intensity, given the events
    strictly before each time. With several subjects that is the intensity of one without events,
    the background, unless `for_subject` picks one. `plot` also has the kinds "background",
    "trigger", "quantiles", "trace" and "marginal", which takes a `term`.
    """

    _kind: ClassVar[str] = "hawkes"

    _data: Observations
    _estimate: HawkesEstimate
    _surrogate: str | None
    _notes: tuple[str, ...]
    _subject: int | None = None

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Background, excitation and decay, as in `coef`, with intervals of another level.

        A smooth background is given by its mean over the time at risk.
        """
        table = wald_table(NAMES, self._estimate.parameters(check_level(level)))
        if not np.isnan(self._estimate.p):
            table.loc["excitation", "p"] = self._estimate.p
        return table

    @property
    def branching_ratio(self) -> float:
        """excitation / decay: the mean number of events that one event triggers directly."""
        return self._estimate.excitation / self._estimate.decay

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        """The row `branching_ratio`, with its estimate, se, and interval from lower to upper."""
        estimates = np.reshape(self._estimate.branching(check_level(level)), (4, 1))
        return as_table(estimates, pd.Index(["branching_ratio"], name="parameter"))

    @property
    def loglik(self) -> float:
        """The exact log-likelihood, without priors and penalty."""
        return self._estimate.loglik

    @property
    def edf(self) -> float:
        """The effective number of parameters."""
        return self._estimate.edf

    @property
    def aic(self) -> float:
        """2 (edf - loglik)."""
        return 2 * (self.edf - self.loglik)

    @property
    def delta(self) -> float | None:
        """The weight of a smooth background's roughness."""
        return self._estimate.delta

    @property
    def mesh(self) -> Mesh | None:
        """The mesh of a smooth background."""
        space = self._estimate.likelihood.background.space
        return None if space is None else space.mesh

    @property
    def converged(self) -> bool:
        """Whether `status` is "converged"."""
        return self.status == "converged"

    @property
    def status(self) -> str:
        """How the iteration ended: "converged", "cycles", "diverges", "stalled", "unfinished"."""
        return self._estimate.trace.status

    @property
    def trace(self) -> pd.DataFrame:
        """The iteration that led to the estimate: the parameters, the `objective`, and for a
        surrogate the share of the `step` taken."""
        trace = self._estimate.trace
        with np.errstate(all="ignore"):
            means = [self._estimate.background(theta[:-2])[0] for theta in trace.path]
            path = np.column_stack([means, np.exp(trace.path[:, -2:])])
        return replace(trace, path=path).table(NAMES)

    def background(self, times: Any, *, level: float = 0.95) -> pd.DataFrame:
        """The background rate at these times: estimate, se, and the interval."""
        query = queries.at_points(self._domain, times, None, None)
        return query.table(self._process(None).estimates(query.places, check_level(level)))

    def for_subject(self, subject: Any) -> Self:
        """The same fit, whose intensity follows this subject's events, at an exposure of 1."""
        (position,) = self._data.subject_ids.get_indexer([subject])
        if position < 0:
            known = listing(self._data.subject_ids)
            raise InputError(f"There is no subject {subject!r}. The subjects are {known}.")
        return replace(self, _subject=int(position))

    def residuals(self, kind: str = "rescaled", *, seed: Seed = 0) -> Array:
        """As for `Fit`, but by default the rescaled gaps: one series has only a single count."""
        return super().residuals(kind, seed=seed)

    def rescaled_times(self, *, data: int = 0) -> pd.DataFrame:
        """Each event's time, rescaled so that under the model the `uniform` column is uniform."""
        check_choice("data", data, [0])
        history = self._estimate.history
        gaps = np.diff(self._intensity.compensator()[0], prepend=0)
        times = self._data.frame.from_plane(history.times)
        table = pd.DataFrame(
            {"time": times, "rescaled": gaps.cumsum(), "uniform": -np.expm1(-gaps)}
        )
        if self._data.has_subjects:
            table.insert(0, "subject", self._data.subject_ids[history.subject[history.spell]])
        return table

    def marginals(self, term: str | None = None) -> pd.DataFrame:
        """The posterior density of the logarithm of one `term`, or of each that is free, on a grid
        of `value`s: by `quadrature` over the others, and in the `gaussian` approximation."""
        estimate = self._estimate
        if self.mesh is not None:
            raise InputError("Marginals by quadrature need a constant background. Use `coef`.")
        free = estimate.free & (estimate.excitation > 0 or np.array([True, True, False]))
        check_choice("term", term, (None, *np.array(NAMES)[free].tolist()))

        def log_posterior(values: Array) -> float:
            theta = estimate.theta.copy()
            theta[free] = values
            return estimate.likelihood.value(theta) + estimate.prior.log_density(theta)

        scale = np.array([1, estimate.excitation or np.inf, 1])
        covariance = (estimate.covariance / np.outer(scale, scale))[np.ix_(free, free)]
        names = [f"log {name}" for name in np.array(NAMES)[free]]
        return marginal_table(
            log_posterior, estimate.theta[free], covariance, names, term and f"log {term}"
        )

    def simulate_events(self, *, seed: Seed = None, data: int = 0) -> pd.DataFrame:
        """New events for the data's subjects, follow-up and exposures, each with no history."""
        check_choice("data", data, [0])
        generator, process = np.random.default_rng(seed), self._process(None)
        spells, subject = process.history.spells, process.history.subject
        counts = simulation.poisson_counts(
            process.history.exposure * process.totals(spells), generator
        )
        pieces = simulation.pieces_of(self._data.domain, spells)
        times = simulation.scatter(process.at, pieces, counts, generator)[:, 0]
        spell, trigger = (
            np.repeat(np.arange(len(spells)), counts),
            (process.excitation, process.decay),
        )
        times, spell = with_offspring(times, spell, spells, subject, *trigger, generator)
        who = self._data.subject_ids[subject[spell]] if self._data.has_subjects else None
        return simulation.event_table(times[:, None], self._data.frame, who)

    def forecast(self, ahead: Any, *, level: float = 0.95, seed: Seed = 0) -> pd.DataFrame:
        """The number of events in the next length of time `ahead`, given all those so far.

        It is for the subjects who are followed to the end, or for that of `for_subject`. The
        limits come from simulated futures, and allow for the uncertain parameters.
        """
        settings = ahead, check_level(level), np.random.default_rng(seed)
        return forecast_table(self._estimate, self._data.frame, self._subject, *settings)

    def summary(self) -> str:
        """The data, the parameters, and a test of the residuals, as text."""
        return summarise(self)

    @cached_property
    def _intensity(self) -> Process:
        return self._process(0 if len(self._data.subject_ids) == 1 else self._subject)

    def _process(self, subject: int | None) -> Process:
        estimate = self._estimate
        model = estimate.history, estimate.likelihood.background
        return Process(*model, estimate.theta, estimate.covariance, subject)

    def _fitted_data(self, data: int = 0) -> SelfExcited:
        check_choice("data", data, [0])
        background = self._process(None)
        return SelfExcited(self._data, background, self._data.exposure, process=background)

    def _display(self) -> Display:
        """The background, beside raw rates that include the triggered events."""
        background = FittedData(self._data, self._process(None), self._data.exposure)
        return replace(Display.absolute(background), name="background rate")

    def _state(self) -> tuple[Meta, Arrays]:
        data, arrays = pack_data(self._data)
        meta, own = pack_estimate(self._estimate)
        meta |= {"data": data, "notes": self._notes}
        meta |= {"surrogate": self._surrogate, "subject": self._subject}
        return meta, own | nest("data", arrays)

    @classmethod
    def _restore(cls, meta: Meta, arrays: Arrays, fields: Mapping[str, Any]) -> Self:
        data = unpack_data(meta["data"], within("data", arrays))
        subject = None if meta["subject"] is None else int(meta["subject"])
        notes = tuple(map(str, meta["notes"]))
        return cls(data, unpack_estimate(meta, arrays, data), meta["surrogate"], notes, subject)
