"""`relative_risk`: where cases are more common than the controls would suggest."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.data.events import Events
from femcount.data.observations import Observations
from femcount.elements.penalties import OperatorPenalty
from femcount.errors import ConvergenceWarning, InputError, warn
from femcount.geometry.mesh import Mesh
from femcount.keywords import strict_keywords
from femcount.linalg.threads import single_threaded
from femcount.model.case_control import solve_labels
from femcount.model.model import Model
from femcount.model.options import Options, as_delta
from femcount.prediction.posterior import Posterior
from femcount.prediction.surface import Surface
from femcount.results.relative_risk import RelativeRisk

_SAME_AREA = 1e-3  # the share by which two outlines of one domain may differ


@strict_keywords
def relative_risk(
    cases: Events,
    controls: Events,
    covariates: str | None = None,
    *,
    fields: Mapping[str, Any] | None = None,
    penalty: str | OperatorPenalty | None = None,
    delta: float | Sequence[float] | None = None,
    mesh: Mesh | int | None = None,
) -> RelativeRisk:
    """Estimate the ratio of the cases' density to the controls', in space or in time.

    The fit is conditional on the pooled locations, so the density of the population at risk
    drops out, however uneven it is, and tied addresses do no harm.

    Args:
        cases: A pattern of events.
        controls: Another, on the same domain.
        covariates: A formula in the `fields`, such as `"log(distance)"`.
        fields: As in `fit`.
        penalty: As in `fit`.
        delta: Fixed weights. By default REML chooses them.
        mesh: As in `fit`.
    """
    if not (isinstance(cases, Events) and isinstance(controls, Events)):
        raise InputError(
            "cases and controls must both be Events. For counts with a population at risk, "
            "use fit(PanelCounts(..., exposure=...))."
        )
    pooled, count = _pooled(cases._observations, controls._observations), len(cases)
    options = Options.checked(pooled.frame.dimension, penalty=penalty, delta=delta, mesh=mesh)
    with single_threaded():
        model = Model.build([pooled], covariates, fields)
        try:
            space, estimate = solve_labels(model, count, options)
        except np.linalg.LinAlgError as error:
            raise InputError(
                "The data do not determine the risk: cases and controls may lie wholly apart. "
                'Use penalty="tension", or a larger delta.'
            ) from error
        posterior = Posterior.of(estimate, fixed=bool(options.delta))
    if not estimate.converged:
        warn("The fit did not converge. Try a fixed `delta` or fewer fields.", ConvergenceWarning)
    return RelativeRisk(
        delta=as_delta(options.delta or estimate.state.delta),
        edf=estimate.edf,
        loglik=estimate.state.point.loglik,
        converged=bool(estimate.converged),
        _model=model,
        _surface=Surface.of(space, posterior, model.field_terms, estimate),
        _cases=count,
    )


def _pooled(cases: Observations, controls: Observations) -> Observations:
    """One pattern of the cases and then the controls."""
    controls = controls.in_frame(cases.frame)
    if any(part.has_subjects or part.population is not None for part in (cases, controls)):
        raise InputError(
            "The controls stand for the population at risk. Leave `subject` and `population` out "
            "of both groups."
        )
    if cases.frame.dimension == 1:
        same, domain = cases.domain == controls.domain, cases.domain
    else:
        domain = shapely.union(cases.domain, controls.domain)
        same = shapely.intersection(cases.domain, controls.domain).area > domain.area * (
            1 - _SAME_AREA
        )
    if not same:
        raise InputError("The cases and the controls have different domains. Give both the same.")
    assert cases.points is not None and controls.points is not None
    points = np.vstack([cases.points, controls.points])
    return replace(
        cases,
        domain=domain,
        regions=np.array([domain], cases.regions.dtype),
        points=points,
        point_row=np.zeros(len(points), np.int32),
        count=np.array([float(len(points))]),
        table=pd.DataFrame(index=pd.RangeIndex(1)),
        notes=cases.notes + controls.notes,
    )
