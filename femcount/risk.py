"""`relative_risk`: where cases are more common than the controls would suggest."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from femcount.data.events import Events
from femcount.data.observations import Observations
from femcount.domains import domain_of
from femcount.elements.penalties import OperatorPenalty
from femcount.errors import InputError
from femcount.geometry.mesh import Mesh
from femcount.keywords import check_choice, strict_keywords
from femcount.linalg.threads import single_threaded
from femcount.model.case_control import CaseControlRecipe
from femcount.model.model import Model, joint_domain
from femcount.model.options import Options
from femcount.model.solver import solve
from femcount.results.relative_risk import RelativeRisk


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
    family: str = "poisson",
) -> RelativeRisk:
    """Estimate the ratio of the cases' density to the controls', in space, in time or in both.

    The fit is conditional on the pooled locations, so the density of the population at risk
    drops out, however uneven it is, and tied addresses do no harm.

    Args:
        cases: A pattern of events.
        controls: Another, on the same domain.
        covariates: A formula in the `fields`, such as `"log(distance)"` or `"s(distance)"`.
        fields: As in `fit`.
        penalty: As in `fit`.
        delta: Fixed weights. By default REML chooses them.
        mesh: A number of elements or a `Mesh`. By default a cell holds about eight events of the
            rarer group.
        family: `"poisson"`, or `"negbin"` if the cases or the controls come in clusters, such as
            households. The risk is then the trend, and its intervals allow for the clusters.
    """
    if not (isinstance(cases, Events) and isinstance(controls, Events)):
        raise InputError(
            "cases and controls must both be Events. For counts with a population at risk, "
            "use fit(PanelCounts(..., exposure=...))."
        )
    pooled, count = _pooled(cases._observations, controls._observations), len(cases)
    domain = domain_of(pooled.domain, pooled.frame)
    options = Options.checked(domain, family=family, penalty=penalty, delta=delta, mesh=mesh)
    check_choice("family", family, ("poisson", "negbin"))
    with single_threaded():
        model = Model.build([pooled], covariates, fields)
        solution = solve(CaseControlRecipe.for_pooled(model, count, options))
        return RelativeRisk._of(solution, model, options)


def _pooled(cases: Observations, controls: Observations) -> Observations:
    """One pattern of the cases and then the controls."""
    controls = controls.in_frame(cases.frame)
    if any(part.has_subjects or part.population is not None for part in (cases, controls)):
        raise InputError(
            "The controls stand for the population at risk. Leave `subject` and `population` out "
            "of both groups."
        )
    first, second = (domain_of(part.domain, cases.frame) for part in (cases, controls))
    if not first.matches(second):
        raise InputError("The cases and the controls have different domains. Give both the same.")
    assert cases.points is not None and controls.points is not None
    domain, when = first.joined([second]), cases.when
    spans = joint_domain([cases, controls]).period
    if when is not None and controls.when is not None and spans is not None:
        if not when.domain.matches(controls.when.domain):
            raise InputError(
                "The cases and the controls have different periods. Give both the same start= "
                "and stop=."
            )
        times = np.r_[cases.times, controls.times]
        when = replace(when, span=spans.shape, periods=spans.regions, times=times)
    points = np.vstack([cases.points, controls.points])
    return replace(
        cases,
        domain=domain.shape,
        regions=domain.regions,
        points=points,
        point_row=np.zeros(len(points), np.int32),
        count=np.array([float(len(points))]),
        table=pd.DataFrame(index=pd.RangeIndex(1)),
        when=when,
        notes=cases.notes + controls.notes,
    )
